"""Lines of pumps, valves and pipes as they run dry, trip and start from rest."""

from math import pi

import pytest
from pytest import approx
from unit_rigs import line, water

import units as u
from flowsheet import Flowsheet, Step

RHO_G = 9806.65


def pipe(fluid, rise):
    return u.Pipe("pipe", fluid, length=200, diameter=0.08, friction=0.02, rise=rise)


def pump(fluid, name="pump"):
    return u.CentrifugalPump(name, fluid, head=30, F_max=0.01)


@pytest.mark.parametrize(
    "parts",
    [
        lambda f: (u.Valve("valve", f, Kv=20), pipe(f, -5)),
        lambda f: (pipe(f, -5), u.Valve("valve", f, Kv=20)),
        lambda f: (pump(f), u.CheckValve("check", f, Kv=50), pipe(f, 0)),
    ],
)
def test_a_line_with_a_pipe_halts_when_its_tank_is_empty(parts):
    fluid = water()
    tank = u.Tank("tank", fluid, area=2, h0=0.5, inlets=0)
    final = line(tank, *parts(fluid), u.Product("drain", fluid)).compile().simulate(1000).final
    assert (final["tank.h"], final["pipe.F"]) == approx((0, 0), abs=1e-6)


def test_a_check_valve_holds_a_rising_pipe_after_a_trip():
    fluid = water()
    parts = pump(fluid), u.CheckValve("check", fluid, Cv=1e-4), pipe(fluid, 10)
    model = line(u.Feed("well", fluid, p=5e5), *parts, u.Product("top", fluid, p=5e5)).compile()
    point = model.steady_state()
    resistance = 30 / 0.01**2 + 1e8 / RHO_G + 50 * 1000 / (2 * RHO_G * (pi * 0.04**2) ** 2)
    assert point["pipe.F"] == approx((20 / resistance) ** 0.5)
    final = model.simulate(100, start=point, inputs={"pump.speed": Step(10, to=0)}).final
    assert final["pipe.F"] == approx(0, abs=1e-14)


def test_one_of_two_parallel_pumps_trips():
    fluid, plant = water(), Flowsheet("parallel")
    tee, header = u.Splitter("tee", fluid), u.Mixer("header", fluid)
    plant.connect(u.Feed("well", fluid, p=101325), tee)
    for k, outlet in enumerate(tee.outlets):
        check = u.CheckValve(f"check{k}", fluid, Cv=1e-4)
        plant.connect(outlet, pump(fluid, f"pump{k}"), check, header)
    plant.connect(header, u.Valve("valve", fluid, Cv=2e-5), u.Product("out", fluid))
    final = plant.compile().simulate(20, inputs={"pump1.speed": Step(10, to=0)}).final
    alone = (30 / (30 / 0.01**2 + (1e8 + 2.5e9) / RHO_G)) ** 0.5
    assert (final["check0.F"], final["check1.F"]) == approx((alone, 0))
