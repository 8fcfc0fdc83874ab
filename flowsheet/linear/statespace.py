"""Dense state-space models, and the eliminations that reduce them.

A rank decided against the norm of a matrix depends on the scales of the states. Here a number
is zero only if the terms that made it cancel, which no change of scale can alter.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

Array = NDArray[Any]

# A sum this much smaller than its terms is taken for rounding error.
CANCELLED = 1e-11


class StateSpace(NamedTuple):
    """dx/dt = A x + B u, y = C x + D u."""

    A: Array
    B: Array
    C: Array
    D: Array

    def dual(self) -> StateSpace:
        """The transpose, in which seeing and steering change places."""
        return StateSpace(self.A.T, self.C.T, self.B.T, self.D.T)

    def then(self, after: StateSpace) -> StateSpace:
        """The series connection in which this model feeds `after`."""
        gap = np.zeros((len(self.A), len(after.A)))
        return StateSpace(
            np.block([[self.A, gap], [after.B @ self.C, after.A]]),
            np.vstack([self.B, after.B @ self.D]),
            np.hstack([after.D @ self.C, after.C]),
            after.D @ self.D,
        )

    def balanced(self) -> StateSpace:
        """The same model with its states rescaled by powers of two to be of like size."""
        n = len(self.A)
        if not n:
            return self
        links = np.zeros((n + 1, n + 1))
        links[:n, :n] = self.A - np.diag(np.diag(self.A))
        links[:n, n], links[n, :n] = abs(self.B).sum(axis=1), abs(self.C).sum(axis=0)
        scales = scipy.linalg.lapack.dgebal(links, scale=1)[3]
        scales = scales[:n] / scales[n]
        rows = scales[:, None]
        return StateSpace(self.A / rows * scales, self.B / rows, self.C * scales, self.D)


def add_product(base: Array, left: Array, right: Array) -> Array:
    """base + left @ right, with exact zeros where the terms cancel."""
    total = base + left @ right
    return np.where(abs(total) > CANCELLED * (abs(base) + abs(left) @ abs(right)), total, 0.0)


def blocks(A: Array | csr_array) -> Iterator[tuple[Array, Array]]:
    """The states and the balanced matrix of each diagonal block in A's block-triangular form."""
    if not A.shape[0]:
        return
    sparse = csr_array(A)
    labels = csgraph.connected_components(sparse != 0, connection="strong")[1]
    order, diagonal = np.argsort(labels, kind="stable"), sparse.diagonal()
    for states in np.split(order, np.cumsum(np.bincount(labels))[:-1]):
        if len(states) == 1:
            yield states, diagonal[states, None]
        else:
            yield states, scipy.linalg.lapack.dgebal(sparse[states][:, states].toarray(), 1)[0]


def without_noise(values: Array, block: Array) -> Array:
    """Eigenvalues, with those that lie within rounding of the imaginary axis put on it."""
    noise = 64 * np.finfo(float).eps * np.linalg.norm(block, 1)
    real, imag = (np.where(abs(part) > noise, part, 0.0) for part in (values.real, values.imag))
    return real + 1j * imag


def in_order(roots: Array) -> Array:
    """Roots from left to right, as real numbers if none is complex."""
    roots = np.sort_complex(roots)
    return roots if roots.imag.any() else roots.real.copy()


def eigenvalues(A: Array | csr_array) -> Array:
    """The eigenvalues, block by block, so that equal units in series give exactly equal ones."""
    parts = [without_noise(np.linalg.eigvals(block), block) for _, block in blocks(A)]
    return in_order(np.concatenate([np.empty(0), *parts]))
