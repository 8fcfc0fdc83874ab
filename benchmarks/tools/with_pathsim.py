"""PathSim, with all the balances in one block, which is faster than a block for each."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pathsim.solvers
from pathsim import Connection, Simulation
from pathsim.blocks import ODE, Delay, Relay, Scope, SemiExplicitDAE

from benchmarks import plants, problem
from benchmarks.problem import Floats
from benchmarks.tools import Solvers, solvers

Diagram = tuple[list[Any], list[Connection]]  # the first block has the states
METHODS = "RKCK54", "RKBS32", "RKV65"


def thermostat(p: plants.Thermostat) -> Solvers:
    def diagram(rtol: float) -> Diagram:
        tank = ODE(lambda x, u, t: np.array(p.rates(x, u[0])), p.start)
        relay = Relay(p.off_above, p.on_below, value_up=0.0, value_down=1.0)
        for event in relay.events:
            event.tolerance = rtol
        relay.outputs[0] = 0.0  # it would start at its `value_down`
        return [tank, relay], [Connection(tank[1], relay), Connection(relay, tank)]

    return _runs(diagram, p, 1)


def valves(p: plants.Valves) -> Solvers:
    def diagram(rtol: float) -> Diagram:
        tank = SemiExplicitDAE(
            lambda h, between, u, t: p.rate(t, between, math.sin),
            lambda h, between, u, t: p.imbalance(between, h),
            p.start,
            p.guess,
            jac_z=lambda h, z, u, t: [
                -(p.first / (p.weight * h - z) ** 0.5 + p.second / z**0.5) / 2
            ],
            tolerance=rtol * 1e-6,
        )
        return [tank], []

    return _runs(diagram, p, 0.01)


def dead_time(p: plants.DeadTime) -> Solvers:
    """A `Delay` joins the past steps by straight lines, so their length sets the error."""
    first = p.start[0]

    def diagram(_: float) -> Diagram:
        # Until the dead time has passed, it gives 0.
        tank = ODE(lambda x, u, t: np.array(p.rates(x, u[0] if t > p.tau else first)), p.start)
        line = Delay(p.tau)
        return [tank, line], [Connection(tank[0], line), Connection(line, tank)]

    return _runs(diagram, p, p.scales.min(), ("RKBS32",), longest=lambda rtol: 30 * rtol**0.5)


def cascade(p: plants.Cascade) -> Solvers:
    def diagram(_: float) -> Diagram:
        return [ODE(lambda x, u, t: problem.rates(x), p.start)], []

    return _runs(diagram, p, problem.SCALE)


def _runs(
    diagram: Callable[[float], Diagram],
    p: plants.Plant,
    scale: float,
    methods: tuple[str, ...] = METHODS,
    longest: Callable[[float], float | None] = lambda _: None,
) -> Solvers:
    def run(method: str, rtol: float) -> Callable[[], Floats]:
        (blocks, connections), size = diagram(rtol), len(p.start)
        scope = Scope(sampling_period=p.times[1])
        simulation = Simulation(
            [*blocks, scope],
            [*connections, Connection(blocks[0][:size], scope[:size])],
            Solver=getattr(pathsim.solvers, method),
            dt_max=longest(rtol),
            tolerance_lte_rel=rtol,
            tolerance_lte_abs=scale * rtol,
            log=False,
        )
        simulation.run(p.times[-1] + 1e-6)  # a rounding short of the end loses the last row
        return lambda: scope.read()[1].T[: len(p.times)]

    return solvers(run, *methods)
