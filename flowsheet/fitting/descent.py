"""The way down to the nearest least sum of squares.

It goes in rounds of SciPy's trust-region method, between which the coordinates and the weights are
renewed. Gauss–Newton steps give the last digits, which a comparison of sums could not resolve.
Where the sum has corners, Nelder and Mead's simplex takes over.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.linalg import norm
from scipy.optimize import least_squares, minimize

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.fitting.coordinates import LEAST_SCALE, Coordinates
from flowsheet.fitting.differences import Differences, NoSlopeError, Slopes
from flowsheet.fitting.residuals import Residuals, Sample
from flowsheet.fitting.scatter import Scatter
from flowsheet.fitting.tangent import Tangent

NEAR, SETTLED = 0.1, 1e-3  # standard errors from the least sum
LAST_STEP = 2e-6  # in the coordinates: a step after which the derivatives still hold
GAIN = 1e-3  # in the weighted sum of squares: less is no progress
MOST_ROUNDS, MOST_STEPS, MOST_REFUSALS = 80, 15, 10
MOST_REWEIGHTINGS = 25  # near the end, where each only trims the last


class NotConvergedError(Exception):
    """Its words say why, and `best` is as far as the descent came."""

    def __init__(self, reason: str, best: Sample) -> None:
        super().__init__(reason)
        self.best = best


class _RoundIsOverError(Exception):
    """The way out of SciPy's loop, whose own tests know nothing of standard errors."""


class Descent:
    """It moves the `movable` values. `is_smooth` is False if it has ended in a corner.

    Within its `reach` of zero, a value moves by amounts and not by factors.
    """

    def __init__(
        self, residuals: Residuals, weights: Floats, sizes: Floats, reach: Floats, movable: Indices
    ) -> None:
        self._residuals, self._sizes, self._movable = residuals, sizes, movable
        self.weights, self.reach = weights, reach.copy()
        self.is_smooth = True
        self.on_each_step: Callable[[float], None] = lambda offset: None
        self._differences = Differences(residuals)
        self._latest: tuple[Sample, bool, Slopes] | None = None

    def cost(self, sample: Sample | None) -> float:
        """The weighted sum of squares, which is infinite where the plant cannot be run."""
        return np.inf if sample is None else float(norm(self.weights * sample.residuals) ** 2)

    def slack(self, sample: Sample) -> float:
        """How far the runs' errors could move that sum."""
        noise = float(norm(self.weights * self._residuals.run_errors))
        return noise * (2 * math.sqrt(self.cost(sample)) + noise)

    def briefly(self, sample: Sample) -> Sample:
        """One round, to see where a sample leads."""
        return self._trust_region(self.tangent(sample, careful=False), NEAR, careful=False)

    def roughly(self, sample: Sample, rank: int) -> Sample:
        """To within a thousandth in the sum, where the data are known to fix `rank` directions."""
        for _ in range(4):
            tangent = self.tangent(sample, careful=False)
            if tangent.rank < rank:
                break
            if tangent.offset < NEAR / 5:
                return sample
            sample = self._trust_region(tangent, NEAR / 5, careful=False)
        return self.fully(sample, None, careful=True).sample

    def fully(self, sample: Sample, scatter: Scatter | None, *, careful: bool = False) -> Tangent:
        """To the last digits, with the weights following a `scatter`."""
        self.is_smooth, last_offset, reweightings = True, np.inf, 0
        for count in range(MOST_ROUNDS):
            tangent = self.tangent(sample, careful=careful)
            if scatter and (count or tangent.offset < NEAR) and reweightings < MOST_REWEIGHTINGS:
                tangent = self._reweighted(tangent, scatter, careful)
                reweightings += tangent.offset < 1
            offset, cost, slack = tangent.offset, self.cost(sample), self.slack(sample)
            noise = 3 * float(norm(self.weights * self._residuals.run_errors))
            if careful and offset < NEAR + noise:
                stepped = self._gauss_newton(tangent) if offset < 0.8 * last_offset else None
                last_offset, is_settled = offset, offset < SETTLED + noise
                if stepped and self.cost(stepped) <= cost + slack + 1e-9:
                    sample = stepped
                    if is_settled and (scatter is None or np.abs(tangent.step).max() < LAST_STEP):
                        return self._about(sample, tangent.slopes)
                    continue
                if is_settled:
                    return tangent
            if offset >= (goal := SETTLED if careful else NEAR):
                sample = self._trust_region(tangent, goal, careful=careful)
            if cost - self.cost(sample) > GAIN + slack:
                continue
            if not careful:
                sample, careful = self._residuals.calibrate(sample), True
                continue
            tangent = self.tangent(sample, careful=True)
            if tangent.offset < NEAR + noise:
                return tangent
            sample = self._simplex(tangent)
            if cost - self.cost(sample) < 10 * GAIN + slack:
                return self._in_a_corner(self.tangent(sample, careful=True))
        raise NotConvergedError("it was still moving when its steps were used up.", sample)

    def tangent(self, sample: Sample, *, careful: bool) -> Tangent:
        """The linear problem about a sample."""
        if self._latest and self._latest[0] is sample and self._latest[1] >= careful:
            return self._about(sample, self._latest[2])
        coordinates = self._coordinates(sample)
        try:
            slopes = self._differences.slopes(sample, coordinates, self.weights, careful=careful)
        except NoSlopeError as error:
            name = self._residuals.unknowns[error.args[0]].name
            reason = f"the runs fail on both sides of `{name}`. {self._residuals.failure}"
            raise NotConvergedError(reason, sample) from None
        self._latest = sample, careful, slopes
        tangent = self._about(sample, slopes)
        self.on_each_step(tangent.offset)
        return tangent

    def _coordinates(self, sample: Sample) -> Coordinates:
        scales = np.maximum(LEAST_SCALE * np.abs(sample.values), self.reach)
        return Coordinates(sample.values, scales, self._movable)

    def _about(self, sample: Sample, slopes: Slopes) -> Tangent:
        """A value's reach is the change that the measurements would barely show."""
        residuals, movable = self._residuals, self._movable
        faint = 1e-3 * residuals.magnitudes(sample)[residuals.measurement]
        effects = np.minimum(
            norm(self.weights[:, None] * slopes.matrix, axis=0),
            np.abs(slopes.matrix / faint[:, None]).max(axis=0),
        )
        self.reach[movable] = 1 / np.maximum(effects, 1 / self._sizes[movable])
        return Tangent(residuals, sample, self._coordinates(sample), slopes, self.weights)

    def _reweighted(self, tangent: Tangent, scatter: Scatter, careful: bool) -> Tangent:
        for _ in range(30 if careful else 2):
            if scatter.update(tangent) < 1e-9:
                break
            self.weights = scatter.weights
            tangent = self._about(tangent.sample, tangent.slopes)
        return tangent

    def _gauss_newton(self, tangent: Tangent) -> Sample | None:
        """The step, which lands exactly on a bound if the plant can be run there."""
        residuals, step, movable = self._residuals, tangent.step, self._movable
        values = tangent.coordinates.values(step)
        for bound, end in (residuals.low, tangent.low), (residuals.high, tangent.high):
            reached = movable[np.isclose(step, end, rtol=1e-9, atol=0)]
            values[reached] = bound[reached]
        short = tangent.coordinates.values(0.999 * step)
        if (excluded := values == np.nextafter(0, 1)).any():  # as the bound of a positive value is
            values[excluded] = short[excluded]
        return residuals(values) or residuals(short)

    def _trust_region(self, first: Tangent, goal: float, *, careful: bool) -> Sample:
        """One round. A trial at which the plant fails makes the region shrink."""
        coordinates, best, refusals, steps = first.coordinates, first.sample, 0, 0
        padding, has_failed = np.zeros(len(self._movable)), False

        def misfits(z: Floats) -> Floats:
            nonlocal best, refusals, has_failed
            trial = self._residuals(coordinates.values(z)) if z.any() else first.sample
            has_failed |= trial is None
            if trial and (gain := self.cost(best) - self.cost(trial)) > 0:
                if has_failed and gain < GAIN:  # it is only creeping up to where the runs fail
                    raise _RoundIsOverError
                best, refusals, has_failed = trial, 0, False
            elif (refusals := refusals + 1) > MOST_REFUSALS:
                raise _RoundIsOverError
            found = self.weights * (trial.residuals if trial else np.inf)
            return np.append(found, padding)

        def jacobian(z: Floats) -> Floats:
            nonlocal steps
            tangent = self.tangent(best, careful=careful) if steps else first
            if (steps := steps + 1) > MOST_STEPS or tangent.offset < goal:
                raise _RoundIsOverError
            units = np.hypot(best.values, coordinates.scales)[self._movable]
            return np.asarray(tangent.jacobian() * (units / tangent.coordinates.units))

        # SciPy would move a start that is on a bound, and take that move for the first radius.
        bounds = np.minimum(first.low, -1e-9), np.maximum(first.high, 1e-9)
        with suppress(_RoundIsOverError), np.errstate(all="ignore"):
            least_squares(misfits, padding, jacobian, bounds, ftol=None, xtol=1e-15, gtol=None)
        return best

    def _simplex(self, tangent: Tangent) -> Sample:
        """A search without derivatives, along axes that are each a standard error long."""
        axes, lengths, _ = np.linalg.svd(tangent.spread, full_matrices=False)
        axes, best = axes * np.minimum(lengths, 0.3), tangent.sample

        def cost(place: Floats) -> float:
            nonlocal best
            trial = self._residuals(tangent.coordinates.values(axes @ place))
            best = min(best, trial or best, key=self.cost)
            return min(self.cost(trial), 1e300)

        corners = np.vstack([np.zeros(tangent.rank), np.eye(tangent.rank)])
        options = {
            "initial_simplex": corners,
            "xatol": 0.01,
            "fatol": GAIN,
            "adaptive": tangent.rank > 2,
        }
        minimize(cost, corners[0], method="Nelder-Mead", options=options)
        return best

    def _in_a_corner(self, tangent: Tangent) -> Tangent:
        """Where no step does better: the answer, unless it is failing runs that bar the way."""
        step = tangent.step * min(
            NEAR / max(tangent.offset, NEAR), 0.01 / np.abs(tangent.step).max(initial=1e-9)
        )
        if not self._residuals(tangent.coordinates.values(step)):
            reason = f"the data lead on to where the plant cannot be run. {self._residuals.failure}"
            raise NotConvergedError(reason, tangent.sample)
        self.is_smooth = False
        return tangent
