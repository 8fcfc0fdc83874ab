"""One steady state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import SolveError, listing, warn
from flowsheet.linear.stability import is_stable
from flowsheet.numeric.effort import at_most
from flowsheet.numeric.inertia import at_rest, first_arguments, without_inertia
from flowsheet.numeric.matrices import finite
from flowsheet.numeric.newton import SearchSpace, newton
from flowsheet.numeric.point import Point, start_arguments
from flowsheet.numeric.selection import (
    SINGULAR,
    better_states,
    can_turn_singular,
    in_other_states,
    reselect,
)
from flowsheet.numeric.start import apply_standing_events, read, switch_held
from flowsheet.numeric.system import System
from flowsheet.steady.equations import (
    is_isolated,
    is_steady_state,
    steady_equations,
    steady_search,
    steady_unknowns,
    violation,
)
from flowsheet.steady.failure import no_steady_state
from flowsheet.steady.inventories import inventories
from flowsheet.steady.relaxation import relaxations
from flowsheet.steady.roots import (
    FEW_STATES,
    LARGEST_TESTED,
    NO_STATES,
    TRACE,
    Roots,
    effort,
    other_states,
)
from flowsheet.steady.transients import integrate_to_rest

NOT_ALLOWED = "The steady state that the equations give is not allowed"


def initial_guess(
    system: System, values: Mapping[Any, Any] | None, guess: Mapping[Any, Any] | None
) -> tuple[Floats, Indices]:
    """The arguments to start from, and the states among them that a guess speaks of."""
    args = start_arguments(system, guess, values, "guess", strict=False)
    if isinstance(guess, Point):
        return args, system.states
    slots = list(read(system, guess, "guess"))
    used = system.slot_function(slots).used if slots else NO_STATES
    return args, np.intersect1d(used, system.states)


def find_steady_state(system: System, start: Floats, guessed: Indices) -> Floats:
    """The answer to a user's call: `search_steady_state`, with a word if it is a washout."""
    args = search_steady_state(system, start, guessed)
    if not len(guessed) and (names := _washed_out(system, args)) and not _is_stable(system, args):
        warn(
            f"This steady state is an unstable washout: it has no {listing(names)}, and any trace "
            "would grow. No stable one was found. Give a `guess` with some, or use `steady_states`."
        )
    return args


def search_steady_state(system: System, start: Floats, guessed: Indices) -> Floats:
    """A steady state within all limits: near any guess, or else stable if it can be."""
    switched: list[str] = []
    start, relaxed = start.copy(), relaxations(system)
    start[relaxed] = 1
    for _ in range(2 * len(system.held) + 1):
        args = _with_held_fixed(system, start, guessed)
        if not (changed := switch_held(system, args)):
            args[relaxed] = 0
            return args
        switched += changed
        start[system.held] = args[system.held]
    raise SolveError(
        f"There is no steady state: whatever value {listing(switched)} takes, the plant moves on "
        "until it switches. Simulate the cycle instead."
    )


def as_it_settles(system: System, start: Floats, args: Floats) -> Floats:
    """The steady state that a start leads to, with the constants of `args`."""
    moved = args.copy()
    unknowns = np.concatenate([steady_unknowns(system), system.torn, system.held])
    moved[unknowns] = start[unknowns]
    return search_steady_state(system, moved, NO_STATES)


def _with_held_fixed(system: System, start: Floats, guessed: Indices) -> Floats:
    """A steady state, for which the plant without its inertia shows the way if it has any."""
    if (plain := without_inertia(system)) is None:
        return _best_root(system, start, guessed)
    kept = plain.states[np.isin(plain.slots_at(plain.states), system.slots_at(guessed))]
    if len(kept) < len(guessed) and _is_near_a_root(system, start):
        return _best_root(system, start, guessed)
    try:
        rest = _best_root(plain, first_arguments(system, start, plain), kept)
        plain.everything(rest)  # which solves the loops that no state needs
    except SolveError as error:
        # Inertia would lead to the same state, beyond the same limit.
        if str(error).startswith(NOT_ALLOWED) and "does not close" not in str(error):
            raise
        # Without friction, for one, only inertia keeps the flows determined.
        with at_most(np.inf if len(system.states) <= FEW_STATES else 1000):
            return _best_root(system, start, guessed)
        raise
    return _best_root(system, at_rest(plain, rest, system, start), guessed)


def _is_near_a_root(system: System, start: Floats) -> bool:
    args, search = start.copy(), steady_search(system, start)
    with at_most(200):
        return newton(steady_equations(system), args, search) and not violation(system, args)
    return False


def _best_root(system: System, start: Floats, guessed: Indices) -> Floats:
    equations = steady_equations(system)
    search = steady_search(system, start)
    roots, broken = Roots(system, start, search, guessed), ""
    for args in roots:
        if problem := _fault(system, args, search):
            _refuse_singular_states(system, args)
            broken = broken or problem
        elif not is_isolated(equations, args, search):
            return _where_it_settles(system, start, search, args)
        elif len(guessed):
            return _nearest(system, start, guessed, args)
        elif len(search.free) > LARGEST_TESTED or _is_stable(system, args):
            return args
        else:
            roots.unstable.append(args)
    if roots.unstable:
        return min(roots.unstable, key=lambda args: len(_washed_out(system, args)))
    if broken:
        raise SolveError(f"{NOT_ALLOWED}: {broken}")
    raise no_steady_state(system, start, search, roots.reached)


def _nearest(system: System, start: Floats, guessed: Indices, found: Floats) -> Floats:
    """The steady state nearest a guess, which the one `found` need not be if it is far."""

    def distance(args: Floats) -> float:
        moves = np.abs(args - start)[guessed]
        return float(np.max(moves / (np.abs(args) + np.abs(start) + 1e-300)[guessed]))

    best = found
    for other in other_states(system, start, guessed) if distance(found) > 0.005 else ():
        best = other if distance(other) < distance(best) - 1e-6 else best
    return best


def _washed_out(system: System, args: Floats) -> list[str]:
    """The states that are at zero, but would grow by themselves."""
    slots = system.slots_at(system.states)
    is_trace = np.abs(args[system.states]) <= TRACE * system.scales(args).typical[slots]
    if not (absent := is_trace & (system.low[slots] == 0)).any():
        return []
    growth = finite(system.rates.jacobian(args, system.states)).diagonal()
    return [system.state_names[k] for k in np.flatnonzero(absent & (growth > 0))]


def _where_it_settles(system: System, start: Floats, search: SearchSpace, found: Floats) -> Floats:
    """Of a family of steady states, the right one is where the plant itself ends up."""
    equations, args = steady_equations(system), start.copy()
    with at_most(effort(search, 20_000)):
        if integrate_to_rest(equations, args, search, 3000, 1e-9) and not _fault(
            system, args, search
        ):
            return args
    # One that swings for ever does so about the state with its own inventories.
    kept, args = steady_equations(system, kept=inventories(system, start, ())), found.copy()
    is_kept = newton(kept, args, search) and is_steady_state(system, args)
    return args if is_kept and not violation(system, args) else found


def _fault(system: System, args: Floats, search: SearchSpace) -> str:
    """The limit that a root breaks, once events such as an overflow have had their say."""
    reset = args.copy()
    if apply_standing_events(system, reset, system.states):
        others = search.only(np.flatnonzero(reset[search.free] == args[search.free]))
        if newton(steady_equations(system), reset, others):
            args[:] = reset
    return violation(system, args)


def _refuse_singular_states(system: System, args: Floats) -> None:
    """Raise if the plant does rest here, where its states cannot describe it."""
    if not can_turn_singular(system) or (columns := reselect(system, args, SINGULAR)) is None:
        return
    other = in_other_states(system, columns)
    there = other.arguments(0, np.nan_to_num(system.everything(args)))
    search, before = other.search(steady_unknowns(other), there), there[other.states]
    if newton(steady_equations(other), there, search) and np.allclose(
        there[other.states], before, rtol=1e-4, atol=1e-4
    ):
        raise SolveError(f"The steady state cannot be given. {better_states(system, args)}")


def _is_stable(system: System, args: Floats) -> bool:
    try:
        return is_stable(system, args)
    except SolveError:  # with no linear model, nothing speaks against the point
        return True
