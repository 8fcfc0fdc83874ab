"""Pantelides' algorithm: how often each equation must be differentiated."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from flowsheet.compiler.graphs import Indices, match


def pantelides(signature: csr_array) -> tuple[Indices, Indices]:
    """The differentiations of each equation, and the highest derivative of each unknown.

    `signature` holds 1 + the order at which an unknown appears in an equation. It must have a
    perfect matching, or the algorithm would not end.
    """
    size = signature.shape[0]
    rows, columns = signature.nonzero()
    orders = signature.data.astype(np.intp) - 1
    highest = np.zeros(size, dtype=np.intp)
    np.maximum.at(highest, columns, orders)
    leading = orders == highest[columns]
    edges = np.ones(leading.sum()), (rows[leading], columns[leading])
    column_of = match(csr_array(edges, shape=signature.shape)).tolist()
    row_of = {column: row for row, column in enumerate(column_of) if column >= 0}
    times = np.zeros(size, dtype=np.intp)

    def augment(start: int) -> tuple[list[int], list[int]] | None:
        """Match one more row, or return the rows and columns that stand in the way."""
        came_from: dict[int, int] = {}
        visited = [start]
        for row in visited:
            for k in range(signature.indptr[row], signature.indptr[row + 1]):
                column = int(columns[k])
                if column in came_from or orders[k] + times[row] != highest[column]:
                    continue
                came_from[column] = row
                if column in row_of:
                    visited.append(row_of[column])
                    continue
                while column >= 0:
                    taker = row_of[column] = came_from[column]
                    column, column_of[taker] = column_of[taker], column
                return None
        return visited, list(came_from)

    for start in [row for row, column in enumerate(column_of) if column < 0]:
        while singular := augment(start):
            times[singular[0]] += 1
            highest[singular[1]] += 1
    return times, highest
