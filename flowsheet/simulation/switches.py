"""Where the equations change abruptly, in time or in the states.

An integrator whose rates are flat takes long steps, and would leap over a pulse between two.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Floats, holds, nodes, pick, stack, substitute
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.kernel import Kernel
from flowsheet.numeric.system import System
from flowsheet.simulation.schedule import Schedule

SAMPLES = 4001  # at which the switches in an expression of time are looked for
PEAKS = casadi.OP_FABS, casadi.OP_SQ
# For each operation, what changes value at its jump, its corner, its peak or its steepest part.
SIDES: dict[int, Callable[[SX], SX]] = {
    **dict.fromkeys([casadi.OP_LT, casadi.OP_LE, casadi.OP_FLOOR, casadi.OP_CEIL], lambda n: n),
    casadi.OP_FMOD: lambda n: casadi.floor(n.dep(0) / n.dep(1)),
    **dict.fromkeys([casadi.OP_FMIN, casadi.OP_FMAX], lambda n: n.dep(0) < n.dep(1)),
    **dict.fromkeys(
        [*PEAKS, casadi.OP_SIGN, casadi.OP_TANH, casadi.OP_ERF, casadi.OP_ATAN, casadi.OP_EXP],
        lambda n: n.dep(0) < 0,
    ),
}


def in_states(system: System) -> ImplicitFunction | None:
    """What changes value where the states cross a switch of the usual regime, if there is one."""

    def build() -> list[ImplicitFunction | None]:
        flat = system.flat
        flows = substitute(stack(flat.expressions[1:4]), flat.usual, SX(1))
        every = nodes(flows, {casadi.OP_ADD, *SIDES} - {*PEAKS})
        found = [n for n in every if n.op() != casadi.OP_ADD]
        # An exponential counts only in 1 + exp(x), and a square only as the peak of a bell.
        sums = ((n.dep(0), n.dep(1)) for n in every if n.op() == casadi.OP_ADD)
        sharp = [n for n in found if n.op() != casadi.OP_EXP] + [
            term
            for pair in sums
            for term, other in (pair, pair[::-1])
            if term.op() == casadi.OP_EXP and other.is_constant()
        ]
        sides = stack([*(SIDES[n.op()](n) for n in sharp), _sides(stack(found), PEAKS)])
        sides = system.inline(sides)
        idle = pick(system.ode.arguments, np.setdiff1d(system.torn, system.rates.used))
        rows = np.flatnonzero(holds(sides, _unknown(system)) & ~holds(sides, idle))
        return [system.function(pick(sides, rows)) if len(rows) else None]

    return system.cached("switches", "states", build)[0]


def with_switches(
    system: System, schedule: Schedule, args: Floats, end: float, until: SX | None = None
) -> Schedule:
    """Add the knots of expressions in `TIME`, so that a pulse written as one is not missed."""
    found = system.cached("switches", None, lambda: [_in_time(system, None)])[0]
    if until is not None and casadi.depends_on(until, system.flat.time):
        found = _in_time(system, until)
    if found is None:
        return schedule
    start = args.copy()
    schedule.set(start)

    def sides(times: Floats) -> Floats:
        rows = np.tile(start[found.used], (len(times), 1))
        for places, columns in ([0], times[:, None]), (schedule.moving, schedule.values(times)):
            _, ours, theirs = np.intersect1d(found.used, places, return_indices=True)
            rows[:, ours] = columns[:, theirs]
        return np.nan_to_num(found.many(rows))

    knots, samples = [schedule.knots], np.linspace(args[0], end, SAMPLES)
    for _ in range(12):  # one switch can hide another, as in `fmod(TIME, 60) < 1`
        values = sides(samples)
        differs = (values[1:] != values[:-1]).any(axis=1) & (
            np.nextafter(samples[:-1], np.inf) < samples[1:]
        )
        if not differs.any():
            break
        before, after, old = samples[:-1][differs], samples[1:][differs], values[:-1][differs]
        for _ in range(80):
            middle = (before + after) / 2
            same = (sides(middle) == old).all(axis=1)
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        knots.append(after)
        samples = np.unique(np.concatenate([samples, np.nextafter(after, -np.inf), after]))
    longest = min(schedule.longest_step, (end - args[0]) / 50)
    return replace(schedule, knots=np.unique(np.concatenate(knots)), longest_step=longest)


def _in_time(system: System, until: SX | None) -> Kernel | None:
    """What changes value at each jump, corner or peak in time; None if time plays no part."""
    families = system.flat.expressions
    extra = [
        families.conditions,
        families.margins,
        families.delayed,
        *([] if until is None else [until]),
    ]
    if until is None and not casadi.depends_on(stack(families), system.flat.time):
        return None
    expressions = stack([system.ode.slots, system.ode.implicit, system.inline(stack(extra))])
    sides = _sides(expressions, SIDES)
    in_time_alone = holds(sides, system.flat.time) & ~holds(sides, _unknown(system))
    return system.kernel(pick(sides, np.flatnonzero(in_time_alone)))


def _unknown(system: System) -> SX:
    """The arguments that only the run itself will tell."""
    return pick(system.ode.arguments, [*system.states, *system.torn, *system.delayed])


def _sides(expressions: SX, operations: Collection[int]) -> SX:
    return stack(SIDES[node.op()](node) for node in nodes(expressions, operations))
