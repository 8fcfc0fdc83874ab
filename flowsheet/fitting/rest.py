"""One steady state, found again and again as a fit moves the parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.linear.stability import is_stable
from flowsheet.numeric.limits import Limits
from flowsheet.numeric.matrices import factor, finite
from flowsheet.numeric.newton import SearchSpace, attempt, newton
from flowsheet.numeric.start import switch_held
from flowsheet.numeric.system import System
from flowsheet.steady.equations import is_isolated, steady_equations, steady_search, violation
from flowsheet.steady.solve import initial_guess, search_steady_state

FAR = 0.03  # a measured state so far from the steady one may be on another branch
NUDGE = 0.005  # of each parameter


class Rest:
    """Of several steady states it takes the one near `guess`, or else near the `measured` states.

    Once it has one, Newton's method sets out from there, until `forget` is called.
    """

    def __init__(
        self,
        system: System,
        values: Mapping[str, float],
        guess: Any,
        measured: Mapping[str, float],
        *,
        must_be_stable: bool,
    ) -> None:
        self._system, self._values, self._guess = system, values, guess
        places = {int(system.position[system.slot(name)]): x for name, x in measured.items()}
        self._measured = {place: x for place, x in places.items() if place in system.states}
        self._must_be_stable = must_be_stable
        self._anchor: tuple[Floats, SearchSpace] | None = None
        self._latest: tuple[Floats, Callable[[Floats], Floats]] | None = None

    def forget(self) -> None:
        """Search afresh next time."""
        self._anchor = self._latest = None

    def arguments(self, parameters: Mapping[str, float]) -> Floats:
        """The steady state with some parameters changed."""
        system, equations = self._system, steady_equations(self._system)
        if not self._anchor:
            return self._searched(parameters)
        places = [system.slot(name) + 1 for name in parameters]
        values, (anchor, search) = np.array([*parameters.values()]), self._anchor
        if (args := self._nudged(places, values, search)) is not None:
            return args
        args = anchor.copy()
        args[places] = values
        is_root = newton(equations, args, search, iterations=20)
        if not is_root or violation(system, args) or switch_held(system, args):
            args = self._searched(parameters)
        factors = factor(finite(equations.jacobian(args, search.free)), search.sizes)
        self._latest = None if factors.singular else (args.copy(), factors.solve)
        return args

    def _nudged(self, places: list[int], values: Floats, search: SearchSpace) -> Floats | None:
        """Most trials are for differences, and so near the last root that its Jacobian serves."""
        if not self._latest:
            return None
        system, args, solve = self._system, self._latest[0].copy(), self._latest[1]
        if (np.abs(values - args[places]) > NUDGE * np.abs(values)).any():
            return None
        args[places], equations, last = values, steady_equations(system), np.inf
        sizes = np.abs(args[search.free]) + 1e-3 * search.sizes
        while (gaps := attempt(equations, args)) is not None:
            args[search.free] -= (step := solve(gaps))
            if (length := np.abs(step / sizes).max(initial=0)) < 1e-13:
                is_allowed = (Limits.of(system).margins(args) >= 0).all()
                return args if is_allowed and not switch_held(system, args) else None
            if not length < last / 4:
                break
            last = length
        return None

    def _searched(self, parameters: Mapping[str, float]) -> Floats:
        system, equations = self._system, steady_equations(self._system)
        start, guessed = initial_guess(system, {**self._values, **parameters}, self._guess)
        args = search_steady_state(system, start, guessed)
        # Where a plant has a family of steady states, its start picks one, and no reading does.
        if is_isolated(equations, args, steady_search(system, args)):
            args = args if len(guessed) else self._as_measured(args)
            search = steady_search(system, args)
            self._anchor = self._anchor or (args.copy(), search)
        return args

    def _as_measured(self, args: Floats) -> Floats:
        system, places = self._system, np.array(list(self._measured), dtype=np.intp)
        slots, guess = system.slots_at(places), args.copy()
        guess[places] = np.clip([*self._measured.values()], system.low[slots], system.high[slots])
        if np.allclose(guess, args, rtol=FAR, atol=0, equal_nan=True):
            return args
        with suppress(SolveError):
            nearest = search_steady_state(system, guess, places)
            if not self._must_be_stable or is_stable(system, nearest):
                return nearest
        return args
