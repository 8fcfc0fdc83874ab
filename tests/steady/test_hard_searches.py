"""Searches in plants with inventories of their own, with washouts, or with no steady state."""

import casadi
import numpy as np
import pytest
from plants import RHO_G, alone, line, sketched
from pytest import approx

import units as u
from benchmarks import problem
from examples import cascade
from flowsheet import Equation, FlowsheetWarning, SolveError, der
from flowsheet.numeric import effort


def pumped(F=1e-3, out=0, **settings):
    fluid = u.Liquid("w", ["S"])
    reactor = u.CSTR("r", fluid, [u.Reaction("d", "S ->", k=1e-3)], area=1, h0=1, **settings)
    feed, pump = u.Feed("f", fluid, F=F, c={"S": 1}), u.Pump("p", fluid, F=out)
    return line(feed, reactor, pump, u.Product("o", fluid)).compile()


@pytest.mark.parametrize("objective", ["r.c[S]", "r.h"])
def test_an_optimum_invents_no_level(objective):
    best = pumped().optimize(maximize=objective, over={"f.F": (0, 1e-2)})
    assert (best["f.F"], best["r.h"]) == approx((0, 1), abs=1e-9)


def test_an_optimum_over_both_flows_keeps_the_level():
    model, over = pumped(), {"f.F": (1e-3, 1e-2), "p.F": (0, 4e-3)}
    best = model.optimize(minimize="r.c[S]", over=over)
    assert (best["p.F"], best["r.h"], best["r.c[S]"]) == approx((1e-3, 1, 0.5))
    with pytest.raises(SolveError, match="infeasible"):
        model.optimize(minimize="r.c[S]", over=over, subject_to={"r.h": (2, 3)})


def test_an_optimum_may_fill_a_tank_to_its_brim():
    best = pumped(out=1e-3, height=2).optimize(maximize="r.c[S]", over={"f.F": (0, 1e-2)})
    assert (best["r.h"], best["r.c[S]"]) == approx((2, 10 / 12))


def test_a_trim_invents_no_level():
    point = pumped(F=5e-3, out=1e-3).steady_state(fix={"f.outlet.F": 1e-3}, free="f.F")
    assert (point["r.h"], point["r.c[S]"]) == approx((1, 0.5))


def test_a_branch_invents_no_level():
    with pytest.warns(FlowsheetWarning, match="continuous family"):
        branch = pumped().continuation("f.F", (0, 1e-2))
    assert branch["r.h"] == approx(np.ones(len(branch["r.h"])))


def test_all_steady_states_keep_the_inventories():
    model = pumped(out=1e-3)
    with pytest.warns(FlowsheetWarning, match="continuous family"):
        assert [p["r.c[S]"] for p in model.steady_states(within={"r.h": (0, 5)})] == approx([0.5])
    with pytest.warns(FlowsheetWarning, match="continuous family"):
        assert model.steady_states(within={"r.h": (2, 5)}) == []


def test_a_plant_that_swings_for_ever_keeps_its_inventory():
    fluid = u.Liquid("water")
    left = u.Tank("left", fluid, area=1, inlets=0, h0=3)
    right = u.Tank("right", fluid, area=3, outlets=0, inlet_at="bottom", h0=2)
    pipe = u.Pipe("pipe", fluid, length=5, diameter=0.2, friction=0)
    assert line(left, pipe, right).compile().steady_state()["left.h"] == approx(2.25)


def test_a_branch_whose_first_end_has_no_steady_state():
    relations = lambda s: [Equation("x", der(s.x), 1 - s.a - s.x)]  # noqa: E731
    model = sketched(relations, parameters={"a": 0}, x={"low": 0}).compile()
    with pytest.warns(FlowsheetWarning, match=r"ends at `u\.a` = 1"):
        branch = model.continuation("u.a", (3, 0))
    assert branch["u.a"][[0, -1]] == approx([1, 0], abs=1e-6)
    assert branch["u.x"] == approx(1 - branch["u.a"], abs=1e-6)
    with pytest.raises(SolveError, match=r"no point to start from.*`u\.a` = 3"):
        model.continuation("u.a", (3, 2))


def test_a_branch_from_a_shut_valve():
    fluid = u.Liquid("water")
    parts = u.Tank("tank", fluid, area=1), u.Valve("v", fluid, Cv=1e-4), u.Product("o", fluid)
    model = line(u.Feed("f", fluid, F=0.005), *parts).compile()
    with pytest.warns(FlowsheetWarning, match="millionfold"):
        branch = model.continuation("v.opening", (0, 1))
    assert branch["tank.h"] == approx((50 / branch["v.opening"]) ** 2 / RHO_G)
    assert branch["v.opening"][-1] == 1


@pytest.mark.parametrize("c0", [None, {"S": 4}, {"S": 4, "X": 1e-20}])
@pytest.mark.parametrize("dilution", [0.3, 0.51, 0.6])
def test_a_chemostat_washes_out_only_if_it_must(c0, dilution):
    fluid = u.Liquid("broth", ["S", "X"])
    law = lambda c, T: 0.53 / 3600 * c["S"] / (0.12 + c["S"]) * c["X"]  # noqa: E731
    vessel = u.CSTR("r", fluid, [u.Reaction("g", "2.5 S -> X", rate=law)], V=1, c0=c0)
    plant = line(u.Feed("f", fluid, F=dilution / 3600, c={"S": 4}), vessel, u.Product("o", fluid))
    S = 0.12 * dilution / (0.53 - dilution) if dilution < 0.53 else 4
    assert plant.compile().steady_state()["r.c[X]"] == approx((4 - S) / 2.5, abs=1e-9)


def test_a_washout_that_is_all_there_is_draws_a_word():
    model = sketched(lambda s: [Equation("x", der(s.x), s.x)], x={"start": 0, "low": 0}).compile()
    with pytest.warns(FlowsheetWarning, match=r"unstable washout: it has no `u\.x`"):
        assert model.steady_state()["u.x"] == 0


def evaluations(search):
    before = effort._ACCOUNT.spent
    search()
    return effort._ACCOUNT.spent - before


def test_a_pendulum_above_the_horizontal():
    def relations(s):
        yield Equation("x", der(s.x), s.vx)
        yield Equation("y", der(s.y), s.vy)
        yield Equation("vx", der(s.vx), -s.pull * s.x)
        yield Equation("vy", der(s.vy), -s.pull * s.y - 9.81)
        yield Equation("rod", s.x**2 + s.y**2, 1)

    model, found = sketched(relations, x=0.6, y=0.8, vx=0, vy=0, pull=None).compile(), []
    assert evaluations(lambda: found.append(model.steady_state())) < 30_000
    assert (found[0]["u.x"], abs(found[0]["u.y"])) == approx((0, 1), abs=1e-9)


def behind_a_shut_valve():
    w = u.Liquid("water")
    pipe = u.Pipe("pipe", w, length=10, diameter=0.1, friction=0.02)
    parts = u.Tank("tank", w, area=1), pipe, u.Valve("v", w, Kv=10, opening=0), u.Product("o", w)
    return line(u.Feed("f", w, F=1e-3), *parts)


def frictionless():
    w = u.Liquid("water")
    pipe = u.Pipe("pipe", w, length=10, diameter=0.1, friction=0)
    return line(u.Feed("f", w, p=2e5), pipe, u.Product("o", w))


def heated():
    pot = u.Batch("pot", u.Liquid("water", heat_capacity=4000), V=1, c0={}, T0=300)
    plant = alone(pot)
    plant.connect(pot.wall, u.Heater("heater", Q=1e3).wall)
    return plant


def drifting():
    return sketched(lambda s: [Equation("x", der(s.x), 2 + casadi.tanh(s.x))], x=0)


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (behind_a_shut_valve, r"`tank\.volume` does not close.*open or add a valve"),
        (frictionless, r"`pipe\.momentum` does not close.*friction"),
        (heated, r"`pot\.energy` does not close.*heat a way"),
        (drifting, r"`u\.x` keeps moving, at 3\..*change what drives it"),
    ],
)
def test_the_advice_suits_the_plant(plant, words):
    with pytest.raises(SolveError, match=words):
        plant().compile().steady_state()


def test_a_long_cascade_comes_to_rest_with_its_ignition_front_in_a_stable_place():
    stages = 400
    point = cascade.build(stages).steady_state()
    names = [n for i in range(1, stages + 1) for n in (f"r{i}.c[A]", f"r{i}.T", f"j{i}.T")]
    x, u = np.array([point[name] for name in names]), np.array([1000, 350, 300.0])
    assert problem.rates(x, u) == approx(0, abs=1e-6)
    nudged = (problem.rates(x + 1e-5 * np.eye(1, len(x), k)[0], u) for k in range(150))
    front = np.array([rates[:150] for rates in nudged]).T / 1e-5
    assert np.linalg.eigvals(front).real.max() < 0
