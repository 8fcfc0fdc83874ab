"""From a path to the tables in its file. The contents tell what it is, and not the name."""

from __future__ import annotations

import importlib
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, PasswordError

from flowsheet.errors import ModelError, listing, unknown_name
from flowsheet.fitting.reading.cells import Sheet
from flowsheet.fitting.reading.decoding import decoded
from flowsheet.fitting.reading.delimited import sheet_of_text
from flowsheet.fitting.reading.markup import is_markup, sheets_of_markup
from flowsheet.fitting.reading.workbooks import sheets_of_workbook

LARGEST_FILE = 500_000_000  # bytes, packed or unpacked

_PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, ParseError),
    *(EOFError, OSError, NotImplementedError),
)


def sheets_of(path: Path, sheet: str | int | None, wanted: Sequence[str]) -> list[Sheet]:
    """The sheet that was asked for, or else all that are visible."""
    data = _contents(path)
    try:
        data = _unpacked(data)
        if data.startswith((_ZIP, _OLD_WORKBOOK)):
            return _chosen(list(sheets_of_workbook(data)), sheet)
    except PasswordError:
        raise ModelError("It has a password. Save a copy without one.") from None
    except _DAMAGE as cause:
        raise ModelError(f"It is damaged or cut off ({cause}). Save or copy it again.") from None
    notes: list[str] = []
    text = decoded(data, wanted, notes)
    del data
    if is_markup(text):
        tables = [(s.name, True, partial(_itself, s)) for s in sheets_of_markup(text)]
        sheets = _chosen(tables, sheet)
    elif sheet not in (None, 0):
        raise ModelError(f"It is text, so it has no sheet {sheet!r}. Leave out `sheet=`.")
    else:
        sheets = [sheet_of_text(text)]
    for each in sheets:
        each.notes[:0] = notes
    return sheets


def _itself(sheet: Sheet) -> Sheet:
    return sheet


def _chosen(
    sheets: Sequence[tuple[str, bool, Callable[[], Sheet]]], sheet: str | int | None
) -> list[Sheet]:
    names = [name for name, _, _ in sheets]
    if sheet is None:
        return [read() for _, visible, read in sheets if visible]
    if isinstance(sheet, str) and sheet not in names:
        raise unknown_name(sheet, names, "sheet")
    if not isinstance(sheet, str) and not 0 <= sheet < len(names):
        raise ModelError(f"There is no sheet {sheet}. Counted from 0, they are {listing(names)}.")
    return [sheets[names.index(sheet) if isinstance(sheet, str) else sheet][2]()]


def _contents(path: Path) -> bytes:
    try:
        _refuse_large(path.stat().st_size)
        with path.open("rb") as file:
            return _at_most(file)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*")]
        advice = str(unknown_name(path.name, beside)).partition("`. ")[2] if beside else ""
        folder = path.parent.absolute()
        raise MissingFileError(f"There is no such file in {folder}. {advice}".strip()) from None
    except OSError as cause:
        raise ModelError(
            f"It cannot be opened ({cause.strerror}). If another program holds it, close it there."
        ) from None


class MissingFileError(ModelError, FileNotFoundError):
    """A path with no file. It is a `FileNotFoundError` too, as Python's own is."""


def _unpacked(data: bytes) -> bytes:
    for mark, module in _PACKED.items():
        if data.startswith(mark):
            with importlib.import_module(module).open(io.BytesIO(data)) as stream:
                while stream.read(1 << 22):  # measured first, so that a large one fills no memory
                    _refuse_large(stream.tell())
                stream.seek(0)
                data = stream.read()
    if not data.startswith(_ZIP):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _refuse_large(sum(info.file_size for info in archive.infolist()))
        if any(info.flag_bits & 1 for info in archive.infolist()):
            raise PasswordError
        if {"[Content_Types].xml", "xl/workbook.xml", "mimetype"} & set(archive.namelist()):
            if damaged := archive.testzip():  # which also finds a part larger than it declares
                raise zipfile.BadZipFile(f"in {damaged}")
            return data
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise ModelError(f"It is an archive of {listing(names)}. Unpack the one to read.")
        data = archive.read(names[0])
    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _refuse_large(sum(info.file_size for info in archive.infolist()))
    return data


def _at_most(file: Any) -> bytes:
    """All that a file holds, even a pipe, which tells no size beforehand."""
    held = io.BytesIO()
    while block := file.read(1 << 22):
        held.write(block)
        _refuse_large(held.tell())
    return held.getvalue()


def _refuse_large(size: int) -> None:
    if size > LARGEST_FILE:
        raise ModelError(
            f"It is too large: the limit is {LARGEST_FILE / 1e6:,.0f} MB, packed or unpacked. "
            "Export a shorter period or fewer columns."
        )
