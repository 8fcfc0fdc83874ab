"""Pipes, pumps and valves against closed forms."""

from math import pi, sqrt

import numpy as np
import pytest
from pytest import approx
from unit_rigs import ATM, G, between, line, water

import units as u
from flowsheet import Step


def test_two_tanks_on_a_frictionless_pipe_swing():
    fluid = water()
    left = u.Tank("left", fluid, area=2, inlets=0, h0=1.1)
    right = u.Tank("right", fluid, area=2, outlets=0, inlet_at="bottom", h0=0.9)
    model = line(left, u.Pipe("pipe", fluid, length=5, diameter=0.2, friction=0), right).compile()
    omega = sqrt(2 * G * pi * 0.01 / (5 * 2))
    run = model.simulate(60)
    assert run["left.h"] == approx(1 + 0.1 * np.cos(omega * run.t), abs=1e-6)


def test_a_pipe_starts_up_along_a_tanh():
    fluid = water()
    pipe = u.Pipe("pipe", fluid, length=100, diameter=0.1, friction=0.02, rise=2)
    model = between(fluid, pipe, up=ATM + 2000 * G + 4e4).compile()
    run = model.simulate(20)
    assert run["pipe.F"] == approx(pi / 400 * 2 * np.tanh(run.t / 5), abs=1e-8)
    assert model.steady_state()["pipe.F"] == approx(pi / 400 * 2)


def test_a_pipe_halts_when_its_tank_is_empty():
    fluid = water()
    tank = u.Tank("tank", fluid, area=0.1, inlets=0, h0=0.5)
    pipe = u.Pipe("pipe", fluid, length=3, diameter=0.05, friction=0.02, rise=-1)
    final = line(tank, pipe, u.Product("drain", fluid)).compile().simulate(600).final
    assert (final["tank.h"], final["pipe.F"]) == approx((0, 0), abs=1e-8)


@pytest.mark.parametrize("speed", [1, 0.8])
def test_a_pump_meets_its_system_curve(speed):
    fluid = water()
    pump = u.CentrifugalPump("pump", fluid, head=30, F_max=0.02, speed=speed)
    pipe = u.Pipe("pipe", fluid, length=100, diameter=0.1, friction=0.02, rise=10)
    resistance = 20 / (2 * G * (pi / 400) ** 2)
    point = between(fluid, pump, pipe, up=ATM).compile().steady_state()
    assert point["pump.F"] == approx(sqrt((30 * speed**2 - 10) / (30 / 0.02**2 + resistance)))


def test_a_check_valve_holds_the_line_when_the_pump_trips():
    fluid = water()
    pump = u.CentrifugalPump("pump", fluid, head=30, F_max=0.02)
    check = u.CheckValve("check", fluid, Cv=1e-4, leak=1e-4)
    pipe = u.Pipe("pipe", fluid, length=100, diameter=0.1, friction=0.02, rise=10, F0=0.01)
    model = between(fluid, pump, check, pipe, up=5e5, down=5e5).compile()
    run = model.simulate(30, inputs={"pump.speed": Step(at=1, to=0)})
    assert run.final["pipe.F"] == approx(-1e-8 * sqrt(1e4 * G), rel=1e-4)


@pytest.mark.parametrize(("drop", "flow"), [(1e4 + 500, 1e-3), (400, 0), (-1e4, 0)])
def test_a_check_valve(drop, flow):
    fluid = water()
    check = u.CheckValve("check", fluid, Cv=1e-5, cracking="5 mbar")
    assert between(fluid, check, up=ATM + drop).compile().evaluate()["check.F"] == approx(flow)


@pytest.mark.parametrize(("opening", "share"), [(1, 1), (0.5, 0.2), (0.25, 0.2**1.5), (0, 0)])
def test_an_equal_percentage_valve(opening, share):
    fluid = water()
    valve = u.EqualPercentageValve("valve", fluid, Kv=36, opening=opening, rangeability=25)
    assert between(fluid, valve, up=ATM + 1e5).compile().evaluate()["valve.F"] == approx(
        share / 100
    )


US_CV = 3.785411784e-3 / 60 / sqrt(6894.757293168)


@pytest.mark.parametrize("kind", [u.Valve, u.EqualPercentageValve, u.CheckValve])
@pytest.mark.parametrize(
    ("rating", "drop"),
    [
        ({"Kv": 10}, 1.8e5),
        ({"Kv": "10 m3/h"}, 1.8e5),
        ({"Cv": "12 gpm/psi^0.5"}, 1.8 / (360 * 12 * US_CV) ** 2),
        ({"Cv": "12 gal/min/sqrt(psi)"}, 1.8 / (360 * 12 * US_CV) ** 2),
        ({"Cv": 1e-5}, 1e10 / 360**2),
        ({"Cv": "1e-5 m^3/s/Pa^0.5"}, 1e10 / 360**2),
    ],
)
def test_a_rating_with_water_allows_for_density(kind, rating, drop):
    acid = u.Liquid("acid", density=1800)
    plant = line(u.Feed("feed", acid, F="10 m3/h"), kind("v", acid, **rating), u.Product("o", acid))
    assert plant.compile().evaluate()["v.inlet.p"] - ATM == approx(drop)


def test_a_new_cv_is_a_rating_with_water_too():
    acid = u.Liquid("acid", density=1800)
    model = between(acid, u.Valve("v", acid, Kv=10), up=ATM + 1e4).compile()
    assert model.evaluate({"v.Cv": 1e-5, "acid.density": 4000})["v.F"] == approx(5e-4)
