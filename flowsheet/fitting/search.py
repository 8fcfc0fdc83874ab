"""The whole search: from a start that may not run, and off any plateau, to the estimates."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.linalg import norm

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.fitting.descent import GAIN, Descent, NotConvergedError
from flowsheet.fitting.residuals import TOLERANCES, Residuals, Sample
from flowsheet.fitting.scatter import Scatter
from flowsheet.fitting.tangent import Tangent

STRIDES = 0.03, 0.1, 0.3, 0.6, 1, 2, 3, 4, 5.5, 7, 9, 11, 14, 17, 21  # as logarithms
MOST_ESCAPES, HALVINGS = 30, 10


def first_sample(residuals: Residuals) -> Sample:
    """The start, or failing that the nearest values at which the plant can be run."""
    for residuals.rtol in TOLERANCES:
        try:
            return residuals.sample(residuals.first)
        except SolveError as error:
            failure = error
    residuals.rtol, first = TOLERANCES[0], residuals.first
    for stride in 0.1, 0.7, 2.3, 7:
        for direction in *np.eye(len(first)), *[np.ones(len(first))] * (len(first) > 1):
            for move in stride * direction, -stride * direction:
                if found := residuals(np.where(first, first * np.exp(move), np.sinh(move))):
                    return found
    raise SolveError(
        f"The fit cannot set out, as the plant fails at the first values and at others near them. "
        f"{failure} Give better ones with `values=` and `start=`."
    )


def search(residuals: Residuals, descent: Descent, scatter: Scatter, sample: Sample) -> Tangent:
    """The linear problem about the estimates.

    Where a direction seems not to matter, it may yet matter further off: the descent may have
    run onto a plateau, or along a ridge between two equal time constants.
    """
    for _ in range(MOST_ESCAPES):
        tangent = descent.fully(sample, scatter)
        here = tangent.sample
        others = [
            *_further_off(residuals, descent, tangent),
            *_next_door(residuals, descent, tangent),
        ]
        sample = min([here, *others], key=descent.cost)
        if descent.cost(here) - descent.cost(sample) <= GAIN + descent.slack(here):
            return tangent
    raise NotConvergedError("it goes on finding better values where the slopes show none.", sample)


def _next_door(residuals: Residuals, descent: Descent, tangent: Tangent) -> Iterator[Sample]:
    """Each jump that passes a row's time puts a crease in the sum, which may hide a deeper dip."""
    if not (len(residuals.system.delayed) or residuals.system.flat.triggers):
        return
    least = descent.cost(tangent.sample)
    for row in tangent.spread[~tangent.undetermined]:
        trace = tangent.spread @ row / norm(row)  # one standard error, with the others following
        for distances in (1, 2.5), (-1, -2.5):
            for distance in distances:
                found = residuals(tangent.coordinates.values(distance * trace))
                if found and descent.cost(found) - least < 0.85 * distance**2:
                    with suppress(NotConvergedError):
                        yield descent.briefly(found)
                    break


def _further_off(residuals: Residuals, descent: Descent, tangent: Tangent) -> Iterator[Sample]:
    if not tangent.undetermined.any():
        return
    here, unfelt = tangent.sample, tangent.unfelt
    if back := residuals(np.where(tangent.undetermined, residuals.first, here.values)):
        yield back
    for direction in tangent.loose_directions * ~unfelt:
        for path in _paths(tangent, direction) if norm(direction) > 0.1 else ():
            yield from _along(residuals, descent, here, path)
    # The factors of a product that is zero are felt only together.
    together = [unfelt.astype(float)] * bool(unfelt.sum() > 1)
    for direction in *np.eye(len(unfelt))[unfelt], *together:
        for path in _paths(tangent, direction):
            yield from (found := list(_along(residuals, descent, here, path)))
            yield from _at_the_edge(residuals, descent, [here, *found])


def _at_the_edge(residuals: Residuals, descent: Descent, path: list[Sample]) -> Iterator[Sample]:
    """Where a path leaves its plateau, the dip may be narrow, or need the others to follow."""

    def is_felt(sample: Sample) -> bool:
        return bool(norm(descent.weights * (sample.residuals - path[0].residuals)) > 3)

    for inner, outer in [pair for pair in pairwise(path) if is_felt(pair[1])][:1]:
        with suppress(NotConvergedError):
            yield descent.briefly(outer)
        for _ in range(HALVINGS):
            if not (middle := residuals((inner.values + outer.values) / 2)):
                break
            yield middle
            inner, outer = (inner, middle) if is_felt(middle) else (middle, outer)


def _along(
    residuals: Residuals, descent: Descent, here: Sample, path: list[Floats]
) -> Iterator[Sample]:
    last = here.values
    for values in np.clip(path, residuals.low, residuals.high):
        if (values == last).all() or not (found := residuals(last := values)):
            return
        yield found
        if descent.cost(found) > 2 * descent.cost(here) + 10:
            return


def _paths(tangent: Tangent, direction: Floats) -> Iterator[list[Floats]]:
    """Outwards by factors, and also by amounts where a value is next to zero."""
    coordinates, direction = tangent.coordinates, direction / np.abs(direction).max()
    for sense in direction, -direction:
        signed = sense * np.sign(coordinates.centre)
        yield [coordinates.centre * np.exp(stride * signed) for stride in STRIDES]
        if (np.abs(coordinates.centre) < coordinates.scales)[np.abs(direction) > 0.1].any():
            yield [coordinates.values(stride * sense) for stride in STRIDES]
