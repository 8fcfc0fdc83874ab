"""What a closed plant conserves, which picks one steady state out of its family.

An inventory is a sum of holdups whose flows cancel. Its value at the start takes the place of one
state's equation, which the others already imply.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from casadi import DM, SX, mtimes, sum2

from flowsheet.compiler.symbolic import Floats, Indices, holds, pick, stack, substitute
from flowsheet.linear.statespace import CANCELLED
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.matrices import dense, factor, finite
from flowsheet.numeric.newton import attempt
from flowsheet.numeric.system import System

SAMPLES = 4


class Inventories(NamedTuple):
    """The plant's `rates`, with the changes of a `number` of inventories in place of as many.

    `drifts` are the net flows of those that stay as they are only if the constants are chosen so.
    """

    rates: SX
    number: int = 0
    drifts: SX = SX(0, 1)


def inventories(
    system: System, start: Floats, varied: Sequence[int], *, with_levels: bool = False
) -> Inventories:
    """What stays as it is at the `start`, whatever values the `varied` constants take.

    `with_levels` adds the sums whose flows no state acts on, such as an integrating level.
    """
    rows, holdups, terms = system.cached("holdups", None, lambda: _holdups(system))
    wrt = np.array([*system.states, *system.delayed, *varied], dtype=np.intp)
    search, random = system.search(wrt, start), np.random.default_rng(0)
    sizes, count = np.abs(start[wrt]) + search.sizes, len(system.states)
    nets, scales = [], np.zeros(len(rows))
    for _ in range(SAMPLES if len(rows) else 0):
        args = start.copy()
        args[wrt] = search.inside(
            args[wrt], args[wrt] + sizes * random.uniform(-0.02, 0.1, len(wrt))
        )
        if (values := attempt(terms, args)) is None:
            continue
        slopes, n = finite(terms.jacobian(args, wrt)), len(rows)
        net = slopes[:n] + slopes[n : 2 * n] + slopes[2 * n :]
        if n == count and not factor(net[:, :count], sizes[:count]).singular:
            return Inventories(system.ode.rates)
        nets += [dense(net) * sizes, values.reshape(3, n).sum(axis=0)[:, None]]
        scales += (abs(slopes) @ sizes + np.abs(values)).reshape(3, n).sum(axis=0)
    if not nets:
        return Inventories(system.ode.rates)
    scales[scales == 0] = 1
    sums = _cancelling(np.hstack(nets) / scales[:, None])
    levels = sums[:0]
    if with_levels:
        by_states = [net[:, : len(wrt) - len(varied)] / scales[:, None] for net in nets[::2]]
        levels = _cancelling(np.hstack([*by_states, sums.T]))
    slopes = dense(finite(holdups.jacobian(start.copy(), system.states))) * sizes[:count]
    weights, replaced = _independent(np.vstack([sums, levels]), slopes / scales[:, None])
    if not len(replaced):
        return Inventories(system.ode.rates)

    now, moving = holdups.kernel.expressions, np.concatenate([system.states, system.torn])
    at_start = substitute(now, pick(system.ode.arguments, moving), SX(DM(start[moving])))
    rates = SX(system.ode.rates)
    rates[replaced.tolist()] = mtimes(DM(weights / scales), now - at_start)
    flows = terms.kernel.expressions.reshape((len(rows), 3))
    drifts = mtimes(DM(levels / scales), sum2(flows)) if len(levels) else SX(0, 1)
    return Inventories(rates, len(replaced), drifts)


def _cancelling(columns: Floats) -> Floats:
    """The sums of rows that are zero in every column."""
    left, strengths, _ = np.linalg.svd(columns)
    sums = left[:, (strengths > CANCELLED).sum() :].T
    return np.where(np.abs(sums) < 1e-14, 0, sums)


def _holdups(system: System) -> tuple[Indices, ImplicitFunction, ImplicitFunction]:
    """The equations whose holdups can change, those holdups, and the terms of their rates."""
    holdups, inflows, outflows, generations = system.flat.expressions[:4]
    inlined = system.inline(holdups)
    moving = pick(system.ode.arguments, [*system.states, *system.torn])
    rows = np.flatnonzero(holds(inlined, moving))
    terms = stack([pick(inflows, rows), -pick(outflows, rows), pick(generations, rows)])
    return rows, system.function(pick(inlined, rows)), system.function(system.inline(terms))


def _independent(sums: Floats, slopes: Floats) -> tuple[Floats, Indices]:
    """Mixes of the sums that each answer one state, and those states.

    A sum that no state moves, as where two holdups are one quantity, is left out.
    """
    sums, replaced = sums.copy(), []
    for k in range(len(sums)):
        moved = sums[k] @ slopes
        state = int(np.abs(moved).argmax())
        if abs(moved[state]) <= 1e-9 * (np.abs(sums[k]) @ np.abs(slopes)).max():
            sums[k] = 0
            continue
        sums[k] /= moved[state]
        others = np.arange(len(sums)) != k
        sums[others] -= np.outer(sums[others] @ slopes[:, state], sums[k])
        replaced.append(state)
    return sums[sums.any(axis=1)], np.array(replaced, dtype=np.intp)
