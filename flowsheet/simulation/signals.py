"""How an input or a parameter moves in a run. Signals can be added with `+` and `sum`."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError
from flowsheet.language.calls import checked_arguments
from flowsheet.measures import Value, is_time_span, to_si, to_si_array


class Target(NamedTuple):
    """What a signal acts on."""

    name: str
    measure: str
    start: float

    def change(self, value: Value, what: str, per: str = "") -> float:
        """A change of the target, in SI."""
        measure = self.measure.removeprefix("delta_")
        measure = f"({measure})/{per}" if per and measure else self.measure
        return to_si(value, measure, f"{what} of {self.name}", difference=True)


@dataclass(frozen=True)
class Waveform:
    """Straight pieces, each from its knot on, plus sines given as (amplitude, frequency)."""

    knots: Floats
    values: Floats
    slopes: Floats
    sines: tuple[tuple[float, float], ...] = ()

    @classmethod
    def through(cls, start: float, *pieces: tuple[float, float, float]) -> Waveform:
        """The start value, and then pieces given as (knot, value, slope)."""
        knots, values, slopes = np.array([(0, start, 0), *pieces], dtype=float).T
        return cls(knots, values, slopes)

    def line(self, times: Floats) -> tuple[Floats, Floats]:
        """The value and slope of the straight part. At a knot, the new piece holds."""
        piece = np.maximum(np.searchsorted(self.knots, times, side="right") - 1, 0)
        slopes = self.slopes[piece]
        return self.values[piece] + slopes * (times - self.knots[piece]), slopes

    def waves(self, times: Any) -> Any:
        """The sum of the sines, for numbers."""
        return sum(amplitude * np.sin(frequency * times) for amplitude, frequency in self.sines)


class Signal(ABC):
    """The base of the signals."""

    @abstractmethod
    def _waveform(self, target: Target) -> Waveform: ...

    def __add__(self, other: Signal) -> Signal:
        if not isinstance(other, Signal):
            return NotImplemented
        if self._is_absolute and other._is_absolute:
            raise ModelError(
                "Two signals that each say what the value is cannot be added. Give steps `by=`, "
                "or list the values in one `Table(times, values, hold=True)`."
            )
        # Carried as in a binary counter, so that a sum of thousands is a shallow tree.
        total = self
        while isinstance(total, _Sum) and total.other._terms <= other._terms < total.one._terms:
            other = _Sum(total.other, other)
            total = total.one
        return _Sum(total, other)

    def __radd__(self, other: int) -> Signal:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # as `sum` begins

    @property
    def _is_absolute(self) -> bool:
        """Whether it says what the value is, and not how it changes."""
        return False

    @property
    def _terms(self) -> int:
        return 1

    def _keep_spans_as_text(self) -> None:
        """Time spans are of three libraries' classes, and text can be saved."""
        for name, value in list(vars(self).items()):
            if is_time_span(value):
                seconds = to_si(value, "s", f"{type(self).__name__}.{name}")
                object.__setattr__(self, name, f"{seconds!r} s")


@dataclass(frozen=True)
class _Sum(Signal):
    one: Signal
    other: Signal

    @cached_property
    def _is_absolute(self) -> bool:
        return self.one._is_absolute or self.other._is_absolute

    @cached_property
    def _terms(self) -> int:
        return self.one._terms + self.other._terms

    def _waveform(self, target: Target) -> Waveform:
        one, other = self.one._waveform(target), self.other._waveform(target)
        knots = np.union1d(one.knots, other.knots)
        values, slopes = np.add(one.line(knots), other.line(knots))
        return Waveform(knots, values - target.start, slopes, one.sines + other.sines)


@checked_arguments
@dataclass(frozen=True)
class Step(Signal):
    """At time `at`, a jump `by` an amount from the start value, or `to` a new value."""

    at: Value
    _: KW_ONLY
    by: Value | None = None
    to: Value | None = None

    def __post_init__(self) -> None:
        self._keep_spans_as_text()
        _time(self.at, "Step.at")
        if (self.by is None) == (self.to is None):
            raise ModelError("A `Step` takes exactly one of `by=` and `to=`.")
        _any_number(self.to if self.by is None else self.by, "the size of the Step")

    @property
    def _is_absolute(self) -> bool:
        return self.to is not None

    def _waveform(self, target: Target) -> Waveform:
        if self.by is None:
            value = to_si(self.to, target.measure, target.name)
        else:
            value = target.start + target.change(self.by, "the Step")
        return Waveform.through(target.start, (_time(self.at, "Step.at"), value, 0))


@checked_arguments
@dataclass(frozen=True)
class Ramp(Signal):
    """From time `at`, a steady rise at `slope`, which levels off at the time `end`."""

    at: Value
    _: KW_ONLY
    slope: Value
    end: Value | None = None

    def __post_init__(self) -> None:
        self._keep_spans_as_text()
        _any_number(self.slope, "Ramp.slope")
        at = _time(self.at, "Ramp.at")
        if self.end is not None and _time(self.end, "Ramp.end") <= at:
            raise ModelError(
                f"`end` is the time at which a Ramp stops, so it must be after {at:g} s."
            )

    def _waveform(self, target: Target) -> Waveform:
        at, slope = _time(self.at, "Ramp.at"), target.change(self.slope, "the Ramp's slope", "s")
        pieces = [(at, target.start, slope)]
        if self.end is not None:
            end = _time(self.end, "Ramp.end")
            pieces.append((end, target.start + slope * (end - at), 0))
        return Waveform.through(target.start, *pieces)


@checked_arguments
@dataclass(frozen=True)
class Pulse(Signal):
    """From time `at`, and for the time `width`, a change `by` an amount."""

    at: Value
    _: KW_ONLY
    width: Value
    by: Value

    def __post_init__(self) -> None:
        self._keep_spans_as_text()
        _time(self.at, "Pulse.at")
        _time(self.width, "Pulse.width", positive=True)
        _any_number(self.by, "Pulse.by")

    def _waveform(self, target: Target) -> Waveform:
        at, width = _time(self.at, "Pulse.at"), _time(self.width, "Pulse.width")
        top = target.start + target.change(self.by, "the Pulse")
        return Waveform.through(target.start, (at, top, 0), (at + width, target.start, 0))


@checked_arguments
@dataclass(frozen=True, kw_only=True)
class Sine(Signal):
    """amplitude · sin(2π t / period), around the start value."""

    amplitude: Value
    period: Value

    def __post_init__(self) -> None:
        self._keep_spans_as_text()
        _any_number(self.amplitude, "Sine.amplitude")
        _time(self.period, "Sine.period", positive=True)

    def _waveform(self, target: Target) -> Waveform:
        sine = (
            target.change(self.amplitude, "the Sine"),
            math.tau / _time(self.period, "Sine.period"),
        )
        return Waveform(np.zeros(1), np.array([target.start]), np.zeros(1), (sine,))


@checked_arguments
class Table(Signal):
    """Values at given times, joined by straight lines, or each held until the next with `hold`.

    A time that is given twice is a jump. The first and last values hold before and after.
    `Table(series)` takes a pandas Series indexed by seconds, by time spans, or by dates, of which
    the first is time zero.
    """

    def __init__(
        self,
        times: Sequence[Value] | Any,
        values: Sequence[Value] | Any = None,
        *,
        hold: bool = False,
    ) -> None:
        if values is None:
            if not hasattr(times, "to_numpy") or not hasattr(times, "index"):
                raise ModelError("A `Table` takes times and values, or one pandas Series.")
            times, values = times.index, times
        self._times = to_si_array(_since_the_first_date(times), "s", "Table.times")
        self._hold = hold
        plain = to_si_array(values, "", "Table.values")
        if len(plain) != len(self._times) or not len(plain):
            raise ModelError(
                f"A `Table` has {len(self._times)} times and {len(plain)} values: position "
                f"{min(len(plain), len(self._times))} lacks one or the other."
            )
        for k in np.flatnonzero(np.diff(self._times) < 0)[:1] + 1:
            raise ModelError(
                f"The times of a `Table` must increase, but position {k} has {self._times[k]:g} s "
                f"after {self._times[k - 1]:g} s. Sort the rows."
            )
        for k in np.flatnonzero(self._times[2:] == self._times[:-2])[:1] + 2:
            raise ModelError(
                f"A `Table` has the time {self._times[k]:g} s for the third time at position {k}. "
                "Give a time once, or twice for a jump: with the values before and after."
            )
        self._values = copy.deepcopy(values)  # its measures are read once the target is known

    def __repr__(self) -> str:
        return f"Table({len(self._times)} rows, hold={self._hold})"

    @property
    def _is_absolute(self) -> bool:
        return True

    def _waveform(self, target: Target) -> Waveform:
        times, values = self._times, to_si_array(self._values, target.measure, target.name)
        slopes = np.zeros(len(times))
        if not self._hold:
            np.divide(np.diff(values), np.diff(times), out=slopes[:-1], where=np.diff(times) > 0)
        before = min(times[0], 0)
        return Waveform(np.r_[before, times], np.r_[values[0], values], np.r_[0, slopes])


def _since_the_first_date(times: Any) -> Any:
    kind = getattr(getattr(times, "dtype", None), "kind", "")
    return times - next(iter(times)) if kind == "M" and len(times) else times


def _time(value: Value, name: str, *, positive: bool = False) -> float:
    time = to_si(value, "s", name)
    if time < 0 or (positive and time == 0):
        rule = "must be positive" if positive else "cannot be negative: a run starts at 0"
        raise ModelError(f"`{name}` {rule}, but it is {time:g} s.")
    return time


def _any_number(value: Any, name: str) -> None:
    """Refuse now what no target could take."""
    to_si(value, "", name, difference=True)
