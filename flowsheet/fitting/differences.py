"""The residuals' derivatives by differences of tight runs, each with a bound on its own error.

Differences see all that a run does: events that move, dead times, samplers and a steady start.
The bound is what tells a direction that the data do not fix from one that they fix weakly.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from flowsheet.compiler.symbolic import Floats
from flowsheet.fitting.coordinates import Coordinates
from flowsheet.fitting.residuals import Residuals, Sample

FORWARD_STEP = 3e-5  # steps are in the coordinates' units
CENTRAL_STEPS = 1e-3 * 4.0 ** np.arange(-7, 5)
USUAL_STEP = 7  # its place among those
ACCURACY = 1e-6  # of a derivative, at which no better step is sought
POOR = 0.01  # and at which all steps are tried
NEGLIGIBLE = 1e-6  # standard deviations for each unit


class NoSlopeError(Exception):
    """The runs fail on both sides of the free value whose number is the argument."""


class Slopes(NamedTuple):
    """By reading and movable value, in SI."""

    matrix: Floats
    errors: Floats


class Differences:
    """It remembers the step that suits each free value."""

    def __init__(self, residuals: Residuals) -> None:
        self._residuals = residuals
        self._steps = [USUAL_STEP] * len(residuals.unknowns)
        self._accuracies = [ACCURACY] * len(residuals.unknowns)

    def slopes(
        self, sample: Sample, coordinates: Coordinates, weights: Floats, *, careful: bool
    ) -> Slopes:
        """Forward differences, which show the way, or `careful` ones, which give the answer."""
        columns = [
            (None if careful else self._forward(sample, k, unit))
            or self._extrapolated(sample, k, unit, weights)
            for k, unit in zip(coordinates.movable.tolist(), coordinates.units, strict=True)
        ]
        return Slopes(*(np.column_stack(parts) for parts in zip(*columns, strict=True)))

    def _forward(self, sample: Sample, k: int, unit: float) -> Slopes | None:
        step = max(FORWARD_STEP * unit, self._least_step(sample, k))
        for signed in step, -step:
            if (change := self._change(sample, k, signed)) is not None:
                slope = change / signed
                return Slopes(
                    slope, np.abs(slope) * FORWARD_STEP + self._residuals.run_errors / step / 10
                )
        return None

    def _extrapolated(self, sample: Sample, k: int, unit: float, weights: Floats) -> Slopes:
        """Richardson's extrapolation, from the two neighbouring steps that agree best."""
        steps = CENTRAL_STEPS * unit
        if steps[USUAL_STEP - 1] < (least := self._least_step(sample, k)):
            steps *= least / steps[USUAL_STEP - 1]

        @cache
        def slope(rung: int) -> Floats | None:
            is_usable = 0 <= rung < len(steps) and steps[rung] >= 0.999 * least
            return self._second_order(sample, k, steps[rung]) if is_usable else None

        def gap(rung: int) -> float:
            if (coarse := slope(rung)) is None or (fine := slope(rung - 1)) is None:
                return np.inf
            return float(norm(weights * (coarse - fine)))

        def size(rung: int) -> float:
            return float(norm(weights * slope(rung))) + 1e-300  # type: ignore[operator]

        rungs = sorted(range(len(steps)), key=lambda rung: abs(rung - self._steps[k]))
        if (best := next((rung for rung in rungs if gap(rung) < np.inf), 0)) == 0:
            raise NoSlopeError(k)

        def is_within(accuracy: float) -> bool:
            return gap(best) <= accuracy * size(best) + NEGLIGIBLE / unit

        first = best
        for sense in -1, 1:
            while not is_within(self._accuracies[k]) and gap(best + sense) < gap(best):
                best += sense
            if best != first:
                break
        if not is_within(POOR):  # beside a corner, steps that span it can agree best for a while
            best = min(rungs, key=gap)
        self._steps[k] = best
        self._accuracies[k] = float(np.clip(3 * gap(best) / size(best), ACCURACY, 1e-3))
        coarse, fine = np.asarray(slope(best)), np.asarray(slope(best - 1))
        # What the runs have in common cancels in the gap, and still is an error.
        shared = self._residuals.run_errors / unit + 10 * self._residuals.rtol * np.abs(fine)
        rounding = np.spacing(np.abs(self._residuals.readings + sample.residuals)) / steps[best - 1]
        return Slopes((16 * fine - coarse) / 15, np.abs(coarse - fine) + shared + rounding)

    def _second_order(self, sample: Sample, k: int, step: float) -> Floats | None:
        """A central difference, or one to the side that is open."""
        above, below = self._change(sample, k, step), self._change(sample, k, -step)
        if above is not None and below is not None:
            return np.asarray((above - below) / (2 * step))
        for signed, near in (step, above), (-step, below):
            if near is not None and (far := self._change(sample, k, 2 * signed)) is not None:
                return np.asarray((4 * near - far) / (2 * signed))
        return None

    def _change(self, sample: Sample, k: int, step: float) -> Floats | None:
        residuals, values = self._residuals, sample.values.copy()
        values[k] += step
        is_inside = residuals.low[k] <= values[k] <= residuals.high[k]
        if not is_inside or 0 < values[k] < 0.999 * residuals.grain[k]:
            return None
        moved = residuals(values)
        return None if moved is None else moved.residuals - sample.residuals

    def _least_step(self, sample: Sample, k: int) -> float:
        return 0.0 if sample.values[k] else float(self._residuals.grain[k])
