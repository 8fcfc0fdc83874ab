"""The best steady state: from the call's arguments to its point."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from flowsheet.compiler.names import adopt
from flowsheet.errors import ModelError, warn
from flowsheet.linear.stability import is_marginal
from flowsheet.numeric.point import Point, start_arguments
from flowsheet.numeric.start import items, require_constant
from flowsheet.numeric.system import System
from flowsheet.steady.equations import steady_point
from flowsheet.steady.nlp import Bound, NonlinearProgram
from flowsheet.steady.ranges import read_range


def optimize(
    system: System,
    maximize: Any,
    minimize: Any,
    over: Mapping[Any, Any],
    subject_to: Mapping[Any, Any] | None,
    values: Mapping[Any, Any] | None,
) -> Point:
    """The best of the local optima reached from a few starts."""
    if (maximize is None) == (minimize is None):
        raise ModelError("`optimize` takes exactly one of `maximize=` and `minimize=`.")
    objective = adopt(system.flat, minimize if maximize is None else maximize, "The objective")
    cost = system.inline(objective if maximize is None else -objective)
    places = [require_constant(system, key, "in `over`") for key, _ in items(over, "over")]
    if not places:
        raise ModelError("`over` must name at least one input or parameter, with its range.")
    ranges = list(_bounds(system, over, "over"))
    demands = list(_bounds(system, subject_to, "subject_to"))
    program = NonlinearProgram(
        system, start_arguments(system, None, values, strict=False), places, ranges, demands
    )
    starts = list(program.starts())
    if not (optima := program.optima(cost, starts)):
        raise program.explain(starts)
    costs = system.function(cost)
    args = min(optima, key=lambda args: float(costs(args)[0]))
    if any(program.outdoes(start, args, costs) for start in starts):
        raise program.explain(starts)
    active = tuple(program.active(args))
    notes = [f"Active limits: {', '.join(active) or 'none'}."]
    point = steady_point(system, args)
    if not point.stable and not is_marginal(system, args):
        notes.append(
            "This optimum is unstable: the plant will not stay there without a controller."
        )
        warn(notes[-1])
    chosen = tuple(map(system.label, over))
    return replace(point, _solved_for=chosen, notes=(*notes, *point.notes), active_limits=active)


def _bounds(system: System, ranges: Mapping[Any, Any] | None, argument: str) -> Iterator[Bound]:
    for key, ends in items(ranges, argument):
        slot, (low, high) = system.slot(key), read_range(system, key, ends, open_ended=True)
        if argument == "over":
            if low > system.high[slot] or high < system.low[slot]:
                system.members(slot)[0].checked(low if low > system.high[slot] else high)
            low, high = max(low, system.low[slot]), min(high, system.high[slot])
        for sign, value in (1, low), (-1, high):
            if np.isfinite(value):
                yield Bound(system.label(key), slot, sign, value)
