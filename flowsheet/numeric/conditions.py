"""Events as numbers: how near each condition is to turning true, and what firing one changes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Floats, Indices, pick, scalars, stack
from flowsheet.errors import ModelError
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.system import System


def root_function(condition: SX) -> SX:
    """What is above zero just where a condition holds, and continuous if it can be."""
    operation = condition.op()
    if operation in (casadi.OP_LT, casadi.OP_LE):
        tie = 1e-300 if operation == casadi.OP_LE else -1e-300
        return condition.dep(1) - condition.dep(0) + tie
    if operation == casadi.OP_NOT:
        return -root_function(condition.dep(0))
    if operation in (casadi.OP_AND, casadi.OP_OR):
        combine = casadi.fmin if operation == casadi.OP_AND else casadi.fmax
        return combine(root_function(condition.dep(0)), root_function(condition.dep(1)))
    return casadi.if_else(condition, 1, -1)


def triggers(system: System, until: SX | None = None) -> ImplicitFunction:
    """The nearness of each event, and after them that of the condition that ends the run."""

    def build() -> ImplicitFunction:
        conditions = _conditions(system, until)
        _refuse_instants(system, conditions)
        return system.function(system.inline(stack(map(root_function, conditions))))

    return system.cached("triggers", None, build) if until is None else build()


class Parts(NamedTuple):
    """The comparisons that make up compound conditions, and the condition that each is part of."""

    root_function: ImplicitFunction
    owners: Indices


def parts(system: System, until: SX | None = None) -> Parts:
    """The parts of the conditions that have several."""

    def build() -> Parts:
        split = [list(_comparisons(condition)) for condition in _conditions(system, until)]
        found = [(k, part) for k, some in enumerate(split) if len(some) > 1 for part in some]
        function = system.function(system.inline(stack(root_function(part) for _, part in found)))
        return Parts(function, np.array([k for k, _ in found], dtype=np.intp))

    return system.cached("parts", None, build) if until is None else build()


def _conditions(system: System, until: SX | None) -> list[SX]:
    return scalars(stack([system.flat.expressions.conditions, *([] if until is None else [until])]))


def _comparisons(condition: SX) -> Iterator[SX]:
    if condition.op() in (casadi.OP_NOT, casadi.OP_AND, casadi.OP_OR):
        for k in range(condition.n_dep()):
            yield from _comparisons(condition.dep(k))
    else:
        yield condition


def _refuse_instants(system: System, conditions: list[SX]) -> None:
    """Refuse a condition that only the exact value of something that glides could change."""
    moving = pick(system.ode.arguments, [0, *system.states, *system.torn, *system.delayed])
    names = [f"The condition of `{event.name}`" for event in system.flat.triggers] + ["`until`"]
    for name, condition in zip(names, conditions, strict=False):
        for part in _comparisons(condition):
            if part.op() in (casadi.OP_LT, casadi.OP_LE):
                continue
            is_equality = part.op() in (casadi.OP_EQ, casadi.OP_NE)
            value = part.dep(0) - part.dep(1) if is_equality else part
            if not casadi.jacobian(system.inline(value), moving).is_zero():
                raise ModelError(
                    f"{name} hangs on the exact value of `{value}`, which a run would step over. "
                    "Compare with `>` or `<`, as in `tank.h > 2`."
                )


def changes(system: System, args: Floats, fired: Sequence[int]) -> dict[int, float]:
    """The new value of each slot that some events set, all computed from the values before."""
    events = system.flat.triggers
    blocks = list(pairwise(accumulate((len(event.targets) for event in events), initial=0)))
    values = system.family("resets")(args)
    return {
        int(system.dae.slots[target]): float(value)
        for k in fired
        for target, value in zip(events[k].targets, values[slice(*blocks[k])], strict=True)
    }
