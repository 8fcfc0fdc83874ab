"""Events as numbers: their conditions, and what firing one changes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import casadi
from casadi import SX

from flowsheet.compiler.symbolic import Floats, pick, scalars, stack
from flowsheet.errors import ModelError
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.system import System


def run_conditions(system: System, until: SX | None) -> SX:
    """The condition of each event, and after them the one that ends the run."""
    conditions = stack([system.flat.expressions.conditions, *([] if until is None else [until])])
    _refuse_instants(system, scalars(conditions))
    return system.inline(conditions)


def triggers(system: System) -> ImplicitFunction:
    """The events' conditions, which are true where they are not zero."""
    return system.cached("triggers", None, lambda: system.function(run_conditions(system, None)))


def _comparisons(condition: SX) -> Iterator[SX]:
    if condition.op() in (casadi.OP_NOT, casadi.OP_AND, casadi.OP_OR):
        for k in range(condition.n_dep()):
            yield from _comparisons(condition.dep(k))
    else:
        yield condition


def _refuse_instants(system: System, conditions: list[SX]) -> None:
    """Refuse a condition that only the exact value of something that glides could change."""
    moving = pick(system.ode.arguments, [0, *system.states, *system.torn, *system.dead_times])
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
