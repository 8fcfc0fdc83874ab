"""One run, from the call's arguments to its trajectory."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from casadi import SX

from flowsheet.compiler.names import adopt
from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, SolveError, listing, warn
from flowsheet.integrator.binding import Recording
from flowsheet.measures import to_si, to_si_array
from flowsheet.numeric.clocks import SAME_TIME, Clocks
from flowsheet.numeric.limits import Tolerances
from flowsheet.numeric.point import start_arguments
from flowsheet.numeric.resolution import resolve
from flowsheet.numeric.system import System
from flowsheet.progress import Progress
from flowsheet.simulation.control_loop import ControlLoop
from flowsheet.simulation.integration import Integration
from flowsheet.simulation.record import InitialValueProblem, OutputBlock, joined
from flowsheet.simulation.schedule import plan
from flowsheet.simulation.trajectory import Trajectory
from flowsheet.simulation.validity import DoubtWatch

DEFAULT_TIMES = 501
MANY_STATES = 20_000  # beyond which a run gives a fifth of those times, to save memory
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
    controller: Any = None,
) -> Trajectory:
    """Run a plant. The arguments are those of `Model.simulate`."""
    times, exact = _output_times(system, t)
    args, end = start_arguments(system, start, values), float(times[-1])
    if until is not None and not isinstance(until, SX):
        raise ModelError(f"`until` is a condition on symbols, such as `tank.h > 2`, not {until!r}.")
    condition = None if until is None else adopt(system.flat, until, "`until`")
    schedule = plan(system, args, inputs, end)
    tolerances = read_tolerances(system, schedule.largest(args), rtol, atol)
    resolve(system, args, tolerances.atol)
    problem = InitialValueProblem(system, args, schedule, tolerances)
    if not exact:
        times = np.union1d(times, schedule.knots[(schedule.knots > 0) & (schedule.knots < end)])
        times = times[np.append(np.diff(times) > 1e-12 * times[1:], True)]
    _warn_of_short_dead_times(system, args, end)

    def retuned(sizes: Floats) -> Tolerances:
        return read_tolerances(system, sizes, rtol, atol)

    loop = None if controller is None else ControlLoop(problem, controller, end, retuned)
    clocks = Clocks.of(system)
    samples = clocks.count(clocks.unstarted(schedule.started(args)), end)
    is_crowded = samples * (len(system.states) + len(system.held) + 1) > MOST_NUMBERS / 10
    recording = Recording.AT_OUTPUTS if exact or is_crowded else Recording.AT_OUTPUTS_AND_JUMPS
    watch = DoubtWatch(system, times, tolerances)
    times = np.union1d(times, watch.extra) if len(watch.extra) else times
    integration = Integration(problem, times, recording, until=condition, span=end)
    blocks: list[OutputBlock] = []

    def so_far() -> Trajectory:
        if not blocks or blocks[-1].columns[-1, 0] < integration.args[0] * (1 - SAME_TIME):
            blocks.append(integration.present())
        rows, events = joined(blocks), tuple(integration.events)
        return Trajectory(*(loop.with_moves(rows) if loop else (problem, rows)), events)

    try:
        with Progress("Simulating", end) as progress:

            def advance(to: float) -> None:
                for block in integration.advance(to):
                    blocks.extend(filter(None, [watch.look(block)]))
                    progress.reach(integration.args[0])

            if loop:
                loop.run(integration, advance)
            else:
                advance(end)
    except BaseException as error:
        if loop or isinstance(error, SolveError):
            with suppress(AttributeError):  # an error of the controller's may take no attributes
                error.partial = so_far()  # type: ignore[attr-defined]
        raise
    warn_of_root_changes(integration)
    watch.warn()
    return so_far()


def warn_of_root_changes(integration: Integration) -> None:
    """Once for each loop that has gone over to another root."""
    changes, integration.root_changes = integration.root_changes, []
    for event in {event.name: event for event in reversed(changes)}.values():
        warn(
            f"At t = {event.t:.8g} s, the root that `{event.name}` was following ends at a fold, "
            "and the run goes on from another. Each such jump is among the run's events. If the "
            "plant should make none, look at that loop's equations."
        )


def read_tolerances(system: System, args: Any, rtol: Any, atol: Any) -> Tolerances:
    """The tolerances. `atol` is one number, one for each state, or a mapping for some."""
    if not isinstance(rtol, Real) or not 1e-14 <= float(rtol) < 1:
        raise ModelError(f"`rtol` must be a number between 1e-14 and 1, but it is {rtol!r}.")
    tolerances = Tolerances.near(system, args, float(rtol))
    if atol is None:
        return tolerances
    if isinstance(atol, Real) and 0 < float(atol) < np.inf:
        tolerances.atol[:], atol = atol, {}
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
        tolerances.atol[slot] = to_si(
            value, system.measures[slot], f"atol of {name}", difference=True
        )
        if tolerances.atol[slot] <= 0:
            raise ModelError(f"`atol` must be positive, but for `{name}` it is {value!r}.")
    return tolerances._replace(watched=np.maximum(tolerances.watched, tolerances.atol))


def _warn_of_short_dead_times(system: System, args: Floats, end: float) -> None:
    if not len(system.dead_times):
        return
    lags, are_dead_times = system.family("lags")(args), np.isin(system.delayed, system.dead_times)
    if (short := are_dead_times & (lags > 0) & (lags * MANY_STEPS < end)).any():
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
        is_huge = len(system.states) > MANY_STATES
        return np.linspace(0, end, 101 if is_huge else DEFAULT_TIMES), False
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
