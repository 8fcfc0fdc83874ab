"""The methods that look for a steady state, in their order, and the effort that each may take."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.numeric.effort import at_most
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.kernel import RowSubset
from flowsheet.numeric.newton import SearchSpace, is_root, newton
from flowsheet.numeric.system import System
from flowsheet.steady.equations import (
    is_isolated,
    scattered,
    steady_equations,
    steady_search,
    violation,
)
from flowsheet.steady.transients import integrate_to_rest, pseudo_transient

LARGEST_TESTED = 200  # states up to which an unstable answer prompts a look for a stable one
MANY_STATES = 1000  # beyond which it takes too long to follow a front through every cell
SCATTERED = 16
TRACE = 1e-12  # of the largest of its kind, below which a state counts as washed out
FEW_STATES = 6  # up to which a search has to fail within seconds
NO_STATES = np.zeros(0, dtype=np.intp)


class Roots:
    """Roots from ever more patient methods. `reached` is where following the plant in time led."""

    def __init__(
        self, system: System, start: Floats, search: SearchSpace, guessed: Indices
    ) -> None:
        self._system, self._start, self._search, self._guessed = system, start, search, guessed
        self._equations = steady_equations(system)
        self.reached = start.copy()
        self.unstable: list[Floats] = []

    def __iter__(self) -> Iterator[Floats]:
        system, start, search, equations = self._system, self._start, self._search, self._equations
        near, count = start.copy(), len(search.free)
        with at_most(effort(search, 2000)):
            around_guess(system, near, search, self._guessed)
        yield from self._by(newton, [near], 3000)
        if not count:
            return
        creep = partial(pseudo_transient, steps=200 + 10 * count)
        if count > MANY_STATES:
            # Rough steps may end on a saddle, which careful ones leave after a push.
            for args in self._by(partial(creep, rough=True), [near], 1000):
                args[search.free] = search.inside(args[search.free], 1.01 * args[search.free])
                yield from self._by(creep, [args], 1000)
        yield from self._by(creep, [near], 5000)
        yield from self._by(self._in_time, [start], 8000)
        if self.unstable:
            seeded = self._seeded()
            yield from self._by(creep, seeded, 5000)
            yield from other_states(system, start, NO_STATES) if seeded else ()
            return
        yield from self._by(newton, self._strewn(), 3000)
        yield from other_states(system, start, NO_STATES)
        yield from self._by(lambda _, x, __: newton(equations, x, search.unbounded()), [near], 1000)

    def _by(
        self,
        method: Callable[[ImplicitFunction, Floats, SearchSpace], bool],
        starts: list[Floats],
        evaluations: float,
    ) -> Iterator[Floats]:
        for start in starts:
            is_found = False
            with at_most(effort(self._search, evaluations / len(starts))):
                is_found = method(self._equations, args := start.copy(), self._search)
            if is_found:
                yield args

    def _in_time(self, equations: ImplicitFunction, args: Floats, search: SearchSpace) -> bool:
        self.reached, steps = args, 400 if self.unstable else 3000
        with at_most(effort(search, 2000 if self.unstable else 7000)):
            if integrate_to_rest(equations, args, search, steps, 1e-6):
                return True
        self.reached = args.copy()
        # Newton's method can stray from a root whose slowest mode all but stands: a sharp split's.
        return is_root(equations, args, search) or newton(equations, args, search)

    def _strewn(self) -> list[Floats]:
        search, random, starts = self._search, np.random.default_rng(0), []
        here = self._start[search.free]
        for spread in np.linspace(0.05, 1, 12 if len(here) <= LARGEST_TESTED else 0):
            moves = spread * (np.abs(here) + search.sizes) * random.uniform(-0.5, 0.5, len(here))
            starts.append(self._start.copy())
            starts[-1][search.free] = search.inside(here, here + moves)
        return starts

    def _seeded(self) -> list[Floats]:
        """An unstable state with something of all that it lacks, as a culture is inoculated."""
        args, search = self.unstable[0].copy(), self._search
        sizes = self._system.scales(args).typical[self._system.slots_at(search.free)]
        lacking = np.abs(args[search.free]) <= TRACE * sizes
        args[search.free[lacking]] = np.minimum(0.1 * sizes, search.high)[lacking]
        return [args] if lacking.any() else []


def effort(search: SearchSpace, evaluations: float) -> float:
    """The evaluations that a method may take, which are more in a larger plant."""
    return evaluations * max(1, len(search.free) / FEW_STATES)


def around_guess(system: System, args: Floats, search: SearchSpace, guessed: Indices) -> None:
    """Bring the other states to rest while the guessed ones are held."""
    others = np.flatnonzero(~np.isin(search.free, guessed))
    if len(others) and len(guessed):
        trial = args.copy()
        if newton(RowSubset(steady_equations(system), others), trial, search.only(others)):
            args[:] = trial


def other_states(system: System, args: Floats, held: Indices) -> Iterator[Floats]:
    """Steady states, stable or not, from starts at which all but the `held` states are scattered.

    The held states' own equations help to place the others, as a conversion does a temperature.
    """
    equations = steady_equations(system)
    search = steady_search(system, args)
    is_held, random = np.isin(search.free, held), np.random.default_rng(0)
    others, own = np.flatnonzero(~is_held), np.flatnonzero(is_held)
    for k in range(SCATTERED if len(others) > 0 and len(search.free) <= LARGEST_TESTED else 0):
        trial = scattered(args, search.only(others), random)
        is_allowed = False
        with at_most(effort(search, 400)):
            if len(own):
                rows = np.append(np.delete(others, k % len(others)), random.choice(own))
                newton(RowSubset(equations, rows), trial, search.only(others), 25)
            is_allowed = newton(equations, trial, search, 25) and not violation(system, trial)
        if is_allowed and is_isolated(equations, trial, search):
            yield trial
