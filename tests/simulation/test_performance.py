"""The measures of a response, against closed forms."""

import numpy as np
import pytest
from plants import Sketchpad
from pytest import approx
from scipy.optimize import brentq

from flowsheet import Equation, Flowsheet, Step, der
from flowsheet.errors import ModelError
from flowsheet.simulation.performance import of_run, performance
from units import PID, LeadLag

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


def test_a_load_with_no_set_point_is_no_overshoot():
    result = performance(t, 0.1 * (1 - np.exp(-t)) + t * np.exp(-t))
    assert (result.upset, result.overshoot) == ("load", approx(0))
    assert result.peak == approx(0.1 + np.exp(-1.1))
    assert "after a load" in str(result)
    assert "upset" not in dict(result)


@pytest.mark.parametrize("at", [0, 1, 1.2345])
@pytest.mark.parametrize(("lead", "overshoot"), [(2, 1), (4, 3), (0.5, 0), (-0.5, 0)])
def test_an_output_that_jumps_with_the_step(lead, overshoot, at):
    """y = 1 + (lead − 1) exp(−t)"""
    plant, source = Flowsheet("p"), Sketchpad(lambda s: [], inputs={"u": 0})
    plant.add(source)
    plant.add(LeadLag("c", source.u, lead=lead, lag=1))
    run = plant.compile().simulate(np.linspace(0, 30, 3001), inputs={"u.u": Step(at=at, by=1)})
    for setpoint in None, 1:
        result = of_run(run, "c.output", setpoint, at, 0.02)
        assert (result.overshoot, result.peak) == approx((overshoot, max(lead, 1)), abs=1e-6)
        expected = np.log(50 * abs(lead - 1)), abs(lead - 1)
        assert (result.settling_time, result.iae) == approx(expected, rel=1e-4)


def test_a_controller_tells_a_load_from_a_step():
    """Under a gain of 1, y″ + y′ + y = load + set point, which swings by exp(−π/√3)."""
    process = Sketchpad(
        lambda s: [Equation("y", der(s.y), s.v), Equation("v", der(s.v), s.u + s.load - s.v)],
        inputs={"u": 0, "load": 0},
        y=0,
        v=0,
    )
    plant, controller = Flowsheet("p"), PID("c", process.y, setpoint=0, gain=1)
    plant.add(process)
    plant.add(controller)
    plant.drive(process.u, controller.output)
    model, swing = plant.compile(), np.exp(-np.pi / 3**0.5)
    for name, upset, overshoot in [
        ("c.setpoint", "step", swing),
        ("u.load", "load", swing**2 / (1 + swing)),
    ]:
        run = model.simulate(np.linspace(0, 40, 4001), inputs={name: Step(at=1, by=1)})
        result = of_run(run, "u.y", None, 1, 0.02)
        assert (result.upset, result.overshoot) == (upset, approx(overshoot, rel=1e-4))
        assert result.peak == approx(1 + swing, rel=1e-4)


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
