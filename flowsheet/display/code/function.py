"""What the function `rates(t, x, u)` must hold, or why a plant has none."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from flowsheet.compiler.symbolic import Floats
from flowsheet.display.equations import Expr
from flowsheet.display.equations.derive import TIME, Derived, symbol
from flowsheet.errors import ModelError, listing
from flowsheet.numeric.system import System


class Given(NamedTuple):
    """A parameter, an input or a state, with its value at the start."""

    symbol: Expr
    value: float
    measure: str


@dataclass(frozen=True)
class RateFunction:
    """`named` defines each intermediate quantity by earlier ones. `rates` follow `states`."""

    plant: str
    parameters: list[Given]
    states: list[Given]
    inputs: list[Given]
    named: dict[Expr, Expr]
    rates: list[Expr]


def rate_function(system: System, derived: Derived, args: Floats) -> RateFunction:
    """Only what the states' derivatives need, with the values in `args`."""
    if not derived.rates:
        raise ModelError("This model has no states, and so no function `rates(t, x, u)`.")
    needed = {s for rate in derived.rates.values() for s in rate.free_symbols}
    for name, definition in reversed(derived.named.items()):
        if name in needed:
            needed |= definition.free_symbols
    if obstacle := next(_obstacles(system, derived, needed), None):
        raise ModelError(
            f"This plant has no function `rates(t, x, u)`: {obstacle} `model.to_fmu` takes the "
            "plant as it is."
        )

    def given(name: str, slot: int) -> Given:
        return Given(symbol(name), float(args[system.position[slot]]), system.measures[slot])

    causes = map(system.slot, system.interface.inputs + system.interface.disturbances)
    inputs = [given(system.name(slot), slot) for slot in causes]
    fixed = needed - {one.symbol for one in inputs}
    return RateFunction(
        system.flat.sketch.name,
        [given(s.name, slot) for s, slot in derived.constants.items() if s in fixed],
        list(map(given, system.state_names, system.slots_at(system.states))),
        inputs,
        {name: definition for name, definition in derived.named.items() if name in needed},
        list(derived.rates.values()),
    )


def _obstacles(system: System, derived: Derived, needed: Collection[Expr]) -> Iterator[str]:
    used = {s.name for s in needed} | set(system.state_names)

    def among(places: Collection[int]) -> list[str]:
        names = (system.name(system.argument_slots[place - 1]) for place in places)
        return [name for name in names if name in used]

    if sampled := among(system.sampled) or among(system.stepwise):
        yield f"the sampling of {listing(sampled)} needs a memory of the last sample."
    if late := among(system.dead_times):
        yield f"the dead time in {listing(late)} needs the plant's past."
    aside = {s for s in derived.constants if s not in needed}
    if events := [reset.name for reset in derived.resets if not reset.changes.keys() <= aside]:
        yield f"its equations or states jump at the events {listing(events)}."
    if implicit := [s.name for s in derived.torn if s in needed]:
        yield f"an algebraic loop leaves {listing(implicit)} implicit."


def wrong_at_the_start(system: System, function: RateFunction, args: Floats) -> list[str]:
    """The states whose rates in the usual regime are not the plant's own, at `args`."""
    givens = (*function.parameters, *function.states, *function.inputs)
    values = {one.symbol: sympy.Float(one.value) for one in givens} | {TIME: sympy.S.Zero}

    def number(expression: Expr) -> float:
        try:
            return float(expression.xreplace(values))
        except (TypeError, ValueError, ZeroDivisionError):  # it has no real value
            return math.nan

    for name, definition in function.named.items():
        values[name] = sympy.Float(number(definition))
    sizes = system.scales(args).own[system.slots_at(system.states)]
    found = zip(system.state_names, function.rates, system.rates(args.copy()), sizes, strict=True)
    return [
        name
        for name, rate, exact, size in found
        if not math.isclose(number(rate), exact, rel_tol=1e-3, abs_tol=1e-9 * size)
    ]
