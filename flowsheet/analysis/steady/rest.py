"""The equations of a plant at rest, and the two ways of following it there."""

from __future__ import annotations

import numpy as np

from flowsheet.analysis.balances import unclosed
from flowsheet.analysis.numeric.limits import Accuracy, Limits, checked_values
from flowsheet.analysis.numeric.matrices import entries, factor, finite, minus_diagonal
from flowsheet.analysis.numeric.newton import Search, attempt, misfit, newton, term_sizes
from flowsheet.analysis.numeric.probe import Probe
from flowsheet.analysis.numeric.selection import SINGULAR, better_states
from flowsheet.analysis.numeric.system import System
from flowsheet.analysis.point import Point
from flowsheet.analysis.steady.inventories import Inventories
from flowsheet.compiler.symbolic import Floats, Indices, pick, stack

LIMIT_TOLERANCE = 1e-9


def rest_equations(
    system: System, also: tuple[int, ...] = (), kept: Inventories | None = None
) -> Probe:
    """The rates and the dead times' gaps, which are zero at rest, and then some slots."""

    def build() -> Probe:
        rates = system.ode.rates if kept is None else kept.rates
        return system.probe(stack([rates, system.lag_gaps, pick(system.ode.slots, also)]))

    if kept is not None and kept.number:
        return build()
    return system.cached("rest", also, build) if also or len(system.delayed) else system.rates


def rest_unknowns(system: System) -> Indices:
    """The arguments that the equations at rest determine."""
    return np.concatenate([system.states, system.delayed])


def is_at_rest(system: System, v: Floats) -> bool:
    """Whether a root with its inventories kept also meets the equations that those replaced.

    It may not, since a plant can be closed at the start only, as behind a check valve.
    """
    search = system.search(rest_unknowns(system), v)
    return bool((misfit(rest_equations(system), v, search) < 1e-8).all())


def breach(system: System, v: Floats) -> str:
    """The limit or the balance that a root breaks, in words, if it breaks one."""
    limits = Limits.of(system)
    margin = limits.broken(v, Accuracy.near(system, v, LIMIT_TOLERANCE))
    if margin is not None:
        return limits.explain(margin, v)
    if advice := better_states(system, v, SINGULAR):
        return f"it may be none. {advice}"
    if name := unclosed(system, v):
        return f"the balance `{name}` does not close, as its holdup has an infinite slope there."
    return ""


def steady_point(system: System, v: Floats) -> Point:
    """A root as a point."""
    accuracy = Accuracy.near(system, v, LIMIT_TOLERANCE)
    return Point(system, checked_values(system, v, accuracy, "At the steady state"), _steady=True)


def scattered(v: Floats, search: Search, random: np.random.Generator) -> Floats:
    """The arguments with every unknown somewhere else, by a thirtieth to thirty of its sizes."""
    count, moved = len(search.free), v.copy()
    moves = random.choice([-1, 1], count) * 10 ** random.uniform(-1.5, 1.5, count)
    moved[search.free] = search.inside(v[search.free], v[search.free] + moves * search.sizes)
    return moved


def is_isolated(equations: Probe, v: Floats, search: Search) -> bool:
    """Whether a root is the only one near it. Those of a closed plant form a family."""
    if not len(search.free):
        return True
    jacobian, sizes = (
        finite(equations.jacobian(v, search.free)),
        np.abs(v[search.free]) + search.sizes,
    )
    terms = term_sizes(equations, v, equations(v), search)
    return not (factor(jacobian, sizes).singular or (abs(jacobian) @ sizes < 1e-12 * terms).any())


@np.errstate(all="ignore")
def pseudo_transient(equations: Probe, v: Floats, search: Search, steps: int) -> bool:
    """Pseudo-transient continuation: implicit Euler steps that lengthen until they are Newton's."""
    free, residual = search.free, attempt(equations, v)
    if residual is None:
        return False
    speed = np.max(np.abs(residual) / (np.abs(v[free]) + search.sizes))
    dt = 1e-3 / max(speed, 1e-300)
    for _ in range(steps):
        current, jacobian = v[free], finite(equations.jacobian(v, free))
        sizes = np.abs(current) + search.sizes
        for _ in range(40):
            solve = factor(minus_diagonal(jacobian, np.full(len(free), 1 / dt)), sizes).solve
            trial = v.copy()
            trial[free] = search.inside(current, current - solve(residual))
            moved = trial[free] - current
            following = attempt(equations, trial)
            if following is not None:
                # How far the linearised step is from the implicit Euler step that it stands for.
                defect = np.max(np.abs(solve(following - moved / dt)) / sizes)
                if defect < 0.02 and np.max(np.abs(moved) / sizes) < 0.5:
                    break
            dt /= 4
        else:
            return False
        assert following is not None
        v[:], residual = trial, following
        if (
            np.max(np.abs(moved) / sizes) < 1e-4
            and dt * np.abs(entries(jacobian)).max(initial=0) > 1e3
        ):
            if newton(equations, trial, search, iterations=8):
                v[:] = trial
                return True
            if dt > 1e30:
                return False
        dt *= np.clip(np.sqrt(0.005 / max(defect, 1e-12)), 0.7, 3)
    return False


@np.errstate(all="ignore")
def settle_in_time(equations: Probe, v: Floats, search: Search, steps: int, rtol: float) -> bool:
    """Integrate accurately until nothing moves, which keeps every inventory, and polish that."""
    from scipy.integrate import Radau

    free = search.free

    def rates(_: float, states: Floats) -> Floats:
        for tried in states, np.clip(states, search.low, search.high):
            v[free] = tried
            if (found := attempt(equations, v)) is not None:
                return found
        return np.full(len(free), np.nan)

    def jacobian(t: float, states: Floats) -> object:
        rates(t, states)
        return finite(equations.jacobian(v, free))

    mark, marked, slack = 0.0, v[free], 1e-6 * search.sizes
    try:
        solver = Radau(
            rates, 0, marked, 1e16, rtol=rtol, atol=0.01 * rtol * search.sizes, jac=jacobian
        )
        for _ in range(steps):
            solver.step()
            v[free] = np.clip(solver.y, search.low, search.high)
            if solver.status == "failed" or (np.abs(solver.y - v[free]) > slack).any():
                return False
            if solver.t > 2 * mark or solver.status == "finished":
                sizes, polished = np.abs(v[free]) + search.sizes, v.copy()
                if (
                    (np.abs(v[free] - marked) < 100 * rtol * sizes).all()
                    and newton(equations, polished, search, iterations=15)
                    and (np.abs(polished[free] - v[free]) < 100 * rtol * sizes).all()
                ):
                    v[:] = polished
                    return True
                mark, marked = solver.t, v[free]
    except (ValueError, RuntimeError):  # SciPy met a NaN, or has reached the end of time
        pass
    return False
