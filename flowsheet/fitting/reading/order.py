"""Rows in the order of their times, each time once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, warn
from flowsheet.fitting.reading.cells import refuse_many
from flowsheet.fitting.reading.stamps import DAY
from flowsheet.fitting.reading.table import Table, named_rows

_HOUR = 3600


class Series(NamedTuple):
    """Readings, a row of `values` for each of the `names`, at the times `t`."""

    t: Floats
    names: list[str]
    values: Floats


def in_order(series: Series, table: Table, place: int, of: str = "") -> Series:
    """The series with its times rising. Its rows are the table's, whose time is at `place`."""
    t, names, values = series
    rows, steps = np.arange(len(t)), np.diff(t)
    if np.count_nonzero(steps < 0) > max(int(np.count_nonzero(steps > 0)), 1):
        rows, t, values, steps = rows[::-1], t[::-1], values[:, ::-1], -steps[::-1]
        table.notes.append("The newest row came first, so the order of the rows was reversed.")

    def refusal(k: int, fault: str, advice: str) -> ModelError:
        before, after = sorted(rows[k : k + 2])
        return ModelError(
            f"The time{of} {fault}: {table.cell(place, after)} follows "
            f"{table.columns[place].text(before)!r} in row {table.numbers[before]}. {advice}"
        )

    clocks = "If the clocks changed there, export the times in UTC or with their offsets."
    for k in np.flatnonzero(steps < 0)[:1]:
        advice = "Otherwise sort the rows, or give each run a file of its own."
        raise refusal(k, "runs backwards", f"{clocks} {advice}")
    if not (repeats := np.flatnonzero(steps == 0)).size:
        return Series(t, names, values)
    starts = np.flatnonzero(np.r_[True, steps > 0])
    least, most = (f.reduceat(values, starts, axis=1) for f in (np.fmin, np.fmax))
    for k in starts[(least < most).any(axis=0)][:1]:
        advice = "Otherwise mend the row, or pick a finer clock with `time=`."
        raise refusal(k, "repeats", f"{clocks} {advice} Steady states need none: `time=False`.")
    table.notes.append(
        f"The time{of} repeats in {named_rows(table.numbers[rows[repeats + 1]])}, with no reading "
        "that differs, and was taken once."
    )
    return Series(t[starts], names, least)


def note_lost_hour(seconds: Floats, table: Table, place: int) -> None:
    """Note where a local clock skips just an hour early on a Sunday, as it does in spring."""
    steps = np.abs(np.diff(seconds))
    if len(steps) < 2 or (usual := np.median(steps)) > _HOUR:
        return
    days, clock = np.divmod(np.minimum(seconds[:-1], seconds[1:]) + usual, DAY)
    month = days.astype(np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64) % 12 + 1
    likely = ((days + 3) % 7 == 6) & (clock <= 3.5 * _HOUR) & np.isin(month, (3, 4, 9, 10))
    for k in np.flatnonzero(likely & (np.abs(steps - usual - _HOUR) <= usual / 2))[:1]:
        table.notes.append(
            f"The time skips an hour at {table.cell(place, k + 1)}, and that hour was kept. If the "
            "clocks changed there, export the times in UTC or with their offsets."
        )
        warn(table.notes[-1])


def on_one_clock(parts: list[Series]) -> tuple[Floats, dict[str, Floats]]:
    """Several series at all of their times, with NaN where one has no reading."""
    t = parts[0].t if len(parts) == 1 else np.unique(np.concatenate([part.t for part in parts]))
    refuse_many(len(t), sum(len(part.names) for part in parts))
    columns = {}
    for part in parts:
        rows = np.searchsorted(t, part.t)
        for name, values in zip(part.names, part.values, strict=True):
            columns[name] = np.full(len(t), np.nan)
            columns[name][rows] = values
    return t, columns
