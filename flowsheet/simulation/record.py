"""What is kept of a run: its arguments at the output times, and the recipe to run it again."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.limits import Tolerances
from flowsheet.numeric.system import System
from flowsheet.progress import Progress
from flowsheet.simulation.schedule import Schedule
from flowsheet.simulation.segment import DenseStep
from flowsheet.simulation.stepwise import Stepwise


class OutputBlock(NamedTuple):
    """Output rows in one choice of states: `args`, with `columns` in the `places` that change."""

    system: System
    args: Floats
    places: Indices
    columns: Floats

    @classmethod
    def of_states(
        cls, system: System, args: Floats, schedule: Schedule, times: Floats, states: Floats
    ) -> OutputBlock:
        """The rows of a run in which only the signals and the states change."""
        places = np.concatenate([[0], schedule.moving, system.states])
        return cls(
            system, args, places, np.hstack([times[:, None], schedule.values(times), states])
        )

    def rows(self, chosen: slice) -> Floats:
        """The whole arguments of some rows."""
        columns = self.columns[chosen]
        rows = np.tile(self.args, (len(columns), 1))
        rows[:, self.places] = columns
        return rows

    def read(self, function: ImplicitFunction) -> Floats:
        """A function's value in every row."""
        if function.loops:
            return function.many(self.rows(slice(None)))
        used = np.tile(self.args[function.used], (len(self.columns), 1))
        _, ours, theirs = np.intersect1d(function.used, self.places, return_indices=True)
        used[:, ours] = self.columns[:, theirs]
        return function.kernel.many(used)


@dataclass(frozen=True)
class InitialValueProblem:
    """All that determines a run."""

    system: System
    args: Floats
    schedule: Schedule
    tolerances: Tolerances
    until: SX | None

    def engine(self) -> Stepwise:
        """The stepwise engine at the start."""
        return Stepwise(self.system, self.args, self.tolerances, self.until)

    def __getstate__(self) -> dict[str, Any]:
        # A run that is repeated knows its end, so the condition need not be stored.
        return vars(self) | {"until": None}


class Recorder:
    """Follows a stepwise run, and keeps its arguments at the output times."""

    def __init__(
        self, times: Floats, schedule: Schedule, progress: Progress | None, *, with_restarts: bool
    ) -> None:
        self._times, self._next, self._with_restarts = times, 0, with_restarts
        self._moving, self._progress = schedule.moving, progress
        self._rows: list[OutputBlock] = []

    def step(self, step: DenseStep) -> None:
        """Keep the output times from the step's beginning to just before its end."""
        start = step.segment.start
        if self._progress:
            self._progress.reach(start + step.last)
        stop = int(np.searchsorted(self._times, min(start + step.last, step.segment.end)))
        if stop > self._next:
            times, self._next = self._times[self._next : stop], stop
            rows = step.rows(times - start)
            rows[:, 0] = times
            self._keep(step.segment.system, rows)

    def restart(self, system: System, args: Floats) -> None:
        """Keep the values after a jump, if the time is an output time or may become one."""
        due = int(np.searchsorted(self._times, args[0], side="right"))
        if due > self._next or self._with_restarts:
            self._next = max(due, self._next)
            self._replace_last(system, args)

    def blocks(self, system: System, last: Floats) -> tuple[OutputBlock, ...]:
        """The rows, ending with where the run ended."""
        if not self._rows or self._rows[-1].columns[-1, 0] < last[0]:
            self._keep(system, last[None])
        joined = []
        for _, group in groupby(self._rows, key=lambda block: id(block.system)):
            blocks = list(group)
            joined.append(
                blocks[0]._replace(columns=np.vstack([block.columns for block in blocks]))
            )
        return tuple(block for block in joined if len(block.columns))

    def _replace_last(self, system: System, args: Floats) -> None:
        if self._rows and self._rows[-1].columns[-1, 0] >= args[0]:
            previous = self._rows.pop()
            if len(previous.columns) > 1:
                self._rows.append(previous._replace(columns=previous.columns[:-1]))
        self._keep(system, args[None])

    def _keep(self, system: System, rows: Floats) -> None:
        last = self._rows[-1] if self._rows else None
        if last is None or last.system is not system:
            changing: list[Any] = [
                [0],
                self._moving,
                system.held,
                system.delayed,
                system.states,
                system.torn,
            ]
            last = OutputBlock(system, rows[0].copy(), np.concatenate(changing), rows)
        self._rows.append(last._replace(columns=rows[:, last.places]))
