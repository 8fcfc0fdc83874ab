"""What a reader must know before believing a fit's numbers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from flowsheet.errors import listing
from flowsheet.fitting.estimates import Estimates
from flowsheet.fitting.residuals import Residuals
from flowsheet.fitting.scatter import Scatter
from flowsheet.fitting.tangent import Tangent
from flowsheet.language.quantity import amount

CLOSELY_CORRELATED = 0.999
LEAST_AUTOCORRELATION = 0.2  # at which the errors are a fifth too small
CHANCE = 2.6  # standard deviations, which independent noise passes once in 200 fits


def caveats(
    residuals: Residuals, tangent: Tangent, scatter: Scatter, found: Estimates, is_smooth: bool
) -> tuple[str, ...]:
    """The notes of a fit."""
    several = len(residuals.replicas) > 1
    notes = [
        f"In experiment {k + 1}: {note}" if several else note
        for k, replica in enumerate(residuals.replicas)
        for note in replica.notes
    ]
    notes += _undetermined(residuals, tangent, found)
    notes += _bounds_and_weakness(residuals, tangent, found)
    notes += _correlated_residuals(residuals, found)
    notes += _scatter(residuals, scatter, found)
    if not is_smooth:
        notes.append(
            "The sum of squares is no smooth bowl at these estimates, so the errors are rough. "
            "`.interval` does not assume that it is one."
        )
    return tuple(notes)


def _undetermined(residuals: Residuals, tangent: Tangent, found: Estimates) -> Iterator[str]:
    names, tied = np.array([unknown.name for unknown in residuals.unknowns]), found.tied
    count, group = connected_components(np.abs(found.correlation[np.ix_(tied, tied)]) > 1e-3)
    ragged = tangent.unfelt & (tangent.strengths > 1)
    alone = list(names[np.isinf(found.errors) & ~tied & ~ragged])
    if ragged.any():
        yield (
            f"The measurements jump about as {listing(names[ragged], 20, 'or')} changes. There is "
            "no slope to follow or to give an error, and other values may fit better."
        )
    for members in (names[tied][group == k] for k in range(count)):
        if len(members) == 1:
            alone.append(members[0])
            continue
        yield (
            f"The data cannot tell {listing(members, 20)} apart: other values of them fit just as "
            "well, so they are undetermined. Fix one at a known value, or measure something more."
        )
    if alone:
        them = "it is" if len(alone) == 1 else "they are"
        yield (
            f"The measurements do not change with {listing(alone, 20, 'or')} near the estimates, "
            f"so {them} undetermined. `.interval` tells whether the data rule out any values."
        )


def _bounds_and_weakness(residuals: Residuals, tangent: Tangent, found: Estimates) -> Iterator[str]:
    names, weak = [unknown.name for unknown in residuals.unknowns], []
    for k, unknown in enumerate(residuals.unknowns):
        near = 0.01 / max(tangent.strengths[k], 1)
        ends = [("lower", residuals.low, -tangent.low), ("upper", residuals.high, tangent.high)]
        for side, bounds, distances in ends:
            if distances[k] < near:
                bound = bounds[k] * (abs(bounds[k]) > np.finfo(float).tiny)
                yield (
                    f"`{unknown.name}` is on its {side} bound, "
                    f"{amount(bound, residuals.system.measure(unknown.quantity))}. The data may "
                    "lead beyond it, and its error is no guide: use `.interval`."
                )
                break
        else:
            weak += [unknown.name] * bool(abs(found.values[k]) < found.errors[k] < np.inf)
    if weak:
        yield f"The error of {listing(weak, 20)} is larger than the estimate itself."
    finite = np.isfinite(found.errors)
    close = np.triu(np.abs(found.correlation) > CLOSELY_CORRELATED, 1) & np.outer(finite, finite)
    for one, other in np.argwhere(close)[:5]:
        yield (
            f"`{names[one]}` and `{names[other]}` largely make up for each other, with a "
            f"correlation of {found.correlation[one, other]:.6g}. Use their values together."
        )


def _correlated_residuals(residuals: Residuals, found: Estimates) -> Iterator[str]:
    for name in residuals.names:
        parts = [found.residuals[series.part] for series in residuals.series if series.name == name]
        count, squares = sum(map(len, parts)), sum(part @ part for part in parts)
        if squares <= count * (0.3 * found.sigmas[name]) ** 2:  # too small to bear on the errors
            continue
        lag_one = sum(part[1:] @ part[:-1] for part in parts) / squares
        if lag_one > max(LEAST_AUTOCORRELATION, CHANCE / np.sqrt(count)):
            factor = np.sqrt(min((1 + lag_one) / (1 - lag_one), count))
            yield (
                f"The residuals of `{name}` are correlated from row to row, by {lag_one:.2f}. So "
                f"the errors and intervals are too small, by a factor of about {factor:.1f} or "
                "more. The model may lack something, or the noise may drift: see `.plot()`."
            )


def _scatter(residuals: Residuals, scatter: Scatter, found: Estimates) -> Iterator[str]:
    squares = residuals.total(found.residuals**2) / scatter.sigmas**2
    for k, name in enumerate(residuals.names):
        spare = max(scatter.spare[k], 1)
        ratio = np.sqrt(squares[k] / spare)
        if scatter.known[k] and ratio > 1.2 and chdtrc(spare, squares[k]) < 0.005:
            yield (
                f"The residuals of `{name}` are {ratio:.3g} times its `sigma`, so the errors are "
                "too small. Either it is noisier than that, or the model does not fit it."
            )
    if scarce := [name for name, few in zip(residuals.names, scatter.scarce, strict=True) if few]:
        yield (
            f"There are too few readings of {listing(scarce)} to estimate the noise from, so it is "
            "taken to be the same share of the size in all measurements. Give it in `sigma`."
        )
