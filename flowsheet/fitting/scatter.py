"""Each measurement's standard deviation: given, or estimated from its residuals as the fit goes.

An estimate is the sum of squares over the readings that the fit has not spent on itself, which is
restricted maximum likelihood. With one measurement, or with all alike, that is RSS/(n − p).
"""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.fitting.residuals import Residuals, Sample
from flowsheet.fitting.tangent import Tangent

LEAST_SPARE = 0.999  # readings, from which a standard deviation can be estimated


class Scatter:
    """By measurement: `sigmas`, and whether each is `known`, or too `scarce` to be estimated.

    A scarce one is taken to scatter by the same share of its size as the others do.
    """

    def __init__(self, residuals: Residuals, sigma: str | dict[str, float], sample: Sample) -> None:
        self._residuals, self._are_equal = residuals, isinstance(sigma, str)
        given = {} if isinstance(sigma, str) else sigma
        self.known = np.array([name in given for name in residuals.names])
        self.scarce = np.zeros(len(self.known), dtype=bool)
        self.spare = np.bincount(residuals.measurement).astype(float)
        # At first, a measurement that happens to fit must not outweigh the others.
        swings = residuals.readings - residuals.mean(residuals.readings)[residuals.measurement]
        first = np.sqrt(residuals.mean(sample.residuals**2 + swings**2))
        first = np.maximum(first, 1e-3 * residuals.magnitudes(sample))
        first = np.full(len(first), first.max()) if self._are_equal else first
        self.sigmas = np.array(
            [given.get(n, x) for n, x in zip(residuals.names, first, strict=True)]
        )

    @property
    def weights(self) -> Floats:
        """By reading."""
        return np.asarray(1 / self.sigmas[self._residuals.measurement])

    def update(self, tangent: Tangent) -> float:
        """Estimate them anew, and return the largest change as a share."""
        residuals, sample = self._residuals, tangent.sample
        squares, sizes = residuals.total(tangent.foreseen**2), residuals.magnitudes(sample)
        self.spare = spare = residuals.total(1 - tangent.leverages)
        # Exact data leave only the runs' own errors, which are no measure of anything.
        least = np.clip(
            100 * np.sqrt(residuals.total(residuals.run_errors**2)) / sizes, 1e-10, 1e-6
        )
        if self._are_equal:
            pooled = np.sqrt(squares.sum() / max(spare.sum(), 1))
            found = np.full(len(sizes), max(pooled, (least * sizes).max()))
        else:
            self.scarce |= ~self.known & (spare < LEAST_SPARE)
            lenders = ~self.scarce | self.scarce.all()
            pooled = (squares / sizes**2)[lenders].sum() / max(spare[lenders].sum(), 1)
            shares = np.sqrt(
                np.where(self.scarce, pooled, squares / sizes**2 / np.maximum(spare, 1))
            )
            found = sizes * np.maximum(shares, np.maximum(least, min(1e-6, 1e-3 * shares.max())))
        before, self.sigmas = self.sigmas, np.where(self.known, self.sigmas, found)
        return float(np.abs(self.sigmas / before - 1).max())

    def degrees_of_freedom(self, tangent: Tangent) -> Floats:
        """Of each value's error, by Satterthwaite's rule. They are infinite if all is known."""
        influences, total = tangent.influences, max(self.spare.sum(), 1)
        if self._are_equal or (len(self.known) == 1 and not self.known[0]):
            return np.full(len(influences), total)
        parts = np.array([self._residuals.total(row**2) for row in influences])
        parts[~parts.any(axis=1)] = 1
        own = np.where(self.known, np.inf, np.maximum(self.spare, 1))
        shares = parts / parts.sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(1 / (shares**2 / own).sum(axis=1))
