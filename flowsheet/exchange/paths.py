"""The name of a file, and writing one so that it appears whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from flowsheet.errors import ModelError


def as_path(path: Any, call: str) -> Path:
    """The first argument of a call, which must name a file."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ModelError(
            f"The first argument of `{call}` is the name of a file, but it is a "
            f"`{type(path).__name__}`" + (" with a null character." if "\0" in str(path) else ".")
        )
    return Path(path).expanduser()


@contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """A new file that takes the target's place only once it is whole and on the disk."""
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise OSError("it is read-only" if target.is_file() else "it is not a file")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()
