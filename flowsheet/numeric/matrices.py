"""Linear algebra that works alike on small dense and large sparse matrices."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from flowsheet.compiler.symbolic import Floats
from flowsheet.numeric.kernel import LARGEST_DENSE, Matrix

SINGULAR = 1e-12  # the smallest pivot of a scaled matrix that is not taken for zero


class Factors(NamedTuple):
    """`solve` gives the solution, or the smallest that fits best if the matrix is `singular`."""

    solve: Callable[[Floats], Floats]
    singular: bool


def dense(matrix: Matrix) -> Floats:
    """A matrix as a NumPy array."""
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def entries(matrix: Matrix) -> Floats:
    """A view of a matrix's stored numbers."""
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.data)


def finite(matrix: Matrix) -> Matrix:
    """The matrix, with zero for a slope such as that of √x at 0, which no iteration can use."""
    values = entries(matrix)
    values[~np.isfinite(values)] = 0
    return matrix


def sized(matrix: Matrix) -> Matrix:
    """The matrix in the form, dense or sparse, that suits its size."""
    return dense(matrix) if max(matrix.shape) <= LARGEST_DENSE else sparse.csc_array(matrix)


def minus_diagonal(matrix: Matrix, diagonal: Floats) -> Matrix:
    """matrix − diag(diagonal)."""
    if isinstance(matrix, np.ndarray):
        return matrix - np.diag(diagonal)
    return (matrix - sparse.diags_array(diagonal)).tocsc()


def with_row(matrix: Matrix, row: Floats) -> Matrix:
    """The matrix with one more row."""
    if isinstance(matrix, np.ndarray):
        return np.vstack([matrix, row])
    return sparse.vstack([matrix, sparse.csc_array(row[None])], format="csc")


def factor(matrix: Matrix, sizes: Floats) -> Factors:
    """Factor a matrix whose unknowns have the given sizes, after scaling its rows to match."""
    norms = abs(matrix) @ sizes
    rows = 1 / np.where(norms > 1e-300, norms, 1)
    if isinstance(matrix, np.ndarray):
        solve, singular = _dense(matrix * sizes * rows[:, None])
    else:
        scaled = matrix.tocsc(copy=True)
        scaled.data *= rows[scaled.indices] * np.repeat(sizes, np.diff(scaled.indptr))
        solve, singular = _sparse(scaled)
    return Factors(lambda right: (solve((right.T * rows).T).T * sizes).T, singular)


def _dense(matrix: Floats) -> Factors:
    if matrix.shape[0] == matrix.shape[1] > 0:
        lu, pivots, _ = lapack.dgetrf(matrix)
        if np.abs(lu.diagonal()).min() > SINGULAR:
            return Factors(lambda right: lapack.dgetrs(lu, pivots, right)[0], False)
    inverse = np.linalg.pinv(matrix, rcond=SINGULAR)
    return Factors(lambda right: inverse @ right, True)


def _sparse(matrix: sparse.csc_array) -> Factors:
    rows, columns = matrix.shape
    if rows == columns:
        try:
            lu = splu(matrix)
            if np.abs(lu.U.diagonal()).min() > SINGULAR:
                return Factors(lu.solve, False)
        except RuntimeError:
            pass
    # Tikhonov's regularisation, as an augmented system, which keeps the matrix sparse.
    ridge = 1e-8
    blocks = [
        [ridge * sparse.eye_array(columns), matrix.T],
        [matrix, -ridge * sparse.eye_array(rows)],
    ]
    try:
        augmented = splu(sparse.block_array(blocks, format="csc"))
    except RuntimeError:  # its entries overflow, and a step of NaN is one that every caller rejects
        return Factors(lambda right: np.full((columns, *right.shape[1:]), np.nan), True)

    def solve(right: Floats) -> Floats:
        padded = np.concatenate([np.zeros((columns, *right.shape[1:])), right])
        return np.asarray(augmented.solve(padded)[:columns])

    return Factors(solve, True)
