"""What the columns of a clock say, in seconds."""

from __future__ import annotations

import re

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError
from flowsheet.fitting.reading import words
from flowsheet.fitting.reading.clock import CALENDAR, companions
from flowsheet.fitting.reading.numerals import numbers_of
from flowsheet.fitting.reading.stamps import DAY, Instants, days_since_1970, instants_of
from flowsheet.fitting.reading.table import Table
from flowsheet.measures.convert import column_in_si, column_measure

_SERIALS = 32_874, 73_051  # a spreadsheet's numbers for 1990 and 2100
_EPOCHS = {"ms": 1e3, "us": 1e6, "ns": 1e9}


def read_times(
    table: Table, place: int, measure: str, dayfirst: bool | None
) -> tuple[Instants, bool]:
    """The time of each row, NaN where it has none, and whether those are stamps."""
    parts = companions(table, place)
    if "number" in parts:
        return _from_numbers(table, place, measure)
    if not parts.keys() & {"clock", "date"}:
        return _from_calendar(table, list(parts.values())), True
    lead = words.SPANS.get(measure or table.headings[place].measure, "")
    beside = parts.get("date") if "clock" in parts else None
    days = None
    if numbered := [k for part, k in parts.items() if part.startswith("day ")]:
        days = _days_from_numbers(table, numbered)
    instants = instants_of(table, parts.get("clock", place), beside, dayfirst, lead, days)
    if "ms" in parts:
        milliseconds = np.nan_to_num(numbers_of(table, parts["ms"])[0])
        instants = instants._replace(fractions=instants.fractions + milliseconds / 1000)
    return instants, True


def _from_calendar(table: Table, places: list[int]) -> Instants:
    fields = [numbers_of(table, k)[0] for k in places]
    seconds = np.zeros(len(table.numbers))
    if re.fullmatch(CALENDAR[0], table.headings[places[0]].text, re.IGNORECASE):
        seconds, fields = _seconds_of_dates(table, places[2], fields[:3]), fields[3:]
    clock = sum(field * size for field, size in zip(fields, (3600, 60, 1), strict=False))
    return Instants(seconds + clock, np.zeros(len(seconds)))


def _days_from_numbers(table: Table, places: list[int]) -> Floats:
    """In seconds. A day that is written once holds for the rows that follow it."""
    if len(places) > 1:
        seconds = _from_calendar(table, places).seconds
    elif np.nanmin(days := numbers_of(table, places[0])[0]) < _SERIALS[1]:
        seconds = DAY * days
    else:
        instants, stamped = _from_numbers(table, places[0], "")
        if not stamped:
            raise ModelError(f"{table.cell(places[0], 0)} is no date.")
        seconds = instants.seconds
    latest = np.maximum.accumulate(np.where(np.isnan(seconds), 0, np.arange(len(seconds))))
    return np.asarray(seconds[latest])


def _seconds_of_dates(table: Table, place: int, date: list[Floats]) -> Floats:
    known = ~np.isnan(date).any(axis=0)
    days, exists = days_since_1970(*np.nan_to_num(date).clip(0, 9999).astype(np.int64))
    for row in np.flatnonzero(known & ~exists)[:1]:
        raise ModelError(f"{table.cell(place, row)} is no date.")
    return np.where(known, DAY * days, np.nan)


def _from_numbers(table: Table, place: int, given: str) -> tuple[Instants, bool]:
    heading, label = table.headings[place], table.label(place)
    values, measure = numbers_of(table, place, given or heading.measure)
    known, none = values[~np.isnan(values)], np.zeros(len(values))
    advice = f"`time=({heading.text or place!r}, 's')`"
    if not len(known):
        example = table.cell(place, int(np.argmax(table.columns[place].kinds > 0)))
        raise ModelError(f"{example} is no time. Pick the column of times with `time=`.")
    if measure:
        if column_measure(measure, "time") != "s":
            raise ModelError(
                f"{label} is the time, so it cannot be in {measure!r}. "
                f"Give its true measure, as in {advice}."
            )
        return Instants(column_in_si(values, measure, "s", "time"), none), False
    low, high = known.min(), known.max()
    dated = words.DATE.search(heading.text)
    for digits in (8, 12, 14):  # 20260131, with or without 2359 or 235959
        scale = 10.0 ** (digits - 8)
        if 1990_00_00 * scale < low and high < 2100_00_00 * scale and (dated or digits > 8):
            date, clock = np.divmod(values, scale)
            clock *= 1e6 / scale
            seconds = _seconds_of_dates(table, place, [date // 1e4, date // 100 % 100, date % 100])
            seconds += clock // 1e4 * 3600 + clock // 100 % 100 * 60 + clock % 100
            return Instants(seconds, none, local=True), True
    if _SERIALS[0] < low and high < _SERIALS[1]:
        step = float(np.median(np.abs(np.diff(np.unique(known))))) if high > low else 1.0
        seconds, thousandths = known * DAY, known * 1000
        in_seconds = np.abs(seconds - seconds.round()).max() < 0.05
        if dated or (in_seconds and np.abs(thousandths - thousandths.round()).max() > 1e-3):
            table.notes.append(
                f"Took {label} for a spreadsheet's dates, in days. If it is not, give {advice}."
            )
            return Instants(np.round(values * DAY, 3), none, local=True), True
        if step < 1:
            raise ModelError(
                f"{table.cell(place, int(np.nanargmin(values)))} may be seconds, or a "
                f"spreadsheet's date in days. Give {advice}, or the same with 'd'."
            )
    for name, size in _EPOCHS.items():
        if 6e8 * size < low and high < 4e9 * size:
            table.notes.append(f"Took {label} for {name} since 1970. If it is not, give {advice}.")
            return Instants(values / size, none), False
    if heading.unread and not re.fullmatch(r"(?i)utc|unix|epoch|elapsed|rel\w*", heading.unread):
        raise ModelError(
            f"The measure {heading.unread!r} of {label} is not understood. Give it as in {advice}."
        )
    return Instants(values, none), False
