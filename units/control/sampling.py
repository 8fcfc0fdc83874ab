"""Blocks that change only at their samples: an analyser, and noise."""

from __future__ import annotations

import math
from collections.abc import Iterator
from numbers import Integral

from casadi import SX, erfinv, floor, fmod

import flowsheet
from flowsheet import ModelError, Relation, Unit, Value, When, every, to_si
from flowsheet import delay as delayed
from units.control.blocks import Block

PRIME = 67_108_859  # the largest below 2²⁶, so that the square of a remainder is exact
ROUND_KEYS = 31_415_926, 53_589_793, 23_846_264, 33_832_795, 2_884_197, 16_939_937, 51_058_209
LARGEST_SEED = 2**52


class Sampler(Block):
    """An analyser. It takes a sample at 0, dt, 2 dt, …, and holds each result from `delay` later.

        output(t) = signal(k dt),   from t = k dt + delay until the next result

    Until the first result, it shows its signal's value at the start.

    Held: `output`. Parameters: `dt`, and `delay` if it is not 0.
    """

    def __init__(self, name: str, signal: SX, *, dt: Value, delay: Value = 0) -> None:
        super().__init__(name, signal)
        self.dt = self.parameter("dt", dt, "s", positive=True)
        is_late = to_si(delay, "s", f"{name}.delay") != 0
        self.delay = self.parameter("delay", delay, "s", low=0) if is_late else None
        self.output = self.held("output", 0, self.signal)

    def equations(self) -> Iterator[Relation]:
        if self.delay is None:
            ticks, result = every(self.dt), {self.output: self.signal}
        else:
            ticks = every(self.dt, first=self.delay)
            result = {self.output: delayed(self.signal, self.delay)}
        yield When("sample", ticks, result, listed=False, continuous=result)


class Noise(Unit):
    """White Gaussian noise of mean 0 and standard deviation `sigma`, drawn every `dt` and held.

    Add its `output` to a signal. It is the same in every run with one `seed`, so give each source
    of noise its own. A steady state takes it as 0. It has the measure of `sigma`'s text.

    Held: `output`. Parameters: `sigma`, `dt`, `seed`.
    """

    icon = "instrument"

    def __init__(self, name: str, *, sigma: Value, dt: Value, seed: int = 0) -> None:
        super().__init__(name)
        if not isinstance(seed, Integral) or not 0 <= seed <= LARGEST_SEED:
            raise ModelError(
                f"`{name}.seed` must be a whole number from 0 to 2**52, but it is {seed!r}."
            )
        measure = self._measure_of(sigma, "sigma")
        measure = f"delta_{measure}" if measure in ("K", "Pa") else measure
        self.sigma: SX = self.parameter("sigma", sigma, measure, low=0)
        self.dt: SX = self.parameter("dt", dt, "s", positive=True)
        self.seed: SX = self.parameter("seed", int(seed), "1", low=0, high=LARGEST_SEED)
        self.output: SX = self.held("output", 0, measure)

    def equations(self) -> Iterator[Relation]:
        uniform = _uniform(floor(flowsheet.TIME / self.dt + 0.5), floor(self.seed))
        yield When(
            "draw",
            every(self.dt),
            {self.output: self.sigma * math.sqrt(2) * erfinv(2 * uniform - 1)},
            says="output takes a new Gaussian value, of mean 0 and standard deviation sigma",
            listed=False,
            continuous={self.output: 0},
        )


def _uniform(count: SX, seed: SX) -> SX:
    """A number between 0 and 1 that is as good as random, and depends on two whole numbers alone.

    It is a Feistel network of squares modulo a prime. Floating point does each step exactly, so
    every machine draws the same, and the generator is part of the plant's equations.
    """
    left, right = fmod(count, PRIME), fmod(seed, PRIME)
    carried = {1: floor(seed / PRIME), 2: floor(count / PRIME)}
    for k, key in enumerate(ROUND_KEYS):
        left, right = fmod(left * left + right + key + carried.get(k, 0), PRIME), left
    return (left + (right + 0.5) / PRIME) / PRIME
