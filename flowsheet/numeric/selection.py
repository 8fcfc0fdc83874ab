"""Watch a choice of states that nonlinear constraints can make singular, and find a better one."""

from __future__ import annotations

import casadi
import numpy as np

from flowsheet.compiler.states import DependentRows
from flowsheet.compiler.symbolic import Floats, stack
from flowsheet.errors import listing
from flowsheet.numeric.kernel import BufferedFunction
from flowsheet.numeric.matrices import dense
from flowsheet.numeric.system import System

ILL_CONDITIONED = 2.5  # how far a removed state may move for each unit that a chosen one does
SINGULAR = 1e4  # from which on a root or a slope in the chosen states is not to be believed


def can_turn_singular(system: System) -> bool:
    """Whether the constraints' Jacobian changes along a run, and there is a choice to make."""
    found, residuals = system.compiled.constraints, system.ode.residuals
    if not len(found.rows) or not len(system.states):
        return False
    moving = stack([system.flat.time, residuals.symbols])
    return bool(casadi.depends_on(found.jacobian, moving))


def reselect(
    system: System, args: Floats, least: float = ILL_CONDITIONED
) -> tuple[int, ...] | None:
    """The state columns to change to, if the present ones are near to failing."""
    found, residuals = system.compiled.constraints, system.ode.residuals
    count = system.constant_count
    values = np.nan_to_num(system.everything(args), posinf=0, neginf=0)
    sizes = found.sizes(values[count:])
    if _amplification(system, args, sizes) < least:
        return None

    def build() -> BufferedFunction:
        return BufferedFunction(
            casadi.Function("constraints", [residuals.arguments], [found.jacobian])
        )

    nonzeros = system.cached("selection", None, build)(np.concatenate([args[:1], values]))
    try:
        columns = found.select(found.numeric(nonzeros, sizes))
    except DependentRows:
        return None
    return None if set(columns) == set(system.ode.solution.states) else columns


def in_other_states(home: System, columns: tuple[int, ...]) -> System:
    """The same plant in other states."""
    return home.cached("other states", columns, lambda: System(home.compiled.with_states(columns)))


def better_states(system: System, args: Floats, least: float = ILL_CONDITIONED) -> str:
    """Advice on the states to compile with, or nothing if the present ones are as good as any."""
    columns = reselect(system, args, least) if can_turn_singular(system) else None
    if columns is None:
        return ""
    better = [system.ode.residuals.name(column) for column in columns]
    return (
        f"The states {listing(system.state_names)} are singular here: "
        f"compile with `states={better}`."
    )


def removed_unknowns(system: System) -> list[int]:
    """The would-be states that the differentiated constraints determine."""
    constrained, states = system.compiled.constraints.unknowns, {*system.ode.solution.states}
    return [k for k in constrained.tolist() if system.dae.unknowns[k].dynamic and k not in states]


def _amplification(system: System, args: Floats, sizes: Floats) -> float:
    """How far a removed state moves, at most, for each unit that a chosen one does."""
    found, residuals = system.compiled.constraints, system.ode.residuals
    count = system.constant_count
    removed = removed_unknowns(system)
    moves = dense(system.slot_function(count + k for k in removed).jacobian(args, system.states))
    chosen = [residuals.columns[column][0] for column in system.ode.solution.states]
    # Only like is compared with like: a velocity may well depend strongly on a position.
    alike = np.equal.outer(found.reduced.highest[removed], found.reduced.highest[chosen])
    amplification = np.abs(moves) * sizes[chosen] / sizes[removed, None]
    return float(np.nan_to_num(amplification[alike], nan=np.inf).max(initial=0))
