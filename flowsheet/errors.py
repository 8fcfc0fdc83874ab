"""The errors and the warning that users meet, and the wording they share."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from flowsheet.show.spelling import printable


class FlowsheetError(Exception):
    """The base of every error that flowsheet raises."""

    def __str__(self) -> str:
        return printable(super().__str__())


class ModelError(FlowsheetError):
    """The plant or the call is wrong."""


class SolveError(FlowsheetError):
    """The numerics failed. After a simulation, `partial` holds the trajectory so far."""

    partial: Any = None


class UnknownNameError(ModelError, KeyError):
    """A name that is not there. It is a `KeyError` too, so mappings behave as mappings."""

    def __str__(self) -> str:
        return printable(str(self.args[0]))


class ArgumentError(ModelError, TypeError):
    """A call that does not fit its signature. It is a `TypeError` too, as Python's own is."""


class NoValueError(ModelError, TypeError, RuntimeError):
    """A symbol was asked for its value. Python's error for that is a `TypeError`, and CasADi's a
    `RuntimeError`. `fault` is the message without its subject.
    """

    fault = ""


class FlowsheetWarning(UserWarning):
    """The result stands, but is probably not what was meant."""

    def __str__(self) -> str:
        return printable(super().__str__())


def warn(text: str) -> None:
    """Warn at the user's own line, however deep inside the packages the cause was found."""
    root = Path(__file__).parent.parent
    ours = (root / "flowsheet", root / "units")
    frame, level = sys._getframe(), 1
    while frame.f_back and any(Path(frame.f_code.co_filename).is_relative_to(p) for p in ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, FlowsheetWarning, stacklevel=level)


def listing(names: Iterable[str], most: int = 8, last: str = "and") -> str:
    """Quote names as `a`, `b` and `c`, cut short so that a message fits a screen."""
    quoted = [f"`{name}`" for name in dict.fromkeys(names)]
    if len(quoted) > most:
        quoted[most - 1 :] = [f"{len(quoted) - most + 1} more"]
    if len(quoted) < 2:
        return "".join(quoted) or "none"
    return f"{', '.join(quoted[:-1])} {last} {quoted[-1]}"


def unknown_name(name: str, known: Iterable[str], what: str = "quantity") -> UnknownNameError:
    """The error for a wrong name, with the nearest right ones."""
    known = list(known)
    same_but_case = [other for other in known if other.lower() == name.lower()]
    nearest = same_but_case + difflib.get_close_matches(name, known, n=3, cutoff=0.5)
    if nearest:
        advice = f"Did you mean {listing(nearest, last='or')}?"
    else:
        advice = f"The choices are {listing(known, last='and')}."
    return UnknownNameError(f"There is no {what} named `{name}`. {advice}")
