"""The gas vessel and the gas valve against thermodynamics."""

from math import sqrt

import pytest
from pytest import approx
from unit_rigs import ATM, R, air, gas, line

import units as u


def test_an_emptying_vessel_follows_the_isentrope():
    fluid = air()
    vessel = u.GasVessel("vessel", fluid, V=1, inlets=0, p0="10 bar", T0=300)
    plant = line(vessel, u.GasValve("valve", fluid, Cv=1e-5), u.Product("out", fluid, T=300))
    run = plant.compile().simulate(200)
    assert run["vessel.T"] / 300 == approx((run["vessel.p"] / 1e6) ** (0.4 / 1.4), rel=1e-6)
    assert run.final["vessel.p"] == approx(ATM)


def test_a_vessel_filled_from_near_vacuum_reaches_gamma_times_the_supply():
    fluid = air()
    vessel = u.GasVessel("vessel", fluid, V=1, outlets=0, p0=1, T0=300)
    plant = line(u.Feed("supply", fluid, p=1e6, T=300), u.GasValve("v", fluid, Cv=1e-5), vessel)
    assert plant.compile().simulate(200).final["vessel.T"] == approx(420, rel=1e-5)


def test_a_closed_vessel_keeps_its_internal_energy_as_it_reacts():
    split = u.Reaction("split", "A -> 2 B", k=1, heat=-2e3)
    vessel = u.GasVessel("bomb", gas(), [split], V=2, inlets=0, outlets=0, T0=400, y0={"A": 1})
    final = line(vessel).compile().simulate(40).final
    # Cool A to 298.15 K, let it react there with ΔU = ΔH − R T Δn, and warm the B.
    T = 298.15 + ((50 - R) * (400 - 298.15) + 2e3 + R * 298.15) / (2 * (30 - R))
    assert (final["bomb.T"], final["bomb.p"]) == approx((T, 2 * ATM * T / 400))


@pytest.mark.parametrize(("down", "x"), [(9.99e5, 0.001), (6e5, 0.4), (2e5, 0.7), (1e3, 0.7)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_valve_follows_the_standard_and_chokes(down, x, sign):
    fluid, (p1, p2), (T1, T2) = air(), (1e6, down)[::sign], (300, 400)[::sign]
    feed, product = u.Feed("a", fluid, p=p1, T=T1), u.Product("b", fluid, p=p2, T=T2)
    point = line(feed, u.GasValve("valve", fluid, Kv=10), product).compile().evaluate()
    kg_per_hour = sqrt(1000) * 10 * (1 - x / 2.1) * sqrt(x * 10 * 1e6 * 0.029 / (R * 300))
    assert point["valve.N"] * 0.029 * 3600 == approx(sign * kg_per_hour)
    for port in "valve.inlet", "valve.outlet":
        assert point[f"{port}.F"] * point[f"{port}.flowing.c[air]"] == approx(point["valve.N"])


def test_a_gas_reactor_with_a_molar_feed_finds_its_steady_state():
    fluid = gas()
    split = u.Reaction("split", "A -> 2 B", k=0.05)
    vessel = u.GasVessel("vessel", fluid, [split], V=1, T=500, y0={"A": 1})
    feed = u.Feed("feed", fluid, N=2, T=300, z={"A": 1})
    plant = line(feed, vessel, u.GasValve("valve", fluid, Cv=1e-5), u.Product("out", fluid))
    point = plant.compile().steady_state()
    reacted = 0.05 * point["vessel.p"] * point["vessel.y[A]"] / (R * 500)
    assert point["valve.N"] == approx(2 + reacted)
    assert point["vessel.y[B]"] == approx(2 * reacted / (2 + reacted))


def test_two_valves_in_series_pass_one_flow():
    fluid = air()
    first, second = (u.GasValve(name, fluid, Kv=10) for name in ("first", "second"))
    plant = line(u.Feed("a", fluid, p=1e6, T=300), first, second, u.Product("b", fluid))
    point = plant.compile().evaluate()
    x = 1 - point["first.outlet.p"] / 1e6
    assert (1 - x / 2.1) * sqrt(x) == approx((1 - x) * 2 / 3 * sqrt(0.7))
