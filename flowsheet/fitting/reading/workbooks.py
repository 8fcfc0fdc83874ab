"""The sheets of Excel's and LibreOffice's workbooks."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date, time, timedelta
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from flowsheet.fitting.reading.cells import Sheet, refuse_many
from flowsheet.fitting.reading.delimited import sheet_of_text

_UNSPLIT = re.compile(r"[0-9][,;\t] ?-?[0-9]")  # a line of CSV in a single cell
_PERCENT_FORMATS = {"9", "10"}  # of those that Excel has built in
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


def sheets_of_workbook(data: bytes) -> Iterator[tuple[str, bool, Callable[[], Sheet]]]:
    """Each sheet's name, whether it is visible, and the function that reads it."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            visible = about.visible == SheetVisibleEnum.Visible
            yield about.name, visible, partial(_sheet, book, about.name, data)


def plain_cell(value: Any) -> str | float:
    """Any cell as a number, or as text in a spelling that has one meaning."""
    if isinstance(value, str | float):
        return value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value)


def _sheet(book: CalamineWorkbook, name: str, data: bytes) -> Sheet:
    percentages = _inspect(data, name)
    source = book.get_sheet_by_name(name)
    left = source.start[1] if source.start else 0
    refuse_many(source.height, source.width)
    # The iterator begins at the sheet's first row, but at its first column that is in use.
    rows = (list(map(plain_cell, row)) for row in source.iter_rows()) if source.start else ()
    sheet = Sheet.of(rows)
    sheet.lengths = None
    if len(sheet.columns) == 1:
        lines = sheet.columns[0].texts.tolist()
        if 2 * sum(bool(_UNSPLIT.search(line)) for line in lines[-20:]) > len(lines[-20:]):
            sheet = sheet_of_text("\n".join(lines))
    if percentages is None:
        sheet.hide_formats()
    for place, numbers in (percentages or {}).items():
        column = sheet.columns[place - left] if 0 <= place - left < len(sheet.columns) else None
        if column is not None and column.typed is not None:
            shown = np.isin(sheet.numbers, numbers)
            if 2 * np.count_nonzero(shown) > np.count_nonzero(~np.isnan(column.typed)):
                typed = np.where(shown, 100 * column.typed, column.typed)
                sheet.columns[place - left] = replace(column, typed=typed, measure="%")
            else:
                sheet.columns[place - left] = replace(column, percents=shown)
    sheet.name = name
    return sheet


def _inspect(data: bytes, name: str) -> dict[int, list[int]] | None:
    """By column, the rows that show 0.5 as 50 %, which calamine does not tell. None if not known.

    It also refuses an xlsx sheet with a cell so far out that calamine would run out of memory.
    """
    if not data.startswith(b"PK"):
        return None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "content.xml" in archive.namelist():
            return _ods_percentages(archive.read("content.xml"), name)

        def elements(part: str, path: str) -> list[ElementTree.Element]:
            there = part in archive.namelist()
            return ElementTree.fromstring(archive.read(part)).findall(path) if there else []

        sheets = [s for s in elements("xl/workbook.xml", ".//{*}sheet") if s.get("name") == name]
        keys = [value for s in sheets for key, value in s.items() if key.endswith("}id")]
        links = elements("xl/_rels/workbook.xml.rels", "*")
        targets = [link.get("Target", "") for link in links if link.get("Id") in keys]
        if not targets:
            return None
        cells = archive.read(targets[0][1:] if targets[0][:1] == "/" else f"xl/{targets[0]}")
        formats = _PERCENT_FORMATS | {
            own.get("numFmtId")
            for own in elements("xl/styles.xml", "{*}numFmts/*")
            if "%" in re.sub(r'"[^"]*"|\\.', "", own.get("formatCode", ""))
        }
        styles = elements("xl/styles.xml", "{*}cellXfs/*")
    if wide := set(re.findall(rb' r="([A-Z]{2,3})[0-9]+"[^>/]*>', cells)):
        last = max(int(row[1]) for row in re.finditer(rb' r="[A-Z]+([0-9]+)"[^>/]*>', cells))
        refuse_many(last, max(map(_position, wide)) + 1)
    found: dict[int, list[int]] = {}
    if chosen := [str(k) for k, style in enumerate(styles) if style.get("numFmtId") in formats]:
        pattern = rf' r="([A-Z]+)([0-9]+)"[^>/]* s="(?:{"|".join(chosen)})"[^>/]*>'
        for cell in re.finditer(pattern.encode(), cells):
            found.setdefault(_position(cell[1]), []).append(int(cell[2]))
    return found


def _ods_percentages(content: bytes, name: str) -> dict[int, list[int]]:
    found: dict[int, list[int]] = {}
    if b"percentage" not in content:
        return found
    number, is_chosen = 1, False
    for event, element in ElementTree.iterparse(io.BytesIO(content), ("start", "end")):
        if (event, element.tag) == ("start", f"{_TABLE}table"):
            number, is_chosen = 1, element.get(f"{_TABLE}name") == name
        elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
            place, height = 0, int(element.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in element if is_chosen else ():
                width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if cell.get(f"{_OFFICE}value-type") == "percentage":
                    refuse_many(number + height, place + width)
                    for column in range(place, place + width):
                        found.setdefault(column, []).extend(range(number, number + height))
                place += width
            number += height
            element.clear()
    return found


def _position(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters))) - 1
