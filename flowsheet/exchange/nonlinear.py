"""The nonlinear model, handed over to CasADi and to python-control."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from casadi import DM, MX, SX

from flowsheet.compiler.symbolic import Floats, Indices, pick, stack, substitute
from flowsheet.errors import ModelError, SolveError, listing, warn
from flowsheet.linear.export import control_names
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.system import System


def to_casadi(system: System, args: Floats) -> casadi.Function:
    """(x, u) → (xdot, y), with the other constants as they are in `args`."""
    causes, function = _exported(system, "CasADi")
    if 0 in function.used:
        warn("This model depends on `TIME`, which the exported function takes as 0.")
    arguments, count = system.ode.arguments, len(system.states)
    torn = function.loops.search.free if function.loops else np.zeros(0, dtype=np.intp)
    fixed = np.setdiff1d(np.arange(len(args)), np.concatenate([system.states, causes, torn]))
    x, u, z = (pick(arguments, places) for places in (system.states, causes, torn))

    def numbered(expressions: SX) -> SX:
        return substitute(expressions, pick(arguments, fixed), SX(DM(args[fixed])))

    both, names = numbered(function.kernel.expressions), (["x", "u"], ["xdot", "y"])
    results = [both[:count, 0], both[count:, 0]]
    if not function.loops:
        return casadi.Function("plant", [x, u], results, *names)

    function(args)
    residuals, sizes = numbered(function.loops.residuals.expressions), function.loops.search.sizes
    unknowns = listing(map(system.name, system.slots_at(torn)))
    solve = _solver(residuals, z, stack([x, u]), DM(args[torn]), DM(sizes), unknowns)
    explicit = casadi.Function("explicit", [x, u, z], results)
    states, inputs = MX.sym("x", count), MX.sym("u", len(causes))
    roots = solve(casadi.vertcat(states, inputs))
    return casadi.Function("plant", [states, inputs], list(explicit(states, inputs, roots)), *names)


def _solver(residuals: SX, z: SX, known: SX, guess: DM, sizes: DM, names: str) -> casadi.Function:
    """The roots `z` of the residuals, as a function of what is known."""
    terms = casadi.fabs(casadi.jacobian(residuals, z)) @ (casadi.fabs(z) + 1e-4 * sizes)
    is_root = casadi.mmin(casadi.fabs(residuals) <= 1e-9 * terms)
    solved = casadi.Function("solved", [z, known], [is_root])
    # The slight pull settles what the equations leave open, as between two shut valves.
    pulled = residuals + 1e-30 * (z - guess) / sizes
    loops = casadi.Function("loops", [z, known], [substitute(pulled, z, z * sizes)])
    options = {
        "linear_solver": "csparse",
        "abstol": 0,
        "abstolStep": 1e-14,
        "max_iter": 100,
        "error_on_fail": False,
        "show_eval_warnings": False,
    }
    given = MX.sym("known", known.numel())
    roots = sizes * casadi.rootfinder("roots", "newton", loops, options)(guess / sizes, given)
    # CasADi's root finders can return what is no root, so the function checks for itself.
    checked = roots.attachAssert(solved(roots, given), f"No solution was found for {names} here.")
    return casadi.Function("solve", [given], [checked])


def to_control(system: System, start: Floats) -> Any:
    """A `control.NonlinearIOSystem`, with the other constants as they are in `start`."""
    import control

    _exported(system, "python-control")
    interface, plant = system.interface, _Evaluator(system, start)
    inputs = interface.inputs + interface.disturbances
    control_names(dict.fromkeys(inputs + interface.outputs))
    _function(system)[1](start)
    return control.nlsys(
        plant.rates,
        plant.outputs,
        states=control_names(system.state_names),
        inputs=control_names(inputs),
        outputs=control_names(interface.outputs),
        dt=0,
    )


@dataclass(frozen=True, eq=False)
class _Evaluator:
    """The two functions that python-control calls. Unlike closures, its methods pickle."""

    system: System
    start: Floats

    def rates(self, t: float, x: Floats, u: Floats, _: object = None) -> Floats:
        return self._both(t, x, u)[: len(self.system.states)]

    def outputs(self, t: float, x: Floats, u: Floats, _: object = None) -> Floats:
        return self._both(t, x, u)[len(self.system.states) :]

    def _both(self, t: float, x: Floats, u: Floats) -> Floats:
        system, args = self.system, self.start.copy()
        causes, function = _function(system)
        args[0], args[system.states], args[causes] = t, x, u
        if not np.isfinite(values := function(args)).all():
            names = np.array([*system.state_names, *system.interface.outputs])[~np.isfinite(values)]
            raise SolveError(
                f"At t = {t:g}, the equations of {listing(names)} have no finite value."
            )
        return values


def _exported(system: System, target: str) -> tuple[Indices, ImplicitFunction]:
    if len(system.sampled):
        raise ModelError(
            f"{target} has no place for the sampling of "
            f"{listing(map(system.name, system.slots_at(system.sampled)))}. Export the plant "
            "without that block, or the linear model, which takes it as a dead time."
        )
    if len(system.delayed):
        raise ModelError(
            f"{target} has no place for the dead time in "
            f"{listing(map(system.name, system.slots_at(system.delayed)))}. Export the linear "
            "model, which has Padé states for it."
        )
    if acting := [event.name for event in system.flat.triggers if event.targets]:
        warn(f"The exported model leaves out the events {listing(acting)}.")
    return _function(system)


def _function(system: System) -> tuple[Indices, ImplicitFunction]:
    """The places of the inputs and disturbances, and the rates and outputs."""

    def build() -> tuple[Indices, ImplicitFunction]:
        interface = system.interface
        names = interface.inputs + interface.disturbances
        causes = np.array([system.position[system.slot(name)] for name in names], dtype=np.intp)
        outputs = pick(system.ode.slots, map(system.slot, interface.outputs))
        return causes, system.function(stack([system.ode.rates, outputs]))

    return system.cached("exported", system.interface, build)
