"""`save` and `load`: from a path to its bytes, and from those to the format that they are in."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, BinaryIO

from flowsheet.compiler.pipeline import collector_paused
from flowsheet.errors import ModelError
from flowsheet.exchange.paths import as_path, replacing
from flowsheet.exchange.storage import archive
from flowsheet.exchange.storage.compressed import unpacked
from flowsheet.exchange.storage.refusals import UnreadableError, refuse_large
from flowsheet.exchange.storage.values import decode, encode


def save(path: str | os.PathLike[str], item: Any) -> None:
    """Store a model or any result, alone or in lists and dicts, for `load` in any later release.

    If the saving fails, a file that was there stays as it was.
    """
    target = as_path(path, "save(path, item)")
    with collector_paused():
        contents, numbers = encode(item)
    try:
        with replacing(Path(os.path.realpath(target))) as file:
            archive.write(file, contents, numbers)
    except OSError as error:
        raise ModelError(f"`{target}` cannot be written: {error.strerror or error}.") from error
    except UnreadableError as error:
        raise ModelError(f"`{target}` was not written: it {error}") from None


def load(path: str | os.PathLike[str]) -> Any:
    """What `save` stored, or what the first release pickled. No code is run from the file."""
    source = as_path(path, "load(path)")
    try:
        if source.exists() and not source.is_file():
            raise OSError("it is not a file")
        refuse_large(source.stat().st_size)
        file = source.open("rb")
    except OSError as error:
        raise ModelError(f"`{source}` cannot be read: {error.strerror or error}.") from error
    except UnreadableError as error:
        raise ModelError(f"`{source}` {error}") from None
    try:
        with file, collector_paused():
            return _read(unpacked(file))
    except UnreadableError as error:
        raise ModelError(f"`{source}` {error}") from None
    except Exception as error:  # damage can trip any step, in any way
        raise ModelError(
            f"`{source}` is damaged, and cannot be opened ({type(error).__name__}: "
            f"{str(error)[:200]}). Use another copy of it."
        ) from error


def _read(file: BinaryIO) -> Any:
    if archive.is_archive(file):
        return decode(*archive.read(file))
    from flowsheet.exchange.storage.format1.migration import migrate

    return migrate(file)
