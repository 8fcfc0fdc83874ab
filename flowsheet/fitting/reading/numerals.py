"""From a column's cells to its numbers, whichever mark parts their decimals."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, listing, warn
from flowsheet.fitting.reading import words
from flowsheet.fitting.reading.cells import EMPTY, NUMBER, WORD, Column, Rows
from flowsheet.fitting.reading.spellings import Numeral, numeral
from flowsheet.fitting.reading.table import Table, named_rows, short
from flowsheet.measures.catalogue import read
from flowsheet.measures.convert import column_in_si

_LARGEST_SHARE = 5  # a column that is mostly above 500 % is not one of percentages
# What loggers write where they have no reading.
_NO_READING = (
    -999,
    -999.25,
    -999.9,
    -999.99,
    -7999,
    -9999,
    -9999.9,
    -99999,
    9.9e37,
    -9.9e37,
    9.91e37,
)
_PLAIN = re.compile(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?")
_DIGITS = {
    ".": str.maketrans("dD", "ee", ", '’"),
    ",": str.maketrans("dD,", "ee.", ". '’"),
}


class _Shape(NamedTuple):
    example: str
    rows: Rows
    numeral: Numeral


def numbers_of(table: Table, place: int, measure: str = "") -> tuple[Floats, str]:
    """A column's numbers, with NaN for all else, and their measure: that given, or the cells'."""
    column = table.columns[place]
    values = np.full(len(table.numbers), np.nan) if column.typed is None else column.typed.copy()
    shapes = _shapes(column)
    decimal = _decimal_mark(table, place, shapes)
    stated = [shape.numeral.measure for shape in sorted(shapes, key=lambda s: -len(s.rows))]
    common = measure or column.measure or next(iter(stated), "")
    for example, rows, (digits, sign, mark, _, own) in shapes:
        texts = column.texts[rows]
        if (mark or decimal) == "." and _PLAIN.fullmatch(example) and example.count(".") < 2:
            values[rows] = texts.astype(float)
            continue
        part = slice(*digits)
        plain = "\n".join([text[part] for text in texts.tolist()]).translate(
            _DIGITS[mark or decimal]
        )
        values[rows] = sign * np.fromiter(map(float, plain.split("\n")), float, len(rows))
        if own and own != common:
            values[rows] = _restated(values[rows], own, common, table.cell(place, rows[0]))
    if column.percents is not None and is_percent(common):
        values[column.percents] *= 100
    if column.measure and column.measure != common:
        values = _restated(values, column.measure, common, table.label(place))
    return np.where(np.isinf(values), np.nan, values), common


def is_percent(measure: str) -> bool:
    """Whether a measure is per cent, in any spelling."""
    return bool(re.search("%|percent|pct", measure, re.IGNORECASE))


def doubt_percentages(table: Table, place: int, values: Floats, label: str) -> None:
    """Warn of numbers under a heading in per cent that may be shown a hundred times as large."""
    sizes = np.abs(values[np.nan_to_num(values) != 0])
    if table.columns[place].hides_formats and len(sizes) and np.median(sizes) <= _LARGEST_SHARE:
        held = sizes.max()
        table.notes.append(
            f"{label} holds {held:g}, which was read as {held:g} %, since this kind of workbook "
            f"does not tell its formats. If that cell shows {100 * held:g}%, give the column the "
            "measure '1' in `columns=`, and if not, '%'. Or save the workbook as .xlsx."
        )
        warn(table.notes[-1])


def readings_of(table: Table, place: int, measure: str, label: str) -> tuple[Floats, str]:
    """As `numbers_of`, with states as 1 and 0, and a note on every gap."""
    column, notes = table.columns[place], table.notes
    values, measure = numbers_of(table, place, measure)
    if holds_states(column):
        for text, rows in column.by_shape(WORD):
            values[rows] = words.STATES.get(text.lower(), np.nan)
        seen = [text for text, _ in column.by_shape(WORD) if text.lower() in words.STATES]
        meanings = ", ".join(f"`{text}` as {words.STATES[text.lower()]:g}" for text in seen)
        notes.append(f"In {label}, took {meanings}.")
    coded = np.isin(values, _NO_READING)
    real = np.abs(values[~coded & ~np.isnan(values)])
    coded &= bool(len(real)) and np.abs(values) > 2 * real.max()
    values[coded] = np.nan
    gaps = np.flatnonzero(np.isnan(values))
    if len(gaps):
        texts = Counter(
            short(column.text(row)) for row in gaps[:1000] if column.kinds[row] != EMPTY
        )
        found = f", for {listing((text for text, _ in texts.most_common()), 5)}" if texts else ""
        count = "a gap" if len(gaps) == 1 else f"{len(gaps)} gaps"
        notes.append(f"{label} has {count}, in {named_rows(table.numbers[gaps])}{found}.")
    return values, measure


def holds_numbers(column: Column) -> bool:
    """Whether a column is of readings, and not of remarks with a number among them."""
    numbers = column.count(NUMBER)
    texts = {text for text, _ in column.by_shape(WORD)} if numbers < column.count(WORD) else ()
    return holds_states(column) or (numbers > 0 and len(texts) <= max(numbers, 20))


def holds_states(column: Column) -> bool:
    """Whether a column is mostly of words such as On and Off."""
    if column.count(NUMBER):
        return False
    known = sum(len(rows) for text, rows in column.by_shape(WORD) if text.lower() in words.STATES)
    return 2 * known > column.count(WORD)


def _shapes(column: Column) -> list[_Shape]:
    found = ((text, rows, numeral(text)) for text, rows in column.by_shape(NUMBER))
    return [_Shape(text, rows, parts) for text, rows, parts in found if parts]


def _proven(column: Column, shapes: list[_Shape]) -> dict[str, int]:
    """The marks that some cell shows to be decimal, each with such a row."""
    marks = {}
    for _, rows, parts in shapes:
        if parts.mark:
            marks[parts.mark] = int(rows[0])
        elif parts.doubtful:  # no thousands begin with a zero
            zeros = np.strings.startswith(column.texts[rows], "0", parts.digits[0])
            if zeros.any():
                marks[parts.doubtful] = int(rows[zeros.argmax()])
    return marks


def _marks_of(table: Table) -> set[str]:
    """The decimal marks that any column proves. They are sought once, however many ask."""
    if "marks" not in vars(table):
        vars(table)["marks"] = {mark for c in table.columns for mark in _proven(c, _shapes(c))}
    return set(vars(table)["marks"])


def _decimal_mark(table: Table, place: int, shapes: list[_Shape]) -> str:
    """The mark by which to read 1,234 and 1.234: as told, or as the column or the table shows."""
    column = table.columns[place]
    proven = _proven(column, shapes)
    if table.decimal:
        for row in (row for mark, row in proven.items() if mark != table.decimal):
            raise ModelError(f"{table.cell(place, row)} does not fit `decimal={table.decimal!r}`.")
        return table.decimal
    doubtful = {s.numeral.doubtful: int(s.rows[0]) for s in shapes if s.numeral.doubtful}
    if not doubtful:
        return "."
    marks = set(proven)
    if not marks and not (table.separator == "," and set(doubtful) == {"."}):
        marks = _marks_of(table.whole or table)
    if not marks and set(doubtful) == {"."}:
        # Where semicolons hint at decimal commas, 998 and 1.002 may well be neighbours.
        whole = any(re.fullmatch("-?[0-9]{3}", shape.example) for shape in shapes)
        marks = set() if whole and table.separator != "," else {"."}
        if marks and table.separator == ";":
            table.notes.append(
                f"Took the point of {table.cell(place, doubtful['.'])} for a decimal mark. "
                "If it parts thousands, give `decimal=','`."
            )
    if len(marks) != 1 or len(doubtful) > 1:
        raise ModelError(
            f"{table.cell(place, doubtful.get(',', doubtful.get('.', 0)))} is ambiguous, since its "
            "mark may part decimals or thousands. Give `decimal=','` or `decimal='.'`."
        )
    mark = marks.pop()
    for row in (row for other, row in doubtful.items() if other != mark):
        table.notes.append(
            f"Took the mark of {table.cell(place, row)} to part thousands, since other numbers "
            f"have the decimal mark {mark!r}."
        )
    return mark


def _restated(values: Floats, own: str, common: str, where: str) -> Floats:
    if not common:
        raise ModelError(
            f"{where} has a measure, and most of its column has none. "
            "Give the column's measure in `columns=`, as in (heading, 'degC')."
        )
    target = read(common, thermal=True)
    if read(own, thermal=True).dimension != target.dimension:
        raise ModelError(f"{where} is in {own}, which does not fit the column's {common}.")
    return (column_in_si(values, own, "", where) - target.offset) / target.factor
