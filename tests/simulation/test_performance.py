"""The measures of a response, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from flowsheet.errors import ModelError
from flowsheet.simulation.performance import performance

t = np.linspace(0, 100, 100_001)
after = np.maximum(t - 10, 0)


@pytest.mark.parametrize("step", [5, -5])
def test_a_first_order_answer_to_a_set_point_step(step):
    y = 300 + step * (1 - np.exp(-after / 2))
    for setpoint in (None, 300 + step, 300 + step * (t > 10)):
        result = performance(t, y, setpoint, since=10)
        assert (result.overshoot, result.offset) == approx((0, 0))
        assert (result.settling_time, result.iae, result.ise) == approx((2 * np.log(50), 10, 25))


def test_the_overshoot_of_a_second_order_answer():
    y = 1 - np.exp(-t) * (np.cos(2 * t) + np.sin(2 * t) / 2)
    assert performance(t, -y, -1).overshoot == approx(np.exp(-np.pi / 2))
    assert "20.79 %" in str(performance(t, y))


def test_a_load_that_integral_action_removes():
    result = performance(t, 320 + after * np.exp(-after), 320, since="10 s")
    settled = brentq(lambda x: x * np.exp(-x) - 0.02 / np.e, 1, 20)
    assert (result.overshoot, result.offset) == approx((0, 0))
    assert (result.settling_time, result.peak) == approx((settled, 1 / np.e))
    assert (result.iae, result.ise) == approx((1, 0.25))


def test_a_load_that_swings_back():
    assert performance(t, np.exp(-t) * np.sin(t), 0).overshoot == approx(np.exp(-np.pi))


def test_a_load_that_leaves_an_offset():
    result = performance(t, 322 - 2 * np.exp(-t / 2), 320, band=0.05)
    assert (result.overshoot, result.offset) == approx((0, -2))
    assert result.settling_time == approx(2 * np.log(20))


def test_a_run_that_has_not_settled_or_never_moved():
    assert performance(t, np.sin(t), 0).settling_time == np.inf
    assert performance(t, 1 - np.exp(-t / 80), 1).settling_time == np.inf
    assert performance(t, 0 * t + 3, 3).settling_time == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"since": 200}, "ends at 100"),
        ({"band": 2}, "fraction"),
        ({"setpoint": [1, 2]}, "one for each"),
        ({"setpoint": np.nan}, "finite"),
    ],
)
def test_a_wrong_call_is_explained(options, words):
    with pytest.raises(ModelError, match=words):
        performance(t, t, **options)
