"""A run taken step by step with SciPy's Radau, watching for events, limits and trouble."""

from __future__ import annotations

import copy
import heapq
import math
from collections import defaultdict
from typing import Any, NamedTuple, Protocol

import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import SolveError, listing
from flowsheet.numeric.conditions import changes, parts, triggers
from flowsheet.numeric.limits import TOGETHER, Limits, Tolerances
from flowsheet.numeric.selection import can_turn_singular, in_other_states, reselect
from flowsheet.numeric.start import fit
from flowsheet.numeric.system import System
from flowsheet.simulation.crossings import Flags, first_rise
from flowsheet.simulation.diagnostics import WINDOW, StallDetector, failure, refuse_chatter
from flowsheet.simulation.history import History
from flowsheet.simulation.holdups import Holdups
from flowsheet.simulation.schedule import Schedule
from flowsheet.simulation.segment import DenseStep, Segment
from flowsheet.simulation.steps import Steps

ECHOES = 3  # how often a corner is followed through the dead times; a jump always is


class Event(NamedTuple):
    """Something that happened in a run."""

    t: float
    name: str
    text: str

    def __str__(self) -> str:
        return f"t = {self.t:.8g}: {self.text}"


class Listener(Protocol):
    """Something that follows a run."""

    def step(self, step: DenseStep) -> None:
        """Take in one step."""

    def restart(self, system: System, args: Floats) -> None:
        """Take in the arguments at a restart, after any jump."""


class Stepwise:
    """The state of a run: its arguments, its conditions, its past, and the events so far."""

    def __init__(
        self, system: System, args: Floats, tolerances: Tolerances, until: SX | None = None
    ) -> None:
        self.home, self.args, self.tolerances, self._until = system, args.copy(), tolerances, until
        self.events: list[Event] = []
        self.ended = False
        self.history = (
            History(args[system.delayed], tolerances.rtol) if len(system.delayed) else None
        )
        self.echoes: list[tuple[float, int]] = []
        self._reselecting = can_turn_singular(system)
        self._use(system)
        # What is true from the outset has not turned true, unless it says that it counts.
        counts = [event.at_start for event in system.flat.triggers] + [True] * (until is not None)
        self.true = (self._root_function(self.args) > 0) & ~np.array(counts, dtype=bool)
        self._fired: dict[int, list[float]] = defaultdict(list)
        self._generation = 0
        self._step_size: float | None = None

    def advance(self, end: float, schedule: Schedule, listener: Listener) -> None:
        """Run on to a time, or until the condition that ends the run."""
        stalls = StallDetector(self.args[0], end)
        try:
            while True:
                stop = self._restart(end, schedule)
                listener.restart(self.system, self.args)
                if self.ended or self.args[0] >= end:
                    return
                self._integrate(stop, schedule, listener, stalls)
        except SolveError as error:
            if str(error).startswith("At t = "):
                raise
            raise SolveError(f"At t = {self.args[0]:.8g} s: {error}") from None

    def fork(self) -> Stepwise:
        """A copy to go on with, which leaves this one as it is should the copy fail."""
        if self.history is not None:  # it is shared, so drop what a failed copy has added
            self.history.forget(self.args[0])
        other = copy.copy(self)
        other.args, other.events, other.echoes = self.args.copy(), [*self.events], [*self.echoes]
        other._fired = defaultdict(list, {k: t[-WINDOW:] for k, t in self._fired.items()})
        return other

    def __copy__(self) -> Stepwise:
        other = object.__new__(Stepwise)  # a stepper forks at every step, and needs no rebuild
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        derived = "_limits", "_root_function", "_holdups", "_parts"
        return {name: value for name, value in vars(self).items() if name not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._use(self.system)

    def _use(self, system: System) -> None:
        self.system, self._limits = system, Limits.of(system, in_a_run=True)
        self._root_function, self._holdups = triggers(system, self._until), Holdups.of(system)
        self._parts = parts(system, self._until)

    def _restart(self, end: float, schedule: Schedule) -> float:
        """Apply all that jumps now, and return the time of the next restart."""
        t = self.args[0]
        close = t + 1e-13 * t
        while self.echoes and self.echoes[0][0] <= close:
            self._generation = min(self._generation, heapq.heappop(self.echoes)[1])
        if t in schedule.knots[np.searchsorted(schedule.knots, t) :][:1]:
            self._generation = 0
        schedule.set(self.args)
        self._refresh(schedule)
        self._holdups.refuse_restart(self.args, self.tolerances.rtol)
        for _ in range(100):
            if not self._fire(end):
                break
            self._generation = 0
            self._refresh(schedule)
        self._refuse_broken_limit()
        if self.history is not None:
            jumps = self.history.jumps(t, self.system.family("delayed")(self.args))
            for lag, jump in zip(self.system.family("lags")(self.args), jumps, strict=True):
                if lag and (jump or self._generation < ECHOES):
                    heapq.heappush(self.echoes, (t + lag, self._generation + 1))
        self._generation = ECHOES
        knots = schedule.knots[np.searchsorted(schedule.knots, t, side="right") :][:1]
        stop = min([end, *knots])
        echo = self.echoes[0][0] if self.echoes else math.inf
        return float(echo if echo < stop - 1e-13 * stop else stop)

    def _refuse_broken_limit(self) -> None:
        if (margin := self._limits.broken(self.args, self.tolerances)) is not None:
            raise SolveError(
                f"At t = {self.args[0]:.8g} s, {self._limits.explain(margin, self.args)}"
            )

    def _refresh(self, schedule: Schedule) -> None:
        """Bring the dead times' outputs up to the present."""
        if self.history is not None:
            segment = Segment(self.system, self.args, math.inf, schedule, self.history)
            segment.fill(self.args, 0, self.args[self.system.states])

    def _fire(self, end: float) -> bool:
        """Carry out the events whose conditions have just turned true."""
        system, args, t = self.system, self.args, float(self.args[0])
        true = self._root_function(args) > 0
        fired, self.true = np.flatnonzero(true & ~self.true).tolist(), true
        rules = system.flat.triggers
        if len(rules) in fired:
            fired.pop()
            self.ended = True
            self.events.append(Event(t, "until", "the condition `until` is met, and the run ends"))
        if not fired:
            return False
        values = changes(system, args, fired)
        if not np.isin(system.position[list(values)], system.held).all():
            self._refuse_broken_limit()  # or a spill would hide a start above the brim
        for k in fired:
            slots = [int(system.dae.slots[target]) for target in rules[k].targets]
            sets = ", ".join(f"{system.name(slot)} = {values[slot]:.6g}" for slot in slots)
            self.events.append(Event(t, rules[k].name, rules[k].name + (sets and f": {sets}")))
            self._fired[k].append(t)
            refuse_chatter(rules[k].name, self._fired[k], end)
        direct = np.concatenate([system.held, system.states])
        computed = {s: value for s, value in values.items() if system.position[s] not in direct}
        places = [system.position[slot] for slot in values if slot not in computed]
        args[places] = [value for slot, value in values.items() if slot not in computed]
        if not np.isfinite(args).all() or not fit(
            system, args, computed, np.setdiff1d(system.states, places)
        ):
            names = listing(map(system.name, computed or values))
            raise SolveError(
                f"{listing(rules[k].name for k in fired)} cannot give {names} that value."
            )
        self._step_size = None
        return True

    def _integrate(
        self, stop: float, schedule: Schedule, listener: Listener, stalls: StallDetector
    ) -> None:
        """Integrate to the next restart, or to an event before it."""
        segment, tolerances = (
            Segment(self.system, self.args, stop, schedule, self.history),
            self.tolerances,
        )
        if self._reselecting:  # a long step could leap across the point where the states fail
            tolerances = tolerances._replace(rtol=min(tolerances.rtol, 1e-7))
        if self._holdups.rows:  # a steep holdup magnifies the error in its state
            tolerances = tolerances._replace(
                rtol=max(tolerances.rtol / 100, min(tolerances.rtol, 1e-11))
            )
        steps = Steps(segment, tolerances, self._step_size)
        allowance = np.zeros(self._limits.margins.kernel.size)
        while True:
            lags = segment.lags(segment.args) if self.history else np.zeros(0)
            if (step := steps.take(lags[lags > 0].min(initial=schedule.longest_step))) is None:
                if steps.clock > 1e-9 * self.args[0]:  # a fresh clock can resolve far shorter steps
                    self._step_size = None
                    return
                raise failure(segment, self.args, self.tolerances)
            if (row := self._holdups.unresolved(step, tolerances.rtol)) is not None:
                if steps.retake(step):
                    continue
                raise self._holdups.jump(row)
            whole = step.last
            true, broken = self._inspect(step, allowance)
            # A step across a corner, as where a tank runs dry, can overshoot a limit falsely.
            if len(broken) and steps.retake(step):
                continue
            if len(broken):
                problem = self._limits.explain(
                    self._limits.foremost(broken), self.args, crossing=True
                )
                raise SolveError(f"At t = {self.args[0]:.6g} s, {problem}")
            self.true, done = true, step.last == steps.length
            if self.history:
                self._remember(step, self.history)
            listener.step(step)
            self.args = step.at(step.last)
            self.args[0] = stop if done else min(segment.start + step.last, stop)
            stalls.note(segment, self.args, self.tolerances)
            has_event = step.last < whole or (
                len(true) and (self._root_function(self.args) > 0)[~true].any()
            )
            if (self._reselecting and self._change_states()) or has_event or done:
                self._step_size = steps.next_length if done else None
                return

    def _inspect(self, step: DenseStep, allowance: Floats) -> tuple[Flags, Indices]:
        """Cut a step at its first event. Give the conditions before that, and broken limits."""
        true, limits = self.true, self._limits
        if not len(allowance) and not len(true):
            return true, np.zeros(0, dtype=np.intp)
        rows = step.rows(step.nodes)
        if len(true):
            rise, true = first_rise(step, self._root_function, self._parts, rows, true)
            if rise is not None:
                step.last = rise
                rows = step.rows(step.nodes)
        margins = limits.margins.many(rows)
        for k in np.flatnonzero((margins < -allowance).any(axis=1)):
            if (margins[k] < -allowance).any():
                allowance[:] = limits.allowance(rows[k], self.tolerances)
            if (margins[k] < -allowance).any():
                return true, np.flatnonzero(margins[k] < -TOGETHER * allowance)
        return true, np.zeros(0, dtype=np.intp)

    def _remember(self, step: DenseStep, history: History) -> None:
        start, delayed = step.segment.start, self.system.family("delayed")
        history.record(
            start + step.first,
            start + step.last,
            lambda times: delayed.many(step.rows(times - start)),
        )

    def _change_states(self) -> bool:
        columns = reselect(self.system, self.args)
        if columns is None:
            return False
        values = self.system.everything(self.args)
        self._use(in_other_states(self.home, columns))
        self.args = self.system.arguments(self.args[0], values)
        return True
