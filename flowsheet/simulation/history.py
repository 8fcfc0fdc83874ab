"""The past of what goes into the dead times."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from flowsheet.compiler.symbolic import Floats

DEGREE = 8
NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2  # Chebyshev–Lobatto, on [0, 1]
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))
ORDERS = np.arange(DEGREE + 1)


class History:
    """A constant before the run, and after that one polynomial for each stretch of time."""

    def __init__(self, before: Floats, rtol: float) -> None:
        self._before, self._rtol = before, rtol
        self._largest = np.abs(before)
        self._starts: list[float] = []
        self._pieces: list[tuple[float, Floats]] = []

    def record(self, start: float, end: float, sample: Callable[[Floats], Floats]) -> None:
        """Add a stretch, split until each polynomial is as accurate as the run."""
        pending = [(start, end)]
        while pending:
            a, b = pending.pop()
            values = sample(a + (b - a) * NODES)
            coefficients = TO_COEFFICIENTS @ values
            self._largest = np.maximum(self._largest, np.abs(values).max(axis=0))
            rough = (np.abs(coefficients[-2:]) > self._rtol * self._largest + 1e-14).any()
            if rough and b - a > max(1e-7 * (end - start), 1e-12 * b) and len(pending) < 25:
                pending += [((a + b) / 2, b), (a, (a + b) / 2)]
            elif b > a:
                self._starts.append(a)
                self._pieces.append((b - a, coefficients))

    def forget(self, t: float) -> None:
        """Drop all from a time on."""
        kept = bisect_left(self._starts, t)
        del self._starts[kept:], self._pieces[kept:]

    def at(self, channel: int, t: float) -> float:
        """What went into one dead time at a time in the past."""
        index = bisect_right(self._starts, t) - 1
        if index < 0:
            return float(self._before[channel])
        length, coefficients = self._pieces[index]
        angle = np.arccos(min(2 * (t - self._starts[index]) / length - 1, 1))
        return float(np.cos(ORDERS * angle) @ coefficients[:, channel])

    def jumps(self, t: float, values: Floats) -> Floats:
        """Which channels differ from the latest that was recorded."""
        latest = [self.at(channel, t) for channel in range(len(values))]
        return np.asarray(np.abs(values - latest) > 100 * self._rtol * self._largest)
