"""The result of a run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError
from flowsheet.measures import Restatement, Value, is_time_span, to_si
from flowsheet.numeric.limits import LEEWAY, Tolerances, checked_values
from flowsheet.numeric.point import Point
from flowsheet.numeric.system import System
from flowsheet.show.axes import plain
from flowsheet.show.curves import label_panel, panels_by_measure
from flowsheet.show.tables import MOST_ROWS, Cell, Grid, Page, Tabulated, abridged, with_measure
from flowsheet.simulation.audit import Audit, audit
from flowsheet.simulation.performance import Performance, of_run
from flowsheet.simulation.record import Event, InitialValueProblem, OutputBlock
from flowsheet.simulation.replay import Replay
from flowsheet.simulation.timeline import event_rows, mark_events

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Tabulated):
    """`run.t` and `run[name]`, for every quantity, are arrays over the output times.

    At the time of a jump, a value is the one after it.
    """

    _problem: InitialValueProblem
    _blocks: tuple[OutputBlock, ...]
    _events: tuple[Event, ...] = ()
    _restatement: Restatement = Restatement()  # noqa: RUF009

    @property
    def t(self) -> Floats:
        """The output times."""
        return self._times * self._restatement.time.factor

    def __getitem__(self, key: Any) -> Floats:
        slot = self._system.slot(key)
        if (column := self._plain_columns.get(slot)) is None:
            return self._shown([key])[:, 0]
        values = self._blocks[0].columns[:, column]
        scale = self._restatement.scale(self._system.measures[slot])
        return np.asarray(values * scale.factor + scale.offset)

    def __contains__(self, key: Any) -> bool:
        return self._system.knows(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._system.names)

    def keys(self) -> tuple[str, ...]:
        """The names of the quantities."""
        return self._system.names

    def measure(self, key: Any) -> str:
        """The measure in which a quantity is given."""
        return self._restatement.scale(self._system.measure(key)).label

    @property
    def events(self) -> list[Event]:
        """What happened, in order: each with a time `t`, a `name` and a `text`."""
        return [e._replace(t=e.t * self._restatement.time.factor) for e in self._events]

    @property
    def final(self) -> Point:
        """The point at the end."""
        return self._point(*self._row(len(self._times) - 1))

    def at(self, t: Value) -> Point:
        """The point at any time in the run. A plain number is in the measure of `run.t`."""
        time, times = self._seconds(t), self._times
        nearest = int(np.abs(times - time).argmin())
        if abs(times[nearest] - time) <= 1e-14 * time:
            return self._point(*self._row(nearest))
        if not 0 <= time <= times[-1]:
            raise ModelError(
                f"The run goes from 0 to {times[-1]:.8g} s, so it has no t = {time:g} s."
            )
        return self._point(*self._replay.at(time))

    def balances(self) -> Audit:
        """For each balance, the change in its holdup against its integrated flows."""
        return audit(self._problem, self._row(len(self._times) - 1))

    def performance(
        self, key: Any, setpoint: Value | None = None, *, since: Value = 0, band: float = 0.02
    ) -> Performance:
        """Overshoot, settling time, offset, IAE and ISE of one quantity, from a time on.

        Plain numbers, given and returned, are in the run's own measures.
        """
        if setpoint is not None and not isinstance(setpoint, int | float):
            scale = self._restatement.scale(measure := self._system.measure(key))
            setpoint = to_si(setpoint, measure, "setpoint") * scale.factor + scale.offset
        since = self._seconds(since) * self._restatement.time.factor
        return of_run(self, key, setpoint, since, band)

    def to(self, *measures: str) -> Trajectory:
        """The run with every quantity of these measures' dimensions restated in them."""
        among = ((q.name, q.measure) for q in self._system.flat.quantities)
        return replace(self, _restatement=self._restatement.also(*measures, among=among, only=True))

    def to_pandas(self, *keys: Any) -> pd.DataFrame:
        """A column for each quantity named, or for all, indexed by time."""
        import pandas as pd

        names = [self._system.label(key) for key in keys or self._system.names]
        return pd.DataFrame(self._shown(names), index=pd.Index(self.t, name="t"), columns=names)

    def plot(self, *keys: Any, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Plot some quantities, or the outputs, with a panel for each measure and size."""
        system = self._system
        measures = {name: self.measure(name) for name in system.labels(keys)}
        figure, panels = panels_by_measure(system.flat.sketch.name, measures, ax, self.__getitem__)
        for panel, names in panels.items():
            for name in names:
                panel.plot(*self._outline(name), label=plain(name))
            label_panel(panel, names, beside=ax is None)
        mark_events(
            list(panels),
            system,
            self._problem.schedule.started(self._problem.args),
            self.events,
            self.t,
        )
        panel.set_xlabel(plain(f"time ({self._restatement.time.label})"))
        return figure

    def _table(self) -> Page:
        """Where a run's outputs begin and end, their extremes, and its events."""
        system, t, time = self._system, self.t, self._restatement.time.label
        title = (
            f"Run of {system.flat.sketch.name}: {len(t)} times, from {t[0]:g} to {t[-1]:g} {time}"
        )
        names = system.interface.outputs
        shown = names[:MOST_ROWS]
        columns = list(self._shown(shown).T) if shown else []
        rows: list[list[Cell]] = [
            [name, values[0], values[-1], values.min(), values.max(), self.measure(name)]
            for name, values in zip(shown, columns, strict=True)
        ]
        events = abridged(event_rows(system, self.events), 20)
        return Page(
            [
                Grid(title, ["output", "first", "last", "least", "most", "measure"], rows),
                f"… and {len(names) - len(shown)} more outputs." if len(names) > len(shown) else "",
                Grid("Events", [with_measure("t", time), ""], events) if events else "",
            ]
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_replay"}

    @property
    def _system(self) -> System:
        return self._problem.system

    @cached_property
    def _times(self) -> Floats:
        return np.concatenate([block.columns[:, 0] for block in self._blocks])

    @cached_property
    def _plain_columns(self) -> dict[int, int]:
        """By slot, the columns of the states that kept within their limits."""
        if len(self._blocks) > 1:
            return {}
        system, _, places, columns = self._blocks[0]
        slots = system.slots_at(places)
        inside = (columns.min(axis=0) >= system.low[slots]) & (
            columns.max(axis=0) <= system.high[slots]
        )
        kept = np.flatnonzero(inside & np.isin(places, system.states))
        return dict(zip(slots[kept].tolist(), kept.tolist(), strict=True))

    @cached_property
    def _replay(self) -> Replay:
        return Replay(self._problem, float(self._times[-1]))

    def _outline(self, name: str) -> tuple[Floats, Floats]:
        """The times and values to draw: a jump in an input or a held value stands upright."""
        system, t, values = self._system, self.t, self[name]
        used = system.slot_function([system.slot(name)]).used
        schedule = self._problem.schedule
        waveforms = zip(schedule.moving, schedule.waveforms, strict=True)
        gliding = [
            place for place, waveform in waveforms if waveform.slopes.any() or waveform.sines
        ]
        if np.isin(
            used, [0, *np.setdiff1d(system.states, system.stepwise), *system.dead_times, *gliding]
        ).any():
            return t, values
        jumps = np.flatnonzero(np.diff(values)) + 1
        return np.insert(t, jumps, t[jumps]), np.insert(values, jumps, values[jumps - 1])

    def _seconds(self, t: Value) -> float:
        is_plain = isinstance(t, int | float | np.number) and not is_time_span(t)
        return to_si(t, "s", "t") / (self._restatement.time.factor if is_plain else 1)

    def _row(self, row: int) -> tuple[System, Floats]:
        for block in self._blocks:
            if row < len(block.columns):
                break
            row -= len(block.columns)
        return block.system, block.rows(slice(row, row + 1))[0]

    def _point(self, system: System, args: Floats) -> Point:
        tolerances = self._problem.tolerances.widened()
        values = checked_values(system, args, tolerances, f"At t = {args[0]:.8g} s")
        return Point(self._system, values, float(args[0]), _restatement=self._restatement)

    def _shown(self, keys: Sequence[Any]) -> Floats:
        system = self._system
        slots = [system.slot(key) for key in keys]
        values = np.vstack(
            [_read(block, slots, self._problem.tolerances) for block in self._blocks]
        )
        low, high = system.low[slots], system.high[slots]
        leeway = LEEWAY * self._problem.tolerances.watched[slots]
        # A run does not watch what it has no need to compute, so that is checked as it is read.
        suspect = ~((values >= low - leeway) & (values <= high + leeway) & np.isfinite(values))
        for row in np.flatnonzero(suspect.any(axis=1)).tolist():
            values[row] = self._point(*self._row(row))._values[slots]
        scales = [self._restatement.scale(system.measures[slot]) for slot in slots]
        factors, offsets = [s.factor for s in scales], [s.offset for s in scales]
        return np.asarray(np.clip(values, low, high) * factors + offsets)


def _read(block: OutputBlock, slots: list[int], tolerances: Tolerances) -> Floats:
    system, place = block.system, block.system.position[slots[0]]
    if len(slots) == 1 and place in system.states:  # the common case needs no function
        return block.columns[:, block.places == place]
    function = system.slot_function(slots)
    needed = np.isin(block.places, function.used) | bool(function.loops)
    block = block._replace(places=block.places[needed], columns=block.columns[:, needed])
    return block.clipped(tolerances).read(function)
