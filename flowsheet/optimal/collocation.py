"""A plant's equations on a mesh, by Radau collocation, with what an optimiser asks of them.

The nodes' values are linear in the unknowns, and each row is linear in the nodes' functions. So the
derivatives are the one node's, between two constant matrices, and a new mesh costs little.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import casadi
import numpy as np
from casadi import DM, MX
from scipy import sparse
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from flowsheet.compiler.symbolic import Floats
from flowsheet.numeric.kernel import BufferedFunction
from flowsheet.optimal.dynamics import LENGTH, TIME, Dynamics, Sizes
from flowsheet.optimal.mesh import ROUNDING, Mesh, lagrange, radau_nodes

SOLVED = 1e-10  # Newton's last step, in unknowns of size one


def entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> csr_array:
    """A sparse matrix from three arrays that broadcast together."""
    rows, columns, values = (x.ravel() for x in np.broadcast_arrays(rows, columns, values))
    places = rows.astype(np.intp), columns.astype(np.intp)
    return csr_array((values.astype(float), places), shape=shape)


class Collocation:
    """What is *given* is the states and integrals at the start, and then each node's drive.

    A drive's `delayed` entries are added to what the mesh's own sources contribute, so they hold
    the past. The integrals begin afresh after each of the nodes `restarts`.
    """

    def __init__(
        self, dynamics: Dynamics, mesh: Mesh, lags: Floats, sizes: Sizes, restarts: Any = ()
    ) -> None:
        self.dynamics, self.mesh, self.lags, self.sizes = dynamics, mesh, lags, sizes
        count, drives, width = len(mesh.times), dynamics.drive_count, dynamics.unknown_count
        self.size, self.given_count = count * width, dynamics.carried + count * drives
        self.unknowns = np.arange(self.size).reshape(count, width)
        self.drives = dynamics.carried + np.arange(count * drives).reshape(count, drives)
        self.from_past = mesh.times - lags[:, None] <= ROUNDING * mesh.span
        """For each dead time and node, whether what comes out went in before the start."""

        # The columns of these two are the unknowns, and then what is given.
        total = self.size + self.given_count
        values = np.arange(count * (drives + width)).reshape(count, -1)
        columns = np.hstack([self.size + self.drives, self.unknowns])
        self.to_nodes = entries(values, columns, 1, (values.size, total))
        for k, lag in enumerate(lags):
            within = np.flatnonzero(~self.from_past[k])
            late = mesh.interpolation(mesh.times[within] - lag).tocoo()
            rows = values[within[late.row], dynamics.of_delayed.start + k]
            sources = self.unknowns[late.col, dynamics.sources.start + k]
            self.to_nodes += entries(rows, sources, late.data, (values.size, total))

        degree, carried = mesh.degree, np.arange(dynamics.carried)
        slopes = lagrange(np.r_[0, radau_nodes(degree)], radau_nodes(degree), 1)
        known = np.vstack([self.size + carried, self.unknowns[:, carried]])
        before = mesh.element[:, None] * degree + np.arange(degree + 1)
        weights = np.repeat(np.tile(slopes, (len(mesh.lengths), 1))[..., None], len(carried), 2)
        weights[np.isin(before[:, 0] - 1, restarts), 0, dynamics.integrals] = 0
        rows = self.unknowns[:, None, carried]
        self.differences = entries(rows, known[before], weights, (self.size, total))

    def picks(self, nodes: Any, rows: Any, weights: Any = 1.0) -> csr_array:
        """A matrix that picks rows of the function at nodes, each times a weight."""
        columns = np.asarray(nodes) * self.dynamics.row_count + np.asarray(rows)
        places = np.arange(columns.size).reshape(columns.shape)
        width = len(self.mesh.times) * self.dynamics.row_count
        return entries(places, columns, weights, (columns.size, width))

    def given(self, args: Floats) -> Floats:
        """A start at `args`, with their inputs held and a constant past."""
        dynamics, system, mesh = self.dynamics, self.dynamics.system, self.mesh
        given = np.zeros(self.given_count)
        given[dynamics.states] = args[system.states]
        drives = self.drives_in(given)
        drives[:, TIME], drives[:, LENGTH] = args[0] + mesh.times, mesh.lengths[mesh.element]
        drives[:, dynamics.of_varied] = args[dynamics.varied]
        drives[:, dynamics.of_delayed] = self.from_past.T * args[system.delayed]
        return given

    def drives_in(self, given: Floats) -> Floats:
        """A view of the drives, with a row for each node."""
        return given[self.dynamics.carried :].reshape(self.drives.shape)


class Linearized(NamedTuple):
    """With the choices moved by d, the unknowns must move by `correction + response @ d`, and the
    rows then are `rows + slopes @ d`. `factors` and `by_unknowns` give the equations' multipliers.
    """

    correction: Floats
    response: Floats
    rows: Floats
    slopes: Floats
    factors: Any
    by_unknowns: csc_array


class Program:
    """Functions of `w`, which is the unknowns and then the *choices*, all of size one.

    `steering` adds the choices to what is given. The functions' values are the equations, and then
    some rows: `picks` of the nodes' functions plus `direct` times the choices, plus any `copies` of
    the unknowns in SI. Their second argument
    is `parameters`.
    """

    def __init__(
        self, collocation: Collocation, steering: Any, picks: Any, direct: Any, copies: Any = None
    ) -> None:
        dynamics, sizes, count = (
            collocation.dynamics,
            collocation.sizes,
            len(collocation.mesh.times),
        )
        self.collocation, self.size, self.choices = collocation, collocation.size, steering.shape[1]
        self.scales = np.tile(sizes.unknowns, count)
        # In the order of time the Jacobian is block triangular, which will do for small blocks.
        self._ordering = "NATURAL" if dynamics.unknown_count < 12 else "COLAMD"
        to_si = sparse.block_diag([sparse.diags_array(self.scales), steering], format="csc")
        weights = 1 / sizes.rows[: dynamics.unknown_count]
        signs = np.where(np.arange(len(weights)) < dynamics.carried, -1, 1)
        equations = collocation.picks(
            np.arange(count)[:, None], range(len(weights)), signs * weights
        )
        differences = sparse.diags_array(np.tile(weights, count)) @ collocation.differences
        copies = csr_array((picks.shape[0], self.size)) if copies is None else copies
        below = sparse.hstack([copies @ sparse.diags_array(self.scales), direct])
        self._to_nodes = csr_array(collocation.to_nodes @ to_si)
        self._given_to_nodes = csr_array(collocation.to_nodes[:, self.size :])
        self._inner, self._outer = _dm(self._to_nodes), _dm(sparse.vstack([equations, picks]))
        self._linear = _dm(sparse.vstack([differences @ to_si, below]))

        self.w = MX.sym("w", self.size + self.choices)
        self.p = MX.sym("p", collocation.given_count + len(dynamics.constants))
        given, constants = casadi.vertsplit(self.p, [0, collocation.given_count, self.p.numel()])
        nodes = self._inner @ self.w + _dm(self._given_to_nodes) @ given
        self._nodes = casadi.reshape(casadi.densify(nodes), -1, count), constants
        start = sparse.vstack(
            [differences[:, self.size :], csr_array((picks.shape[0], given.numel()))]
        )
        plain = self._linear @ self.w + _dm(start) @ given
        rows, slopes = dynamics.slopes.map(count)(*self._nodes)
        self.values = casadi.densify(
            plain + self._outer @ casadi.vec(dynamics.value.map(count)(*self._nodes))
        )
        self.values_again = casadi.densify(plain + self._outer @ casadi.vec(rows))
        """The same as `values`, but as a by-product of the `jacobian`."""
        self.jacobian = self._linear + self._outer @ (self._diagonal(slopes) @ self._inner)

    def hessian(self, multipliers: MX) -> MX:
        """Of the values, each times its multiplier."""
        count = len(self.collocation.mesh.times)
        weights = casadi.reshape(casadi.densify(self._outer.T @ multipliers), -1, count)
        blocks = self.collocation.dynamics.curvature.map(count)(*self._nodes, weights)
        return self._inner.T @ (self._diagonal(blocks) @ self._inner)

    def parameters(self, given: Floats, args: Floats) -> Floats:
        """What is given, and the plant's other constants."""
        return np.concatenate([given, args[self.collocation.dynamics.constants]])

    def nodes(self, w: Floats, p: Floats) -> Floats:
        """The values at the nodes, in SI."""
        given = p[: self.collocation.given_count]
        values = self._to_nodes @ w + self._given_to_nodes @ given
        return np.asarray(values.reshape(len(self.collocation.mesh.times), -1))

    def scaled(self, nodes: Floats, choices: Floats) -> Floats:
        """`w`, from the values at the nodes."""
        unknowns = nodes[:, self.collocation.dynamics.drive_count :]
        return np.concatenate([unknowns.ravel() / self.scales, choices])

    def prepare(self) -> None:
        """Build now what the first step would else wait for."""
        self._evaluate, self._linearization  # noqa: B018

    def evaluate(self, w: Floats, p: Floats) -> Floats:
        """The values."""
        return self._evaluate(np.concatenate([w, p]))

    def linearized(self, w: Floats, p: Floats, directions: Any = None) -> Linearized | None:
        """With the unknowns eliminated, or None if they cannot be. The choices may be kept to some
        `directions`, which then take their place.
        """
        function, parts, matrices = self._linearization
        values = parts[0].start
        numbers = function(np.concatenate([w, p]))
        if not np.isfinite(numbers).all():
            return None
        for matrix, part in zip(matrices, parts, strict=True):
            matrix.data[:] = numbers[part]
        own, others, steered = matrices
        both = np.empty(
            (values, 1 + (self.choices if directions is None else directions.shape[1])), order="F"
        )
        both[:, 0] = numbers[:values]
        if directions is None:
            steered.toarray(out=both[:, 1:])
        elif directions.size:
            both[:, 1:] = steered @ directions
        right, left = -both[: self.size], both[self.size :]
        try:
            factors = splu(own, self._ordering, diag_pivot_thresh=0.1, relax=1, panel_size=1)
        except RuntimeError:
            return None
        moves = factors.solve(right)
        if not np.isfinite(moves).all():
            return None
        rows = left + others @ moves
        return Linearized(moves[:, 0], moves[:, 1:], rows[:, 0], rows[:, 1:], factors, others)

    @np.errstate(all="ignore")
    def solved(self, w: Floats, p: Floats) -> Floats | None:
        """`w` with the unknowns that its choices lead to, by a damped Newton's method."""
        if self.collocation.dynamics.has_switched_loops:
            found = self._solved_warily(w, p)
            if found is not None:
                return found
        w, size, still = w.copy(), self.size, np.zeros((self.choices, 0))
        for _ in range(40):
            if (linear := self.linearized(w, p, still)) is None:
                return None
            step, before = linear.correction, w[:size].copy()
            weights = 1 / (1 + np.abs(before))
            length = np.linalg.norm(step * weights)
            for damping in 0.5 ** np.arange(12):
                w[:size] = before + damping * step
                following = linear.factors.solve(-self.evaluate(w, p)[:size])
                if np.abs(following * weights).max(initial=0) < SOLVED:
                    w[:size] += following
                    return w
                if np.linalg.norm(following * weights) < (1 - damping / 4) * length:
                    break
            else:  # at a corner of the equations, the way on is seen only from beyond it
                w[:size] = before + 0.1 * step
        return None

    def _solved_warily(self, w: Floats, p: Floats) -> Floats | None:
        """A step is judged by the slopes where it lands. A full one on a square-root law
        overshoots, and can shut a check valve, behind which the old slopes see nothing amiss.
        """
        size, still = self.size, np.zeros((self.choices, 0))
        weights, linear = 1 / (1 + np.abs(w[:size])), self.linearized(w, p, still)
        for _ in range(60):
            if linear is None:
                break
            step = np.r_[linear.correction, np.zeros(self.choices)]
            if (length := np.abs(step[:size] * weights).max()) < SOLVED / 100:
                return np.asarray(w + step)
            for damping in 1, 0.5, 0.25, 0.1, 1:  # at last, the way on is taken to be past a corner
                linear = self.linearized(landed := w + damping * step, p, still)
                if linear and np.abs(linear.correction * weights).max() < length:
                    break
            w = landed
        return None

    def curvature(self, w: Floats, p: Floats, multipliers: Floats) -> csc_array:
        """The `hessian` as numbers."""
        function, matrix = self._curvature
        matrix.data[:] = function(np.concatenate([w, p, multipliers]))
        return matrix

    def _diagonal(self, blocks: MX) -> MX:
        count = len(self.collocation.mesh.times)
        one = casadi.horzsplit(blocks.sparsity(), blocks.size2() // count)[0]
        return casadi.sparsity_cast(blocks, casadi.diagcat(*[one] * count))

    def _buffered(self, result: MX, *more: MX) -> BufferedFunction:
        return BufferedFunction(
            casadi.Function("f", [casadi.vertcat(self.w, self.p, *more)], [result])
        )

    @cached_property
    def _evaluate(self) -> BufferedFunction:
        return self._buffered(self.values)

    @cached_property
    def _curvature(self) -> tuple[BufferedFunction, csc_array]:
        multipliers = MX.sym("multiplier", self.values.numel())
        hessian = self.hessian(multipliers)
        return self._buffered(hessian, multipliers), _pattern(hessian)

    @cached_property
    def _linearization(self) -> tuple[BufferedFunction, list[slice], list[csc_array]]:
        by_unknowns, by_choices = casadi.horzsplit(self.jacobian, [0, self.size, self.w.numel()])
        own, others = casadi.vertsplit(by_unknowns, [0, self.size, self.values.numel()])
        blocks = [self.values_again, own, others, by_choices]
        ends = np.cumsum([block.nnz() for block in blocks]).tolist()
        flat = [casadi.sparsity_cast(b, casadi.Sparsity.dense(b.nnz())) for b in blocks if b.nnz()]
        parts = [slice(*pair) for pair in pairwise(ends)]
        return self._buffered(casadi.vertcat(*flat)), parts, [*map(_pattern, blocks[1:])]


def _dm(matrix: Any) -> DM:
    matrix = csc_array(matrix)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    pattern = casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return DM(pattern, matrix.data.tolist())


def _pattern(matrix: MX) -> csc_array:
    pattern = matrix.sparsity()
    places = (np.array(x, dtype=np.intc) for x in (pattern.row(), pattern.colind()))
    return csc_array((np.zeros(pattern.nnz()), *places), shape=pattern.shape)
