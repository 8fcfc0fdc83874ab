"""The equations of a plant at rest, and the tests that their roots must pass."""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices, pick, stack
from flowsheet.numeric.balances import unclosed
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.limits import Limits, Tolerances, checked_values
from flowsheet.numeric.matrices import factor, finite
from flowsheet.numeric.newton import SearchSpace, relative_residuals, term_sizes
from flowsheet.numeric.point import Point
from flowsheet.numeric.resolution import run_out, search_space, sharpen
from flowsheet.numeric.selection import SINGULAR, better_states
from flowsheet.numeric.system import System
from flowsheet.numeric.validity import warn_of_doubts
from flowsheet.steady.inventories import Inventories

LIMIT_TOLERANCE = 1e-9


def steady_equations(
    system: System, also: tuple[int, ...] = (), kept: Inventories | None = None
) -> ImplicitFunction:
    """The rates and the dead times' gaps, which are zero at rest, and then some slots."""

    def build() -> ImplicitFunction:
        rates = system.ode.rates if kept is None else kept.rates
        return system.function(stack([rates, system.lag_gaps, pick(system.ode.slots, also)]))

    if kept is not None and kept.number:
        return build()
    return system.cached("rest", also, build) if also or len(system.delayed) else system.rates


def steady_unknowns(system: System) -> Indices:
    """The arguments that the equations at rest determine."""
    return np.concatenate([system.states, system.delayed])


def steady_search(system: System, args: Floats) -> SearchSpace:
    """The search for those, near `args`."""
    return search_space(system, steady_unknowns(system), args)


def is_steady_state(system: System, args: Floats) -> bool:
    """Whether a root with its inventories kept also meets the equations that those replaced.

    It may not, since a plant can be closed at the start only, as behind a check valve.
    """
    search = steady_search(system, args)
    return bool((relative_residuals(steady_equations(system), args, search) < 1e-8).all())


def violation(system: System, args: Floats) -> str:
    """The limit or the balance that a root breaks, in words, if it breaks one."""
    limits = Limits.of(system)
    margin = limits.broken(args, Tolerances.near(system, args, LIMIT_TOLERANCE))
    if margin is not None:
        return limits.explain(margin, args)
    if advice := better_states(system, args, SINGULAR):
        return f"it may be none. {advice}"
    if name := unclosed(system, args):
        return f"the balance `{name}` does not close, as its holdup has an infinite slope there."
    return ""


def steady_point(system: System, args: Floats) -> Point:
    """A root as a point."""
    args = args.copy()
    if len(run_out(system, args)):
        search = steady_search(system, args)
        sharpen(system, steady_equations(system), args, search)
    tolerances = Tolerances.near(system, args, LIMIT_TOLERANCE)
    values = checked_values(system, args, tolerances, "At the steady state")
    return Point(system, values, _steady=True, notes=warn_of_doubts(system, args))


def scattered(args: Floats, search: SearchSpace, random: np.random.Generator) -> Floats:
    """The arguments with every unknown somewhere else, by a thirtieth to thirty of its sizes."""
    count, moved = len(search.free), args.copy()
    moves = random.choice([-1, 1], count) * 10 ** random.uniform(-1.5, 1.5, count)
    moved[search.free] = search.inside(args[search.free], args[search.free] + moves * search.sizes)
    return moved


def is_isolated(equations: ImplicitFunction, args: Floats, search: SearchSpace) -> bool:
    """Whether a root is the only one near it. Those of a closed plant form a family."""
    if not len(search.free):
        return True
    jacobian = finite(equations.jacobian(args, search.free))
    sizes = np.abs(args[search.free]) + search.sizes
    terms = term_sizes(equations, args, equations(args), search)
    is_singular = factor(jacobian, search.in_bands(args, sizes)).singular
    return not (is_singular or (abs(jacobian) @ sizes < 1e-12 * terms).any())
