"""Load the core's shared library, which a checkout builds when it is first needed."""

from __future__ import annotations

import ctypes
import hashlib
import os
import sys
import threading
from functools import cache
from pathlib import Path

from flowsheet.errors import FlowsheetError
from flowsheet.integrator import toolchain

_LOCK = threading.Lock()


def library() -> ctypes.CDLL:
    """The core, loaded once. FLOWSHEET_CORE may give the path of a library to use in its place."""
    with _LOCK:
        return _load()


def library_file() -> Path:
    """Where it is."""
    return Path(library()._name)


@cache
def _load() -> ctypes.CDLL:
    prebuilt = toolchain.CORE / toolchain.PREBUILT
    if chosen := os.environ.get("FLOWSHEET_CORE"):
        path = Path(chosen).absolute()
        fix = "Set FLOWSHEET_CORE to the path of a library for this machine, or unset it."
    elif prebuilt.is_dir():
        here = toolchain.host()
        path = prebuilt / (toolchain.STEM + here.suffix)
        fix = f"Install flowsheet again, from a wheel for {here.tag} or from its source."
    else:
        path = _built(toolchain.CORE)
        fix = "Delete that file, and the next run will build it again."
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise FlowsheetError(f"The C core `{path}` could not be loaded: {error}. {fix}") from None


def _built(core: Path) -> Path:
    """A checkout's library: beside its C, or in the user's cache if that place is read-only."""
    beside = core / toolchain.BUILD
    try:
        if (path := beside / toolchain.library_name(core)).exists():
            return path
        try:
            return toolchain.build(beside, core) if _writable(beside) else _cached(core)
        except PermissionError:  # on Windows, only trying tells
            return _cached(core)
    except toolchain.BuildError as error:
        raise FlowsheetError(f"This checkout's C core must be built. {error}") from None
    except (OSError, RuntimeError) as error:  # the latter where there is no home folder
        raise FlowsheetError(
            f"This checkout's C core could not be built: {error}. Make `{core}` writable, or "
            "set XDG_CACHE_HOME to a folder that is."
        ) from None


def _writable(folder: Path) -> bool:
    return os.access(folder if folder.exists() else folder.parent, os.W_OK)


def _cached(core: Path) -> Path:
    if chosen := os.environ.get("XDG_CACHE_HOME"):
        root = Path(chosen).absolute()
    elif sys.platform == "win32":
        root = Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local")
    else:
        root = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    # Each checkout has a folder of its own, because a build removes the libraries before it.
    checkout = hashlib.sha256(os.fsencode(core.resolve())).hexdigest()[:16]
    return toolchain.build(root / "flowsheet" / checkout, core)
