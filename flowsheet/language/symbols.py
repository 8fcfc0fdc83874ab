"""A plant's symbols refuse to be taken for numbers.

CasADi answers `float(symbol)`, and so `math.sqrt(symbol)`, with NaN, which `fmax` or a comparison
swallows without a trace. Every expression is of CasADi's one class, so its conversions are wrapped
once a plant has symbols. For an expression that holds none of those, they answer as ever.
"""

from __future__ import annotations

import linecache
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from itertools import count
from typing import Any
from weakref import ref

import numpy as np
from casadi import SX, symvar

from flowsheet.errors import NoValueError, listing

# A weak mapping would run Python code as each entry dies, in which a Ctrl-C is lost.
_guarded: dict[int, ref[Guarded]] = {}
_serial = count()
_all_are_ours = ContextVar("all_are_ours", default=False)
_LIBRARIES = ("casadi", "numpy", "scipy", "pandas", "statistics", "bisect")

_AS_NUMBER = (
    "applies `math.exp`, another `math` function or `float` to a symbol",
    "Use `casadi.exp` and its kin.",
)
_AS_TRUTH = (
    "uses a symbol in a Python `if`, `and`, `or`, `min` or `max`",
    "A symbol has no value yet: use `casadi.if_else`, `casadi.logic_and`, `casadi.fmin` or "
    "`casadi.fmax`.",
)


class Guarded:
    """Some symbols. For as long as this is kept, no expression in them passes for a number."""

    def __init__(self, symbols: Iterable[SX] = ()) -> None:
        self.symbols = list(symbols)
        self.names = dict.fromkeys(s.name() for s in self.symbols)  # a third the size of a set
        self._enlist()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._enlist()
        arm()

    def _enlist(self) -> None:
        serial = next(_serial)
        if serial % 4096 == 0:
            for key, kept in _guarded.copy().items():
                if kept() is None:
                    _guarded.pop(key, None)
        _guarded[serial] = ref(self)


def _any_is_guarded(symbols: list[SX]) -> bool:
    names, identities = {s.name() for s in symbols}, {s.element_hash() for s in symbols}
    groups = (kept() for kept in reversed(_guarded.copy().values()))
    return any(
        symbol.element_hash() in identities
        for group in groups
        if group and not group.names.keys().isdisjoint(names)
        for symbol in group.symbols
    )


def arm() -> None:
    """Wrap CasADi's conversions. Importing flowsheet does not; the first symbol in use does."""
    if SX.__float__ is _CASADIS["__float__"]:
        for name, wrapped in _WRAPPED.items():
            setattr(SX, name, wrapped)


@contextmanager
def symbols_are_no_numbers() -> Iterator[None]:
    """Meanwhile, in this thread, any symbol at all counts as a plant's."""
    arm()
    token = _all_are_ours.set(True)
    try:
        yield
    finally:
        _all_are_ours.reset(token)


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Say who asked a symbol for its value."""
    try:
        yield
    except (NoValueError, ValueError) as error:
        # NumPy puts an error of its own in front, as it stores an element.
        cause = error if isinstance(error, NoValueError) else error.__cause__
        if not isinstance(cause, NoValueError) or not cause.fault:
            raise
        raise NoValueError(f"{what} {cause.fault}") from None


def _refusing(convert: Callable[[SX], Any], deed: str, advice: str) -> Callable[[SX], Any]:
    @wraps(convert)
    def converted(expression: SX) -> Any:
        if not expression.is_constant():
            held = symvar(expression)
            if _all_are_ours.get() or _any_is_guarded(held):
                names = [s.name() for s in held if not s.name().startswith("<")]
                fault = f"{deed} ({_users_line()}). {advice}"
                error = NoValueError(f"An expression in {listing(names, most=3)} {fault}")
                error.fault = fault
                raise error
        return convert(expression)

    return converted


def _users_line() -> str:
    frame = sys._getframe()
    while frame.f_back and (
        frame.f_globals is globals()
        or frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES
    ):
        frame = frame.f_back
    text = linecache.getline(frame.f_code.co_filename, frame.f_lineno, frame.f_globals).strip()
    return f"line {frame.f_lineno}: " + (f"`{text}`" if text else f"in `{frame.f_code.co_name}`")


def _as_array(expression: SX, *args: Any, **options: Any) -> Any:
    """NumPy would put an error of its own in front of ours, as it fills an array of floats."""
    dtype = args[0] if args else options.get("dtype")
    if dtype is not None and np.dtype(dtype).kind in "fiuc" and expression.is_scalar(True):
        _WRAPPED["__float__"](expression)
    return _CASADIS["__array__"](expression, *args, **options)


_FAULTS = {"__float__": _AS_NUMBER, "__int__": _AS_NUMBER, "__bool__": _AS_TRUTH}
_CASADIS = {name: getattr(SX, name) for name in [*_FAULTS, "__array__"]}
_WRAPPED = {name: _refusing(_CASADIS[name], *fault) for name, fault in _FAULTS.items()}
_WRAPPED["__array__"] = _as_array
