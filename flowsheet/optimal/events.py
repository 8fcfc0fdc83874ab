"""What an optimiser makes of a plant's events: sampling and spilling it follows, and no others."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.ode import emit
from flowsheet.compiler.solve import Solution
from flowsheet.compiler.symbolic import Floats, Indices, holds, pick, substitute
from flowsheet.errors import ModelError, listing
from flowsheet.numeric.start import initial
from flowsheet.numeric.system import System

SPILLING = "spills over"
AJAR = 2e-8


class Brim(NamedTuple):
    """A vessel that can spill, with the slots of its level, height, overflow and volume."""

    owner: str
    h: int
    height: int
    spill: int
    V: int


def brims(system: System) -> list[Brim]:
    """They are known by what they declare, so that stored plants have them."""
    found = []
    for label in system.flat.labels.conditions:
        names = [f"{label.owner}.{name}" for name in Brim._fields[1:]]
        if label.name == f"{label.owner}.{SPILLING}" and all(map(system.knows, names)):
            found.append(Brim(label.owner, *map(system.slot, names)))
    return found


def refuse_events(system: System, varied: Indices, user: str) -> None:
    """Name each event that could change the plant while the constants `varied` move."""
    flat, refused = system.flat, []
    spilling = {f"{brim.owner}.{SPILLING}" for brim in brims(system)}
    recipes = {k: recipe.name for recipe in system.recipes for k in recipe.events}
    moving = np.r_[0, varied, system.states, system.torn, system.delayed, system.held]
    for k, (event, label) in enumerate(zip(flat.triggers, flat.labels.conditions, strict=True)):
        if event.is_sampling or event.name in spilling or not event.targets:
            continue
        read = system.kernel(system.inline(flat.expressions.conditions[k])).used
        if k in recipes:
            refused.append(f"the recipe `{recipes[k]}`")
        elif system.knows(f"{label.owner}.on_below"):
            refused.append(f"the on-off controller `{label.owner}`")
        elif np.isin(read, moving).any():
            refused.append(f"the event `{event.name}`")
    if refused := list(dict.fromkeys(refused)):
        them = "it" if len(refused) == 1 else "them"
        raise ModelError(
            f"`{user}` cannot honour {', '.join(refused[:8])}: an optimiser follows slopes, and "
            f"cannot see when an event comes. Give it a model without {them}, in which what is "
            "switched is an input. The plant that you simulate can keep its events."
        )


def without_noise(system: System, args: Floats) -> Floats:
    """The arguments with each held noise at the value that it stands for."""
    args = args.copy()
    args[_noises(system)] = system.defaults[_noises(system)]
    return args


def noise_notes(system: System) -> list[str]:
    """That noise is left out, if the plant has any."""
    names = [system.name(slot) for slot in system.slots_at(_noises(system))]
    return [f"The noise of {listing(names)} is left out."] if names else []


def _noises(system: System) -> Indices:
    drawn = (k for event in system.flat.triggers if event.is_sampling for k in event.targets)
    return np.intersect1d(system.held, system.places_of(drawn))


def softened(system: System, moment: float) -> System:
    """The same plant, without what a collocation cannot meet. If it has none of that, itself."""
    solution = system.ode.solution
    soft = _with_valves_ajar(system, _with_soft_brims(system, solution, moment))
    if soft is solution:
        return system
    compiled = replace(system.compiled, ode=emit(system.ode.residuals, soft))
    return System(compiled, system.state_names, system.interface)


def _symbols(system: System) -> SX:
    return casadi.vertcat(system.dae.constant_symbols, system.ode.residuals.symbols)


def _with_valves_ajar(system: System, solution: Solution) -> Solution:
    """A valve in a loop never quite shuts: between two that are shut, any pressure would do."""
    symbols, names = _symbols(system), (quantity.name for quantity in system.flat.quantities)
    slots = {system.slot(name) for name in names if name.endswith(".opening")}
    in_loops = [system.constant_count + c for loop in solution.loops for c in loop.columns]
    laws = [row for loop in solution.loops for row in loop.rows]
    openings = pick(symbols, sorted(s for s in slots - {*in_loops} if system.high[s] == 1))
    if not (laws and slots and holds(pick(system.ode.residuals.exact, laws), openings).any()):
        return solution
    ajar = openings + AJAR * (1 - openings)
    return replace(
        solution,
        definitions=substitute(solution.definitions, openings, ajar),
        implicit=substitute(solution.implicit, openings, ajar),
    )


def _with_soft_brims(system: System, solution: Solution, moment: float) -> Solution:
    """A level meets its brim with the time constant `moment`, and not by a jump in its rate."""
    symbols, definitions, found = _symbols(system), SX(solution.definitions), brims(system)
    for brim in found:
        column = brim.spill - system.constant_count
        if column not in solution.defined or brim.height >= system.constant_count:
            continue
        row, height = solution.defined.index(column), system.defaults[brim.height + 1]
        full = system.everything(initial(system, {brim.h: height}, strict=False))
        room = full[brim.V] / height * (symbols[brim.height] - symbols[brim.h])
        excess = substitute(definitions[row], symbols[brim.height], -np.inf)
        definitions[row] = casadi.fmax(excess - room / moment, 0)
    return replace(solution, definitions=definitions) if found else solution
