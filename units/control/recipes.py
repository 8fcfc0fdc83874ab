"""A batch plant's sequence of phases."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import reduce

from casadi import SX, logic_and, logic_or

import flowsheet
from flowsheet import (
    Equation,
    Limit,
    ModelError,
    Relation,
    Unit,
    Value,
    When,
    checked_arguments,
    unknown_name,
)


@checked_arguments
class Phase:
    """One step of a `Recipe`. It ends as the condition `until` holds, or after the time `lasts`.

    With both, the earlier wins. If `until` already holds, it ends at once. With neither, it never
    ends, which only the last of several may do.
    """

    def __init__(self, name: str, *, until: SX | None = None, lasts: Value | None = None) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"The first argument of `Phase` is its name, but it is {name!r}.")
        if until is not None and not (isinstance(until, SX) and until.is_scalar()):
            raise ModelError(
                f"`until` of the phase `{name}` is a condition on symbols, such as `tank.h > 2` "
                f"without quotes, not {until!r}. For a time, use `lasts`."
            )
        self.name, self.until, self.lasts = name, until, lasts

    def __repr__(self) -> str:
        return f"Phase({self.name!r})"


class Recipe(Unit):
    """Phases that follow one another. Add it with `plant.add`.

    `during(name)` is 1 in that phase and else 0, for `drive` or a controller's `active`. After the
    last phase all are 0, unless it is to `repeat`. Each change of phase is an event.

    Held: `phase`, counted from 1; the time at which it `began`; and the `cycles` completed.
    Variables: `during[name]`. Parameters: `lasts[name]`, where given.
    """

    icon = "controller"

    def __init__(self, name: str, phases: Iterable[Phase], *, repeat: bool = False) -> None:
        super().__init__(name)
        self.phases, self.repeat = _checked(name, phases, repeat), repeat
        self.phase = self.held("phase", 1, "1")
        self.began = self.held("began", 0, "s")
        self.cycles = self.held("cycles", 0, "1")
        self._during = {p.name: self.variable(f"during[{p.name}]", "1") for p in self.phases}
        self.lasts = {
            p.name: self.parameter(f"lasts[{p.name}]", p.lasts, "s", low=0)
            for p in self.phases
            if p.lasts is not None
        }

    def during(self, phase: str, *others: str) -> SX:
        """1 while the recipe is in this phase, or in any of the others, and else 0."""
        for name in phase, *others:
            if not isinstance(name, str) or name not in self._during:
                raise unknown_name(str(name), self._during, f"phase of `{self.name}`")
        return reduce(SX.__add__, (self._during[name] for name in dict.fromkeys((phase, *others))))

    def equations(self) -> Iterator[Relation]:
        names, count = list(self._during), len(self.phases)
        for number, phase in enumerate(self.phases, 1):
            is_on = self.phase == number
            yield Equation(f"in[{phase.name}]", self._during[phase.name], is_on)
            ends = [] if phase.until is None else [phase.until]
            if phase.name in self.lasts:
                ends.append(self.began + self.lasts[phase.name] <= flowsheet.TIME)
            if not ends:
                continue
            following = 1 if self.repeat and number == count else number + 1
            changes = {self.phase: following, self.began: flowsheet.TIME}
            changes |= {self.cycles: self.cycles + 1} if number == count else {}
            then = f"{names[following - 1]} begins" if following <= count else "the recipe is done"
            yield When(
                f"{phase.name} ends",
                logic_and(is_on, reduce(logic_or, ends)),
                changes,
                at_start=True,
                says=f"{phase.name} ends, and {then}",
            )
        known = sum(self.phase == number for number in range(1, count + 2))
        reason = f"`{self.name}.phase` must be a whole number from 1 to {count + 1} (done)."
        yield Limit("sequence", known - 0.5, reason)


def _checked(name: str, given: Iterable[Phase], repeat: bool) -> tuple[Phase, ...]:
    phases = tuple(given) if isinstance(given, Iterable) else ()
    if not phases or not all(isinstance(phase, Phase) for phase in phases):
        raise ModelError(
            f"`{name}` takes a list of phases, such as [Phase('fill', lasts='5 min')], "
            f"but it is given {given!r}."
        )
    if repeat and len(phases) == 1 and phases[0].until is not None:
        raise ModelError(
            f"`{name}` would go round without end: its only phase would begin again while its "
            "`until` still holds. Add a phase, or give it only `lasts`."
        )
    names = [phase.name for phase in phases]
    for number, phase in enumerate(phases, 1):
        if names.count(phase.name) > 1:
            raise ModelError(
                f"`{name}` has two phases named `{phase.name}`. Give each its own name."
            )
        may_stay = number == len(phases) > 1 and not repeat
        if phase.until is None and phase.lasts is None and not may_stay:
            raise ModelError(
                f"The phase `{phase.name}` of `{name}` would never end. Give it `until` or `lasts`."
            )
    return phases
