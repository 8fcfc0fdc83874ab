"""The limits of a plant as margins that must stay above zero, and what to say if one does not."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from casadi import DM

from flowsheet.compiler.symbolic import Floats, Indices, holds, pick, scalars, stack
from flowsheet.errors import SolveError, listing
from flowsheet.language.quantity import Quantity, amount
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.matrices import finite
from flowsheet.numeric.newton import term_sizes
from flowsheet.numeric.system import System
from flowsheet.show.spelling import printable

LEEWAY = 100  # an excursion of up to this many times the tolerance is clipped
STAGNANT = 1e-4  # of the largest flow: a pipe's flow is held to no finer a scale
TOGETHER = 0.1  # a margin this share of its allowance below zero breaks along with another


class Tolerances(NamedTuple):
    """A relative tolerance, and by slot the absolute one that is integrated and that is watched."""

    rtol: float
    atol: Floats
    watched: Floats

    @classmethod
    def near(cls, system: System, args: Floats, rtol: float) -> Tolerances:
        """Absolute tolerances that follow each quantity's scale."""
        own, typical = system.scales(args)
        own = np.maximum(own, least_shares(system) * typical)
        return cls(rtol, 0.01 * rtol * own, 0.01 * rtol * typical)

    def widened(self) -> Tolerances:
        """For a point of a run, which may have stopped on the very edge of what is allowed."""
        return Tolerances(2 * self.rtol, self.atol, 2 * self.watched)


def least_shares(system: System) -> Floats:
    """By slot, the share of its typical size below which a tolerance does not follow its own.

    A stagnant pipe's flow is no scale for itself: the pressures' roundoff moves it by more.
    """

    def build() -> Floats:
        shares, slots = np.zeros(len(system.position)), system.slots_at(system.states).tolist()
        shares[[slot for slot in slots if system.measures[slot] == "m^3/s"]] = STAGNANT
        return shares

    return system.cached("least shares", None, build)


class Bound(NamedTuple):
    """A variable's lower or upper limit, with the `quantity` that declares it."""

    slot: int
    is_lower: bool
    quantity: Quantity
    advice: str


class Limits:
    """The margins of the bounded variables, followed by those that units state with `Limit`."""

    def __init__(self, system: System, *, in_a_run: bool) -> None:
        self._system = system
        unknown = np.arange(system.constant_count, len(system.position))
        if in_a_run and system.loops:
            unknown = _needing_no_more_loops(system, unknown)
        lower, upper = (unknown[np.isfinite(bound[unknown])] for bound in (system.low, system.high))
        self.slots = np.concatenate([lower, upper])
        self.lower_count = len(lower)
        slots = system.ode.slots
        self.expressions = stack(
            [
                pick(slots, lower) - DM(system.low[lower]),
                DM(system.high[upper]) - pick(slots, upper),
                system.inline(system.flat.expressions.margins),
            ]
        )
        self._moving = np.concatenate([system.states, system.delayed])

    @classmethod
    def of(cls, system: System, *, in_a_run: bool = False) -> Limits:
        """All of a system's limits. A run leaves out those whose loops nothing else needs."""
        in_a_run = in_a_run and bool(system.loops)
        return system.cached("limits", in_a_run, lambda: cls(system, in_a_run=in_a_run))

    @cached_property
    def margins(self) -> ImplicitFunction:
        """The `expressions` as a function."""
        return self._system.function(self.expressions)

    def leeway(self, args: Floats, tolerances: Tolerances) -> Floats:
        """How far each margin may fall below zero through the states' errors alone."""
        moving = self._moving
        errors = tolerances.watched[self._system.slots_at(moving)] + tolerances.rtol * np.abs(
            args[moving]
        )
        return np.asarray(LEEWAY * (abs(finite(self.margins.jacobian(args, moving))) @ errors))

    def allowance(self, args: Floats, tolerances: Tolerances) -> Floats:
        """The leeway, and roundoff too."""
        search = self._system.search(self._moving, args)
        roundoff = 1e-13 * term_sizes(self.margins, args, self.margins(args), search)
        if self.margins.loops:
            torn = self._system.torn
            slopes = abs(finite(self.margins.kernel.jacobian(args, torn)))
            roundoff += 2e-12 * (slopes @ np.abs(args[torn]))
        return np.asarray(self.leeway(args, tolerances) + roundoff)

    def broken(self, args: Floats, tolerances: Tolerances) -> int | None:
        """The foremost of the margins that are beyond their allowance, if any is."""
        if not len(self.breaking(args, tolerances, 1)):
            return None
        return self.foremost(self.breaking(args, tolerances))

    def breaking(self, args: Floats, tolerances: Tolerances, share: float = TOGETHER) -> Indices:
        """The margins that are below zero by more than a share of their allowance."""
        margins = self.margins(args)
        if not (margins < 0).any():
            return np.zeros(0, dtype=np.intp)
        return np.flatnonzero(margins < -share * self.allowance(args, tolerances))

    def foremost(self, margins: Indices) -> int:
        """Of margins that break together, the likeliest cause: a stated limit, then a state."""
        stated = margins[margins >= len(self.slots)]
        if len(stated):
            return int(stated[0])
        return int(margins[np.argmax(self._system.position[self.slots[margins]] > 0)])

    def describe(self, margin: int) -> str:
        """A limit as an inequality, or by its name."""
        system = self._system
        if margin >= len(self.slots):
            return f"the limit `{system.flat.labels.margins[margin - len(self.slots)].name}`"
        slot = int(self.slots[margin])
        sign, ends = ("≥", system.low) if margin < self.lower_count else ("≤", system.high)
        return printable(
            f"`{system.name(slot)}` {sign} {amount(ends[slot], system.measures[slot])}"
        )

    def source(self, margin: int) -> Bound | str:
        """The bound that a margin is of, or else what to say of the stated limit that it is."""
        system = self._system
        if margin >= len(self.slots):
            label = system.flat.labels.margins[margin - len(self.slots)]
            return f"`{label.name}` is broken: {label.reason}"
        slot, is_lower = int(self.slots[margin]), margin < self.lower_count
        binding = (lambda q: q.low) if is_lower else (lambda q: -q.high)
        roles = (member.role for member in system.members(slot) if is_lower)
        advice = next((f" {role.if_too_low}" for role in roles if role and role.if_too_low), "")
        return Bound(slot, is_lower, max(system.members(slot), key=binding), advice)

    def explain(self, margin: int, args: Floats, *, crossing: bool = False) -> str:
        """What is wrong at `args`, where a margin is broken, or is just `crossing` zero."""
        system = self._system
        if isinstance(bound := self.source(margin), str):
            return bound
        slot, is_lower, quantity, advice = bound
        limit = quantity.breach(-np.inf if is_lower else np.inf)
        if crossing:
            verb = "falls below" if is_lower else "rises above"
            cause = self._cause(slot, args, is_lower)
            return f"`{quantity.name}` {verb} what it may be: {limit}.{cause}{advice}"
        value = amount(float(system.slot_function([slot])(args)[0]), quantity.measure)
        return f"`{quantity.name}` would be {value}, but {limit}.{advice}"

    def _cause(self, slot: int, args: Floats, is_lower: bool) -> str:
        """The balance that pushes a state across its limit, with the values in it."""
        system = self._system
        rows = np.flatnonzero(system.slots_at(system.states) == slot)
        if not len(rows):
            return ""
        residuals = system.ode.residuals
        row = system.ode.solution.row_of[int(system.rate_slots[rows[0]]) - system.constant_count]
        values = system.everything(args)
        terms = [
            f"`{system.name(other)}` = {amount(values[other], system.measures[other])}"
            for other in familiar(
                system, system.constant_count + residuals.incidence[[row]].indices
            )
            if other != slot and system.members(other) and values[other]
        ]
        verb = "takes out more than is there" if is_lower else "puts in more than fits"
        given = f", with {', '.join(terms[:6])}" if terms else ""
        return f" `{residuals.labels[row].name}` {verb}{given}."


def checked_values(system: System, args: Floats, tolerances: Tolerances, context: str) -> Floats:
    """The values of all slots, if they are finite and within their limits."""
    args = args.copy()
    args[system.states] = clipped(system, system.states, args[system.states], tolerances)
    values = system.everything(args)
    refuse_undefined(system, values, context)
    limits = Limits.of(system)
    if (margin := limits.broken(args, tolerances)) is not None:
        raise SolveError(f"{context}, {limits.explain(margin, args)}")
    return np.asarray(np.clip(values, system.low, system.high))


def clipped(system: System, places: Indices, states: Floats, tolerances: Tolerances) -> Floats:
    """States with their small excursions undone, before anything is computed from them.

    A level a hair below zero would spoil a square root, or draw a flow backwards.
    """
    slots = system.slots_at(places)
    inside = np.clip(states, system.low[slots], system.high[slots])
    return np.where(np.abs(inside - states) <= LEEWAY * tolerances.watched[slots], inside, states)


def refuse_undefined(system: System, values: Floats, context: str) -> None:
    """Raise if any slot is NaN or infinite, and name the equation in which that begins."""
    undefined = ~np.isfinite(values[system.constant_count :])
    if not undefined.any():
        return
    residuals, solution = system.ode.residuals, system.ode.solution
    column = next((c for c in solution.defined if undefined[c]), None)
    if column is None:
        names = listing(map(residuals.name, np.flatnonzero(undefined).tolist()))
        raise SolveError(f"{context}, {names} has no value.")
    row = solution.row_of[column]
    slots = [system.constant_count + c for c in residuals.incidence[[row]].indices]
    given = [
        f"`{system.name(s)}` = {amount(values[s], system.measures[s])}"
        for s in slots
        if np.isfinite(values[s])
    ]
    equation, name = residuals.labels[row].name, residuals.name(column)
    raise SolveError(
        f"{context}, `{equation}` gives `{name}` no finite value"
        f"{' for ' if given else ''}{', '.join(given[:6])}. Look for a division by zero, "
        "or for the root or logarithm of a negative number."
    )


def _needing_no_more_loops(system: System, slots: Indices) -> Indices:
    asked = [system.slot(name) for name in system.interface.outputs]
    needed = system.loops_behind(np.union1d(system.rates.used, system.slot_function(asked).used))
    idle = system.torn[~np.isin(system.loop_of_torn, needed)]
    waiting = holds(pick(system.ode.slots, slots), pick(system.ode.arguments, idle))
    return np.asarray(slots[~waiting])


def familiar(system: System, slots: Indices) -> Indices:
    """For each slot, that of the parameter which it merely repeats, or else itself."""
    places = (
        system.identities.get(x.element_hash(), 0) for x in scalars(pick(system.ode.slots, slots))
    )
    pairs = zip(slots.tolist(), places, strict=True)
    return np.array(
        [k - 1 if 0 < k <= system.constant_count else slot for slot, k in pairs], np.intp
    )
