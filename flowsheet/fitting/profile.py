"""Intervals by profile likelihood (Bates and Watts, Nonlinear Regression Analysis, chapter 6).

One value is moved away from its estimate while the others are fitted anew. The interval ends where
the root of the rise in the weighted sum of squares reaches Student's quantile.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import warn
from flowsheet.fitting.coordinates import Coordinates
from flowsheet.fitting.descent import Descent, NotConvergedError
from flowsheet.fitting.estimates import Estimates
from flowsheet.fitting.residuals import Residuals
from flowsheet.progress import Progress

FURTHEST = 25  # in the coordinates: 1e11 times the estimate is as good as no end
ACCURACY = 5e-4  # of the quantile
USUAL_POINTS = 4  # on each side, for the progress bar


def interval(residuals: Residuals, found: Estimates, k: int, level: float) -> tuple[float, float]:
    """The ends for one free value. Where the data set none, that is the end of its range."""
    low, high = residuals.low[k] * (abs(residuals.low[k]) > np.finfo(float).tiny), residuals.high[k]
    freedom, share = found.degrees_of_freedom[k], (1 + level) / 2
    quantile = float(stdtrit(freedom, share) if freedom < 1e9 else ndtri(share))
    with Progress("Profiling", 2) as progress:
        profile = _Profile(residuals, found, k, progress)
        if found.tied[k] and profile.lies_in_a_valley():
            return float(low), float(high)
        ends = profile.end(-1, quantile, float(low)), profile.end(1, quantile, float(high))
    if profile.lowest < -0.1:
        warn(
            f"The profile of `{residuals.unknowns[k].name}` found a better fit, at "
            f"{residuals.described(profile.best)}. So this fit is a local one, and its intervals "
            "do not hold. Fit again from there."
        )
    return ends


class _Profile:
    """Its points are known by the coordinate `z` of the value that is moved."""

    def __init__(self, residuals: Residuals, found: Estimates, k: int, progress: Progress) -> None:
        self._residuals, self._k, self._rank = (
            residuals,
            k,
            found.rank - np.isfinite(found.errors[k]),
        )
        everything = np.arange(len(found.values))
        self._coordinates = Coordinates(found.values, found.scales, everything)
        weights = 1 / np.array([found.sigmas[n] for n in residuals.names])[residuals.measurement]
        self._descent = Descent(
            residuals, weights, found.sizes, found.scales, np.delete(everything, k)
        )
        self._least = self._descent.cost(residuals.calibrate(residuals.sample(found.values)))
        errors = np.where(np.isfinite(found.errors), found.errors, 0) / self._coordinates.units
        self._error = float(errors[k]) or 1.0
        self._slopes = found.correlation[k] * errors / self._error
        self._points: dict[float, Floats] = {0.0: np.zeros(len(errors))}
        self._doubts: dict[float, str] = {}
        self.lowest, self.best = 0.0, found.values
        self._done = 0.0
        residuals.on_each_call = lambda: progress.reach(self._done)

    def lies_in_a_valley(self) -> bool:
        """Whether the others really do make up for it, and not only to first order.

        Two equal time constants are tied, and yet the data hold them close.
        """
        return any(not 0.1 < self._root_of_rise(z) < np.inf for z in (-0.3, 0.3))

    def end(self, sense: int, quantile: float, bound: float) -> float:
        """Walk outwards until the quantile is passed, and then close in on it."""
        self._done = float(sense > 0)

        @cache
        def excess(z: float) -> float:
            self._done += (1 - self._done % 1) / USUAL_POINTS
            gap = min(self._root_of_rise(z) / quantile, 3) - 1 if z else -1
            return gap * (abs(gap) > ACCURACY)

        ends = self._coordinates.of(self._residuals.high if sense > 0 else self._residuals.low)
        room = min(abs(float(ends[self._k])), FURTHEST)
        inner, outer = 0.0, min(quantile * self._error, 1, room)
        while (gap := excess(sense * outer)) < 0:
            if outer >= room:
                return bound
            pace = (gap - excess(sense * inner)) / (outer - inner)
            aim = outer - gap / pace if pace > -gap / (2 * outer) else 3 * outer
            inner, outer = outer, min(aim, outer + 1 + outer / 4, room)
        z = brentq(excess, sense * inner, sense * outer, xtol=1e-6 * outer, disp=False)
        value = float(self._coordinates.values(np.full(len(ends), z))[self._k])
        for place, doubt in self._doubts.items():
            if abs(place - z) <= 1e-5 * outer:
                if abs(place) < room * (1 - 1e-4):
                    name = self._residuals.unknowns[self._k].name
                    warn(f"The interval of `{name}` is left open at {value:.6g}, since {doubt}")
                return bound
        return value

    def _root_of_rise(self, z: float) -> float:
        residuals, descent, k = self._residuals, self._descent, self._k
        nearest, *others = sorted(self._points, key=lambda known: abs(known - z))
        here, slopes = self._points[nearest], self._slopes
        if others:
            slopes = (self._points[others[0]] - here) / (others[0] - nearest)
        starts = np.array([here + slopes * (z - nearest), here])
        starts[:, k] = z
        sample = residuals(self._coordinates.values(starts[0]))
        if len(here) > 1 and descent.cost(sample) > self._least + 10:
            sample = min(sample, residuals(self._coordinates.values(starts[1])), key=descent.cost)
        if sample is None:
            self._doubts[z] = f"the plant cannot be run beyond. {residuals.failure}"
            return np.inf
        try:
            sample = descent.roughly(sample, self._rank) if len(here) > 1 else sample
        except NotConvergedError as error:
            sample, self._doubts[z] = error.best, f"the fit of the others fails there: {error}"
        self._points[z], rise = (
            self._coordinates.of(sample.values),
            descent.cost(sample) - self._least,
        )
        if rise + descent.slack(sample) < self.lowest:
            self.lowest, self.best = rise, sample.values
        return float(np.sqrt(max(rise, 0)))
