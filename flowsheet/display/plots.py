"""Plots of runs and of branches, with a panel for each measure."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from flowsheet.compiler.names import several
from flowsheet.display.axes import add_legend, axes_grid, plain, raised
from flowsheet.display.tables import with_measure
from flowsheet.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flowsheet.analysis.numeric.system import System
    from flowsheet.analysis.runs.trajectory import Trajectory
    from flowsheet.analysis.steady.branch import Branch

MOST_IN_LEGEND = 12


def plot_run(run: Trajectory, keys: Sequence[Any], ax: Any) -> Figure:
    """Quantities against time, with a faint line at each event."""
    figure, panels = _panels(run._system, run, keys, ax)
    for panel, names in panels.items():
        for name in names:
            panel.plot(*run._outline(name), label=plain(name))
        _finish(panel, names, run, beside=ax is None)
        for event in run.events if len(run.events) <= 40 else ():
            panel.axvline(event.t, color="0.8", linewidth=0.7, zorder=0)
    panel.set_xlabel(plain(f"time ({run._restatement.time.label})"))
    return figure


def plot_branch(branch: Branch, keys: Sequence[Any], ax: Any) -> Figure:
    """Quantities against the parameter: solid where stable, dashed where not."""
    figure, panels = _panels(branch.points[0]._system, branch, keys, ax)
    along, stable = branch[branch.parameter], branch.stable
    stretches = []
    for is_stable, group in groupby(
        range(len(along) - 1), key=lambda k: stable[k] or stable[k + 1]
    ):
        steps = list(group)
        stretches.append((slice(steps[0], steps[-1] + 2), bool(is_stable)))
    for panel, names in panels.items():
        for colour, name in enumerate(names):
            values, labelled = branch[name], set()
            for span, is_stable in stretches:
                label = f"{name + ', ' if len(names) > 1 else ''}{'' if is_stable else 'un'}stable"
                style = {"color": f"C{colour % 10}", "linestyle": "-" if is_stable else "--"}
                options = {} if label in labelled else {"label": plain(label)}
                panel.plot(along[span], values[span], **style, **options)
                labelled.add(label)
        for points, marker, label in (branch.folds, "o", "fold"), (branch.hopfs, "s", "Hopf point"):
            if places := [(point[branch.parameter], point[n]) for point in points for n in names]:
                fill = "white" if marker == "o" else "black"
                panel.plot(*zip(*places, strict=True), marker, color="black", mfc=fill, label=label)
        _finish(panel, names, branch, beside=ax is None)
        if len(names) == 1:
            add_legend(panel)
    measure = raised(branch.measure(branch.parameter))
    panel.set_xlabel(plain(with_measure(branch.parameter, measure)))
    return figure


def _panels(
    system: System, result: Trajectory | Branch, keys: Sequence[Any], ax: Any
) -> tuple[Figure, dict[Any, list[str]]]:
    names = [
        system.label(key) for given in keys for key in several(given)
    ] or system.interface.outputs
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(result.measure(name), []).append(name)
    if not groups:
        raise ModelError("This model has no outputs. Name the quantities to plot.")
    figure, axes = axes_grid(ax, len(groups), 1)
    panels: dict[Any, list[str]] = {}
    for panel, group in zip(axes[:, 0], groups.values(), strict=True):
        panels.setdefault(panel, []).extend(group)
    if ax is None:
        figure.suptitle(plain(system.flat.sketch.name))
    return figure, panels


def _finish(panel: Any, names: list[str], result: Trajectory | Branch, *, beside: bool) -> None:
    measures = raised(", ".join(dict.fromkeys(filter(None, map(result.measure, names)))))
    panel.set_ylabel(plain(with_measure(names[0], measures) if len(names) == 1 else measures))
    if panel.get_yscale() == "linear":
        panel.ticklabel_format(axis="y", useOffset=False)
    if 1 < len(names) <= MOST_IN_LEGEND:
        add_legend(panel, beside=beside)
