"""A run that a controller in plain Python advances one sample at a time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowsheet.compiler.structure import refuse_frozen
from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, SolveError
from flowsheet.measures import Value, to_si
from flowsheet.numeric.limits import checked_values
from flowsheet.numeric.point import Point
from flowsheet.numeric.resolution import resolve
from flowsheet.numeric.start import items, read, require_constant
from flowsheet.numeric.system import System
from flowsheet.simulation.integration import Checkpoint, Integration
from flowsheet.simulation.record import Event, InitialValueProblem, OutputBlock, joined
from flowsheet.simulation.schedule import Schedule
from flowsheet.simulation.signals import Signal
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
        self._resume(checkpoint)

    @property
    def t(self) -> float:
        """The time reached, in seconds."""
        return float(self._integration.args[0])

    @property
    def point(self) -> Point:
        """The point reached."""
        system, args = self._integration.system, self._integration.args
        values = system.everything(args)
        # The core has watched all limits but those of the loops that it had no need to solve.
        if not (
            np.isfinite(values).all() and ((values >= system.low) & (values <= system.high)).all()
        ):
            context = f"At t = {args[0]:.8g} s"
            values = checked_values(system, args, self._integration.tolerances.widened(), context)
        return Point(self._system, values, float(args[0]))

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
        changes = self._changes(before.args, inputs)
        try:
            self._advance(before, changes, length)
            point = self.point
            warn_of_root_changes(integration)
        except BaseException:
            self._resume(before._replace(past=integration.past_until(before.args[0])))
            raise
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

    def _changes(self, args: Floats, inputs: Mapping[Any, Value] | None) -> dict[int, float]:
        """The inputs that take new values, by place."""
        system = self._system
        for key, value in items(inputs, "inputs"):
            require_constant(system, key, "given in `inputs`")
            if isinstance(value, Signal):
                raise ModelError(
                    f"A stepper takes a number for `{system.label(key)}`, not a signal."
                )
        given = read(system, inputs, "inputs")
        changes = {slot + 1: value for slot, value in given.items() if value != args[slot + 1]}
        for place in changes:
            quantity = system.dae.constants[place - 1]
            refuse_frozen(system.compiled, system.name(place - 1), quantity, "change between steps")
        return changes

    def _advance(self, before: Checkpoint, changes: dict[int, float], length: float) -> None:
        integration, args, first = self._integration, before.args.copy(), self._first
        for place, value in changes.items():
            args[place] = value
        if changes:
            integration.set_arguments(args)
        if any(not abs(x) / 4 <= abs(first[place]) <= 4 * abs(x) for place, x in changes.items()):
            first[list(changes)] = list(changes.values())
            integration.set_tolerances(read_tolerances(self._system, first, *self._accuracy))
            resolve(integration.system, args, integration.tolerances.atol)
            integration.set_arguments(args)
        try:
            for _ in integration.advance(args[0] + length):
                pass
        except SolveError as error:
            start = self._system.arguments(args[0], before.system.everything(args))
            problem = InitialValueProblem(self._system, start, Schedule(), integration.tolerances)
            row = OutputBlock(before.system, args, np.zeros(1, np.intp), args[None, :1])
            last = integration.present()
            blocks = joined([row]) + joined([last]) * bool(last.columns[0, 0] > args[0])
            error.partial = Trajectory(problem, blocks, tuple(integration.events))
            raise
