"""Constraints on states that only a sum of equations shows.

Two valves side by side join two tees, with a pipe before and a pipe after. The tees' balances add
up to F₁ = F₂, which ties two states. Yet by their structure they determine the valves' two flows,
so Pantelides' algorithm would not differentiate them.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import casadi
from casadi import DM

from flowsheet.compiler.graphs import adjacency
from flowsheet.compiler.symbolic import pick, substitute

if TYPE_CHECKING:
    from flowsheet.compiler.index import Residuals

Row = dict[int, float]
CANCELLED = 1e-12


def with_sums_shown(residuals: Residuals) -> Residuals:
    """The same equations, with each such sum in the place of the last of its terms."""
    rows, unknowns = _linear_rows(residuals), residuals.dae.unknowns
    algebraic = {r: {c: x for c, x in rows[r].items() if not unknowns[c].dynamic} for r in rows}
    expressions = None
    for last, weights in _cancelling(algebraic):
        gone = sorted({column for row in weights for column in algebraic[row]})
        if len(gone) < len(weights):  # the structure shows this one
            continue
        total = casadi.dot(DM([*weights.values()]), pick(residuals.expressions, weights))
        total = substitute(total, pick(residuals.symbols, gone), 0)
        if not casadi.jacobian(total, residuals.symbols).is_zero():
            expressions = casadi.SX(residuals.expressions) if expressions is None else expressions
            expressions[last] = total
    return residuals if expressions is None else replace(residuals, expressions=expressions)


def _linear_rows(residuals: Residuals) -> dict[int, Row]:
    """The coefficients of the equations that only add up unknowns of one measure, a state's."""
    unknowns = residuals.dae.unknowns
    measures = [unknown.measure for unknown in unknowns]
    wanted = {unknown.measure for unknown in unknowns if unknown.dynamic}
    chosen = [
        row
        for row, held in enumerate(adjacency(residuals.incidence))
        if held and max(held) < len(unknowns) and measures[held[0]] in wanted
        if all(measures[column] == measures[held[0]] for column in held)
    ]
    if len(chosen) < 2:
        return {}
    jacobian = casadi.jacobian(pick(residuals.expressions, chosen), residuals.symbols)
    rows: dict[int, Row] = {row: {} for row in chosen}
    for k, column, slope in zip(
        *jacobian.sparsity().get_triplet(), jacobian.nonzeros(), strict=True
    ):
        if not slope.is_constant():
            rows.pop(chosen[k], None)
        elif chosen[k] in rows and not slope.is_zero():
            rows[chosen[k]][column] = float(slope)
    return rows


def _cancelling(rows: dict[int, Row]) -> Iterator[tuple[int, Row]]:
    """By Gaussian elimination: each row that earlier ones cancel, and the weights of them all."""
    rank_of: dict[int, int] = {}
    done: list[tuple[int, int, Row, Row]] = []  # pivot, row, what is left, and what was taken off
    for number, original in rows.items():
        row, taken = dict(original), {}
        queue = sorted(rank_of[column] for column in row if column in rank_of)
        while queue:
            pivot, _, earlier, _ = done[rank := heapq.heappop(queue)]
            taken[rank] = factor = row[pivot] / earlier[pivot]
            for column, value in earlier.items():
                if column not in row and column in rank_of:
                    heapq.heappush(queue, rank_of[column])
                row[column] = row.get(column, 0.0) - factor * value
        floor = CANCELLED * max(map(abs, original.values()), default=0.0)
        if row := {c: x for c, x in row.items() if abs(x) > floor and c not in rank_of}:
            pivot = max(row, key=lambda column: abs(row[column]))
            rank_of[pivot] = len(done)
            done.append((pivot, number, row, taken))
        elif taken:
            weights = {number: 1.0}
            for rank in range(max(taken), -1, -1):
                if abs(factor := taken.get(rank, 0.0)) > CANCELLED:
                    weights[done[rank][1]] = -factor
                    for before, share in done[rank][3].items():
                        taken[before] = taken.get(before, 0.0) - factor * share
            yield number, weights
