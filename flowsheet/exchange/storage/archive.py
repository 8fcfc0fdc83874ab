"""The outside of format 2: a ZIP archive of the format's number, the contents and the arrays."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Sequence
from typing import Any, BinaryIO

from flowsheet.exchange.storage.refusals import CUT_OFF, FOREIGN, UnreadableError, refuse_large

FORMAT = 2
MARK, CONTENTS, NUMBERS = "flowsheet.json", "contents.json", "numbers.bin"
SIGNATURE, NAME_OFFSET = b"PK\x03\x04", 30  # of a ZIP archive's first entry
LARGEST_DEFLATED = 50_000_000  # bytes; a long run's numbers deflate slowly, and hardly at all


def write(file: BinaryIO, contents: Any, numbers: Sequence[Any]) -> None:
    """Write an archive. `numbers` are arrays, which follow one another."""
    text = json.dumps(contents, allow_nan=False, separators=(",", ":")).encode()
    size = sum(array.nbytes for array in numbers)
    refuse_large(len(text), of_text=True)
    refuse_large(len(text) + size + 1000)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_entry(MARK, deflated=False), json.dumps({"format": FORMAT}))
        archive.writestr(_entry(CONTENTS, deflated=True), text)
        entry = _entry(NUMBERS, deflated=size <= LARGEST_DEFLATED)
        entry.file_size = size
        with archive.open(entry, "w") as stream:
            for array in numbers:
                stream.write(array.reshape(-1).view("u1").data)


def is_archive(file: BinaryIO) -> bool:
    """Whether a file begins as an archive does, however little there is of it."""
    head = file.read(len(SIGNATURE))
    file.seek(0)
    return SIGNATURE.startswith(head)


def read(file: BinaryIO) -> tuple[Any, bytes]:
    """The contents and the numbers. Their checksums are tested as they are read."""
    first_name = file.read(NAME_OFFSET + len(MARK))[NAME_OFFSET:]
    if not zipfile.is_zipfile(file):
        raise UnreadableError(CUT_OFF if MARK.encode().startswith(first_name) else FOREIGN)
    with zipfile.ZipFile(file) as archive:
        if MARK not in archive.namelist() and first_name != MARK.encode():
            raise UnreadableError(FOREIGN)

        def entry(name: str) -> bytes:
            with archive.open(name) as stream:  # it stops at the size that is declared
                return stream.read(archive.getinfo(name).file_size + 1)

        refuse_large(sum(info.file_size for info in archive.infolist()))
        refuse_large(archive.getinfo(MARK).file_size, of_text=True)
        if (number := json.loads(entry(MARK))["format"]) > FORMAT:
            raise UnreadableError(
                f"is newer than this flowsheet: it is in format {number}, and this release opens "
                f"formats up to {FORMAT}. Upgrade flowsheet."
            )
        if number != FORMAT:
            raise ValueError(f"no archive is in format {number}")
        refuse_large(archive.getinfo(CONTENTS).file_size, of_text=True)
        return json.loads(entry(CONTENTS)), entry(NUMBERS)


def _entry(name: str, *, deflated: bool) -> zipfile.ZipInfo:
    """With no date, so that the same study always gives the same bytes."""
    entry = zipfile.ZipInfo(name)
    entry.compress_type = zipfile.ZIP_DEFLATED if deflated else zipfile.ZIP_STORED
    entry.external_attr = 0o644 << 16
    return entry
