"""Where integrators go wrong in silence, or never return."""

import math
from itertools import pairwise

import casadi
import numpy as np
import pytest
from plants import line, sketched
from pytest import approx
from scipy.integrate import solve_ivp

import units as u
from flowsheet import TIME, Equation, FlowsheetWarning, Pulse, SolveError, Step, Table, When, der

HOUR = 3600


@pytest.mark.parametrize("rtol", [1e-4, 1e-5, 1e-6, 1e-7, 1e-8])
def test_an_empty_tank_refills_at_any_tolerance(rtol):
    brine = u.Liquid("brine", ["salt"])
    feed, tank = (
        u.Feed("feed", brine, F=0, c={"salt": 7}),
        u.Tank("tank", brine, area=1, h0=0.2, c0={}),
    )
    model = line(feed, tank, u.Valve("valve", brine, Cv=1e-4), u.Product("out", brine)).compile()
    inputs = {"feed.F": Step(at=300, to=0.005), "valve.opening": Step(at=300, to=0)}
    run = model.simulate([299, 301, 500], inputs=inputs, rtol=rtol)
    assert run["tank.h"] == approx([0, 0.005, 1], abs=rtol)
    assert run.final["tank.c[salt]"] == approx(7, rel=1e-7 + rtol)


def test_an_infinite_slope_freezes_no_state():
    relations = lambda s: [Equation("x", der(s.x), 1 - casadi.sqrt(s.x))]  # noqa: E731
    model = sketched(relations, x={"start": 0, "low": 0}).compile()
    assert model.simulate(2 * math.log(2) - 1).final["u.x"] == approx(0.25, rel=1e-7)


@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_a_narrow_pulse_in_a_state_is_felt(width):
    def relations(s):
        yield Equation("clock", der(s.x), 1)
        yield Equation("dose", der(s.y), casadi.if_else(casadi.fabs(s.x - 377) < width / 2, 1, 0))

    assert sketched(relations, x=0, y=0).compile().simulate(1e3).final["u.y"] == approx(width)


def test_a_loop_with_zeros_on_its_diagonal():
    def relations(s):
        yield Equation("x", der(s.x), -s.a)
        yield Equation("first", casadi.sinh(s.b + s.c), casadi.sinh(5 * s.x))
        yield Equation("second", casadi.sinh(s.a + s.c), casadi.sinh(4 * s.x))
        yield Equation("third", casadi.sinh(s.a + s.b), casadi.sinh(3 * s.x))

    final = sketched(relations, x=0.2, a={}, b={}, c={}).compile().simulate(2).final
    assert [final[f"u.{name}"] for name in "xabc"] == approx(0.2 * math.exp(-2) * np.r_[1, 1, 2, 3])


def test_a_plant_that_rests_on_a_corner_keeps_its_accuracy():
    """Like a settler's layers, whose fluxes are the lesser of two that come to be equal."""

    def rates(x, least, wave):
        flows = [1 + wave, *(least(a, b) for a, b in pairwise(x)), x[-1]]
        return [flows[k] - flows[k + 1] + (1 - x[k]) for k in range(4)]

    def relations(s):
        x = [s.a, s.b, s.c, s.d]
        changes = rates(x, casadi.fmin, 0.3 * casadi.sin(TIME))
        return [Equation(f"layer{k}", der(x[k]), changes[k]) for k in range(4)]

    times, tight = np.linspace(0, 30, 301), {"rtol": 1e-12, "atol": 1e-13}
    exact = solve_ivp(
        lambda t, x: rates(x, min, 0.3 * math.sin(t)), (0, 30), [1] * 4, "DOP853", times, **tight
    )
    run = sketched(relations, a=1, b=1, c=1, d=1).compile().simulate(times, rtol=1e-6)
    assert np.array([run[f"u.{name}"] for name in "abcd"]) == approx(exact.y, abs=2e-6)


def test_event_times_do_not_drift():
    def relations(s):
        yield Equation("T", 100 * der(s.T), 40 * s.on - s.T)
        yield When("off", s.T > 21, {s.on: 0})
        yield When("on", s.T < 19, {s.on: 1})

    half = 100 * math.log(21 / 19)
    run = sketched(relations, held={"on": 1}, T=19).compile().simulate(500.5 * half)
    assert [event.t for event in run.events] == approx(half * np.arange(1, 501), rel=1e-10)


def test_a_bead_on_a_rocking_rod():
    def relations(b):
        s = 0.2 * casadi.sin(3 * TIME)
        c = casadi.sqrt(1 - s**2)
        yield Equation("x", der(b.x), b.u)
        yield Equation("y", der(b.y), b.v)
        yield Equation("u", der(b.u), b.force * c)
        yield Equation("v", der(b.v), b.force * s - 4 * (b.y - 1))
        yield Equation("rod", c * b.x + s * b.y, 0)

    def along_the_rod(t, state):
        s = 0.2 * math.sin(3 * t)
        turning = 0.6 * math.cos(3 * t) / (c := math.sqrt(1 - s**2))
        return state[1], state[0] * turning**2 - 4 * (state[0] * c - 1) * c

    run = sketched(relations, x=0, y=1, u=-0.6, v=0, force={}).compile().simulate(10)
    exact = solve_ivp(along_the_rod, (0, 10), [1, 0], "DOP853", run.t, rtol=1e-12, atol=1e-12)
    assert run["u.x"] == approx(-0.2 * np.sin(3 * run.t) * exact.y[0], abs=1e-7)


def test_a_run_from_an_exact_steady_state_with_a_loop():
    law = {"pressure": "mmHg", "temperature": "degC"}
    antoine = {
        "B": u.Antoine(6.90565, 1211.033, 220.79, **law),
        "T": u.Antoine(6.95464, 1344.8, 219.482, **law),
    }
    properties = {"molar_volume": 1e-4, "density": 870, "heat_capacity": 1800, "latent_heat": 32e3}
    mix = u.Mixture("mix", ["B", "T"], antoine=antoine, **properties)
    drum = u.RaoultFlash("d", mix, M=100)
    plant = line(u.Feed("f", mix, N=1, z={"B": 0.5}, T=350), drum)
    plant.connect(drum.vapour, u.Product("top", mix))
    plant.connect(drum.liquid, u.Product("bottom", mix))
    plant.connect(drum.wall, u.Heater("h", Q=12e3).wall)
    model = plant.compile()
    rest = model.steady_state({"h.Q": 8000})
    run = model.simulate(61, start=rest, inputs={"h.Q": Step(at=60, by=500)})
    assert run.at(59.9)["d.T"] == approx(rest["d.T"], rel=1e-12)
    assert run.final["d.V"] > rest["d.V"]


@pytest.mark.parametrize("hours", [96, 600])
def test_a_flushed_culture_grows_back(hours):
    def monod(S):
        return 0.53 / HOUR * S / (0.12 + S)

    broth = u.Liquid("broth", ["S", "X"])
    growth = u.Reaction("g", "2.5 S -> X", rate=lambda c, T: monod(c["S"]) * c["X"])
    reactor = u.CSTR("r", broth, [growth], V=1, c0={"X": 1, "S": 1})
    model = line(
        u.Feed("f", broth, F=0.3 / HOUR, c={"S": 4}), reactor, u.Product("o", broth)
    ).compile()
    flush = Pulse(at=10 * HOUR, width=hours * HOUR, by=0.7 / HOUR)
    run = model.simulate(2500 * HOUR, inputs={"f.F": flush})
    assert run.final["r.c[X]"] == approx((4 - 0.12 * 0.3 / 0.23) / 2.5)

    def in_logarithms(t, y):
        dilution = (1 if 10 < t / HOUR < 10 + hours else 0.3) / HOUR
        return dilution * (4 - y[0]) - 2.5 * monod(y[0]) * math.exp(y[1]), monod(y[0]) - dilution

    exact = solve_ivp(in_logarithms, (0, run.t[-1]), [1, 0], "LSODA", run.t, rtol=1e-11, atol=1e-11)
    assert run["r.c[X]"] == approx(np.exp(exact.y[1]), abs=1e-4)


@pytest.mark.parametrize("width", [1e-3, 1e-9])
def test_narrow_conditions_in_time_are_all_seen(width):
    def relations(s):
        tick = casadi.fmod(TIME, 0.1) < width
        yield Equation("x", der(s.x), 1 - s.x)
        yield Equation("dose", der(s.y), casadi.if_else(tick, 1 / width, 0))
        yield When("tick", tick, {s.n: s.n + 1})

    final = sketched(relations, held={"n": 0}, x=0, y=0).compile().simulate(5.05).final
    assert (final["u.n"], final["u.y"]) == approx((50, 51))


def test_a_root_that_ends_at_a_fold_makes_an_event_and_a_warning():
    def relations(s):
        yield Equation("x", der(s.x), s.z)
        yield Equation("cubic", s.z**3 - s.z, s.p)

    model = sketched(relations, inputs={"p": -1}, x=0, z={"guess": -1.3}).compile()
    with pytest.warns(FlowsheetWarning, match=r"`u\.z` was following ends at a fold"):
        run = model.simulate(4, inputs={"u.p": Table([0, 2, 4], [-1, 1, -1])})
    fold = 2 / 27**0.5
    assert [event.t for event in run.events] == approx([1 + fold, 3 + fold])
    assert (run.at(1)["u.z"], run.at(3)["u.z"]) == approx((-1, 1))


def test_a_run_that_could_never_end_says_so():
    relations = lambda s: [Equation("x", der(s.x), 1e6 * s.v), Equation("v", der(s.v), -1e6 * s.x)]  # noqa: E731
    with pytest.raises(SolveError, match=r"would never end.*`u\.[xv]`"):
        sketched(relations, x=1, v=0).compile().simulate(1e6)


def test_a_jump_across_a_fold_makes_an_event_too():
    def relations(s):
        yield Equation("x", der(s.x), s.z)
        yield Equation("cubic", s.z**3 - s.z, s.p + s.kick)
        yield When("kick", TIME > 2, {s.kick: 2})

    model = sketched(
        relations, inputs={"p": -0.2}, held={"kick": 0}, x=0, z={"guess": -1.3}
    ).compile()
    for end, inputs, t in (3, {}, 2), (1.5, {"u.p": Step(at=1, to=1.8)}, 1), (1, {"u.p": 1.8}, 0):
        with pytest.warns(FlowsheetWarning, match="ends at a fold"):
            run = model.simulate(end, inputs=inputs)
        assert (run.events[-1].t, run.events[-1].name) == (approx(t), "u.z")
    stepper = model.stepper()
    stepper.step(0.5, {"u.p": 0.3})
    with pytest.warns(FlowsheetWarning, match="ends at a fold"):
        stepper.step(0.5, {"u.p": 1.8})
