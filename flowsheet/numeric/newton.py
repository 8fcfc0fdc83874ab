"""A damped Newton's method within bounds, which believes only a checked residual."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import SolveError
from flowsheet.numeric.effort import at_most, spend
from flowsheet.numeric.kernel import Differentiable
from flowsheet.numeric.matrices import factor, finite

TOLERANCE = 1e-10  # of a residual, relative to the size of its terms; and of the last step
PERTURBATION = 1e-6


@dataclass(frozen=True)
class SearchSpace:
    """The arguments to solve for, with their bounds and their typical sizes.

    `widths` has for each the place of its band's width (see resolution.py), or 0 if it has none.
    """

    free: Indices
    low: Floats
    high: Floats
    sizes: Floats
    widths: Indices | None = None

    def unbounded(self) -> SearchSpace:
        """The same search without its bounds."""
        beyond = np.full(len(self.free), np.inf)
        return replace(self, low=-beyond, high=beyond)

    def only(self, kept: Indices) -> SearchSpace:
        """The search for some of the arguments."""
        widths = None if self.widths is None else self.widths[kept]
        return SearchSpace(
            self.free[kept], self.low[kept], self.high[kept], self.sizes[kept], widths
        )

    def in_bands(self, args: Floats, sizes: Floats) -> Floats:
        """Sizes to factor by. Within its band, an unknown's slope would drown all others."""
        if self.widths is None:
            return sizes
        widths = args[self.widths]
        return np.where((self.widths > 0) & (np.abs(args[self.free]) <= widths), widths, sizes)

    def inside(self, current: Floats, wanted: Floats) -> Floats:
        """Go at most 99 % of the way to a bound, where many functions have no derivative."""
        low, high = 0.99 * self.low + 0.01 * current, 0.99 * self.high + 0.01 * current
        return np.minimum(np.maximum(wanted, low), high)


def attempt(function: Differentiable, args: Floats) -> Floats | None:
    """The function's value, or None where it has none."""
    spend()
    try:
        value = function(args)
    except SolveError:
        return None
    return value if np.isfinite(value).all() else None


def attempt_nearby(function: Differentiable, args: Floats) -> Floats | None:
    """The same for a trial step, which is better shortened than its loops searched far and wide."""
    with at_most(100 + 2 * len(args)):
        return attempt(function, args)
    return None


@np.errstate(all="ignore")
def newton(
    function: Differentiable, args: Floats, search: SearchSpace, iterations: int = 60
) -> bool:
    """Move the free arguments of `args` to a root, and tell whether one was reached.

    Steps are damped by Deuflhard's natural monotonicity test, which no scaling of the equations
    affects. Where the Jacobian is singular or not square, the step is the shortest that fits best.
    """
    free, residual = search.free, attempt(function, args)
    if residual is None:
        return False
    for _ in range(iterations):
        if not residual.any():
            return True
        current = args[free]
        sizes = np.abs(current) + search.sizes
        jacobian = finite(function.jacobian(args, free))
        solve = factor(jacobian, search.in_bands(args, sizes)).solve
        step = -solve(residual)
        length = np.max(np.abs(step) / (np.abs(current) + 1e-3 * search.sizes), initial=0)
        if length < TOLERANCE:
            args[free] = np.minimum(np.maximum(current + step, search.low), search.high)
            if (residual := attempt(function, args)) is None:
                args[free] = current
            elif (np.abs(residual) <= TOLERANCE * (abs(jacobian) @ np.abs(current))).all():
                return True
            break
        norm, before = np.linalg.norm(step / sizes), args.copy()
        for damping in 0.5 ** np.arange(2 if length < 1e-8 else 34):
            args[free] = search.inside(current, current + damping * step)
            residual = attempt_nearby(function, args)
            if (
                residual is not None
                and np.linalg.norm(solve(residual) / sizes) < (1 - damping / 4) * norm
            ):
                break
            args[:] = before
        else:
            break
        assert residual is not None
    return is_root(function, args, search) or _root_on_bound(function, args, search)


def is_root(function: Differentiable, args: Floats, search: SearchSpace) -> bool:
    """Whether every residual is as small as the size of its terms lets one expect."""
    return bool((relative_residuals(function, args, search) <= TOLERANCE).all())


@np.errstate(all="ignore")
def relative_residuals(function: Differentiable, args: Floats, search: SearchSpace) -> Floats:
    """Each residual, relative to the size of its terms."""
    residual = attempt(function, args)
    if residual is None:
        return np.array([np.inf])
    return np.where(residual, np.abs(residual) / term_sizes(function, args, residual, search), 0)


@np.errstate(all="ignore")
def term_sizes(
    function: Differentiable, args: Floats, value: Floats, search: SearchSpace
) -> Floats:
    """How large the terms are that cancel in each residual, from how it answers a nudge.

    A secant is used since a slope can be infinite: by its slope, √x − 1 has a root at 0.
    """
    reach = np.abs(args)
    reach[0] = 0
    reach[search.free] += 1e-4 * search.sizes
    sizes = np.zeros(len(value))
    for direction in _directions(len(args)):
        try:
            sizes = np.fmax(
                sizes,
                np.abs(function(args + PERTURBATION * reach * direction) - value) / PERTURBATION,
            )
        except SolveError:
            continue
    return np.where(np.isfinite(sizes), sizes, 0)


def _root_on_bound(function: Differentiable, args: Floats, search: SearchSpace) -> bool:
    trial = args.copy()
    for bound in search.low, search.high:
        touching = np.abs(args[search.free] - bound) < TOLERANCE * search.sizes
        trial[search.free[touching]] = bound[touching]
    if (trial == args).all() or not is_root(function, trial, search):
        return False
    args[:] = trial
    return True


@lru_cache(maxsize=8)
def _directions(size: int) -> Floats:
    random = np.random.default_rng(0)
    directions = random.uniform(0.3, 1, (2, size)) * random.choice([-1, 1], (2, size))
    return np.concatenate([directions, -directions])
