"""The terms of a plant's balances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowsheet.compiler.symbolic import Floats, holds, pick, stack
from flowsheet.errors import unknown_name
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.newton import relative_residuals
from flowsheet.numeric.system import System
from flowsheet.show.terms import Terms


@dataclass(frozen=True)
class BalanceTerms(Terms):
    """d(holdup)/dt = accumulation = inflow − outflow + generation, at one point."""

    name: str
    holdup: float
    inflow: float
    outflow: float
    generation: float
    accumulation: float


def balance_rows(system: System) -> dict[str, int]:
    """The row of each balance among the flat equations."""
    labels, kinds = system.flat.equations, ("balance", "implied")
    return {labels[row].name: row for row, stem in enumerate(labels.stems) if stem.kind in kinds}


def terms_function(system: System, rows: tuple[int, ...]) -> ImplicitFunction:
    """The holdups of some rows, then their inflows, their outflows and their generations."""

    def build() -> ImplicitFunction:
        terms = stack(pick(column, rows) for column in system.flat.expressions[:4])
        return system.function(system.inline(terms))

    return system.cached("balances", rows, build)


def unclosed(system: System, args: Floats) -> str | None:
    """A balance whose flows do not cancel, though the states rest.

    That happens where a holdup's slope is infinite, since the rate is the net flow over that slope.
    """

    def build() -> tuple[list[str], ImplicitFunction]:
        rows = balance_rows(system)
        holdups, inflows, outflows, generations = (
            pick(column, list(rows.values())) for column in system.flat.expressions[:4]
        )
        kept = np.flatnonzero(~holds(system.inline(holdups), system.flat.time))
        names, nets = list(rows), pick(inflows - outflows + generations, kept)
        return [names[k] for k in kept], system.function(system.inline(nets))

    names, nets = system.cached("balances", None, build)
    gaps = relative_residuals(nets, args, system.search(system.states, args))
    return names[gaps.argmax()] if gaps.max(initial=0) > 1e-4 else None


def balance_terms(system: System, args: Floats, name: str) -> BalanceTerms:
    """The terms of one balance."""
    rows = balance_rows(system)
    if name not in rows:
        raise unknown_name(str(name), rows, "balance")
    holdup, inflow, outflow, generation = terms_function(system, (rows[name],))(args).tolist()
    return BalanceTerms(name, holdup, inflow, outflow, generation, inflow - outflow + generation)
