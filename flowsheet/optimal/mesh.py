"""Time in elements, each with the nodes of Radau's rule, and the polynomials through those."""

from __future__ import annotations

from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from flowsheet.compiler.symbolic import Floats, Indices

SLIVER = 1e-8  # of a span: an element so short that its nodes show the moment after a jump
ROUNDING = 1e-12  # of a span: times that differ by less are the same


@cache
def radau_nodes(degree: int) -> Floats:
    """Within an element from 0 to 1. The last is its end."""
    return np.array(casadi.collocation_points(degree, "radau"))


def lagrange(points: Floats, at: Floats, order: int = 0) -> Floats:
    """From values at some points to their polynomial's elsewhere. Order 1 gives its slope, and −1
    its integral from 0.
    """
    polynomial = np.polynomial.polynomial
    bases: Any = np.linalg.inv(np.vander(points, increasing=True))
    bases = polynomial.polyint(bases) if order < 0 else polynomial.polyder(bases, order)
    return np.asarray(polynomial.polyval(at, bases).T)


def distinct(times: Any, end: float) -> Floats:
    """The edges of a mesh from 0 to `end` that has the given times, where they lie within it."""
    inner = np.unique(times)
    inner = inner[(inner > ROUNDING * end) & (inner < (1 - ROUNDING) * end)]
    return np.asarray(np.r_[0, inner[np.diff(inner, prepend=0) > ROUNDING * end], end])


def echoes(lags: Floats) -> Floats:
    """How long after a jump it comes out of a dead time, or out of two in a row."""
    lags = np.unique(lags[lags > 0])
    pairs = combinations_with_replacement(lags.tolist(), 2) if len(lags) < 3 else ()
    return np.asarray(np.r_[lags, [one + other for one, other in pairs if one != other]])


class Mesh:
    """Elements between `edges`. At an edge, a value is the one before any jump."""

    def __init__(self, edges: Floats, degree: int) -> None:
        self.edges, self.degree, self.lengths = edges, degree, np.diff(edges)
        self.span = float(edges[-1] - edges[0])
        self.times = (edges[:-1, None] + self.lengths[:, None] * radau_nodes(degree)).ravel()
        self.times[degree - 1 :: degree] = edges[1:]
        self.element = np.repeat(np.arange(len(self.lengths)), degree)  # of each node
        self.middles = (edges[:-1] + self.lengths / 2)[self.element]

    def split(self, pieces: Any) -> Mesh:
        """With each element, but for slivers, in equal pieces: one count for all, or one each."""
        counts = np.where(self.lengths > 2 * SLIVER * self.span, pieces, 1)
        places = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(len(places)) - (np.cumsum(counts) - counts)[places]) / counts[places]
        edges = self.edges[places] + shares * self.lengths[places]
        return Mesh(np.append(edges, self.edges[-1]), self.degree)

    def repeated(self, count: int, first: int = 0) -> Mesh:
        """This mesh, which begins at 0, as the steps `first`, `first + 1`, and so on."""
        starts = np.arange(first, first + count + 1) * self.span
        return Mesh(np.append(starts[:-1, None] + self.edges[:-1], starts[-1]), self.degree)

    def locate(self, times: Floats) -> tuple[Indices, Floats]:
        """The element of each time, and how far into it that is. Beyond the ends, the nearest."""
        found = np.searchsorted(self.edges, times - ROUNDING * self.span) - 1
        elements = np.clip(found, 0, len(self.lengths) - 1)
        return elements, np.clip((times - self.edges[elements]) / self.lengths[elements], 0, 1)

    def interpolation(self, times: Floats, order: int = 0) -> csr_array:
        """From values at the nodes to those at some times, or with order 1 to their slopes."""
        elements, shares = self.locate(times)
        weights = lagrange(radau_nodes(self.degree), shares, order)
        weights[np.abs(weights) < 1e-11] = 0
        weights /= self.lengths[elements, None] ** order
        columns = elements[:, None] * self.degree + np.arange(self.degree)
        starts = np.arange(len(times) + 1) * self.degree
        matrix = csr_array(
            (weights.ravel(), columns.ravel(), starts), (len(times), len(self.times))
        )
        matrix.eliminate_zeros()
        return matrix

    def continuous(self, first: Floats, values: Floats, times: Floats) -> Floats:
        """What cannot jump, at some times, from its first row and its rows at the nodes."""
        elements, shares = self.locate(times)
        weights = lagrange(np.r_[0, radau_nodes(self.degree)], shares)
        rows = np.vstack([first, values])[elements[:, None] * self.degree + range(self.degree + 1)]
        return np.asarray(np.einsum("tk,tkn->tn", weights, rows))

    def integrals(self, values: Floats) -> Floats:
        """From the start to each node, of some columns of values at the nodes."""
        nodes = radau_nodes(self.degree)
        rows = values.reshape(len(self.lengths), self.degree, values.shape[1])
        within = self.lengths[:, None, None] * (lagrange(nodes, nodes, -1) @ rows)
        before = np.cumsum(within[:, -1], axis=0) - within[:, -1]
        return np.asarray((within + before[:, None]).reshape(values.shape))
