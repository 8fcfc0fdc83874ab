"""Find equations that are in order by their structure, but repeat one another in their numbers."""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np
from casadi import SX
from scipy.sparse import csc_array, sparray
from scipy.sparse.linalg import splu

from flowsheet.compiler.index import Residuals
from flowsheet.compiler.symbolic import Floats, evaluated
from flowsheet.errors import ModelError, listing

SINGULAR = 1e-12
LARGEST_DENSE = 300


def trial_points(residuals: Residuals) -> list[Floats]:
    """A few arbitrary points near the start. The parameters keep their values; all else moves."""
    dae, start = residuals.dae, residuals.guesses()
    fixed = [
        1 + s for s, k in enumerate(dae.constants) if dae.flat.quantities[k].kind == "parameter"
    ]
    random = np.random.default_rng(0)
    points = [np.where(start, start, 1) * random.uniform(0.4, 1.3, len(start)) for _ in range(3)]
    for point in points:
        point[fixed] = start[fixed]
    return points


def refuse_dependent(
    residuals: Residuals, systems: Sequence[tuple[list[int], list[int], SX]]
) -> None:
    """Raise for the first (rows, columns, Jacobian) that is singular at every trial point."""
    if not systems:
        return
    entries = casadi.vcat([jacobian.nz[:] for *_, jacobian in systems])
    points = trial_points(residuals)
    # Arbitrary flows may go round a ring that nothing feeds, whose contents are then undetermined.
    points.append(np.where(residuals.guesses(), points[0], 0))
    (*trials, at_rest), first = evaluated(entries, residuals.arguments, points), 0
    for rows, columns, jacobian in systems:
        pattern = jacobian.sparsity()
        layout, last = (pattern.row(), pattern.colind()), first + pattern.nnz()
        tried = [at_rest] * int(np.isfinite(at_rest[first:last]).all()) + trials
        matrices = (csc_array((t[first:last], *layout), shape=pattern.shape) for t in tried)
        if all(_is_singular(matrix := candidate) for candidate in matrices):
            raise dependent(residuals, rows, columns, matrix)
        first = last


def refuse_vanishing(residuals: Residuals, pairs: Sequence[tuple[int, int]], slopes: SX) -> None:
    """Raise for the first (row, column) whose slope is zero at every trial point."""
    trials = evaluated(slopes, residuals.arguments, trial_points(residuals))
    for k in np.flatnonzero(~np.any(trials, axis=0))[:1]:
        row, column = pairs[k]
        raise ModelError(
            f"`{residuals.labels[row].name}` is the only equation left to determine "
            f"`{residuals.name(column)}`, but it is numerically singular: that variable's "
            "coefficient is zero. Look for a parameter that is zero, or for terms that cancel."
        )


def dependent(
    residuals: Residuals, rows: list[int], columns: list[int], matrix: sparray
) -> ModelError:
    """The error for a singular Jacobian, naming the rows and columns of its null vectors."""
    if max(matrix.shape) <= LARGEST_DENSE:
        left, values, right = np.linalg.svd(_equilibrated(matrix).toarray())
        rank = min(int((values > SINGULAR).sum()), len(rows) - 1)
        rows = [rows[k] for k in np.flatnonzero(np.abs(left[:, rank:]).max(axis=1) > 1e-6)]
        columns = [columns[k] for k in np.flatnonzero(np.abs(right[rank:]).max(axis=0) > 1e-6)]
    return ModelError(
        f"The equations {listing(residuals.labels[row].name for row in rows)} are numerically "
        "dependent: one repeats or contradicts the others, so they cannot determine "
        f"{listing(map(residuals.name, columns))}. Replace one of them by an independent relation."
    )


def _equilibrated(matrix: sparray) -> csc_array:
    for axis in (1, 0, 1):
        largest = abs(matrix).max(axis=axis).toarray().ravel()
        factors = 1 / np.where(largest, largest, 1)
        matrix = csc_array(matrix * (factors[:, None] if axis else factors))
    return matrix


def _is_singular(matrix: csc_array) -> bool:
    if not np.isfinite(matrix.data).all():
        return False
    try:
        pivots = splu(_equilibrated(matrix)).U.diagonal()
    except RuntimeError:
        return True
    return bool(np.abs(pivots).min() < SINGULAR)
