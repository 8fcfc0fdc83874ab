"""What an equation may hold beyond CasADi's own functions: time, derivatives and dead times."""

from __future__ import annotations

import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import extract_tb
from typing import Any, TypeAlias

import casadi
import numpy as np
from casadi import SX

from flowsheet.errors import ModelError
from flowsheet.measures import Value, to_si

Expression: TypeAlias = SX | float

TIME = SX.sym("t")

# The compiler sets these two switches: USUAL to 1 for printing and 0 for numbers, HIDDEN to 0.
USUAL = SX.sym("<usual>")
HIDDEN = SX.sym("<hidden>")
DER, DELAY = "der(…)", "delay(…)"


def as_expression(value: Any, where: str) -> SX:
    """A scalar symbolic expression, or an error that says where something else was given."""
    if isinstance(value, np.ndarray) and value.size == 1:  # such as a controller's K @ x
        value = value.item()
    if isinstance(value, numbers.Real | casadi.DM):
        value = SX(value if isinstance(value, casadi.DM) else float(value))
    if not isinstance(value, SX):
        raise ModelError(
            f"{where} must be a number or an expression in symbols, such as `tank.h` without "
            f"quotes, but it is {value!r}."
        )
    if value.numel() != 1:
        raise ModelError(f"{where} has {value.numel()} elements. Give one scalar at a time.")
    return value


def der(expression: Expression) -> SX:
    """The time derivative of an expression."""
    return _placeholder(DER, as_expression(expression, "The argument of `der`"), SX(0))


def delay(expression: Expression, tau: Expression | Value) -> SX:
    """The value that an expression had `tau` ago; before a run, its value at the start point."""
    if not isinstance(tau, SX):
        tau = SX(to_si(tau, "s", "tau"))
        if float(tau) < 0:
            raise ModelError(f"A dead time cannot be negative, but `tau` is {float(tau):g} s.")
    return _placeholder(DELAY, as_expression(expression, "The argument of `delay`"), tau)


def usually(plain: Expression, exactly: Expression) -> SX:
    """`exactly` for every number; `plain`, its form in the usual regime, for printing."""
    return casadi.if_else(USUAL, plain, exactly)


def _placeholder(kind: str, argument: SX, lag: SX) -> SX:
    # A fresh symbol that carries its arguments along in a branch that is never taken.
    # Nothing global then has to remember what the symbol stands for.
    symbol = SX.sym(kind)
    return symbol + casadi.if_else(HIDDEN, casadi.atan2(casadi.atan2(symbol, lag), argument), 0)


def unpack_placeholder(branch: SX) -> tuple[SX, SX, SX]:
    """The symbol, argument and lag that a branch under `HIDDEN` carries."""
    inner, argument = branch.dep(1).dep(0), branch.dep(1).dep(1)
    return inner.dep(0), argument, inner.dep(1)


class _NoNumberError(TypeError):
    """A symbol was asked for its value."""


_AS_FLOAT = SX.__float__


@contextmanager
def symbols_are_no_numbers() -> Iterator[None]:
    """Meanwhile a symbol refuses `float`. CasADi's answer is NaN, which `fmax` would swallow."""

    def as_float(expression: SX) -> float:
        if not expression.is_constant():
            raise _NoNumberError(f"`{expression}` has no value yet.")
        return float(_AS_FLOAT(expression))

    SX.__float__ = as_float
    try:
        yield
    finally:
        SX.__float__ = _AS_FLOAT


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn a Python `if` on a symbol, or `math` applied to one, into advice."""
    try:
        yield
    except _NoNumberError as error:
        line = extract_tb(error.__traceback__)[-2]
        raise ModelError(
            f"{what} applies `math.exp`, another `math` function or `float` to a symbol "
            f"(line {line.lineno}: `{line.line}`). Use `casadi.exp` and its kin."
        ) from None
    except RuntimeError as error:
        if "truth value" not in str(error):
            raise
        line = [f for f in extract_tb(error.__traceback__) if "casadi" not in f.filename][-1]
        raise ModelError(
            f"{what} uses a symbol in a Python `if`, `and`, `or`, `min` or `max` "
            f"(line {line.lineno}: `{line.line}`). A symbol has no value yet: use "
            "`casadi.if_else`, `casadi.logic_and`, `casadi.fmin` or `casadi.fmax`."
        ) from None
