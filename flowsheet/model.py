"""The compiled model, and all that can be asked of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import casadi
from casadi import SX

from flowsheet.compiler.names import several
from flowsheet.errors import ModelError, listing, warn
from flowsheet.language.calls import entry_points
from flowsheet.linear.linearize import assumptions, cautions, linearization, phase_notes
from flowsheet.linear.open_loop import cut_open
from flowsheet.measures import Value
from flowsheet.numeric.check import Check, check
from flowsheet.numeric.clocks import Clocks, unseen_advice
from flowsheet.numeric.limits import Tolerances, checked_values
from flowsheet.numeric.point import Point, start_arguments
from flowsheet.numeric.system import System
from flowsheet.numeric.validity import warn_of_doubts
from flowsheet.show.spelling import printable
from flowsheet.simulation.simulate import simulate
from flowsheet.simulation.stepper import Stepper
from flowsheet.simulation.trajectory import Trajectory
from flowsheet.steady.equations import LIMIT_TOLERANCE, steady_point
from flowsheet.steady.solve import find_steady_state, initial_guess
from flowsheet.steady.trim import trim

if TYPE_CHECKING:
    from flowsheet.display.diagram import Diagram
    from flowsheet.display.equations.jacobians import Jacobians
    from flowsheet.display.equations.printed import Equations
    from flowsheet.fitting.data import Data
    from flowsheet.fitting.experiment import Experiment
    from flowsheet.fitting.result import Fit
    from flowsheet.linear.model import LinearModel
    from flowsheet.optimal.estimator import Estimator
    from flowsheet.optimal.mpc import MPC
    from flowsheet.optimal.plan import Plan
    from flowsheet.steady.branch import Branch

Key: TypeAlias = str | SX
Values = Mapping[Any, Value]
Range = Sequence[Value | None]


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Made by `Flowsheet.compile`. It is immutable: no call changes what a later one returns.

    `values` overrides parameters and inputs for one call. Wherever a name is taken, so is its
    symbol; and wherever a number is taken, so is text such as "60 L/min".
    """

    _system: System

    @property
    def name(self) -> str:
        """The flowsheet's name."""
        return self._system.flat.sketch.name

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states."""
        return self._system.state_names

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs."""
        return self._system.interface.inputs

    @property
    def disturbances(self) -> tuple[str, ...]:
        """The names of the disturbances."""
        return self._system.interface.disturbances

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the outputs."""
        return self._system.interface.outputs

    def equations(self) -> Equations:
        """The explicit state and output equations."""
        from flowsheet.display.equations.printed import Equations

        return Equations(self._system)

    def jacobians(self) -> Jacobians:
        """The matrices of the linear model, in symbols."""
        from flowsheet.display.equations.jacobians import Jacobians

        return Jacobians(self._system)

    def check(self) -> Check:
        """The report on the plant's structure."""
        return check(self.name, lambda: self._system.flat, self._system)

    def diagram(self, point: Point | None = None) -> Diagram:
        """The flowsheet diagram as SVG, with a point's values if one is given."""
        from flowsheet.display.diagram.labels import plant_diagram

        return plant_diagram(self._system.flat, point)

    def evaluate(self, values: Values | None = None) -> Point:
        """The point at the given states and constants, steady or not. The rest start as usual."""
        system = self._system
        args = start_arguments(system, values, None, "values")
        tolerances = Tolerances.near(system, args, LIMIT_TOLERANCE)
        checked = checked_values(system, args, tolerances, "At this point")
        return Point(system, checked, notes=warn_of_doubts(system, args))

    def steady_state(
        self,
        values: Values | None = None,
        *,
        guess: Values | None = None,
        fix: Values | None = None,
        free: Key | Iterable[Key] = (),
    ) -> Point:
        """A steady state: the one near `guess`, or with none a stable one if that is found.

        `fix` holds variables at values, and `free` names as many constants to solve for.
        """
        system, freed = self._system, tuple(map(self._system.label, several(free)))
        start, guessed = initial_guess(system, values, guess)
        if not fix and not freed:
            return _noted(steady_point(system, find_steady_state(system, start, guessed)))
        point = steady_point(system, trim(system, start, guessed, fix, freed))
        return _noted(replace(point, _solved_for=freed))

    def steady_states(
        self, values: Values | None = None, *, within: Mapping[Any, Range]
    ) -> list[Point]:
        """The steady states found while one variable lies in a range, in that variable's order."""
        from flowsheet.steady.multiple import steady_states

        return list(map(_noted, steady_states(self._system, values, within)))

    def continuation(
        self,
        parameter: Key,
        ends: Range,
        *,
        start: Values | None = None,
        values: Values | None = None,
    ) -> Branch:
        """The branch of steady states as a constant goes from one of its `ends` to the other."""
        from flowsheet.steady.continuation import continuation

        return continuation(self._system, parameter, ends, start, values)

    def optimize(
        self,
        *,
        maximize: Key | None = None,
        minimize: Key | None = None,
        over: Mapping[Any, Range],
        subject_to: Mapping[Any, Range] | None = None,
        values: Values | None = None,
    ) -> Point:
        """The best steady state. The objective is a name or an expression; None is an open end."""
        from flowsheet.steady.optimize import optimize

        return _noted(optimize(self._system, maximize, minimize, over, subject_to, values))

    def optimize_run(
        self,
        t: Value | Range,
        *,
        over: Mapping[Any, Range],
        maximize: Key | None = None,
        minimize: Key | None = None,
        subject_to: Mapping[Any, Range] | None = None,
        final: Mapping[Any, Value | Range] | None = None,
        rates: Values | None = None,
        moves: int = 50,
        start: Values | None = None,
        values: Values | None = None,
        inputs: Mapping[Any, Any] | None = None,
    ) -> Plan:
        """The best course of the inputs in `over`, as `moves` equal steps.

        The objective is taken at the end, and may hold `integral(…)`. `subject_to` holds all along,
        and `final` at the end. `t=(low, high)` frees the end time, `TIME` in the objective.
        """
        from flowsheet.optimal.best_run import best_run
        from flowsheet.optimal.run_task import RunTask

        task = RunTask(
            self._system,
            t,
            over,
            maximize,
            minimize,
            subject_to,
            final,
            rates,
            moves,
            start,
            values,
            inputs,
        )
        return best_run(task)

    def mpc(
        self,
        *,
        dt: Value,
        horizon: int,
        track: Mapping[Any, Any] | None = None,
        over: Mapping[Any, Range],
        weights: Values | None = None,
        rates: Values | None = None,
        subject_to: Mapping[Any, Range] | None = None,
        moves: int | None = None,
        minimize: Key | None = None,
        estimator: Estimator | None = None,
        values: Values | None = None,
    ) -> MPC:
        """A predictive controller, for `simulate(controller=…)` or through `.step(point)`.

        Over `horizon` steps it minimises Σ weights[y] (y − track[y])² + Σ weights[u] Δu², plus
        `minimize` at each step's end. The limits in `subject_to` are kept whenever they can be.
        """
        from flowsheet.optimal.mpc import MPC

        return MPC(
            self._system,
            dt,
            horizon,
            track,
            over,
            weights,
            rates,
            subject_to,
            moves,
            minimize,
            estimator,
            values,
        )

    def estimator(
        self,
        *,
        dt: Value,
        measured: Values,
        drift: Values | None = None,
        start: Values | None = None,
        spread: Values | None = None,
        horizon: int | None = None,
        values: Values | None = None,
    ) -> Estimator:
        """An extended Kalman filter, or with `horizon` a moving-horizon estimator.

        `measured`, `drift` (per step) and `spread` (at the start) map names to standard deviations.
        A parameter or input in `drift` is estimated too.
        """
        from flowsheet.optimal.estimator import Estimator

        return Estimator(self._system, dt, measured, drift, start, spread, horizon, values)

    def linearize(self, point: Values, *, sparse: bool = False, pade: int = 3) -> LinearModel:
        """The linear model at a point, steady or not, by exact derivatives."""
        return _linear_model(self._system, point, sparse, pade)

    def open_loop(self, at: Key, point: Values, *, pade: int = 3) -> LinearModel:
        """The loop cut at the driven input `at`, with the sign of negative feedback."""
        closed = point if isinstance(point, Point) else self.evaluate(point)
        return _linear_model(cut_open(self._system, at), closed, False, pade)

    def simulate(
        self,
        t: Any,
        *,
        start: Values | None = None,
        values: Values | None = None,
        inputs: Mapping[Any, Any] | None = None,
        until: SX | None = None,
        rtol: float = 1e-8,
        atol: Any = None,
        controller: Any = None,
    ) -> Trajectory:
        """A run from t = 0, to an end time or through an array of output times.

        `inputs` maps inputs and parameters to numbers or signals; `until` ends the run early.
        `atol` is a number or a mapping by state; by default it follows each state's scale.
        `controller` has a `.dt`, and a `.step(point)` that returns inputs to hold for that long.
        """
        return simulate(self._system, t, start, values, inputs, until, rtol, atol, controller)

    def stepper(
        self,
        start: Values | None = None,
        *,
        values: Values | None = None,
        rtol: float = 1e-8,
        atol: Any = None,
    ) -> Stepper:
        """A run that is advanced one step at a time, for a controller written in Python."""
        return Stepper(self._system, start_arguments(self._system, start, values), rtol, atol)

    def fit(
        self,
        data: Data | Experiment | Sequence[Data | Experiment],
        *,
        free: Key | Iterable[Key] | Mapping[Any, Range],
        start: Values | str | None = None,
        values: Values | None = None,
        sigma: Value | Values | None = None,
        hold: bool = True,
        steady: bool = False,
    ) -> Fit:
        """The `free` parameters and start values that fit the data best, with their errors.

        A column that names an input or a parameter drives the run, and any other is a measurement.
        `start="steady"` rests at the first row's inputs; with `steady`, each row is a steady state.
        `sigma` gives standard deviations, or is "equal"; without it, each is estimated.
        """
        from flowsheet.fitting.experiment import read_request
        from flowsheet.fitting.fit import fit

        system = self._system
        return fit(system, read_request(system, data, free, start, values, sigma, hold, steady))

    def sweep(
        self, task: Callable[[Model, Any], Any], cases: Iterable[Any], *, n_jobs: int | None = None
    ) -> list[Any]:
        """`task(model, case)` for each case, in order. A failed case's place holds its error.

        It runs through joblib: on all local cores, or as `joblib.parallel_config` says.
        """
        from flowsheet.sweeps.sweep import sweep

        return sweep(self, task, cases, n_jobs)

    def to_casadi(self, values: Values | None = None) -> casadi.Function:
        """The function (x, u) → (xdot, y), in which u lists the inputs, then the disturbances."""
        from flowsheet.exchange import nonlinear

        return nonlinear.to_casadi(
            self._system, start_arguments(self._system, None, values, strict=False)
        )

    def to_control(self, values: Values | None = None) -> Any:
        """The nonlinear model as a python-control system, with `_` for each dot in a name."""
        from flowsheet.exchange import nonlinear

        return nonlinear.to_control(
            self._system, start_arguments(self._system, None, values, strict=False)
        )

    def to_fmu(
        self,
        path: str | PathLike[str],
        *,
        version: int = 2,
        start: Values | None = None,
        values: Values | None = None,
        platforms: str | Iterable[str] = (),
    ) -> Path:
        """Write a co-simulation FMU, of FMI 2 or 3, that starts as `simulate` would.

        It holds this platform's binary, and the sources. With the package `ziglang`, `platforms`
        adds the binaries for "windows", "macos", "linux" or "all".
        """
        from flowsheet.exchange.fmu.export import to_fmu

        return to_fmu(self._system, path, version, start, values, platforms)

    def __repr__(self) -> str:
        groups = ("states", "inputs", "disturbances", "outputs")
        lines = [
            f"  {group}: {listing(getattr(self, group))}"
            for group in groups
            if getattr(self, group)
        ]
        return printable("\n".join([f"Model of {self.name}", *lines]))


def _noted(point: Point) -> Point:
    """A steady state, with a word on the recipes and the ticks that a run from it would follow."""
    system, args = point._system, point._arguments
    if unseen := Clocks.of(system).unseen(args):
        warn(unseen_advice(unseen, "This steady state"))
    notes = phase_notes(system, args)
    if len(system.sampled):
        notes.append("Its stability is judged with sampling taken as a dead time of dt/2.")
    return replace(point, notes=(*point.notes, *notes))


def _linear_model(system: System, point: Values, sparse: bool, pade: int) -> LinearModel:
    from flowsheet.linear.model import LinearModel

    if point is None:
        raise ModelError("A linear model needs a point, such as `model.steady_state()`.")
    args = start_arguments(system, point, None, "point")
    notes = cautions(system, args)
    for note in notes:
        warn(note)
    notes += warn_of_doubts(system, args)
    record = linearization(system, args, system.interface, notes + assumptions(system, args))
    return LinearModel(record, sparse=sparse, pade=pade, resolve=system.label)
