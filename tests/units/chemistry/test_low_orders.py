"""Kinetics of orders below 1 as a reactant runs out, at any scale of concentration."""

import pickle
from fractions import Fraction

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from unit_rigs import R, gas, line

import units as u
from flowsheet import FlowsheetWarning, Pulse, Step, load, save

ORDERS = [0, 0.1, 0.5, 0.9]
SCALES = [1e-9, 1e4]


def liquid():
    return u.Liquid("liquid", ["A", "B", "C"])


def decay(order, k):
    return u.Reaction("x", "A -> B", k=k, orders={"A": order})


def left(order, kt):
    """c/c₀ in a batch, where `kt` is k c₀^(order − 1) t."""
    return np.maximum(1 - (1 - order) * kt, 0) ** (1 / (1 - order))


def stirred(order, damkohler, fed=1):
    """The root of fed − c = Da c^order."""
    if order == 0 or fed < 1e-25:
        return max(fed - damkohler, 0)
    return np.exp(brentq(lambda x: fed - np.exp(x) - damkohler * np.exp(order * x), -2e3, 9))


def flowing(kind, reaction, c, **settings):
    fluid = liquid()
    reactor = kind("r", fluid, [reaction], V=1, **settings)
    plant = line(u.Feed("f", fluid, F=0.1, c={"A": c}), reactor, u.Product("o", fluid))
    return plant.compile(inputs=["f.c[A]"], outputs=["o.inlet.c[B]"])


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 19), st.integers(-12, 5), st.integers(-6, 7))
def test_a_batch_follows_its_closed_form(twentieths, decade, time_decade):
    order, c0, tau = twentieths / 20, 10.0**decade, 10.0**time_decade
    batch = u.Batch("r", liquid(), [decay(order, c0 ** (1 - order) / tau)], V=1, c0={"A": c0})
    run = line(batch).compile().simulate(3 * tau / (1 - order))
    assert run["r.c[A]"] / c0 == approx(left(order, run.t / tau), abs=2e-8)
    assert run.final["r.c[B]"] / c0 == approx(1, rel=1e-10)


@pytest.mark.parametrize("rtol", [1e-3, 1e-8, 1e-11])
@pytest.mark.parametrize("order", [0, Fraction(1, 4), 0.5])
def test_an_intermediate_runs_out(order, rtol):
    steps = [
        u.Reaction("x", "A -> B", k=0.1),
        u.Reaction("y", "B -> C", k=0.1, orders={"B": order}),
    ]
    model = line(u.Batch("r", liquid(), steps, V=1, c0={"A": 4})).compile()
    run = model.simulate(600, rtol=rtol)
    assert run.final["r.c[C]"] == approx(4, rel=rtol)
    assert run.balances().worst < max(100 * rtol, 1e-8)
    assert model.steady_state()["r.c[C]"] == approx(4, rel=1e-8)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("order", ORDERS)
def test_a_stirred_tank_rests_where_it_should(order, scale):
    model = flowing(u.CSTR, decay(order, 1), scale)
    for damkohler in 0.5, 3, 100:
        values = {"x.k": 0.1 * damkohler * scale ** (1 - order)}
        point, c = model.steady_state(values), stirred(order, damkohler)
        assert point["r.c[A]"] / scale == approx(c, rel=1e-8, abs=1e-25)
        assert point["r.rate[x]"] / scale == approx(0.1 * (1 - c), rel=1e-8)
        assert point.stable
        assert model.simulate(400, values=values).final["r.c[A]"] / scale == approx(c, abs=1e-8)
        rates = model.simulate(10, start=point)["r.rate[x]"]
        assert rates / scale == approx(0.1 * (1 - c), rel=1e-6)


@pytest.mark.parametrize("order", ORDERS)
def test_fifty_cells(order):
    model, c = flowing(u.PlugFlow, decay(order, 1.25), 4, cells=50), [4]
    for _ in range(50):
        c.append(stirred(order, 0.25, c[-1]))
    names, point = [f"r.cell{k + 1}.c[A]" for k in range(50)], model.steady_state()
    assert [point[name] for name in names] == approx(c[1:], rel=1e-7, abs=1e-15)
    run = model.simulate(100, start=point, inputs={"f.c[A]": Pulse(at=1, width=20, by=20)})
    assert [run.final[name] for name in names] == approx(c[1:], abs=1e-7)
    run = model.simulate(100)
    assert [run.final[name] for name in names] == approx(c[1:], abs=1e-7)


@pytest.mark.parametrize("scale", SCALES)
def test_order_zero_keeps_pace_with_a_feed_that_begins_later(scale):
    fluid = liquid()
    pot = u.FedBatch("r", fluid, [decay(0, scale)], V0=1, c0={})
    model = line(u.Feed("f", fluid, F=0.1, c={}), pot).compile()
    run = model.simulate([5, 12, 20], inputs={"f.c[A]": Step(at=10, to=scale)})
    assert run["r.rate[x]"] * run["r.V"] / scale == approx([0, 0.1, 0.1], abs=1e-7)
    assert run.final["r.c[B]"] / scale == approx(1 / 3, rel=1e-8)


@pytest.mark.parametrize("B", [1, 3])
@pytest.mark.parametrize(
    "law",
    [
        {"k": 1, "orders": {"A": 0, "B": 0}},
        {"k": 1, "orders": {"A": 0.3, "B": 0.2}},
        {"k": 1, "orders": {"A": 0.5}},
        {"rate": lambda c, T: casadi.sqrt(c["A"] * c["B"]) / (1 + casadi.sqrt(2 * c["C"]))},
        {"rate": lambda c, T: c["A"] ** 0.3 * c["B"] ** 0.2},
    ],
)
def test_two_reactants_end_together_or_apart(law, B):
    batch = u.Batch("r", liquid(), [u.Reaction("x", "A + B -> C", **law)], V=1, c0={"A": 1, "B": B})
    final = line(batch).compile().simulate(1e6).final
    assert [final[f"r.c[{s}]"] for s in "ABC"] == approx([0, B - 1, 1], abs=1e-8)


@pytest.mark.parametrize(("law", "order"), [(casadi.sqrt, 0.5), (lambda c: c**0.3, 0.3)])
def test_a_law_of_the_user_s(law, order):
    reaction = u.Reaction("x", "A -> B", rate=lambda c, T: 1e-6 * law(1e6 * c["A"]))
    run = line(u.Batch("r", liquid(), [reaction], V=1, c0={"A": 1e-6})).compile().simulate(5)
    assert run["r.c[A]"] == approx(1e-6 * left(order, run.t), abs=2e-14)
    point = flowing(u.CSTR, reaction, 1e-6).steady_state()
    assert point["r.c[A]"] == approx(1e-6 * stirred(order, 10), rel=1e-8, abs=0)


def test_a_reverse_reaction_of_half_order_starts_from_nothing():
    reaction = u.Reaction("x", "A <=> 0.5 B", k=1, k_reverse=100, orders={"A": 0})
    model = line(u.Batch("r", liquid(), [reaction], V=1, c0={"A": 1})).compile()
    assert model.simulate(10).final["r.c[B]"] == approx(1e-4)
    assert model.steady_state()["r.c[A]"] == approx(1 - 2e-4, rel=1e-9)


def test_a_catalyst_of_order_zero_need_not_be_there():
    reaction = u.Reaction("x", "A + C -> B + C", k=1, orders={"C": 0})
    run = line(u.Batch("r", liquid(), [reaction], V=1, c0={"A": 1})).compile().simulate(1)
    assert run.final["r.c[A]"] == approx(np.exp(-1))


@pytest.mark.parametrize("order", [0, 0.5])
def test_a_gas_runs_out(order):
    c0 = 1e5 / (R * 300)
    split = u.Reaction("x", "A -> 2 B", k=c0 ** (1 - order), orders={"A": order})
    bomb = u.GasVessel("r", gas(), [split], V=1, inlets=0, outlets=0, p0=1e5, T=300, y0={"A": 1})
    run = line(bomb).compile().simulate(5)
    assert run["r.p"] == approx(1e5 * (2 - left(order, run.t)), rel=1e-7)


def test_trim_and_a_branch_reach_past_the_end_of_a_reactant():
    branch = flowing(u.CSTR, decay(0, 1), 4).continuation("x.k", (0.1, 1))
    assert branch["x.k"][-1] == 1
    assert branch["r.c[A]"] == approx(np.maximum(4 - 10 * branch["x.k"], 0), abs=1e-12)
    point = flowing(u.CSTR, decay(0.5, 1), 4).steady_state(fix={"r.c[A]": 1e-12}, free="x.k")
    assert (point["x.k"], point["r.c[A]"]) == approx((4e5, 1e-12), rel=1e-6, abs=0)


def test_the_printed_law_is_the_plain_one():
    text = str(flowing(u.CSTR, decay(0.5, 1), 4).equations())
    assert "x.k*sqrt(r.c[A])" in text
    assert "resolution" not in text


@pytest.mark.parametrize(("order", "fed"), [(0.5, 0), (0, 0), (0, 0.5)])
def test_a_linear_model_with_no_reactant_left(order, fed):
    model = flowing(u.CSTR, decay(order, 0.1), fed)
    with pytest.warns(FlowsheetWarning, match=r"infinite slope in `r\.c\[A\]`") as caught:
        linear = model.linearize(model.steady_state())
    assert len(caught) == 1
    assert -(linear.C @ np.linalg.solve(linear.A, linear.B))[0, 0] == approx(1, abs=1e-4)


def test_a_stepper_follows_a_trace_that_is_fed_later():
    model = flowing(u.CSTR, decay(0, 2e-10), 0)
    stepper = model.stepper()
    stepper.step(1)
    assert stepper.step(300, {"f.c[A]": 1e-9})["r.rate[x]"] == approx(1e-10, rel=1e-6, abs=0)
    assert stepper.step(300, {"f.c[A]": 3e-9})["r.c[A]"] == approx(1e-9, rel=1e-6, abs=0)


def test_a_saved_model_still_follows_a_reactant_to_its_end(tmp_path):
    model = flowing(u.CSTR, decay(0, 1), 4)
    save(tmp_path / "model", model)
    for copy in load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert copy.simulate(300).final["r.rate[x]"] == approx(0.4)


def test_the_best_yield_and_all_states_at_half_order():
    """F (4 − c) = √c, so c = 1 at F = 1/3."""
    model = flowing(u.CSTR, decay(0.5, 1), 4)
    best = model.optimize(maximize="f.F", over={"f.F": (0, 1)}, subject_to={"r.c[A]": (None, 1)})
    assert best["f.F"] == approx(1 / 3)
    (only,) = model.steady_states(within={"r.c[A]": (0, 4)})
    assert only["r.c[A]"] == approx(4 * stirred(0.5, 5))


def test_an_ignited_reactor_of_order_zero_burns_all_its_feed():
    fluid = u.Liquid("fluid", ["A", "B"], heat_capacity=4000)
    k = u.Arrhenius(3e16, E_over_R=12000)
    reactor = u.CSTR("r", fluid, [u.Reaction("x", "A -> B", k=k, heat=-2e5, orders={"A": 0})], V=1)
    feed = u.Feed("f", fluid, F=0.01, c={"A": 3000}, T=300)
    model = line(feed, reactor, u.Product("o", fluid)).compile()
    points = model.steady_states(within={"r.T": (290, 460)})
    assert [point.stable for point in points] == [True, False, True]
    assert (points[-1]["r.T"], points[-1]["r.c[A]"]) == approx((450, 0))
    branch = model.continuation("f.T", (330, 420))
    assert branch["r.T"] == approx(branch["f.T"] + 150)
    assert branch.stable.all()
