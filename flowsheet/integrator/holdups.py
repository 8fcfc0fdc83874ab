"""The holdups that can change abruptly, as an enthalpy does where a solid melts.

The core checks at each step that they are as smooth as the states.
"""

from __future__ import annotations

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Floats, holds, nodes, pick, stack
from flowsheet.errors import SolveError
from flowsheet.numeric.balances import terms_function
from flowsheet.numeric.matrices import dense
from flowsheet.numeric.system import System

ABRUPT = {
    getattr(casadi, f"OP_{name}")
    for name in (
        *("LT", "LE", "FMIN", "FMAX", "FABS", "SIGN", "FLOOR", "CEIL", "FMOD"),
        *("TANH", "ERF", "ATAN", "EXP", "LOG", "SQRT", "POW", "CONSTPOW"),
    )
}


def abrupt_rows(system: System) -> tuple[int, ...]:
    """The equations whose holdups hold such a function of time or the states. Most have none."""

    def build() -> list[tuple[int, ...]]:
        stated = system.flat.expressions.holdups
        rows = casadi.sparsify(stated).row()
        holdups = system.inline(pick(stated, rows))
        moving = pick(system.ode.arguments, [0, *system.states, *system.torn])

        def moves(expressions: SX) -> list[int]:
            return [int(k) for k in np.flatnonzero(holds(expressions, moving))]

        suspects = moves(holdups) if moves(stack(nodes(holdups, ABRUPT))) else []
        suspects = [k for k in suspects if system.flat.equations[rows[k]].kind != "implied"]
        return [tuple(rows[k] for k in suspects if moves(stack(nodes(holdups[k], ABRUPT))))]

    return system.cached("abrupt holdups", None, build)[0]


def abrupt_holdups(system: System) -> SX:
    """Their expressions."""
    return system.inline(pick(system.flat.expressions.holdups, abrupt_rows(system)))


def refuse_infinite_slope(system: System, args: Floats) -> None:
    """Raise if a holdup has a slope that holds its state fast, whatever flows in."""
    if not (rows := abrupt_rows(system)):
        return
    terms, args = terms_function(system, rows), args.copy()
    _, inflow, outflow, generation = terms(args).reshape(4, -1)
    steep = np.isinf(dense(terms.jacobian(args, system.states))[: len(rows)]).any(axis=1)
    for k in np.flatnonzero(steep & (inflow - outflow + generation != 0)):
        raise SolveError(
            f"The holdup of `{system.flat.equations[rows[k]].name}` has an infinite slope here, as "
            "√c has at zero, so its state could never move. Start a little way off this value."
        )
