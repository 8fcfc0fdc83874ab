"""One steady state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices, incidence, pick
from flowsheet.errors import SolveError, listing
from flowsheet.language.quantity import amount
from flowsheet.linear.stability import is_stable
from flowsheet.numeric.balances import balance_rows, balance_terms
from flowsheet.numeric.kernel import RowSubset
from flowsheet.numeric.limits import refuse_undefined
from flowsheet.numeric.newton import SearchSpace, is_root, newton, relative_residuals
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
    integrate_to_rest,
    is_isolated,
    pseudo_transient,
    scattered,
    steady_equations,
    steady_unknowns,
    violation,
)

LARGEST_TESTED = 200  # states up to which an unstable answer prompts a look for a stable one
SCATTERED = 16
NO_STATES = np.zeros(0, dtype=np.intp)


def initial_guess(
    system: System, values: Mapping[Any, Any] | None, guess: Mapping[Any, Any] | None
) -> tuple[Floats, Indices]:
    """The arguments to start from, and the states among them that a guess speaks of."""
    args = start_arguments(system, guess, values, "guess", strict=False)
    if isinstance(guess, Point):
        return args, system.states
    slots = list(read(system, guess, "guess"))
    return args, np.intersect1d(system.slot_function(slots).used if slots else [], system.states)


def find_steady_state(system: System, start: Floats, guessed: Indices) -> Floats:
    """A steady state within all limits: near any guess, or else stable if it can be."""
    switched: list[str] = []
    for _ in range(2 * len(system.held) + 1):
        args = _with_held_fixed(system, start, guessed)
        if not (changed := switch_held(system, args)):
            return args
        switched += changed
        start = start.copy()
        start[system.held] = args[system.held]
    raise SolveError(
        f"There is no steady state: whatever value {listing(switched)} takes, the plant moves on "
        "until it switches. Simulate the cycle instead."
    )


def around_guess(system: System, args: Floats, search: SearchSpace, guessed: Indices) -> None:
    """Bring the other states to rest while the guessed ones are held."""
    others = np.flatnonzero(~np.isin(search.free, guessed))
    if len(others) and len(guessed):
        trial = args.copy()
        if newton(RowSubset(steady_equations(system), others), trial, search.only(others)):
            args[:] = trial


def _with_held_fixed(system: System, start: Floats, guessed: Indices) -> Floats:
    equations, search = steady_equations(system), system.search(steady_unknowns(system), start)
    unstable: list[Floats] = []
    broken = ""
    for args in _roots(system, start, search, guessed, lambda: bool(unstable)):
        if problem := _fault(system, args, search):
            _refuse_singular_states(system, args)
            broken = broken or problem
        elif not is_isolated(equations, args, search):
            # Of a family of steady states, the right one is where the plant itself ends up.
            settled = start.copy()
            reached = integrate_to_rest(equations, settled, search, 3000, 1e-9)
            return settled if reached and not _fault(system, settled, search) else args
        elif len(guessed):
            return _nearest(system, start, search, guessed, args)
        elif len(search.free) > LARGEST_TESTED or _is_stable(system, args):
            return args
        else:
            unstable.append(args)
    if unstable:
        return unstable[0]
    if broken:
        raise SolveError(f"The steady state that the equations give is not allowed: {broken}")
    raise _no_steady_state(system, start, search)


def other_states(system: System, args: Floats, held: Indices) -> Iterator[Floats]:
    """Steady states, stable or not, from starts at which all but the `held` states are scattered.

    The held states' own equations help to place the others, as a conversion does a temperature.
    """
    equations, search = steady_equations(system), system.search(steady_unknowns(system), args)
    is_held, random = np.isin(search.free, held), np.random.default_rng(0)
    others, own = np.flatnonzero(~is_held), np.flatnonzero(is_held)
    for k in range(SCATTERED if len(others) > 0 and len(search.free) <= LARGEST_TESTED else 0):
        trial = scattered(args, search.only(others), random)
        if len(own):
            rows = np.append(np.delete(others, k % len(others)), random.choice(own))
            newton(RowSubset(equations, rows), trial, search.only(others), 25)
        is_allowed = newton(equations, trial, search, 25) and not violation(system, trial)
        if is_allowed and is_isolated(equations, trial, search):
            yield trial


def _nearest(
    system: System, start: Floats, search: SearchSpace, guessed: Indices, found: Floats
) -> Floats:
    """The steady state nearest a guess, which the one `found` need not be if it is far."""

    def distance(args: Floats) -> float:
        moves = np.abs(args - start)[guessed]
        return float(np.max(moves / (np.abs(args) + np.abs(start) + 1e-300)[guessed]))

    best = found
    for other in other_states(system, start, guessed) if distance(found) > 0.005 else ():
        best = other if distance(other) < distance(best) - 1e-6 else best
    return best


def _roots(
    system: System,
    start: Floats,
    search: SearchSpace,
    guessed: Indices,
    have_one: Callable[[], bool],
) -> Iterator[Floats]:
    """Roots from ever more patient methods."""
    equations = steady_equations(system)
    near = start.copy()
    around_guess(system, near, search, guessed)
    if newton(equations, args := near.copy(), search):
        yield args
    if not len(search.free):
        return
    if pseudo_transient(equations, args := near.copy(), search, 200 + 10 * len(search.free)):
        yield args
    args = start.copy()
    patience = 400 if have_one() else 3000
    # Newton's method can stray from a root whose slowest mode all but stands, as in a sharp split.
    settled = integrate_to_rest(equations, args, search, patience, 1e-6) or is_root(
        equations, args, search
    )
    if settled or newton(equations, args, search):
        yield args
    if have_one():
        return
    random = np.random.default_rng(0)
    for spread in np.linspace(0.05, 1, 12 if len(search.free) <= LARGEST_TESTED else 0):
        args = start.copy()
        sizes = np.abs(args[search.free]) + search.sizes
        moved = args[search.free] + spread * sizes * random.uniform(-0.5, 0.5, len(sizes))
        args[search.free] = search.inside(args[search.free], moved)
        if newton(equations, args, search):
            yield args
    yield from other_states(system, start, NO_STATES)
    if newton(equations, args := near.copy(), search.unbounded()):
        yield args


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


def _no_steady_state(system: System, start: Floats, search: SearchSpace) -> SolveError:
    """Name the balance that stays furthest from closing, where the others come closest."""
    equations, args = steady_equations(system), start.copy()
    refuse_undefined(
        system, system.everything(args), "At the start of the search for a steady state"
    )
    newton(equations, args, search)
    gaps = relative_residuals(equations, args, search)
    stuck = np.flatnonzero(
        ~abs(equations.jacobian(args, search.free)).sum(axis=1).astype(bool) & (gaps > 1e-9)
    )
    worst = int(stuck[0] if len(stuck) else gaps.argmax())
    slot = int(system.slots_at(search.free)[worst])
    name, rate = (
        system.name(slot),
        amount(equations(args)[worst], system.measures[slot] and f"{system.measures[slot]}/s"),
    )
    holders = incidence(
        system.flat.expressions.holdups,
        pick(system.flat.symbols, [system.flat.index[q.name] for q in system.members(slot)]),
    )
    rows = set(holders.nonzero()[0].tolist())
    balances = [
        balance_terms(system, args, n) for n, row in balance_rows(system).items() if row in rows
    ]
    advice = better_states(system, args) or (
        "Nothing in the plant makes it settle: match the flows, add a valve or a controller, or "
        "solve for an input with `fix` and `free`."
        if len(stuck)
        else "If there is one, give a `guess` near it."
    )
    for terms in balances:
        if abs(terms.accumulation) > 1e-9 * max(
            map(abs, (terms.inflow, terms.outflow, terms.generation))
        ):
            return SolveError(
                f"No steady state was found: the balance `{terms.name}` does not close. "
                f"Its net rate is {terms.accumulation:.6g} (inflow {terms.inflow:.6g}, "
                f"outflow {terms.outflow:.6g}, generation {terms.generation:.6g}), "
                f"so `{name}` moves at {rate}. {advice}"
            )
    return SolveError(f"No steady state was found: `{name}` keeps moving, at {rate}. {advice}")
