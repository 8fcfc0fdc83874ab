"""The part of a run between two restarts, in which nothing jumps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, listing
from flowsheet.numeric.kernel import Matrix
from flowsheet.numeric.matrices import finite
from flowsheet.numeric.newton import attempt
from flowsheet.numeric.system import System
from flowsheet.simulation.history import NODES, History
from flowsheet.simulation.schedule import Schedule


class Segment:
    """The right-hand side from `start` to `end`, on a clock that reads zero at `start`.

    That clock can resolve the fastest transient after a restart, however late the restart is.
    """

    def __init__(
        self, system: System, args: Floats, end: float, schedule: Schedule, history: History | None
    ) -> None:
        self.system, self.args, self.start, self.end = system, args.copy(), float(args[0]), end
        # Time stays short of the end, so that a jump there is not felt too early.
        self._last = max(float(np.nextafter(end, -np.inf)), self.start)
        self._schedule, self._history = schedule, history
        self._values, self._slopes = (line[0] for line in schedule.lines(args[:1]))
        self._has_waves = any(waveform.sines for waveform in schedule.waveforms)
        slots = system.slots_at(system.states)
        self._low, self._high = system.low[slots], system.high[slots]
        self.undefined: Floats | None = None  # the latest arguments that gave no rates

    def fill(self, args: Floats, clock: float, states: Floats) -> Floats:
        """Make `args` the arguments at a time and for some states."""
        args[0] = t = min(self.start + clock, self._last)
        args[self.system.states] = states[: len(self.system.states)]
        if len(self._values):
            args[self._schedule.moving] = self._values + self._slopes * clock
            if self._has_waves:
                args[self._schedule.moving] += [
                    waveform.waves(t) for waveform in self._schedule.waveforms
                ]
        if self._history is not None:
            self._look_back(args, self._history)
        return args

    def rates(self, clock: float, states: Floats) -> Floats:
        """The states' derivatives, or NaN, which makes the integrator try a shorter step."""
        if not len(self._low):
            return np.zeros(1)
        rates = self._attempt(clock, states)
        if rates is None:  # a level a hair below zero must not spoil its square root
            rates = self._attempt(clock, np.clip(states, self._low, self._high))
        if rates is None:
            self.undefined = self.args.copy()
            return np.full(len(states), np.nan)
        return rates

    def jacobian(self, clock: float, states: Floats) -> Matrix:
        """The derivatives of the rates in the states."""
        if not len(self._low):
            return np.zeros((1, 1))
        self.rates(clock, states)  # which leaves in `args` arguments that have rates, if any do
        return finite(self.system.rates.jacobian(self.args, self.system.states))

    def lags(self, args: Floats) -> Floats:
        """The length of each dead time."""
        lags = self.system.family("lags")(args)
        if not (lags >= 0).all():
            names = map(self.system.name, self.system.slots_at(self.system.delayed[~(lags >= 0)]))
            raise SolveError(f"The dead time of {listing(names)} is negative or undefined.")
        return lags

    def _attempt(self, clock: float, states: Floats) -> Floats | None:
        try:
            return attempt(self.system.rates, self.fill(self.args, clock, states))
        except SolveError:  # trial states can make a dead time negative
            return None

    def _look_back(self, args: Floats, history: History) -> None:
        lags, delayed = self.lags(args), self.system.delayed
        # A hair inside the segment, so that roundoff cannot pick the wrong side of a past jump.
        hair = 1e-13 * max(args[0], lags.max())
        t = max(min(args[0], self._last - hair), self.start + hair)
        for channel, lag in enumerate(lags.tolist()):
            if lag:
                args[delayed[channel]] = history.at(channel, t - lag)
        if lags.all():
            return
        for _ in range(200):  # a dead time of zero is a plain connection
            passing = self.system.family("delayed")(args)[lags == 0]
            settled = np.allclose(passing, args[delayed[lags == 0]], rtol=1e-13, atol=0)
            args[delayed[lags == 0]] = passing
            if settled:
                return
        names = listing(map(self.system.name, self.system.slots_at(delayed[lags == 0])))
        raise SolveError(
            f"With no dead time, {names} is in an algebraic loop. Remove the dead time."
        )


@dataclass
class DenseStep:
    """One step of the integrator, from `first` to `last` on its segment's clock."""

    segment: Segment
    first: float
    last: float
    states: Callable[[Floats], Floats]
    args: Floats  # its loops' roots are the first guess for all times within

    @property
    def nodes(self) -> Floats:
        """The times at which the step is examined."""
        return np.asarray(self.first + (self.last - self.first) * NODES)

    def rows(self, clocks: Floats) -> Floats:
        """The arguments at some times on the segment's clock."""
        rows, states = np.tile(self.args, (len(clocks), 1)), self.states(clocks).T
        for row, clock, x in zip(rows, clocks.tolist(), states, strict=True):
            self.segment.fill(row, clock, x)
        return rows

    def at(self, clock: float) -> Floats:
        """The arguments at one time on the segment's clock."""
        return np.asarray(self.rows(np.array([clock]))[0])
