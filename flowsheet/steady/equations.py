"""The equations of a plant at rest, and the two ways of following it there."""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices, pick, stack
from flowsheet.errors import SolveError
from flowsheet.numeric.balances import unclosed
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.limits import Limits, Tolerances, checked_values
from flowsheet.numeric.matrices import entries, factor, finite, minus_diagonal
from flowsheet.numeric.newton import (
    SearchSpace,
    attempt,
    attempt_nearby,
    newton,
    relative_residuals,
    term_sizes,
)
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


def is_steady_state(system: System, args: Floats) -> bool:
    """Whether a root with its inventories kept also meets the equations that those replaced.

    It may not, since a plant can be closed at the start only, as behind a check valve.
    """
    search = search_space(system, steady_unknowns(system), args)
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
        search = search_space(system, steady_unknowns(system), args)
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
    jacobian, sizes = (
        finite(equations.jacobian(args, search.free)),
        np.abs(args[search.free]) + search.sizes,
    )
    terms = term_sizes(equations, args, equations(args), search)
    is_singular = factor(jacobian, search.in_bands(args, sizes)).singular
    return not (is_singular or (abs(jacobian) @ sizes < 1e-12 * terms).any())


@np.errstate(all="ignore")
def pseudo_transient(
    equations: ImplicitFunction, args: Floats, search: SearchSpace, steps: int, rough: bool = False
) -> bool:
    """Pseudo-transient continuation: implicit Euler steps that lengthen until they are Newton's.

    A `rough` one at first heeds the mean error, and only by and by the largest. So it needs no
    step for each cell that a front passes on its way along a chain.
    """
    free, residual = search.free, attempt(equations, args)
    if residual is None:
        return False
    speed = np.max(np.abs(residual) / (np.abs(args[free]) + search.sizes))
    dt = 1e-3 / max(speed, 1e-300)
    for taken in range(steps):
        care = 1.04 ** min(max(taken - 50, 0), 1000)
        current, jacobian = args[free], finite(equations.jacobian(args, free))
        sizes = np.abs(current) + search.sizes
        for _ in range(40):
            solve = factor(
                minus_diagonal(jacobian, np.full(len(free), 1 / dt)), search.in_bands(args, sizes)
            ).solve
            trial, step = args.copy(), -solve(residual)
            step = np.clip(step, -0.49 * sizes, 0.49 * sizes) if rough else step
            trial[free] = search.inside(current, current + step)
            moved = trial[free] - current
            following = attempt_nearby(equations, trial)
            if following is not None:
                # How far the linearised step is from the implicit Euler step that it stands for.
                defects = np.abs(solve(following - moved / dt)) / sizes
                defect = min(
                    defects.max(), care * np.minimum(defects, 1).mean() if rough else np.inf
                )
                if defect < 0.02 and np.max(np.abs(moved) / sizes) < 0.5:
                    break
            dt /= 4
        else:
            return False
        assert following is not None
        args[:], residual = trial, following
        if not residual.any():  # as above a tank's brim, where the Jacobian vanishes too
            return True
        if (
            np.max(np.abs(moved) / sizes) < 1e-4
            and dt * np.abs(entries(jacobian)).max(initial=0) > 1e3
        ):
            if newton(equations, trial, search, iterations=8):
                args[:] = trial
                return True
            if dt > 1e30:
                return False
        dt *= np.clip(np.sqrt(0.005 / max(defect, 1e-12)), 0.7, 3)
    return False


@np.errstate(all="ignore")
def integrate_to_rest(
    equations: ImplicitFunction, args: Floats, search: SearchSpace, steps: int, rtol: float
) -> bool:
    """Integrate accurately until nothing moves, which keeps every inventory, and polish that."""
    from scipy.integrate import Radau

    free = search.free

    def rates(_: float, states: Floats) -> Floats:
        for tried in states, np.clip(states, search.low, search.high):
            trial = args.copy()
            trial[free] = tried
            if (found := attempt_nearby(equations, trial)) is not None:
                args[:] = trial
                return found
        return np.full(len(free), np.nan)

    def jacobian(t: float, states: Floats) -> object:
        rates(t, states)
        return finite(equations.jacobian(args, free))

    mark, marked, slack = 0.0, args[free], 1e-6 * search.sizes
    attempt(equations, args)  # which solves the loops, from however far off
    try:
        solver = Radau(
            rates, 0, marked, 1e16, rtol=rtol, atol=0.01 * rtol * search.sizes, jac=jacobian
        )
        for _ in range(steps):
            solver.step()
            args[free] = np.clip(solver.y, search.low, search.high)
            if solver.status == "failed" or (np.abs(solver.y - args[free]) > slack).any():
                return False
            if solver.t > 2 * mark or solver.status == "finished":
                sizes, polished = np.abs(args[free]) + search.sizes, args.copy()
                if (
                    (np.abs(args[free] - marked) < 100 * rtol * sizes).all()
                    and newton(equations, polished, search, iterations=15)
                    and (np.abs(polished[free] - args[free]) < 100 * rtol * sizes).all()
                ):
                    args[:] = polished
                    return True
                mark, marked = solver.t, args[free]
    except (ValueError, RuntimeError, SolveError):  # a NaN, the end of time, or a loop with no root
        pass
    return False
