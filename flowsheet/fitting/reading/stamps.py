"""From a column of dates, times of day or durations to instants."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError
from flowsheet.fitting.reading.cells import STAMP, Column, Mask
from flowsheet.fitting.reading.spellings import Span, Stamp, stamp
from flowsheet.fitting.reading.table import Table

Integers = NDArray[np.int64]

DAY = 86_400
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # of year, month and day


class Instants(NamedTuple):
    """Whole `seconds` and their `fractions`, apart so that a date costs no digits.

    The times of a `local` clock have a date and no zone.
    """

    seconds: Floats
    fractions: Floats
    local: bool = False


class Fields:
    """The numbers in each cell of a column of stamps. Rows with none have zeros."""

    def __init__(self, column: Column) -> None:
        size = len(column.kinds)
        self.known = column.kinds == STAMP
        self.date = np.zeros((3, size), np.int64)
        self.clock = np.zeros((3, size), np.int64)
        self.fractions, self.shifts = np.zeros(size), np.zeros(size)
        # Where it is not `open` to doubt, the date is held as year, month and day.
        self.dated, self.open, self.named, self.zoned = np.zeros((4, size), bool)
        self.dotted, self.parts = True, set[str]()
        for example, rows in column.by_shape(STAMP):
            if parts := stamp(example):
                codes = column.texts[rows].astype(f"U{len(example)}").view(np.uint32)
                self._fill(example, parts, rows, codes.reshape(len(rows), -1))

    def _fill(self, example: str, parts: Stamp, rows: NDArray[np.intp], codes: np.ndarray) -> None:
        def number(span: Span | None) -> Integers:
            total = np.zeros(len(rows), np.int64)
            for k in range(*span)[:15] if span else ():
                total = 10 * total + codes[:, k] - 48
            return total

        hours, minutes, seconds = (number(parts.clock.get(name)) for name in "hms")
        if parts.half_day:
            hours = np.where(hours > 12, hours, hours % 12 + 12 * (parts.half_day == "p"))
        self.clock[:, rows] = hours, minutes, seconds
        self.parts |= {*parts.clock, *["half"] * bool(parts.half_day)}
        if span := parts.clock.get("f"):
            self.fractions[rows] = number(span) / 10 ** min(span[1] - span[0], 15)
        self.shifts[rows] = DAY * number(parts.days) - 3600 * (parts.zone or 0)
        if parts.offset:
            sign, hour, minute = parts.offset
            self.shifts[rows] = -sign * (3600 * number(hour) + 60 * number(minute))
        self.zoned[rows] = parts.offset is not None or parts.zone is not None
        if not parts.date:
            return
        self.dated[rows] = True
        fields = [number(span) for span in parts.date]
        sizes = [end - start for start, end in parts.date]
        if parts.month:
            fields.insert(1, np.full(len(rows), parts.month))
            self.named[rows] = True
        if len(fields) == 2:
            fields.append(np.ones(len(rows), np.int64))  # any year will do, but for a leap day
            self.parts.add("no year")
        if parts.month and sizes[-1] == 4:
            fields.reverse()
        elif sizes[0] != 4:
            self.open[rows] = True
            self.dotted &= bool(parts.month) or example[parts.date[0][1]] == "."
        self.date[:, rows] = fields


def days_since_1970(year: Integers, month: Integers, day: Integers) -> tuple[Integers, Mask]:
    """The days, and whether each date exists."""
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    start, end = (edge.astype("M8[D]").astype(np.int64) for edge in (months, months + 1))
    return start + day - 1, (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)


def instants_of(
    table: Table,
    place: int,
    beside: int | None,
    dayfirst: bool | None,
    lead: str,
    midnights: Floats | None,
) -> Instants:
    """The instants in a column, which may have its dates in the column `beside`. NaN for none.

    `lead` is the measure of the first field of a time such as 12:30, if that was stated.
    `midnights` are the starts of the rows' days, if those were given as numbers.
    """
    fields = Fields(table.columns[place])
    dates, at = (fields, place) if beside is None else (Fields(table.columns[beside]), beside)
    known, dated = fields.known, bool(dates.dated.any())
    hours, minutes, seconds = fields.clock
    for row in np.flatnonzero((minutes > 59) | (seconds > 60) | (dated & (hours > 24)))[:1]:
        if minutes[row] < 60 or "h" in fields.parts or seconds[row] > 60:
            raise ModelError(f"{table.cell(place, row)} is no time of day.")
    if fields.zoned.any():
        for row in np.flatnonzero(known & ~fields.zoned)[:1]:
            raise ModelError(f"{table.cell(place, row)} has no time zone, and other rows have one.")
    clock = 3600.0 * hours + 60 * minutes + seconds + fields.shifts
    if midnights is not None:
        return Instants(np.where(known, midnights + clock, np.nan), fields.fractions)
    if not dated:
        clock[known] = _undated(table, place, fields, clock[known], lead)
        return Instants(np.where(known, clock, np.nan), fields.fractions)
    # A date may be written once, for the rows that follow it.
    source = np.maximum.accumulate(np.where(dates.dated, np.arange(len(known)), -1))
    for row in np.flatnonzero(known & (source < 0))[:1]:
        raise ModelError(f"{table.cell(place, row)} has no date, and other rows have one.")
    days = _days(table, at, dates, dayfirst, clock)
    total = DAY * days[source] + clock
    return Instants(np.where(known, total, np.nan), fields.fractions, not fields.zoned.any())


def _undated(table: Table, place: int, fields: Fields, clock: Floats, lead: str) -> Floats:
    """Times with no date: of day, which start again at midnight, or durations."""
    rows, label = np.flatnonzero(fields.known), table.label(place)
    period = DAY if "h" in fields.parts else 3600
    if fields.parts == {"h", "m"}:
        heading = table.headings[place]
        form = re.search(r"(?i)\b(?:(h+)|m+(?:in)?):[ms]", f"{heading.text} {heading.unread}")
        lead = lead or ("" if not form else "h" if form[1] else "min")
        if lead in ("min", "s"):
            clock, period = clock / 60, 3600
        elif not lead:
            advice = f"`time=({heading.text or place!r}, 'min')`"
            if clock.max() > DAY:
                raise ModelError(
                    f"{table.cell(place, rows[clock.argmax()])} may be hours and minutes, or "
                    f"minutes and seconds. Give {advice}, or the same with 'h'."
                )
            table.notes.append(
                f"Took {label} for hours and minutes. For minutes and seconds, give {advice}."
            )
    if clock.max() > period:
        return clock
    wraps = np.flatnonzero(np.diff(clock) < -period / 2) + 1
    if len(wraps):
        passed = "midnight" if period == DAY else "the hour"
        table.notes.append(f"Took {table.cell(place, rows[wraps[0]])} to be past {passed}.")
    return clock + period * np.searchsorted(wraps, np.arange(len(clock)), side="right")


def _days(
    table: Table, place: int, fields: Fields, dayfirst: bool | None, clock: Floats
) -> Integers:
    """Each row's day, in the one order of day, month and year that makes sense of them all."""
    dated, readings = fields.dated, {}
    for name, order in _ORDERS.items() if fields.open.any() else [("ymd", _ORDERS["ymd"])]:
        date = np.where(fields.open, fields.date[list(order)], fields.date)
        if name == "mdy":
            date = np.where(fields.named & fields.open, fields.date[::-1], date)
        if "no year" in fields.parts and ((date[1] == 2) & (date[2] == 29)).any():
            date[0] = 4
        days, exists = days_since_1970(*date)
        readings[name] = days, np.flatnonzero(dated & ~exists)
    orders: list[str] = ["dmy", "mdy"] if fields.open.any() else ["ymd"]
    if fields.open.any():
        orders = orders if dayfirst is None else ["dmy" if dayfirst else "mdy"]
        if not dayfirst and not len(readings["ymd"][1]) and _year_leads(fields):
            table.notes.append(f"Took the dates of {table.label(place)} as year, month and day.")
            orders = ["ymd"]
    valid = [name for name in orders if not len(readings[name][1])]
    if not valid:
        row = max(readings[name][1][0] for name in orders)
        told = f" with `dayfirst={dayfirst}`" if dayfirst is not None else ""
        others = " in the order of the rows above it" * (len(orders) > 1 and not told)
        raise ModelError(f"{table.cell(place, row)} is no date{told}{others}.")
    if len(valid) > 1 and np.ptp((readings["dmy"][0] - readings["mdy"][0])[dated]):
        steps = {name: np.diff((DAY * readings[name][0] + clock)[dated]) for name in valid}
        ordered = [name for name in valid if (steps[name] >= 0).all() or (steps[name] <= 0).all()]
        valid = ["dmy"] if fields.dotted else ordered  # no country puts the month first with dots
        if len(valid) != 1:
            row = int(np.argmax(fields.open & (fields.date[0] != fields.date[1])))
            raise ModelError(
                f"{table.cell(place, row)} is ambiguous, since the day or the month may come "
                "first. Give `dayfirst=True` or `dayfirst=False`."
            )
        first = "day" if valid == ["dmy"] else "month"
        table.notes.append(f"Took the dates of {table.label(place)} with the {first} first.")
    return readings[valid[0]][0]


def _year_leads(fields: Fields) -> bool:
    """Whether 26/01/05 and 26/01/06 are days apart, as they are if only the last field moves."""
    first, middle, last = np.diff(fields.date[:, fields.open])
    moves = (first == 0) & (((middle == 0) & (last != 0)) | (middle * last < -20))
    return "no year" not in fields.parts and bool(moves.any())
