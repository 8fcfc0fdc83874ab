"""Which columns tell the time."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from flowsheet.fitting.reading import words
from flowsheet.fitting.reading.cells import NUMBER, STAMP, WORD, Column
from flowsheet.fitting.reading.headings import aside
from flowsheet.fitting.reading.numerals import numbers_of
from flowsheet.fitting.reading.spellings import stamp
from flowsheet.fitting.reading.table import Table
from flowsheet.measures.convert import column_measure

_DAYS = re.compile(rf"{words.DATE.pattern}|days?|doy|jour|día", re.IGNORECASE)
_COUNTER = re.compile(
    r"(?i)#|(?:index|sample|record|scan|row|run|point|id|n[or]?|i|k)\W*(?:no\.?)?"
)
CALENDAR = (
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
    counters = [k for k in numeric[:1] if counts_rows(table, k)]
    numeric = [k for k in numeric if k not in counters]
    for k in numeric if len(table.columns) > 1 else ():
        if k not in taken and _may_be_time(table, k, leads=k == numeric[0]) and _rises(table, k):
            measure = table.headings[k].measure or table.columns[k].measure or "s"
            table.notes.append(
                f"Took {table.label(k)} for the time, in {measure}. `time=` picks another "
                "column or measure, and `time=False` none."
            )
            return [k]
    return []


def is_guess(table: Table, place: int) -> bool:
    """Whether only its place and its numbers suggest that a column with a heading is the time."""
    heading, column = table.headings[place], table.columns[place]
    told = heading.is_time or heading.measure or column.measure or _holds_stamps(column)
    return bool(heading.text) and not told and not words.ABOUT_TIME.search(heading.name)


def _may_be_time(table: Table, place: int, *, leads: bool) -> bool:
    heading, column = table.headings[place], table.columns[place]
    measure = column_measure(heading.measure or column.measure, heading.text)
    if measure not in ("", "s") or re.search(r"\w\.[^\W\d]", heading.name):  # a plant's name
        return False
    from_zero = not column.text(0).strip("0.,") and not aside(heading) and not heading.unread
    unnamed = heading.text in ("", "0")
    return bool(
        words.ABOUT_TIME.search(heading.name) or (leads and (measure or unnamed or from_zero))
    )


def counts_rows(table: Table, place: int) -> bool:
    """Whether a column only numbers the rows, as the first that pandas writes does."""
    text = table.headings[place].text
    if text or not any(heading.text for heading in table.headings):
        return bool(_COUNTER.fullmatch(text))
    cells = [table.columns[place].text(row) for row in range(min(len(table.numbers), 20))]
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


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
        for name in CALENDAR
    ]
    for fields in found, found[3:]:
        places = [k for k in fields[: [*fields, None].index(None)] if k is not None]
        if len(places) >= 3 and all(table.columns[k].count(NUMBER) for k in places):
            return places
    return []
