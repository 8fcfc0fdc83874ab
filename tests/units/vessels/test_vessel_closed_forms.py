"""Reactors, exchangers and tanks against closed forms."""

from math import exp, log, pi, sqrt

import numpy as np
import pytest
from pytest import approx
from unit_rigs import G, line, solution

import units as u
from flowsheet import FlowsheetWarning, Step


def order(errors):
    """The order of convergence, from the errors at N and at 2 N."""
    return log(errors[0] / errors[1], 2)


def tube(cells, **settings):
    fluid = u.Liquid("fluid", ["A"])
    unit = u.PlugFlow("tube", fluid, [u.Reaction("r", "A ->", k=2)], V=1, cells=cells, **settings)
    return line(u.Feed("feed", fluid, F=1, c={"A": 1}), unit, u.Product("out", fluid)).compile()


def test_plug_flow_converges_at_first_order():
    left = [tube(n).steady_state()["tube.outlet.c[A]"] for n in (20, 40)]
    assert left == approx([(1 + 2 / n) ** -n for n in (20, 40)])
    assert order([c - exp(-2) for c in left]) == approx(1, abs=0.05)


def test_dispersion_converges_to_danckwerts_at_second_order():
    left = [
        tube(n, length=2, dispersion=0.4).steady_state()["out.inlet.c[A]"] for n in (20, 40, 80)
    ]
    assert order([c - 0.17733406 for c in left[1:]]) == approx(2, abs=0.05)
    once = [(4 * fine - coarse) / 3 for coarse, fine in (left[:2], left[1:])]
    assert (16 * once[1] - once[0]) / 15 == approx(0.17733406, abs=1e-8)


def test_too_few_cells_for_the_dispersion_draw_a_warning():
    model = tube(3, length=2, dispersion=0.4)
    with pytest.warns(FlowsheetWarning, match="tube.*disperse more"):
        model.linearize(model.steady_state())


@pytest.mark.parametrize("through_wall", [False, True])
def test_a_cooled_tube(through_wall):
    fluid = solution()
    unit = u.PlugFlow("tube", fluid, V=1, cells=5, UA=8000, Tc=None if through_wall else 300)
    plant = line(u.Feed("feed", fluid, F=1e-3, T=350), unit, u.Product("out", fluid))
    if through_wall:
        plant.connect(unit.wall, u.ThermalMass("metal", C=1e15, T0=300).wall)
    final = plant.compile().simulate(2e4).final
    assert final["tube.outlet.T"] == approx(300 + 50 * (1 + 2 / 5) ** -5, abs=1e-4)


def effectiveness(cells, flow):
    hot, cold = (u.Liquid(name, heat_capacity=1000) for name in ("hot", "cold"))
    unit = u.Exchanger("hx", hot, cold, UA=2000, V_hot=1, V_cold=1, cells=cells, flow=flow)
    plant = line(u.Feed("oil", hot, F=1e-3, T=400), unit.hot_inlet)
    plant.connect(u.Feed("water", cold, F=2e-3, T=300), unit.cold_inlet)
    plant.connect(unit.hot_outlet, u.Product("cooled", hot))
    plant.connect(unit.cold_outlet, u.Product("warmed", cold))
    point = plant.compile().steady_state()
    assert point["hx.Q"] == approx(2000 * (point["hx.cold_outlet.T"] - 300))
    return (400 - point["hx.hot_outlet.T"]) / 100


@pytest.mark.parametrize(
    ("flow", "limit"), [("countercurrent", 0.77460033), ("cocurrent", 0.63347529)]
)
def test_an_exchanger_converges_at_first_order(flow, limit):
    cells = np.array([6, 8, 12, 16, 24, 32, 64])
    found = [effectiveness(int(n), flow) for n in cells]
    assert order([limit - e for e in found[-2:]]) == approx(1, abs=0.05)
    assert np.polynomial.Polynomial.fit(1 / cells, found, 6)(0) == approx(limit, abs=1e-8)


def test_a_reversible_batch_reaches_equilibrium_and_warms_by_its_heat():
    reaction = u.Reaction("r", "A <=> B", k=0.3, k_reverse=0.1, heat=-4e4)
    unit = u.Batch("batch", solution(), [reaction], V=2, c0={"A": 1000}, T0=300)
    run = line(unit).compile().simulate(10)
    made = 750 * (1 - np.exp(-0.4 * run.t))
    assert run["batch.c[B]"] == approx(made, abs=1e-3)
    assert run["batch.T"] == approx(300 + made / 100, abs=1e-5)


def test_a_fed_batch_with_a_users_rate_law():
    fluid = u.Liquid("fluid", ["A"])
    reaction = u.Reaction("r", "A ->", rate=lambda c, T: T / 3000 * c["A"])
    unit = u.FedBatch("pot", fluid, [reaction], V0=1, c0={}, T=300)
    run = line(u.Feed("feed", fluid, F=0.05, c={"A": 100}), unit).compile().simulate(30)
    assert run["pot.V"] == approx(1 + 0.05 * run.t)
    assert run["pot.V"] * run["pot.c[A]"] == approx(50 * (1 - np.exp(-0.1 * run.t)), abs=1e-4)


def test_a_vessel_and_its_metal_meet_at_their_mean():
    pot = u.Batch("pot", solution(), V=1e-3, c0={}, T0=350)
    plant = line(pot.wall, u.ThermalMass("metal", C=1000, UA=80, T0=300).wall)
    run = plant.compile().simulate(40)
    assert run["pot.T"] == approx(340 + 10 * np.exp(-0.1 * run.t))


@pytest.mark.parametrize(
    ("kind", "shape", "volume", "integral"),
    [  # the volume when full, and ∫ section/√h dh from 0 to 1
        (u.ConicalTank, {"diameter": 2}, pi / 3, 2 * pi / 5),
        (u.ConicalTank, {"diameter": 2, "bottom_diameter": 1}, 7 * pi / 12, 14 * pi / 15),
        (u.SphericalTank, {}, pi / 6, 4 * pi / 15),
        (u.ShapedTank, {"volume": lambda h: h**1.5}, 1, 1.5),
    ],
)
def test_a_shaped_tank_drains_stays_dry_and_refills(kind, shape, volume, integral):
    fluid = solution()
    tank = kind("tank", fluid, height=1, h0=1, T0=300, **shape)
    feed, valve = u.Feed("feed", fluid, F=0, T=350), u.Valve("valve", fluid, Cv=1e-4)
    model = line(feed, tank, valve, u.Product("drain", fluid)).compile()
    drained = model.simulate(1000, until=tank.h < 1e-5)
    assert drained.t[-1] == approx(integral / (1e-4 * sqrt(1000 * G)), rel=2e-3)
    refill = {"feed.F": Step(at=500, to=0.01), "valve.opening": Step(at=500, to=0)}
    run = model.simulate(1000, inputs=refill)
    assert run.at(499)["tank.h"] == approx(0, abs=1e-6)
    assert [event.t for event in run.events] == approx([500 + volume / 0.01], abs=1e-3)
    assert (run.final["tank.T"], run.final["tank.spill"]) == approx((350, 0.01))
