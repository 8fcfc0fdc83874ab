"""How well a loop did: the usual measures of a response."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowsheet.compiler.symbolic import held_by, pick, stack
from flowsheet.errors import ModelError, SolveError
from flowsheet.measures import Value, to_si
from flowsheet.numeric.system import System
from flowsheet.show.tables import Grid, Tabulated
from flowsheet.show.terms import Terms

if TYPE_CHECKING:
    from flowsheet.simulation.trajectory import Trajectory

# A response that is meant to end this near its start, against its peak, answers a load.
_RETURNS = 0.1
# With no set point to go by, so does one that comes back this far: a swing of second order cannot.
_FALLS_BACK = 0.45
# A response has settled only if it stays in the band for this share of the run.
_CALM = 0.1


@dataclass(frozen=True, repr=False)
class Performance(Tabulated, Terms):
    """The measures of one response, in the measures of its `t` and `y`.

    `upset` is what it is read as the answer to: a "step" in the set point, or a "load".
    `peak` is its largest departure from the value just before the upset, with its sign.
    The size of a response is its net change after a step, and its peak after a load.
    `overshoot` is how far it swings past its final value, as a fraction of that size.
    `settling_time` runs from the upset until it stays within the band about its final value,
    and is infinite if the run ends too soon to tell. `offset` is set point less final value.
    """

    overshoot: float
    settling_time: float
    offset: float
    iae: float
    ise: float
    peak: float
    upset: str = ""

    def _numbers(self) -> dict[str, float]:
        return {term: x for term, x in super()._numbers().items() if term != "upset"}

    def _table(self) -> Grid:
        rows = [
            ("overshoot", f"{100 * self.overshoot:.4g} %"),
            ("settling time", "not settled" if math.isinf(t := self.settling_time) else f"{t:.6g}"),
            ("offset", f"{self.offset:.6g}"),
            ("peak", f"{self.peak:+.6g} from the value before"),
            ("IAE", f"{self.iae:.6g}"),
            ("ISE", f"{self.ise:.6g}"),
        ]
        return Grid(f"Performance after a {self.upset}" if self.upset else "Performance", (), rows)


def of_run(
    run: Trajectory, key: Any, setpoint: float | None, since: float, band: float
) -> Performance:
    """Measure a quantity of a run, which knows what its rows do not: a jump, and its cause."""
    start, edge, upset = max(since, run.t[0]), None, None
    if start < run.t[-1]:
        after = run.at(min(start * (1 + 1e-12), run.t[-1]))
        before = run.at(start * (1 - 1e-12))
        if not start:
            with suppress(SolveError):  # the plant may have no values until its inputs are set
                before = run._point(run._system, run._problem.args)
        edge = before[key], after[key]
        if setpoint is None and (name := _setpoint_of(run._system, key)):
            schedule = run._problem.schedule
            if (run[name][run.t >= start] != before[name]).any():
                upset = "step"
            elif schedule.settings or schedule.waveforms:
                upset = "load"
    return performance(run.t, run[key], setpoint, since=since, band=band, edge=edge, upset=upset)


def _setpoint_of(system: System, key: Any) -> str | None:
    """The name of the free `setpoint` of a controller that reads this quantity, if one does."""
    flat, slot = system.flat, system.slot(key)
    for quantity in flat.quantities:
        if quantity.name == f"{quantity.owner}.setpoint" and not quantity.is_unknown:
            rows = [k for k, label in enumerate(flat.equations) if label.owner == quantity.owner]
            terms = stack(pick(family, rows) for family in flat.expressions[1:4])
            read = held_by(terms, flat.identities)
            if (
                slot
                in system.dae.slots[[k for k in read if flat.quantities[k].owner != quantity.owner]]
            ):
                return quantity.name
    return None


def performance(
    t: ArrayLike,
    y: ArrayLike,
    setpoint: ArrayLike | None = None,
    *,
    since: Value = 0,
    band: float = 0.02,
    edge: tuple[float, float] | None = None,
    upset: str | None = None,
) -> Performance:
    """Measure the response `y` to an upset at the time `since`.

    `setpoint` is one number or one for each time. With none, the final value stands for it.
    `edge` has the values just before and after the upset. `upset` is guessed, unless given.
    """
    times, values, wanted = _checked(t, y, setpoint)
    start = max(to_si(since, "s", "since"), times[0])
    if start >= times[-1]:
        raise ModelError(f"`since` is {start:g}, but the run ends at {times[-1]:g}. Give less.")
    if not 0 < to_si(band, "1", "band") < 1:
        raise ModelError(f"`band` is a fraction such as 0.02 for 2 %, and cannot be {band!r}.")
    later = times > start
    before, after = edge or (float(np.interp(start, times, values)),) * 2
    values = np.r_[after, values[later]]
    # The set point may jump at the upset, so its first value is the one that follows.
    errors = np.r_[wanted[later][0], wanted[later]] - values
    times = np.r_[start, times[later]] - start

    moved, left = values - before, values - values[-1]
    top = int(np.argmax(abs(moved)))
    if upset is None:
        # A jump that then fades is a lead's answer to a step, however high it is.
        least = _FALLS_BACK if setpoint is None and top else _RETURNS
        upset = "step" if abs(wanted[-1] - before) > least * abs(moved[top]) else "load"
    if upset == "step":
        size, beyond = abs(moved[-1]), np.sign(moved[-1]) * left
    else:
        size, beyond = abs(moved[top]), -np.sign(moved[top]) * left[top:]
    if size <= 1e-12 * abs(values).max():
        overshoot, settling_time = 0.0, 0.0
    else:
        overshoot = max(0.0, float(beyond.max() / size))
        settling_time = _settling_time(times, left, to_si(band, "1", "band") * size)
    iae, ise = (float(np.trapezoid(abs(errors) ** power, times)) for power in (1, 2))
    return Performance(
        overshoot, settling_time, float(errors[-1]), iae, ise, float(moved[top]), upset
    )


def _settling_time(times: NDArray[Any], left: NDArray[Any], width: float) -> float:
    outside = np.flatnonzero(abs(left) > width)
    if not len(outside):
        return 0.0
    i = outside[-1]
    share = (left[i] - np.copysign(width, left[i])) / (left[i] - left[i + 1])
    entry = float(times[i] + share * (times[i + 1] - times[i]))
    return entry if entry <= (1 - _CALM) * times[-1] else math.inf


def _checked(t: ArrayLike, y: ArrayLike, setpoint: ArrayLike | None) -> list[NDArray[Any]]:
    try:
        times, values = np.asarray(t, float), np.asarray(y, float)
        if times.ndim != 1 or len(times) < 2 or values.shape != times.shape:
            raise ValueError
        wanted = np.asarray(values[-1] if setpoint is None else setpoint, float)
        arrays = [times, values, np.broadcast_to(wanted, times.shape)]
    except (TypeError, ValueError):
        raise ModelError(
            "A response needs two times or more, one number for each, and a set point that is "
            "one number or one for each time."
        ) from None
    if not np.isfinite(arrays).all() or (np.diff(times) < 0).any():
        raise ModelError("A response needs finite values, at times that are in rising order.")
    return arrays
