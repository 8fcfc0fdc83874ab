"""Operating points: one, trimmed, singular, all of them, along a parameter, and the best."""

import casadi
import numpy as np
import pytest
from plants import AIR, RHO_G, alone, brine, cascade_names, cascade_rates, digits, line, sketched
from pytest import approx
from scipy.optimize import brentq

from examples import cascade, cstr, mixing_tank, van_de_vusse
from flowsheet import Balance, Equation, FlowsheetWarning, ModelError, SolveError, delay, der
from units import CSTR, Arrhenius, Feed, Heater, Liquid, OnOff, Product, Pump, Reaction, Tank, Valve

CSTR_STATES = (
    ("877.25294608", "324.47544343"),
    ("499.91828596", "350.00552869"),
    ("208.76137961", "369.70491342"),
)


@pytest.fixture(scope="module")
def reactor():
    return cstr.build()


def test_the_three_states_of_the_cstr(reactor):
    points = reactor.steady_states(within={"reactor.T": (300, 450)})
    assert [(p["reactor.c[A]"], p["reactor.T"]) for p in points] == [
        tuple(map(digits, s)) for s in CSTR_STATES
    ]
    assert [point.stable for point in points] == [True, False, False]
    assert [str(point).splitlines()[0].split(": ")[1] for point in points] == [
        "stable",
        "unstable",
        "unstable",
    ]
    assert sorted(reactor.linearize(points[1]).poles().real) == approx(
        [-0.00757046, 0.04724072], abs=1e-8
    )


def test_a_range_of_another_variable(reactor):
    points = reactor.steady_states(within={"reactor.rate[decay]": (0, 10)})
    assert [point["reactor.T"] for point in points] == [digits(T) for _, T in CSTR_STATES[:2]]
    assert reactor.steady_states(within={"reactor.T": ("110 degC", "200 degC")}) == []


def test_two_states_a_hair_apart(reactor):
    assert (
        len(reactor.steady_states({"coolant.T": 303.2292}, within={"reactor.T": (300, 450)})) == 3
    )
    assert (
        len(reactor.steady_states({"coolant.T": 303.2293}, within={"reactor.T": (300, 450)})) == 1
    )


@pytest.mark.parametrize(
    "name", ["reactor.T", "reactor.outlet.T", "product.inlet.T", "coolant.wall.T"]
)
def test_a_guess_counts_under_any_alias(reactor, name):
    for guess, (_, T) in zip((320, 352, 372), CSTR_STATES, strict=True):
        assert reactor.steady_state(guess={name: guess})["reactor.T"] == digits(T)


def test_with_no_guess_a_stable_state_is_preferred():
    model = sketched(lambda s: [Equation("x", der(s.x), s.x - s.x**3)], x=0.1).compile()
    assert model.steady_state()["u.x"] == approx(1)
    assert model.steady_state(guess={"u.x": 0.1})["u.x"] == approx(0, abs=1e-12)


def test_the_three_states_of_the_cascade():
    points = cascade.build().steady_states({"feed.T": 320}, within={"r1.T": (300, 450)})
    assert [point["r1.T"] for point in points] == list(
        map(digits, ("311.40211", "358.30376", "378.41463"))
    )
    assert [point.stable for point in points] == [True, False, False]


def test_the_hot_spot_at_thirty_stages():
    point = cascade.build(30).steady_state()
    assert (point["r1.T"], point["r30.T"]) == (digits("518.84625"), digits("301.56417"))


def test_three_hundred_stages_need_no_guess():
    point = cascade.build(300).steady_state()
    x = np.array([point[name] for name in cascade_names(300)])
    assert cascade_rates(x, 300) == approx(0, abs=1e-7)
    assert x.min() >= 0


def test_the_folds_and_the_hopf_point_of_the_cstr(reactor):
    branch = reactor.continuation("coolant.T", (290, 315))
    assert [fold["coolant.T"] for fold in branch.folds] == [
        digits("303.22927"),
        digits("298.08046"),
    ]
    assert [hopf["coolant.T"] for hopf in branch.hopfs] == [digits("306.21987")]
    assert (branch["coolant.T"][0], branch["coolant.T"][-1]) == (290, 315)
    T, fold, hopf = branch["reactor.T"], branch.folds[0]["reactor.T"], branch.hopfs[0]["reactor.T"]
    assert (branch.stable == ((fold > T) | (hopf < T))).all()
    styles = [drawn.get_linestyle() for drawn in branch.plot("reactor.T").axes[0].lines]
    assert styles[:3] == ["-", "--", "-"]


def test_a_branch_runs_both_ways_from_a_start(reactor):
    middle = reactor.steady_state(guess={"reactor.T": 350})
    branch = reactor.continuation("coolant.T", (315, 290), start=middle)
    assert (len(branch.folds), len(branch.hopfs)) == (2, 1)
    assert {branch["coolant.T"][0], branch["coolant.T"][-1]} == {290, 315}


def test_autos_demo_ab():
    def relations(s):
        rate = s.Da * (1 - s.x) * casadi.exp(s.T)
        yield Equation("x", der(s.x), rate - s.x)
        yield Equation("T", der(s.T), 14 * rate - 3 * s.T)

    branch = (
        sketched(relations, parameters={"Da": 0}, x=0, T=0).compile().continuation("u.Da", (0, 0.2))
    )
    assert [fold["u.Da"] for fold in branch.folds] == [digits("0.10573898"), digits("0.08893185")]
    assert [hopf["u.Da"] for hopf in branch.hopfs] == [digits("0.13090004")]


def test_an_isola_closes():
    model = sketched(
        lambda s: [Equation("x", der(s.x), 1 - s.x**2 - s.a**2)], parameters={"a": 0}, x=1
    ).compile()
    branch = model.continuation("u.a", (-2, 2), start=model.steady_state())
    assert [fold["u.a"] for fold in branch.folds] == approx([1, -1], abs=1e-9)


def test_a_hopf_point_from_dead_time():
    relations = lambda s: [Equation("x", der(s.x), 1 - s.k * delay(s.x, 1))]  # noqa: E731
    branch = sketched(relations, parameters={"k": 1}, x=0).compile().continuation("u.k", (1, 2))
    assert [hopf["u.k"] for hopf in branch.hopfs] == approx([np.pi / 2], abs=1e-7)


def test_a_branch_ends_at_a_limit_and_says_so():
    relations = lambda s: [Equation("x", der(s.x), 1 - s.a - s.x)]  # noqa: E731
    model = sketched(relations, parameters={"a": 0}, x={"low": 0}).compile()
    with pytest.warns(FlowsheetWarning, match=r"ends at `u\.a` = 1.*`u\.x`"):
        assert model.continuation("u.a", (0, 3))["u.a"][-1] == approx(1, abs=1e-6)


def test_the_bathtub():
    def relations(s):
        yield Balance("water", s.h, inflow=s.feed, outflow=s.q)
        yield Equation("drain", s.q, s.k * casadi.sqrt(s.h))

    model = sketched(
        relations, inputs={"feed": 0.002}, parameters={"k": 1}, h={"start": 1, "low": 0}, q=None
    ).compile(outputs=["u.q"])
    point = model.steady_state(fix={"u.h": 0.4}, free=["u.k"])
    assert point["u.k"] == digits("3.16227766e-3")
    assert model.linearize(point).C[0, 0] == approx(0.002 / 0.8)
    assert "u.k" in str(point)
    assert model.steady_state({"u.feed": 0})["u.h"] == approx(0, abs=1e-12)


def test_trim_and_its_refusals():
    model = mixing_tank.build()
    point = model.steady_state(
        fix={"tank.h": 4, "product.inlet.c[A]": 0.25}, free=["feed1.F", "feed2.F"]
    )
    assert (point["feed1.F"], point["feed2.F"]) == approx((0.005, 0.015))
    with pytest.raises(ModelError, match=r"`fix` holds 1 \(`tank\.h`\), but `free` names 2"):
        model.steady_state(fix={"tank.h": 4}, free=["feed1.F", "feed2.F"])
    with pytest.raises(
        SolveError, match=r"`valve\.opening` would have to be 2, but its upper limit is 1"
    ):
        model.steady_state(fix={"tank.h": 0.25}, free="valve.opening")
    with pytest.raises(SolveError, match=r"reaches `tank\.h` = 2 m by changing `feed1\.c\[A\]`"):
        model.steady_state(fix={"tank.h": 2}, free="feed1.c[A]")
    with pytest.raises(ModelError, match=r"does not determine `feed1\.c\[A\]`"):
        model.steady_state(fix={"tank.h": 1}, free="feed1.c[A]")
    with pytest.raises(SolveError, match=r"`reactor\.c\[B\]` = 2000 mol/m\^3"):
        van_de_vusse.build().steady_state(fix={"reactor.c[B]": "2 mol/L"}, free="feed.F")


def test_trim_to_an_unstable_state(reactor):
    point = reactor.steady_state(
        {"coolant.T": 280}, fix={"reactor.T": 350.00552869}, free="coolant.T"
    )
    assert point["coolant.T"] == approx(300, abs=1e-7)


def test_a_closed_plant_keeps_its_inventory():
    fluid = brine()
    a = Tank("a", fluid, area=1, inlets=0, h0=3, T0=350, c0={"salt": 100})
    b = Tank("b", fluid, area=2, outlets=0, inlet_at="bottom", h0=0.6, T0=300, c0={})
    point = line(a, Valve("valve", fluid, Cv=1e-4), b).compile().steady_state()
    assert (point["a.h"], point["b.h"], point["a.T"]) == approx((1.4, 1.4, 350), rel=1e-8)
    assert (point["b.c[salt]"], point["b.T"]) == approx(
        (160 / 2.8, (1.6 * 350 + 1.2 * 300) / 2.8), rel=1e-7
    )
    assert "marginal" in str(point)


def test_a_batch_reaches_its_equilibrium():
    fluid = Liquid("mixture", ["A", "B"])
    reaction = Reaction("dimer", "2 A <=> B", k=1e-3, k_reverse=0.1)
    batch = CSTR("batch", fluid, [reaction], V=1, inlets=0, outlets=0, c0={"A": 300})
    point = alone(batch).compile().steady_state()
    assert (point["batch.c[A]"], point["batch.c[B]"]) == approx((100, 100), rel=1e-9)


def test_an_integrating_level():
    fluid = brine()
    tank = Tank("tank", fluid, area=2, h0=1.7, T0=350)
    model = line(
        Feed("feed", fluid, F=0.01, T=300), tank, Pump("pump", fluid, F=0.01), Product("out", fluid)
    ).compile()
    point = model.steady_state()
    assert (point["tank.h"], point["tank.T"]) == approx((1.7, 300))
    assert model.steady_state(guess={"tank.h": 4})["tank.h"] == approx(4)
    assert model.steady_state({"feed.F": 0.02}, fix={"tank.h": 3}, free="pump.F")[
        "pump.F"
    ] == approx(0.02)
    for flow, net in (0.013, "0.003"), (0.008, "-0.002"):
        with pytest.raises(
            SolveError, match=rf"`tank\.volume` does not close\. Its net rate is {net} "
        ):
            model.steady_state({"feed.F": flow})


def test_tanks_at_their_limits():
    fluid = brine()
    tank = Tank("tank", fluid, area=1, height=2)
    model = line(
        Feed("feed", fluid, F=0.1, T=300),
        tank,
        Valve("valve", fluid, Cv=1e-4),
        Product("out", fluid),
    ).compile()
    full = model.steady_state()
    assert (full["tank.h"], full["tank.spill"]) == approx((2, 0.1 - 1e-4 * (2 * RHO_G) ** 0.5))
    assert model.steady_state({"feed.F": 0})["tank.h"] == approx(0, abs=1e-8)
    assert model.steady_state({"feed.F": 0, "tank.p": 2 * AIR})["tank.h"] == approx(0, abs=1e-8)


def test_a_thermostat_has_no_steady_state_while_it_cycles():
    fluid = brine()
    vessel, heater = CSTR("vessel", fluid, V=1), Heater("heater", Q=0)
    plant = line(Feed("feed", fluid, F=1e-3, T=300), vessel, Product("out", fluid))
    plant.connect(vessel.wall, heater.wall)
    plant.drive(
        heater.Q, 1e5 * plant.add(OnOff("switch", vessel.T, on_below=310, off_above=312)).output
    )
    model = plant.compile()
    assert model.steady_state({"feed.T": 280})["vessel.T"] == approx(305)
    with pytest.raises(SolveError, match=r"`switch\.output`"):
        model.steady_state()


def test_the_terms_of_a_balance(reactor):
    point = reactor.steady_state()
    terms = point.balance("reactor.species[A]")
    assert (terms.inflow, terms["outflow"]) == approx((1000 / 600, 877.25294608 / 600))
    assert (terms.generation, terms.holdup) == approx((terms.outflow - terms.inflow, 87.725294608))
    with pytest.raises(ModelError, match=r"Did you mean `reactor\.energy`"):
        point.balance("reactor.Energy")


def test_the_van_de_vusse_optimum(capfd):
    best = van_de_vusse.build().optimize(
        maximize="reactor.c[B]", over={"feed.F": ("0.1 L/min", "5 L/min")}
    )
    shown = best.to("mol/L", "L/min")
    assert (shown["reactor.c[B]"], shown["feed.F"]) == (digits("1.26598632"), digits("1.29209188"))
    assert best.active_limits == ()
    assert capfd.readouterr() == ("", "")


def test_active_limits_and_an_expression_as_the_objective():
    fluid = Liquid("mixture", ["A"])
    feed, vessel = (
        Feed("feed", fluid, F=0.01, c={"A": 100}),
        CSTR("r", fluid, [Reaction("d", "A ->", k=0.02)], V=1),
    )
    model = line(feed, vessel, Product("out", fluid)).compile()
    problem = {"maximize": feed.F * (100 - vessel.c["A"]), "over": {feed.F: (0.005, 0.08)}}
    assert model.optimize(**problem).active_limits == ("`feed.F` ≤ 0.08 m^3/s",)
    best = model.optimize(**problem, subject_to={"r.c[A]": (None, 50)})
    assert best["feed.F"] == approx(0.02, rel=1e-8)
    assert "`r.c[A]` ≤ 50 mol/m^3" in str(best)
    with pytest.raises(
        SolveError, match=r"infeasible.*`r\.c\[A\]` ≤ 10 .*`feed\.F` ≥ 0\.005.*= 20 "
    ):
        model.optimize(**problem, subject_to={"r.c[A]": (0, 10), "r.outlet.p": (0, 2e5)})


def test_an_unstable_optimum_is_called_so(reactor):
    with pytest.warns(FlowsheetWarning, match="unstable"):
        best = reactor.optimize(
            minimize="reactor.c[A]",
            over={"coolant.T": (290, 310)},
            subject_to={"reactor.T": (300, 350)},
        )
    assert best["reactor.T"] == approx(350)
    assert "unstable" in str(best)


def closed_vessel():
    """A + B ⇌ C from A = 100 and B = 50, so that at rest k (100 − C)(50 − C) = 0.01 C."""
    fluid = Liquid("fluid", ["A", "B", "C"], heat_capacity=4000)
    join = Reaction("join", "A + B <=> C", k=1e-3, k_reverse=1e-2, heat=-4e4)
    start = {"c0": {"A": 100, "B": 50}, "T0": 300}
    return alone(CSTR("r", fluid, [join], area=1, inlets=0, outlets=0, **start)).compile()


def test_a_branch_of_a_closed_plant_keeps_its_inventories():
    branch = closed_vessel().continuation("join.k", (1e-4, 1e-2))
    C = branch["r.c[C]"]
    assert branch["join.k"][[0, -1]] == approx([1e-4, 1e-2])
    assert branch["join.k"] * (100 - C) * (50 - C) == approx(0.01 * C)
    assert (branch["r.c[A]"], branch["r.T"]) == (approx(100 - C), approx(300 + C / 100))
    assert branch.stable.all()


def test_trim_and_optimum_of_a_closed_plant_keep_its_inventories():
    model = closed_vessel()
    assert model.steady_state(fix={"r.c[C]": 30}, free="join.k")["join.k"] == approx(0.3 / 1400)
    best = model.optimize(maximize="r.c[C]", over={"join.k": (1e-4, 1e-3)})
    assert (best["r.c[C]"], best["r.h"]) == approx((80 - 1400**0.5, 1))


def test_a_closed_plant_s_inventory_follows_a_parameter_in_its_holdup():
    fluid = Liquid("water")
    left = Tank("left", fluid, area=1, inlets=0, h0=3)
    right = Tank("right", fluid, area=1, outlets=0, inlet_at="bottom", h0=1)
    model = line(left, Valve("valve", fluid, Cv=1e-3), right).compile()
    branch = model.continuation("left.area", (1, 4))
    assert branch["right.h"] == approx((3 * branch["left.area"] + 1) / (branch["left.area"] + 1))


@pytest.mark.parametrize("along", ["u.S", "u.X"])
def test_all_states_of_a_chemostat_that_can_wash_out(along):
    def haldane(u):
        growth = 0.5 * u.S / (0.2 + u.S + 0.5 * u.S**2)
        yield Equation("cells", der(u.X), (growth - 0.2) * u.X)
        yield Equation("food", der(u.S), 0.2 * (10 - u.S) - growth * u.X / 0.4)

    model = sketched(haldane, X={"start": 0.1, "low": 0}, S={"start": 10, "low": 0}).compile()
    found = sorted(point["u.S"] for point in model.steady_states(within={along: (0, 11)}))
    assert found == approx([1.5 - 1.85**0.5, 1.5 + 1.85**0.5, 10])


def test_two_states_that_share_the_value_of_the_variable():
    def lorenz(u):
        yield Equation("x", der(u.x), 10 * (u.y - u.x))
        yield Equation("y", der(u.y), u.x * (28 - u.z) - u.y)
        yield Equation("z", der(u.z), u.x * u.y - 8 / 3 * u.z)

    points = sketched(lorenz, x=1, y=1, z=1).compile().steady_states(within={"u.z": (-1, 40)})
    assert sorted(point["u.x"] for point in points) == approx([-(72**0.5), 0, 72**0.5], abs=1e-9)


@pytest.fixture(scope="module")
def adiabatic():
    """T = 300 + 0.05 (3000 − c) at rest, with a cold, a middle and a hot state."""
    fluid = Liquid("fluid", ["A"], heat_capacity=4000)
    burn = Reaction("burn", "A ->", k=Arrhenius(1e13, E_over_R=12000), heat=-2e5)
    feed = Feed("feed", fluid, F=0.01, c={"A": 3000}, T=300)
    return line(feed, CSTR("r", fluid, [burn], V=1), Product("product", fluid)).compile()


def adiabatic_c(low, high, feed_T=300):
    def gap(c):
        return 0.01 * (3000 - c) - 1e13 * np.exp(-12000 / (feed_T + 0.05 * (3000 - c))) * c

    return brentq(gap, low, high)


@pytest.mark.parametrize(("guess", "bracket"), [(1.2, (0.1, 100)), (2200, (1000, 2700))])
def test_a_guess_of_the_concentration_places_the_temperature(adiabatic, guess, bracket):
    found = adiabatic.steady_state(guess={"r.c[A]": guess})
    assert found["r.c[A]"] == approx(adiabatic_c(*bracket))


def test_an_optimum_on_another_branch_than_the_start(adiabatic):
    best = adiabatic.optimize(minimize="r.c[A]", over={"feed.T": (290, 302)})
    assert best["r.c[A]"] == approx(adiabatic_c(0.1, 100, feed_T=302))
    with pytest.raises(SolveError, match="without end"):
        adiabatic.optimize(maximize="r.T", over={"feed.T": (300, None)})


def test_a_branch_over_many_decades(adiabatic):
    branch = adiabatic.continuation("feed.F", (1e-4, 10))
    assert (branch["feed.F"][-1], len(branch.folds)) == (10, 2)


def test_a_branch_that_runs_away_ends_with_a_word():
    fluid = brine()
    units = Tank("tank", fluid, area=1), Valve("valve", fluid, Cv=1e-4), Product("drain", fluid)
    model = line(Feed("feed", fluid, F=0.005, T=300), *units).compile()
    with pytest.warns(FlowsheetWarning, match="`tank.h` has grown a millionfold"):
        branch = model.continuation("valve.opening", (1, 0))
    assert branch["tank.h"] == approx((50 / branch["valve.opening"]) ** 2 / RHO_G)


def test_an_integrating_level_stays_put_in_a_trim_and_at_an_optimum():
    fluid = brine()
    tank, pump = Tank("tank", fluid, area=1, h0=0.7, T0=330), Pump("pump", fluid, F=0.01)
    model = line(Feed("feed", fluid, F=0.01, T=300), tank, pump, Product("out", fluid)).compile()
    assert model.steady_state(fix={"tank.T": 310}, free="feed.T")["tank.h"] == approx(0.7)
    assert model.optimize(maximize="tank.T", over={"feed.T": (300, 350)})["tank.h"] == approx(0.7)


@pytest.mark.parametrize(
    ("adsorbed", "low"), [(lambda c: 6 * c / (1 + c), None), (lambda c: 6 * c**0.5, 0)]
)
def test_the_pole_of_an_isotherm_is_no_steady_state(adsorbed, low):
    plant = sketched(
        lambda u: [Balance("moles", u.c + adsorbed(u.c), inflow=1, outflow=u.c)],
        c={"start": 0, "low": low},
    )
    assert plant.compile().steady_state()["u.c"] == approx(1)
