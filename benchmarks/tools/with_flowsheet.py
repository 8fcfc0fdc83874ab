"""flowsheet, on plants of library units."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from benchmarks import plants, problem
from benchmarks.problem import Floats
from benchmarks.tools import Solvers, solvers
from examples.cascade import build
from flowsheet import Flowsheet, Model, Point, Sine
from units import CSTR, PID, DeadTime, Feed, Heater, Liquid, OnOff, Product, Sensor, Tank, Valve

SOLVER = "Radau IIA"


def thermostat(p: plants.Thermostat) -> Solvers:
    plant, tank, heater = _heated_tank(p.start[0])
    sensor = plant.add(Sensor("TT", tank.T, tau=2))
    switch = plant.add(OnOff("TC", sensor.output, on_below=p.on_below, off_above=p.off_above))
    plant.drive(heater.Q, 2.4e6 * switch.output)
    return _runs(plant.compile(), p, ["tank.T", "TT.output"])


def valves(p: plants.Valves) -> Solvers:
    water, plant = Liquid("water"), Flowsheet("valves")
    plant.connect(
        Feed("feed", water, F=p.mean),
        Tank("tank", water, area=1, h0=p.start[0]),
        Valve("first", water, Cv=p.first),
        Valve("second", water, Cv=p.second),
        Product("drain", water),
    )
    feed = Sine(amplitude=p.swing, period=p.period)
    return _runs(plant.compile(), p, ["tank.h"], inputs={"feed.F": feed})


def dead_time(p: plants.DeadTime) -> Solvers:
    plant, tank, heater = _heated_tank(p.start[0])
    late = plant.add(DeadTime("line", tank.T, tau=p.tau))
    control = PID("TC", late.output, setpoint=p.setpoint, gain=p.gain, Ti=p.Ti, bias=p.bias)
    plant.drive(heater.Q, plant.add(control).output)
    return _runs(plant.compile(), p, ["tank.T", "TC.integral"])


def cascade(p: plants.Cascade) -> Solvers:
    model, start = build(p.stages), cache(lambda: cold_start(model, p.stages))

    def run(_: str, rtol: float) -> Callable[[], Floats]:
        found = model.simulate(p.times, start=start(), rtol=rtol, atol=problem.SCALE * rtol)
        return lambda: np.column_stack([found[name] for name in cascade_states(p.stages)])

    return solvers(run, SOLVER)


def cascade_states(stages: int) -> list[str]:
    return [name for i in range(1, stages + 1) for name in (f"r{i}.c[A]", f"r{i}.T", f"j{i}.T")]


def cold_start(model: Model, stages: int) -> Point:
    names = [*cascade_states(stages), *model.inputs]
    return model.evaluate(dict(zip(names, [*problem.start(stages), *problem.INPUTS], strict=True)))


def _heated_tank(T0: float) -> tuple[Flowsheet, CSTR, Heater]:
    water, plant = Liquid("water", heat_capacity=4000), Flowsheet("heated")
    tank, heater = CSTR("tank", water, V=1, T0=T0), Heater("heater", Q=0)
    plant.connect(Feed("feed", water, F=0.01, T=290), tank, Product("product", water))
    plant.connect(tank.wall, heater.wall)
    return plant, tank, heater


def _runs(model: Model, p: plants.Plant, states: list[str], **given: Any) -> Solvers:
    def run(_: str, rtol: float) -> Callable[[], Floats]:
        found = model.simulate(p.times, rtol=rtol, **given)
        return lambda: np.column_stack([found[name] for name in states])

    return solvers(run, SOLVER)
