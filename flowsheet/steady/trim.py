"""Trim: the inputs or parameters at which a steady state has given values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from flowsheet.compiler.names import several
from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import ModelError, SolveError, listing
from flowsheet.language.quantity import amount
from flowsheet.numeric.effort import at_most
from flowsheet.numeric.kernel import RowSubset
from flowsheet.numeric.matrices import dense, factor, finite
from flowsheet.numeric.newton import SearchSpace, newton
from flowsheet.numeric.resolution import bands, search_space, sharpen
from flowsheet.numeric.start import fit, read, require_constant
from flowsheet.numeric.system import System
from flowsheet.steady.equations import (
    is_isolated,
    is_steady_state,
    steady_equations,
    steady_search,
    steady_unknowns,
    violation,
)
from flowsheet.steady.inventories import inventories
from flowsheet.steady.roots import around_guess, effort
from flowsheet.steady.solve import as_it_settles, search_steady_state


def trim(
    system: System, start: Floats, guessed: Indices, fix: Mapping[Any, Any] | None, free: Any
) -> Floats:
    """The steady state at which `fix` holds, with the constants in `free` solved for."""
    targets, names = read(system, fix, "fix"), [system.label(key) for key in several(free)]
    places = list(dict.fromkeys(require_constant(system, key, "freed") for key in names))
    fixed = [system.label(key) for key in fix or ()]
    if constant := [name for name in fixed if system.slot(name) < system.constant_count]:
        raise ModelError(f"`fix` is for variables. Set {listing(constant)} with `values` instead.")
    if len(places) != len(targets):
        raise ModelError(
            f"`fix` holds {len(targets)} ({listing(fixed)}), but `free` names {len(places)} "
            f"({listing(names)}). Free one parameter or input for each variable that is fixed."
        )
    problem = _Trim(system, start, targets, places)
    broken = ""
    for args in problem.roots(guessed):
        problem.sharpen(args)
        if not is_steady_state(system, args):
            continue
        if not (fault := problem.fault(args)):
            if problem.leaves_free(args):
                raise ModelError(
                    f"Fixing {listing(fixed)} does not determine {listing(names)}: many values "
                    "would do. Free something that acts on what is fixed."
                )
            return problem.with_own_inventories(args)
        broken = broken or fault
    goal = ", ".join(f"`{n}` = {amount(targets[system.slot(n)], system.measure(n))}" for n in fixed)
    if broken:
        raise SolveError(f"To hold {goal}, {broken}")
    raise SolveError(
        f"No steady state reaches {goal} by changing {listing(names)}.{problem.nearest()} "
        "Choose another target, or free something that acts on it more strongly."
    )


class _Trim:
    """The equations at rest together with the targets."""

    def __init__(
        self, system: System, start: Floats, targets: dict[int, float], places: list[int]
    ) -> None:
        start = start.copy()
        for width, slot in zip(*bands(system), strict=True):
            start[width] = min(start[width], 1e-3 * targets.get(slot, 0) or np.inf)
        self._system, self._start, self._targets, self._places = system, start, targets, places
        self._equations = steady_equations(
            system, tuple(targets), inventories(system, start, places)
        )
        self._unknowns = steady_unknowns(system)
        self._search = search_space(system, np.concatenate([self._unknowns, places]), start)
        for k, slot in enumerate(system.slots_at(self._unknowns).tolist()):
            self._search.sizes[k] = min(
                self._search.sizes[k], 1e3 * abs(targets.get(slot, 0)) or np.inf
            )
        self._goal = np.concatenate([np.zeros(len(self._unknowns)), list(targets.values())])
        self._nearest: Floats | None = None

    def roots(self, guessed: Indices) -> Iterator[Floats]:
        """Solutions within the bounds, and then without, to show which bound is in the way."""
        system, near, patience = self._system, self._start.copy(), effort(self._search, 3000)
        fit(system, near, self._targets, system.states)
        for slot, value in self._targets.items():
            if system.position[slot] in system.states:  # exactly, however small the value
                near[system.position[slot]] = value
        held = np.union1d(
            guessed, np.intersect1d(system.slot_function(self._targets).used, system.states)
        )
        with at_most(patience):
            around_guess(system, near, steady_search(system, near), held)
        untrimmed = None
        for search in self._search, self._search.unbounded():
            is_found = False
            with at_most(patience):
                is_found = newton(self._gaps(self._goal), args := near.copy(), search)
            if is_found:
                yield args
            if search is self._search:
                with suppress(SolveError):
                    untrimmed = search_steady_state(system, self._start, guessed)
            if untrimmed is not None and self._approach(args := untrimmed.copy(), search):
                yield args

    def sharpen(self, args: Floats) -> None:
        """Make a solution one of the laws as they are written, however little is left."""
        sharpen(self._system, self._gaps(self._goal), args, self._search)

    def fault(self, args: Floats) -> str:
        """The limit that a solution breaks, if any. What is a hair outside is put back."""
        system = self._system
        for place in self._places:
            quantity = system.members(place - 1)[0]
            inside = min(max(args[place], quantity.low), quantity.high)
            if abs(inside - args[place]) > 1e-12 * abs(self._start[place]):
                value = amount(args[place], quantity.measure)
                limit = quantity.breach(args[place])
                return f"`{quantity.name}` would have to be {value}, but {limit}."
            args[place] = inside
        return violation(system, args)

    def leaves_free(self, args: Floats) -> bool:
        """Whether a freed constant could take other values too."""
        free = self._search.free
        jacobian = finite(self._equations.jacobian(args, free))
        sizes = np.abs(args[free]) + self._search.sizes
        solve, singular = factor(jacobian, self._search.in_bands(args, sizes))
        if not singular:
            return False
        # A constant is determined if the shortest move with its effect is its own move.
        columns = np.arange(len(self._unknowns), len(free))
        recovered = solve(dense(jacobian[:, columns]))[columns]
        return not np.allclose(recovered.diagonal(), 1, atol=1e-4)

    def with_own_inventories(self, args: Floats) -> Floats:
        """Where the targets leave a family of steady states, the one that the start leads to."""
        system, gaps = self._system, self._gaps(self._goal)
        if is_isolated(self._equations, args, self._search):
            return args
        start = self._start.copy()
        fit(system, start, self._targets, system.states)
        with suppress(SolveError):
            settled = as_it_settles(system, start, args)
            if newton(gaps, settled, self._search) and not self.fault(settled):
                return settled
        return args

    def nearest(self) -> str:
        """How close the search came."""
        if self._nearest is None:
            return ""
        system, args = self._system, self._nearest
        slots = [*self._targets, *(place - 1 for place in self._places)]
        values = zip(slots, system.slot_function(slots)(args), strict=True)
        found = (f"`{system.name(s)}` = {amount(x, system.measures[s])}" for s, x in values)
        return f" The nearest that was found has {', '.join(found)}."

    def _gaps(self, goal: Floats) -> RowSubset:
        return RowSubset(self._equations, np.arange(len(goal)), goal)

    def _approach(self, args: Floats, search: SearchSpace) -> bool:
        """Move the targets in steps, from what the untrimmed plant gives to what is wanted."""
        origin, done, step = self._equations(args), 0.0, 1.0
        with at_most(effort(search, 10_000)):
            for _ in range(100):
                share, trial = min(done + step, 1), args.copy()
                if newton(self._gaps(origin + share * (self._goal - origin)), trial, search, 15):
                    args[:], done, step = trial, share, 1.5 * step
                else:
                    step /= 3
                if done == 1 or step < 1e-5:
                    break
        if search is self._search:
            self._nearest = args.copy()
        return done == 1
