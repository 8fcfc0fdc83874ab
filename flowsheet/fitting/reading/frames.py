"""A pandas DataFrame as a table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from flowsheet.fitting.reading.cells import NUMBER, STAMP, Column
from flowsheet.fitting.reading.headings import headings_of, is_measures
from flowsheet.fitting.reading.table import Table
from flowsheet.fitting.reading.workbooks import plain_cell


def table_of_frame(frame: pd.DataFrame) -> Table:
    """Its index follows its columns, which so keep their positions. Rows count from 0."""
    levels = frame.columns.nlevels
    labels: list[Any] = [label if levels > 1 else (label,) for label in frame.columns]
    series: list[Any] = [frame.iloc[:, k] for k in range(frame.shape[1])]
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        # Whole numbers with no name only count the rows.
        if level.name is not None or level.dtype.kind not in "iu":
            name = level.name if level.name is not None else "t" * (level.dtype.kind in "fmM")
            labels.append((name, *[""] * (levels - 1)))
            series.append(level.to_series())
    head = [[_text(label[k]) for label in labels] for k in range(levels)]
    if labels[: frame.shape[1]] == [(k,) for k in range(frame.shape[1])]:
        head[0][: frame.shape[1]] = [""] * frame.shape[1]
    columns, rows = list(map(_column, series)), np.arange(len(frame))
    first = [column.text(0) for column in columns]
    wordy = not any(column.kinds[0] in (NUMBER, STAMP) for column in columns)
    if wordy and len(frame) > 1 and is_measures(first):
        head, rows = [*head, first], rows[1:]
    return Table(headings_of(head, 0, len(columns)), columns, np.arange(len(frame))).take(rows)


def _text(label: Any) -> str:
    return "" if str(label).startswith("Unnamed: ") else str(label)


def _column(series: Any) -> Column:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind in "fiub":
        return Column.of_numbers(series.to_numpy(float, na_value=np.nan))
    if series.dtype.kind == "m":
        return Column.of_numbers((series / pd.Timedelta(1, "s")).to_numpy(float), "s")
    if series.dtype.kind == "M":
        zoned = series.dt.tz is not None
        instants = (series.dt.tz_convert(None) if zoned else series).to_numpy()
        texts: Any = np.datetime_as_string(instants, timezone="UTC" if zoned else "naive").tolist()
    else:
        texts = list(map(plain_cell, series.astype(object).where(series.notna(), "")))
    return Column.of(texts)
