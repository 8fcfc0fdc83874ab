"""From what the user gave, to a consistent vector of arguments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices, pick, stack
from flowsheet.errors import ModelError, SolveError, listing
from flowsheet.language.quantity import amount
from flowsheet.measures import to_si
from flowsheet.numeric.conditions import changes, triggers
from flowsheet.numeric.guesses import apply_guesses
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.inertia import running_start
from flowsheet.numeric.journal import Journal
from flowsheet.numeric.kernel import RowSubset
from flowsheet.numeric.newton import attempt, newton
from flowsheet.numeric.plateau import off_plateau
from flowsheet.numeric.resolution import bands, usual_widths
from flowsheet.numeric.system import System

AGREEMENT = 1e-6  # how closely a given start value must match what the constraints make of it
MOST_TRIED = 10  # states that are each moved far, to leave a plateau


def read(system: System, given: Mapping[Any, Any] | None, argument: str) -> dict[int, float]:
    """A user's mapping of names to values, as checked SI values by slot."""
    found: dict[int, float] = {}
    names: dict[int, str] = {}
    for key, value in items(given, argument):
        slot, name = system.slot(key), system.label(key)
        number = to_si(value, system.measures[slot], name)
        if not system.low[slot] <= number <= system.high[slot]:
            for quantity in system.members(slot):
                quantity._replace(name=name).checked(number)
        if found.setdefault(slot, number) != number:
            raise ModelError(
                f"`{names[slot]}` and `{name}` are the same quantity, but `{argument}` gives them "
                "different values. Give one of them."
            )
        names[slot] = name
    return found


def items(given: Any, argument: str) -> Iterable[tuple[Any, Any]]:
    """The entries of what should be a mapping."""
    if given is None:
        return ()
    if not hasattr(given, "items"):
        shown = text if len(text := repr(given)) < 80 else f"a `{type(given).__name__}`"
        advice = " Give its `.values`." if isinstance(getattr(given, "values", 0), Mapping) else ""
        raise ModelError(
            f"`{argument}` maps names to values, as in {{'tank.h': 1}}, but is {shown}.{advice}"
        )
    return list(given.items())


def read_constants(system: System, values: Mapping[Any, Any] | None) -> dict[int, float]:
    """`values`, which may set only parameters and inputs."""
    found = read(system, values, "values")
    for key, _ in items(values, "values"):
        require_constant(system, key, "set by `values`")
    return found


def require_constant(system: System, key: Any, attempt: str) -> int:
    """The position in `args` of a parameter or input. Anything else is refused."""
    slot, name = system.slot(key), system.label(key)
    if slot < system.constant_count and system.members(slot)[0].kind != "delayed":
        return slot + 1
    if slot + 1 in system.sampled:
        reason = "it is taken afresh at each sample. Set what it is computed from."
    elif any(q.kind == "driven" and q.name == name for q in system.members(slot)):
        reason = "it follows an expression given to `drive`. Set what that expression reads."
    elif system.position[slot] in system.states:
        reason = "it is a state. Give it in `start=`, or in `guess=` or `fix=` for a steady state."
    else:
        used = system.slot_function([slot]).used
        sources = [system.name(k - 1) for k in used if 0 < k <= system.constant_count]
        reason = "it is a variable, which the equations determine."
        reason += f" Set {listing(sources, last='or')} instead." if sources else ""
    raise ModelError(f"`{name}` cannot be {attempt}: {reason}")


def initial(
    system: System,
    given: Mapping[int, float],
    *,
    strict: bool = True,
    journal: Journal | None = None,
) -> Floats:
    """The arguments at which the slots have the given values, and the rest their start values.

    If `strict`, values that the constraints contradict are refused; else they are only hints.
    """
    args: Floats = system.defaults.copy()
    journal = Journal() if journal is None else journal

    def fitted(kind: str, wanted: Mapping[int, float], movable: Indices) -> bool:
        return noted_fit(system, args, wanted, movable, journal, kind)

    for slot, value in given.items():
        if system.position[slot]:
            args[system.position[slot]] = value
    state_slots = system.slots_at(system.states)
    called = np.isin(state_slots, list(given))
    unknowns = system.dae.unknowns
    declared = system.cached("start", "declared", lambda: _declared(system))
    unset = ~called & ~np.isin(state_slots, list(declared))
    journal.note("bands", args)
    _set_bands(system, args)
    journal.note("guesses", args, places=system.states[unset])
    apply_guesses(system, args, system.states[unset])
    journal.note("bands", args)
    _set_bands(system, args)

    removed = system.cached("start", "removed", lambda: _removed(system))
    if removed:  # states that no unit declared start where the would-be states' guesses put them
        columns = (system.ode.residuals.columns[c] for c in system.ode.solution.states)
        chosen = np.array([not unknowns[k].dynamic for k, _ in columns], dtype=bool)
        hints = {slot: unknowns[slot - system.constant_count].guess for slot in removed}
        fitted("hints", hints if chosen.any() else {}, system.states[chosen & ~called])

    computed = {
        slot: value
        for slot, value in given.items()
        if slot >= system.constant_count and system.position[slot] not in system.states
    }
    touched = system.states[called]
    if computed:
        if not fitted("fit", computed, system.states[unset]):
            fitted("fit", computed, system.states[~called])
        touched = np.union1d(
            touched, np.intersect1d(system.slot_function(computed).used, system.states)
        )
    # What a call gives replaces what the units were given, also where a constraint ties the two.
    standing = {
        slot: declared[slot]
        for slot in removed
        if slot in declared and slot not in given
        if not len(touched) or not np.isin(system.slot_function([slot]).used, touched).any()
    }
    open_states = np.setdiff1d(system.states[unset], touched)
    fitted("fit", standing, open_states)
    fitted("fit", running_start(system, args, open_states), open_states)
    before = args.copy()
    _leave_zero(system, args, open_states)
    if len(lifted := open_states[args[open_states] != before[open_states]]):
        journal.note("fit", before, zip(system.slots_at(lifted), args[lifted], strict=True), lifted)
    journal.note("settle", args)
    settle(system, args)
    if strict:
        journal.note("check", args, computed | standing)
        _refuse_contradictions(system, args, computed | standing)
    return args


def noted_fit(
    system: System,
    args: Floats,
    wanted: Mapping[int, float],
    movable: Indices,
    journal: Journal,
    kind: str,
) -> bool:
    """`fit`, as a stage of a start. One value is also sought beyond a plateau."""
    if not wanted:
        return True
    journal.note(kind, args, wanted, movable)
    if (is_met := fit(system, args, wanted, movable)) or len(wanted) > 1:
        return is_met
    _, targets, felt = fit_equations(system, wanted, movable)

    def gap(trial: Floats) -> float:
        settle(system, trial)
        return float(system.slot_function(wanted)(trial)[0] - targets[0])

    search = system.search(np.intersect1d(movable, felt)[:MOST_TRIED], args)
    if (found := off_plateau(gap, args, search)) is None:
        return False
    trial, (place, value) = args.copy(), found
    trial[place] = value
    lifted = trial.copy()
    if not fit(system, trial, wanted, movable):  # the sign changed at a jump
        return False
    journal.note("hints", args, {int(system.slots_at(np.array([place]))[0]): value}, [place])
    journal.note(kind, lifted, wanted, movable)
    args[:] = trial
    return True


def fit(
    system: System,
    args: Floats,
    wanted: Mapping[int, float],
    movable: Indices,
    *,
    at_start: bool = True,
) -> bool:
    """Move some states as little as gives the slots their wanted values, if that can be done.

    At the start, what is delayed or sampled follows the states.
    """
    if not wanted:
        return True
    function, targets, movable = fit_equations(system, wanted, movable, at_start=at_start)
    gaps = RowSubset(function, np.arange(len(targets)), targets)
    search = system.search(movable, args)
    for shift in 0, 0.1:  # the start may be a point where the slots do not feel the states
        trial = args.copy()
        trial[movable] = np.clip(trial[movable] + shift * search.sizes, search.low, search.high)
        if newton(gaps, trial, search):
            args[:] = trial
            return True
    return False


def fit_equations(
    system: System, wanted: Mapping[int, float], movable: Indices, *, at_start: bool = True
) -> tuple[ImplicitFunction, Floats, Indices]:
    """What `fit` solves: a function, its targets, and the places to move."""
    function, targets = system.slot_function(wanted), np.array(list(wanted.values()))
    if at_start and np.isin(function.used, system.delayed).any():
        rows = stack([pick(system.ode.slots, wanted), system.lag_gaps])
        function = system.cached("fits", (*wanted,), lambda: system.function(rows))
        targets = np.r_[targets, np.zeros(len(system.delayed))]
        movable = np.r_[movable, system.delayed]
    return function, targets, np.intersect1d(movable, function.used)


def resting_places(system: System) -> Indices:
    """The held values that every start puts back at their defaults, such as noise."""
    sampling = (k for event in system.flat.triggers if event.is_sampling for k in event.targets)
    places = system.places_of(sampling)
    return np.intersect1d(places, system.held) if len(places) else places


def settle(system: System, args: Floats) -> None:
    """Let the dead times hold what goes into them, and the held values answer to the start."""
    resting = resting_places(system)
    args[resting] = system.defaults[resting]
    for _ in range(len(system.held) + 2):
        if len(system.delayed):
            gaps = system.cached("start", "lags", lambda: system.function(system.lag_gaps))
            if not newton(gaps, args, system.search(system.delayed, args)):
                names = listing(map(system.name, system.slots_at(system.delayed)))
                raise SolveError(f"At the start, no constant past fits the dead times {names}.")
        if not switch_held(system, args):
            return


def switch_held(system: System, args: Floats) -> list[str]:
    """Set the held values whose events count at the start. Return those that changed."""
    return apply_standing_events(system, args, system.held)


def standing_events(system: System) -> set[int]:
    """The events that count whenever they are true. A recipe goes on only in a run."""
    standing = {k for k, event in enumerate(system.flat.triggers) if event.at_start}
    return standing - {k for recipe in system.recipes for k in recipe.events}


def apply_standing_events(system: System, args: Floats, places: Indices) -> list[str]:
    """Let the events that count whenever they are true set some arguments. Return the changed."""
    standing = standing_events(system)
    if not len(places) or not standing:
        return []
    fired = [k for k in np.flatnonzero(triggers(system)(args)).tolist() if k in standing]
    changed = {
        slot: value
        for slot, value in changes(system, args, fired).items()
        if system.position[slot] in places and args[system.position[slot]] != value
    }
    args[system.position[list(changed)]] = list(changed.values())
    return [system.name(slot) for slot in changed]


def _set_bands(system: System, args: Floats) -> None:
    if len(widths := bands(system).widths):
        args[widths] = 0
        args[widths] = usual_widths(system, args)


def _declared(system: System) -> dict[int, float]:
    numbered = enumerate(system.dae.unknowns, system.constant_count)
    return {slot: u.start for slot, u in numbered if u.dynamic and u.start is not None}


def _removed(system: System) -> list[int]:
    states = set(system.slots_at(system.states).tolist())
    numbered = enumerate(system.dae.unknowns, system.constant_count)
    return [slot for slot, unknown in numbered if unknown.dynamic and slot not in states]


def _leave_zero(system: System, args: Floats, open_states: Indices) -> None:
    """If states that nobody gave a start have no rates at zero, start them elsewhere.

    That is where other variables have their first guesses, or failing that at 1.
    """
    zeros = np.setdiff1d(open_states[args[open_states] == 0], system.guessed)
    if not len(zeros) or attempt(system.rates, args.copy()) is not None:
        return
    trial, search = args.copy(), system.search(zeros, args)
    trial[zeros] = np.clip(1, search.low, search.high)
    for place in zeros[:100]:
        lifted, trial[place] = trial[place], 0
        if attempt(system.rates, trial.copy()) is None:
            trial[place] = lifted
    numbered = enumerate(system.dae.unknowns, system.constant_count)
    hints = {slot: u.start for slot, u in numbered if u.start and not u.dynamic}
    for slot, value in hints.items():
        if np.isin(system.slot_function([slot]).used, zeros).any():
            fit(system, trial, {slot: value}, zeros[trial[zeros] != 0])
    if attempt(system.rates, trial.copy()) is not None:
        args[:] = trial


def _refuse_contradictions(system: System, args: Floats, wanted: Mapping[int, float]) -> None:
    if not wanted:
        return
    actual, typical = system.slot_function(wanted)(args), system.scales(args).typical
    for (slot, value), found in zip(wanted.items(), actual, strict=True):
        if abs(found - value) > AGREEMENT * max(abs(value), 1e-3 * typical[slot]):
            measure = system.measures[slot]
            ties = np.intersect1d(system.slot_function([slot]).used, system.states)
            others = listing(map(system.name, system.slots_at(ties)))
            raise ModelError(
                f"`{system.name(slot)}` is given the start value {amount(value, measure)}, which "
                f"contradicts a constraint: the equations make it {amount(found, measure)}"
                f"{f' from {others}' if len(ties) else ''}. Give start values that agree, "
                "or leave this one out."
            )
