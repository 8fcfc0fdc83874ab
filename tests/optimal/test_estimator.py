import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optimal_plants import heated, heater_plant, lag, ode, tank
from plants import sketched
from pytest import approx
from scipy.linalg import expm
from scipy.optimize import least_squares

from examples import cstr
from flowsheet import Equation, FlowsheetWarning, ModelError, Step, delay, der
from units import DeadTime, OnOff

KINDS = pytest.mark.parametrize("horizon", [None, 3])
PAIR, _ = ode(
    lambda s: [s.a * s.x + s.b * s.y + s.u, s.x - s.y + s.load],
    inputs={"u": 0, "load": 0},
    parameters={"a": -1, "b": 1},
    x=0,
    y=0,
)


def kalman(F, G, H, Q, R, x, P, inputs, measurements):
    """The textbook filter, with its estimates and their standard deviations."""
    for u, y in zip(inputs, measurements, strict=True):
        x, P = F @ x + G * u, F @ P @ F.T + Q
        if not np.isnan(y):
            K = P @ H / (H @ P @ H + R)
            x, P = x + K * (y - H @ x), P - np.outer(K, H @ P)
        yield x, np.sqrt(np.diag(P))


@KINDS
@settings(max_examples=3)
@given(a=st.floats(-6, 0.5), b=st.floats(-3, -0.5), seed=st.integers(0, 99))
def test_both_kinds_are_kalmans_filter_on_a_linear_plant(horizon, a, b, seed):
    names, random = ["u.x", "u.y", "u.load"], np.random.default_rng(seed)
    drift, spread = np.array([0.1, 0, 0.05]), np.array([1, 2, 0.5])
    estimator = PAIR.estimator(
        dt=0.5,
        measured={"u.x": 0.2},
        drift=dict(zip(names, drift, strict=True)),
        spread=dict(zip(names, spread, strict=True)),
        start={"u.x": 1},
        values={"u.a": a, "u.b": b},
        horizon=horizon,
    )
    held = expm(0.5 * np.array([[a, b, 0, 1], [1, -1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]]))
    inputs, measurements = random.normal(size=(2, 7))
    measurements[2] = np.nan
    model = held[:3, :3], held[:3, 3], np.eye(3)[0], np.diag(drift**2), 0.04
    exact = kalman(*model, np.eye(3)[0], np.diag(spread**2), inputs, measurements)
    for u, y, (x, errors) in zip(inputs, measurements, exact, strict=True):
        point = estimator.step({"u.x": y}, {"u.u": u})
        assert [point[name] for name in names] == approx(x, abs=1e-6)
        assert [estimator.errors[name] for name in names] == approx(errors, rel=1e-6)
    assert point.t == 3.5


@KINDS
def test_a_late_measurement_is_kalmans_with_the_past_as_states(horizon):
    plant, pot, _ = heater_plant()
    plant.add(DeadTime("late", pot.T, tau=40))
    estimator = plant.compile().estimator(
        dt=20, measured={"late.output": 0.3}, drift={pot.T: 0.2}, spread={pot.T: 2}, horizon=horizon
    )
    a, random = np.exp(-0.1), np.random.default_rng(1)
    F = np.array([[a, 0, 0], [1, 0, 0], [0, 1, 0]])
    inputs, measurements = random.uniform(0, 4e4, 7), random.normal(2, 1, 7)
    model = F, np.array([(1 - a) / 4000, 0, 0]), np.eye(3)[2], np.diag([0.04, 0, 0]), 0.09
    exact = kalman(*model, np.zeros(3), np.full((3, 3), 4), inputs, measurements)
    for Q, y, (x, errors) in zip(inputs, measurements, exact, strict=True):
        point = estimator.step({"late.output": 290 + y}, {"heater.Q": Q})
        assert [point[pot.T] - 290, point["late.output"] - 290] == approx(x[::2], abs=1e-5)
        assert estimator.errors[pot.T] == approx(errors[0], rel=1e-6)


def test_a_dead_time_between_samples_is_exact():
    model, _ = ode(lambda s: [delay(s.u, 2.3) - s.x], x=0)
    estimator = model.estimator(dt=1, measured={"u.x": 1})
    found = [estimator.step({}, {"u.u": 1})["u.x"] for _ in range(5)]
    assert found == approx(1 - np.exp(-np.maximum(np.arange(1, 6) - 2.3, 0)), abs=1e-7)


def test_the_moving_horizon_is_the_least_squares_within_the_limits():
    """With no drift, x and y are constants. Unbounded, y would be −1; at 0, x takes up the rest."""

    def relations(s):
        yield from (Equation(f"{x}", der(x), 0) for x in (s.x, s.y))
        yield Equation("sum", s.sum, s.x + s.y)

    model = sketched(relations, x=0, y={"start": 0, "low": 0}, sum=None).compile()
    estimator = model.estimator(
        dt=1, measured={"u.sum": 1, "u.y": 1}, spread={"u.x": 1e3, "u.y": 1e3}, horizon=4
    )
    for _ in range(3):
        point = estimator.step({"u.sum": 2, "u.y": -1})
    assert (point["u.x"], point["u.y"]) == approx((2, 0), abs=1e-5)


@pytest.mark.slow
def test_the_moving_horizon_recovers_from_a_bad_start():
    """Haseltine and Rawlings's 2 A → B, seen by its pressure alone, misleads a Kalman filter."""

    def relations(s):
        yield Equation("A", der(s.A), -0.32 * s.A**2)
        yield Equation("B", der(s.B), 0.16 * s.A**2)
        yield Equation("pressure", s.p, s.A + s.B)

    model = sketched(relations, A={"start": 0.1, "low": 0}, B={"start": 4.5, "low": 0}, p=None)
    both = "u.A", "u.B"
    estimator = model.compile().estimator(
        dt=0.1,
        measured={"u.p": 0.1},
        spread=dict.fromkeys(both, 6),
        horizon=20,
    )

    def course(A0, B0):
        A = A0 / (1 + 0.032 * A0 * np.arange(1, 21))
        return np.array([A, B0 + (A0 - A) / 2])

    measured = course(3, 1).sum(axis=0) + np.random.default_rng(0).normal(0, 0.1, 20)
    for p in measured:
        point = estimator.step({"u.p": p})

    def errors(start):
        return np.r_[(course(*start).sum(axis=0) - measured) / 0.1, (start - [0.1, 4.5]) / 6]

    best = least_squares(errors, [3, 1], bounds=(0, np.inf)).x
    assert [point[name] for name in both] == approx(course(*best)[:, -1], abs=1e-4)


@KINDS
def test_the_reactors_contents_and_load_are_found_from_its_temperature(horizon):
    model = cstr.build()
    start = model.steady_state()
    run = model.simulate(np.arange(10, 401, 10), start=start, inputs={"feed.T": Step(0, by=-4)})
    estimator = model.estimator(
        dt=10,
        measured={"reactor.T": 0.01},
        drift={"feed.T": 0.05},
        spread={"feed.T": 5},
        start={"reactor.T": 322, "reactor.c[A]": "0.8 mol/L"},
        horizon=horizon,
    )
    for T in run["reactor.T"]:
        point = estimator.step({"reactor.T": T})
    assert point["feed.T"] == approx(346, abs=0.05)
    assert point["reactor.c[A]"] == approx(run["reactor.c[A]"][-1], rel=1e-3)
    assert "feed.T" in repr(estimator)


def test_a_tank_is_followed_over_its_brim_from_its_outflow():
    model, vessel = tank()
    estimator = model.estimator(dt=50, measured={"out.F": "0.01 L/s"}, spread={vessel.h: 0.3})
    run = model.simulate(np.arange(50, 401, 50), start={vessel.h: 0.8}, values={"fill.opening": 1})
    for F in run["out.F"]:
        point = estimator.step({"out.F": F}, {"fill.opening": 1})
    assert point[vessel.h] == approx(2, abs=1e-6)
    assert point["tank.spill"] == approx(0.02 - 0.5e-4 * 2e4**0.5, rel=1e-4)


def test_a_sampled_controller_inside_is_a_dead_time_and_says_so():
    model, pot = heated(dt=2, noise=True)
    estimator = model.estimator(dt=20, measured={pot.T: 0.1}, drift={pot.T: 0.05})
    assert "dead time of dt/2" in estimator.notes[0] and "noise.output" in estimator.notes[1]
    run = model.simulate(np.arange(20, 301, 20), inputs={"TC.setpoint": 295})
    for T in run[pot.T]:
        point = estimator.step({pot.T: T}, {"TC.setpoint": 295})
    assert point["TC.integral"] == approx(run["TC.integral"][-1], rel=0.05)


def test_what_cannot_be_observed_is_named():
    model, _ = ode(lambda s: [s.u - s.x, s.x - s.y], x=0, y=0)
    with pytest.warns(FlowsheetWarning, match=r"^`u.y` cannot be observed from `u.x`"):
        model.estimator(dt=1, measured={"u.x": 1})
    model.estimator(dt=1, measured={"u.y": 1})
    with pytest.warns(FlowsheetWarning, match=r"^`u.u` and `u.load` cannot be observed"):
        lag()[0].estimator(dt=1, measured={"u.x": 1}, drift={"u.u": 1, "u.load": 1})


@KINDS
def test_it_pickles_and_resets(horizon):
    estimator = lag()[0].estimator(dt=1, measured={"u.x": 1}, drift={"u.load": 1}, horizon=horizon)
    first = estimator.step({"u.x": 1})["u.load"]
    copy = pickle.loads(pickle.dumps(estimator))
    assert copy.step({"u.x": 2})["u.load"] == approx(estimator.step({"u.x": 2})["u.load"])
    estimator.reset()
    assert estimator.step({"u.x": 1})["u.load"] == approx(first)


def test_mistakes_are_named():
    model, _ = tank()
    usual = {"dt": 1, "measured": {"tank.h": 0.1}}
    for options, words in [
        ({"measured": {}}, "at least one"),
        ({"measured": {"tank.h": 0}}, "must be positive"),
        ({"measured": {"tank.hh": 1}}, "Did you mean `tank.h`"),
        ({"drift": {"out.F": 1}}, "`out.F` is a variable"),
        ({"spread": {"tank.h": "1 K"}}, "spread of tank.h"),
        ({"horizon": 2.5}, "whole number"),
    ]:
        with pytest.raises(ModelError, match=words):
            model.estimator(**usual | options)
    estimator = model.estimator(**usual)
    with pytest.raises(ModelError, match=r"measures `tank.h`, and not `out.F`"):
        estimator.step({"out.F": 1})
    with pytest.raises(ModelError, match=r"Did you mean `tank.h`"):
        estimator.step({"tank.H": 1})
    assert estimator.point.t == 0
    plant, pot, heater = heater_plant()
    plant.drive(heater.Q, 1e4 * plant.add(OnOff("TS", pot.T, on_below=300, off_above=301)).output)
    with pytest.raises(ModelError, match="`estimator` cannot honour the on-off controller `TS`"):
        plant.compile().estimator(dt=1, measured={pot.T: 1})
