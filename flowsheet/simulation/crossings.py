"""Find where, within one step, a condition turns true."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from flowsheet.compiler.symbolic import Floats
from flowsheet.numeric.conditions import Parts
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.simulation.history import DEGREE, TO_COEFFICIENTS
from flowsheet.simulation.segment import DenseStep

Flags = NDArray[np.bool_]

FINE = np.linspace(0, 1, 65)
TO_FINE = chebyshev.chebvander(2 * FINE - 1, DEGREE) @ TO_COEFFICIENTS
JUST_AFTER = 0.25 ** np.arange(24, 2, -1)


def first_rise(
    step: DenseStep, root_function: ImplicitFunction, parts: Parts, rows: Floats, true: Flags
) -> tuple[float | None, Flags]:
    """When a condition first turns true, if one does, and which ones were true just before.

    `rows` are the arguments at the step's nodes, and `true` the conditions at its beginning.
    """
    length = step.last - step.first
    clocks, values = step.nodes, root_function.many(rows)
    extra = _near_misses(step, root_function, values) + _windows(step, parts, rows)
    if step.first == 0 and true.any():  # what has just fired may turn false only briefly
        extra += (length * JUST_AFTER).tolist()
    if extra:
        clocks = np.concatenate([clocks, extra])
        values = np.vstack([values, root_function.many(step.rows(np.array(extra)))])
    order = np.argsort(clocks, kind="stable")
    clocks, truths = clocks[order], values[order] > 0
    truths[0] = true
    rises = (truths[1:] & ~truths[:-1]).any(axis=1)
    if not rises.any():
        return None, truths[-1]
    k = int(rises.argmax())
    was_false = ~truths[k]
    return _earliest(
        lambda clock: bool((root_function(step.at(clock))[was_false] > 0).any()),
        clocks[k],
        clocks[k + 1],
    ), truths[k]


def _earliest(holds: Callable[[float], bool], before: float, after: float) -> float:
    """Bisect for the time at which something begins to hold. It holds at the time returned."""
    for _ in range(60):
        middle = (before + after) / 2
        if not before < middle < after:
            break
        before, after = (before, middle) if holds(middle) else (middle, after)
    return float(after)


def _windows(step: DenseStep, parts: Parts, rows: Floats) -> list[float]:
    """The times at which parts of a condition change, where several do between the same nodes."""
    if not len(parts.owners):
        return []
    truths, clocks, found = parts.root_function.many(rows) > 0, step.nodes, []
    for k in np.flatnonzero((truths[1:] != truths[:-1]).sum(axis=1) > 1):
        changed = np.flatnonzero(truths[k] != truths[k + 1])
        owners = parts.owners[changed]
        for part in changed[np.bincount(owners)[owners] > 1]:
            found.append(_change(step, parts.root_function, part, clocks[k], clocks[k + 1]))
    return found


def switchings(step: DenseStep, sides: ImplicitFunction) -> list[float]:
    """The times just after each of the first few changes of side."""
    clocks = step.nodes
    found: list[float] = []
    values = np.nan_to_num(sides.many(step.rows(clocks)))

    def at(clock: float) -> Floats:
        return np.nan_to_num(sides(step.at(clock)))

    for k in np.flatnonzero((values[1:] != values[:-1]).any(axis=1)):
        clock, old = clocks[k], values[k]
        while (old != values[k + 1]).any() and len(found) < 8:
            clock = _earliest(partial(_differs, at, old), clock, clocks[k + 1])
            found.append(clock)
            old = at(clock)
    return found


def _differs(function: Callable[[float], Floats], old: Floats, clock: float) -> bool:
    return bool((function(clock) != old).any())


def _change(
    step: DenseStep, root_function: ImplicitFunction, part: int, before: float, after: float
) -> float:
    was = root_function(step.at(before))[part] > 0
    return _earliest(lambda t: (root_function(step.at(t))[part] > 0) != was, before, after)


def _near_misses(step: DenseStep, root_function: ImplicitFunction, values: Floats) -> list[float]:
    """The times at which a condition that has one value at all nodes comes closest to the other."""
    from scipy.optimize import minimize_scalar

    signs = np.where(values[0] > 0, 1, -1)
    distances = values * signs
    fine = TO_FINE @ distances
    steady = (distances > 0).all(axis=0)
    close = fine.min(axis=0) < 0.01 * np.ptp(distances, axis=0)
    found, length = [], step.last - step.first
    for k in np.flatnonzero(steady & close):
        nearest = FINE[fine[:, k].argmin()]
        closest = minimize_scalar(
            lambda share, k=k: signs[k] * root_function(step.at(step.first + length * share))[k],
            bounds=(max(nearest - FINE[1], 0), min(nearest + FINE[1], 1)),
            options={"xatol": 1e-7},
        )
        found.append(step.first + length * closest.x)
    return found
