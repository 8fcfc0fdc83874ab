"""What the command says of mistakes and warnings, on any console."""

from __future__ import annotations

import codecs
import io
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flowsheet.errors import ArgumentError, FlowsheetError
from flowsheet.show.spelling import spelled
from flowsheet.sweeps.library import ROOT


@contextmanager
def plain_console() -> Iterator[None]:
    """Warnings as sentences, and a stand-in for each character that the console lacks."""
    codecs.register_error("flowsheet.spelled", _spelled)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="flowsheet.spelled")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        # A script's `plt.show()` needs no display here, since its plots are saved.
        warnings.filterwarnings("ignore", ".*is non-interactive, and thus cannot be shown")
        yield


def describe(error: Exception) -> str:
    """The user's own lines that led to an error, and then its message."""
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, FlowsheetError) and error.__cause__:  # it arose in the user's own unit
        frames += traceback.extract_tb(error.__cause__.__traceback__)
    places = [(f.filename, f.lineno, f.line) for f in frames if _is_users(f.filename)]
    message = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno, (error.text or "").strip()))
        message = error.msg
    lines = [
        f"{_short(file)}, line {number}:\n    {text}"
        for file, number, text in list(dict.fromkeys(places))[-4:]
    ]
    kind = "Error" if isinstance(error, FlowsheetError) else type(error).__name__
    label = "TypeError" if isinstance(error, ArgumentError) else kind
    lines += [f"{label}: {message}" if message else label, *getattr(error, "__notes__", ())]
    if kind != "Error" and places and not _is_users(frames[-1].filename):
        lines += ["Add --traceback to see where it arose."] * (not isinstance(error, SyntaxError))
    return "\n".join(lines)


def _show_warning(
    message: Any, category: Any, filename: str, lineno: int, file: Any = None, line: Any = None
) -> None:
    place = f" ({_short(filename)}, line {lineno})" if _is_users(filename) else ""
    sys.stdout.flush()
    print(f"Warning{place}: {message}", file=sys.stderr)


def _is_users(filename: str) -> bool:
    path = Path(filename).resolve()
    libraries = [ROOT / "flowsheet", ROOT / "units", Path(sysconfig.get_path("stdlib")).resolve()]
    installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return path.is_file() and not installed and not any(map(path.is_relative_to, libraries))


def _short(filename: str) -> Path:
    path = Path(filename)
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return spelled(error.object[error.start]), error.start + 1
