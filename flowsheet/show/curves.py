"""Curves of named quantities, with a panel for each measure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from flowsheet.errors import ModelError
from flowsheet.show.axes import add_legend, axes_grid, plain, raised
from flowsheet.show.tables import with_measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_IN_LEGEND = 12


def panels_by_measure(
    title: str, measures: Mapping[str, str], ax: Any
) -> tuple[Figure, dict[Any, dict[str, str]]]:
    """A figure, and for each of its panels the names to draw there, with their measures."""
    groups: dict[str, dict[str, str]] = {}
    for name, measure in measures.items():
        groups.setdefault(measure, {})[name] = measure
    if not groups:
        raise ModelError("This model has no outputs. Name the quantities to plot.")
    figure, axes = axes_grid(ax, len(groups), 1)
    panels: dict[Any, dict[str, str]] = {}
    for panel, group in zip(axes[:, 0], groups.values(), strict=True):
        panels.setdefault(panel, {}).update(group)
    if ax is None:
        figure.suptitle(plain(title))
    return figure, panels


def label_panel(panel: Any, measures: Mapping[str, str], *, beside: bool) -> None:
    """Name a single curve on its axis, and several in a legend."""
    names, shown = list(measures), raised(", ".join(dict.fromkeys(filter(None, measures.values()))))
    panel.set_ylabel(plain(with_measure(names[0], shown) if len(names) == 1 else shown))
    if panel.get_yscale() == "linear":
        panel.ticklabel_format(axis="y", useOffset=False)
    if 1 < len(names) <= MOST_IN_LEGEND:
        add_legend(panel, beside=beside)
