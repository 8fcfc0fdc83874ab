"""Race an MPC's step against do-mpc's, each in closed loop with the same plant.

The plants are Klatt and Engell's reactor, as do-mpc's own example poses it, for 50 steps; and the
cascade of 10 stages, which must cool its product by 5 K, for 30. The horizon is 20 steps. do-mpc
keeps its defaults, among them a collocation that is coarser than ours. The two run in turns, and
each step's least processor time counts. The cost is the objective's, summed over the closed loop.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import casadi
import numpy as np

from benchmarks import problem
from benchmarks.problem import Floats
from benchmarks.report import duration, table
from examples import cascade, klatt_engell
from flowsheet import Model, Point

HORIZON = 20
# Windows counts processor time in ticks that are longer than a step.
clock = time.perf_counter if sys.platform == "win32" else time.process_time


class Case(NamedTuple):
    """A problem in SI. The peer's states are (ours − `zeros`)/`units`, and its inputs likewise."""

    title: str
    model: Model
    values: dict[str, Any]
    start: dict[str, Any]
    steps: int
    options: dict[str, Any]  # for `Model.mpc`, with one output tracked and one limited
    states: list[str]
    rates: Callable[[list[Any], list[Any]], list[Any]]
    hour: float  # the peer's unit of time
    units: Floats
    zeros: Floats
    input_units: Floats
    scaling: Floats  # of the peer's states and inputs


def reactor_rates(x: list[Any], u: list[Any]) -> list[Any]:
    (cA, cB, T, Tk), (F, Q) = x, u
    k = 1.287e12 * casadi.exp(-9758.3 / (T + 273.15))
    k3 = 9.043e9 * casadi.exp(-8560 / (T + 273.15))
    q = 4032 * 0.215 * (T - Tk)
    heat = 4.2 * k * cA - 11 * k * cB - 41.85 * k3 * cA**2 + q / 10.01
    return [
        F * (5.1 - cA) - k * cA - k3 * cA**2,
        -F * cB + k * cA - k * cB,
        F * (130 - T) - heat / (0.9342 * 3.01),
        (Q + q) / 10,
    ]


def reactor() -> Case:
    F, Q = 10.01e-3 / 3600, 1 / 3.6  # a dilution of 1/h, and 1 kJ/h
    states = ["reactor.c[A]", "reactor.c[B]", "reactor.T", "jacket.T"]
    options = {
        "dt": 18,
        "track": {"reactor.c[B]": 600},
        "over": {"feed.F": (5 * F, 100 * F), "cooler.Q": (-8500 * Q, 0)},
        "weights": {
            "reactor.c[B]": 1e-6,
            "feed.F": 0.1 / (100 * F) ** 2,
            "cooler.Q": 0.001 / (2000 * Q) ** 2,
        },
        "subject_to": {"reactor.T": (None, 413.15)},
    }
    return Case(
        "Klatt–Engell reactor",
        klatt_engell.build(),
        {"reactor.V": "10.01 L", "feed.T": "130 degC", "feed.F": 0, "cooler.Q": 0},
        dict(zip(states, [800, 500, "134.14 degC", "130 degC"], strict=True)),
        50,
        options,
        states,
        reactor_rates,
        3600,
        np.array([1000, 1000, 1, 1]),
        np.array([0, 0, 273.15, 273.15]),
        np.array([F, Q]),
        np.array([1, 1, 100, 100, 100, 2000]),
    )


def stages(count: int = 10) -> Case:
    """From rest, the feed's and the coolant's temperatures must cool the product by 5 K."""
    model, numbers = cascade.build(count), range(1, count + 1)
    states = [name for k in numbers for name in (f"r{k}.c[A]", f"r{k}.T", f"j{k}.T")]
    values = dict(zip(model.inputs, problem.INPUTS, strict=True))
    rest = model.steady_state(values)
    options = {
        "dt": 10,
        "track": {f"r{count}.T": rest[f"r{count}.T"] - 5},
        "over": {"feed.T": (320, 360), "coolant.T": (295, 330)},
        "weights": {f"r{count}.T": 1, "feed.T": 0.1, "coolant.T": 0.1},
        "subject_to": {"r1.T": (None, 360)},
    }

    def rates(x: list[Any], u: list[Any]) -> list[Any]:
        entering = (problem.entering(x, [problem.INPUTS[0], *u], k) for k in range(count))
        own = (x[3 * k : 3 * k + 3] for k in range(count))
        pairs = zip(own, entering, strict=True)
        return [rate for pair in pairs for rate in problem.balances(count, *pair, casadi.exp)]

    start, ones = {name: rest[name] for name in states}, np.ones(len(states))
    scaling = np.full(len(states) + 2, 100)
    title = f"Cascade, N = {count}"
    return Case(
        title,
        model,
        values,
        start,
        30,
        options,
        states,
        rates,
        1,
        ones,
        0 * ones,
        ones[:2],
        scaling,
    )


class DoMPC:
    """The same problem in do-mpc, as a controller for `simulate`."""

    def __init__(self, case: Case) -> None:
        import do_mpc

        options, self._case, self.dt = case.options, case, case.options["dt"]
        model = do_mpc.model.Model("continuous", "SX")
        x = [model.set_variable("_x", f"x{k}") for k in range(len(case.states))]
        u = [model.set_variable("_u", f"u{k}") for k in range(len(options["over"]))]
        for k, rate in enumerate(case.rates(x, u)):
            model.set_rhs(f"x{k}", rate)
        model.setup()
        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=HORIZON, t_step=self.dt / case.hour)
        mpc.settings.supress_ipopt_output()
        ((tracked, target),), weights = options["track"].items(), options["weights"]
        k = case.states.index(tracked)
        cost = weights[tracked] * (model.x[f"x{k}"] * case.units[k] + case.zeros[k] - target) ** 2
        mpc.set_objective(mterm=cost, lterm=cost)
        ((limited, (_, most)),) = options["subject_to"].items()
        k = case.states.index(limited)
        mpc.bounds["upper", "_x", f"x{k}"] = (most - case.zeros[k]) / case.units[k]
        for k, size in enumerate(case.scaling[: len(x)]):
            mpc.scaling["_x", f"x{k}"] = size
        for k, (name, ends) in enumerate(options["over"].items()):
            unit, size = case.input_units[k], case.scaling[len(x) + k]
            mpc.scaling["_u", f"u{k}"] = size
            mpc.bounds["lower", "_u", f"u{k}"], mpc.bounds["upper", "_u", f"u{k}"] = ends / unit
            mpc.set_rterm(**{f"u{k}": weights[name] * (unit * size) ** 2})  # on the scaled input
        mpc.setup()
        self._is_first = True

    def step(self, point: Point) -> dict[str, float]:
        case, mpc = self._case, self._mpc
        x = (np.array([point[name] for name in case.states]) - case.zeros) / case.units
        if self._is_first:
            mpc.x0, mpc.u0 = x, [point[name] for name in case.options["over"]] / case.input_units
            mpc.set_initial_guess()
            self._is_first = False
        moves = mpc.make_step(x[:, None]).ravel() * case.input_units
        return dict(zip(case.options["over"], moves, strict=True))


class Watched:
    """A controller whose steps are timed, and costed with the output as it is before each move."""

    def __init__(self, controller: Any, case: Case) -> None:
        self._controller, self._options, self.dt = controller, case.options, controller.dt
        self.seconds: list[float] = []
        self.cost = 0.0

    def step(self, point: Point) -> dict[str, float]:
        began = clock()
        moves = self._controller.step(point)
        self.seconds.append(clock() - began)
        aims = self._options["track"] | moves
        self.cost += sum(self._options["weights"][k] * (point[k] - x) ** 2 for k, x in aims.items())
        return moves


def closed_loop(case: Case, controller: Any) -> Watched:
    watched = Watched(controller, case)
    case.model.simulate(
        case.steps * watched.dt, start=case.start, values=case.values, controller=watched
    )
    return watched


def ours(case: Case) -> Any:
    return case.model.mpc(horizon=HORIZON, values=case.values, **case.options)


def rows(case: Case, repeats: int) -> Iterator[list[str]]:
    tools = {"do-mpc": DoMPC, "flowsheet": ours}
    if not find_spec("do_mpc"):
        print("do-mpc is not installed, so it is left out.", file=sys.stderr)
        del tools["do-mpc"]
    turns = [[closed_loop(case, build(case)) for build in tools.values()] for _ in range(repeats)]
    seconds = np.min([[watched.seconds for watched in turn] for turn in turns], axis=0)
    for name, own, watched in zip(tools, seconds, turns[0], strict=True):
        ratio = f"{np.median(seconds[0]) / np.median(own):.1f}" if len(tools) > 1 else ""
        times = duration(np.median(own)), duration(own.max())
        yield [case.title, name, *times, f"{watched.cost:.6g}", ratio]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mpc", description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    warnings.filterwarnings("ignore", module="do_mpc|casadi")  # of the peer's optional parts
    found = [row for case in (reactor(), stages()) for row in rows(case, repeats)]
    print(table(["Plant", "Tool", "Median step", "Slowest", "Cost", "Times as fast"], found))


if __name__ == "__main__":
    main()
