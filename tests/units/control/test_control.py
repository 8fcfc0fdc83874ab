"""Controllers on compiled plants: closed forms, tuning, margins and the usual structures."""

from math import atan, degrees, exp, pi, sqrt

import numpy as np
import pytest
from casadi import fmax, fmin
from plants import line
from pytest import approx

from examples import cstr_control, stirred_heater, wood_berry
from flowsheet import Flowsheet, FlowsheetWarning, ModelError, SolveError, Step, Table
from units import (
    CSTR,
    PID,
    DeadTime,
    Feed,
    Heater,
    LeadLag,
    Liquid,
    Mixer,
    Product,
    Pump,
    Sensor,
    Tank,
    TransferFunction,
)

K, TAU = 2.5e-5, 100  # the heater's gain in K/W, and its time constant


def heated():
    water, plant = Liquid("water", density=1000, heat_capacity=4000), Flowsheet("heater")
    feed, tank = Feed("feed", water, F=0.01, T=290), CSTR("tank", water, V=1)
    heater = Heater("heater", Q=1.2e6)
    plant.connect(feed, tank, Product("product", water))
    plant.connect(tank.wall, heater.wall)
    return plant, feed, tank, heater


def controlled(read=None, **settings):
    plant, _, tank, heater = heated()
    signal = plant.add(read(tank.T)).output if read else tank.T
    plant.drive(heater.Q, plant.add(PID("TC", signal, **{"setpoint": 320} | settings)).output)
    return plant.compile()


def channel(read):
    plant, _, tank, heater = heated()
    model = plant.compile(inputs=[heater.Q], outputs=[plant.add(read(tank.T)).output])
    return model.linearize(model.steady_state())


def from_rest(model, t, inputs):
    return model.simulate(t, start=model.steady_state(), inputs=inputs)


def late(T):
    return DeadTime("late", T, tau=20)


def two_more_lags(T):
    return TransferFunction("lags", T, numerator=[1], denominator=[TAU**2, 2 * TAU, 1])


@pytest.mark.parametrize(
    ("control", "rise"),
    [
        ("none", lambda t: 10 * (1 - np.exp(-t / 100))),
        ("P", lambda t: 2 * (1 - np.exp(-t / 20))),
        # The poles solve s² + 0.05 s + 0.001 = 0.
        ("PI", lambda t: 0.1 / sqrt(375e-6) * np.exp(-0.025 * t) * np.sin(sqrt(375e-6) * t)),
        ("feedforward", lambda t: 0 * t),
    ],
)
def test_the_stirred_heater_meets_a_warmer_feed(control, rise):
    run = from_rest(stirred_heater.build(control), 600, {"feed.T": 300})
    assert run["tank.T"] - 320 == approx(rise(run.t), abs=1e-4)


def test_performance_in_the_runs_own_measures():
    run = from_rest(controlled(gain=2e5, Ti=TAU), 500, {"TC.setpoint": Step(at=60, by=2)})
    found = run.to("min", "degC").performance("tank.T", "322 K", since="60 s")
    lag = 1 / 3  # minutes, since the controller cancels the tank's own
    assert (found.overshoot, found.offset) == approx((0, 0), abs=1e-4)
    assert found.settling_time == approx(lag * np.log(50), rel=1e-3)
    assert (found.iae, found.ise) == approx((2 * lag, 2 * lag), rel=1e-3)


def test_the_derivative_is_filtered_and_spares_the_set_point():
    model = controlled(gain=1e5, Ti=50, Td=8, N=5)
    point, s = model.steady_state(), 1j * np.array([0.003, 0.1, 4])
    law = 1e5 * (1 + 1 / (50 * s) + 8 * s / (8 / 5 * s + 1))
    loop = model.open_loop("heater.Q", point)
    assert np.asarray(loop.frequency_response(s.imag)) == approx(law * K / (TAU * s + 1))
    assert model.simulate(1, start=point, inputs={"TC.setpoint": 321})["heater.Q"][0] == approx(
        1.3e6
    )


def test_a_pid_has_states_only_for_its_terms():
    assert controlled(gain=1e5).states == ("tank.T",)
    assert controlled(gain=1e5, Ti=50, Td=0).states == ("tank.T", "TC.integral")
    assert controlled(gain=1e5, Td=5).states == ("tank.T", "TC.filtered")


@pytest.mark.parametrize("read", [None, late, lambda T: Sensor("TT", T, tau=5)])
def test_a_loop_starts_with_no_bump(read):
    model = controlled(read, gain=1e5, Ti=100, Td=5, low=0, high=2e6)
    alone = heated()[0].compile()
    for start in model.steady_state(), alone.steady_state():
        assert model.simulate(200, start=start)["heater.Q"] == approx(1.2e6)
    off_target = model.simulate(1500, start=alone.steady_state({"heater.Q": 1e6}))
    assert off_target["heater.Q"][[0, -1]] == approx([1e6, 1.2e6], rel=1e-5)


@pytest.mark.parametrize("dt", [None, 2])
@pytest.mark.parametrize("bias", [0, 9e6])
def test_a_bias_beyond_the_limits_makes_no_bump(bias, dt):
    model = controlled(gain=1e5, Ti=100, low=1.19e6, high=1.21e6, bias=bias, dt=dt)
    run = model.simulate(20, start=heated()[0].compile().steady_state())
    assert run["heater.Q"] == approx(1.2e6)


@pytest.mark.parametrize(("setpoint", "Q"), [(360, 2e6), (280, 0)])
def test_a_set_point_out_of_reach_saturates_and_opens_the_loop(setpoint, Q):
    model = controlled(gain=1e5, Ti=50, Tt=25, low=0, high="2 MW")
    point = model.steady_state({"TC.setpoint": setpoint})
    assert (point["heater.Q"], point["tank.T"]) == approx((Q, 290 + K * Q))
    with pytest.warns(FlowsheetWarning, match="`TC` is saturated"):
        assert model.linearize(point).poles() == approx([-1 / 25, -1 / TAU])
    with pytest.warns(FlowsheetWarning, match="`TC` is saturated"):
        assert model.open_loop("heater.Q", point).frequency_response(0.1) == 0


def test_the_integral_does_not_wind_up():
    model = controlled(gain=1e5, Ti=50, low=0, high=2e6)
    wishes = Table([0, 3000], [360, 335], hold=True)
    run = from_rest(model, [0, 2999, 3000], {"TC.setpoint": wishes})
    # With Tt = Ti the integral rests at the limit, so the output leaves it at once.
    assert run["heater.Q"][1:] == approx([2e6, 2e6 + 1e5 * (335 - 340)])


def test_three_equal_lags():
    lags = channel(two_more_lags)
    assert lags.ultimate() == approx((8 / K, TAU * 2 * pi / sqrt(3)))
    model = controlled(two_more_lags, **lags.tune("Ziegler-Nichols", "P"))
    margins = model.open_loop("heater.Q", model.steady_state()).margins()
    w = sqrt(4 ** (2 / 3) - 1)
    assert (margins.gain, margins.phase) == approx((2, 180 - 3 * degrees(atan(w))))
    assert (margins.phase_crossover, margins.gain_crossover) == approx((sqrt(3) / TAU, w / TAU))


def test_simc_with_dead_time_has_its_known_margins_and_response():
    settings = channel(late).to("min", "kW").tune("SIMC")
    assert settings == approx({"gain": TAU / (2 * K * 20), "Ti": TAU, "Td": None})
    model = controlled(late, **settings)
    margins = model.open_loop("heater.Q", model.steady_state()).margins()
    assert (margins.gain, margins.phase) == approx((pi, 90 - degrees(0.5)))
    # dy/dt = (1 − y(t − θ))/(2θ), solved one dead time after another.
    run = from_rest(model, [0, 20, 40, 60], {"TC.setpoint": 321})
    assert run["tank.T"] - 320 == approx([0, 1 / 2, 7 / 8, 49 / 48], abs=1e-4)


@pytest.mark.parametrize("rule", ["SIMC", "Ziegler-Nichols", "Cohen-Coon"])
def test_every_rule_gives_a_pid_that_holds_its_set_point(rule):
    model = controlled(late, **channel(late).tune(rule, "PID"))
    point = model.steady_state({"feed.T": 300})
    assert point["tank.T"] == approx(320)
    assert point.stable


def test_only_a_driven_input_can_be_cut():
    model = controlled(gain=1e5)
    with pytest.raises(ModelError, match=r"nothing drives it.*`heater\.Q`"):
        model.open_loop("feed.T", model.steady_state())


def test_wood_berry():
    model = wood_berry.build()
    linear = model.linearize(model.steady_state()).to("min")
    assert np.asarray(linear.gain()) == approx(np.array([[12.8, -18.9], [6.6, -19.4]]))
    assert linear.rga()[0, 0] == approx(2.0093866)
    assert linear[0, 0].ultimate() == approx((2.0994147, 3.9074106))
    assert linear[1, 1].ultimate() == approx((-0.42210042, 11.132368))
    run = model.simulate("30 min", inputs={"column.reflux": 1}).to("min")
    rise = 6.6 * (1 - np.exp(-np.maximum(run.t - 7, 0) / 10.9))
    assert run["column.xB"] == approx(rise, abs=1e-5)


def test_the_cstr_is_held_at_its_unstable_state():
    model, alone = cstr_control.build(), cstr_control.build(controlled=False)
    run = from_rest(model, 1500, {"feed.T": Step(at=60, by=5)})
    assert not alone.evaluate({name: run.at(0)[name] for name in alone.states}).stable
    assert abs(run["reactor.T"] - 350).max() < 1
    k = 1.2e9 * exp(-8750 / 350)
    assert run.final["reactor.c[A]"] == approx(1000 / (1 + 60 * k))
    # The coolant takes away what the feed brings: F ρ cp · 5 K over UA.
    assert run["coolant.T"][-1] - run["coolant.T"][0] == approx(-5 * 23900 / 5e4, abs=1e-4)


def test_cascade():
    plant, _, tank, heater = heated()
    duty = plant.add(Sensor("QT", heater.Q, tau=10))
    inner = plant.add(PID("QC", duty.output, setpoint=0, gain=2, Ti=10))
    outer = plant.add(PID("TC", tank.T, setpoint=320, gain=1e5, Ti=TAU))
    plant.drive(inner.setpoint, outer.output)
    plant.drive(heater.Q, inner.output)
    model = plant.compile()
    point, s = model.steady_state({"feed.T": 300}), 0.05j
    assert (point["tank.T"], point["QC.setpoint"]) == approx((320, 8e5))
    inner_loop = (10 * s + 1) / (5 * s + 1)
    loop = model.open_loop(inner.setpoint, point)
    assert complex(loop.frequency_response(s.imag)) == approx(1e5 * K / (TAU * s) * inner_loop)


def test_feedforward_with_a_lead_makes_up_for_a_slow_heater():
    plant, feed, _, heater = heated()
    lead = plant.add(LeadLag("lead", 320 - feed.T, lead=30, lag=10, gain=1 / K))
    element = TransferFunction("element", lead.output, numerator=[10, 1], denominator=[30, 1])
    plant.drive(heater.Q, plant.add(element).output)
    run = from_rest(plant.compile(), 300, {"feed.T": Step(at=10, by=10)})
    assert run["tank.T"] == approx(320, abs=1e-4)
    assert run.final["heater.Q"] == approx(8e5)


def test_ratio_keeps_a_blend_as_the_wild_flow_moves():
    brine, plant = Liquid("brine", ["salt"]), Flowsheet("blend")
    wild, dosed = Feed("wild", brine, F=0.01), Feed("dosed", brine, F=0, c={"salt": 100})
    mixer = Mixer("mixer", brine)
    plant.connect(wild, mixer, CSTR("tank", brine, V=1), Product("out", brine))
    plant.connect(dosed, mixer)
    plant.drive(dosed.F, 0.25 * wild.F)
    assert from_rest(plant.compile(), 300, {"wild.F": Step(at=10, to=0.03)})[
        "tank.c[salt]"
    ] == approx(20)


def test_an_override_takes_over_and_hands_back():
    plant, _, tank, heater = heated()
    normal = plant.add(PID("TC", tank.T, setpoint=320, gain=2e5, Ti=100, low=0, high=3e6))
    guard = plant.add(PID("guard", tank.T, setpoint=330, gain=8e5, low=0))
    plant.drive(heater.Q, fmin(normal.output, guard.output))
    model, capped = plant.compile(), (290 + 20 * 330) / 21
    assert model.steady_state({"TC.setpoint": 340})["tank.T"] == approx(capped)
    wishes = Table([0, 1000], [340, 320], hold=True)
    run = from_rest(model, np.linspace(0, 3000, 301), {"TC.setpoint": wishes})
    assert (run["tank.T"].max(), run["tank.T"][-1]) == approx((capped, 320))


def test_split_range_never_heats_and_cools_at_once():
    plant, _, tank, heater = heated()
    cooler = Heater("cooler", Q=0)
    plant.connect(tank.wall, cooler.wall)
    pid = plant.add(PID("TC", tank.T, setpoint=320, gain=0.2, Ti=80, low=-1, high=1))
    plant.drive(heater.Q, 2e6 * fmax(pid.output, 0))
    plant.drive(cooler.Q, 1e6 * fmin(pid.output, 0))
    run = from_rest(plant.compile(), 2000, {"feed.T": Step(at=10, to=330)})
    assert not (run["heater.Q"] * run["cooler.Q"]).any()
    assert (run["heater.Q"][0], run["cooler.Q"][-1]) == approx((1.2e6, -4e5), rel=1e-5)


def test_a_smith_predictor_answers_as_a_delayed_lag():
    plant, _, tank, heater = heated()
    lag = plant.add(TransferFunction("lag", heater.Q, numerator=[K], denominator=[TAU, 1]))
    arrived = plant.add(DeadTime("arrived", lag.output, tau=20))
    predicted = plant.add(late(tank.T)).output + lag.output - arrived.output
    pid = plant.add(PID("TC", predicted, setpoint=320, gain=8e5, Ti=TAU))
    plant.drive(heater.Q, pid.output)
    run = from_rest(plant.compile(), 100, {"TC.setpoint": 321})
    assert run["late.output"] - 320 == approx(1 - np.exp(-np.maximum(run.t - 20, 0) / 5), abs=1e-4)


def test_an_approximated_dead_time_warns_wherever_it_is_used():
    model = controlled(lambda T: DeadTime("late", T, tau=0.01), gain=1.6e5, bias=1.2e6)
    linear = model.linearize(model.steady_state())["tank.T", "feed.T"]
    assert linear.response([0, 1], {"feed.T": 1})["tank.T"][1] > 0  # short enough to be exact
    with pytest.warns(FlowsheetWarning, match="Padé approximation of order 40"):
        assert linear.response([0, 1000], {"feed.T": 10})["tank.T"] == approx([0, 2])
    with pytest.warns(FlowsheetWarning, match="Padé approximation of order 40"):
        linear.plot.step(1000)


def limited_heater(**settings):
    fluid = Liquid("water", heat_capacity=4000)
    tank, heater = CSTR("tank", fluid, V=1), Heater("heater", Q=0)
    plant = line(Feed("feed", fluid, F=0.01, T="20 degC"), tank, Product("out", fluid))
    plant.connect(tank.wall, heater.wall)
    late = plant.add(Sensor("TT", plant.add(DeadTime("late", tank.T, tau=10)).output, tau=5))
    pid = PID("TC", late.output, setpoint="50 degC", gain=1e5, Ti=100, low=0, **settings)
    plant.drive(heater.Q, plant.add(pid).output)
    return plant.compile()


def test_a_controller_s_limits_are_in_the_measure_of_what_it_drives():
    assert limited_heater(high="2 MW").steady_state().to("kW")["TC.high"] == approx(2000)
    with pytest.raises(ModelError, match=r"`TC.high` cannot be '2 bar'"):
        limited_heater(high="2 bar")


def test_the_largest_throughput_of_a_saturated_loop():
    best = limited_heater(high=2e6, Td=3).optimize(
        maximize="feed.F", over={"feed.F": (1e-3, 0.05)}, subject_to={"tank.T": ("49.9 degC", None)}
    )
    assert best["feed.F"] == approx(2e6 / 4e6 / 29.9)


def test_limits_that_cross_are_refused_in_values_too():
    with pytest.raises(SolveError, match=r"`TC.low` must be below `TC.high`"):
        limited_heater(high=1e6).simulate(1, values={"TC.low": 2e6})


def test_the_set_point_of_a_difference_is_a_difference():
    fluid = Liquid("water", heat_capacity=4000)
    feed, tank = Feed("feed", fluid, F=0.01, T=290), CSTR("tank", fluid, V=1)
    plant, heater = line(feed, tank, Product("out", fluid)), Heater("heater", Q=0)
    plant.connect(tank.wall, heater.wall)
    rise = plant.add(Sensor("TD", tank.T - feed.T, tau=5)).output
    plant.drive(heater.Q, plant.add(PID("TC", rise, setpoint="15 degC", gain=1e5, Ti=100)).output)
    assert plant.compile().steady_state()["tank.T"] == approx(305)


def test_a_tank_that_spills_under_a_saturated_loop():
    fluid = Liquid("water")
    tank, pump = Tank("tank", fluid, area=2, height=4), Pump("pump", fluid, F=0.01)
    plant = line(Feed("feed", fluid, F=0.03), tank, pump, Product("out", fluid))
    level = plant.add(Sensor("LT", tank.h, tau=3)).output
    pid = PID("LC", level, setpoint=2, gain=-0.02, Ti=200, low=0, high=0.02)
    plant.drive(pump.F, plant.add(pid).output)
    point = plant.compile().steady_state()
    assert (point["tank.h"], point["tank.spill"]) == approx((4, 0.01))
