"""A watch on holdups that can change abruptly, as an enthalpy does where a solid melts.

The integrator sees only the states and their rates. It could step across the whole of such a
change without noticing, and so make mass or energy from nothing.
"""

from __future__ import annotations

import casadi
import numpy as np

from flowsheet.compiler.symbolic import Floats, holds, nodes, pick, stack
from flowsheet.errors import SolveError
from flowsheet.numeric.balances import terms_function
from flowsheet.numeric.limits import LEEWAY
from flowsheet.numeric.matrices import dense
from flowsheet.numeric.system import System
from flowsheet.simulation.history import TO_COEFFICIENTS
from flowsheet.simulation.segment import DenseStep

ABRUPT = {
    getattr(casadi, f"OP_{name}")
    for name in (
        *("LT", "LE", "FMIN", "FMAX", "FABS", "SIGN", "FLOOR", "CEIL", "FMOD"),
        *("TANH", "ERF", "ATAN", "EXP", "LOG", "SQRT", "POW", "CONSTPOW"),
    )
}


class Holdups:
    """The holdups that hold such a function of time or the states. Most plants have none."""

    def __init__(self, system: System) -> None:
        self._system = system
        holdups = system.inline(system.flat.expressions.holdups)
        moving = pick(system.ode.arguments, [0, *system.states, *system.torn])

        def moves(expressions: casadi.SX) -> list[int]:
            return [int(k) for k in np.flatnonzero(holds(expressions, moving))]

        suspects = moves(holdups) if moves(stack(nodes(holdups, ABRUPT))) else []
        self.rows = tuple(k for k in suspects if moves(stack(nodes(holdups[k], ABRUPT))))
        self._values = system.function(pick(holdups, self.rows))

    @classmethod
    def of(cls, system: System) -> Holdups:
        """A system's own."""
        return system.cached("abrupt holdups", None, lambda: cls(system))

    def unresolved(self, step: DenseStep, rtol: float) -> int | None:
        """The equation, if any, whose holdup is not as smooth within a step as the states are."""
        if not self.rows:
            return None
        values = self._values.many(step.rows(step.nodes))
        rough = np.abs(TO_COEFFICIENTS[-2:] @ values).max(axis=0)
        return self._first(rough, values, step.args, rtol)

    def refuse_restart(self, args: Floats, rtol: float) -> None:
        """Raise if a holdup jumps at this time, or has a slope that holds its state fast."""
        if not self.rows:
            return
        before = args.copy()
        before[0] = np.nextafter(args[0], 0)
        values = np.array([self._values(before), self._values(args)])
        if (row := self._first(np.ptp(values, axis=0), values, args, rtol)) is not None:
            raise self.jump(row)
        _, inflow, outflow, generation = terms_function(self._system, self.rows)(args).reshape(
            4, -1
        )
        steep = np.isinf(dense(self._values.jacobian(args, self._system.states))).any(axis=1)
        for k in np.flatnonzero(steep & (inflow - outflow + generation != 0)):
            raise SolveError(
                f"The holdup of `{self._name(self.rows[k])}` has an infinite slope here, as √c has "
                "at zero, so its state could never move. Start a little way off this value."
            )

    def jump(self, row: int) -> SolveError:
        """The error for a holdup that jumps."""
        return SolveError(
            f"The holdup of `{self._name(row)}` jumps, which would take an infinite flow. "
            "Spread the change over a narrow range, as with `casadi.tanh` or a ramp."
        )

    def _first(self, changes: Floats, values: Floats, args: Floats, rtol: float) -> int | None:
        """The first equation whose holdup changes by more than its size allows."""
        sizes = np.abs(values).max(axis=0)
        if (changes > LEEWAY * rtol * sizes).any():  # near zero, the states' sizes give the measure
            system, away = self._system, args.copy()
            search = system.search(system.states, args)
            away[search.free] = search.inside(args[search.free], args[search.free] + search.sizes)
            sizes = np.fmax(sizes, np.abs(self._values.kernel(away)))
        beyond = np.flatnonzero(changes > LEEWAY * rtol * sizes)
        return self.rows[beyond[0]] if len(beyond) else None

    def _name(self, row: int) -> str:
        return self._system.flat.equations[row].name
