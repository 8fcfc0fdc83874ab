"""The fit as a linear problem about one point: its next step, its errors, and what it cannot tell.

The Jacobian's columns are scaled by their own errors. A singular value below 1 might then be
nothing but those errors, and its direction counts as one that the data do not fix.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from flowsheet.compiler.symbolic import Floats
from flowsheet.fitting.coordinates import Coordinates
from flowsheet.fitting.differences import Slopes
from flowsheet.fitting.residuals import Residuals, Sample

MARGIN = 3  # on the derivatives' errors
FLAT = 1e-3  # standard deviations: a value that does less as it grows e-fold does nothing
TRUSTED = 0.3  # standard errors


class Tangent:
    """All is in standard deviations and in `coordinates`, whose centre is the `sample`."""

    def __init__(
        self,
        residuals: Residuals,
        sample: Sample,
        coordinates: Coordinates,
        slopes: Slopes,
        weights: Floats,
    ) -> None:
        self.sample, self.coordinates, self.slopes = sample, coordinates, slopes
        self.low, self.high = coordinates.of(residuals.low), coordinates.of(residuals.high)
        self.misfits = weights * sample.residuals
        jacobian, errors = (weights[:, None] * part * coordinates.units for part in slopes)
        rows, count = jacobian.shape
        self.strengths = norm(jacobian, axis=0)
        self._floors = np.maximum(MARGIN * np.sqrt(count) * norm(errors, axis=0), FLAT)
        left, singular, right = np.linalg.svd(jacobian / self._floors, full_matrices=rows < count)
        self.rank = rank = int((singular > 1).sum())
        self._left, self._singular = left[:, :rank], singular[:rank]
        self._fixed, self._loose = right[:rank], right[rank:]
        self._reduced = self._singular[:, None] * self._fixed * self._floors

    @cached_property
    def loose_directions(self) -> Floats:
        """Orthonormal rows, along which the residuals do not change."""
        return np.asarray(np.linalg.qr((self._loose / self._floors).T)[0].T)

    @cached_property
    def undetermined(self) -> NDArray[np.bool_]:
        """Which values take more part in those directions than errors could make it seem."""
        spread = norm(self._fixed / self._singular[:, None], axis=0)
        return np.asarray(
            norm(self._loose, axis=0) > np.minimum(spread, 0.5 / np.sqrt(len(spread)))
        )

    @cached_property
    def unfelt(self) -> NDArray[np.bool_]:
        """Which values change nothing, even by themselves."""
        return np.asarray(self.strengths <= self._floors)

    @cached_property
    def spread(self) -> Floats:
        """A square root of the covariance, with a column for each direction that is fixed."""
        return np.asarray((self._fixed / self._singular[:, None] / self._floors).T)

    @property
    def influences(self) -> Floats:
        """By value and reading, how far a standard deviation in the reading moves the estimate."""
        return np.asarray(self.spread @ self._left.T)

    @property
    def leverages(self) -> Floats:
        """The share of each reading that the fit spends on itself."""
        return np.asarray((self._left**2).sum(axis=1))

    @cached_property
    def step(self) -> Floats:
        """The Gauss–Newton step within the bounds."""
        matrix = np.vstack([self._reduced, self._tether[: len(self._loose)]])
        target = np.append(-self._left.T @ self.misfits, np.zeros(len(self._loose)))
        sizes = norm(matrix, axis=0)
        found = lsq_linear(matrix / sizes, target, (self.low * sizes, self.high * sizes), "bvls")
        return np.asarray(np.clip(found.x / sizes, self.low, self.high))

    @property
    def offset(self) -> float:
        """The length of that step in standard errors (Bates and Watts's test of convergence)."""
        return float(norm(self._reduced @ self.step))

    @property
    def foreseen(self) -> Floats:
        """The residuals after the step, in SI, if it is short enough to trust; else the present."""
        change = self.slopes.matrix @ (self.step * self.coordinates.units)
        return np.asarray(self.sample.residuals + change * (self.offset < TRUSTED))

    def jacobian(self) -> Floats:
        """For the optimiser: without the errors' part, and with a row more for each value."""
        return np.vstack([self._left @ self._reduced, self._tether])

    @cached_property
    def _tether(self) -> Floats:
        """Rows that keep a step from wandering where nothing else holds it."""
        count, loose = len(self._floors), len(self._loose)
        rows = np.zeros((count, count))
        if loose:
            singular = np.linalg.svd(self._reduced, compute_uv=False) if self.rank else np.ones(1)
            rows[:loose] = self.loose_directions * max(0.1 * singular[-1], 1e-6 * singular[0])
        return rows
