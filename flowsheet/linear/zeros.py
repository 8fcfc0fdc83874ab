"""Transmission zeros, by the deflation of Emami-Naeini and Van Dooren done with eliminations."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from flowsheet.linear.statespace import (
    Array,
    StateSpace,
    add_product,
    eigenvalues,
    in_order,
    without_noise,
)


def zeros(model: StateSpace) -> Array:
    """The finite zeros of a minimal model of any shape."""
    A, B, C, D = _deflate(_deflate(model.balanced()).dual()).balanced()
    if not D.size or not A.size:
        return eigenvalues(A)
    held = add_product(A, -B, np.linalg.solve(D, C))
    if abs(held).max() <= 1e6 * abs(A).max() or not A.any():
        return eigenvalues(held)
    # A tiny D puts one zero far out, and dividing by it would drown the others.
    mass = scipy.linalg.block_diag(np.eye(len(A)), np.zeros_like(D))
    roots = scipy.linalg.eigvals(np.block([[A, B], [C, D]]), mass)
    roots = roots[np.argsort(abs(roots))[: len(A)]]
    return in_order(without_noise(roots[np.isfinite(roots)], A))


def _deflate(model: StateSpace) -> StateSpace:
    """A model with the same zeros whose D has full row rank.

    An output that no input reaches directly stays at zero only if one state follows the
    others. That state is eliminated, and the output's derivative takes the output's place.
    """
    A, B, C, D = (np.array(matrix, float) for matrix in model)
    while (row := _row_without_feedthrough(C, D)) is not None:
        if not C[row].any():
            C, D = np.delete(C, row, axis=0), np.delete(D, row, axis=0)
            continue
        pivot = np.argmax(abs(C[row]))
        tie = C[[row]] / C[row, pivot]
        C[row], D[row] = (add_product(np.zeros(M.shape[1]), tie[0], M) for M in (A, B))
        kept = np.arange(len(A)) != pivot
        A, C = (add_product(M[:, kept], M[:, [pivot]], -tie[:, kept]) for M in (A[kept], C))
        B = B[kept]
    return StateSpace(A, B, C, D)


def _row_without_feedthrough(C: Array, D: Array) -> int | None:
    """Combine the outputs, in place, until one has nothing in D; None if that cannot be done."""
    left = list(range(len(D)))
    while left:
        for row in left:
            if not D[row].any():
                return row
        place, column = np.unravel_index(np.argmax(abs(D[left])), D[left].shape)
        row = left.pop(place)
        ratios = D[left][:, [column]] / D[row, column]
        for matrix in (C, D):
            matrix[left] = add_product(matrix[left], -ratios, matrix[[row]])
    return None
