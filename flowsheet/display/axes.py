"""What all plots share: their axes, legends and plain text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 48


def plain(text: str) -> str:
    """Text in which a dollar sign starts no mathematics."""
    return text.replace("$", r"\$")


def add_legend(panel: Any) -> None:
    # Left to itself, matplotlib drops the labels that start with an underscore.
    lines = [line for line in panel.lines if not line.get_label().startswith("_child")]
    if lines:
        panel.legend(lines, [line.get_label() for line in lines], fontsize="small")


def axes_grid(ax: Any, rows: int, columns: int) -> tuple[Figure, Any]:
    """A grid of axes: new ones, those given, or a single given one in every place."""
    if not 0 < rows * columns <= _MOST_PANELS:
        raise ModelError(
            f"This plot would have {rows * columns} panels. "
            f"Pick from 1 to {_MOST_PANELS} channels with `linear[outputs, inputs]`."
        )
    if ax is None:
        import matplotlib.pyplot as plt

        size = (max(6.4, 3.2 * columns), max(4.4, 2.1 * rows))
        ax = plt.subplots(rows, columns, sharex=True, figsize=size, layout="constrained")[1]
    given = np.ravel(ax)
    if len(given) not in (1, rows * columns):
        raise ModelError(f"This plot takes one `ax` or {rows * columns}, but not {len(given)}.")
    for panel in given:
        panel.grid(True, alpha=0.3)
    return given[0].figure, np.resize(given, (rows, columns))
