"""A run that a controller in plain Python advances one sample at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, SolveError
from flowsheet.measures import Value, to_si
from flowsheet.numeric.clocks import Clocks
from flowsheet.numeric.point import Point
from flowsheet.numeric.resolution import resolve
from flowsheet.numeric.system import System
from flowsheet.numeric.validity import warn_of_doubts
from flowsheet.simulation.control_loop import RETUNING
from flowsheet.simulation.integration import Checkpoint, Integration
from flowsheet.simulation.record import Event, InitialValueProblem, OutputBlock, joined
from flowsheet.simulation.schedule import Schedule, read_changes
from flowsheet.simulation.simulate import read_tolerances, warn_of_root_changes
from flowsheet.simulation.trajectory import Trajectory


class Stepper:
    """Made by `Model.stepper`. A step that fails leaves it where it was."""

    def __init__(
        self,
        system: System,
        args: Floats,
        rtol: float,
        atol: Any,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        if isinstance(atol, Mapping):
            atol = {system.label(key): value for key, value in atol.items()}
        self._system, self._accuracy = system, (rtol, atol)
        self._first = args.copy()  # with the latest inputs, it sets the scales of the tolerances
        self._events: list[Event] = []
        self._excess = 0.0  # the sum of the steps less the time: ten steps of 0.1 s end at 1 s
        self._resume(checkpoint)

    @property
    def t(self) -> float:
        """The time reached, in seconds."""
        return float(self._integration.args[0])

    @property
    def point(self) -> Point:
        """The point reached."""
        return self._integration.point()

    @property
    def events(self) -> list[Event]:
        """What has happened so far."""
        return list(self._events)

    def step(self, dt: Value, inputs: Mapping[Any, Value] | None = None) -> Point:
        """Advance by `dt`, and return the point there. `inputs` hold until they are given again."""
        length = to_si(dt, "s", "dt")
        if length <= 0:
            raise ModelError(f"`dt` must be positive, but it is {length:g} s.")
        integration = self._integration
        before = integration.checkpoint(with_past=False)
        changes = read_changes(self._system, before.args, inputs, "A stepper takes")
        length += self._excess
        end = float(before.args[0] + length)
        if len(before.ticks):
            Clocks.of(self._system).count(before.ticks, end)
        try:
            self._advance(before, changes, end)
            point = self.point
            warn_of_root_changes(integration)
            warn_of_doubts(integration.system, integration.args)
        except BaseException:
            self._resume(before._replace(past=integration.past_until(before.args[0])))
            raise
        self._excess = float(length - (end - before.args[0]))
        self._events += integration.events
        integration.events.clear()
        return point

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_integration": self._integration.checkpoint()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _first=state["_first"].copy(), _events=[*state["_events"]])
        self._resume(state["_integration"])

    def _resume(self, checkpoint: Checkpoint | None) -> None:
        tolerances = read_tolerances(self._system, self._first, *self._accuracy)
        if checkpoint is None:
            resolve(self._system, self._first, tolerances.atol)
        problem = InitialValueProblem(self._system, self._first, Schedule(), tolerances)
        self._integration = Integration(problem, checkpoint=checkpoint)

    def _advance(self, before: Checkpoint, changes: dict[int, float], end: float) -> None:
        integration, args, first = self._integration, before.args.copy(), self._first
        for place, value in changes.items():
            args[place] = value
        if changes:
            integration.set_arguments(args)
        sizes = ((abs(x), abs(first[place])) for place, x in changes.items())
        if any(not new / RETUNING <= old <= RETUNING * new for new, old in sizes):
            first[list(changes)] = list(changes.values())
            integration.set_tolerances(read_tolerances(self._system, first, *self._accuracy))
            resolve(integration.system, args, integration.tolerances.atol)
            integration.set_arguments(args)
        try:
            for _ in integration.advance(end):
                pass
        except SolveError as error:
            start = self._system.arguments(args[0], before.system.everything(args))
            problem = InitialValueProblem(self._system, start, Schedule(), integration.tolerances)
            row = OutputBlock(before.system, args, np.zeros(1, np.intp), args[None, :1])
            last = integration.present()
            blocks = joined([row]) + joined([last]) * bool(last.columns[0, 0] > args[0])
            error.partial = Trajectory(problem, blocks, tuple(integration.events))
            raise
