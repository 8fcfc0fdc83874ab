"""A sparse, nameless state-space model that keeps its dead times exact."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.sparse import csgraph, csr_array

from flowsheet.errors import ModelError
from flowsheet.linear.statespace import Array, StateSpace

_UNITY = StateSpace(np.empty((0, 0)), np.empty((0, 1)), np.empty((1, 0)), np.ones((1, 1)))


@dataclass(frozen=True)
class DelaySystem:
    """The matrices of a `Linearization`: the last inputs and outputs belong to the dead times."""

    A: csr_array
    B: csr_array
    C: csr_array
    D: csr_array
    delays: tuple[float, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        """The counts of outputs and inputs, without those of the dead times."""
        return self.D.shape[0] - len(self.delays), self.D.shape[1] - len(self.delays)

    def dense(self) -> StateSpace:
        """The four matrices as arrays."""
        return StateSpace(*(M.toarray() for M in (self.A, self.B, self.C, self.D)))

    def pick(
        self, outputs: Iterable[int], inputs: Iterable[int], delays: Iterable[int] | None = None
    ) -> DelaySystem:
        """Some of the channels. Dead times that are not listed are cut."""
        kept = list(range(len(self.delays)) if delays is None else delays)
        rows = np.array([*outputs, *(self.shape[0] + k for k in kept)], int)
        columns = np.array([*inputs, *(self.shape[1] + k for k in kept)], int)
        times = tuple(self.delays[k] for k in kept)
        return DelaySystem(
            self.A, self.B[:, columns], self.C[rows], self.D[rows][:, columns], times
        )

    def channel(self, output: int, input: int) -> DelaySystem:
        """One channel, with only the states and dead times that lie on its way."""
        return self.pick([output], [input]).pruned()

    def pruned(self) -> DelaySystem:
        """Without the states and dead times that are on no path from an input to an output."""
        n, (outputs, inputs) = self.A.shape[0], self.shape
        links = self._links()
        last = links.shape[0] - 1
        moved = csgraph.breadth_first_order(links.T, last - 1, return_predecessors=False)
        seen = csgraph.breadth_first_order(links, last, return_predecessors=False)
        kept = np.intersect1d(moved, seen)
        states, delays = kept[kept < n], kept[(kept >= n) & (kept < last - 1)] - n
        cut = self.pick(range(outputs), range(inputs), delays)
        return DelaySystem(
            cut.A[states][:, states], cut.B[states], cut.C[:, states], cut.D, cut.delays
        )

    def looped(self) -> list[int]:
        """The dead times whose output comes back to their input."""
        if not self.delays:
            return []
        links, n = self._links(), self.A.shape[0]
        labels = csgraph.connected_components(links, connection="strong")[1]
        in_loop = (np.bincount(labels)[labels] > 1) | links.diagonal()
        return [k for k in range(len(self.delays)) if in_loop[n + k]]

    def _links(self) -> csr_array:
        """Who reads whom, among the states, the dead times, all inputs as one and all outputs."""
        n, k, (outputs, inputs) = self.A.shape[0], len(self.delays), self.shape
        size = n + k + 2
        readers = np.r_[:n, np.full(outputs, size - 1), n : n + k]
        read = np.r_[:n, np.full(inputs, size - 2), n : n + k]
        rows, columns = sp.block_array([[self.A, self.B], [self.C, self.D]]).nonzero()
        return csr_array((np.ones(len(rows), bool), (readers[rows], read[columns])), (size, size))

    def rational(self, order: int) -> DelaySystem:
        """With every dead time replaced by its Padé approximation. Order 0 drops them."""
        return self.approximated(dict.fromkeys(range(len(self.delays)), order))

    def without_instant_delays(self) -> DelaySystem:
        """With the dead times of no length closed."""
        return self.approximated({k: 0 for k, delay in enumerate(self.delays) if not delay})

    def approximated(self, orders: Mapping[int, int]) -> DelaySystem:
        """With some dead times replaced by Padé approximations, whose states come last."""
        if not orders:
            return self
        parts = [_pade(self.delays[k], order) for k, order in orders.items()]
        Ap, Bp, Cp, Dp = (csr_array(block_diag(*M)) for M in zip(*parts, strict=True))
        kept = [k for k in range(len(self.delays)) if k not in orders]
        outputs, inputs = self.shape
        ordered = self.pick(range(outputs), range(inputs), [*kept, *orders])
        p, m = outputs + len(kept), inputs + len(kept)
        B, C, D = ordered.B, ordered.C, ordered.D
        beside = DelaySystem(
            csr_array(sp.block_diag([self.A, Ap])),
            csr_array(sp.block_array([[B[:, :m], B[:, m:], None], [None, None, Bp]])),
            csr_array(sp.block_array([[C[:p], None], [None, Cp], [C[p:], None]])),
            csr_array(
                sp.block_array(
                    [[D[:p, :m], D[:p, m:], None], [None, None, Dp], [D[p:, :m], D[p:, m:], None]]
                )
            ),
        )
        return beside._joined(2 * len(orders), tuple(self.delays[k] for k in kept))

    def after(self, first: StateSpace) -> DelaySystem:
        """A single channel whose input comes through another model."""
        A, B, C, D = map(csr_array, first)
        into_states, into_outputs = self.B[:, :1], self.D[:, :1]
        return DelaySystem(
            csr_array(sp.block_array([[self.A, into_states @ C], [None, A]])),
            csr_array(sp.block_array([[into_states @ D, self.B[:, 1:]], [B, None]])),
            csr_array(sp.hstack([self.C, into_outputs @ C])),
            csr_array(sp.hstack([into_outputs @ D, self.D[:, 1:]])),
            self.delays,
        )

    def closed(self, gain: float) -> DelaySystem:
        """A single channel under the feedback u = −gain · y, with no input or output left."""
        k = len(self.delays)
        order = np.r_[1 : k + 1, 0]
        weights = sp.diags_array(np.r_[np.ones(k), -gain])
        C, D = weights @ self.C[order], weights @ self.D[order][:, order]
        return DelaySystem(self.A, self.B[:, order], C, D)._joined(1, self.delays)

    def _joined(self, count: int, delays: tuple[float, ...]) -> DelaySystem:
        """With each of the last `count` outputs fed straight to the matching input."""
        p, m, n = self.D.shape[0] - count, self.D.shape[1] - count, self.A.shape[0]
        try:
            loop = csr_array(np.linalg.inv(np.eye(count) - self.D[p:, m:].toarray()))
        except np.linalg.LinAlgError:
            raise ModelError(
                "A loop with no lag in it has a gain of exactly 1, so its signal is undetermined. "
                "Put a lag in the loop, or change its gain or the order `pade`."
            ) from None
        whole = csr_array(sp.block_array([[self.A, self.B], [self.C, self.D]]))
        p, m = n + p, n + m
        whole = whole[:p, :m] + whole[:p, m:] @ loop @ whole[p:, :m]
        return DelaySystem(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], delays)

    def paths(self) -> Iterator[tuple[float, StateSpace]]:
        """A single channel with no dead time in a loop, as a sum of delayed rational terms."""
        whole = DelaySystem(self.A, self.B, self.C, self.D)
        ends = range(len(self.delays) + 1)
        legs = {(end, start): whole.channel(end, start) for end in ends for start in ends}
        begun = [(0, 0.0, _UNITY)]
        while begun:
            start, delay, before = begun.pop()
            for end in ends:
                leg = legs[end, start]
                if leg.A.shape[0] or leg.D.count_nonzero():
                    path = before.then(leg.dense())
                    if end:
                        begun.append((end, delay + self.delays[end - 1], path))
                    else:
                        yield delay, path


def _pade(delay: float, order: int) -> StateSpace:
    """The all-pass Padé approximation, from the continued fraction of tanh.

    Unlike a companion form, it is well conditioned at any order.
    """
    if not order:
        return _UNITY
    rungs = 0.5 / np.sqrt(4 * np.arange(1, order) ** 2 - 1)
    ladder = np.diag(rungs, 1) - np.diag(rungs, -1)
    ladder[0, 0] = -0.5
    A: Array = np.linalg.inv(ladder)
    A[abs(A) < 1e-12] = 0  # rounding there would keep an integrator from cancelling
    return StateSpace(A / delay, -A[:, :1] / delay, -A[:1], np.full((1, 1), (-1.0) ** order))
