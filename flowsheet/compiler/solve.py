"""Pass 6: sort the equations into blocks, and solve each symbolically where that can be done."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler import graphs
from flowsheet.compiler.dependence import refuse_dependent, refuse_vanishing
from flowsheet.compiler.index import Residuals
from flowsheet.compiler.inversion import inverted
from flowsheet.compiler.symbolic import (
    CORNERS,
    STEPS,
    directional,
    holds,
    incidence,
    nodes,
    pick,
    scalars,
    stack,
    substitute,
    substitute_in_order,
)
from flowsheet.errors import ModelError, listing

LARGEST_TORN = 40  # beyond this, tearing amplifies roundoff and a sparse solve does better
LARGEST_SYMBOLIC = 4  # Cramer's rule needs no pivots, but grows with the factorial
LARGEST_PRINTED = 80  # operations, beyond which a loop reads better than its solution


class Loop(NamedTuple):
    """Equations that must be solved together. If none is `torn`, that was done symbolically."""

    rows: list[int]
    columns: list[int]
    linear: bool
    torn: list[int]


@dataclass(frozen=True, eq=False)
class Solution:
    """The columns `defined`, each by an expression in states, torn columns and earlier ones.

    `implicit` has the residuals that fix the torn columns, loop after loop.
    """

    states: tuple[int, ...]
    defined: tuple[int, ...]
    definitions: SX
    loops: tuple[Loop, ...]
    implicit: SX
    row_of: dict[int, int]


def solve(residuals: Residuals, states: Sequence[int], *, usual: bool = False) -> Solution:
    """Solve for every column but the states, exactly or in the usual regime."""
    expressions, symbols = residuals.usual if usual else residuals.exact, residuals.symbols
    held = incidence(expressions, symbols) if usual else residuals.incidence
    unknown = np.setdiff1d(np.arange(len(residuals.columns)), states)
    if not graphs.is_square_and_matched(matrix := held[:, unknown].tocsr()):
        stuck = graphs.overdetermined(matrix).rows
        raise ModelError(
            f"The equations {listing(residuals.labels[row].name for row in stuck)} are dependent "
            "once they are differentiated. Replace one of them by an independent relation."
        )
    names = unknown.tolist()
    blocks = [graphs.Part(b.rows, [names[c] for c in b.columns]) for b in graphs.blocks(matrix)]
    pairs = [(b.rows[0], b.columns[0]) for b in blocks if len(b.rows) == 1]
    steps = nodes(expressions, STEPS) if residuals.dae.flat.operations & (STEPS | CORNERS) else []
    jumping = set(incidence(stack(steps), symbols).indices.tolist())
    linear, offsets, slopes = _isolate(expressions, symbols, pairs, graphs.adjacency(held), jumping)
    if not usual:
        refuse_vanishing(residuals, linear, slopes)

    found, place = [-offsets / slopes], {column: k for k, (_, column) in enumerate(linear)}
    defined, loops, implicit, systems = [], [], [], []
    rates = set(range(len(residuals.dae.unknowns), len(residuals.columns)))
    state_rates = {residuals.column_of[k, n + 1] for k, n in (residuals.columns[c] for c in states)}
    for block in blocks:
        if block.columns[0] in place:
            defined.append(block.columns[0])
            continue
        equations, variables = pick(expressions, block.rows), pick(symbols, block.columns)
        if usual:
            equations = stack(inverted(equation, variables) for equation in scalars(equations))
        jacobian = casadi.jacobian(equations, variables)
        if len(block.rows) > 1 and not usual:
            systems.append((block.rows, block.columns, jacobian))
        parts = residuals, block, equations, variables, jacobian
        loop, columns, definitions, rest = _loop(*parts, usual=usual)
        if usual and not state_rates.isdisjoint(loop.torn):
            tried = [_loop(*parts, usual=True, spared=spared) for spared in (rates, state_rates)]
            if explicit := [way for way in tried if state_rates.isdisjoint(way[0].torn)]:
                loop, columns, definitions, rest = min(explicit, key=lambda way: len(way[0].torn))
        place |= {column: k for k, column in enumerate(columns, len(place))}
        defined += columns
        found.append(definitions)
        loops.append(loop)
        implicit.append(rest)
    refuse_dependent(residuals, systems)
    return Solution(
        states=tuple(states),
        defined=tuple(defined),
        definitions=pick(stack(found), (place[column] for column in defined)),
        loops=tuple(loops),
        implicit=stack(implicit),
        row_of={c: row for b in blocks for row, c in zip(b.rows, b.columns, strict=True)},
    )


def _isolate(
    expressions: SX,
    symbols: SX,
    pairs: list[tuple[int, int]],
    held: list[list[int]],
    jumping: set[int],
) -> tuple[list[tuple[int, int]], SX, SX]:
    """The (row, column) pairs that read offset + slope · unknown, with those offsets and slopes.

    The pairs are coloured so that no equation holds another unknown of its own colour.
    One substitution then serves a whole colour.
    """
    colour_of: dict[int, int] = {}
    colours: dict[int, list[tuple[int, int]]] = {}
    for row, column in pairs:
        if column in jumping and _jumps(expressions[row], symbols[column]):
            continue
        taken = {colour_of.get(other) for other in held[row]}
        colour_of[column] = next(colour for colour in count() if colour not in taken)
        colours.setdefault(colour_of[column], []).append((row, column))
    linear, offsets, slopes = [], [], []
    for group in colours.values():
        equations = pick(expressions, (row for row, _ in group))
        variables = pick(symbols, (column for _, column in group))
        slope = directional(equations, variables, SX.ones(len(group), 1))
        straight = np.flatnonzero(~holds(slope, variables))
        linear += [group[k] for k in straight.tolist()]
        offsets.append(substitute(pick(equations, straight), variables, 0))
        slopes.append(pick(slope, straight))
    return linear, stack(offsets), stack(slopes)


def _jumps(equations: SX, variables: SX) -> bool:
    return bool(casadi.depends_on(stack(nodes(equations, STEPS)), variables))


def _loop(
    residuals: Residuals,
    block: graphs.Part,
    equations: SX,
    variables: SX,
    jacobian: SX,
    *,
    usual: bool,
    spared: Collection[int] = (),
) -> tuple[Loop, list[int], SX, SX]:
    """Tear a block. Return it, the columns it defines, their definitions and its residuals.

    The `spared` derivatives follow from their balances if they can, so that these print as such.
    """
    linear = not casadi.depends_on(jacobian, variables) and not _jumps(equations, variables)
    single = len(block.rows) == 1
    if not (spared or 1 < len(block.rows) <= LARGEST_TORN or (usual and linear and single)):
        return Loop(*block, linear, block.columns), [], SX(0, 1), equations

    # Only a constant coefficient is sure never to vanish, so only such pairs are solved in turn.
    entries = zip(*jacobian.sparsity().get_triplet(), jacobian.nonzeros(), strict=True)
    originals = len(residuals.dae.labels)
    slopes = {
        (row, column): slope
        for row, column, slope in entries
        if not slope.is_zero()
        if (
            block.rows[row] < originals and not casadi.depends_on(slope, variables)
            if block.columns[column] in spared
            else slope.is_constant()
        )
        if linear or not _jumps(equations[row], variables[column])
    }
    unknowns = residuals.dae.unknowns
    started = {
        k
        for k, c in enumerate(block.columns)
        if c < len(unknowns) and (spared or unknowns[c].start is not None)
    }
    held = graphs.adjacency(incidence(equations, variables))
    torn, sequence = graphs.tear(held, slopes, started)
    inner = [column for _, column in sequence]
    definitions = stack(
        -substitute(equations[r], variables[c], 0) / slopes[r, c] for r, c in sequence
    )
    left = sorted(set(range(len(held))) - {row for row, _ in sequence})
    rest = pick(equations, left)
    if linear and 0 < len(torn) <= LARGEST_SYMBOLIC:
        _, closed = substitute_in_order(pick(variables, inner), definitions, rest)
        matrix = casadi.densify(casadi.jacobian(closed, pick(variables, torn)))
        offset = substitute(closed, pick(variables, torn), 0)
        solved = -offset / matrix if len(torn) == 1 else _cramer(matrix, -offset)
        if len(torn) == 1 or not usual or casadi.n_nodes(solved) <= LARGEST_PRINTED:
            columns = [block.columns[k] for k in torn + inner]
            return Loop(*block, True, []), columns, stack([solved, definitions]), SX(0, 1)
    loop = Loop(*block, linear, [block.columns[k] for k in torn])
    return loop, [block.columns[k] for k in inner], definitions, rest


def _cramer(matrix: SX, right: SX) -> SX:
    replaced = (
        casadi.horzcat(matrix[:, :k], right, matrix[:, k + 1 :]) for k in range(right.numel())
    )
    return stack(map(casadi.det, replaced)) / casadi.det(matrix)
