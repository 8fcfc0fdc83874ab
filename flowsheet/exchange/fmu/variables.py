"""The variables of an FMU: each name of the model's, and what an importer may do with it."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices, pick
from flowsheet.exchange.fmu.dependence import places_read
from flowsheet.numeric.clocks import Clocks
from flowsheet.numeric.resolution import bands
from flowsheet.numeric.start import resting_places
from flowsheet.numeric.system import System


class Access(IntEnum):
    """When a variable can be set, as in wrapper/wrapper.h."""

    COMPUTED = 0  # never
    STARTING = 1  # before the start, after which it moves
    FIXED = 2  # before the start
    TUNABLE = 3
    INPUT = 4


class Variable(NamedTuple):
    """Its value reference is its position, counted from 1. The words are the standard's.

    An output's `feedthrough` are the references of the inputs that it answers at once.
    """

    name: str
    slot: int
    access: Access
    causality: str
    variability: str
    initial: str = ""
    start: float | None = None
    feedthrough: tuple[int, ...] = ()


def lag_parameters(system: System) -> Indices | None:
    """The places that the dead times' lengths read, or None if a length can vary.

    With those fixed, an FMU can forget all but the latest past, and so run for ever.
    """
    rows = np.flatnonzero(np.isin(system.delayed, system.dead_times))
    used = system.function(system.inline(pick(system.flat.expressions.lags, rows))).used
    inputs = {*map(system.slot, system.interface.inputs + system.interface.disturbances)}
    are_parameters = all(
        0 < place <= system.constant_count
        and system.members(place - 1)[0].kind in ("parameter", "input")
        and place - 1 not in inputs
        for place in used.tolist()
    )
    return used if are_parameters else None


def variables(system: System, args: Floats, moved: Indices) -> list[Variable]:
    """All of them, at the start `args`, in which the places `moved` have been computed."""
    inputs, outputs = (
        system.interface.inputs + system.interface.disturbances,
        system.interface.outputs,
    )
    clocks, lags = Clocks.of(system), lag_parameters(system)
    fixed = {*clocks.timing, *(() if lags is None else lags)}
    fixed |= {slot + 1 for slot in system.compiled.constraints.reduced.frozen}
    internal = {*system.delayed, *resting_places(system), *bands(system).widths, *clocks.places}
    held, stepwise = {*system.held}, {*system.held, *system.sampled, *system.stepwise}
    guessed, states, shown = {*moved, *held}, {*system.state_names}, {*outputs}

    def variable(name: str) -> Variable:
        slot = system.slot(name)
        place, causality = system.position[slot], "output" if name in shown else "local"
        start, variability = float(args[place]), "discrete" if place in stepwise else "continuous"
        if name in inputs:
            access = Access.FIXED if place in fixed else Access.INPUT
            return Variable(name, slot, access, "input", "continuous", "", start)
        is_own = slot < system.constant_count and name == system.name(slot)
        if name in states or (is_own and place in held and place not in internal):
            initial = "approx" if place in guessed else "exact"
            return Variable(name, slot, Access.STARTING, causality, variability, initial, start)
        if is_own and place not in internal:
            access = Access.FIXED if place in fixed else Access.TUNABLE
            if name in shown:
                return Variable(name, slot, access, "output", "discrete", "exact", start)
            return Variable(name, slot, access, "parameter", access.name.lower(), "exact", start)
        return Variable(name, slot, Access.COMPUTED, causality, variability, "calculated")

    names = dict.fromkeys([*inputs, *outputs, *system.names])
    return _with_feedthrough(system, args, list(map(variable, names)))


def _with_feedthrough(system: System, args: Floats, found: list[Variable]) -> list[Variable]:
    inputs = {v.slot + 1: k for k, v in enumerate(found, 1) if v.causality == "input"}
    outputs = [k for k, v in enumerate(found) if v.causality == "output"]
    read = places_read(system, pick(system.ode.slots, [found[k].slot for k in outputs]), args)
    for k, places in zip(outputs, read, strict=True):
        references = sorted(inputs[place] for place in places.tolist() if place in inputs)
        found[k] = found[k]._replace(feedthrough=tuple(references))
    return found
