"""The coordinates in which a fit steps: logarithms for what is large, and plain near zero.

So a rate constant moves by factors, an Arrhenius pair's valley is straight, and yet a value can
reach zero or change its sign.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.fitting.residuals import Residuals, Sample

LEAST_SCALE = 0.01  # of a value: one round of the search can take it through zero
FURTHEST = 40


@dataclass(frozen=True)
class Coordinates:
    """z = asinh(value / scale), counted from `centre`, for the `movable` among the free values."""

    centre: Floats
    scales: Floats
    movable: Indices

    def values(self, z: Floats) -> Floats:
        """All the free values."""
        values, scales = self.centre.copy(), self.scales[self.movable]
        z = np.clip(z, -FURTHEST, FURTHEST)
        middle = np.arcsinh(values[self.movable] / scales) + z / 2
        values[self.movable] += 2 * scales * np.cosh(middle) * np.sinh(z / 2)
        return values

    def of(self, values: Floats) -> Floats:
        """The coordinates of some values."""
        with np.errstate(over="ignore"):
            z = np.arcsinh(values / self.scales) - np.arcsinh(self.centre / self.scales)
        return np.asarray(z[self.movable])

    @property
    def units(self) -> Floats:
        """The change in each movable value for a unit of its coordinate, at the centre."""
        return np.asarray(np.hypot(self.centre, self.scales)[self.movable])


def first_sizes(residuals: Residuals, sample: Sample) -> Floats:
    """How large each free value is. For one that is zero, that is what the measurements feel."""
    sizes = np.where(sample.values > np.finfo(float).tiny, sample.values, 0)
    sizes = np.where(sample.values < 0, -sample.values, sizes)
    sizes = np.where(residuals.are_dead_times, np.maximum(sizes, residuals.span / 100), sizes)
    for k in np.flatnonzero(sizes == 0).tolist():
        sizes[k] = _felt_size(residuals, sample, k)
    return sizes


def _felt_size(residuals: Residuals, sample: Sample, k: int) -> float:
    ends = residuals.low[k], residuals.high[k]
    room = ends[1] if ends[1] > 0 else ends[0]
    misfits = np.sqrt(residuals.mean(sample.residuals**2)) + 1e-3 * residuals.magnitudes(sample)
    size = first = min(1.0, abs(room))
    last_factor = 1.0
    for _ in range(15):
        values = sample.values.copy()
        values[k], effect = np.copysign(size, room), np.inf
        if moved := residuals(values):
            effect = np.max(
                np.sqrt(residuals.mean((moved.residuals - sample.residuals) ** 2)) / misfits
            )
        factor = 0.1 if effect > 0.5 else 10 if effect < 0.02 and size < abs(room) else 1
        if factor == 1 or factor * last_factor == 1:
            return size
        size, last_factor = min(size * factor, abs(room)), factor
    return first
