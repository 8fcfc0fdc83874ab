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
from flowsheet.numeric.start import items, read, require_constant
from flowsheet.numeric.system import System
from flowsheet.simulation import quick
from flowsheet.simulation.record import InitialValueProblem, Recorder
from flowsheet.simulation.schedule import Schedule
from flowsheet.simulation.signals import Signal
from flowsheet.simulation.simulate import read_tolerances
from flowsheet.simulation.stepwise import Event, Stepwise
from flowsheet.simulation.switches import with_switches
from flowsheet.simulation.trajectory import Trajectory


class Stepper:
    """Made by `Model.stepper`. A step that fails leaves it where it was."""

    def __init__(self, system: System, args: Floats, rtol: float, atol: Any) -> None:
        self._system, self._tolerances = system, (rtol, atol)
        self._engine = Stepwise(system, args, read_tolerances(system, args, rtol, atol))
        self._first = args.copy()  # with the latest inputs, it sets the scales of the tolerances

    @property
    def t(self) -> float:
        """The time reached, in seconds."""
        return float(self._engine.args[0])

    @property
    def point(self) -> Point:
        """The point reached."""
        return self._point(self._engine)

    @property
    def events(self) -> list[Event]:
        """What has happened so far."""
        return list(self._engine.events)

    def step(self, dt: Value, inputs: Mapping[Any, Value] | None = None) -> Point:
        """Advance by `dt`, and return the point there. `inputs` hold until they are given again."""
        length = to_si(dt, "s", "dt")
        if length <= 0:
            raise ModelError(f"`dt` must be positive, but it is {length:g} s.")
        system, engine, end = self._system, self._engine.fork(), self.t + length
        schedule = Schedule(self._settings(inputs), knots=engine.args[:1].copy())
        schedule = with_switches(engine.system, schedule, engine.args, end)
        schedule.set(self._first)
        engine.tolerances = read_tolerances(system, self._first, *self._tolerances)
        states = None
        if quick.suits(system):
            schedule.set(engine.args)
            states = quick.integrate(
                system, engine.args, schedule, np.array([end]), engine.tolerances
            )
        if states is None:
            self._advance(engine, end, schedule)
        else:
            engine.args[0], engine.args[system.states] = end, states[0]
        point = self._point(engine)
        self._engine = engine
        return point

    def _settings(self, inputs: Mapping[Any, Value] | None) -> dict[int, float]:
        system = self._system
        for key, value in items(inputs, "inputs"):
            require_constant(system, key, "given in `inputs`")
            if isinstance(value, Signal):
                raise ModelError(
                    f"A stepper takes a number for `{system.label(key)}`, not a signal."
                )
        settings = {slot + 1: value for slot, value in read(system, inputs, "inputs").items()}
        for place, value in settings.items():
            if value != self._engine.args[place]:
                quantity = system.dae.constants[place - 1]
                refuse_frozen(
                    system.compiled, system.name(place - 1), quantity, "change between steps"
                )
        return settings

    def _advance(self, engine: Stepwise, end: float, schedule: Schedule) -> None:
        recorder = Recorder(np.array([self.t, end]), schedule, None, with_restarts=True)
        try:
            engine.advance(end, schedule, recorder)
        except SolveError as error:
            problem = InitialValueProblem(
                self._engine.system, self._engine.args, schedule, engine.tolerances, None
            )
            error.partial = Trajectory(problem, recorder.blocks(engine.system, engine.args))
            raise

    def _point(self, engine: Stepwise) -> Point:
        t = float(engine.args[0])
        values = checked_values(engine.system, engine.args, engine.tolerances, f"At t = {t:.8g} s")
        return Point(self._system, values, t)
