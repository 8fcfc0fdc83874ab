"""A run under a controller in Python, whose moves are kept so that the run can do without it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError
from flowsheet.measures import to_si
from flowsheet.numeric.clocks import MOST_TICKS, SAME_TIME
from flowsheet.numeric.limits import Tolerances
from flowsheet.numeric.resolution import resolve
from flowsheet.numeric.selection import can_turn_singular
from flowsheet.simulation.integration import Integration
from flowsheet.simulation.record import InitialValueProblem, OutputBlock
from flowsheet.simulation.schedule import Moves, read_changes

RETUNING = 4  # the factor by which an input may leave the size that the tolerances were set for


class ControlLoop:
    """`retuned` gives the tolerances for arguments of some sizes."""

    def __init__(
        self,
        problem: InitialValueProblem,
        controller: Any,
        end: float,
        retuned: Callable[[Floats], Tolerances],
    ) -> None:
        self._problem, self._controller, self._end = problem, controller, end
        self._dt, self._retuned = _period(controller, end), retuned
        self._sizes = problem.schedule.largest(problem.args)
        self._with_signals = set(problem.schedule.moving.tolist())
        system = problem.system
        states = () if can_turn_singular(system) else system.states
        self._anchors = np.array([*system.held, *system.sampled, *states], dtype=np.intp)
        self._times: list[float] = []
        self._anchored: list[Floats] = []
        self._changes: dict[int, dict[int, float]] = {}  # by place, and the number of the move

    def run(self, integration: Integration, advance: Callable[[float], None]) -> None:
        """The whole run. The controller is not asked at its end, where a move could not act."""
        if callable(reset := getattr(self._controller, "reset", None)):
            reset()
        for t in self._sample_times():
            advance(t)
            if integration.has_ended:
                return
            self._move(integration, self._controller.step(integration.point()))
        advance(self._end)

    def with_moves(
        self, blocks: tuple[OutputBlock, ...]
    ) -> tuple[InitialValueProblem, tuple[OutputBlock, ...]]:
        """The problem that repeats the run, and its rows with a column for each input moved."""
        problem, times = self._problem, np.array(self._times)
        places = np.setdiff1d(np.array(list(self._changes), dtype=np.intp), self._anchors)
        courses = np.empty((len(times) + 1, len(places)))  # before the first move, and after each
        first = problem.schedule.started(problem.args)
        for column, place in zip(courses.T, places.tolist(), strict=True):
            changes = {-1: first[place]} | self._changes[place]
            latest = np.searchsorted(list(changes), np.arange(len(column))) - 1
            column[:] = np.array(list(changes.values()))[latest]

        def widened(block: OutputBlock) -> OutputBlock:
            made = np.searchsorted(times, block.columns[:, 0] * (1 + SAME_TIME), side="right")
            columns = np.hstack([block.columns, courses[made]])
            return block._replace(places=np.r_[block.places, places], columns=columns)

        anchored = np.reshape(self._anchored, (len(times), len(self._anchors)))
        moves = Moves(times, np.r_[self._anchors, places], np.hstack([anchored, courses[1:]]))
        schedule = replace(problem.schedule, moves=moves)
        return replace(problem, schedule=schedule), tuple(map(widened, blocks))

    def _sample_times(self) -> Iterator[float]:
        """A sample waits for a signal's jump that rounding has put just after it."""
        knots = iter([*np.unique(self._problem.schedule.knots).tolist(), np.inf])
        knot = next(knots)
        for k in count():
            t = k * self._dt
            if (latest := t + SAME_TIME * t) >= self._end:
                return
            while knot <= latest:
                t, knot = max(t, knot), next(knots)
            yield t

    def _move(self, integration: Integration, inputs: Any) -> None:
        system, args = self._problem.system, integration.args
        if inputs is not None and not hasattr(inputs, "items"):
            raise ModelError(
                f"At t = {args[0]:.8g} s, the controller's `step` returned {inputs!r}. It must "
                "return inputs by name, as in {'heater.Q': 1000}."
            )
        try:
            changes = read_changes(system, args, inputs, "It must give")
        except ModelError as error:
            raise type(error)(
                f"At t = {args[0]:.8g} s, the controller's move is refused. {error.args[0]}"
            ) from None
        for place in self._with_signals and self._with_signals.intersection(
            system.slot(key) + 1 for key in inputs or ()
        ):
            raise ModelError(
                f"`{system.name(place - 1)}` has a signal in `inputs`, and the controller sets it "
                "too. Leave it to one of them."
            )
        for place, value in changes.items():
            args[place] = value
        if any(abs(x) > RETUNING * abs(self._sizes[place]) for place, x in changes.items()):
            changes |= self._retune(integration, args, list(changes))
        for place, value in changes.items():
            self._changes.setdefault(place, {})[len(self._times)] = value
        self._times.append(args[0])
        self._anchored.append(args[self._anchors])
        integration.set_arguments(args)

    def _retune(self, integration: Integration, args: Floats, moved: list[int]) -> dict[int, float]:
        """Fit the tolerances to inputs that have grown. Return the constants that follow those."""
        self._sizes[moved] = np.maximum(np.abs(self._sizes[moved]), np.abs(args[moved]))
        tolerances, before = self._retuned(self._sizes), args.copy()
        self._problem = replace(self._problem, tolerances=tolerances)
        integration.set_tolerances(tolerances)
        resolve(integration.system, args, tolerances.atol)
        changed = np.flatnonzero((args != before)[: integration.system.constant_count + 1])
        return dict(zip(changed.tolist(), args[changed].tolist(), strict=True))


def _period(controller: Any, end: float) -> float:
    if isinstance(controller, type):
        raise ModelError(f"`controller` is a class. Give an instance: `{controller.__name__}()`.")
    if not hasattr(controller, "dt") or not callable(getattr(controller, "step", None)):
        raise ModelError(
            "`controller` must have a sample time `.dt`, and a method `.step(point)` that returns "
            f"inputs by name, but it is {controller!r}. A `PID` goes into the plant with `add`."
        )
    dt = to_si(controller.dt, "s", "controller.dt")
    if dt <= 0:
        raise ModelError(f"`controller.dt` must be positive, but it is {dt:g} s.")
    if end / dt > MOST_TICKS:
        raise ModelError(
            f"The controller would be asked {end / dt:.3g} times, once every {dt:g} s. Give it a "
            "longer `dt`, or ask for a shorter run."
        )
    return dt
