"""What an MPC expects of the plant, as a run that is made of its collocation's polynomials."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import ModelError
from flowsheet.numeric.limits import Tolerances
from flowsheet.numeric.system import System
from flowsheet.optimal.mesh import Mesh
from flowsheet.simulation.audit import Audit
from flowsheet.simulation.record import InitialValueProblem, OutputBlock
from flowsheet.simulation.schedule import Schedule
from flowsheet.simulation.trajectory import Trajectory

DEGREE = 3


class Prediction(Trajectory):
    """Its times count from the step at which it was made.

    No simulation could repeat it, since that would know nothing of the dead times' past.
    """

    @classmethod
    def through(cls, system: System, rows: Floats, inputs: Indices) -> Prediction:
        """From the arguments at the start, and then at each node."""
        rows, slots = rows.copy(), system.slots_at(system.states)
        rows[:-1:DEGREE, inputs] = rows[1::DEGREE, inputs]  # at a jump, the value after it
        rows[:, system.states] = np.clip(
            rows[:, system.states], system.low[slots], system.high[slots]
        )
        places = np.r_[0, inputs, system.delayed, system.states]
        tolerances = Tolerances.near(system, np.abs(rows).max(axis=0), 1e-3)
        problem = InitialValueProblem(system, rows[0], Schedule(), tolerances)
        return cls(problem, (OutputBlock(system, rows[1], places, rows[:, places]),))

    def balances(self) -> Audit:
        """A prediction has none."""
        raise ModelError("An MPC's prediction has no audit. Ask the run that it controlled.")

    @cached_property
    def _times(self) -> Floats:
        times = self._blocks[0].columns[:, 0]
        return np.asarray(times - times[0])

    @cached_property
    def _replay(self) -> Any:
        return _Polynomials(self._blocks[0], Mesh(self._times[::DEGREE], DEGREE))


class _Polynomials:
    def __init__(self, block: OutputBlock, mesh: Mesh) -> None:
        self._system, self._rows, self._mesh = block.system, block.rows(slice(None)), mesh

    def at(self, t: float) -> tuple[System, Floats]:
        system, rows, mesh, times = self._system, self._rows, self._mesh, np.array([t])
        args = rows[mesh.locate(times)[0][0] * DEGREE].copy()
        args[0] = rows[0, 0] + t
        args[system.states] = mesh.continuous(rows[0], rows[1:], times)[0, system.states]
        args[system.delayed] = (mesh.interpolation(times) @ rows[1:])[0, system.delayed]
        return system, args
