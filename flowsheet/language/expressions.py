"""What an equation may hold beyond CasADi's own functions: time, derivatives, dead times, ticks."""

from __future__ import annotations

import numbers
from typing import Any, TypeAlias

import casadi
import numpy as np
from casadi import SX

from flowsheet.errors import ModelError
from flowsheet.language.symbols import Guarded
from flowsheet.measures import Value, to_si

Expression: TypeAlias = SX | float

TIME = SX.sym("t")

# The compiler sets these two switches: USUAL to 1 for printing and 0 for numbers, HIDDEN to 0.
USUAL = SX.sym("<usual>")
HIDDEN = SX.sym("<hidden>")
DER, DELAY, EVERY, INTEGRAL = "der(…)", "delay(…)", "every(…)", "integral(…)"
NAMED = "<named> "  # begins the name of a symbol that stands for a name, until a plant is known
_GUARDED = Guarded([TIME, USUAL, HIDDEN])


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


def every(dt: Expression | Value, *, first: Expression | Value = 0) -> SX:
    """A condition for `When` that holds at the instants `first`, `first + dt`, and so on."""
    if not isinstance(dt, SX) and (dt := to_si(dt, "s", "dt")) <= 0:
        raise ModelError(f"The period `dt` of `every` must be positive, but it is {dt:g} s.")
    if not isinstance(first, SX) and (first := to_si(first, "s", "first")) < 0:
        raise ModelError(f"`every` cannot tick before a run starts, but `first` is {first:g} s.")
    return _placeholder(EVERY, as_expression(first, "`first`"), as_expression(dt, "`dt`"))


def integral(expression: Expression | str) -> SX:
    """The integral over time of an expression or a name, for `optimize_run` and `mpc`."""
    if isinstance(expression, str):
        expression = SX.sym(NAMED + expression)
    return _placeholder(INTEGRAL, as_expression(expression, "The argument of `integral`"), SX(0))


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
