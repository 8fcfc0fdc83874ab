"""A fit's picture: for each measurement the data with the model, and the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, unknown_name
from flowsheet.fitting.estimates import Estimates
from flowsheet.fitting.replicas import integrate
from flowsheet.fitting.residuals import Residuals
from flowsheet.measures import Restatement
from flowsheet.show.axes import add_legend, axes_grid, plain, raised
from flowsheet.show.tables import with_measure
from flowsheet.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_STACKED, MOST_MEASUREMENTS, MOST_IN_LEGEND = 2, 24, 8
CURVE_POINTS = 500


def plot(
    residuals: Residuals,
    found: Estimates,
    runs: list[Any],
    names: Sequence[str],
    restatement: Restatement,
    ax: Any,
) -> Figure:
    """Two panels for each name, in which every experiment has its colour."""
    system, count = residuals.system, len(residuals.replicas)
    for name in names:
        if name not in residuals.names:
            raise unknown_name(name, residuals.names, "measurement")
    if len(names) > MOST_MEASUREMENTS:
        raise ModelError(f"The fit has {len(names)} measurements. Name those to plot.")
    shape = (2 * len(names), 1) if len(names) <= MOST_STACKED else (len(names), 2)
    figure, axes = axes_grid(ax, *shape)
    curves = [_curve(run) for run in runs if isinstance(run, Trajectory)]
    label, places = _abscissae(residuals, restatement, is_timed=bool(curves))
    for name, (upper, lower) in zip(names, axes.reshape(-1, 2), strict=True):
        scale = restatement.scale(system.measure(name))
        change = restatement.scale(system.measure(name), difference=True)
        for k, _, part in (series for series in residuals.series if series.name == name):
            rows, readings = residuals.replicas[k].measured[name]
            x, misses = places[k][rows], -found.residuals[part]
            dots = {"color": f"C{k}", "markersize": 4 if len(x) < 200 else 2, "alpha": 0.6}
            title = "data" if count == 1 else f"experiment {k + 1}"
            upper.plot(x, readings * scale.factor + scale.offset, "o", label=title, **dots)
            if curves:
                upper.plot(*curves[k]._outline(name), color="black", linewidth=1)
            else:
                upper.plot(x, (readings - misses) * scale.factor + scale.offset, "k+")
            if lower is not upper:
                lower.plot(x, misses * change.factor, "o", **dots)
            model = upper.lines[-1]
        model.set_label("model")
        upper.set_ylabel(plain(with_measure(name, raised(scale.label))))
        upper.ticklabel_format(axis="y", useOffset=False)
        if name == names[0] and count <= MOST_IN_LEGEND:
            add_legend(upper)
        if lower is not upper:
            lower.axhline(0, color="black", linewidth=1)
            lower.set_ylabel(plain(with_measure("data − model", raised(change.label))))
    for panel in axes[-1]:
        panel.set_xlabel(plain(label))
    if ax is None:
        figure.suptitle(plain(f"Fit of {system.flat.sketch.name}"))
    return figure


def _curve(run: Trajectory) -> Trajectory:
    """The run from its start, and also between rows that are few."""
    times = np.union1d(run._times, np.linspace(0, run._times[-1], CURVE_POINTS))
    return replace(integrate(run._problem, times)[0], _restatement=run._restatement)


def _abscissae(
    residuals: Residuals, restatement: Restatement, *, is_timed: bool
) -> tuple[str, list[Floats]]:
    """Time. For steady states, the one input that varies, or else the row's position."""
    replicas, time = residuals.replicas, restatement.time
    if is_timed:
        return f"time ({time.label})", [replica.data._times * time.factor for replica in replicas]
    varied = {
        name
        for replica in replicas
        for name, column in replica.drivers.items()
        if np.nanmax(column) > np.nanmin(column)
    }
    if len(varied) != 1 or not all(varied <= set(replica.drivers) for replica in replicas):
        return "row", [np.arange(len(replica.data._times), dtype=float) for replica in replicas]
    (name,) = varied
    scale = restatement.scale(residuals.system.measure(name))
    columns = [replica.drivers[name] * scale.factor + scale.offset for replica in replicas]
    return with_measure(name, raised(scale.label)), columns
