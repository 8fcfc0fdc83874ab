"""A fit's numbers, against published ones and against least squares on closed forms."""

import casadi
import numpy as np
import pytest
from fitted_plants import (
    BOD,
    BOTH,
    after_steps,
    agrees,
    by_hand,
    heated,
    heater,
    in_series,
    lagged,
    noise,
    rise,
    risen,
    series,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import Sketchpad, alone, line, sketched
from pytest import approx
from scipy.optimize import brentq

from flowsheet import Data, Equation, Experiment, ModelError, When, der
from units import CSTR, PID, Arrhenius, Batch, Feed, Liquid, Product, Reaction, Sampler


@pytest.mark.parametrize(
    "first", [(1, 1), (100, 0.75), (172.5, 110.9), (0, 0), (1e5, 1e-6), (-100, 1)]
)
def test_boxbod_has_its_certified_values_from_anywhere(first):
    fit = rise().fit(BOD, free=BOTH, values=dict(zip(BOTH, first, strict=True)))
    assert fit.values == approx({"u.b1": 213.80940889, "u.b2": 0.54723748542}, rel=1e-6)
    assert fit.errors == approx({"u.b1": 12.354515176, "u.b2": 0.10455993237}, rel=1e-5)
    assert fit.rss == approx(1168.0088766, rel=1e-8)
    assert (fit.undetermined, fit.notes) == ((), ())


def test_a_fit_given_in_place_of_its_values():
    model = rise()
    with pytest.raises(ModelError, match=r"but is a `Fit`\. Give its `\.values`\.$"):
        model.evaluate(model.fit(BOD, free=BOTH))


def test_the_cracking_of_gas_oil():
    model = sketched(
        lambda u: [
            Equation("oil", der(u.y1), -(u.k1 + u.k3) * u.y1**2),
            Equation("gasoline", der(u.y2), u.k1 * u.y1**2 - u.k2 * u.y2),
        ],
        parameters={"k1": 1, "k2": 1, "k3": 1},
        y1=1,
        y2=0,
    ).compile()
    t = [*np.arange(1, 11) * 0.025, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.65, 0.75, 0.85, 0.95]
    y1 = "8105 6208 5258 4345 3903 3342 3034 2735 2405 2283 2071 1669 1530 1339 1265 1200 990 870"
    y2 = "2000 2886 3010 3215 3123 2716 2551 2258 1959 1789 1457 1198 909 719 561 460 280 190"
    columns = {"u.y1": y1 + " 770 690", "u.y2": y2 + " 140 100"}
    data = Data(t, {name: np.array(y.split(), float) / 1e4 for name, y in columns.items()})
    fit = model.fit(data, free={f"u.k{i}": (0, None) for i in (1, 2, 3)}, sigma="equal")
    assert fit.rss == approx(5.2366e-3, abs=1e-7)  # COPS 3
    assert list(fit.values.values()) == approx([11.84674, 8.34452, 1.00144], abs=2e-5)
    assert list(fit.errors.values()) == approx([0.33514, 0.31599, 0.35866], abs=2e-5)


@pytest.mark.parametrize("hold", [True, False])
def test_an_input_is_held_or_interpolated(hold):
    t = np.arange(0, 600, 5.0)
    duties = np.round(5 + 5 * np.sin(t / 40)) * 10
    readings = heated(duties, 5, 0.04, 0.06, 6) + noise(1, 0.1, len(t))
    data = Data(t, {"u.Q": duties, "u.TS": readings})
    fit = heater().fit(data, free=["u.Ua", "u.Ub", "u.CH"], hold=hold)
    agrees(fit, by_hand(lambda *p: heated(duties, 5, *p, hold=hold), readings, [0.04, 0.06, 6]))
    assert fit.rss == approx(((fit.runs[0]["u.TS"] - readings) ** 2).sum())


@pytest.mark.parametrize("first", [0, 1, 25, 500])
def test_a_dead_time(first):
    t = np.arange(60.0)
    u = 1.0 + (t >= 5)
    readings = after_steps(t, u, 2, 8, 6.4) + noise(2, 0.02, len(t))
    data, free = Data(t, {"u.u": u, "u.y": readings}), ["u.K", "u.tau", "u.theta"]
    fit = lagged().fit(data, free=free, start="steady", values={"u.theta": first})
    agrees(fit, by_hand(lambda *p: after_steps(t, u, *p), readings, [2, 8, 6.4]))


def test_a_dead_time_that_is_not_there():
    t = np.arange(40.0)
    u = 1.0 * (t >= 5)
    readings = after_steps(t, u, 2, 8, -0.3)
    fit = lagged().fit(Data(t, {"u.u": u, "u.y": readings}), free=["u.K", "u.tau", "u.theta"])
    assert fit["u.theta"] == 0
    assert "`u.theta` is on its lower bound, 0." in fit.notes[0]
    values, _ = by_hand(lambda *p: after_steps(t, u, *p, 0), readings, [2, 8])
    assert [fit["u.K"], fit["u.tau"]] == approx(values, rel=1e-5)


def test_a_least_sum_in_a_corner():
    """The sum has a corner wherever the dead time takes a step past a row."""
    t = np.arange(40.0)
    u = 1.0 * (t >= 5)
    readings = after_steps(t, u, 2, 4, 3) + noise(3, 0.01, len(t)) - 0.3 * (t == 8)
    readings += 0.1 * (t == 9)
    fit = lagged().fit(Data(t, {"u.u": u, "u.y": readings}), free=["u.K", "u.tau", "u.theta"])

    def least(theta):
        values, _ = by_hand(lambda *p: after_steps(t, u, *p, theta), readings, [2, 4])
        return ((after_steps(t, u, *values, theta) - readings) ** 2).sum()

    assert least(3) < min(least(2.99), least(3.01))
    assert fit["u.theta"] == approx(3, abs=2e-3)
    assert fit.rss == approx(least(3), rel=2e-4)


def test_of_two_dips_beside_a_crease_the_deeper_is_found():
    t = np.arange(40.0)
    u = 1.0 * (t >= 5)
    readings = after_steps(t, u, 2, 4, 3.25) + noise(3, 0.03, len(t)) + 0.08 * (t == 8)
    dips = [by_hand(lambda *p: after_steps(t, u, *p), readings, [2, 4, x]) for x in (2.8, 3.2)]
    assert dips[0][0][2] < 3 < dips[1][0][2]
    data, free = Data(t, {"u.u": u, "u.y": readings}), ["u.K", "u.tau", "u.theta"]
    fit = lagged().fit(data, free=free)
    agrees(fit, min(dips, key=lambda dip: ((after_steps(t, u, *dip[0]) - readings) ** 2).sum()))


def test_before_the_run_a_dead_time_holds_the_first_row_unless_told_otherwise():
    t, free = np.arange(30.0), ["u.K", "u.tau", "u.theta"]
    rising = 2 * (1 - np.exp(-np.maximum(t - 2.5, 0) / 4))
    data = Data(t, {"u.u": np.ones(30), "u.y": rising})
    assert lagged().fit(data, free=free).undetermined == ("u.theta",)
    stepped = lagged().fit(data, free=free, values={"u.u": 0})
    assert [stepped[name] for name in free] == approx([2, 4, 2.5], rel=1e-6)


@pytest.mark.parametrize("first", [(1e9, 8000), (1e4, 4000), (1e15, 13000)])
def test_an_arrhenius_pair_from_batches_at_several_temperatures(first):
    decay = Reaction("decay", "A ->", k=Arrhenius(first[0], E_over_R=first[1]))
    model = alone(Batch("pot", Liquid("broth", ["A"]), [decay], V=1, c0={"A": 50}, T=300)).compile()
    t, temperatures = np.linspace(0, 300, 9), [330, 340, 350]

    def left(k0, E):
        return np.concatenate([50 * np.exp(-k0 * np.exp(-E / T) * t) for T in temperatures])

    readings = left(1.2e9, 8750) + noise(4, 0.5, 27)
    tests = [
        Experiment(Data(t, {"pot.c[A]": part}), values={"pot.T": T})
        for T, part in zip(temperatures, readings.reshape(3, -1), strict=True)
    ]
    fit = model.fit(tests, free=["decay.k0", "decay.E_over_R"])
    agrees(fit, by_hand(left, readings, [1.2e9, 8750]), 2e-3)
    assert fit.correlation["decay.k0", "decay.E_over_R"] > 0.999
    assert "largely make up for each other" in fit.notes[0]
    assert model.fit(tests[:1], free=list(fit)).undetermined == tuple(fit)


def test_a_start_value_is_shared_unless_an_experiment_has_its_own():
    t = np.linspace(0.5, 8, 12)
    readings = [risen(t, 10, 0.4, y0) + noise(y0, 0.1, 12) for y0 in (3, 20)]
    one, two = (Data(t, {"u.y": y}) for y in readings)
    fit = rise().fit(one, free=[*BOTH, "u.y"])
    agrees(fit, by_hand(lambda *p: risen(t, *p), readings[0], [10, 0.4, 3]))
    assert list(fit.values) == BOTH
    assert rise().fit([one, one], free=[*BOTH, "u.y"])["u.y"] == approx(fit["u.y"], rel=1e-5)

    fit = rise().fit([one, Experiment(two, start={"u.y": 15})], free=[*BOTH, "u.y"])
    assert fit.keys() == (*BOTH, "u.y", "u.y (experiment 2)")

    def both(b1, b2, *starts):
        return np.concatenate([risen(t, b1, b2, y0) for y0 in starts])

    agrees(fit, by_hand(both, np.concatenate(readings), [10, 0.4, 3, 20]))


def test_each_measurement_weighs_by_its_own_scatter():
    t = np.linspace(0.1, 10, 200)
    A, B = in_series(t, 0.7, 0.3) + np.array([noise(5, 0.05, 200), noise(6, 0.001, 200)])
    data, free = Data(t, {"u.A": A, "u.B": B}), ["u.k1", "u.k2"]
    weights = np.repeat([1 / 0.05, 1 / 0.001], 200)
    values, errors = by_hand(
        lambda *k: np.ravel(in_series(t, *k)), np.r_[A, B], [0.7, 0.3], weights
    )
    for sigma in None, {"u.A": 0.05}, {"u.A": 0.05, "u.B": 0.001}:
        fit = series().fit(data, free=free, sigma=sigma)
        agrees(fit, (values, errors), 0.05)
        assert fit.sigma == approx({"u.A": 0.05, "u.B": 0.001}, rel=0.1)
    plain = by_hand(lambda *k: np.ravel(in_series(t, *k)), np.r_[A, B], [0.7, 0.3])
    agrees(series().fit(data, free=free, sigma="equal"), plain)


def test_gaps_are_left_out_and_one_lone_reading_does_not_rule():
    t = np.linspace(0.5, 10, 20)
    A, B = in_series(t, 0.7, 0.3) + noise(7, 0.01, (2, 20))
    A[1:], B[5] = np.nan, np.nan
    fit = series().fit(Data(t, {"u.A": A, "u.B": B}), free=["u.k1", "u.k2"])
    assert fit.rss == approx(
        np.nansum((in_series(t, *fit.values.values()) - np.array([A, B])) ** 2)
    )
    assert fit.errors["u.k1"] > 0.005
    assert "too few readings of `u.A`" in fit.notes[-1]


def test_a_plant_with_events():
    def siphon(u):
        yield Equation("filling", der(u.h), u.q - 0.1 * u.h)
        yield When("flush", u.h > u.top, {u.h: 0.2})

    def level(q, top):
        period = 10 * np.log((10 * q - 0.2) / (10 * q - top))
        return risen(t % period, 10 * q, 0.1, 0.2)

    t = np.arange(0.25, 9, 0.5)
    readings = level(0.5, 1.5) + noise(8, 0.01, len(t))
    model = sketched(siphon, parameters={"q": 0.49, "top": 1.48}, h=0.2).compile()
    fit = model.fit(Data(t, {"u.h": readings}), free=["u.q", "u.top"])
    agrees(fit, by_hand(level, readings, [0.5, 1.5]))
    assert len(fit.runs[0].events) == 2


def test_a_plant_with_a_loop():
    def draining(u):
        yield Equation("volume", der(u.h), -u.q)
        yield Equation("head", u.h, u.a * u.q + u.q**3)

    def flow(a):  # t = a ln(q0/q) + 1.5 (q0² − q²)
        q0 = brentq(lambda q: a * q + q**3 - 2, 0, 2, xtol=1e-15)
        gap = lambda q, t: a * np.log(q0 / q) + 1.5 * (q0**2 - q**2) - t  # noqa: E731
        return np.array([brentq(gap, 1e-9, 2, (time,), xtol=1e-15) for time in t])

    t = np.linspace(0, 4, 12)
    readings = flow(1.3) + noise(9, 0.01, 12)
    model = sketched(draining, parameters={"a": 0.5}, h=2, q={"guess": 1}).compile()
    agrees(model.fit(Data(t, {"u.q": readings}), free="u.a"), by_hand(flow, readings, [1.3]))


def test_a_plant_under_sampled_control():
    unit = Sketchpad(
        lambda u: [Equation("lag", u.tau * der(u.y), u.K * u.u - u.y)],
        inputs={"u": 0},
        parameters={"K": 1, "tau": 2},
        y=0,
    )
    plant = alone(unit)
    plant.drive(unit.u, plant.add(PID("c", unit.y, setpoint=1, gain=1.5, dt=1)).output)
    plant.add(Sampler("lab", unit.y, dt=2))

    def sampled(K, tau):
        y = [0]
        for _ in range(12):
            y.append(risen(1, K * 1.5 * (1 - y[-1]), 1 / tau, y[-1]))
        return np.repeat(y[::2], 2)[:12]

    readings = sampled(2, 5) + noise(10, 0.005, 12)
    fit = plant.compile().fit(
        Data(np.arange(12) + 0.5, {"lab.output": readings}), free=[unit.K, unit.tau]
    )
    agrees(fit, by_hand(sampled, readings, [2, 5]))
    assert (fit[unit.K], fit.errors[unit.K]) == (fit["u.K"], fit.errors["u.K"])


def test_rows_that_are_steady_states():
    broth = Liquid("broth", ["A"])
    reactor = CSTR("r", broth, [Reaction("decay", "A ->", k=0.1)], V=2)
    model = line(Feed("feed", broth, F=1, c={"A": 100}), reactor, Product("p", broth)).compile()
    flows = np.array([0.2, 0.5, 1, 2, 4, 8])
    readings = 90 / (1 + 0.4 * 2 / flows) + noise(11, 0.5, 6)
    columns = {"feed.F": [*flows * 1000, np.nan], "r.c[A]": [*readings, 3]}
    data = Data(None, columns, measures={"feed.F": "L/s"})
    fit = model.fit(data, free=["decay.k", "feed.c[A]"], steady=True)
    agrees(fit, by_hand(lambda k, c: c / (1 + k * 2 / flows), readings, [0.4, 90]))
    assert [point["feed.F"] for point in fit.runs] == approx(flows)
    assert fit.notes == ("Rows that lack an input are left out: 1 of them.",)
    assert fit.plot().axes[-1].get_xlabel() == "feed.F (m³/s)"


def test_of_several_steady_states_a_row_is_on_the_one_that_was_measured():
    def bistable(u):
        yield Equation("x", der(u.x), u.u + u.a * casadi.tanh(u.x) - u.x)

    model = sketched(bistable, inputs={"u": 0}, parameters={"a": 2.5}, x=1).compile()
    x = np.array([-2.5, -2, -1.6, 1.6, 2, 2.5])
    data = Data(None, {"u.u": x - 2 * np.tanh(x), "u.x": x})
    assert model.fit(data, free="u.a", steady=True)["u.a"] == approx(2, rel=1e-7)
    resting = Data([0, 1, 2], {"u.u": np.full(3, data["u.u"][1]), "u.x": [-2, -2, -2]})
    assert model.fit(resting, free="u.a", start="steady")["u.a"] == approx(2, rel=1e-7)


@settings(max_examples=10)
@given(*[st.floats(-6, 6)] * 2, *[st.floats(-1.5, 1.5)] * 2, st.sampled_from([-1, 1]))
def test_exact_data_give_back_their_values_at_any_scale(size, pace, miss1, miss2, sign):
    b1, b2 = sign * 10**size, 10**pace
    t = np.linspace(0, 4 / b2, 9)
    first = {"u.b1": b1 * 10**miss1, "u.b2": b2 * 10**miss2}
    fit = rise().fit(Data(t, {"u.y": risen(t, b1, b2)}), free=BOTH, values=first)
    assert fit.values == approx({"u.b1": b1, "u.b2": b2}, rel=1e-6)
    assert fit.notes == ()
