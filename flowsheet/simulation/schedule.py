"""The inputs of one run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from casadi import SX

from flowsheet.compiler.structure import refuse_frozen
from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import ModelError
from flowsheet.language.quantity import amount
from flowsheet.numeric.clocks import Clocks
from flowsheet.numeric.start import items, read, require_constant
from flowsheet.numeric.system import System
from flowsheet.simulation.signals import Signal, Target, Waveform


class Moves(NamedTuple):
    """What a controller did: at each time, a row of `values` for some `places`, or NaN for none.

    The states are among them. Without those, a repeat of an unstable plant would drift away.
    """

    t: Floats
    places: Indices
    values: Floats


@dataclass(frozen=True)
class Schedule:
    """Constants that take new `settings` at the start, and `moving` ones with `waveforms`."""

    settings: Mapping[int, float] = field(default_factory=dict)
    moving: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    waveforms: tuple[Waveform, ...] = ()
    moves: Moves | None = None

    @property
    def knots(self) -> Floats:
        """The times of the signals' corners and jumps."""
        return np.concatenate([[0], *(waveform.knots for waveform in self.waveforms)])

    @property
    def longest_step(self) -> float:
        """A step that could not leap over a sine's swing."""
        frequencies = [frequency for form in self.waveforms for _, frequency in form.sines]
        return math.tau / max(frequencies) / 8 if frequencies else math.inf

    def tables(self) -> tuple[Any, Any, Any]:
        """The core's tables of signals, of their pieces and of their sines."""
        forms = self.waveforms
        counts = [
            (k, len(form.knots), len(form.sines))
            for k, form in zip(self.moving, forms, strict=True)
        ]
        pieces = [np.column_stack([form.knots, form.values, form.slopes]) for form in forms]
        return (
            counts,
            np.vstack(pieces) if pieces else (),
            [s for form in forms for s in form.sines],
        )

    def started(self, args: Floats) -> Floats:
        """`args` with the settings."""
        args = args.copy()
        args[list(self.settings)] = list(self.settings.values())
        return args

    def largest(self, args: Floats) -> Floats:
        """`args` with each input as large as it gets, from which scales can be judged."""
        args = self.started(args)
        for place, waveform in zip(self.moving, self.waveforms, strict=True):
            args[place] = np.abs(waveform.values).max() + sum(abs(a) for a, _ in waveform.sines)
        return args


def plan(system: System, args: Floats, inputs: Mapping[Any, Any] | None, end: float) -> Schedule:
    """The schedule that `inputs` make for a run from `args`."""
    numbers, waveforms = {}, {}
    for key, given in items(inputs, "inputs"):
        place, name = require_constant(system, key, "given in `inputs`"), system.label(key)
        if isinstance(given, Signal):
            refuse_fixed(system, place, name, "take a signal")
            if place in system.held:
                raise ModelError(f"`{name}` cannot take a signal: it changes only at its events.")
            waveforms[place] = given._waveform(Target(name, system.measure(key), args[place]))
            _refuse_excursion(system, place - 1, waveforms[place], end)
        elif callable(given) or isinstance(given, SX):
            raise ModelError(
                f"`inputs` gives `{name}` a number or a signal, such as a `Step` or a `Table`. "
                "To make it follow an expression, use `plant.drive`."
            )
        else:
            numbers[key] = given
    return Schedule(
        settings={slot + 1: value for slot, value in read(system, numbers, "inputs").items()},
        moving=np.array(list(waveforms), dtype=np.intp),
        waveforms=tuple(waveforms.values()),
    )


def read_changes(
    system: System, args: Floats, inputs: Mapping[Any, Any] | None, giver: str
) -> dict[int, float]:
    """The inputs that take new values between two steps, by place."""
    for key, value in items(inputs, "inputs"):
        require_constant(system, key, "given in `inputs`")
        if isinstance(value, Signal):
            raise ModelError(f"{giver} a number for `{system.label(key)}`, not a signal.")
    given = read(system, inputs, "inputs")
    changes = {slot + 1: value for slot, value in given.items() if value != args[slot + 1]}
    for place in changes:
        refuse_fixed(system, place, system.name(place - 1), "change between steps")
    return changes


def refuse_fixed(system: System, place: int, name: str, attempt: str) -> None:
    """Refuse to move a constant that must keep one value through a run."""
    refuse_frozen(system.compiled, name, system.dae.constants[place - 1], attempt)
    if (clocks := Clocks.of(system)).events and place in clocks.timing:
        raise ModelError(
            f"`{name}` cannot {attempt}: it fixes the times of the samples. Set it for a whole "
            "run with `values=`."
        )


def _refuse_excursion(system: System, slot: int, waveform: Waveform, end: float) -> None:
    quantity = system.members(slot)[0]
    knots = waveform.knots[(waveform.knots > 0) & (waveform.knots <= end)]
    peaks = [k * math.pi / (2 * w) for _, w in waveform.sines for k in (1, 3)]
    times = np.unique(np.clip([0, *knots, *np.nextafter(knots, 0), *peaks, end], 0, end))
    values = waveform.line(times)[0] + waveform.waves(times)
    slack = 1e-12 * np.abs(values).max()
    for k in np.flatnonzero((values < quantity.low - slack) | (values > quantity.high + slack))[:1]:
        raise ModelError(
            f"The signal takes `{quantity.name}` to {amount(values[k], quantity.measure)} at "
            f"t = {times[k]:g} s, but {quantity.breach(values[k])}."
        )
