"""An MPC's horizon on one mesh, as a nonlinear program. Its choices are the moves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowsheet.compiler.symbolic import Floats
from flowsheet.optimal.collocation import Collocation, Program, entries
from flowsheet.optimal.dynamics import TIME
from flowsheet.optimal.ipopt import LARGE, Goal, Ipopt
from flowsheet.optimal.mesh import Mesh
from flowsheet.optimal.quadratic import Ranges
from flowsheet.optimal.sqp import GaussNewton, by_descent
from flowsheet.optimal.terms import Manipulated, Term
from flowsheet.optimal.transition import Transition, simulated

PENALTY = 1e5  # for a limit of size one, beside a cost of size one
# A state can hardly be moved early in the first step, and to try would throw the inputs about.
FORGIVEN = 1e-4
CLEARANCE = 1e-3  # from the plant's own limits, past which a prediction's error would stop the run
PATIENCE = 5  # steps from one search for a way off a plateau to the next


class Aims(NamedTuple):
    """What an MPC is asked. `inputs` are the sizes of those in `over`."""

    steps: int
    moves: int
    over: Manipulated
    inputs: Floats
    tracked: list[Term]
    limits: list[Term]
    cost: Term | None


class Situation(NamedTuple):
    """What a step is solved for. `args` has the inputs as they stand, which act with a `bias`.

    `targets` has a row for each step, and `weights` are the tracked outputs' and then the inputs'.
    `unit` is the size of the objective.
    """

    args: Floats
    past: Floats
    bias: Floats
    targets: Floats
    weights: Floats
    unit: float


class Horizon:
    """`step` is the mesh of each step."""

    def __init__(self, aims: Aims, transition: Transition, step: Mesh, lags: Floats) -> None:
        dynamics, sizes, over = transition.dynamics, transition.sizes, aims.over
        self.aims, self.step, self.mesh, self._dynamics = (
            aims,
            step,
            step.repeated(aims.steps),
            dynamics,
        )
        nodes = np.arange(len(self.mesh.times))
        self.ends = ends = nodes[len(step.times) - 1 :: len(step.times)]
        self.grid = grid = Collocation(dynamics, self.mesh, lags, sizes, ends)
        choices = np.arange(aims.moves * len(over.places)).reshape(aims.moves, -1)
        move, count = np.minimum(nodes // len(step.times), aims.moves - 1), choices.size
        moved = grid.drives[:, dynamics.of_varied]
        steering = entries(moved, choices[move], aims.inputs, (grid.given_count, count))
        changes = entries(choices, choices, 1, (count, count))
        changes -= entries(choices[1:], choices[:-1], 1, (count, count))

        first = dynamics.outputs.start
        tracked = first + np.array([term.row for term in aims.tracked], dtype=int)
        margins = range(dynamics.margins.start, dynamics.margins.stop)
        limited = np.array([*(first + term.row for term in aims.limits), *margins], dtype=int)
        self._limit_sizes, self._rated = (
            sizes.rows[limited],
            np.flatnonzero(np.isfinite(over.rates)),
        )
        cost = grid.picks(ends, first + aims.cost.row if aims.cost else 0, bool(aims.cost))
        rates = changes[choices[1:, self._rated].ravel()]
        blocks = [
            [grid.picks(ends[:, None], tracked), None],
            [None, changes],
            [sparse.csr_array(np.ones((1, len(ends)))) @ cost, None],
            [grid.picks(nodes[:, None], limited, 1 / self._limit_sizes), None],
            [None, rates],
        ]
        rows, width = sparse.block_array(blocks, format="csr"), cost.shape[1]
        self.program = Program(grid, steering, rows[:, :width], rows[:, width:])
        self._recall, self._ipopt = transition.recall(grid), Ipopt(self.program, set())
        self._quick = GaussNewton(self.program)
        self._patience = 0
        self._given = grid.given(0 * dynamics.args)

        own, is_own = len(margins), np.arange(len(limited)) >= len(aims.limits)
        floor = np.r_[[term.low for term in aims.limits], np.zeros(own)] / self._limit_sizes
        usual = dynamics.rows(dynamics.nodes(dynamics.args[None]), dynamics.args)[0, limited]
        clearance = np.clip(np.nan_to_num(usual) / self._limit_sizes, 0, CLEARANCE)
        floor += clearance * (is_own & ~dynamics.can_jump[limited - first])
        ceiling = (
            np.r_[[term.high for term in aims.limits], np.full(own, np.inf)] / self._limit_sizes
        )
        leeway = np.tile(1e-8 * is_own, (len(nodes), 1))
        leeway[: ends[0]] += FORGIVEN * ~dynamics.can_jump[limited - first]
        most = np.tile((over.rates * step.span / aims.inputs)[self._rated], aims.moves - 1)
        self._ranges = Ranges(
            np.tile(over.low / aims.inputs, aims.moves),
            np.tile(over.high / aims.inputs, aims.moves),
            np.r_[(floor - leeway).ravel(), -most],
            np.r_[(ceiling + leeway).ravel(), most],
            np.r_[np.tile(np.where(is_own, 10, 1) * PENALTY, len(nodes)), np.inf + most],
        )
        groups = np.where(is_own, np.arange(len(limited)) - len(aims.limits), -1)
        self._groups = np.r_[np.tile(groups, len(nodes)), np.full(len(most), -1)]
        later = np.where(nodes < len(nodes) - len(step.times), nodes + len(step.times), nodes[-1])
        next_move = choices[np.minimum(np.arange(aims.moves) + 1, aims.moves - 1)]
        self._shift = np.r_[grid.unknowns[later].ravel(), grid.size + next_move.ravel()]
        self._squared = np.r_[
            np.tile(np.arange(len(tracked)), aims.steps),
            len(tracked) + np.tile(np.arange(len(over.places)), aims.moves),
        ]
        self._square_sizes = np.r_[np.ones(len(tracked)), aims.inputs][self._squared]

    def goal(self, now: Situation) -> Goal:
        """The program's numbers."""
        aims, over, dynamics, args = self.aims, self.aims.over, self._dynamics, now.args
        given = self._given + self._recall @ now.past if len(now.past) else self._given.copy()
        given[dynamics.states] = args[dynamics.system.states]
        drives = self.grid.drives_in(given)
        drives[:, TIME] += args[0]
        drives[:, dynamics.of_varied] = now.bias
        before, ranges = args[over.places], self._ranges
        targets = np.zeros(len(self._squared))
        targets[: now.targets.size] = now.targets.ravel()
        targets[now.targets.size :][: len(before)] = before / aims.inputs
        if len(self._rated):
            ranges = ranges._replace(low=ranges.low.copy(), high=ranges.high.copy())
            for ends, sign in (ranges.low, -1), (ranges.high, 1):
                reach = before + sign * over.rates * self.step.span
                ends[: len(before)] = np.clip(reach, over.low, over.high) / aims.inputs
        weights = (now.weights / now.unit)[self._squared] * self._square_sizes**2
        p = self.program.parameters(given, args)
        return Goal(p, targets, np.append(weights, 1 / now.unit), ranges, self._groups)

    def shifted(self, w: Floats) -> Floats:
        """A solution one step later, as a guess."""
        return w[self._shift]

    def held(self, now: Situation, *, simulate: bool = False) -> Floats:
        """A guess in which the inputs stay as they are, and the states too unless `simulate`."""
        aims, dynamics, args = self.aims, self._dynamics, now.args.copy()
        inputs = np.clip(args[aims.over.places], aims.over.low, aims.over.high)
        args[aims.over.places] = inputs + now.bias
        if simulate:
            nodes = simulated(dynamics, args, self.mesh.times)
        else:
            nodes = np.repeat(dynamics.nodes(args[None]), len(self.mesh.times), axis=0)
        return self.program.scaled(nodes, np.tile(inputs / aims.inputs, aims.moves))

    def solve(self, now: Situation, goal: Goal, warm: Floats | None) -> Floats | None:
        """The optimum, by the quickest way that finds it."""
        w = next((w for w in self._attempts(now, goal, warm) if w is not None), None)
        if w is None or not self._dynamics.has_switches:
            return w
        self._patience -= 1
        if (warm is None or self._patience <= 0) and self._is_on_a_plateau(goal, w):
            self._patience = PATIENCE
            return min([w, *self._from_the_ends(now, goal)], key=lambda w: self._merit(goal, w))
        return w

    def _is_on_a_plateau(self, goal: Goal, w: Floats) -> bool:
        """Whether an output ends far from its target, and no input seems able to bring it nearer.

        So it is with a tank that spills, a saturated controller or a check valve that is shut.
        """
        program, aims, count = self.program, self.aims, len(self.aims.tracked)
        last = slice(count * (aims.steps - 1), count * aims.steps)
        errors = program.evaluate(w, goal.p)[program.size :][last] - goal.targets[last]
        if not (is_far := goal.weights[last] * errors**2 > 1e-6).any():
            return False
        if (linear := program.linearized(w, goal.p)) is None:
            return True
        slopes, moves = linear.slopes[last], w[program.size :]
        helps_to_rise = slopes * errors[:, None] < 0
        room = np.where(helps_to_rise, goal.ranges.high - moves, moves - goal.ranges.low)
        reach = (np.abs(slopes) * np.minimum(room, 1)).sum(axis=1)
        return bool((is_far & (reach < 1e-3 * np.abs(errors))).any())

    def _from_the_ends(self, now: Situation, goal: Goal) -> Iterator[Floats]:
        """The optima that are reached from each end of each input's range."""
        aims, over = self.aims, self.aims.over
        before = now.args[over.places]
        for push in np.vstack([np.diag(aims.inputs), -np.diag(aims.inputs)]):
            pushed = np.tile(before + push, (aims.moves, 1))
            moves = over.within_reach(pushed, before, self.step.span)
            if not np.allclose(moves, before, rtol=1e-6, atol=0):
                args = now.args.copy()
                args[over.places] = moves[-1]
                guess = self.held(now._replace(args=args), simulate=True)
                guess[self.program.size :] = (moves / aims.inputs).ravel()
                if found := by_descent(self.program, goal, guess):
                    yield found.w

    def _merit(self, goal: Goal, w: Floats) -> float:
        rows = self.program.evaluate(w, goal.p)[self.program.size :]
        return goal.cost(rows) + PENALTY * float(goal.ranges.misses(goal.limited(rows)).sum())

    def _attempts(self, now: Situation, goal: Goal, warm: Floats | None) -> Iterator[Floats | None]:
        program, guess = self.program, self.held(now) if warm is None else warm
        if not self.aims.cost:
            yield self._quick.solve(goal, guess, warm=warm is not None)
        descends_first = warm is not None and (self.aims.cost or self._dynamics.has_switches)
        if descends_first and (found := by_descent(program, goal, guess)):
            yield found.w
        is_large = self._dynamics.unknown_count >= LARGE
        if is_large and (found := by_descent(program, goal, self.held(now, simulate=True))):
            yield found.w
        for start in [guess] if warm is None else [guess, self.held(now)]:
            if (near := self._ipopt.solve(goal, start, soft=True)).is_optimal:
                yield near.w
            if self._dynamics.has_switches and (found := by_descent(program, goal, near.w)):
                yield found.w
        if not is_large and (found := by_descent(program, goal, self.held(now, simulate=True))):
            yield found.w

    def moves(self, w: Floats, now: Situation) -> Floats:
        """A row for each, in SI. Whatever a solver has made of them, they keep to their limits."""
        aims, over = self.aims, self.aims.over
        moves = w[self.program.size :].reshape(aims.moves, -1) * aims.inputs
        return over.within_reach(moves, now.args[over.places], self.step.span)

    def limits_met(self, w: Floats, goal: Goal) -> tuple[list[str], list[str]]:
        """The limits that a solution touches, and those that it cannot keep."""
        rows, ranges = (
            goal.limited(self.program.evaluate(w, goal.p)[self.program.size :]),
            goal.ranges,
        )
        shape = len(self.mesh.times), len(self._limit_sizes)
        touched, missed, limits = list[str](), list[str](), self.aims.limits
        for is_low, gaps in (True, rows - ranges.floor), (False, ranges.ceiling - rows):
            gaps = gaps[: shape[0] * shape[1]].reshape(shape)
            for k in np.flatnonzero(gaps.min(axis=0) < 1e-6).tolist():
                if k < len(limits):
                    words = limits[k].side(is_low)
                elif np.ptp(gaps[:, k]) or gaps[0, k] < 0:
                    words = self._dynamics.limit(k - len(limits))
                else:
                    continue
                (missed if gaps[:, k].min() < -1e-5 else touched).append(words)
        return touched + missed, missed
