"""Read the times and frequencies that a user gives, into a model's own measure of time."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from flowsheet.errors import ModelError
from flowsheet.linear.statespace import Array
from flowsheet.measures import Scale, is_time_span, to_si, to_si_array


def in_time(value: Any, time: Scale, name: str) -> float:
    """One length of time."""
    length = _read(value, "s", time.factor, name)
    if length.ndim or length < 0:
        raise ModelError(f"`{name}` must be one time, and not a negative one.")
    return float(length)


def times(t: Any, time: Scale) -> Array:
    """The times given, or even ones up to an end time."""
    at = _read(t, "s", time.factor, "t")
    if not at.size or (at < 0).any() or not (at.ndim or at):
        raise ModelError("`t` must be a positive end time, or an array of times from 0 onwards.")
    return at if at.ndim else np.linspace(0, at, 401)


def frequencies(w: Any, time: Scale) -> Array:
    """One angular frequency or many. One given in hertz or rpm counts turns."""
    return _read(w, "rad/s", 1 / time.factor, "w")


def _read(given: Any, measure: str, factor: float, name: str) -> Array:
    """Plain numbers are in the model's measure already; texts and quantities state their own."""
    if isinstance(given, np.ndarray) and not given.ndim:
        given = given[()]
    magnitude = getattr(given, "magnitude", given)
    if isinstance(magnitude, str) or not np.iterable(magnitude):
        return np.array(to_si(given, measure, name) * (1 if _is_plain(given) else factor))
    si = to_si_array(given, measure, name)
    if magnitude is not given:
        return si * factor
    return np.where([_is_plain(one) for one in given], si, si * factor)


def _is_plain(value: Any) -> bool:
    return isinstance(value, Real) and not is_time_span(value)
