"""The classic pictures of a linear model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.errors import ModelError, listing, warn
from flowsheet.language.calls import checked_arguments
from flowsheet.linear import curves
from flowsheet.linear.grids import frequencies
from flowsheet.measures import restated
from flowsheet.show.axes import add_legend, axes_grid, plain, raised
from flowsheet.show.tables import with_measure
from flowsheet.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from flowsheet.linear.model import LinearModel

_GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.8, "zorder": 1}


@checked_arguments
@dataclass(frozen=True)
class Plots:
    """What `linear.plot` offers. Each draws on `ax` if it is given, and returns the figure."""

    _linear: LinearModel

    def __call__(self, t: Any = None, *, ax: Any = None) -> Figure:
        """The step responses."""
        return self.step(t, ax=ax)

    def step(self, t: Any = None, *, ax: Any = None) -> Figure:
        """Step responses, with outputs down and inputs across, or together on a single `ax`."""
        linear = self._linear
        figure, panels = axes_grid(ax, len(linear.outputs), len(linear.inputs))
        response = linear.step(t)
        shared = panels.size > 1 and panels[0, 0] is panels[-1, -1]
        for (i, j), panel in np.ndenumerate(panels):
            y, u = self._label(linear.outputs[i]), self._label(linear.inputs[j])
            panel.plot(response.t, response[i, j], label=plain(f"{u} → {y}"))
            if i == len(panels) - 1:
                panel.set_xlabel(plain(f"time ({linear.time})"))
            if not shared and not j:
                panel.set_ylabel(plain(_folded(f"Δ {y}", len(panels) > 2)))
            if not shared and not i:
                title = _folded(f"unit step in {u}", panels.shape[1] > 2)
                panel.set_title(plain(title), fontsize="medium")
        if shared:
            panels[0, 0].set_ylabel("response to a unit step")
            add_legend(panels[0, 0])
        return figure

    def against(self, run: Trajectory, *, ax: Any = None) -> Figure:
        """The linear response laid over a nonlinear `run` that starts at the same steady state."""
        if not isinstance(run, Trajectory):
            raise ModelError("`against` takes a run, such as `model.simulate(…, start=point)`.")
        linear = restated(self._linear, *run._restatement.targets)
        linear = restated(linear, *self._linear._restatement.targets)
        run, point = restated(run, *linear._restatement.targets), linear.point
        _warn_if_unlike(linear, run)
        figure, panels = axes_grid(ax, len(linear.outputs), 1)
        moves = {name: run[name] - point[name] for name in linear.inputs + linear.disturbances}
        deviations = linear.response(run.t, {name: u for name, u in moves.items() if u.any()})
        shared = len(panels) > 1 and panels[0, 0] is panels[-1, 0]
        for panel, name in zip(panels[:, 0], linear.outputs, strict=True):
            label = plain(with_measure(name, raised(run.measure(name))))
            whose = f"{label}, " * shared
            panel.plot(run.t, run[name], label=f"{whose}nonlinear")
            panel.plot(run.t, point[name] + deviations[name], "--", label=f"{whose}linear")
            panel.set_ylabel("" if shared else label)
        panels[-1, 0].set_xlabel(plain(f"time ({linear.time})"))
        add_legend(panels[0, 0])
        return figure

    def bode(self, w: Any = None, *, ax: Any = None) -> Figure:
        """Magnitude and phase of each channel. `ax` is two axes, or one for the magnitude alone."""
        linear = self._linear
        if not (linear.inputs and linear.outputs):
            raise ModelError("A Bode plot needs an input and an output. Name them in `compile`.")
        figure, panels = axes_grid(ax, 2, 1)
        above, below = panels[:, 0]
        given = None if w is None else np.ravel(frequencies(w, linear._restatement.time))
        at = curves.bode_frequencies(linear._steered(linear._exact)) if given is None else given
        if (at <= 0).any():
            raise ModelError("A Bode plot needs frequencies `w` above zero.")
        at = np.sort(at)
        for i, j in np.ndindex(len(linear.outputs), len(linear.inputs)):
            magnitude, phase = curves.bode(linear._exact.channel(i, j), at)
            if magnitude.any():
                label = f"{self._label(linear.inputs[j])} → {self._label(linear.outputs[i])}"
                above.loglog(at, magnitude, label=plain(label))
                if below is not above:
                    below.semilogx(at, phase)
        above.set_ylabel("amplitude ratio")
        if below is not above:
            below.set_ylabel("phase (°)")
            below.axhline(-180, **_GUIDE)
            below.locator_params(axis="y", nbins=6, steps=[1.8, 4.5, 9])
            # Dead time takes the phase down without end, which would flatten all the rest.
            low, high = below.get_ylim()
            if linear.dead_times and low < -720:
                below.set_ylim(
                    -720, min(high, max(line.get_ydata()[0] for line in below.lines) + 45)
                )
        below.set_xlabel(plain(f"frequency (rad/{linear.time})"))
        add_legend(above)
        return figure

    def nyquist(self, *, ax: Any = None) -> Figure:
        """A single channel's Nyquist curve, with its mirror image dashed and the point −1."""
        linear = self._linear
        curve = curves.nyquist(linear._only_channel(linear._exact, "plot.nyquist"))
        ratio = [linear.scale(names[0]).label or "1" for names in (linear.outputs, linear.inputs)]
        figure, panel = _plane(ax, "" if ratio[0] == ratio[1] else " per ".join(ratio))
        (line,) = panel.plot(curve.real, curve.imag)
        panel.plot(curve.real, -curve.imag, "--", color=line.get_color(), linewidth=0.8)
        panel.plot(-1, 0, "+", color="tab:red", markersize=12)
        if len(curve) > 1:
            travelled = np.cumsum(abs(np.diff(curve)))
            i = int(np.searchsorted(travelled, travelled[-1] / 3))
            tail, head = ((z.real, z.imag) for z in curve[i : i + 2])
            arrow = {"arrowstyle": "-|>", "color": line.get_color(), "mutation_scale": 16}
            panel.annotate("", head, tail, arrowprops=arrow)
        panel.set_aspect("equal", adjustable="datalim")
        panel.set_title(self._channel(), fontsize="medium")
        return figure

    def poles(self, *, ax: Any = None) -> Figure:
        """The poles and the transmission zeros."""
        figure, panel = _plane(ax, f"1/{self._linear.time}")
        _mark(panel, self._linear.poles(), self._linear.zeros())
        panel.set_title(self._pade_note(), fontsize="medium")
        return figure

    def root_locus(self, gains: Any = None, *, ax: Any = None) -> Figure:
        """The closed-loop poles of a single channel as a proportional gain grows from zero."""
        linear = self._linear
        channel = linear._only_channel(linear._rational, "plot.root_locus")
        locus = curves.root_locus(channel, gains)
        figure, panel = _plane(ax, f"1/{linear.time}")
        _mark(panel, locus.poles, locus.zeros)
        panel.plot(locus.branches.real, locus.branches.imag, color="tab:green", zorder=1.5)
        if gains is None:
            reach = 2 * (abs(np.r_[locus.poles, locus.zeros]).max(initial=0) or 1)
            # Where the loop turns unstable matters more than what fast poles lie further out.
            turning = np.diff(locus.branches.real > 0, axis=0) & (locus.branches.imag[1:] != 0)
            if turning.any():
                reach = min(reach, 4 * np.nanmax(abs(locus.branches[1:][turning][:1])))
            (left, right), top = panel.get_xlim(), min(panel.get_ylim()[1], reach)
            panel.set(xlim=(max(left, -reach), min(right, reach)), ylim=(-top, top))
        title = f"{self._channel()}, gain {locus.gains[0]:.3g} to {locus.gains[-1]:.3g}"
        panel.set_title(f"{title}\n{self._pade_note()}".strip(), fontsize="medium")
        return figure

    def _label(self, name: str) -> str:
        return with_measure(name, raised(self._linear.scale(name).label))

    def _channel(self) -> str:
        return plain(f"{self._linear.inputs[0]} → {self._linear.outputs[0]}")

    def _pade_note(self) -> str:
        return f"dead time by Padé, order {self._linear.pade}" if self._linear.dead_times else ""


def _warn_if_unlike(linear: LinearModel, run: Trajectory) -> None:
    """Say what, other than nonlinearity, will part the two responses."""
    point, system, schedule = linear.point, run._system, run._problem.schedule
    states = [name for name in linear._record.states if name in run]
    waveforms = zip(states, run._shown(states).T if states else (), strict=True)
    if apart := [n for n, x in waveforms if abs(x[0] - point[n]) > 1e-6 * abs(x).max() + 1e-12]:
        warn(
            f"The run starts away from the linear model's point, in {listing(apart)}. "
            "Simulate with `start=point`."
        )
    places = np.array([*schedule.settings, *schedule.moving], dtype=np.intp)
    moved = map(system.name, system.slots_at(places))
    causes = linear.inputs + linear.disturbances
    # An input that the run drives, as a controller does, passes on whatever moves the controller.
    is_driven = any(system.flat.quantities[k].name in causes for k in system.flat.drives)
    if not is_driven and (unseen := [name for name in moved if name not in causes]):
        warn(
            f"The run moves {listing(unseen)}, which the linear model does not follow. "
            "Make that one of its inputs or disturbances."
        )


def _plane(ax: Any, measure: str) -> tuple[Figure, Any]:
    figure, ((panel,),) = axes_grid(ax, 1, 1)
    panel.axhline(0, **_GUIDE)
    panel.axvline(0, **_GUIDE)
    panel.set_xlabel(plain(with_measure("real part", measure)))
    panel.set_ylabel(plain(with_measure("imaginary part", measure)))
    return figure, panel


def _folded(label: str, is_tight: bool) -> str:
    """With the measure on a line of its own, where panels are small."""
    return label.replace(" (", "\n(", 1) if is_tight else label


def _mark(panel: Any, poles: Any, zeros: Any) -> None:
    for roots, marker, label in ((poles, "x", "poles"), (zeros, "o", "zeros")):
        if len(roots):
            panel.plot(roots.real, roots.imag, marker, fillstyle="none", markersize=8, label=label)
    add_legend(panel)
