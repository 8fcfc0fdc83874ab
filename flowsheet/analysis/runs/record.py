"""What is kept of a run: its arguments at the output times, and the recipe to run it again."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from casadi import SX

from flowsheet.analysis.numeric.limits import Accuracy
from flowsheet.analysis.numeric.probe import Probe
from flowsheet.analysis.numeric.system import System
from flowsheet.analysis.runs.schedule import Schedule
from flowsheet.analysis.runs.segment import Stretch
from flowsheet.analysis.runs.stepwise import Stepwise
from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.progress import Progress


class Span(NamedTuple):
    """Output rows in one choice of states: `v`, with `columns` in the `places` that change."""

    system: System
    v: Floats
    places: Indices
    columns: Floats

    @classmethod
    def of_states(
        cls, system: System, v: Floats, schedule: Schedule, times: Floats, states: Floats
    ) -> Span:
        """The rows of a run in which only the signals and the states change."""
        places = np.concatenate([[0], schedule.moving, system.states])
        return cls(system, v, places, np.hstack([times[:, None], schedule.values(times), states]))

    def rows(self, chosen: slice) -> Floats:
        """The whole arguments of some rows."""
        columns = self.columns[chosen]
        rows = np.tile(self.v, (len(columns), 1))
        rows[:, self.places] = columns
        return rows

    def read(self, probe: Probe) -> Floats:
        """A probe's value in every row."""
        if probe.loops:
            return probe.many(self.rows(slice(None)))
        used = np.tile(self.v[probe.used], (len(self.columns), 1))
        _, ours, theirs = np.intersect1d(probe.used, self.places, return_indices=True)
        used[:, ours] = self.columns[:, theirs]
        return probe.kernel.many(used)


@dataclass(frozen=True)
class Recipe:
    """All that determines a run."""

    system: System
    v: Floats
    schedule: Schedule
    accuracy: Accuracy
    until: SX | None

    def engine(self) -> Stepwise:
        """The stepwise engine at the start."""
        return Stepwise(self.system, self.v, self.accuracy, self.until)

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
        self._rows: list[Span] = []

    def step(self, stretch: Stretch) -> None:
        """Keep the output times from the step's beginning to just before its end."""
        start = stretch.segment.start
        if self._progress:
            self._progress.reach(start + stretch.last)
        stop = int(np.searchsorted(self._times, min(start + stretch.last, stretch.segment.end)))
        if stop > self._next:
            times, self._next = self._times[self._next : stop], stop
            rows = stretch.rows(times - start)
            rows[:, 0] = times
            self._keep(stretch.segment.system, rows)

    def restart(self, system: System, v: Floats) -> None:
        """Keep the values after a jump, if the time is an output time or may become one."""
        due = int(np.searchsorted(self._times, v[0], side="right"))
        if due > self._next or self._with_restarts:
            self._next = max(due, self._next)
            self._replace_last(system, v)

    def spans(self, system: System, last: Floats) -> tuple[Span, ...]:
        """The rows, ending with where the run ended."""
        if not self._rows or self._rows[-1].columns[-1, 0] < last[0]:
            self._keep(system, last[None])
        joined = []
        for _, group in groupby(self._rows, key=lambda span: id(span.system)):
            spans = list(group)
            joined.append(spans[0]._replace(columns=np.vstack([span.columns for span in spans])))
        return tuple(span for span in joined if len(span.columns))

    def _replace_last(self, system: System, v: Floats) -> None:
        if self._rows and self._rows[-1].columns[-1, 0] >= v[0]:
            previous = self._rows.pop()
            if len(previous.columns) > 1:
                self._rows.append(previous._replace(columns=previous.columns[:-1]))
        self._keep(system, v[None])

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
            last = Span(system, rows[0].copy(), np.concatenate(changing), rows)
        self._rows.append(last._replace(columns=rows[:, last.places]))
