"""Sequential quadratic programming on a collocation, condensed to the choices alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.optimal.collocation import Linearized, Program
from flowsheet.optimal.descent import descend
from flowsheet.optimal.ipopt import Goal, Outcome
from flowsheet.optimal.quadratic import Quadratic, best_step

RIDGE = 1e-12  # of the largest curvature: what makes a Hessian definite
UNSTABLE = 1e5  # a response so strong leaves too few digits for the later choices
SETTLED = 4e-5  # the error left in choices of size one


class GaussNewton:
    """Full steps from a good guess, for a sum of squares.

    The error that is left is judged by the ratio by which steps shrink. That is kept from one
    solve to the next, with growing doubt, as in Hairer and Wanner's Newton iteration for Radau.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._ratio = program, 1.0

    @np.errstate(all="ignore")
    def solve(self, goal: Goal, w: Floats, *, warm: bool) -> Floats | None:
        """None if the steps do not soon settle."""
        program, size, w, last = self._program, self._program.size, w.copy(), np.inf
        self._ratio = min(1.2 * self._ratio, 1) if warm else 1
        for iteration in range(25):
            if (linear := program.linearized(w, goal.p)) is None:
                break
            if (found := best_step(_least_squares(goal, linear), w[size:], goal.ranges)) is None:
                break
            step = np.concatenate([linear.correction + linear.response @ found[0], found[0]])
            w += step
            length = (np.abs(step) / np.maximum(np.abs(w), 1)).max()
            if iteration:
                self._ratio = max(length / last, 1e-3)
            left = length * (self._ratio / (1 - self._ratio) if self._ratio < 0.5 else 1)
            if left < SETTLED and _is_as_foreseen(program, goal, w, linear, found[0]):
                return w
            if not length < (last if iteration > 7 else 1e3):
                break
            last = length
        self._ratio = 1
        return None


def _is_as_foreseen(
    program: Program, goal: Goal, w: Floats, linear: Linearized, step: Floats
) -> bool:
    """Whether the equations and rows have followed their slopes: past a switch they do not."""
    values, size = program.evaluate(w, goal.p), program.size
    correction = linear.factors.solve(-values[:size])
    rows, foreseen = values[size:], linear.rows + linear.slopes @ step
    sizes = np.maximum(np.abs(np.concatenate([w[:size], rows])), 1)
    if is_near := (np.abs(np.concatenate([correction, rows - foreseen])) < SETTLED * sizes).all():
        w[:size] += correction
    return bool(is_near)


@np.errstate(all="ignore")
def by_descent(
    program: Program, goal: Goal, w: Floats, pulse: Callable[[], None] = lambda: None
) -> Outcome | None:
    """With exact curvature, and limits that yield. Switches in the equations do not stop it."""
    first = _Run.near(program, goal, w)
    if first is None or not (found := descend(first, goal.ranges, SETTLED / 20, pulse=pulse)):
        return None
    best, on_rows = found
    if (model := best.model(on_rows)) is None:
        return None
    is_held = np.minimum(best.choices - goal.ranges.low, goal.ranges.high - best.choices) < 1e-9
    return Outcome(best.w, True, on_rows, -(model.gradient + on_rows @ model.slopes) * is_held)


def _least_squares(goal: Goal, linear: Linearized) -> Quadratic:
    count = len(goal.targets)
    slopes = linear.slopes[:count]
    hessian = slopes.T * (2 * goal.weights[:count]) @ slopes
    hessian.flat[:: len(hessian) + 1] += RIDGE * hessian.diagonal().max() + 1e-30
    gradient = goal.slopes(linear.rows) @ linear.slopes[: count + 1]
    return Quadratic(hessian, gradient, goal.limited(linear.rows), goal.limited(linear.slopes))


class _Run:
    """Choices with the unknowns that they lead to."""

    def __init__(self, program: Program, goal: Goal, w: Floats, rows: Floats) -> None:
        self._program, self._goal, self.w, self.choices = program, goal, w, w[program.size :]
        self.cost, self.rows = goal.cost(rows), goal.limited(rows)

    @classmethod
    def near(cls, program: Program, goal: Goal, guess: Floats) -> _Run | None:
        if (w := program.solved(guess, goal.p)) is None:
            return None
        rows = program.evaluate(w, goal.p)[program.size :]
        return cls(program, goal, w, rows) if np.isfinite(rows).all() else None

    def moved(self, step: Floats) -> _Run | None:
        assert self._linear is not None
        # The slopes would lead a loop across its switch, so Newton's method is left to it.
        follows = not self._program.collocation.dynamics.has_switched_loops
        guess = self.w + np.concatenate([follows * self._linear.response @ step, step])
        return self.near(self._program, self._goal, guess)

    def model(self, multipliers: Floats) -> Quadratic | None:
        linear = self._linear
        if linear is None or np.abs(linear.response).max(initial=0) > UNSTABLE:
            return None
        goal, model = self._goal, _least_squares(self._goal, linear)
        on_rows = np.r_[goal.slopes(linear.rows), multipliers]
        on_equations = -linear.factors.solve(linear.by_unknowns.T @ on_rows, "T")
        curvature = self._program.curvature(self.w, goal.p, np.r_[on_equations, on_rows])
        along = np.vstack([linear.response, np.eye(len(self.choices))])
        hessian = model.hessian + np.nan_to_num(along.T @ (curvature @ along), posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(hessian)
        least = max(RIDGE * np.abs(values).max(), 1e-8 * np.abs(model.gradient).max(), 1e-16)
        return model._replace(hessian=vectors * np.maximum(np.abs(values), least) @ vectors.T)

    @cached_property
    def _linear(self) -> Linearized | None:
        linear = self._program.linearized(self.w, self._goal.p)
        return linear and linear._replace(by_unknowns=linear.by_unknowns.copy())
