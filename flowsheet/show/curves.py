"""Curves of named quantities, with a panel for each measure and order of size."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.errors import ModelError
from flowsheet.show.axes import add_legend, axes_grid, plain, raised
from flowsheet.show.tables import with_measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_IN_LEGEND = 12
DWARFED = 30  # a curve so many times smaller than another would lie flat beside it
MOST_SIZES = 4  # panels for one measure


def panels_by_measure(
    title: str, measures: Mapping[str, str], ax: Any, curve: Callable[[str], Any] | None = None
) -> tuple[Figure, dict[Any, dict[str, str]]]:
    """A figure, and for each of its panels the names to draw there, with their measures.

    Given each name's `curve`, a figure of our own parts the large from the small.
    """
    groups: dict[str, dict[str, str]] = {}
    for name, measure in measures.items():
        groups.setdefault(measure, {})[name] = measure
    if not groups:
        raise ModelError("This model has no outputs. Name the quantities to plot.")
    parts = list(groups.values())
    if curve is not None and ax is None:
        parts = [part for group in parts for part in _by_size(group, curve)]
    figure, axes = axes_grid(ax, len(parts), 1)
    panels: dict[Any, dict[str, str]] = {}
    for panel, group in zip(axes[:, 0], parts, strict=True):
        panels.setdefault(panel, {}).update(group)
    if ax is None:
        figure.suptitle(plain(title))
    return figure, panels


def _by_size(group: dict[str, str], curve: Callable[[str], Any]) -> list[dict[str, str]]:
    """The curves of one measure, in as few panels as leave none of them flat."""
    sizes = {name: float(np.abs(curve(name)).max(initial=0)) for name in group}
    tops: list[float] = []
    for size in sorted(sizes.values(), reverse=True):
        # What is zero, or only a solver's rounding, is rightly flat.
        if not tops or 1e-7 * tops[0] < size < tops[-1] / DWARFED:
            tops.append(size)
    parts: dict[float, dict[str, str]] = {}
    for name, measure in group.items():
        top = min(top for top in tops[:MOST_SIZES] if not top < sizes[name])
        parts.setdefault(top, {})[name] = measure
    return list(parts.values())


def label_panel(panel: Any, measures: Mapping[str, str], *, beside: bool) -> None:
    """Name a single curve on its axis, and several in a legend."""
    names, shown = list(measures), raised(", ".join(dict.fromkeys(filter(None, measures.values()))))
    panel.set_ylabel(plain(with_measure(names[0], shown) if len(names) == 1 else shown))
    if panel.get_yscale() == "linear":
        panel.ticklabel_format(axis="y", useOffset=False)
    if 1 < len(names) <= MOST_IN_LEGEND:
        add_legend(panel, beside=beside)
