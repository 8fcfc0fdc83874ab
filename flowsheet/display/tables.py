"""Labelled tables, as aligned text and as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

Cell = str | float | complex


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
        lines = [self.title] if self.title else []
        if self.rows:
            rows = ([list(self.header)] if self.header else []) + self._texts()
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
        return "\n\n".join(p if isinstance(p, str) else p.text() for p in self.parts if p)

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
