"""Which column tells the time, and what it says in seconds."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError
from flowsheet.fitting.reading import words
from flowsheet.fitting.reading.cells import NUMBER, STAMP, WORD, Column
from flowsheet.fitting.reading.numerals import numbers_of
from flowsheet.fitting.reading.spellings import stamp
from flowsheet.fitting.reading.stamps import DAY, Instants, days_since_1970, instants_of
from flowsheet.fitting.reading.table import Table
from flowsheet.measures.convert import column_in_si, column_measure

_SERIALS = 32_874, 73_051  # a spreadsheet's numbers for 1990 and 2100
_DAYS = re.compile(rf"{words.DATE.pattern}|days?|doy|jour|día", re.IGNORECASE)
_EPOCHS = {"ms": 1e3, "us": 1e6, "ns": 1e9}
_CALENDAR = (
    *("year|yyyy|jahr|yr", "month|monat|mo", "day|tag|dd"),
    *("hours?|hh?|hr|stunde", "minutes?|min|mm", "seconds?|sec|ss?|sekunde"),
)


def time_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The obvious column of times, or several if each leads its own readings, or none.

    A column that is `taken` for a quantity is the time only if it is called so.
    """
    stamps = [k for k, column in enumerate(table.columns) if _holds_stamps(column)]
    numeric = [k for k, c in enumerate(table.columns) if c.count(NUMBER) and k not in stamps]
    named = [k for k in numeric if table.headings[k].is_time]
    named.sort(key=lambda k: not words.TIME.match(table.headings[k].name))
    if calendar := _calendar(table):
        return stamps[:1] or calendar[:1]
    if stamps:
        stamps.sort(key=lambda k: "clock" not in _parts(table.columns[k]))
        timed = [
            k for k in stamps if table.headings[k].is_time and _parts(table.columns[k]) != {"date"}
        ]
        first = (timed or stamps)[0]
        texts = table.columns[first].texts[:1000]
        finer = [
            k for k in named if k not in companions(table, first).values() and _rises(table, k)
        ]
        if finer and (texts[1:] == texts[:-1]).any():
            return finer[:1]
        alike = [k for k in stamps if _parts(table.columns[k]) == _parts(table.columns[first])]
        return _leaders(table, [k for k in alike if k >= first])
    if named:
        stems = {k: re.sub(r"[\d\W_]+$", "", table.headings[k].name) for k in named}
        return _leaders(table, [k for k in sorted(named) if stems[k] == stems[named[0]]])
    for k in (k for k in numeric if k not in taken):
        heading, column = table.headings[k], table.columns[k]
        spans = column_measure(heading.measure or column.measure, heading.text) == "s"
        leads = k == numeric[0] and (len(numeric) > 1 or len(table.columns) > 1)
        lone_t = heading.name == "T" and not heading.measure and column.text(0).strip("0.,") == ""
        likely = words.ABOUT_TIME.search(heading.name) or (leads and (spans or lone_t))
        in_plant = re.search(r"\w\.[^\W\d]", heading.name)
        if (likely or (leads and not heading.text)) and not in_plant and _rises(table, k):
            measure = heading.measure or column.measure or "s"
            table.notes.append(
                f"Took {table.label(k)} for the time, in {measure}. `time=` picks another "
                "column or measure, and `time=False` none."
            )
            return [k]
    return []


def companions(table: Table, place: int) -> dict[str, int]:
    """The columns that together tell the time: its `date`, `clock` and `ms`, or calendar fields."""
    if place in (calendar := _calendar(table)):
        return {str(k): k for k in calendar}
    own = _parts(table.columns[place])
    if not own:
        return {"number": place}
    found = {"clock" if "clock" in own else "date": place}
    for k in sorted(range(len(table.columns)), key=lambda k: abs(k - place)):
        other = _parts(table.columns[k]) if len(own) == 1 else set()
        if len(other) == 1 or (other and own == {"clock"}):
            found.setdefault("date" if "date" in other else "clock", k)
    if "date" not in own and "date" not in found:  # whose days may be given as numbers
        named = [k for k, h in enumerate(table.headings) if _DAYS.fullmatch(h.name)]
        days = calendar if len(calendar) == 3 and named else named[:1]
        found |= {f"day {k}": k for k in days if table.columns[k].count(NUMBER)}
    after = found.get("clock", place) + 1
    if (
        after < len(table.columns)
        and re.fullmatch(r"(?i)ms|msec|milli\w+", table.headings[after].text)
        and not (numbers_of(table, after)[0] > 999).any()
    ):
        found["ms"] = after
    return found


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


def _holds_stamps(column: Column) -> bool:
    stamps = column.count(STAMP)
    return stamps > column.count(NUMBER) and 4 * stamps > column.count(WORD)


def _parts(column: Column) -> set[str]:
    """Whether a column's stamps have a "date", a "clock" or both."""
    if not _holds_stamps(column):
        return set()
    present = np.unique(column.shapes[column.kinds == STAMP]).tolist()
    stamps = [parts for shape in present if (parts := stamp(column.examples[shape]))]
    found = {"date"} if any(parts.date for parts in stamps) else set()
    if found and all(re.search(r"[ T]0?0:00(:00[.0]*)?$", t) for t in column.texts[:500].tolist()):
        return found  # a date, as a database writes one
    return found | ({"clock"} if any(parts.clock for parts in stamps) else set())


def _leaders(table: Table, places: list[int]) -> list[int]:
    """All of several columns of times, if each is followed by readings of its own."""

    def leads(k: int) -> bool:
        if k + 1 in places or k + 1 == len(table.columns):
            return False
        own, reading = table.headings[k], table.headings[k + 1]
        unnamed = not own.text or not reading.text or words.VALUE.match(reading.text)
        return bool(unnamed or words.ABOUT_TIME.search(own.text) or own.is_time)

    return places if all(map(leads, places)) else places[:1]


def _rises(table: Table, place: int) -> bool:
    """Whether it does so but for a slip or two, which are then named."""
    values = numbers_of(replace(table, notes=[]), place)[0]
    steps = np.diff(values[~np.isnan(values)])
    slips = steps <= 0 if table.headings[place].text else steps < 0
    return bool((steps > 0).any() and np.count_nonzero(slips) <= len(steps) // 10)


def _calendar(table: Table) -> list[int]:
    """Columns for the year, month, day and so on, or for the hour, minute and second."""
    found = [
        next((k for k, h in enumerate(table.headings) if re.fullmatch(name, h.text, re.I)), None)
        for name in _CALENDAR
    ]
    for fields in found, found[3:]:
        places = [k for k in fields[: [*fields, None].index(None)] if k is not None]
        if len(places) >= 3 and all(table.columns[k].count(NUMBER) for k in places):
            return places
    return []


def _from_calendar(table: Table, places: list[int]) -> Instants:
    fields = [numbers_of(table, k)[0] for k in places]
    seconds = np.zeros(len(table.numbers))
    if re.fullmatch(_CALENDAR[0], table.headings[places[0]].text, re.IGNORECASE):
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
