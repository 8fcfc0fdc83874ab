"""Measured values against time."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, unknown_name
from flowsheet.language.calls import checked_arguments
from flowsheet.measures import Restatement, Value, is_time_span, to_si, to_si_array
from flowsheet.measures.convert import column_in_si, column_measure
from flowsheet.show.axes import plain
from flowsheet.show.curves import label_panel, panels_by_measure
from flowsheet.show.tables import Cell, Grid, Page, Tabulated, abridged, bullets
from flowsheet.simulation.signals import Signal, Table, Target, Waveform

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PLOTTED = 48
_MOST_MARKED = 300


@checked_arguments
class Data(Tabulated):
    """`data.t` and `data[name]` are arrays over the rows, in SI, with NaN at the gaps.

    `read_data` makes one from a file, and `Data(t, {"tank.T": values})` from arrays. `measures`
    names the measure of each column that is not in SI. With `t=None` the rows have no times, as
    steady states have none, and `data.t` counts them.
    """

    def __init__(
        self,
        t: Sequence[Value] | Any,
        columns: Mapping[str, Any],
        *,
        measures: Mapping[str, str] | None = None,
        notes: Sequence[str] = (),
        name: str = "",
    ) -> None:
        if not isinstance(columns, Mapping) or not columns:
            raise ModelError("`columns` must map at least one name to its values.")
        # Kept as given: whether 5 °C is 278.15 K or 5 K depends on the quantity that it is for.
        self._columns = {str(key): _numbers(values, str(key)) for key, values in columns.items()}
        self._aliases: dict[str, str] = {}  # whole headings, for the names without their measures
        self._stated = {self._label(key): text for key, text in (measures or {}).items() if text}
        self._si_measures = {key: column_measure(self._stated.get(key, ""), key) for key in self}
        self._timed = t is not None
        rows = np.arange(len(next(iter(self._columns.values()))), dtype=float)
        self._times = to_si_array(t, "s", "t") if self._timed else rows
        self._restatement = Restatement()
        self.notes = tuple(notes)
        self.name = name
        for key, values in self._columns.items():
            if len(values) != len(self._times):
                raise ModelError(f"`{key}` has {len(values)} values, for {len(self._times)} rows.")
        for k in np.flatnonzero(np.diff(self._times) <= 0)[:1] + 1:
            raise ModelError(
                f"The times must increase, but position {k} has {self._times[k]:g} s "
                f"after {self._times[k - 1]:g} s."
            )

    @property
    def t(self) -> Floats:
        """The times of the rows."""
        return self._times * (self._restatement.time.factor if self._timed else 1.0)

    def __getitem__(self, key: Any) -> Floats:
        name = self._label(key)
        scale = self._restatement.scale(self._si_measures[name])
        return self._in_si(name) * scale.factor + scale.offset

    def __contains__(self, key: Any) -> bool:
        return str(key) in self._columns or str(key) in self._aliases

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def keys(self) -> tuple[str, ...]:
        """The names of the columns."""
        return tuple(self._columns)

    def measure(self, key: Any) -> str:
        """The measure in which a column is given. It is empty if the source stated none."""
        return self._restatement.scale(self._si_measures[self._label(key)]).label

    def between(self, first: Value | None = None, last: Value | None = None) -> Data:
        """The rows from one time to another, both included, on a clock that starts at `first`.

        A plain number is in the measure of `data.t`. None is the first or the last row.
        """
        times = self._times
        low = times[0] if first is None else self._seconds(first, "first")
        high = times[-1] if last is None else self._seconds(last, "last")
        rounding = 4 * np.spacing(np.abs(times))
        kept = (times >= low - rounding) & (times <= high + rounding)
        if not kept.any():
            raise ModelError(
                f"No row lies between {low:.12g} and {high:.12g} s. "
                f"The data go from {times[0]:.12g} to {times[-1]:.12g} s."
            )
        part = copy.copy(self)
        part._times = np.where(np.abs(times - low) <= rounding, 0.0, times - low)[kept]
        part._columns = {name: values[kept] for name, values in self._columns.items()}
        return part

    def signal(self, key: Any, *, hold: bool = True) -> Signal:
        """A column as an input for `simulate`: held from row to row, or joined by straight lines.

        It bridges the gaps in the same way.
        """
        name = self._label(key)
        self._require_times("A signal")
        known = ~np.isnan(self._columns[name])
        if not known.any():
            raise ModelError(f"`{name}` has no number in these rows, so it makes no signal.")
        stated = self._stated.get(name, "")
        return Recorded(self._times[known], self._columns[name][known], stated, hold=hold)

    def to(self, *measures: str) -> Data:
        """The data with every column of these measures' dimensions restated in them."""
        shown = copy.copy(self)
        shown._restatement = self._restatement.also(*measures, among=self._si_measures.items())
        return shown

    def to_pandas(self, *keys: Any) -> pd.DataFrame:
        """A column for each name, or for all, indexed by time."""
        import pandas as pd

        index = pd.Index(self.t, name="t") if self._timed else None
        return pd.DataFrame({self._label(key): self[key] for key in keys or self}, index=index)

    def plot(self, *keys: Any, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Plot some columns, or all, with a panel for each measure."""
        curves = {self._label(key): self[key] for key in keys or self}
        if not keys and len(curves) > _MOST_PLOTTED:
            raise ModelError(f"The data have {len(curves)} columns. Name those to plot.")
        known = {name: ~np.isnan(values) for name, values in curves.items()}
        measures = {name: self.measure(name) for name in curves}
        figure, panels = panels_by_measure(self.name, measures, ax, lambda n: curves[n][known[n]])
        for panel, names in panels.items():
            for name in names:
                t, values = self.t[known[name]], curves[name][known[name]]
                style = "o" if not self._timed else ".-" if len(t) <= _MOST_MARKED else "-"
                panel.plot(t, values, style, linewidth=1, markersize=4, label=plain(name))
            label_panel(panel, names, beside=ax is None)
        panel.set_xlabel(plain(f"time ({self._restatement.time.label})") if self._timed else "row")
        return figure

    def _in_si(self, name: str, measure: str = "") -> Floats:
        """A column in SI, whatever `.to` shows.

        Given the `measure` of the plant's quantity, it refuses a column of another dimension.
        """
        return column_in_si(self._columns[name], self._stated.get(name, ""), measure, name)

    def _require_times(self, what: str) -> None:
        if not self._timed:
            raise ModelError(
                f"{what} needs times, and these data have none. "
                "Name the column of times with `read_data(…, time=)`."
            )

    def _label(self, key: Any) -> str:
        if key not in self:
            raise unknown_name(str(key), self._columns, "column")
        return str(key) if str(key) in self._columns else self._aliases[str(key)]

    def _seconds(self, t: Value, name: str) -> float:
        bare = isinstance(t, int | float | np.number) and not is_time_span(t) and self._timed
        return to_si(t, "s", name, infinite=name == "last") / (
            self._restatement.time.factor if bare else 1
        )

    def _table(self) -> Page:
        t, time = self.t, self._restatement.time.label
        title = f"Data{f' of {self.name}' if self.name else ''}: {len(t)} row{'s' * (len(t) > 1)}"
        title += f", from {t[0]:.10g} to {t[-1]:.10g} {time}" if self._timed else ", with no times"
        rows: list[list[Cell]] = []
        for name in self:
            values = self[name][~np.isnan(self._columns[name])]
            ends = [values[0], values[-1], values.min(), values.max()] if len(values) else [""] * 4
            rows.append([name, *ends, self.measure(name), len(t) - len(values)])
        header = ["column", "first", "last", "least", "most", "measure", "gaps"]
        return Page([Grid(title, header, abridged(rows)), bullets("Notes", self.notes, 20)])


class Recorded(Table):
    """A table of one column of data, whose measure must fit what it drives."""

    def __init__(self, times: Floats, values: Floats, measure: str, *, hold: bool) -> None:
        super().__init__(times, values, hold=hold)
        self._measure = measure

    def _waveform(self, target: Target) -> Waveform:
        values = column_in_si(np.asarray(self._values), self._measure, target.measure, target.name)
        return Table(self._times, values, hold=self._hold)._waveform(target)


def _numbers(values: Any, name: str) -> Floats:
    if hasattr(values, "magnitude"):
        raise ModelError(f"Give `{name}` as plain numbers, and its measure in `measures`.")
    try:
        numbers: Floats = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers) or np.isinf(numbers).any():
        raise ModelError(f"`{name}` must be a flat sequence of finite numbers, with NaN at gaps.")
    return numbers
