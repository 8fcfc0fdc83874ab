"""A file that its user has compressed, as `gzip.open` and pandas' `to_pickle` do."""

from __future__ import annotations

import importlib
import io
from typing import BinaryIO

from flowsheet.exchange.storage import archive
from flowsheet.exchange.storage.refusals import CUT_OFF, FOREIGN, UnreadableError, refuse_large

SIGNATURES = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
CHUNK = 1 << 22


def unpacked(file: BinaryIO) -> BinaryIO:
    """What a compressed file holds; any other file is itself."""
    head = file.read(max(map(len, SIGNATURES)))
    file.seek(0)
    module = next((name for mark, name in SIGNATURES.items() if head.startswith(mark)), None)
    if module is None:
        return file
    from flowsheet.exchange.storage.format1.sequence import is_pickle

    try:
        with importlib.import_module(module).open(file) as stream:
            if not (archive.is_archive(stream) or is_pickle(stream)):
                raise UnreadableError(FOREIGN)
            while stream.read(CHUNK):  # measured first, so that one too large fills no memory
                refuse_large(stream.tell())
            stream.seek(0)
            return io.BytesIO(stream.read())
    except EOFError:
        raise UnreadableError(CUT_OFF) from None
