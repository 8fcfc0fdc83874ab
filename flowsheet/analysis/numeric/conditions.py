"""Events as numbers: how near each condition is to turning true, and what firing one changes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise

import casadi
from casadi import SX

from flowsheet.analysis.numeric.probe import Probe
from flowsheet.analysis.numeric.system import System
from flowsheet.compiler.symbolic import Floats, scalars, stack


def nearness(condition: SX) -> SX:
    """What is above zero just where a condition holds, and continuous if it can be."""
    operation = condition.op()
    if operation in (casadi.OP_LT, casadi.OP_LE):
        tie = 1e-300 if operation == casadi.OP_LE else -1e-300
        return condition.dep(1) - condition.dep(0) + tie
    if operation == casadi.OP_NOT:
        return -nearness(condition.dep(0))
    if operation in (casadi.OP_AND, casadi.OP_OR):
        combine = casadi.fmin if operation == casadi.OP_AND else casadi.fmax
        return combine(nearness(condition.dep(0)), nearness(condition.dep(1)))
    return casadi.if_else(condition, 1, -1)


def triggers(system: System, until: SX | None = None) -> Probe:
    """The nearness of each event, and after them that of the condition that ends the run."""

    def build() -> Probe:
        conditions = stack(
            [system.flat.expressions.conditions, *([] if until is None else [until])]
        )
        return system.probe(system.inline(stack(map(nearness, scalars(conditions)))))

    return system.cached("triggers", None, build) if until is None else build()


def changes(system: System, v: Floats, fired: Sequence[int]) -> dict[int, float]:
    """The new value of each slot that some events set, all computed from the values before."""
    events = system.flat.triggers
    spans = list(pairwise(accumulate((len(event.targets) for event in events), initial=0)))
    values = system.family("resets")(v)
    return {
        int(system.dae.slots[target]): float(value)
        for k in fired
        for target, value in zip(events[k].targets, values[slice(*spans[k])], strict=True)
    }
