"""What all plots share: their axes, legends and plain text."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 48


def plain(text: str) -> str:
    """Text in which a dollar sign starts no mathematics."""
    return text.replace("$", r"\$")


def raised(measure: str) -> str:
    """A measure as a picture shows it: m³ for m^3, and °C for degC."""
    powers = re.sub(r"\^([23])(?![\d.])", lambda found: "²³"[int(found[1]) - 2], measure)
    return re.sub(r"\bdeg([CF])\b", r"°\1", powers)


def add_legend(panel: Any, *, beside: bool = False) -> None:
    """`beside` keeps it clear of the lines, in a figure whose layout is ours."""
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False} if beside else {}
    # Left to itself, matplotlib drops the labels that start with an underscore.
    lines = [line for line in panel.lines if not line.get_label().startswith("_child")]
    if lines:
        panel.legend(lines, [line.get_label() for line in lines], fontsize="small", **place)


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
