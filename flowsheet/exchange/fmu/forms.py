"""The plant in each choice of states that a run may change to, which the wrapper calls a form."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.states import DependentRows
from flowsheet.compiler.symbolic import Floats, Indices, evaluated, holds, pick, stack
from flowsheet.errors import ModelError
from flowsheet.exchange.fmu import encoding
from flowsheet.integrator.holdups import abrupt_rows
from flowsheet.integrator.tables import PlantTables
from flowsheet.numeric.balances import terms_function
from flowsheet.numeric.limits import Limits, familiar
from flowsheet.numeric.resolution import bands
from flowsheet.numeric.selection import can_turn_singular, in_other_states, removed_unknowns
from flowsheet.numeric.system import System

SAMPLES = 400
MOST_FORMS, MOST_SLOTS = 64, 10_000  # the latter in all of them
STATED, LOWER, UPPER = range(3)


def forms(home: System, values: Floats) -> tuple[list[System], bool]:
    """The model's own and the likeliest others, and whether any had to be left out.

    An FMU cannot compile, so they are those that the compiler would choose at random points.
    """
    if not can_turn_singular(home):
        return [home], False
    found, count = home.compiled.constraints, home.constant_count
    random, chosen = np.random.default_rng(0), Counter[tuple[int, ...]]()
    sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0))
    sizes[count + found.unknowns] = found.sizes(sizes[count:])[found.unknowns]
    sizes = np.where(sizes, sizes, 1)
    points = sizes * random.uniform(-1, 1, (SAMPLES, len(sizes))) ** 3
    points = np.where((points < home.low) | (points > home.high), -points, points)
    points[:, :count] = values[:count]
    points = np.c_[random.uniform(0, 100, SAMPLES), points]
    entries = evaluated(found.jacobian, home.ode.residuals.arguments, list(points))
    for point, nonzeros in zip(points, entries, strict=True):
        with suppress(DependentRows):
            chosen[found.select(found.numeric(nonzeros, found.sizes(point[1 + count :])))] += 1
    others = [c for c, _ in chosen.most_common() if set(c) != set(home.ode.solution.states)]
    room, systems = min(MOST_FORMS - 1, MOST_SLOTS // len(values)), [home]
    for columns in others[:room]:
        with suppress(ModelError):  # a choice that no point of the plant's would lead to
            systems.append(in_other_states(home, columns))
    return systems, len(others) > room


def measure_kinds(system: System) -> Indices:
    """For each unknown, the first that has its measure."""
    firsts: dict[str, int] = {}
    unknowns = enumerate(system.dae.unknowns)
    return np.array([firsts.setdefault(unknown.measure, k) for k, unknown in unknowns], np.intp)


def encoded(system: System) -> bytes:
    """One form, in the order of `read_form`."""
    tables, count = PlantTables.of(system), system.constant_count
    residuals, solution = system.ode.residuals, system.ode.solution
    idle, unknown = np.setdiff1d(system.torn, tables.torn), np.arange(count, len(system.position))
    waits = holds(pick(system.ode.slots, unknown), pick(system.ode.arguments, idle))
    limits, (removed, likenesses) = Limits.of(system, in_a_run=True), _likenesses(system)
    margins, limited, advice = _margins(limits)
    equations = [""] * len(system.position)
    for column in solution.defined:
        equations[count + column] = residuals.labels[solution.row_of[column]].name
    dead_times = np.flatnonzero(np.isin(system.delayed, system.dead_times))
    families = system.flat.expressions.lags, system.flat.expressions.delayed
    return b"".join(
        [
            encoding.integers(system.argument_slots),
            encoding.core_plant(tables.integers, tables.literals),
            encoding.integers(idle),
            encoding.integers(system.rate_slots),
            encoding.integers(count + np.array(solution.defined, np.intp)),
            encoding.integers(_operands(system)),
            encoding.integers(margins),
            encoding.integers(likenesses),
            encoding.texts(equations),
            encoding.texts(limited),
            encoding.texts(advice),
            encoding.texts(residuals.name(system.loops[k].torn[0]) for k in tables.loops),
            encoding.rootless(system, tables.loops),
            encoding.texts(system.flat.equations[row].name for row in abrupt_rows(system)),
            encoding.slot_function(system, unknown[~waits]),
            encoding.slot_function(system, unknown[waits]),
            encoding.slot_function(system, _computed_targets(system)),
            encoding.slot_function(system, removed),
            _band_rates(system),
            encoding.function(system, limits.expressions),
            encoding.function(system, _stuck_holdups(system)),
            encoding.function(system, system.inline(stack(pick(f, dead_times) for f in families))),
            encoding.function(system, system.inline(system.flat.expressions.doubts)),
        ]
    )


def _margins(limits: Limits) -> tuple[list[tuple[int, int]], list[str], list[str]]:
    rows, limited, advice = [], [], []
    for source in map(limits.source, range(limits.expressions.numel())):
        if isinstance(source, str):
            rows.append((STATED, 0))
            limited.append(source)
            advice.append("")
        else:
            rows.append((LOWER if source.is_lower else UPPER, source.slot))
            limited.append(source.quantity.name)
            advice.append(source.advice)
    return rows, limited, advice


def _operands(system: System) -> Indices:
    defined = np.array(system.ode.solution.defined, np.intp)
    equations = [system.ode.solution.row_of[column] for column in defined.tolist()]
    rows, columns = system.ode.residuals.incidence[equations].nonzero()
    pairs = system.constant_count + np.c_[defined[rows], columns][defined[rows] != columns]
    return np.column_stack(
        [pairs[:, 0], familiar(system, np.arange(len(system.position)))[pairs[:, 1]]]
    )


def _likenesses(system: System) -> tuple[Indices, Indices]:
    """The removed states' slots, and what the chosen ones and then those are compared by."""
    removed = removed_unknowns(system)
    chosen = [system.ode.residuals.columns[column][0] for column in system.ode.solution.states]
    both, highest = np.array(chosen + removed, np.intp), system.compiled.constraints.reduced.highest
    slots = system.constant_count + np.array(removed, np.intp)
    return slots, np.c_[measure_kinds(system)[both], highest[both]]


def _computed_targets(system: System) -> Indices:
    slots = system.dae.slots[[k for event in system.flat.triggers for k in event.targets]]
    direct = np.r_[system.states, system.held, system.sampled]
    return np.unique(slots[~np.isin(system.position[slots], direct)])


def _band_rates(system: System) -> bytes:
    slots = bands(system).slots
    slots = slots[np.isin(system.position[slots], system.states)]
    rows = np.searchsorted(system.states, system.position[slots])
    return encoding.function(system, pick(system.ode.rates, rows), slots)


def _stuck_holdups(system: System) -> SX:
    """What `refuse_infinite_slope` looks for."""
    if not (rows := abrupt_rows(system)):
        return SX(0, 1)
    terms = terms_function(system, rows).kernel.expressions
    holdups, inflows, outflows, generations = casadi.vertsplit_n(terms, 4)
    slopes = casadi.jacobian(holdups, pick(system.ode.arguments, system.states))
    is_steep = casadi.sum2(casadi.fabs(slopes) > np.finfo(float).max) > 0
    return stack([casadi.logic_and(is_steep, inflows - outflows + generations != 0)])
