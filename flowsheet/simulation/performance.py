"""How well a loop did: the usual measures of a response."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowsheet.errors import ModelError
from flowsheet.measures import Value, to_si
from flowsheet.show.tables import (
    Grid,
    Tabulated,
)
from flowsheet.show.terms import Terms

# A response that is meant to end this near its start, against its peak, answers a load.
_RETURNS = 0.1
# A response has settled only if it stays in the band for this share of the run.
_CALM = 0.1


@dataclass(frozen=True, repr=False)
class Performance(Tabulated, Terms):
    """The measures of one response, in the measures of its `t` and `y`.

    The size of a response is its net change after a set-point step, and its peak after a load.
    `overshoot` is how far it swings past its final value, as a fraction of that size.
    `settling_time` runs from the upset until it stays within the band about its final value,
    and is infinite if the run ends too soon to tell. `offset` is set point less final value.
    `peak` is the largest departure from the start, with its sign.
    """

    overshoot: float
    settling_time: float
    offset: float
    iae: float
    ise: float
    peak: float

    def _table(self) -> Grid:
        rows = [
            ("overshoot", f"{100 * self.overshoot:.4g} %"),
            ("settling time", "not settled" if math.isinf(t := self.settling_time) else f"{t:.6g}"),
            ("offset", f"{self.offset:.6g}"),
            ("peak", f"{self.peak:.6g}"),
            ("IAE", f"{self.iae:.6g}"),
            ("ISE", f"{self.ise:.6g}"),
        ]
        return Grid("Performance", (), rows)


def performance(
    t: ArrayLike,
    y: ArrayLike,
    setpoint: ArrayLike | None = None,
    *,
    since: Value = 0,
    band: float = 0.02,
) -> Performance:
    """Measure the response `y` to an upset at the time `since`.

    `setpoint` is one number or one for each time. With none, the final value stands for it.
    """
    times, values, wanted = _checked(t, y, setpoint)
    start = max(to_si(since, "s", "since"), times[0])
    if start >= times[-1]:
        raise ModelError(f"`since` is {start:g}, but the run ends at {times[-1]:g}. Give less.")
    if not 0 < to_si(band, "1", "band") < 1:
        raise ModelError(f"`band` is a fraction such as 0.02 for 2 %, and cannot be {band!r}.")
    later = times > start
    values = np.r_[np.interp(start, times, values), values[later]]
    # The set point may jump at the upset, so its first value is the one that follows.
    errors = np.r_[wanted[later][0], wanted[later]] - values
    times = np.r_[start, times[later]] - start

    moved, left = values - values[0], values - values[-1]
    top = int(np.argmax(abs(moved)))
    if abs(wanted[-1] - values[0]) > _RETURNS * abs(moved[top]):
        size, beyond = abs(moved[-1]), np.sign(moved[-1]) * left
    else:
        size, beyond = abs(moved[top]), -np.sign(moved[top]) * left[top:]
    if size <= 1e-12 * abs(values).max():
        overshoot, settling_time = 0.0, 0.0
    else:
        overshoot = max(0.0, float(beyond.max() / size))
        settling_time = _settling_time(times, left, to_si(band, "1", "band") * size)
    iae, ise = (float(np.trapezoid(abs(errors) ** power, times)) for power in (1, 2))
    return Performance(overshoot, settling_time, float(errors[-1]), iae, ise, float(moved[top]))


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
