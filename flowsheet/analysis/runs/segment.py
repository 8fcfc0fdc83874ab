"""The part of a run between two restarts, in which nothing jumps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowsheet.analysis.numeric.kernel import Matrix
from flowsheet.analysis.numeric.matrices import finite
from flowsheet.analysis.numeric.newton import attempt
from flowsheet.analysis.numeric.system import System
from flowsheet.analysis.runs.history import NODES, History
from flowsheet.analysis.runs.schedule import Schedule
from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, listing


class Segment:
    """The right-hand side from `start` to `end`, on a clock that reads zero at `start`.

    That clock can resolve the fastest transient after a restart, however late the restart is.
    """

    def __init__(
        self, system: System, v: Floats, end: float, schedule: Schedule, history: History | None
    ) -> None:
        self.system, self.v, self.start, self.end = system, v.copy(), float(v[0]), end
        # Time stays short of the end, so that a jump there is not felt too early.
        self._last = max(float(np.nextafter(end, -np.inf)), self.start)
        self._schedule, self._history = schedule, history
        self._values, self._slopes = (line[0] for line in schedule.lines(v[:1]))
        self._has_waves = any(course.sines for course in schedule.courses)
        slots = system.slots_at(system.states)
        self._low, self._high = system.low[slots], system.high[slots]
        self.undefined: Floats | None = None  # the latest arguments that gave no rates

    def fill(self, v: Floats, clock: float, states: Floats) -> Floats:
        """Make `v` the arguments at a time and for some states."""
        v[0] = t = min(self.start + clock, self._last)
        v[self.system.states] = states[: len(self.system.states)]
        if len(self._values):
            v[self._schedule.moving] = self._values + self._slopes * clock
            if self._has_waves:
                v[self._schedule.moving] += [course.waves(t) for course in self._schedule.courses]
        if self._history is not None:
            self._look_back(v, self._history)
        return v

    def rates(self, clock: float, states: Floats) -> Floats:
        """The states' derivatives, or NaN, which makes the integrator try a shorter step."""
        if not len(self._low):
            return np.zeros(1)
        rates = self._attempt(clock, states)
        if rates is None:  # a level a hair below zero must not spoil its square root
            rates = self._attempt(clock, np.clip(states, self._low, self._high))
        if rates is None:
            self.undefined = self.v.copy()
            return np.full(len(states), np.nan)
        return rates

    def jacobian(self, clock: float, states: Floats) -> Matrix:
        """The derivatives of the rates in the states."""
        if not len(self._low):
            return np.zeros((1, 1))
        self.rates(clock, states)  # which leaves in `v` arguments that have rates, if any do
        return finite(self.system.rates.jacobian(self.v, self.system.states))

    def lags(self, v: Floats) -> Floats:
        """The length of each dead time."""
        lags = self.system.family("lags")(v)
        if not (lags >= 0).all():
            names = map(self.system.name, self.system.slots_at(self.system.delayed[~(lags >= 0)]))
            raise SolveError(f"The dead time of {listing(names)} is negative or undefined.")
        return lags

    def _attempt(self, clock: float, states: Floats) -> Floats | None:
        try:
            return attempt(self.system.rates, self.fill(self.v, clock, states))
        except SolveError:  # trial states can make a dead time negative
            return None

    def _look_back(self, v: Floats, history: History) -> None:
        lags, delayed = self.lags(v), self.system.delayed
        # A hair inside the segment, so that roundoff cannot pick the wrong side of a past jump.
        hair = 1e-13 * max(v[0], lags.max())
        t = max(min(v[0], self._last - hair), self.start + hair)
        for channel, lag in enumerate(lags.tolist()):
            if lag:
                v[delayed[channel]] = history.at(channel, t - lag)
        if lags.all():
            return
        for _ in range(200):  # a dead time of zero is a plain connection
            passing = self.system.family("delayed")(v)[lags == 0]
            settled = np.allclose(passing, v[delayed[lags == 0]], rtol=1e-13, atol=0)
            v[delayed[lags == 0]] = passing
            if settled:
                return
        names = listing(map(self.system.name, self.system.slots_at(delayed[lags == 0])))
        raise SolveError(
            f"With no dead time, {names} is in an algebraic loop. Remove the dead time."
        )


@dataclass
class Stretch:
    """One step of the integrator, from `first` to `last` on its segment's clock."""

    segment: Segment
    first: float
    last: float
    states: Callable[[Floats], Floats]
    v: Floats  # its loops' roots are the first guess for all times within

    @property
    def nodes(self) -> Floats:
        """The times at which the step is examined."""
        return np.asarray(self.first + (self.last - self.first) * NODES)

    def rows(self, clocks: Floats) -> Floats:
        """The arguments at some times on the segment's clock."""
        rows, states = np.tile(self.v, (len(clocks), 1)), self.states(clocks).T
        for row, clock, x in zip(rows, clocks.tolist(), states, strict=True):
            self.segment.fill(row, clock, x)
        return rows

    def at(self, clock: float) -> Floats:
        """The arguments at one time on the segment's clock."""
        return np.asarray(self.rows(np.array([clock]))[0])
