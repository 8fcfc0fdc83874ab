"""Whether a function has the slopes that its formulas give it.

`if_else`, `fmax` and `sign` have a derivative everywhere, even where the function has none. Near a
smooth point, values and slopes change in proportion to a nudge. Near any other they do not.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import SolveError
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.matrices import entries, finite
from flowsheet.numeric.newton import SearchSpace

NEAR, FAR = 1e-12, 1e-9  # nudges, relative to the arguments' sizes
SLIGHT = 1e-6  # of a row's terms, which rounding could be
UNSHRUNK = 0.9  # the share of a change at FAR that is left at NEAR, if it never vanishes


class Breach(NamedTuple):
    """What some rows have in place of a slope, and in which columns, if that is known."""

    kind: str
    rows: list[int]
    columns: list[int]


@np.errstate(all="ignore")
def breach(function: ImplicitFunction, args: Floats, search: SearchSpace) -> Breach | None:
    """An infinite slope, a jump or a corner at `args`, on any side that the bounds allow."""
    if not len(search.free) or not np.isfinite(entries(function.jacobian(args, search.free))).all():
        return None  # formulas that give no slope speak for themselves
    random, count = np.random.default_rng(0), len(search.free)
    direction = random.uniform(0.3, 1, count) * random.choice([-1, 1], count)
    for side in direction, -direction:
        with suppress(SolveError):
            if (found := _towards(side, function, args, search)) is not None:
                return found
    return None


def _towards(
    direction: Floats, function: ImplicitFunction, args: Floats, search: SearchSpace
) -> Breach | None:
    free, sizes = search.free, np.maximum(np.abs(args[search.free]), search.sizes)

    coarseness = 1e3 if function.loops else 1  # a loop's root is not exact to the last digit

    def at(nudge: float) -> tuple[Floats, csr_array]:
        moved, nudge = args.copy(), coarseness * nudge
        moved[free] = np.clip(args[free] + nudge * sizes * direction, search.low, search.high)
        return function(moved), csr_array(finite(function.jacobian(moved, free)))

    (value, slopes), (near_value, near_slopes) = at(0), at(NEAR)
    terms = abs(slopes) @ sizes + np.abs(value)
    leaps, change = np.abs(near_value - value), abs(near_slopes - slopes).tocoo()
    counts = change.data * sizes[change.col] > SLIGHT * terms[change.row]
    rows, columns, changes = change.row[counts], change.col[counts], change.data[counts]
    if not len(rows) and not (leaps > SLIGHT * terms).any():
        return None
    far_value, far_slopes = at(FAR)
    far_changes = _entries(far_slopes - slopes, rows, columns)
    is_steep = (changes > UNSHRUNK * far_changes) & (
        _entries(near_slopes, rows, columns) > 1.01 * _entries(far_slopes, rows, columns)
    )
    is_corner = (changes > UNSHRUNK * far_changes) & (
        changes > 1e-3 * _entries(slopes, rows, columns)
    )
    jumps = (leaps > SLIGHT * terms) & (leaps > UNSHRUNK * np.abs(far_value - value))
    if is_steep.any():
        return Breach("an infinite slope", *(_distinct(k[is_steep]) for k in (rows, columns)))
    if jumps.any():
        return Breach("a jump, and so no slope", np.flatnonzero(jumps).tolist(), [])
    if is_corner.any():
        kind = "a different slope to either side"
        return Breach(kind, *(_distinct(k[is_corner]) for k in (rows, columns)))
    return None


def _entries(matrix: csr_array, rows: Indices, columns: Indices) -> Floats:
    return np.abs(np.asarray(matrix[rows, columns]).ravel()) if len(rows) else np.zeros(0)


def _distinct(numbers: Indices) -> list[int]:
    return [int(k) for k in np.unique(numbers)]
