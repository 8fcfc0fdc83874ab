"""Labelled tables, as aligned text and as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from flowsheet.show.spelling import printable

Cell = str | float | complex

MOST_ROWS = 60
LARGEST_MATRIX = 24, 12


def number(value: float | complex) -> str:
    """A number to eight significant digits, with no negative zero."""
    if isinstance(value, complex):
        return f"{value.real + 0.0:.6g}{value.imag:+.6g}j" if value.imag else number(value.real)
    return f"{value + 0.0:.8g}"


@dataclass(frozen=True)
class Grid:
    """Rows of cells under a header. Numbers stand to the right, and text to the left."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def _texts(self) -> list[list[str]]:
        return [[c if isinstance(c, str) else number(c) for c in row] for row in self.rows]

    def _numeric(self) -> list[bool]:
        return [
            any(not isinstance(cell, str) for cell in column)
            for column in zip(*self.rows, strict=True)
        ]

    def text(self) -> str:
        """The table in aligned columns."""
        lines = [printable(self.title)] if self.title else []
        if self.rows:
            rows = ([list(self.header)] if self.header else []) + self._texts()
            rows = [[printable(cell) for cell in row] for row in rows]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            columns = list(zip(widths, self._numeric(), strict=True))
            for row in rows:
                cells = [
                    cell.rjust(width) if right else cell.ljust(width)
                    for cell, (width, right) in zip(row, columns, strict=True)
                ]
                lines.append(("  " + "  ".join(cells)).rstrip())
        return "\n".join(lines)

    def html(self) -> str:
        """The table as HTML in which every cell is text, to a notebook's MathJax as well."""
        sides = ["right" if numeric else "left" for numeric in self._numeric()]

        def row(tag: str, cells: Sequence[str]) -> str:
            parts = (
                f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=False)
            )
            return f"<tr>{''.join(parts)}</tr>"

        head = f"<thead>{row('th', self.header)}</thead>" if self.header else ""
        body = "".join(row("td", cells) for cells in self._texts())
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(self.title)}</caption>'
            f"{head}<tbody>{body}</tbody></table>"
        )


@dataclass(frozen=True)
class Page:
    """Lines of text and tables, one after another."""

    parts: Sequence[str | Grid]

    def text(self) -> str:
        """With a blank line between the parts."""
        parts = (printable(p) if isinstance(p, str) else p.text() for p in self.parts if p)
        return "\n\n".join(parts)

    def html(self) -> str:
        """With every name as text."""
        parts = (
            f'<p style="white-space:pre-line">{escape(p)}</p>' if isinstance(p, str) else p.html()
            for p in self.parts
            if p
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def with_measure(name: str, measure: str) -> str:
    """A label such as `r1.T (K)`."""
    return f"{name} ({measure})" if measure else name


class Tabulated:
    """A result that prints as a table, in a terminal and in a notebook."""

    def _table(self) -> Grid | Page:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def abridged(rows: list[list[Cell]], most: int = MOST_ROWS) -> list[list[Cell]]:
    """The first and the last of many rows, around one that counts the rest."""
    if len(rows) <= most:
        return rows
    gap: list[Cell] = [f"… {len(rows) - most} more", *[""] * (len(rows[0]) - 1)]
    return [*rows[: most // 2], gap, *rows[-most // 2 :]]


def bullets(title: str, texts: Sequence[str], most: int = 8) -> str:
    """A short list under a title, or nothing if it is empty."""
    lines = [f"  - {text}" for text in texts[:most]]
    lines += [f"  … and {len(texts) - most} more."] * (len(texts) > most)
    return "\n".join([title, *lines]) if lines else ""


def matrix_grid(
    title: str,
    matrix: Any,
    rows: Sequence[str],
    columns: Sequence[str],
    most: tuple[int, int] = LARGEST_MATRIX,
) -> Grid:
    """A dense or sparse matrix, or its corner of the shape `most`."""
    corner = matrix[: most[0], : most[1]]
    cells = (corner.toarray() if hasattr(corner, "toarray") else corner).tolist()
    if corner.shape != matrix.shape:
        shown = " × ".join(map(str, corner.shape))
        title += f" (the first {shown} of {len(rows)} × {len(columns)})"
    body = [[name, *row] for name, row in zip(rows, cells, strict=False)]
    return Grid(title, ["", *columns[: most[1]]], body)
