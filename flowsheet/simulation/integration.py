"""A run in the core: start it, take its rows and events, and do the little that it leaves to us.

That is to choose other states, and to move the states so that an event gets the value it asks.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, listing
from flowsheet.integrator.binding import NODES, Core, Recording, Status
from flowsheet.integrator.holdups import refuse_infinite_slope
from flowsheet.integrator.tables import PlantTables
from flowsheet.numeric.clocks import SAME_TIME, Clocks
from flowsheet.numeric.limits import Tolerances, checked_values, refuse_undefined
from flowsheet.numeric.point import Point
from flowsheet.numeric.selection import in_other_states, reselect
from flowsheet.numeric.start import fit
from flowsheet.numeric.system import System
from flowsheet.simulation import diagnostics
from flowsheet.simulation.record import Event, InitialValueProblem, OutputBlock

NOTHING = np.zeros(0)
PARTS_OF_A_RUN = 50  # a step is at most one of them, if time stands in the equations


class Checkpoint(NamedTuple):
    """All that a run remembers: its arguments in some states, and the core's tables by name."""

    system: System
    args: Floats
    truths: Floats = NOTHING
    echoes: Floats = NOTHING
    past: Floats = NOTHING
    ticks: Floats = NOTHING


class Integration:
    """`system` is the plant in the states that are integrated now.

    `root_changes` are those among the `events` at which a loop went over to another root.
    """

    def __init__(
        self,
        problem: InitialValueProblem,
        times: Floats = NOTHING,
        recording: Recording = Recording.AT_OUTPUTS,
        *,
        until: SX | None = None,
        span: float = np.inf,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self._home, self._schedule, self._until = problem.system, problem.schedule, until
        self._times, self._recording, self._span = times, recording, span
        self.tolerances = problem.tolerances
        self.events: list[Event] = []
        self.root_changes: list[Event] = []
        self.has_ended = False
        self._resets: dict[int, float] = {}
        self._fired: list[int] = []
        self._fired_at, self._next_move = -1.0, 0
        if checkpoint is not None:
            self._start(checkpoint)
            return
        args = problem.args.copy()
        if loops := PlantTables.of(problem.system, until).loops:
            with suppress(SolveError):  # the root to start on is the one that a point would have
                problem.system.loop_set(loops).solve(args)
        ticks = Clocks.of(problem.system).unstarted(problem.schedule.started(args))
        self._start(Checkpoint(problem.system, args, ticks=ticks))
        if settings := problem.schedule.settings:  # only now, as they are a jump at the start
            self._args[list(settings)] = list(settings.values())
            self.set_arguments(self._args)

    @property
    def args(self) -> Floats:
        """The present arguments."""
        return self._core["arguments"]

    @property
    def counts(self) -> dict[str, int]:
        """How much work the present core has done."""
        names = "steps", "rejected", "iterations", "factorizations"
        return dict(zip(names, map(int, self._core["counts"]), strict=True))

    def present(self) -> OutputBlock:
        """The present as one row."""
        return self._block((args := self.args)[self._places][None])._replace(args=args)

    def point(self) -> Point:
        """The present as a point."""
        system, args = self.system, self.args
        values = system.everything(args)
        # The core has watched all limits but those of the loops that it had no need to solve.
        if not (np.isfinite(values) & (values >= system.low) & (values <= system.high)).all():
            context = f"At t = {args[0]:.8g} s"
            values = checked_values(system, args, self.tolerances.widened(), context)
        return Point(self._home, values, float(args[0]))

    def checkpoint(self, *, with_past: bool = True) -> Checkpoint:
        """What a later run needs to go on from here."""
        core, has_dead_time = self._core, len(self.system.dead_times)
        return Checkpoint(
            self.system,
            self.args,
            core["truths"] if self._has_events else NOTHING,
            core["echoes"] if has_dead_time else NOTHING,
            core["past"] if has_dead_time and with_past else NOTHING,
            core["ticks"] if Clocks.of(self.system).events else NOTHING,
        )

    def past_until(self, t: float) -> Floats:
        """The pieces of the dead times' past that begin before a time."""
        pieces = self._core["past"].reshape(-1, 3 + len(NODES) * len(self.system.dead_times))
        return np.asarray(pieces[pieces[:, 0] < t])

    def set_arguments(self, args: Floats) -> None:
        """Make some constants or states jump."""
        self._core["arguments"] = args

    def set_tolerances(self, tolerances: Tolerances) -> None:
        """From now on."""
        self.tolerances = tolerances
        for name, values in self._tolerance_tables().items():
            self._core[name] = values

    def set_output_times(self, times: Floats) -> None:
        """In place of those that are still to come."""
        self._core["output_times"] = self._times = times

    def advance(self, end: float) -> Iterator[OutputBlock | None]:
        """Run on to a time, or until the condition that ends the run. Yield rows, or None, often.

        In rows at the nodes, the first column is the weight in Radau's rule.
        """
        moves = self._schedule.moves
        while moves and self._next_move < len(moves.t) and (t := moves.t[self._next_move]) <= end:
            for block in self._advance(t):
                if block and self._recording != Recording.AT_NODES:  # a move's row comes after it
                    earlier = block.columns[block.columns[:, 0] < t - SAME_TIME * t]
                    yield block._replace(columns=earlier) if len(earlier) else None
                else:
                    yield block
            args, row = self.args, moves.values[self._next_move]
            args[moves.places] = np.where(np.isnan(row), args[moves.places], row)
            self.set_arguments(args)
            self._args, self._next_move = args, self._next_move + 1
        yield from self._advance(end)

    def _advance(self, end: float) -> Iterator[OutputBlock | None]:
        try:
            while True:
                status = self._core.advance(end)
                self._take_events()
                yield self._take_rows()
                if len(self._tables.integers["holdups"]):
                    refuse_infinite_slope(self.system, self.args)
                if status in (Status.OK, Status.ENDED):
                    self.has_ended = status == Status.ENDED
                    return
                self._respond(status)
        except SolveError as error:
            raise diagnostics.timed(error, self.args[0]) from None

    def _respond(self, status: Status) -> None:
        system = self.system
        if status == Status.NEEDS_RESET:
            self._fit_resets()
        elif status == Status.DRIFTED:
            if (columns := reselect(system, args := self.args)) is not None:
                other, values = in_other_states(self._home, columns), system.everything(args)
                refuse_undefined(system, values, f"At t = {args[0]:.8g} s")
                moved = self.checkpoint()._replace(
                    system=other, args=other.arguments(args[0], values)
                )
                self._times = self._times[self._times >= args[0]]
                self._start(moved)
        elif status not in (Status.PAUSED, Status.RECORDED):
            details = self._core["trial"], self._core["culprit"]
            failure = diagnostics.Failure(
                system, self.args, *details, self.tolerances, self._tables.loops
            )
            raise failure.explain(status)

    def _start(self, checkpoint: Checkpoint) -> None:
        self.system = system = checkpoint.system
        self._tables = tables = PlantTables.of(system, self._until)
        self._targets = [system.dae.slots[list(e.targets)].tolist() for e in system.flat.triggers]
        self._has_events = bool(len(tables.integers["conditions"]))
        schedule, slots, self._args = self._schedule, system.argument_slots, checkpoint.args.copy()
        moving: list[Any] = [
            [0],
            schedule.moving,
            system.held,
            system.sampled,
            system.dead_times,
            system.states,
            tables.torn,
        ]
        self._places = np.concatenate(moving, dtype=np.intp)
        signals, pieces, sines = schedule.tables()
        given = {
            "literals": tables.literals,
            "pieces": pieces,
            "sines": sines,
            "low": np.append(0, system.low[slots]),
            "high": np.append(0, system.high[slots]),
            "arguments": self._args,
            "output_times": self._times,
            "ticks": checkpoint.ticks,
            "truths": checkpoint.truths,
            "past": checkpoint.past,
            "echoes": checkpoint.echoes,
        }
        self._core = Core(tables.integers | {"signals": signals}, given | self._tolerance_tables())

    def _tolerance_tables(self) -> dict[str, Any]:
        system, (rtol, atol, watched) = self.system, self.tolerances
        atol, watched = (np.append(1, x[system.argument_slots]) for x in (atol, watched))
        longest = self._schedule.longest_step
        if self._tables.reads_time and self._span:
            longest = min(longest, self._span / PARTS_OF_A_RUN)
        return {
            "atol": np.maximum(atol, 1e-280),
            "limit_atol": np.maximum(watched, 1e-280),
            "sizes": np.maximum(watched * (100 / rtol), 1e-280),
            # A long step could leap across the point where the states fail.
            "settings": [
                min(rtol, 1e-7) if len(self._tables.integers["watched"]) else rtol,
                longest,
                self._recording,
            ],
        }

    def _block(self, columns: Floats) -> OutputBlock:
        return OutputBlock(self.system, self._args, self._places, columns)

    def _take_rows(self) -> OutputBlock | None:
        if not len(numbers := self._core["rows"]):
            return None
        width = len(self._places) + (self._recording == Recording.AT_NODES)
        return self._block(numbers.reshape(-1, width))

    def _take_events(self) -> None:
        if not (self._has_events or self._tables.loops):
            return
        system, rules = self.system, self.system.flat.triggers
        numbers = iter(self._core["events"].tolist())
        for t in numbers:
            k = int(next(numbers))
            if k < 0:
                name = diagnostics.loop_name(system, self._tables.loops[~k])
                event = Event(
                    t, name, f"the root of {name} ends at a fold, and it jumps to another"
                )
                self.root_changes.append(event)
            elif k == len(rules):
                event = Event(t, "until", "the condition `until` is met, and the run ends")
            else:
                if t != self._fired_at:
                    self._resets, self._fired, self._fired_at = {}, [], t
                values = dict(zip(self._targets[k], numbers, strict=False))
                self._resets |= values
                self._fired.append(k)
                if not rules[k].listed:
                    continue
                event = Event(t, rules[k].name, _text(system, k, values))
            self.events.append(event)

    def _fit_resets(self) -> None:
        """Move the states that an event left alone, to give a computed quantity its value."""
        system, args, resets, self._resets = self.system, self.args, self._resets, {}
        direct = np.concatenate([system.held, system.sampled, system.states])
        computed = {s: value for s, value in resets.items() if system.position[s] not in direct}
        movable = np.setdiff1d(system.states, system.position[[*resets]])
        if not fit(system, args, computed, movable, at_start=False):
            fired = (system.flat.triggers[k].name for k in self._fired)
            raise SolveError(
                f"{listing(fired)} cannot give {listing(map(system.name, computed))} that value."
            )
        self.set_arguments(args)


def _text(system: System, event: int, values: dict[int, float]) -> str:
    """What an event did: in its own words, or else as the values that it set."""
    label = system.flat.labels.conditions[event]
    if label.reason:
        return f"{label.owner}: {label.reason}"
    sets = ", ".join(f"{system.name(slot)} = {x:.6g}" for slot, x in values.items())
    return label.name + (sets and f": {sets}")
