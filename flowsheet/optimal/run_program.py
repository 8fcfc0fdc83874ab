"""The best run on one mesh, as a nonlinear program. Its choices are the moves, and the end time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.language.quantity import amount
from flowsheet.optimal.collocation import Collocation, Program, entries
from flowsheet.optimal.dynamics import LENGTH, TIME, Sizes
from flowsheet.optimal.ipopt import LARGE, MISSED, Goal, Ipopt, Outcome
from flowsheet.optimal.mesh import Mesh
from flowsheet.optimal.quadratic import Ranges
from flowsheet.optimal.run_task import Course, RunTask
from flowsheet.optimal.sqp import by_descent

PENALTY = 1e5


class Answer(NamedTuple):
    """A course, with the optimiser's own values at the nodes of a mesh that ends when it does."""

    course: Course
    mesh: Mesh
    nodes: Floats
    outputs: Floats


class Setting(NamedTuple):
    """What the programs of one search share. `inputs` and `sizes` are scales.

    The limits are drawn in by `insets`: of shape (2, moves + 1, outputs) for the low and the high
    ends in each move and at the end. The plant's own are drawn in by `clearance` of their sizes.
    """

    inputs: Floats
    sizes: Sizes
    insets: Floats
    clearance: float
    enforced: set[int]
    pulse: Callable[[], None]


class RunProgram:
    """With the values `near` an answer, what keeps its own time does so as the end time moves.
    Without, it stretches like all else.
    """

    def __init__(
        self, task: RunTask, mesh: Mesh, setting: Setting, near: Floats | None = None
    ) -> None:
        self._task, self._mesh, self._setting = task, mesh, setting
        dynamics, over, sizes, end = task.dynamics, task.over, setting.sizes, mesh.span
        self._grid = grid = Collocation(dynamics, mesh, task.lags, sizes)
        self._move = np.minimum((mesh.middles / end * task.moves).astype(int), task.moves - 1)
        self._choices = np.arange(task.moves * len(over.places)).reshape(task.moves, -1)
        self._count = count = self._choices.size + task.is_free
        given, shape = grid.given(task.args), (grid.given_count, count)
        drives, first = grid.drives_in(given), dynamics.of_varied.start
        moved = first + np.arange(len(over.places))
        drives[:, moved] = 0
        for k, waveform in enumerate(task.schedule.waveforms, moved[-1] + 1):
            values, slopes = waveform.line(mesh.middles)
            drives[:, k] = (
                values + slopes * (mesh.times - mesh.middles) + waveform.waves(mesh.times)
            )
        steering = entries(grid.drives[:, moved], self._choices[self._move], setting.inputs, shape)
        if task.is_free:  # its choice is its ratio to the mesh's own
            stretch = end * self._stretching(drives, near)
            drives -= stretch
            steering += entries(grid.drives, count - 1, stretch, shape)

        last, nodes = len(mesh.times) - 1, np.arange(len(mesh.times))
        cost = dynamics.outputs.start + task.objective.row
        self._terms = [*task.path, *task.final]
        margins = np.arange(dynamics.margins.stop - dynamics.margins.start)
        spans = [nodes] * len(task.path) + [nodes[-1:]] * len(task.final) + [nodes] * len(margins)
        rows = [term.row for term in self._terms] + [
            *margins + dynamics.margins.start - dynamics.outputs.start
        ]
        self._limit = np.repeat(np.arange(len(rows)), [len(span) for span in spans])
        """For each limited row but the rates: the number of its term, or after those its margin."""
        self._at = np.concatenate([nodes[:0], *spans])
        picked = dynamics.outputs.start + np.array(rows, dtype=int)[self._limit]
        self._row_sizes = sizes.rows[picked]
        changes, *self._change_ranges = self._changes()
        picks = [
            grid.picks([last], [cost], task.sign * task.moves / sizes.rows[cost]),
            grid.picks(self._at, picked, 1 / self._row_sizes),
        ]
        picks.append(sparse.csr_array((changes.shape[0], picks[0].shape[1])))
        direct = sparse.vstack([sparse.csr_array((1 + len(picked), count)), changes])
        self._program = Program(grid, steering, sparse.vstack(picks), direct)
        self._goal = self._ranged(self._program.parameters(given, task.args))
        self._ipopt = Ipopt(self._program, setting.enforced, setting.pulse)

    def solve(
        self, course: Course, nodes: Floats, *, warm: bool, by: Sequence[str] = ()
    ) -> Answer | None:
        """A local optimum, from a guess, `by` some methods or else the usual ones."""
        w = self._scaled(course, nodes)
        outcome = self._optimum(self._goal, w, by or self._methods, warm=warm, soft=False)
        if outcome is None or (self._misses(outcome.w) > 10 * MISSED).any():
            return None
        return self._answer(outcome.w)

    @property
    def _methods(self) -> list[str]:
        """IPOPT circles a switch without end, and its factors fill in on a large plant or with
        long moves. Descent has neither fault, but is dense in the choices, and is lost on a long
        unstable run.
        """
        dynamics = self._task.dynamics
        if self._count <= (400 if dynamics.has_switches or dynamics.unknown_count >= LARGE else 12):
            return ["descent", "ipopt", "descent"]
        return ["ipopt", "descent"]

    def _optimum(
        self, goal: Goal, w: Floats, methods: Sequence[str], *, warm: bool, soft: bool
    ) -> Outcome | None:
        program, guesses = self._program, [w]
        for method in methods:
            if method == "descent":
                tries = (by_descent(program, goal, x, self._setting.pulse) for x in guesses)
                outcome, guesses = next(filter(None, tries), None), []
            else:
                outcome = self._ipopt.solve(goal, w, warm=warm, soft=soft)
                gaps = program.evaluate(outcome.w, goal.p)[: program.size]
                if np.abs(gaps).max(initial=0) < 0.01:  # it has come near
                    guesses.insert(0, outcome.w)
            if outcome and outcome.is_optimal:
                return outcome
        return None

    def nearest(self, course: Course, nodes: Floats) -> tuple[Answer, SolveError | None] | None:
        """The course that misses the limits least; and if it does, the error that names them."""
        task, goal = self._task, self._goal
        if not len(self._limit):
            return None
        penalty = goal.ranges.penalty.copy()
        penalty[: len(self._limit)] *= np.where(self._limit < len(self._terms), 1, 100)
        goal = goal._replace(
            weights=1e-3 * goal.weights, ranges=goal.ranges._replace(penalty=penalty)
        )
        outcome = self._optimum(
            goal, self._scaled(course, nodes), self._methods, warm=False, soft=True
        )
        if outcome is None:
            return None
        answer, misses = self._answer(outcome.w), self._misses(outcome.w)[: len(self._limit)]
        if not (misses > 10 * MISSED).any():
            return answer, None
        least = 1e-3 * PENALTY / task.moves
        conflict = [
            self._words(k, outcome.on_rows[k] < 0)
            for k in np.flatnonzero(np.abs(outcome.on_rows) > least).tolist()
        ]
        for k in np.flatnonzero(np.abs(outcome.on_choices) > least):
            is_low = outcome.on_choices[k] < 0
            term = task.over.terms[k % len(task.before)] if k < self._choices.size else task.span
            conflict.append(term.side(is_low))
        if not task.is_free and task.final:
            conflict.append(f"an end at {amount(task.longest, 's')}")
        worst = int(misses.argmax())
        reached = ""
        if self._limit[worst] < len(self._terms):
            term = self._terms[self._limit[worst]]
            value = amount(answer.outputs[self._at[worst], term.row], term.measure)
            reached = f" The nearest has `{term.name}` = {value}."
        return answer, SolveError(
            f"The problem is infeasible: no run was found that keeps to all of "
            f"{', '.join(dict.fromkeys(conflict))}.{reached} Relax one of these limits."
        )

    def _words(self, row: int, is_low: bool) -> str:
        task = self._task
        if row >= len(self._limit):
            limited = np.flatnonzero(np.isfinite(task.over.rates))
            return task.over.rate_limit(limited[(row - len(self._limit)) % len(limited)])
        if (k := int(self._limit[row])) >= len(self._terms):
            return task.dynamics.limit(k - len(self._terms))
        return self._terms[k].side(is_low) + " at the end" * int(k >= len(task.path))

    def _stretching(self, drives: Floats, near: Floats | None) -> Floats:
        """How each node's drive changes with the end time."""
        task, mesh, dynamics = self._task, self._mesh, self._task.dynamics
        edges = (
            mesh.edges / mesh.span
            if near is None
            else np.interp(mesh.edges, *task.breaks(mesh.span))
        )
        rates, paces = np.zeros(drives.shape), np.interp(mesh.times, mesh.edges, edges)
        rates[:, TIME], rates[:, LENGTH] = paces, np.diff(edges)[mesh.element]
        if near is not None:
            signals = slice(dynamics.of_varied.start + len(task.before), dynamics.of_varied.stop)
            rates[:, signals] = paces[:, None] * (
                mesh.interpolation(mesh.times, 1) @ drives[:, signals]
            )
            sources = near[:, dynamics.drive_count :][:, dynamics.sources]
            for k, earlier in enumerate(mesh.times - task.lags[:, None]):
                slopes = mesh.interpolation(earlier, 1) @ sources[:, k] * ~self._grid.from_past[k]
                slip = paces - np.interp(earlier, mesh.edges, edges)
                rates[:, dynamics.of_delayed.start + k] = slopes * slip
        return rates

    def _changes(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """Each move's change, less and plus what its rate allows, with the ranges of those rows."""
        task, limited = self._task, np.flatnonzero(np.isfinite(self._task.over.rates))
        own, inputs = self._choices[:, limited], self._setting.inputs[limited]
        rows, shape = np.arange(own.size).reshape(own.shape), (own.size, self._count)
        changes = entries(rows, own, 1, shape) - entries(rows[1:], own[:-1], 1, shape)
        most = np.tile(task.over.rates[limited] * self._mesh.span / task.moves / inputs, task.moves)
        centre = np.zeros(own.shape)
        centre[0] = np.clip(task.before, task.over.low, task.over.high)[limited] / inputs
        first = centre.ravel()
        if not task.is_free:
            return changes, first - most, first + most
        allowed, beyond = entries(rows.ravel(), self._count - 1, most, shape), np.inf + first
        both = sparse.vstack([changes - allowed, changes + allowed], format="csr")
        return both, np.r_[-beyond, first], np.r_[first, beyond]

    def _ranged(self, p: Floats) -> Goal:
        task, setting, terms = self._task, self._setting, self._terms
        is_own = self._limit >= len(terms)
        floor, ceiling = np.zeros(len(is_own)), np.full(len(is_own), np.inf)
        for k, term in enumerate(terms):
            rows = self._limit == k
            moves = self._move if k < len(task.path) else [task.moves]
            below, above = setting.insets[:, moves, term.row]
            floor[rows], ceiling[rows] = term.low + below, term.high - above
        floor, ceiling = floor / self._row_sizes, ceiling / self._row_sizes
        floor[is_own], ceiling = setting.clearance - 1e-8, np.maximum(ceiling, floor)
        low, high = (
            np.tile(x / setting.inputs, task.moves) for x in (task.over.low, task.over.high)
        )
        if task.is_free:
            low, high = (
                np.r_[low, task.shortest / self._mesh.span],
                np.r_[high, task.longest / self._mesh.span],
            )
        least, most = self._change_ranges
        penalty = np.r_[np.full(len(floor), PENALTY), np.full(len(least), np.inf)]
        groups = np.r_[np.where(is_own, self._limit - len(terms), -1), np.full(len(least), -1)]
        ranges = Ranges(low, high, np.r_[floor, least], np.r_[ceiling, most], penalty)
        return Goal(p, np.zeros(0), np.ones(1), ranges, groups)

    def _scaled(self, course: Course, nodes: Floats) -> Floats:
        choices = np.r_[(course.moves / self._setting.inputs).ravel(), [1.0] * self._task.is_free]
        return self._program.scaled(nodes, choices)

    def _misses(self, w: Floats) -> Floats:
        rows = self._program.evaluate(w, self._goal.p)[self._program.size :]
        return self._goal.ranges.misses(self._goal.limited(rows))

    def _answer(self, w: Floats) -> Answer:
        task, over, choices = self._task, self._task.over, w[self._program.size :]
        end = self._mesh.span * (choices[-1] if task.is_free else 1)
        end = float(np.clip(end, task.shortest, task.longest))
        moves = choices[self._choices] * self._setting.inputs
        for bound in over.low, over.high:  # an interior point only ever comes close
            moves = np.where(np.abs(moves - bound) < 1e-7 * self._setting.inputs, bound, moves)
        moves = over.within_reach(
            moves, np.clip(task.before, over.low, over.high), end / task.moves
        )
        nodes = self._program.nodes(w, self._goal.p)
        outputs = task.dynamics.rows(nodes, task.args)[:, task.dynamics.outputs]
        mesh = Mesh(self._mesh.edges * (end / self._mesh.span), self._mesh.degree)
        return Answer(Course(moves, end), mesh, nodes, outputs)
