"""An experiment as the model repeats it: as a run, or as a steady state for each row."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import ModelError, SolveError, listing
from flowsheet.fitting.experiment import Experiment, Request, is_driver
from flowsheet.fitting.rest import Rest
from flowsheet.numeric.clocks import Clocks
from flowsheet.numeric.limits import Tolerances
from flowsheet.numeric.point import Point, start_arguments
from flowsheet.numeric.resolution import resolve
from flowsheet.numeric.start import read, settle
from flowsheet.numeric.system import System
from flowsheet.simulation.integration import Integration
from flowsheet.simulation.record import InitialValueProblem, joined
from flowsheet.simulation.schedule import Schedule, plan
from flowsheet.simulation.signals import Table
from flowsheet.simulation.simulate import warn_of_root_changes
from flowsheet.simulation.trajectory import Trajectory
from flowsheet.steady.equations import steady_point

Trial = Mapping[str, float]  # values of what is free, by name
PATIENCE = 30  # a trial may at least take so many times the work of the first run


class Readings(NamedTuple):
    """One measurement's values in SI, and the rows that they are in."""

    rows: Indices
    values: Floats


class Replica(ABC):
    """`drivers` are the columns of inputs and parameters, and `measured` the other ones."""

    def __init__(self, system: System, request: Request, experiment: Experiment) -> None:
        self.system, self.data = system, experiment.data
        self.notes: list[str] = []
        self._values = request.values | dict(experiment.values or {})
        self._start = request.start if experiment.start is None else experiment.start
        if isinstance(request.start, dict) and isinstance(experiment.start, dict):
            self._start = request.start | experiment.start
        self.drivers: dict[str, Floats] = {}
        self.measured: dict[str, Readings] = {}
        for name in self.data:
            column = self.data._in_si(name, system.measure(name))
            rows = np.flatnonzero(~np.isnan(column))
            if not is_driver(system, name):
                self.measured[name] = Readings(rows, column[rows])
            elif len(rows):
                self.drivers[system.name(system.slot(name))] = column
            else:
                raise ModelError(f"`{name}` drives the plant, but its column has no number.")

    @abstractmethod
    def first_value(self, name: str) -> float:
        """Where the search for a free name sets out."""

    @abstractmethod
    def predict(self, trial: Trial, rtol: float) -> list[Floats]:
        """What the model gives for the readings of each measurement."""

    @abstractmethod
    def results(self, trial: Trial, rtol: float) -> list[Trajectory] | list[Point]:
        """The run, or the steady states, for the user."""

    @abstractmethod
    def forget(self) -> None:
        """Search for steady states afresh."""

    def _drop_empty_columns(self) -> None:
        if empty := [name for name, (rows, _) in self.measured.items() if not len(rows)]:
            self.notes.append(f"There is no reading of {listing(empty)} to fit.")
        self.measured = {name: x for name, x in self.measured.items() if name not in empty}
        if not self.measured:
            raise ModelError(
                f"The data hold no measurement to fit: their columns are {listing(self.data)}. "
                "Add readings of a state, or of another quantity that the plant computes."
            )

    def _readings_in(self, row: int) -> dict[str, float]:
        found = ((name, values[rows == row]) for name, (rows, values) in self.measured.items())
        return {name: float(values[0]) for name, values in found if len(values)}


class RunReplica(Replica):
    """A run from t = 0 through the rows' times."""

    def __init__(self, system: System, request: Request, experiment: Experiment) -> None:
        super().__init__(system, request, experiment)
        self._drop_empty_columns()
        self.data._require_times("Without `steady=True`, a fit")
        self.times = _checked_times(self.data._times)
        self._signals: dict[str, Table] = {}
        for name, column in self.drivers.items():
            self._drive(name, column, request.hold)
        self._rest = None
        if self._start == "steady":
            readings = self._readings_in(0)
            self._rest = Rest(system, self._values, None, readings, must_be_stable=True)
        self._schedule: Schedule | None = None
        self._most_work = np.inf

    def first_value(self, name: str) -> float:
        system = self.system
        if (place := system.position[system.slot(name)]) in system.states:
            return float(self._arguments({})[place])
        start = None if self._rest else self._start
        return float(start_arguments(system, start, self._values)[place])

    def predict(self, trial: Trial, rtol: float) -> list[Floats]:
        run, _, work = integrate(self._problem(trial, rtol), self.times, self._most_work)
        is_first = self._most_work == np.inf  # after that, the data may lead to harder runs
        self._most_work = PATIENCE * work if is_first else max(self._most_work, 3 * work)
        columns = run._shown(list(self.measured))
        return [columns[rows, k] for k, (rows, _) in enumerate(self.measured.values())]

    def results(self, trial: Trial, rtol: float) -> list[Trajectory]:
        run, integration, _ = integrate(self._problem(trial, rtol), self.times)
        warn_of_root_changes(integration)
        return [run]

    def forget(self) -> None:
        if self._rest:
            self._rest.forget()

    def _drive(self, name: str, column: Floats, hold: bool) -> None:
        """Before the run an input has the first row's value, unless the call gives it another."""
        known = ~np.isnan(column)
        times, values = self.times[known], column[known]
        changes = np.append(True, np.diff(values) != 0)
        # The run restarts at every row that is kept.
        kept = changes if hold else changes | np.append(changes[1:], True)
        is_constant = not changes[1:].any()
        is_input = self.system.members(self.system.slot(name))[0].kind == "input"
        is_given = isinstance(self._start, Point) or name in self._values
        is_given |= isinstance(self._start, dict) and name in self._start
        if not is_given or self._start == "steady" or (is_constant and not is_input):
            self._values[name] = float(values[0])
            if is_constant:
                return
        self._signals[name] = Table(times[kept], values[kept], hold=hold)

    def _arguments(self, trial: Trial) -> Floats:
        system, start = self.system, self._start
        states = {n: x for n, x in trial.items() if system.slot(n) >= system.constant_count}
        parameters = {name: x for name, x in trial.items() if name not in states}
        if self._rest:
            args = self._rest.arguments(parameters)
        elif isinstance(start, Point):
            args = start_arguments(system, start, self._values | parameters)
        else:
            return start_arguments(system, (start or {}) | states, self._values | parameters)
        if states:
            args[system.position[[system.slot(name) for name in states]]] = list(states.values())
            settle(system, args)
        return args

    def _problem(self, trial: Trial, rtol: float) -> InitialValueProblem:
        system, args, end = self.system, self._arguments(trial), float(self.times[-1])
        self._schedule = schedule = self._schedule or plan(system, args, self._signals, end)
        clocks = Clocks.of(system)
        clocks.count(clocks.unstarted(args), end)
        tolerances = Tolerances.near(system, schedule.largest(args), rtol)
        resolve(system, args, tolerances.atol)
        return InitialValueProblem(system, args, schedule, tolerances)


class SteadyReplica(Replica):
    """A steady state for each of the `rows` that have all inputs, and a reading."""

    def __init__(self, system: System, request: Request, experiment: Experiment) -> None:
        super().__init__(system, request, experiment)
        lacking = np.zeros(len(self.data._times), dtype=bool)
        for column in self.drivers.values():
            lacking |= np.isnan(column)
        if lacking.any():
            self.notes.append(f"Rows that lack an input are left out: {lacking.sum()} of them.")
        for name, (rows, values) in self.measured.items():
            self.measured[name] = Readings(rows[~lacking[rows]], values[~lacking[rows]])
        self._drop_empty_columns()
        self.rows = np.unique(np.concatenate([rows for rows, _ in self.measured.values()]))
        self._guess = None if self._start == "steady" else self._start
        self._rests = [self._rest(row) for row in self.rows.tolist()]

    def first_value(self, name: str) -> float:
        args = start_arguments(self.system, self._guess, self._values, strict=False)
        return float(args[self.system.slot(name) + 1])

    def predict(self, trial: Trial, rtol: float) -> list[Floats]:
        function = self.system.slot_function(map(self.system.slot, self.measured))
        columns = np.array([function(args) for args in self._steady_states(trial)])
        return [
            columns[np.searchsorted(self.rows, rows), k]
            for k, (rows, _) in enumerate(self.measured.values())
        ]

    def results(self, trial: Trial, rtol: float) -> list[Point]:
        return [steady_point(self.system, args) for args in self._steady_states(trial)]

    def forget(self) -> None:
        for rest in self._rests:
            rest.forget()

    def _rest(self, row: int) -> Rest:
        values = self._values | {name: float(column[row]) for name, column in self.drivers.items()}
        try:
            read(self.system, values, "data")
        except ModelError as error:
            raise ModelError(f"At position {row} of the data, {error}") from None
        return Rest(self.system, values, self._guess, self._readings_in(row), must_be_stable=False)

    def _steady_states(self, trial: Trial) -> list[Floats]:
        found = []
        for row, rest in zip(self.rows, self._rests, strict=True):
            try:
                found.append(rest.arguments(trial))
            except SolveError as error:
                raise SolveError(f"For the row at position {row}: {error}") from None
        return found


def integrate(
    problem: InitialValueProblem, times: Floats, most_work: float = np.inf
) -> tuple[Trajectory, Integration, int]:
    """A run, and its work: how often the core came back, which is the same on any machine."""
    end = float(times[-1])
    integration, blocks = Integration(problem, times, span=end or np.inf), []
    for block in integration.advance(end):
        blocks.append(block)
        if len(blocks) > most_work:
            raise SolveError(f"The run takes over {PATIENCE} times the work of the first one.")
    run = Trajectory(problem, joined(filter(None, blocks)), tuple(integration.events))
    return run, integration, len(blocks)


def _checked_times(times: Floats) -> Floats:
    first, span = times[0], times[-1] - times[0]
    if first < 0:
        raise ModelError(
            f"A run starts at t = 0, but the data start at {first:.12g} s. `data.between()` starts "
            "their clock at the first row, and `data.between(0)` leaves out the earlier rows."
        )
    if first > span > 0:
        raise ModelError(
            f"A run starts at t = 0, but the data start at {first:.12g} s and span only "
            f"{span:.12g} s. If that is a clock's reading, `data.between()` starts the clock at "
            "the first row. If the readings do come so late, add a row for t = 0, which may have "
            "gaps."
        )
    return times
