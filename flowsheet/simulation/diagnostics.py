"""Say, in the user's names, why the core stopped."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, listing
from flowsheet.integrator.binding import Status
from flowsheet.integrator.holdups import abrupt_rows
from flowsheet.language.quantity import amount
from flowsheet.numeric.limits import Limits, Tolerances, refuse_undefined
from flowsheet.numeric.loops import no_root
from flowsheet.numeric.selection import better_states
from flowsheet.numeric.system import System


def timed(error: SolveError, t: float) -> SolveError:
    """The error, beginning with the time at which it arose."""
    return error if str(error).startswith("At t = ") else SolveError(f"At t = {t:.8g} s: {error}")


def loop_name(system: System, number: int) -> str:
    """A loop, by its first unknown."""
    return system.ode.residuals.name(system.loops[number].torn[0])


class Failure(NamedTuple):
    """Where a run stands, where its equations last had no value, and the core's `culprit`.

    `loops` are the numbers of the loops that the core knows.
    """

    system: System
    args: Floats
    trial: Floats
    culprit: Floats
    tolerances: Tolerances
    loops: tuple[int, ...]

    def explain(self, status: Status) -> SolveError:
        """The error for a status with which the core cannot go on."""
        system, args, number = self.system, self.args, int(self.culprit[0])
        context = f"At t = {args[0]:.8g} s"
        match status:
            case Status.LIMIT_BROKEN | Status.LIMIT_CROSSED:
                return self._limit(number, crossing=status == Status.LIMIT_CROSSED)
            case Status.NO_ROOT:
                return no_root(system, system.loops[self.loops[number]])
            case Status.INSTANT_LOOP:
                names = self._dead_times(system.family("lags")(self.trial) == 0)
                return SolveError(
                    f"With no dead time, {names} is in an algebraic loop. Remove the dead time."
                )
            case Status.HOLDUP_JUMPS:
                return SolveError(
                    f"The holdup of `{system.flat.equations[abrupt_rows(system)[number]].name}` "
                    "jumps, which would take an infinite flow. Spread the change over a narrow "
                    "range, as with `casadi.tanh` or a ramp."
                )
            case Status.BAD_RESET:
                event = system.flat.triggers[number]
                names = listing(system.flat.quantities[target].name for target in event.targets)
                return SolveError(
                    f"`{event.name}` cannot give {names} that value: it is not finite."
                )
            case Status.EVENT_CHATTERS:
                return SolveError(f"{context}, {self._chatter(number)}")
            case Status.SLIDES:
                return SolveError(
                    f"{context}, the run chatters: its steps have shrunk to "
                    f"{self.culprit[1]:.3g} s around a jump in {self._fastest()}. A switch written "
                    "with `if_else` or `sign` is sliding along its threshold: smooth it, or give "
                    "it a dead band with `When`."
                )
            case Status.CRAWLS:
                return SolveError(
                    f"{context}, the run would never end: its steps are {self.culprit[1]:.3g} s "
                    f"long, to follow {self._fastest()}. Ask for a shorter run, or take the "
                    "fastest part of the plant as being at rest."
                )
            case Status.UNDEFINED:
                self._refuse_undefined(context)
        advice = (
            better_states(system, args)
            or "It may be growing without bound, or chattering at a switch."
        )
        return SolveError(
            f"{context}, the integrator cannot go on: {self._fastest()} changes too fast to "
            f"follow. {advice}"
        )

    def _limit(self, margin: int, *, crossing: bool) -> SolveError:
        limits, args = Limits.of(self.system, in_a_run=True), self.args
        margin = limits.foremost(np.append(limits.breaking(args, self.tolerances), margin))
        t = f"{args[0]:.6g}" if crossing else f"{args[0]:.8g}"
        return SolveError(f"At t = {t} s, {limits.explain(margin, args, crossing=crossing)}")

    def _chatter(self, event: int) -> str:
        count, gap = f"{self.culprit[1]:.0f} times", f"{self.culprit[2]:.3g} s apart"
        if event < 0:
            name = loop_name(self.system, self.loops[~event])
            return (
                f"the loop of `{name}` chatters between its roots: it has jumped {count}, the last "
                f"{gap}. Give that variable a lag, so that it is a state."
            )
        for recipe in self.system.recipes:
            if event in recipe.events:
                return (
                    f"`{recipe.name}` goes round without end: it has been through its phases "
                    f"{count}, the last {gap}. Each phase ends as soon as it begins. Look at their "
                    "`until`, or let one of them last for a time."
                )
        return (
            f"the event `{self.system.flat.triggers[event].name}` chatters: it has fired {count}, "
            f"the last {gap}. Give the switch a wider dead band, or end the run before "
            "this with `until`."
        )

    def _refuse_undefined(self, context: str) -> None:
        system = self.system
        if len(system.delayed) and (negative := ~(system.family("lags")(self.trial) >= 0)).any():
            raise SolveError(
                f"The dead time of {self._dead_times(negative)} is negative or undefined."
            )
        refuse_undefined(system, system.everything(self.trial), context)
        if (
            len(system.delayed)
            and (lost := ~np.isfinite(system.family("delayed")(self.trial))).any()
        ):
            raise SolveError(f"What goes into {self._dead_times(lost)} has no finite value.")

    def _dead_times(self, chosen: np.ndarray) -> str:
        return listing(map(self.system.name, self.system.slots_at(self.system.delayed[chosen])))

    def _fastest(self) -> str:
        """The state that moves fastest for its tolerance, with its value and its equation."""
        system, args, slots = self.system, self.args, self.system.slots_at(self.system.states)
        if not len(slots):
            return listing(system.interface.outputs)
        allowed = self.tolerances.atol[slots] + self.tolerances.rtol * np.abs(args[system.states])
        with np.errstate(all="ignore"):
            speeds = np.abs(system.rates.kernel(args)) / allowed
        k = int(np.nan_to_num(speeds, nan=np.inf).argmax())
        row = system.ode.solution.row_of[int(system.rate_slots[k]) - system.constant_count]
        value = amount(args[system.states[k]], system.measures[slots[k]])
        equation = system.ode.residuals.labels[row]
        return f"`{system.state_names[k]}` (now {value}, from `{equation.name}`)"
