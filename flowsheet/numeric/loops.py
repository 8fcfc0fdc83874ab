"""The algebraic loops that stay implicit: their roots, and the derivatives through them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from casadi import DM

from flowsheet.compiler.solve import Loop
from flowsheet.compiler.symbolic import Floats, Indices, pick, stack
from flowsheet.errors import SolveError, listing
from flowsheet.numeric.kernel import Kernel, Matrix
from flowsheet.numeric.matrices import dense, factor, finite
from flowsheet.numeric.newton import SearchSpace, attempt, is_root, newton

if TYPE_CHECKING:
    from flowsheet.numeric.system import System

FRESH_STARTS = 24


class Loops:
    """Some of a system's implicit loops, in the order in which they can be solved."""

    def __init__(self, system: System, numbers: Sequence[int]) -> None:
        self._system, self._numbers = system, numbers
        self._loops = [system.loops[number] for number in numbers]
        rows = np.flatnonzero(np.isin(system.loop_of_torn, numbers))
        self.residuals = system.kernel(pick(system.ode.implicit, rows))
        self.search = system.search(system.torn[rows], system.defaults)
        bounded = [
            slot
            for loop in self._loops
            for slot in (system.constant_count + column for column in loop.columns)
            if np.isfinite([system.low[slot], system.high[slot]]).any()
        ]
        values = pick(system.ode.slots, bounded)
        slack = 1e-9 * system.scales(system.defaults).typical[bounded]
        low, high = system.low[bounded] - slack, system.high[bounded] + slack
        margins = stack([values - DM(low), DM(high) - values])
        self.margins = pick(margins, np.flatnonzero(np.isfinite([*low, *high])))  # of a root
        self._margins = system.kernel(self.margins)
        self._anywhere = self.search.unbounded()

    def solve(self, args: Floats) -> None:
        """Put the roots into `args`, whose present values are the first guess."""
        guess = args[self.search.free]
        converged = newton(self.residuals, args, self._anywhere, iterations=25)
        if converged and self._within_bounds(args):
            return
        outside, args[self.search.free] = args[self.search.free] if converged else None, guess
        if len(self._numbers) == 1:
            self._solve_afresh(args, outside)
        else:
            for single in self._singles:
                single.solve(args)

    def sensitivity(self, args: Floats, wrt: Indices) -> Matrix:
        """How the roots move with other arguments, by the implicit function theorem.

        It is NaN where a singular loop cannot follow an argument.
        """
        free = self.search.free
        own = finite(self.residuals.jacobian(args, free))
        other = dense(self.residuals.jacobian(args, wrt))
        solve, singular = factor(own, np.abs(args[free]) + self.search.sizes)
        moves = -solve(other)
        if singular:
            terms = abs(own) @ np.abs(moves) + np.abs(other)
            moves[:, (np.abs(own @ moves + other) > 1e-6 * terms).any(axis=0)] = np.nan
        return moves

    @cached_property
    def _singles(self) -> list[Loops]:
        return [self._system.loop_set((number,)) for number in self._numbers]

    def _within_bounds(self, args: Floats) -> bool:
        return bool((self._margins(args) >= 0).all())

    def _solve_afresh(self, args: Floats, outside: Floats | None) -> None:
        """Look further for a root within the bounds. `outside` is one beyond them, if known."""
        free, guess = self.search.free, args[self.search.free]
        for search in self.search, self._anywhere:
            if search is self._anywhere and outside is not None:
                break
            # One equation is searched by its signs, which needs few random starts.
            for start in self._starts(
                args, guess, FRESH_STARTS if outside is None and len(free) > 1 else 2
            ):
                args[free] = np.clip(start, search.low, search.high)
                if newton(self.residuals, args, search, iterations=40 if outside is None else 12):
                    if self._within_bounds(args):
                        return
                    outside = args[free] if outside is None else outside
        # A root beyond a limit is still the answer to report: the limit's own message follows.
        args[free] = guess if outside is None else outside
        if outside is None:
            raise no_root(self._system, *self._loops)

    def _starts(self, args: Floats, guess: Floats, random_ones: int) -> Iterator[Floats]:
        yield guess
        default, sizes = self._system.defaults[self.search.free], self.search.sizes
        yield default
        if len(guess) == 1:
            yield from self._bracketed(args.copy(), self.residuals, self.search, float(default[0]))
        random = np.random.default_rng(0)
        for _ in range(random_ones):
            signs = np.where(self.search.low < 0, random.choice([1, 1, -1], len(sizes)), 1)
            yield sizes * signs * 10 ** random.uniform(-2, 2, len(sizes))

    @staticmethod
    def _bracketed(
        args: Floats, residual: Kernel, search: SearchSpace, centre: float
    ) -> Iterator[Floats]:
        """The roots of one equation that a change of sign betrays, the nearest first."""
        from scipy.optimize import brentq

        def value(x: float) -> float:
            args[search.free] = x
            found = attempt(residual, args)
            return np.nan if found is None else float(found[0])

        offsets = search.sizes[0] * np.logspace(-9, 9, 73)
        grid = np.unique(np.clip(centre + np.r_[-offsets, 0, offsets], search.low, search.high))
        signs = np.sign([value(x) for x in grid])
        changes = np.flatnonzero(signs[:-1] * signs[1:] <= 0)
        for k in sorted(changes, key=lambda k: abs(grid[k] - centre)):
            try:
                value(brentq(value, grid[k], grid[k + 1], xtol=1e-300, disp=False))
            except ValueError:  # the function has no value somewhere in between
                continue
            if is_root(residual, args, search):
                yield args[search.free]


def no_root(system: System, loop: Loop) -> SolveError:
    """The error for a loop that cannot be solved."""
    names = system.ode.residuals
    return SolveError(
        f"No solution was found for {listing(map(names.name, loop.columns))} from the "
        f"equations {listing(names.labels[row].name for row in loop.rows)}. They may have "
        "none here, as when a set flow meets a shut valve; if they do, give these "
        "variables a better `start`."
    )
