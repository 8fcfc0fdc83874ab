"""Algorithms on the bipartite graph of equations (rows) and unknowns (columns)."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

Indices = NDArray[np.intp]


class Part(NamedTuple):
    """Some equations and some unknowns."""

    rows: list[int]
    columns: list[int]


def adjacency(matrix: csr_array) -> list[list[int]]:
    """The columns of each row."""
    indices = matrix.indices.tolist()
    return [indices[a:b] for a, b in pairwise(matrix.indptr.tolist())]


def components(size: int, pairs: Indices) -> Indices:
    """A label for each node that is the same for nodes that the pairs connect."""
    edges = csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(size, size))
    return np.asarray(csgraph.connected_components(edges, directed=False)[1])


def match(matrix: csr_array) -> Indices:
    """A maximum matching: the column of each row, or −1.

    It is found as a flow, by Dinic's algorithm. SciPy's own matching takes exponential time on
    the ladder that a countercurrent exchanger makes.
    """
    (height, width), (rows, columns) = matrix.shape, matrix.nonzero()
    source, sink = height + width, height + width + 1
    tails = np.concatenate([np.full(height, source), rows, height + np.arange(width)])
    heads = np.concatenate([np.arange(height), height + columns, np.full(width, sink)])
    edges = np.ones(len(tails), dtype=np.int32), (tails.astype(np.int32), heads.astype(np.int32))
    network = csr_array(edges, shape=(sink + 1, sink + 1))
    flow = csgraph.maximum_flow(network, source, sink, method="dinic").flow
    matched, partners = (flow[:height, height:source] > 0).nonzero()
    column_of = np.full(height, -1)
    column_of[matched] = partners
    return column_of


def is_square_and_matched(matrix: csr_array) -> bool:
    """Whether every equation can be given an unknown of its own, with none left over."""
    return bool(matrix.shape[0] == matrix.shape[1] and (match(matrix) >= 0).all())


def reach(starts: Iterable[int], neighbours: Sequence[Iterable[int]]) -> set[int]:
    """All the nodes that can be reached from some."""
    seen = set(starts)
    frontier = list(seen)
    while frontier:
        fresh = set(neighbours[frontier.pop()]) - seen
        seen |= fresh
        frontier += fresh
    return seen


def overdetermined(matrix: csr_array) -> Part:
    """The part with more equations than unknowns, in the Dulmage–Mendelsohn decomposition."""
    column_of, columns = match(matrix).tolist(), adjacency(matrix)
    row_of = {column: row for row, column in enumerate(column_of)}
    unmatched = [row for row, column in enumerate(column_of) if column < 0]
    rows = reach(unmatched, [[row_of[c] for c in held if c in row_of] for held in columns])
    return Part(sorted(rows), sorted({column for row in rows for column in columns[row]}))


def underdetermined(matrix: csr_array) -> Part:
    """The part with more unknowns than equations."""
    columns, rows = overdetermined(matrix.T.tocsr())
    return Part(rows, columns)


def pieces(matrix: csr_array, part: Part) -> list[Part]:
    """A part, split into those that have no unknown in common."""
    rows, columns = matrix[part.rows][:, part.columns].nonzero()
    count = len(part.rows)
    labels = components(count + len(part.columns), np.column_stack([rows, columns + count]))
    found: dict[int, Part] = {}
    for row, label in zip(part.rows, labels[:count].tolist(), strict=True):
        found.setdefault(label, Part([], [])).rows.append(row)
    for column, label in zip(part.columns, labels[count:].tolist(), strict=True):
        found.setdefault(label, Part([], [])).columns.append(column)
    return list(found.values())


def blocks(matrix: csr_array) -> list[Part]:
    """Block lower triangular form: the strong components, each after those that it needs."""
    if not matrix.shape[0]:
        return []
    column_of = match(matrix)
    needs = matrix[:, column_of].tocsr()
    count, labels = csgraph.connected_components(needs, connection="strong")
    found = [Part([], []) for _ in range(count)]
    for row, (label, column) in enumerate(zip(labels.tolist(), column_of.tolist(), strict=True)):
        found[label].rows.append(row)
        found[label].columns.append(column)
    users, needed = (labels[ends] for ends in needs.nonzero())
    between = users != needed
    edges = np.ones(between.sum()), (needed[between], users[between])
    followers = csr_array(edges, shape=(count, count))
    waiting = np.bincount(followers.indices, minlength=count).tolist()
    order = [label for label in range(count) if not waiting[label]]
    following = adjacency(followers)
    for label in order:
        for follower in following[label]:
            waiting[follower] -= 1
            if not waiting[follower]:
                order.append(follower)
    return [found[label] for label in order]


def tear(
    columns: Sequence[Sequence[int]],
    solvable: Collection[tuple[int, int]],
    preferred: Collection[int],
) -> tuple[list[int], list[tuple[int, int]]]:
    """Cellier's greedy tearing: the columns to guess, and the (row, column) pairs that follow.

    Only the `solvable` pairs may be solved one at a time. Ties go to the `preferred` columns.
    """
    pending = {row: set(held) for row, held in enumerate(columns)}
    can_follow = {column for _, column in solvable}
    torn: list[int] = []
    sequence: list[tuple[int, int]] = []
    while unresolved := [column for held in pending.values() for column in held]:
        single = ((row, *held) for row, held in pending.items() if len(held) == 1)
        if pair := next(((row, c) for row, c in single if (row, c) in solvable), None):
            sequence.append(pair)
            del pending[pair[0]]
            column = pair[1]
        else:
            column = max(
                unresolved, key=lambda c: (c not in can_follow, c in preferred, unresolved.count(c))
            )
            torn.append(column)
        for held in pending.values():
            held.discard(column)
    return torn, sequence
