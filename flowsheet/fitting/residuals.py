"""All the experiments as one function, from the free values to the residuals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices, scalars
from flowsheet.errors import ModelError, SolveError
from flowsheet.fitting.experiment import Request, unknowns
from flowsheet.fitting.replicas import Replica, RunReplica, SteadyReplica
from flowsheet.language.quantity import amount
from flowsheet.numeric.system import System

TOLERANCES = 1e-10, 1e-8  # of the runs: the second is for a plant that cannot meet the first
ROUNDING = 4e-16
LARGEST_RUN_ERROR = 1e-6  # of a measurement's size. More is a jump that fell on a row's time.


class Series(NamedTuple):
    """Where one experiment's readings of one measurement are among the residuals."""

    experiment: int
    name: str
    part: slice


class Sample(NamedTuple):
    """Free values, and for each reading the model less the data, in SI."""

    values: Floats
    residuals: Floats


class Residuals:
    """`measurement` numbers each reading by its place in `names`.

    A dead time below its `grain` is taken as none, since no step of a run is longer than it.
    """

    def __init__(self, system: System, request: Request, rtol: float = TOLERANCES[0]) -> None:
        self.system, self.rtol = system, rtol
        self.replicas = [_replica(system, request, k) for k in range(len(request.experiments))]
        self.unknowns = unknowns(system, request)
        self.low, self.high = np.array([unknown.ends for unknown in self.unknowns]).T
        self.series: list[Series] = []
        readings, count = [], 0
        for k, replica in enumerate(self.replicas):
            for name, (_, values) in replica.measured.items():
                self.series.append(Series(k, name, slice(count, count := count + len(values))))
                readings.append(values)
        self.readings = np.concatenate(readings)
        self.names = list(dict.fromkeys(series.name for series in self.series))
        numbers = [self.names.index(series.name) for series in self.series]
        self.measurement: Indices = np.repeat(numbers, list(map(len, readings)))
        self.run_errors = ROUNDING * np.abs(self.readings)
        self.failure = ""
        self.on_each_call: Callable[[], None] = lambda: None

        self.span = max(float(replica.data._times[-1]) for replica in self.replicas)
        self.are_dead_times = np.isin([u.quantity for u in self.unknowns], self._dead_times())
        self.low[self.are_dead_times] = np.maximum(self.low[self.are_dead_times], 0)
        first = [self.replicas[u.experiments[0]].first_value(u.quantity) for u in self.unknowns]
        self.first = np.clip(first, self.low, self.high)
        rows = max(len(replica.data._times) for replica in self.replicas)
        grain = np.minimum(
            self.span / max(1e4, 10 * rows), np.where(self.first, self.first / 10, np.inf)
        )
        self.grain = np.where(self.are_dead_times & (self.low == 0), grain, 0)

    def __call__(self, values: Floats) -> Sample | None:
        """None where the plant cannot be run, and then `failure` says why."""
        try:
            return self.sample(values)
        except (SolveError, ModelError) as error:
            self.failure = str(error)
            return None

    @np.errstate(all="ignore")
    def sample(self, values: Floats, rtol: float | None = None) -> Sample:
        """The residuals, or the error that the plant gives."""
        self.on_each_call()
        values = np.clip(values, self.low, self.high)
        values[(values > 0) & (values < 0.999 * self.grain)] = 0
        predicted = [
            part
            for k, replica in enumerate(self.replicas)
            for part in replica.predict(self._trial(values, k), rtol or self.rtol)
        ]
        residuals = np.concatenate(predicted) - self.readings
        if not (np.abs(residuals) < 1e100).all():
            raise SolveError("The run grows without bound.")
        return Sample(values, residuals)

    def calibrate(self, sample: Sample) -> Sample:
        """Find the steady states afresh, and judge the `run_errors` by a looser run."""
        for replica in self.replicas:
            replica.forget()
        sample = self(sample.values) or sample
        try:
            errors = np.abs(self.sample(sample.values, 10 * self.rtol).residuals - sample.residuals)
        except SolveError:
            errors = 10 * self.rtol * np.abs(self.readings)
        sizes = np.abs(self.readings) + np.abs(self.readings + sample.residuals)
        largest = LARGEST_RUN_ERROR * self.magnitudes(sample)[self.measurement]
        self.run_errors = np.minimum(errors, largest) + ROUNDING * sizes
        return sample

    def results(self, values: Floats) -> list[Any]:
        """The run of each experiment, or the steady state of each row."""
        return [
            result
            for k, replica in enumerate(self.replicas)
            for result in replica.results(self._trial(values, k), self.rtol)
        ]

    def described(self, values: Floats) -> str:
        """Free values, for a message."""
        measure, pairs = self.system.measure, zip(self.unknowns, values, strict=True)
        return ", ".join(f"`{u.name}` = {amount(x, measure(u.quantity))}" for u, x in pairs)

    def total(self, by_reading: Floats) -> Floats:
        """The sum over each measurement."""
        return np.asarray(np.bincount(self.measurement, by_reading), float)

    def mean(self, by_reading: Floats) -> Floats:
        """The mean over each measurement."""
        return self.total(by_reading) / np.bincount(self.measurement)

    def magnitudes(self, sample: Sample) -> Floats:
        """The size of each measurement's readings, or failing that of the model's."""
        read, missed = (np.sqrt(self.mean(x**2)) for x in (self.readings, sample.residuals))
        return np.where(read, read, np.where(missed, missed, 1))

    def _trial(self, values: Floats, experiment: int) -> dict[str, float]:
        pairs = zip(self.unknowns, values.tolist(), strict=True)
        return {u.quantity: value for u, value in pairs if experiment in u.experiments}

    def _dead_times(self) -> list[str]:
        system = self.system
        lags = scalars(system.inline(system.flat.expressions.lags))
        places = [system.identities.get(lag.element_hash()) for lag in lags]
        pairs = zip(system.delayed, places, strict=True)
        return [system.name(lag - 1) for out, lag in pairs if lag and out in system.dead_times]


def _replica(system: System, request: Request, number: int) -> Replica:
    kind = SteadyReplica if request.steady else RunReplica
    try:
        return kind(system, request, request.experiments[number])
    except ModelError as error:
        if len(request.experiments) == 1:
            raise
        raise ModelError(f"In experiment {number + 1}: {error}") from None
