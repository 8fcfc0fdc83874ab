"""A table: columns under their headings, and notes on what was left out of it."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flowsheet.errors import ModelError, listing, unknown_name
from flowsheet.fitting.reading.cells import Column, Rows
from flowsheet.fitting.reading.headings import Heading

_MOST_SPANS = 6


@dataclass(frozen=True)
class Table:
    """`numbers` are the rows' as the user knows them. Its parts share one list of `notes`."""

    headings: Sequence[Heading]
    columns: Sequence[Column]
    numbers: Rows
    separator: str = ""
    decimal: str = ""
    name: str = ""
    notes: list[str] = field(default_factory=list)
    whole: Table | None = None  # of which this holds the rows of one tag

    def take(self, rows: Rows) -> Table:
        """Some of the rows."""
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, numbers=self.numbers[rows])

    def label(self, place: int) -> str:
        """A column, as a message names it."""
        text = self.headings[place].text
        return f"`{text}`" if text else f"column {place}"

    def cell(self, place: int, row: int) -> str:
        """A cell, as a message names it."""
        text = short(self.columns[place].text(row))
        return f"{text!r} in row {self.numbers[row]} of {self.label(place)}"

    def skip(self, rows: Rows, why: str) -> None:
        """Note that rows are left out, with the words of the first."""
        if len(rows):
            first = short(" ".join(filter(None, (c.text(rows[0]) for c in self.columns))))
            quoted = f": {first!r}{', …' * (len(rows) > 1)}" if first else "."
            self.notes.append(f"Skipped {named_rows(self.numbers[rows])}, {why}{quoted}")


def find(headings: Sequence[Heading], key: str | int, what: str = "column") -> int:
    """The position of the column that a heading or a position stands for."""
    if not isinstance(key, str):
        if not 0 <= key < len(headings):
            raise ModelError(f"There is no {what} {key}: they count from 0 to {len(headings) - 1}.")
        return key
    if len(found := matches(headings, key)) > 1:
        raise ModelError(
            f"`{key}` names the {what}s {listing(map(str, found))}. Give the position of one."
        )
    if found:
        return found[0]
    if not any(heading.text for heading in headings):
        raise ModelError(
            f"There is no column `{key}`, since the table has no headings. "
            f"Give its position, from 0 to {len(headings) - 1}."
        )
    known = {h.name if "(" not in key and h.name else h.text: h.text for h in headings if h.text}
    error = unknown_name(key, known, what)
    for name, text in known.items():  # matched without their measures, and shown with them
        error.args = (error.args[0].replace(f"`{name}`", f"`{text}`"),)
    raise error


def matches(headings: Sequence[Heading], key: str) -> list[int]:
    """The columns that a text names: exactly, or else by a part or in another letter case."""
    key = _plain(key)
    spellings = [
        [[h.text], [h.name, f"{h.name} ({h.measure})", f"{h.name} [{h.measure}]"], h.others]
        for h in headings
    ]
    for fold in (str, str.casefold) if len(key) > 1 else (str,):  # t is not T
        for tier in range(3):
            names = ({fold(_plain(text)) for text in own[tier]} for own in spellings)
            if key and (found := [k for k, own in enumerate(names) if fold(key) in own]):
                return found
    return []


def named_rows(numbers: Rows) -> str:
    """Such as "rows 1 to 3 and 7", cut short."""
    numbers = np.unique(numbers)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1)[:_MOST_SPANS] + 1)
    spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    if len(runs) > _MOST_SPANS:
        spans[-1] = f"{len(runs[-1])} more"
    listed = " and ".join(filter(None, [", ".join(spans[:-1]), spans[-1]]))
    return f"row{'s' * (len(numbers) > 1)} {listed}"


def short(text: str) -> str:
    """A cell's text, cut to fit a message."""
    return text if len(text) <= 50 else f"{text[:49]}…"


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())
