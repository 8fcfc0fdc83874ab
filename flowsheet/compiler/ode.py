"""Pass 7: put the definitions into one another, which gives the explicit ODE."""

from __future__ import annotations

from dataclasses import dataclass

from casadi import SX

from flowsheet.compiler.index import Residuals
from flowsheet.compiler.solve import Solution
from flowsheet.compiler.symbolic import pick, stack, substitute_in_order


@dataclass(frozen=True, eq=False)
class ODE:
    """dx/dt = `rates` and 0 = `implicit`, in the `arguments`: time, constants, x and `torn`.

    `slots` has an expression in those arguments for each constant and then for each column.
    """

    residuals: Residuals
    solution: Solution
    torn: tuple[int, ...]
    arguments: SX
    slots: SX
    rates: SX
    implicit: SX


def emit(residuals: Residuals, solution: Solution) -> ODE:
    """The ODE of a solved system."""
    dae, symbols = residuals.dae, residuals.symbols
    definitions, implicit = substitute_in_order(
        pick(symbols, solution.defined), solution.definitions, solution.implicit
    )
    torn = tuple(column for loop in solution.loops for column in loop.torn)
    free = pick(symbols, solution.states + torn)
    place = {column: k for k, column in enumerate(solution.states + torn + solution.defined)}
    columns = pick(stack([free, definitions]), (place[c] for c in range(len(place))))
    return ODE(
        residuals=residuals,
        solution=solution,
        torn=torn,
        arguments=stack([dae.flat.time, dae.constant_symbols, free]),
        slots=stack([dae.constant_symbols, columns]),
        rates=pick(columns, rate_columns(residuals, solution.states)),
        implicit=implicit,
    )


def rate_columns(residuals: Residuals, states: tuple[int, ...]) -> list[int]:
    """The column of each state's derivative."""
    pairs = (residuals.columns[state] for state in states)
    return [residuals.column_of[unknown, order + 1] for unknown, order in pairs]
