"""The two ways of following a plant to its rest."""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.matrices import entries, factor, finite, minus_diagonal
from flowsheet.numeric.newton import SearchSpace, attempt, attempt_nearby, newton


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
