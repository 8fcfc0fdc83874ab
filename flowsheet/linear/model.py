"""The linear model, and all that can be asked of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flowsheet.errors import ModelError, SolveError, listing
from flowsheet.language.calls import checked_arguments
from flowsheet.linear import gains, responses, tuning
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.frequency import evaluator, is_stable
from flowsheet.linear.grids import frequencies, in_time, times
from flowsheet.linear.labelled import Labelled, Labels
from flowsheet.linear.margins import Margins, Ultimate, margins
from flowsheet.linear.matrices import NamedMatrices
from flowsheet.linear.modes import Modes, minimal, modes, unreached_modes
from flowsheet.linear.plots import Plots
from flowsheet.linear.statespace import Array, eigenvalues
from flowsheet.linear.summary import model_page
from flowsheet.linear.transfer import TransferMatrix, transfer_function
from flowsheet.linear.zeros import zeros
from flowsheet.show.tables import Page, Tabulated


@checked_arguments
@dataclass(frozen=True, eq=False, repr=False)
class LinearModel(NamedMatrices, Tabulated):
    """dx/dt = A x + B u + Bd d, y = C x + D u + Dd d, in deviations from a point.

    Analyses run from the inputs to the outputs; for a disturbance, pick `linear[output, name]`.
    A plain time or frequency is in the model's own measure of time, which `to` can change.
    Poles, zeros and modes are those of the matrices, with Padé states for dead times.
    """

    def poles(self) -> Array:
        """The eigenvalues of A, from left to right."""
        return eigenvalues(self._rational.A)

    def modes(self) -> Modes:
        """The poles with their time constants, damping and the states that take part."""
        return modes(self._rational.A, self.states, self.time)

    def zeros(self) -> Array:
        """The transmission zeros. Cancelled modes give none."""
        return zeros(minimal(self._steered(self._rational).pruned().dense()))

    @cached_property
    def stable(self) -> bool:
        """Whether every mode decays, with dead times exact. An integrator does not."""
        return is_stable(self._exact)

    @property
    def controllable(self) -> bool:
        """Whether the inputs move every mode. `uncontrollable_modes()` names those they don't."""
        return not self.uncontrollable_modes()

    @property
    def observable(self) -> bool:
        """Whether the outputs show every mode. `unobservable_modes()` names those they don't."""
        return not self.unobservable_modes()

    def uncontrollable_modes(self) -> Modes:
        """The modes that no input moves. Disturbances do not count."""
        return unreached_modes(self._steered(self._rational).dense(), self.states, self.time)

    def unobservable_modes(self) -> Modes:
        """The modes that no output shows."""
        return unreached_modes(self._rational.dense().dual(), self.states, self.time)

    def gain(self) -> Labelled:
        """The steady gains. A channel that integrates has ±inf, with the sign of its ramp."""
        values = gains.steady_gains(self._steered(self._exact))
        notes = ["An infinite gain integrates: its output ramps."] * bool(np.isinf(values).any())
        return self._labelled(values, "Steady gain", notes=tuple(notes))

    def rga(self, w: float = 0.0) -> Labelled:
        """The relative gain array, at steady state or at one frequency."""
        at = frequencies(w, self._restatement.time)
        if at.ndim or not self.inputs or not self.outputs:
            raise ModelError("The RGA needs an input, an output and a single frequency `w`.")
        if at:
            values = gains.relative_gains(self.frequency_response(at).by_channel())
        else:
            values = gains.steady_relative_gains(self._steered(self._exact))
        if values is None:
            raise ModelError(
                f"There is no RGA at the frequency {at:g}: the gains are singular, so "
                f"{listing(self.inputs)} cannot set {listing(self.outputs)} independently. "
                "Pick other channels with `linear[outputs, inputs]`, or another frequency `w`."
            )
        return Labelled.of(values, Labels("Relative gain array", self.outputs, self.inputs))

    def transfer_function(self) -> Any:
        """A single channel's `TransferFunction`; for several, a mapping by `[output, input]`."""
        functions = TransferMatrix(
            ((y, u), transfer_function(self._exact.channel(i, j), self.pade))
            for i, y in enumerate(self.outputs)
            for j, u in enumerate(self.inputs)
        )
        return functions.popitem()[1] if len(functions) == 1 else functions

    def frequency_response(self, w: Any) -> Labelled:
        """G(jw) by output, input and frequency, with dead times exact."""
        at = frequencies(w, self._restatement.time)
        system, flat = self._steered(self._exact).pruned(), at.ravel()
        values = np.zeros((*system.shape, len(flat)), complex)
        values[..., flat != 0] = np.moveaxis(evaluator(system)(flat[flat != 0]), 0, -1)
        if not flat.all():
            values[..., flat == 0] = gains.steady_gains(system)[..., None]
        if len(poles := flat[~np.isfinite(values).all(axis=(0, 1))]):
            raise ModelError(
                f"The response is infinite at the frequency {poles[0]:g}, where the model has a "
                "pole. Leave that frequency out."
            )
        if not at.ndim:
            return self._labelled(values[..., 0], f"Response at {at:g} rad/{self.time}")
        return self._labelled(values, "Frequency response", axis="w", along=at)

    def step(self, t: Any = None) -> Labelled:
        """The responses to unit steps, by output, input and time.

        `t` is an array of times or an end time; the result's `.t` has the times used. Dead time
        is exact. Only where a loop with dead time would take over 20,000 steps to march through
        does a Padé approximation of order 40 stand in, and then a warning says so.
        """
        return self._in_time("Step response", t, responses.step_response)

    def impulse(self, t: Any = None) -> Labelled:
        """As `step`, for unit impulses. An impulse that passes straight through D is left out."""
        return self._in_time("Impulse response", t, responses.impulse_response)

    def response(self, t: Any, inputs: Mapping[Any, Any]) -> dict[str, Array]:
        """Each output's deviation, for deviations of inputs or disturbances given at each time.

        The model starts at rest, and each value holds until the next time.
        """
        at, sources = self._times(t), self.inputs + self.disturbances
        order = np.argsort(at, kind="stable")
        totals = {name: np.zeros(len(at)) for name in self.outputs}
        for key, given in inputs.items():
            j, values = self._places(key, sources, "input")[0], np.asarray(given)
            if values.dtype.kind not in "iuf" or values.shape not in ((), at.shape):
                raise ModelError(f"Give `{sources[j]}` one plain number, or one for each time.")
            held = np.broadcast_to(values, at.shape)[order]
            for i, total in enumerate(totals.values()):
                total += responses.held_response(self._exact.channel(i, j), at, at[order], held)
        _check_finite(np.array(list(totals.values())), at)
        return totals

    def margins(self) -> Margins:
        """The margins of this channel as a loop under negative feedback, with dead time exact."""
        return margins(self._only_channel(self._exact, "margins"), self.time)

    def ultimate(self) -> Ultimate:
        """The proportional gain at which this channel's loop swings steadily, and the period."""
        return tuning.ultimate_point(self._only_channel(self._exact, "ultimate"), self._title)

    def fopdt(self) -> tuning.FOPDT:
        """This channel as first order plus dead time.

        Plain lags are reduced by Skogestad's half rule, and any other channel is fitted to the
        28 % and 63 % points of its step response.
        """
        return tuning.fopdt(self._only_channel(self._exact, "fopdt"), self._title)

    def tune(
        self, rule: str = "SIMC", controller: str = "PI", *, tau_c: Any = None
    ) -> tuning.Settings:
        """Settings for `PID(…, **settings)`, in SI whatever this model's measures are.

        `rule` is "SIMC", "Ziegler-Nichols" or "Cohen-Coon", and `controller` "P", "PI" or "PID".
        `tau_c` is SIMC's closed-loop time constant, by default the dead time.
        """
        time = self._restatement.time
        if tau_c is not None:
            tau_c = in_time(tau_c, time, "tau_c") / time.factor
        channel = self._only_channel(self._si.without_instant_delays(), "tune")
        return tuning.tune(channel, self._title, rule, controller, tau_c)

    @property
    def plot(self) -> Plots:
        """`.plot.step()`, `.bode()`, `.nyquist()`, `.poles()`, `.root_locus()`, `.against(run)`."""
        return Plots(self)

    def _table(self) -> Page:
        return model_page(self)

    @property
    def _title(self) -> str:
        return f"The channel from `{self.inputs[0]}` to `{self.outputs[0]}`"

    def _steered(self, system: DelaySystem) -> DelaySystem:
        """Without the disturbances."""
        return system.pick(range(len(self.outputs)), range(len(self.inputs)))

    def _only_channel(self, system: DelaySystem, call: str) -> DelaySystem:
        if len(self.outputs) != 1 or len(self.inputs) != 1:
            raise ModelError(
                f"`{call}` needs a single channel. Pick it as `linear[output, input]`, of the "
                f"outputs {listing(self.outputs)} and the inputs "
                f"{listing(self.inputs + self.disturbances)}."
            )
        return system.channel(0, 0)

    def _labelled(self, values: Array, title: str, **more: Any) -> Labelled:
        measures = {name: self.scale(name).label for name in self.outputs + self.inputs}
        labels = Labels(title, self.outputs, self.inputs, measures, self.time, **more)
        return Labelled.of(values, labels)

    def _times(self, t: Any) -> Array:
        if t is None:
            return np.linspace(0, responses.horizon(self._steered(self._exact)), 401)
        return times(t, self._restatement.time)

    def _in_time(
        self, title: str, t: Any, respond: Callable[[DelaySystem, Array], Array]
    ) -> Labelled:
        at = self._times(t)
        values = np.zeros((len(self.outputs), len(self.inputs), len(at)))
        exact = True
        for i, j in np.ndindex(values.shape[:2]):
            channel = self._exact.channel(i, j)
            values[i, j] = respond(channel, at)
            exact = exact and responses.is_exact(channel, at)
        _check_finite(values, at)
        note = f"Dead time in a loop is approximated here (Padé, order {responses.LOOP_ORDER})."
        notes = () if exact else (note,)
        return self._labelled(values, title, axis="t", along=at, notes=notes)


def _check_finite(values: Array, t: Array) -> None:
    lost = ~np.isfinite(values).reshape(-1, len(t)).all(axis=0)
    if lost.any():
        raise SolveError(
            f"The response is beyond any number at t = {t[lost].min():g}. "
            "If the model is unstable, ask for a shorter time."
        )
