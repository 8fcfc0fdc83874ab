"""Model predictive control: read the plant, plan a horizon, and make the first move."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, SolveError, listing, warn
from flowsheet.language.calls import entry_points
from flowsheet.measures import Value
from flowsheet.numeric.point import Point, start_arguments
from flowsheet.numeric.start import settle
from flowsheet.numeric.system import System
from flowsheet.optimal.dynamics import Dynamics
from flowsheet.optimal.estimator import Estimator
from flowsheet.optimal.events import refuse_events
from flowsheet.optimal.horizon import Aims, Horizon, Situation
from flowsheet.optimal.ipopt import Goal
from flowsheet.optimal.plan import Plan, drawn
from flowsheet.optimal.prediction import DEGREE, Prediction
from flowsheet.optimal.sensing import Sensing
from flowsheet.optimal.sizes import input_sizes
from flowsheet.optimal.terms import Manipulated, Terms, count, duration
from flowsheet.optimal.tracking import Tracking
from flowsheet.optimal.transition import Transition, simulated, step_mesh
from flowsheet.show.tables import Cell, Grid, Page, Tabulated

FINEST = 4  # halvings of a step
MOST_UNKNOWNS = 30_000
# What a step's prediction may be off by: a share of each state's size, and one of its change.
ACCURACY = 2e-5, 2e-4
LONGEST_UNCHECKED = 16  # steps


class Solution(NamedTuple):
    """A horizon's optimum, which was found `age` steps ago."""

    horizon: Horizon
    now: Situation
    goal: Goal
    w: Floats
    age: int = 0


@entry_points
class MPC(Tabulated):
    """Made by `Model.mpc`. Give it to `simulate(controller=…)`, or call `step` every `dt`."""

    def __init__(
        self,
        system: System,
        dt: Value,
        horizon: int,
        track: Any,
        over: Any,
        weights: Any,
        rates: Any,
        subject_to: Any,
        moves: int | None,
        minimize: Any,
        estimator: Estimator | None,
        values: Any,
    ) -> None:
        self._system, self.dt = system, duration(dt, "dt")
        steps = count(horizon, "horizon", "a number of steps")
        moves = steps if moves is None else count(moves, "moves", "a number of steps")
        if moves > steps:
            raise ModelError(
                f"`moves` is {moves}, which is more than the `horizon` of {steps} steps."
            )
        terms, inputs = Terms(system), Manipulated(system, over, rates)
        self._tracking = tracking = Tracking(system, terms, track, weights, inputs)
        cost = None if minimize is None else terms.add(minimize, "`minimize`")
        if not tracking.terms and not cost:
            raise ModelError("An MPC needs something to `track`, or a cost to `minimize`.")
        limits = terms.limits(subject_to, "subject_to")
        self._sensing = Sensing(system, inputs, estimator, self.dt)
        args = start_arguments(system, None, values, strict=False)
        dynamics = Dynamics(system, args, inputs.places, terms, self.dt / 100, "mpc", inputs)
        refuse_events(system, self._sensing.places, "mpc")
        self._first = args = dynamics.args
        self._sensing.compare_values(args, dynamics.constants)
        sizes = input_sizes(system, args, inputs, steps * self.dt)
        self._aims = Aims(steps, moves, inputs, sizes, tracking.terms, limits, cost)
        stirred = args.copy()
        stirred[inputs.places] = np.where(
            np.isfinite(inputs.high - inputs.low),
            np.nan_to_num(inputs.low) + sizes / 2,
            np.clip(args[inputs.places], inputs.low, inputs.high),
        )
        times = np.linspace(self.dt, steps * self.dt, steps)
        nodes = np.vstack([dynamics.nodes(args[None]), simulated(dynamics, stirred, times)])
        self._transition = Transition(dynamics, self.dt, 0, dynamics.sizes(nodes, args, limits))
        self.notes = (*dynamics.notes, *self._transition.notes)
        self._horizons: dict[int, Horizon] = {}
        self._solution: Solution | None
        self.reset()
        self._horizon(args).program.prepare()
        self._transition.prepare()

    def __getstate__(self) -> dict[str, Any]:
        guess = self._solution and self._solution._replace(horizon=None)  # type: ignore[arg-type]
        return vars(self) | {"_horizons": {}, "_solution": guess}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._solution:
            self._solution = self._solution._replace(horizon=self._horizon(self._solution.now.args))

    def reset(self) -> None:
        """Forget all that it has seen, and put its clock and its estimator back to the start."""
        self._sensing.reset()
        self._args, self._past = self._first.copy(), np.zeros(0)
        self._solution = None
        self._bias = np.zeros(len(self._aims.inputs))
        self._steps = self._level = self._next_check = 0

    def step(self, point: Mapping[Any, Any]) -> dict[str, float]:
        """The inputs to hold for the next `dt`, in SI, given a `Point` or a mapping of names."""
        over, is_first = self._aims.over, not self._steps
        args, bias = self._sensing.read(point, self._args, is_first)
        if is_first:
            args[0] = point._time if isinstance(point, Point) else 0
            now = self._first_situation(args, bias)
        else:
            is_later = isinstance(point, Point) and point._time > self._args[0]
            args[0] = (
                point._time if isinstance(point, Point) and is_later else self._args[0] + self.dt
            )
            now = self._tracking.situation(
                args, self._past_until(args), bias, self.dt, self._aims.steps
            )
        solution = self._solve(now)
        if solution is None:
            solution, move = self._fall_back(now)
        else:
            move = solution.horizon.moves(solution.w, now)[0]
        self._args, self._past, self._bias = args.copy(), now.past, bias
        self._args[over.places] = move
        self._solution, self._steps = solution, self._steps + 1
        return dict(zip(over.names, move.tolist(), strict=True))

    @property
    def plan(self) -> Plan | None:
        """The last prediction, whose times count from the step that made it. None before any."""
        if self._solution is None:
            return None
        (horizon, now, goal, w, age), aims, system = self._solution, self._aims, self._system
        program, over, moves = horizon.program, aims.over, horizon.moves(w, now)
        rows = self._transition.dynamics.arguments(program.nodes(w, goal.p), now.args)
        first = now.args.copy()
        first[system.delayed] = (horizon.mesh.interpolation(np.zeros(1)) @ rows)[0, system.delayed]
        active, missed = horizon.limits_met(w, goal)
        notes = [*self.notes, *(f"{limit} cannot be kept." for limit in missed)]
        notes += [f"No plan has been found in the {age * self.dt:g} s since this one."] * bool(age)
        aimed = [
            term if np.ptp(targets) else term._replace(low=targets[0])
            for term, targets in zip(aims.tracked, now.targets.T.tolist(), strict=True)
        ]
        return Plan(
            goal.cost(program.evaluate(w, goal.p)[program.size :]) * now.unit,
            Prediction.through(system, np.vstack([first, rows]), over.places),
            np.linspace(0, aims.moves * self.dt, aims.moves, endpoint=False),
            dict(zip(over.names, moves.T, strict=True)),
            f"Plan of {system.flat.sketch.name} at t = {now.args[0]:.8g} s: the cost is",
            drawn(system, [*aimed, *over.terms, *aims.limits]),
            (*over.touched(moves, now.args[over.places], self.dt, 1e-6 * aims.inputs), *active),
            tuple(notes),
        )

    def _horizon(self, args: Floats) -> Horizon:
        transition, aims = self._transition, self._aims
        lags, horizon = transition.lags(args), self._horizons.get(self._level)
        if horizon is None or horizon.grid.lags is not lags:
            dynamics = transition.dynamics
            jumps = dynamics.can_jump[[term.row for term in aims.limits]].any()
            sliver = bool(jumps) or dynamics.has_surges
            step = step_mesh(self.dt, dynamics.lags(self._first), DEGREE, sliver=sliver)
            horizon = Horizon(aims, transition, step.split(2**self._level), lags)
            self._horizons[self._level] = horizon
        return horizon

    def _first_situation(self, args: Floats, bias: Floats) -> Situation:
        """Before it, all is taken to have stood still."""
        system, transition = self._system, self._transition
        acting = args.copy()
        acting[self._aims.over.places] += bias
        settle(system, acting)
        with suppress(SolveError):
            system.everything(acting)
        args[system.delayed], args[system.torn] = acting[system.delayed], acting[system.torn]
        past = transition.remembered(args)[len(system.states) :]
        self._tracking.begin(self._horizon(args), args, past, bias)
        return self._tracking.situation(args, past, bias, self.dt, self._aims.steps)

    def _advanced(self, args: Floats, past: Floats, inputs: Floats) -> Floats:
        """The model's memory a step after `args`."""
        args = args.copy()
        args[self._aims.over.places] = inputs
        return self._transition.advance(np.r_[args[self._system.states], past], args).values

    def _past_until(self, args: Floats) -> Floats:
        """What has gone into the dead times, under the inputs as the plant has had them."""
        if not len(self._past):
            return self._past
        with suppress(SolveError):
            inputs = args[self._aims.over.places] + self._bias
            return self._advanced(self._args, self._past, inputs)[len(self._system.states) :]
        return self._transition.stood_still(self._past)

    def _solve(self, now: Situation) -> Solution | None:
        last = self._solution
        while True:
            horizon, warm = self._horizon(now.args), None
            if last is not None:
                warm = last.w if last.now is now else last.horizon.shifted(last.w)
                if last.horizon is not horizon:
                    nodes = last.horizon.program.nodes(warm, last.goal.p)
                    nodes = last.horizon.mesh.interpolation(horizon.mesh.times) @ nodes
                    warm = horizon.program.scaled(nodes, warm[last.horizon.program.size :])
            goal = horizon.goal(now)
            w = horizon.solve(now, goal, warm if last and not last.age else None)
            can_refine = self._level < FINEST and 2 * horizon.program.size < MOST_UNKNOWNS
            if w is not None:
                last = Solution(horizon, now, goal, w)
                if not can_refine or self._is_accurate(last):
                    return last
            elif last and last.now is now:
                self._level -= 1
                return last
            elif not can_refine or self._level >= 2:
                return None
            self._level += 1

    def _is_accurate(self, solution: Solution) -> bool:
        """Whether its first step agrees with a finer one. That is asked only if the last step's
        prediction has missed, and while the answer stays yes, ever less often.
        """
        states, sizes = self._system.states, self._transition.sizes.unknowns

        def agrees(solution: Solution, reached: Floats) -> bool:
            expected = solution.w[solution.horizon.grid.unknowns[solution.horizon.ends[0]]] * sizes
            change = np.abs(reached - solution.now.args[states])
            allowed = (
                ACCURACY[0] * (sizes[: len(states)] + np.abs(reached)) / 2 + ACCURACY[1] * change
            )
            return bool((np.abs(expected[: len(states)] - reached) <= allowed).all())

        horizon, now, _, w, _ = solution
        if self._steps < self._next_check or (
            self._solution and agrees(self._solution, now.args[states])
        ):
            return True
        with suppress(SolveError):
            reached = self._advanced(now.args, now.past, horizon.moves(w, now)[0] + now.bias)
            if not agrees(solution, reached[: len(states)]):
                return False
        self._next_check = self._steps + min(self._steps + 1, LONGEST_UNCHECKED)
        return True

    def _fall_back(self, now: Situation) -> tuple[Solution | None, Floats]:
        over, last = self._aims.over, self._solution
        move = before = now.args[over.places]
        if last is not None:
            last = last._replace(age=last.age + 1)
            move = last.horizon.moves(last.w, last.now)[min(last.age, self._aims.moves - 1)]
        warn(
            f"At t = {now.args[0]:.8g} s the MPC found no optimum, so it "
            f"{'follows its last plan' if last else 'holds the inputs'} for {listing(over.names)}. "
            "Check that the plant's readings are ones that its model can run from."
            + self._transition.dynamics.advice
        )
        return last, over.within_reach(move[None], before, self.dt)[0]

    def _table(self) -> Page:
        aims, weights = self._aims, self._tracking.weights
        roles = [("tracks", term) for term in aims.tracked] + [
            ("moves", t) for t in aims.over.terms
        ]
        rows: list[list[Cell]] = [
            [role, term.name, "" if np.isnan(weight) else weight, term.low, term.high, term.measure]
            for (role, term), weight in zip(
                [*roles, *(("limits", t) for t in aims.limits)],
                [*weights, *[np.nan] * len(aims.limits)],
                strict=True,
            )
        ]
        rows = [["" if cell in (np.inf, -np.inf) else cell for cell in row] for row in rows]
        name = self._system.flat.sketch.name
        title = f"MPC of {name}: {aims.steps} steps of {self.dt:g} s, with {aims.moves} moves"
        return Page(
            [Grid(title, ["", "name", "weight", "low", "high", "measure"], rows), *self.notes]
        )
