"""The result of a run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.analysis.numeric.limits import LEEWAY, Accuracy, checked_values, clipped
from flowsheet.analysis.numeric.system import System
from flowsheet.analysis.performance import Performance, performance
from flowsheet.analysis.point import Point
from flowsheet.analysis.runs.record import Recipe, Span
from flowsheet.analysis.runs.replay import Audit, Replay
from flowsheet.analysis.runs.stepwise import Event
from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError
from flowsheet.measures import Restatement, Value, to_si

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """`run.t` and `run[name]`, for every quantity, are arrays over the output times.

    At the time of a jump, a value is the one after it.
    """

    _recipe: Recipe
    _spans: tuple[Span, ...]
    _events: tuple[Event, ...] = ()
    _restatement: Restatement = Restatement()  # noqa: RUF009

    @property
    def t(self) -> Floats:
        """The output times."""
        return self._times * self._restatement.time.factor

    def __getitem__(self, key: Any) -> Floats:
        return self._shown([key])[:, 0]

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
        return self._replay.audit(self._system, self._row(len(self._times) - 1))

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
        return performance(self.t, self[key], setpoint, since=since, band=band)

    def to(self, *measures: str) -> Trajectory:
        """The run with every quantity of these measures' dimensions restated in them."""
        return replace(self, _restatement=self._restatement.also(*measures))

    def to_pandas(self, *keys: Any) -> pd.DataFrame:
        """A column for each quantity named, or for all, indexed by time."""
        import pandas as pd

        names = [self._system.label(key) for key in keys or self._system.names]
        return pd.DataFrame(self._shown(names), index=pd.Index(self.t, name="t"), columns=names)

    def plot(self, *keys: Any, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Plot some quantities, or the outputs, with a panel for each measure."""
        from flowsheet.display.plots import plot_run

        return plot_run(self, keys, ax)

    def __repr__(self) -> str:
        from flowsheet.display.results import run_page

        return run_page(self).text()

    def _repr_html_(self) -> str:
        from flowsheet.display.results import run_page

        return run_page(self).html()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_replay"}

    @property
    def _system(self) -> System:
        return self._recipe.system

    @cached_property
    def _times(self) -> Floats:
        return np.concatenate([span.columns[:, 0] for span in self._spans])

    @cached_property
    def _replay(self) -> Replay:
        return Replay(self._recipe, float(self._times[-1]))

    def _outline(self, name: str) -> tuple[Floats, Floats]:
        """The times and values to draw: a jump in an input or a held value stands upright."""
        system, t, values = self._system, self.t, self[name]
        used = system.slot_probe([system.slot(name)]).used
        schedule = self._recipe.schedule
        courses = zip(schedule.moving, schedule.courses, strict=True)
        gliding = [place for place, course in courses if course.slopes.any() or course.sines]
        if np.isin(used, [0, *system.states, *system.delayed, *gliding]).any():
            return t, values
        jumps = np.flatnonzero(np.diff(values)) + 1
        return np.insert(t, jumps, t[jumps]), np.insert(values, jumps, values[jumps - 1])

    def _seconds(self, t: Value) -> float:
        plain = isinstance(t, int | float | np.number)
        return to_si(t, "s", "t") / (self._restatement.time.factor if plain else 1)

    def _row(self, row: int) -> tuple[System, Floats]:
        for span in self._spans:
            if row < len(span.columns):
                break
            row -= len(span.columns)
        return span.system, span.rows(slice(row, row + 1))[0]

    def _point(self, system: System, v: Floats) -> Point:
        # A run that stopped at a limit ends on the very edge of what is allowed.
        rtol, atol, watched = self._recipe.accuracy
        values = checked_values(
            system, v, Accuracy(2 * rtol, atol, 2 * watched), f"At t = {v[0]:.8g} s"
        )
        return Point(self._system, values, float(v[0]), _restatement=self._restatement)

    def _shown(self, keys: Sequence[Any]) -> Floats:
        system = self._system
        slots = [system.slot(key) for key in keys]
        values = np.vstack([_read(span, slots, self._recipe.accuracy) for span in self._spans])
        low, high = system.low[slots], system.high[slots]
        leeway = LEEWAY * self._recipe.accuracy.watched[slots]
        # A run does not watch what it has no need to compute, so that is checked as it is read.
        suspect = ~((values >= low - leeway) & (values <= high + leeway) & np.isfinite(values))
        for row in np.flatnonzero(suspect.any(axis=1)).tolist():
            values[row] = self._point(*self._row(row))._values[slots]
        scales = [self._restatement.scale(system.measures[slot]) for slot in slots]
        factors, offsets = [s.factor for s in scales], [s.offset for s in scales]
        return np.asarray(np.clip(values, low, high) * factors + offsets)


def _read(span: Span, slots: list[int], accuracy: Accuracy) -> Floats:
    place = span.system.position[slots[0]]
    if len(slots) == 1 and place in span.system.states:  # the common case needs no function
        return span.columns[:, span.places == place]
    system, probe = span.system, span.system.slot_probe(slots)
    needed = np.isin(span.places, probe.used) | bool(probe.loops)
    places, columns = span.places[needed], span.columns[:, needed]
    are_states = np.isin(places, system.states)
    columns[:, are_states] = clipped(system, places[are_states], columns[:, are_states], accuracy)
    return span._replace(places=places, columns=columns).read(probe)
