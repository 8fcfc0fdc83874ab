"""`read_data`. The rest of this folder is imported by its first call."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowsheet.errors import ModelError, UnknownNameError, listing
from flowsheet.fitting.data import Data

if TYPE_CHECKING:
    import pandas as pd

    from flowsheet.fitting.reading.request import Request
    from flowsheet.fitting.reading.series import Selection

Choice = str | int | tuple[str | int, str]


def read_data(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[Any, Choice] | None = None,
    time: Choice | None = None,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> Data:
    """Read measurements from CSV, a logger's text, a workbook or a DataFrame.

    `columns` maps the plant's names to a heading or a position from 0, alone or paired with a
    measure: `{"heater.Q": "Duty (kW)", "tank.T": ("TI-101", "degC")}`. Without it, every column
    of numbers is kept under its heading. Numbers with no measure are SI.

    `time` picks the column of times in the same way, and False says that there is none. `sheet`,
    `dayfirst` and `decimal` settle what a file leaves open. All that was skipped or assumed is in
    the result's `notes`. A file may hold 500 MB, packed or unpacked.
    """
    from flowsheet.fitting.reading.request import Request

    request = Request.of(columns, time, sheet, dayfirst, decimal)
    if not isinstance(source, str | os.PathLike):
        return _from_frame(source, request).data("")
    path = Path(source).expanduser()
    try:
        return _from_file(path, request).data(path.name)
    except ModelError as error:
        error.args = (f"{path.name or path}: {error.args[0]}",)
        raise


def _from_frame(source: Any, request: Request) -> Selection:
    import pandas as pd

    from flowsheet.fitting.reading.frames import table_of_frame
    from flowsheet.fitting.reading.series import Selection

    if not isinstance(source, pd.DataFrame | pd.Series):
        raise ModelError(
            f"`read_data` takes a path or a DataFrame, and not a {type(source).__name__}. "
            "For arrays, use `Data(t, {name: values})`."
        )
    if source.empty:
        raise ModelError("The DataFrame is empty.")
    if request.sheet is not None:
        raise ModelError("A DataFrame has no sheets. Leave out `sheet=`.")
    return Selection(table_of_frame(pd.DataFrame(source)), request)


def _from_file(path: Path, request: Request) -> Selection:
    """From the one sheet that has what is asked for."""
    from flowsheet.fitting.reading.layout import table_of
    from flowsheet.fitting.reading.series import Selection
    from flowsheet.fitting.reading.sources import sheets_of

    sheets = sheets_of(path, request.sheet, request.headings)
    tables = [table for table in map(table_of, sheets) if table and len(table.numbers)]
    if not tables:
        raise ModelError("It has no rows of numbers.")
    found, failures = [], []
    for table in sorted(tables, key=lambda table: -len(table.numbers)):
        try:
            found.append(Selection(table, request))
        except ModelError as error:
            failures.append(error)
            # A sheet with the right headings and another fault must not be passed over.
            lacks = isinstance(error, UnknownNameError) or not any(h.text for h in table.headings)
            if request.headings and not lacks and not found:
                raise
    if not found:
        raise failures[0]
    # A sheet of settings has no times, or hardly any rows.
    found = [selection for selection in found if selection.clocks] or found
    found = [selection for selection in found if len(selection.table.numbers) > 1] or found
    if len(found) > 1:
        names = [sheet.name for sheet in sheets if any(s.table.name == sheet.name for s in found)]
        raise ModelError(
            f"The sheets {listing(names)} each have such data. Pick one with `sheet=`."
        )
    if others := [s.name for s in sheets if s.columns and s.name != found[0].table.name]:
        found[0].table.notes.append(
            f"Read the sheet `{found[0].table.name}`, and not {listing(others, last='or')}."
        )
    return found[0]
