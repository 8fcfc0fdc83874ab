"""Tables in HTML or in Excel's XML, which report servers save under the name of a workbook."""

from __future__ import annotations

import re
from html.parser import HTMLParser

from flowsheet.fitting.reading.cells import Sheet, refuse_many

_WIDEST = 16_384


def is_markup(text: str) -> bool:
    """Whether a text is HTML or XML."""
    return bool(re.match(r"\s*<(?:\?xml|!doctype|html|table|head|meta|style|div|body)", text, re.I))


def sheets_of_markup(text: str) -> list[Sheet]:
    """A sheet for each table."""
    parser = _Tables()
    parser.feed(text)
    sheets = []
    for name, rows in parser.tables:
        sheets.append(Sheet.of(rows))
        sheets[-1].name, sheets[-1].lengths = name, None
        if parser.has_percent_format:
            sheets[-1].hide_formats()
    return sheets


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[tuple[str, list[list[str]]]] = []
        self.name, self.has_percent_format = "", False
        self.cell: int | None = None
        self.covered: dict[int, int] = {}  # by column, the last row that a tall cell reaches

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        sizes = {k: min(int(v), _WIDEST) for k, v in given.items() if re.fullmatch("[0-9]{1,9}", v)}
        rows = self.tables[-1][1] if self.tables else []
        if tag == "worksheet":
            self.name = given.get("ss:name", "")
        elif tag == "numberformat":
            self.has_percent_format |= bool(re.search("%|Percent", given.get("ss:format", "")))
        elif tag == "table":
            self.tables.append((self.name or f"table {len(self.tables)}", []))
            self.covered, self.cell = {}, None
        elif tag in ("tr", "row"):
            rows.append([])
            self.cell = None
        elif tag in ("td", "th", "cell") and rows:
            row = rows[-1]
            while self.covered.get(len(row), 0) >= len(rows) or len(row) + 1 < sizes.get(
                "ss:index", 0
            ):
                row.append("")
            self.cell = len(row)
            row += [""] * max(sizes.get("colspan", 1), sizes.get("ss:mergeacross", 0) + 1)
            last = len(rows) + sizes.get("rowspan", 1) - 1
            self.covered |= dict.fromkeys(range(self.cell, len(row)), last)
            refuse_many(len(rows), len(row))
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "cell", "data"):
            self.cell = None

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.tables[-1][1][-1][self.cell] += data
