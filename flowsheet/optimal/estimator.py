"""A plant's states and loads, estimated from a few noisy measurements."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats, stack
from flowsheet.errors import ModelError, listing, unknown_name, warn
from flowsheet.language.calls import entry_points
from flowsheet.measures import Value, to_si
from flowsheet.numeric.limits import refuse_undefined
from flowsheet.numeric.matrices import dense, finite
from flowsheet.numeric.point import Point, start_arguments
from flowsheet.numeric.start import items
from flowsheet.numeric.system import System
from flowsheet.numeric.validity import warn_of_doubts
from flowsheet.optimal.dynamics import Dynamics
from flowsheet.optimal.events import brims, refuse_events
from flowsheet.optimal.kalman import Belief, Filter, Sample, Window
from flowsheet.optimal.observability import unobservable
from flowsheet.optimal.readings import readings
from flowsheet.optimal.sizes import usual_sizes
from flowsheet.optimal.terms import Terms, count, duration
from flowsheet.optimal.transition import Transition, simulated
from flowsheet.show.tables import Cell, Grid, Page, Tabulated, abridged
from flowsheet.simulation.schedule import read_changes, refuse_fixed

USUAL_SPREAD = 0.1  # of a quantity's size; a tenth as much for a temperature


@entry_points
class Estimator(Tabulated):
    """Made by `Model.estimator`. A step that fails leaves it where it was."""

    def __init__(
        self,
        system: System,
        dt: Value,
        measured: Any,
        drift: Any,
        start: Any,
        spread: Any,
        horizon: int | None,
        values: Any,
    ) -> None:
        self._system, self.dt = system, duration(dt, "dt")
        self._horizon = (
            horizon if horizon is None else count(horizon, "horizon", "a number of steps")
        )
        terms, sigmas = Terms(system), _deviations(system, measured, "measured")
        if not sigmas:
            raise ModelError(
                "`measured` must name at least one quantity, with its standard deviation."
            )
        self._measured = [terms.add(name, "`measured`").name for name in sigmas]
        self._sigmas = np.array([*sigmas.values()])
        drifts, spreads = (
            {
                _place(system, name, argument): x
                for name, x in _deviations(system, given, argument).items()
            }
            for given, argument in ((drift, "drift"), (spread, "spread"))
        )
        loads = np.array([p for p in drifts | spreads if p not in system.states], dtype=np.intp)
        args = start_arguments(system, start, values)
        dynamics = Dynamics(system, args, loads, terms, self.dt / 100, "estimator")
        for place in np.intersect1d(dynamics.lags_read, loads)[:1]:
            raise ModelError(
                f"`{system.name(place - 1)}` cannot be estimated: it sets the length of a dead "
                "time. Find it with `model.fit`."
            )
        self._first = args = dynamics.args
        places = np.r_[system.states, loads]
        slots, scales = system.slots_at(places), usual_sizes(system, args)
        is_hot = np.array([system.measures[slot] == "K" for slot in slots], dtype=bool)
        usual = USUAL_SPREAD * scales[places] * np.where(is_hot, 0.1, 1)
        noise = np.array([drifts.get(place, 0) for place in places.tolist()])
        first = np.array(
            [
                spreads.get(p, x)
                for p, x in zip(places.tolist(), np.maximum(usual, noise), strict=True)
            ]
        )
        wide = args.copy()
        wide[places] = np.abs(args[places]) + first
        nodes = np.vstack(
            [dynamics.nodes(np.array([args, wide])), simulated(dynamics, args, np.array([self.dt]))]
        )
        sizes = dynamics.sizes(nodes, args)
        self._transition = transition = Transition(dynamics, self.dt, len(loads), sizes)
        past = np.repeat(sizes.unknowns[dynamics.sources], len(transition.past.times))
        own = np.r_[
            sizes.unknowns[dynamics.states], np.maximum(scales[loads], first[len(system.states) :])
        ]
        high = system.high[slots]
        for brim in brims(system):
            high[slots == brim.h] = system.everything(args.copy())[brim.height]
        drifting = np.eye(transition.size, len(places))[:, noise > 0] * noise[noise > 0]
        self._filter = Filter(transition, drifting, system.low[slots], high, np.r_[own, past])
        self._start = Belief(transition.remembered(args), self._first_root(first))
        self._loads = [system.name(place - 1) for place in loads.tolist()]
        self._names = [*system.state_names, *self._loads]
        notes = dynamics.notes + transition.notes
        if hidden := unobservable(system, args, places, stack(terms.outputs)):
            notes.append(
                f"{listing(hidden)} cannot be observed from {listing(self._measured)}, so the "
                "estimate leans on the start and the model alone. Measure more, or estimate less."
            )
            warn(notes[-1])
        self.notes = tuple(notes)
        self.reset()

    def reset(self) -> None:
        """Go back to the start."""
        self._args, self._steps = self._first.copy(), 0
        self._belief, self._point = self._start, self._point_at(self._start, self._first)
        self._window: list[tuple[Belief, Sample]] = []  # each sample, and the belief before it
        self._memories: list[Floats] = []

    @property
    def point(self) -> Point:
        """The latest estimate."""
        return self._point

    @property
    def errors(self) -> dict[str, float]:
        """The standard deviation of each state, and of each constant that is estimated, in SI."""
        deviations = np.linalg.norm(self._belief.root[: len(self._names)], axis=1)
        return _ByName(self._system, zip(self._names, deviations.tolist(), strict=True))

    def step(
        self, measurements: Mapping[Any, Any], inputs: Mapping[Any, Value] | None = None
    ) -> Point:
        """Advance by `dt` under `inputs`, which hold until they are given again, and take in the
        measurements made at the end. One that is left out, None or NaN is missing.
        """
        found = readings(
            self._system, measurements, self._measured, "measurements", strict=self._measured
        )
        if not isinstance(measurements, Point) and len(found) < len(self._measured):
            self._refuse_others(measurements)
        changes = read_changes(self._system, self._args, inputs, "An estimator takes")
        return self._take(found, changes, {}, advance=True)

    def _follow(
        self,
        point: Any,
        moved: dict[str, float],
        names: list[str],
        known: dict[str, float],
        *,
        advance: bool,
    ) -> Point:
        """An MPC's step: some inputs were `moved` during it, and the disturbances `names` are
        `known` at its end.
        """
        system = self._system
        found = readings(system, point, self._measured, "point", strict=self._measured)
        during = {system.slot(name) + 1: value for name, value in moved.items()}
        after = {system.slot(n) + 1: known[n] for n in names if n in known and system.knows(n)}
        return self._take(found, during, after, advance=advance)

    def _take(
        self,
        found: dict[str, float],
        during: dict[int, float],
        after: dict[int, float],
        *,
        advance: bool,
    ) -> Point:
        """A step, with the changes of constants, by place, at its start and at its end."""
        if self._system.flat.triggers and (changed := [*during, *after]):
            refuse_events(self._system, np.array(changed), "estimator")
        before, steps = self._args.copy(), self._steps + advance
        before[list(during)] = list(during.values())
        args = before.copy()
        args[[0, *after]] = [steps * self.dt, *after.values()]
        rows = np.flatnonzero([name in found for name in self._measured])
        values = np.array([found[self._measured[row]] for row in rows])
        shift, places = np.zeros(self._transition.size), self._transition.places
        shift[: len(places)] = (before - self._args)[places]
        sample = Sample(before if advance else None, args, shift, rows, values, self._sigmas[rows])
        window, memories, belief = self._window, self._memories, None
        if self._horizon:
            window = [*window, (self._belief, sample)]
            if len(window) > self._horizon:
                memories, window = memories[window[0][1].during is not None :], window[1:]
            best = Window(self._filter, window[0][0], [x for _, x in window]).best(memories)
            if best is None:
                warn(
                    f"At t = {args[0]:.8g} s the moving horizon found no estimate, so this one is "
                    "the Kalman filter's."
                )
            belief, memories = best or (None, [])
        belief = belief or self._filter.update(self._belief, sample)
        point = self._point_at(belief, args)
        warn_of_doubts(self._system, point._arguments)
        args[self._system.torn] = point._arguments[self._system.torn]
        args[self._system.delayed] = point._arguments[self._system.delayed]
        self._belief, self._point, self._args, self._steps = belief, point, args, steps
        self._window, self._memories = window, memories
        return point

    def _point_at(self, belief: Belief, args: Floats) -> Point:
        system, transition = self._system, self._transition
        is_plain = not len(system.delayed) + len(system.torn)
        seen = None if is_plain else transition.observe(belief.memory, args)
        values = system.everything(transition.arguments(belief.memory, args, seen))
        refuse_undefined(system, values, f"In the estimate for t = {args[0]:.8g} s")
        return Point(system, np.clip(values, system.low, system.high), float(args[0]))

    def _first_root(self, spreads: Floats) -> Floats:
        """Before the start all stood still, so the past errs along with the start."""
        system, transition = self._system, self._transition
        root = np.diag(spreads)[:, spreads > 0]
        if not len(system.delayed):
            return root
        gaps, args = system.function(system.lag_gaps), self._first.copy()
        own, others = (
            dense(finite(gaps.jacobian(args, x))) for x in (system.delayed, transition.places)
        )
        past = np.repeat(-np.linalg.pinv(own) @ others @ root, len(transition.past.times), axis=0)
        return np.vstack([root, past])

    def _refuse_others(self, measurements: Mapping[Any, Any]) -> None:
        """Beside a missing measurement, another name is likely to be a mistake for it."""
        system = self._system
        given = {
            system.slot(key): system.label(key) for key, _ in items(measurements, "measurements")
        }
        measured = set(map(system.slot, self._measured))
        others = [name for slot, name in given.items() if slot not in measured]
        if others and not measured <= given.keys():
            raise ModelError(
                f"This estimator measures {listing(self._measured)}, and not {listing(others)}. "
                "Inputs go in its second argument."
            )

    def _table(self) -> Page:
        point, errors = self._point, self.errors
        rows: list[list[Cell]] = [[n, point[n], errors[n], point.measure(n)] for n in self._names]
        kind = "Moving-horizon estimator" if self._horizon else "Extended Kalman filter"
        title = f"{kind} of {self._system.flat.sketch.name}, at t = {point.t:.8g} s"
        return Page(
            [Grid(title, ["name", "estimate", "error", "measure"], abridged(rows)), *self.notes]
        )


class _ByName(dict[str, float]):
    """It takes symbols too."""

    def __init__(self, system: System, pairs: Any) -> None:
        super().__init__(pairs)
        self._system = system

    def __missing__(self, key: Any) -> float:
        slot = self._system.slot(key)
        for name, value in self.items():
            if self._system.slot(name) == slot:
                return value
        raise unknown_name(self._system.label(key), self, "estimated quantity")

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _deviations(system: System, given: Any, argument: str) -> dict[str, float]:
    found = {}
    for key, value in items(given, argument):
        name = system.label(key)
        found[name] = to_si(value, system.measure(key), f"{argument} of {name}", difference=True)
        if found[name] < 0 or (found[name] == 0 and argument == "measured"):
            rule = "must be positive" if argument == "measured" else "cannot be negative"
            raise ModelError(
                f"In `{argument}`, the standard deviation of `{name}` {rule}, but it is {value!r}."
            )
    return found


def _place(system: System, name: str, argument: str) -> int:
    if (place := int(system.position[system.slot(name)])) in system.states:
        return place
    if not 0 < place <= system.constant_count or place in system.delayed:
        raise ModelError(
            f"`{argument}` is for states, parameters and inputs, and `{name}` is a variable, which "
            f"the equations determine. The states are {listing(system.state_names)}."
        )
    refuse_fixed(system, place, name, f"be in `{argument}`")
    return place
