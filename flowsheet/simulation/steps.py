"""SciPy's Radau on one segment, a step at a time, with the means to take a step again."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.numeric.limits import Tolerances, refuse_undefined
from flowsheet.numeric.matrices import factor, minus_diagonal
from flowsheet.simulation.crossings import switchings
from flowsheet.simulation.segment import DenseStep, Segment
from flowsheet.simulation.switches import in_states

SLACK = 10  # allowed by which the values within a step may be off


class Steps:
    """The steps of a segment. `first_step` is a length to try first, if one is known."""

    def __init__(self, segment: Segment, tolerances: Tolerances, first_step: float | None) -> None:
        system = segment.system
        self._segment, self._rtol = segment, max(tolerances.rtol, 3e-14)
        self.length, self._sides = segment.end - segment.start, in_states(system)
        states, self._atol = (
            segment.args[system.states],
            tolerances.atol[system.slots_at(system.states)],
        )
        if not len(states):  # SciPy needs a state, even if the plant has none
            states, self._atol = np.zeros(1), np.ones(1)
        if not np.isfinite(segment.rates(0, states)).all():
            refuse_undefined(
                system, system.everything(segment.args), f"At t = {segment.start:.8g} s"
            )
        self._solver = self._start(0, states, first_step)
        self._careful = 0.0, math.inf  # until when the steps are kept short, and how short

    @property
    def clock(self) -> float:
        """How far the segment has come."""
        return float(self._solver.t)

    @property
    def next_length(self) -> float:
        """The length of step that would be tried next."""
        return float(self._solver.h_abs)

    def take(self, longest: float) -> DenseStep | None:
        """The next step, or None if no step is short enough."""
        while True:
            solver, (until, short) = self._solver, self._careful
            solver.max_step, first = min(longest, short if solver.t < until else math.inf), solver.t
            try:
                if isinstance(solver.J, np.ndarray) and not solver.current_jac:
                    # Past a corner an old Jacobian makes Newton's method stop too soon, and a
                    # small one costs little to renew.
                    solver.J, solver.current_jac = solver.jac(solver.t, solver.y), True
                    solver.LU_real = solver.LU_complex = None
                tried = min(solver.h_abs, solver.max_step, self.length - first)
                with np.errstate(all="ignore"):
                    solver.step()
            except (ValueError, RuntimeError):  # SciPy's linear algebra met a NaN
                return None
            if solver.status == "failed":
                return None
            # Rounding, as of a small head in a large pressure, can keep Newton's method from ever
            # meeting its tolerance. That shows as steps that are cut again and again.
            change = 1.3 if solver.t - first < 0.6 * tried else 0.97
            solver.newton_tol = min(max(change * solver.newton_tol, self._tightest), 0.01)
            args = self._segment.args.copy()
            step = DenseStep(self._segment, first, solver.t, solver.dense_output(), args)
            if self._is_true_within(step) or not self.retake(step):
                return step

    def retake(self, step: DenseStep) -> bool:
        """Go back over the latest step in shorter ones, unless it is as short as is worth it."""
        short = (step.last - step.first) / 6
        if short < 1e-11 * step.last or short < 1e-14 * self.length:
            return False
        self._solver = self._start(step.first, self._solver.y_old, short)
        self._careful = step.last, short
        return True

    @np.errstate(all="ignore")
    def _is_true_within(self, step: DenseStep) -> bool:
        """Whether the step's polynomial keeps to the equations between its ends as well.

        Radau can leap across a fast transient and land right, with nonsense in between.
        """
        length = step.last - step.first
        if not self._keeps_to_equations(step, step.first + length / 3):
            return False
        if self._sides is None:
            return True
        # A corner's effect shows only between it and the next.
        corners = np.array([*switchings(step, self._sides), step.last])
        clocks = [*corners[:-1], *(corners[1:] + corners[:-1]) / 2]
        return all(self._keeps_to_equations(step, clock) for clock in clocks)

    def _keeps_to_equations(self, step: DenseStep, clock: float) -> bool:
        length = step.last - step.first
        a, b, c, d = step.states(clock + length * np.array([-1, 0, 1, 2]) / 3).T
        slope = (-2 * a - 3 * b + 6 * c - d) / (2 * length)  # of the cubic, at b
        defect = self._segment.rates(clock, b) - slope
        allowed = self._atol + self._rtol * np.abs(b)
        if not (np.abs(defect) * length > SLACK * allowed).any():
            return True
        # Not the solver's own Jacobian: that of a tank which was empty would excuse any defect.
        damped = minus_diagonal(self._segment.jacobian(clock, b), np.full(len(b), 4 / length))
        return not (np.abs(factor(damped, allowed).solve(defect)) > SLACK * allowed).any()

    def _start(self, clock: float, states: Floats, first_step: float | None) -> Any:
        from scipy.integrate import Radau

        with np.errstate(all="ignore"):
            solver = Radau(
                self._segment.rates,
                clock,
                states,
                self.length,
                rtol=self._rtol,
                atol=self._atol,
                jac=self._segment.jacobian,
                first_step=first_step and min(first_step, self.length - clock),
            )
        # A nearly dry tank's outflow feels errors in its level far below the level's tolerance.
        solver.newton_tol = max(solver.newton_tol / 100, 10 * np.finfo(float).eps / self._rtol)
        self._tightest = solver.newton_tol
        return solver
