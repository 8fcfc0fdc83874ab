"""Dead time, margins and tuning."""

from math import atan, degrees, factorial, inf, pi, sqrt

import control
import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from test_linear_plants import delayed_feedback, heater, model, rational, wood_berry

from flowsheet.errors import FlowsheetWarning, ModelError

THREE_LAGS = rational([1], [1, 3, 3, 1])


def test_dead_time_is_exact_whatever_the_pade_order():
    linear = rational([2], [5, 1], delay=3, pade=1)
    w, t = np.array([0, 0.1, 50]), np.array([9, 0, 2.999, 3.5])
    assert linear.frequency_response(w) == approx(2 * np.exp(-3j * w) / (5j * w + 1))
    assert linear.step(t) == approx(2 * (1 - np.exp(-(t - 3) / 5)) * (t > 3))
    assert linear.impulse(t) == approx(0.4 * np.exp(-(t - 3) / 5) * (t > 3))


def test_paths_of_different_dead_time_add_up():
    window = model([[0]], [[1, -1]], [[1], [0]], [[0, 0], [1, 0]], delays={"pipe": 2.0})
    assert window.step([1, 2, 7]) == approx([1, 2, 2])
    assert float(window.gain()) == approx(2)
    assert "Padé" in str(window.transfer_function())


def test_a_dead_time_of_no_length_adds_no_state():
    linear = delayed_feedback(2, delay=0.0)
    assert linear.states == ("x1",)
    assert linear.poles() == approx([-2])


def test_dead_time_in_a_loop():
    assert delayed_feedback(0.9999 * pi / 2).stable
    assert not delayed_feedback(1.0001 * pi / 2).stable
    assert not delayed_feedback(1e4).stable
    linear, t = delayed_feedback(1), np.linspace(0, 8, 33)
    assert linear.frequency_response(9) == approx(1 / (9j + np.exp(-9j)))
    steps = sum((-1) ** k * np.maximum(t - k, 0) ** (k + 1) / factorial(k + 1) for k in range(9))
    assert linear.step(t) == approx(steps, abs=1e-9)
    assert linear.response(t, {"u1": 2 * (t >= 1)})["y1"][4:] == approx(2 * steps[:-4], abs=1e-9)
    assert "Padé" not in str(linear.step(t))


def test_a_dead_time_far_shorter_than_the_run_is_approximated_and_says_so():
    with pytest.warns(FlowsheetWarning, match="Padé"):
        step = delayed_feedback(1, delay=1e-7).step([1, 2])
    assert step == approx(1 - np.exp([-1, -2]))
    assert "Padé" in str(step)


def test_a_smith_predictor_answers_as_a_delayed_lag():
    plant, predicted, integral, setpoint, measured, late = np.eye(6)
    error = setpoint - predicted - measured + late
    u = 5 * (error + integral)
    rates, reads = (
        np.array([u - plant, u - predicted, error]),
        np.array([measured, plant, predicted]),
    )
    delays = {"pipe": 10.0, "model": 10.0}
    linear = model(rates[:, :3], rates[:, 3:], reads[:, :3], reads[:, 3:], delays=delays)
    t = np.linspace(0, 30, 301)
    decay = np.exp(-5 * np.maximum(t - 10, 0))
    assert linear.stable
    assert linear.step(t) == approx(1 - decay, abs=1e-7)
    assert linear.impulse(t) == approx(5 * decay * (t >= 10), abs=1e-6)


def test_dead_time_with_no_lag():
    assert rational([0.5], [1], delay=1).ultimate() == approx((2, 2))
    margins = rational([0.8, 0.1], [1, 1], delay=1).margins()
    assert (margins.gain, margins.phase_crossover) == (approx(1.25), inf)


def test_the_response_to_held_inputs():
    t = np.linspace(0, 600, 61)
    response = heater().response(t, {"feed.T": 10 * (t >= 60), "heater.Q": -4e4})
    expected = 10 * (1 - np.exp(-(t - 60) / 100)) * (t >= 60) - (1 - np.exp(-t / 100))
    assert response["tank.T"] == approx(expected)


def test_three_equal_lags():
    period = 2 * pi / sqrt(3)
    assert THREE_LAGS.ultimate() == approx((8, period))
    margins = THREE_LAGS.margins()
    assert (margins.gain, margins.phase_crossover) == approx((8, sqrt(3)))
    assert (margins.phase, margins.gain_crossover, margins.stable) == (inf, None, True)
    settings = THREE_LAGS.tune("Ziegler–Nichols", "PID")
    assert settings == approx({"gain": 4.8, "Ti": period / 2, "Td": period / 8})
    assert THREE_LAGS.fopdt() == approx((1, 1.5, 1.5), rel=1e-4)


@pytest.mark.parametrize(("lag", "Ti"), [(10, 10), (100, 16)])
def test_simc(lag, Ti):
    settings = rational([-3], [lag, 1], delay=2).tune("SIMC")
    assert settings == approx({"gain": -lag / 12, "Ti": Ti, "Td": None})


@pytest.mark.parametrize("delay", [1e-4, 2, 1e5])
def test_the_simc_loop_has_its_known_margins(delay):
    margins = rational([1], [2 * delay, 0], delay=delay).margins()
    assert margins.gain == approx(pi)
    assert margins.phase == approx(61.352, abs=5e-4)
    assert margins.delay == approx((pi - 1) * delay)
    assert "closed loop is stable" in str(margins)


def test_simc_for_an_integrator_and_for_two_lags():
    assert rational([0.5], [1, 0], delay=2).tune() == approx({"gain": 0.5, "Ti": 16, "Td": None})
    settings = rational([2], [15, 8, 1], delay=1).tune("SIMC", "PID")
    assert settings == approx({"gain": 5 / 4 * (1 + 3 / 5), "Ti": 8, "Td": 15 / 8})


def test_cohen_coon():
    plant = rational([2], [10, 1], delay=5)
    assert plant.tune("Cohen-Coon") == approx({"gain": 113 / 120, "Ti": 157.5 / 19, "Td": None})
    assert plant.tune("cohen_coon", "PID") == approx({"gain": 35 / 24, "Ti": 175 / 17, "Td": 5 / 3})


def test_settings_are_si_from_a_restated_model():
    settings = wood_berry().to("min")["xD", "R"].tune()
    assert settings == approx({"gain": 16.7 / 25.6, "Ti": 480, "Td": None})
    for tau_c in ("30 s", 0.5):
        settings = heater().to("min", "kW", "degF").tune(tau_c=tau_c)
        assert settings == approx({"gain": 4e6 / 30, "Ti": 100, "Td": None})


def test_a_swinging_channel_is_fitted_to_its_step_response():
    def step(t):
        return 1 - np.exp(-t) * (np.cos(t) + np.sin(t))

    early, late = (brentq(lambda t, x=x: step(t) - 1 + np.exp(-x), 0, 2) for x in (1 / 3, 1))
    lag = 1.5 * (late - early)
    assert rational([-6], [1, 2, 2], delay=1).fopdt() == approx((-3, lag, 1 + late - lag))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: heater().tune(), "Give `tau_c`"),
        (lambda: heater().tune("Ziegler-Nichols"), "`heater.Q` to `tank.T` has no ultimate gain"),
        (lambda: heater().tune("Cohen-Coon"), "lacks a lag or a dead time"),
        (lambda: heater().tune("SIMK"), "Did you mean `SIMC`"),
        (lambda: heater().tune(tau_c=-1), "not a negative one"),
        (lambda: rational([1], [1, -1], delay=0.1).tune(), "does not settle"),
        (lambda: rational([1, 0], [1, 2, 1]).fopdt(), "no steady gain"),
    ],
)
def test_a_rule_that_does_not_apply_says_why(call, words):
    with pytest.raises(ModelError, match=words):
        call()


def test_an_unstable_plant_needs_enough_gain():
    margins = rational([2], [1, -1]).margins()
    assert (margins.gain, margins.phase_crossover, margins.phase) == approx((0.5, 0, 60))
    assert margins.stable
    assert not rational([0.5], [1, -1]).margins().stable
    w = brentq(lambda w: atan(w) - 0.2 * w, 1, 10)
    assert rational([1], [1, -1], delay=0.2).ultimate() == approx((sqrt(1 + w**2), 2 * pi / w))


def test_a_gain_far_too_high_is_measured_from_the_stable_range():
    margins = rational([10], [1, 1], delay=1).margins()
    w = brentq(lambda w: atan(w) + w - pi, 1, 3)
    assert (margins.gain, margins.stable) == (approx(sqrt(1 + w**2) / 10), False)


@pytest.mark.parametrize("gain", [1e-9, 1, 1e9])
def test_a_crossover_far_from_every_corner_is_found(gain):
    margins = rational([gain], [1, 1, 0]).margins()
    w = sqrt(2 * gain**2 / (1 + sqrt(1 + 4 * gain**2)))
    assert (margins.gain, margins.phase_crossover) == (inf, None)
    assert (margins.gain_crossover, margins.phase) == approx((w, degrees(atan(1 / w))))


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.floats(1.1, 30), st.floats(0.01, 2), st.floats(0.05, 20))
def test_margins_agree_with_python_control(gain, damping, lag):
    below = np.polymul([1, 2 * damping, 1], [lag, 1])
    ratio, phase, *_ = control.margin(control.tf([gain], below))
    margins = rational([gain], below).margins()
    assert (margins.gain, margins.phase) == approx((ratio, phase))
    assert margins.stable == (np.roots(np.polyadd(below, [gain])).real < 0).all()


def test_a_frequency_in_hertz_counts_cycles():
    lag = rational([1], [1, 1])
    expected = 1 / (1 + 2j * np.pi)
    assert lag.frequency_response("1 Hz") == approx(expected)
    assert lag.frequency_response(["60 rpm", "1 rad/s", 1]) == approx([expected, *[0.5 - 0.5j] * 2])
    assert lag.frequency_response(pint.Quantity([1e-3], "kHz")) == approx([expected])


def test_settings_that_would_be_unstable_draw_a_warning():
    with pytest.warns(FlowsheetWarning, match="the loop is unstable"):
        rational([1], [1, 0.4, 1], delay=0.2).tune("SIMC", "PI")


def test_a_repeated_pole_prints_as_a_power():
    assert str(rational([2], [1, 3, 3, 1]).transfer_function()) == "2 / (s + 1)^3"


def test_transfer_functions_and_their_fits_as_tables():
    channel = rational([2], [5, 1], delay=3)
    assert dict(channel.fopdt().to_pandas()) == approx(
        {"gain": 2, "time_constant": 5, "dead_time": 3}
    )
    assert channel.transfer_function().to_pandas()["gain"] == approx(2)
    matrix = wood_berry().transfer_function()
    assert list(matrix.to_pandas()["gain"]) == approx([12.8, -18.9, 6.6, -19.4])
    assert "<table" in matrix._repr_html_()
