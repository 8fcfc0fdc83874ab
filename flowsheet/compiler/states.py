"""Pass 5: choose the states, by Mattsson and Söderlind's dummy derivatives.

Each differentiated constraint makes one derivative an ordinary unknown. The constraint itself
stays among the equations, so nothing drifts.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX
from scipy.sparse import csc_array, csr_array

from flowsheet.compiler.dependence import dependent, trial_points
from flowsheet.compiler.index import Reduced
from flowsheet.compiler.symbolic import Floats, Indices, evaluated, pick

EXTENSIVE = {"m^3", "mol", "kg", "J"}
NEGLIGIBLE = 1e-8  # of a row's largest entry
NEAR_BEST = 0.5  # of the best pivot: among such pivots the names decide, not the order or noise


class DependentRows(Exception):
    """A constraint follows from the others at this point."""


@dataclass(frozen=True, eq=False)
class Constraints:
    """The Jacobian of the differentiated equations (`rows`) in their highest derivatives."""

    reduced: Reduced
    rows: Indices
    unknowns: Indices
    jacobian: SX

    def numeric(self, nonzeros: Floats, sizes: Floats) -> csr_array:
        """The Jacobian from its nonzeros, with each unknown measured in its own size."""
        pattern = self.jacobian.sparsity()
        values = np.nan_to_num(nonzeros, posinf=0, neginf=0)
        matrix = csc_array((values, pattern.row(), pattern.colind()), shape=pattern.shape)
        return csr_array(matrix * sizes[self.unknowns])

    def sizes(self, values: Floats) -> Floats:
        """A size for each unknown: the largest value among those of its measure here."""
        unknowns = self.reduced.residuals.dae.unknowns
        largest: dict[str, float] = {}
        for k in self.unknowns.tolist():
            largest[unknowns[k].measure] = max(largest.get(unknowns[k].measure, 0), abs(values[k]))
        return np.array([largest.get(unknown.measure) or 1.0 for unknown in unknowns])

    def select(self, matrix: csr_array, keep: Collection[int] = ()) -> tuple[int, ...]:
        """The columns that remain states, giving up those in `keep` last."""
        reduced = self.reduced
        residuals, unknowns = reduced.residuals, reduced.residuals.dae.unknowns
        remaining = reduced.highest.copy()
        candidates = set(range(len(self.unknowns)))

        def reluctance(column: int) -> int:
            k = int(self.unknowns[column])
            if remaining[k] > 1:
                return 0
            if k in keep:
                return 4
            return 1 + unknowns[k].dynamic * (1 + (unknowns[k].measure not in EXTENSIVE))

        for level in range(1, int(reduced.times.max(initial=0)) + 1):
            rows = np.flatnonzero(reduced.times[self.rows] >= level).tolist()
            candidates = _pivots(
                (_row(matrix, row, candidates) for row in rows),
                reluctance,
                lambda column: unknowns[self.unknowns[column]].name,
            )
            remaining[self.unknowns[sorted(candidates)]] -= 1
        kept = ((k, order) for k, count in enumerate(remaining.tolist()) for order in range(count))
        return tuple(residuals.column_of[column] for column in kept)


def constraints(reduced: Reduced) -> Constraints:
    """The Jacobian on which the choice of states rests."""
    residuals, rows = reduced.residuals, np.flatnonzero(reduced.times)
    # The last derivative of each equation: the levels follow one another after the originals.
    last: dict[int, int] = {}
    offset = len(reduced.times)
    for level in range(1, int(reduced.times.max(initial=0)) + 1):
        at_level = np.flatnonzero(reduced.times >= level).tolist()
        last |= {row: offset + k for k, row in enumerate(at_level)}
        offset += len(at_level)
    final = [last[row] for row in rows.tolist()]
    held = (residuals.columns[c] for c in np.unique(residuals.incidence[final].indices))
    unknowns = np.array(sorted(k for k, n in held if n == reduced.highest[k]), dtype=np.intp)
    tops = pick(residuals.symbols, (residuals.column_of[k, reduced.highest[k]] for k in unknowns))
    jacobian = casadi.jacobian(pick(residuals.exact, final), tops) if final else SX(0, 0)
    return Constraints(reduced, rows, unknowns, jacobian)


def choose_states(found: Constraints, keep: Collection[int] = ()) -> tuple[int, ...]:
    """The state columns, by pivoting on the values at the start, or near it if that is singular."""
    residuals = found.reduced.residuals
    if not len(found.rows):
        return found.select(csr_array((0, 0)))
    points = [residuals.guesses(), *trial_points(residuals)]
    # A zero that nobody gave says nothing of the start, and would hide the slopes that it scales.
    numbered = enumerate(residuals.dae.unknowns, 1 + len(residuals.dae.constants))
    unset = [k for k, unknown in numbered if unknown.start is None and not unknown.guess]
    points[0][unset] = 0.1 * points[1][unset]
    jacobians = evaluated(found.jacobian, residuals.arguments, points)
    for point, nonzeros in zip(points, jacobians, strict=True):
        matrix = found.numeric(nonzeros, found.sizes(point[1 + len(residuals.dae.constants) :]))
        try:
            return found.select(matrix, keep)
        except DependentRows:
            continue
    raise dependent(residuals, found.rows.tolist(), found.unknowns.tolist(), matrix)


def _row(matrix: csr_array, row: int, candidates: Collection[int]) -> dict[int, float]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
    return {column: value for column, value in entries if column in candidates}


def _pivots(
    rows: Iterable[dict[int, float]], reluctance: Callable[[int], int], name: Callable[[int], str]
) -> set[int]:
    """Sparse Gaussian elimination that takes each pivot from the columns given up most readily."""
    rank_of: dict[int, int] = {}
    done: list[tuple[int, dict[int, float]]] = []
    for row in rows:
        largest = max(map(abs, row.values()), default=0.0)
        queue = [rank_of[column] for column in row if column in rank_of]
        heapq.heapify(queue)
        while queue:
            pivot, earlier = done[heapq.heappop(queue)]
            factor = row.pop(pivot)
            for column, value in earlier.items():
                if column not in row and column in rank_of:
                    heapq.heappush(queue, rank_of[column])
                row[column] = row.get(column, 0.0) - factor * value
        usable = [column for column, value in row.items() if abs(value) > NEGLIGIBLE * largest]
        if not usable:
            raise DependentRows
        readiest = min(map(reluctance, usable))
        usable = [column for column in usable if reluctance(column) == readiest]
        best = max(abs(row[column]) for column in usable)
        pivot = max((c for c in usable if abs(row[c]) >= NEAR_BEST * best), key=name)
        scale = row.pop(pivot)
        rank_of[pivot] = len(done)
        done.append((pivot, {column: value / scale for column, value in row.items()}))
    return set(rank_of)
