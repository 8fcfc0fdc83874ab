"""What is kept of a fit's numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import NDArray

from flowsheet.compiler.symbolic import Floats

if TYPE_CHECKING:
    from flowsheet.fitting.residuals import Residuals, Sample
    from flowsheet.fitting.scatter import Scatter
    from flowsheet.fitting.tangent import Tangent


class Estimates(NamedTuple):
    """By free value, in SI. One that is `tied` is undetermined because others make up for it.

    `sizes` and `scales` give the coordinates of the search, and `rank` is the count of directions
    that the data fix. `sigmas` are by measurement, and `residuals` by reading.
    """

    values: Floats
    errors: Floats
    correlation: Floats
    degrees_of_freedom: Floats
    tied: NDArray[np.bool_]
    sizes: Floats
    scales: Floats
    rank: int
    sigmas: dict[str, float]
    residuals: Floats
    rtol: float
    converged: bool


def estimates(residuals: Residuals, tangent: Tangent, scatter: Scatter, sizes: Floats) -> Estimates:
    """From the linear problem at the end of a search."""
    loose, coordinates = tangent.undetermined, tangent.coordinates
    # The undetermined follow one another along their own directions, and nothing else.
    spread = np.hstack(
        [tangent.spread * ~loose[:, None], tangent.loose_directions.T * loose[:, None]]
    )
    lengths = norm(spread, axis=1)
    correlation = np.clip(spread @ spread.T / np.outer(lengths, lengths), -1, 1)
    np.fill_diagonal(correlation, 1)
    return Estimates(
        values=tangent.sample.values,
        errors=np.where(loose, np.inf, lengths * coordinates.units),
        correlation=correlation,
        degrees_of_freedom=scatter.degrees_of_freedom(tangent),
        tied=loose & ~tangent.unfelt,
        sizes=sizes,
        scales=coordinates.scales,
        rank=tangent.rank,
        sigmas=dict(zip(residuals.names, scatter.sigmas.tolist(), strict=True)),
        residuals=tangent.sample.residuals,
        rtol=residuals.rtol,
        converged=True,
    )


def unconverged(residuals: Residuals, best: Sample, scatter: Scatter, sizes: Floats) -> Estimates:
    """The best values that a search came to, of whose errors nothing is known."""
    count = len(best.values)
    return Estimates(
        values=best.values,
        errors=np.full(count, np.inf),
        correlation=np.eye(count),
        degrees_of_freedom=np.ones(count),
        tied=np.zeros(count, dtype=bool),
        sizes=sizes,
        scales=sizes,
        rank=0,
        sigmas=dict(zip(residuals.names, scatter.sigmas.tolist(), strict=True)),
        residuals=best.residuals,
        rtol=residuals.rtol,
        converged=False,
    )
