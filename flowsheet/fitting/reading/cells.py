"""A sheet's cells, by column.

Cells that differ only in their digits have one shape. A million cells have a few dozen shapes, so
each is studied once, and its cells are then converted together.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError
from flowsheet.fitting.reading.spellings import numeral, stamp

Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]

EMPTY, NUMBER, STAMP, WORD = range(4)
MOST_CELLS = 50_000_000

_BLOCK = 500  # rows; more would outlive a collection of garbage, and be swept again and again
_TEXT = np.dtypes.StringDType()
_MASKED = str.maketrans("012345678", "9" * 9)
_PLAINER = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | {chr(zero + k): str(k) for zero in (0x660, 0x6F0) for k in range(10)}  # Arabic digits
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\0\ufeff\u200b\u200e\u200f", "")
    | {"−": "-", "\u066b": "."}
)


@dataclass(frozen=True)
class Column:
    """`examples[shapes[row]]` is a cell of the same shape as `texts[row]`.

    A number that its source stored as one is in `typed`, and may come with a `measure`. A
    workbook shows 0.5 as 50 % in the rows of `percents`, or in any row if it `hides_formats`.
    """

    texts: NDArray[Any]
    shapes: NDArray[np.int32]
    examples: Sequence[str]
    typed: Floats | None = None
    measure: str = ""
    percents: Mask | None = None
    hides_formats: bool = False

    @classmethod
    def of(cls, cells: Sequence[Any]) -> Column:
        """A column of texts, or of texts and floats."""
        builder = _Builder()
        for start in range(0, len(cells), _BLOCK):
            builder.add(cells[start : start + _BLOCK])
        return builder.column()

    @classmethod
    def of_numbers(cls, numbers: Floats, measure: str = "") -> Column:
        """A column of numbers alone, with NaN for an empty cell."""
        size = len(numbers)
        return cls(np.zeros(size, _TEXT), np.zeros(size, np.int32), [""], numbers, measure)

    @cached_property
    def kinds(self) -> NDArray[np.int8]:
        """Whether each cell is EMPTY, a NUMBER, a STAMP or a WORD."""
        kinds = np.array([kind(text) for text in self.examples], np.int8)[self.shapes]
        if self.typed is not None:
            kinds[~np.isnan(self.typed)] = NUMBER
        return kinds

    def count(self, of_kind: int) -> int:
        """How many cells are of a kind."""
        return int(np.count_nonzero(self.kinds == of_kind))

    def text(self, row: int) -> str:
        """A cell as it might be typed."""
        if self.typed is not None and not np.isnan(self.typed[row]):
            return f"{self.typed[row]:.15g}"
        return str(self.texts[row])

    def take(self, rows: Rows) -> Column:
        """Some of the rows, in ascending order."""
        whole = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
        which: Any = slice(rows[0], rows[-1] + 1) if whole else rows  # a slice copies no text
        typed = None if self.typed is None else self.typed[which]
        percents = None if self.percents is None else self.percents[which]
        texts, shapes = self.texts[which], self.shapes[which]
        part = replace(self, texts=texts, shapes=shapes, typed=typed, percents=percents)
        vars(part)["kinds"] = self.kinds[which]
        return part

    def by_shape(self, of_kind: int) -> Iterator[tuple[str, Rows]]:
        """For each shape of text of a kind, an example and its rows."""
        rows = np.flatnonzero((self.kinds == of_kind) & (self.shapes > 0))
        for group in groups(self.shapes[rows]):
            yield str(self.texts[rows[group[0]]]), rows[group]


@dataclass
class Sheet:
    """Columns of equal length, and the number by which the user knows each row.

    Text has a `separator`, and the `lengths` of its rows. `decimal` is a mark that it declares.
    """

    columns: list[Column]
    numbers: Rows
    lengths: Rows | None = None
    separator: str = ""
    decimal: str = ""
    name: str = ""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, rows: Iterable[Sequence[Any]], first: int = 1) -> Sheet:
        """A sheet from rows of any lengths, of which the first has the number `first`."""
        builders: list[_Builder] = []
        lengths: list[int] = []
        rows = iter(rows)
        while block := list(islice(rows, _BLOCK)):
            done = len(lengths)
            lengths += map(len, block)
            width = max(len(builders), *lengths[done:])
            refuse_many(len(lengths), width)
            builders += [_Builder(done) for _ in range(width - len(builders))]
            columns = zip_longest(*block, fillvalue="")
            for builder in builders:
                builder.add(next(columns, ("",) * len(block)))
        numbers = np.arange(first, first + len(lengths))
        return cls([b.column() for b in builders], numbers, np.array(lengths, np.intp))

    def hide_formats(self) -> None:
        """Say that it is not known which cells show a percentage."""
        self.columns = [replace(column, hides_formats=True) for column in self.columns]

    def row(self, row: int) -> list[str]:
        """The texts of a row."""
        return [column.text(row) for column in self.columns]


def kind(text: str) -> int:
    """Whether a text is EMPTY, a NUMBER, a STAMP or a WORD."""
    return EMPTY if not text else NUMBER if numeral(text) else STAMP if stamp(text) else WORD


def groups(codes: NDArray[Any]) -> list[Rows]:
    """The positions of each value, by ascending value."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def refuse_many(rows: int, columns: int) -> None:
    """Raise for a sheet that would not fit in memory."""
    if rows * columns > MOST_CELLS:
        raise ModelError(
            f"It is too large: it spans {rows:,} rows or more by {columns:,} columns, and the "
            f"limit is {MOST_CELLS:,} cells. Save the part that you need."
        )


class _Builder:
    """Packs a column block by block, so that few cells are Python objects at once."""

    def __init__(self, empty: int = 0) -> None:
        self.codes, self.examples = {"": 0}, [""]
        self.texts: list[NDArray[Any]] = [np.zeros(empty, _TEXT)]
        self.shapes = [np.zeros(empty, np.int32)]
        self.typed: list[Floats | None] = [None]

    def add(self, cells: Sequence[Any]) -> None:
        try:
            texts, typed = list(map(str.strip, cells)), None
        except TypeError:
            typed = np.array([np.nan if isinstance(c, str) else c for c in cells], float)
            texts = [c.strip() if isinstance(c, str) else "" for c in cells]
        joined = "\0".join(texts)
        if not joined.isascii() or joined.count("\0") >= len(texts):
            texts = [normalize("NFC", text).translate(_PLAINER).strip() for text in texts]
            joined = "\0".join(texts)
        shapes = joined.translate(_MASKED).split("\0")
        for shape, example in dict(zip(shapes, texts, strict=True)).items():
            if shape not in self.codes:
                self.codes[shape] = len(self.examples)
                self.examples.append(example)
        self.shapes.append(np.fromiter(map(self.codes.__getitem__, shapes), np.int32, len(shapes)))
        self.texts.append(np.array(texts, _TEXT))
        self.typed.append(typed)

    def column(self) -> Column:
        typed = None
        if any(part is not None for part in self.typed):
            parts = zip(self.typed, self.shapes, strict=True)
            typed = np.concatenate([np.full(len(s), np.nan) if p is None else p for p, s in parts])
        texts, self.texts = np.concatenate(self.texts), []
        return Column(texts, np.concatenate(self.shapes), self.examples, typed)
