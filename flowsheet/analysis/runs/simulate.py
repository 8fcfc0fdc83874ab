"""One run, from the call's arguments to its trajectory."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from numbers import Real
from typing import Any

import numpy as np
from casadi import SX

from flowsheet.analysis.numeric.limits import Accuracy
from flowsheet.analysis.numeric.system import System
from flowsheet.analysis.point import begin
from flowsheet.analysis.runs import quick
from flowsheet.analysis.runs.record import Recipe, Recorder, Span
from flowsheet.analysis.runs.schedule import plan
from flowsheet.analysis.runs.switches import with_switches
from flowsheet.analysis.runs.trajectory import Trajectory
from flowsheet.compiler.names import adopt
from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, SolveError, listing, warn
from flowsheet.measures import to_si, to_si_array
from flowsheet.progress import Progress

DEFAULT_TIMES = 501
MANY_STEPS = 100_000
MOST_NUMBERS = 250_000_000  # output times × states: 2 GB


def simulate(
    system: System,
    t: Any,
    start: Mapping[Any, Any] | None,
    values: Mapping[Any, Any] | None,
    inputs: Mapping[Any, Any] | None,
    until: Any,
    rtol: float,
    atol: Any,
) -> Trajectory:
    """Run a plant. The arguments are those of `Model.simulate`."""
    times, exact = _output_times(system, t)
    v, end = begin(system, start, values), float(times[-1])
    if until is not None and not isinstance(until, SX):
        raise ModelError(f"`until` is a condition on symbols, such as `tank.h > 2`, not {until!r}.")
    condition = None if until is None else adopt(system.flat, until, "`until`")
    schedule = with_switches(system, plan(system, v, inputs, end), v, end, condition)
    recipe = Recipe(
        system, v, schedule, read_accuracy(system, schedule.largest(v), rtol, atol), condition
    )
    if not exact:
        times = np.union1d(times, schedule.knots[(schedule.knots > 0) & (schedule.knots < end)])
        times = times[np.append(np.diff(times) > 1e-12 * times[1:], True)]

    if condition is None and quick.suits(system):
        first = v.copy()
        schedule.set(first)
        states = quick.integrate(system, first, schedule, times, recipe.accuracy)
        if states is not None:
            return Trajectory(recipe, (Span.of_states(system, first, schedule, times, states),))

    _warn_of_short_dead_times(system, v, end)
    engine = recipe.engine()
    with Progress("Simulating", end) as progress:
        recorder = Recorder(times, schedule, progress, with_restarts=not exact)
        try:
            engine.advance(end, schedule, recorder)
        except SolveError as error:
            error.partial = Trajectory(
                recipe, recorder.spans(engine.system, engine.v), tuple(engine.events)
            )
            raise
    return Trajectory(recipe, recorder.spans(engine.system, engine.v), tuple(engine.events))


def read_accuracy(system: System, v: Any, rtol: Any, atol: Any) -> Accuracy:
    """The tolerances. `atol` is one number, one for each state, or a mapping for some."""
    if not isinstance(rtol, Real) or not 1e-14 <= float(rtol) < 1:
        raise ModelError(f"`rtol` must be a number between 1e-14 and 1, but it is {rtol!r}.")
    accuracy = Accuracy.near(system, v, float(rtol))
    if atol is None:
        return accuracy
    if isinstance(atol, Real) and 0 < float(atol) < np.inf:
        accuracy.atol[:], atol = atol, {}
    if not isinstance(atol, Mapping):
        if not isinstance(atol, Sized) or isinstance(atol, str) or len(atol) != len(system.states):
            raise ModelError(
                "`atol` must be positive: one number, one for each state, or a mapping by name."
            )
        atol = dict(zip(system.state_names, atol, strict=True))  # type: ignore[call-overload]
    for key, value in atol.items():
        slot, name = system.slot(key), system.label(key)
        if system.position[slot] not in system.states:
            raise ModelError(f"`atol` is for states, and `{name}` is none.")
        accuracy.atol[slot] = to_si(
            value, system.measures[slot], f"atol of {name}", difference=True
        )
        if accuracy.atol[slot] <= 0:
            raise ModelError(f"`atol` must be positive, but for `{name}` it is {value!r}.")
    return accuracy._replace(watched=np.maximum(accuracy.watched, accuracy.atol))


def _warn_of_short_dead_times(system: System, v: Floats, end: float) -> None:
    lags = system.family("lags")(v) if len(system.delayed) else np.zeros(0)
    if (short := (lags > 0) & (lags * MANY_STEPS < end)).any():
        names = listing(map(system.name, system.slots_at(system.delayed[short])))
        warn(
            f"This run will be slow: no step can be longer than the dead time of {names}, so it "
            f"takes {end / lags[short].min():,.0f} or more. A lag can stand in for one so short."
        )


def _output_times(system: System, t: Any) -> tuple[Any, bool]:
    """The output times, and whether the user chose them."""
    if isinstance(t, str) or not isinstance(t, Sized) or getattr(t, "ndim", 1) == 0:
        end = to_si(t, "s", "t")
        if end <= 0:
            raise ModelError(f"The end time `t` must be positive, but it is {end:g} s.")
        return np.linspace(0, end, DEFAULT_TIMES), False
    if len(t) * (len(system.states) + 1) > MOST_NUMBERS:
        raise ModelError(
            f"{len(t):,} output times for {len(system.states):,} states would need too much "
            f"memory: the limit is {MOST_NUMBERS:,} numbers (2 GB). Ask for fewer times."
        )
    times = to_si_array(t, "s", "t")
    if not len(times) or times[0] < 0:
        raise ModelError(
            "`t` needs at least one output time, and none before 0, where a run starts."
        )
    for k in np.flatnonzero(np.diff(times) <= 0)[:1] + 1:
        raise ModelError(
            f"The output times must increase, but position {k} has {times[k]:g} s "
            f"after {times[k - 1]:g} s."
        )
    return times, True
