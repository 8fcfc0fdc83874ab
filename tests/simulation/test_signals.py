"""Sums of signals, jumps in tables, and time spans, each through an integrator."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import flowsheet
from flowsheet import Equation, Flowsheet, ModelError, Pulse, Ramp, Step, Table, Unit, der


class Integrator(Unit):
    def __init__(self, name):
        super().__init__(name)
        self.u, self.x = self.input("u", 0), self.variable("x", start=0)

    def equations(self):
        yield Equation("law", der(self.x), self.u)


@pytest.fixture(scope="module")
def model():
    plant = Flowsheet("plant")
    plant.add(Integrator("i"))
    return plant.compile()


@pytest.mark.parametrize("count", [1, 3, 1500])
def test_a_sum_of_doses(model, count, tmp_path):
    doses = sum(Pulse(at=k, width=0.5, by=2) for k in range(count))
    flowsheet.save(tmp_path / "doses", doses)
    doses = pickle.loads(pickle.dumps(flowsheet.load(tmp_path / "doses")))
    assert model.simulate(count, inputs={"i.u": doses}).final["i.x"] == approx(count)


def test_a_sum_holds_one_signal_that_says_what_the_value_is():
    with pytest.raises(ModelError, match="cannot be added"):
        sum([Step(at=1, to=1), Step(at=2, by=1), Step(at=3, by=1), Table([0], [1])])


def test_a_repeated_time_is_a_jump(model):
    times, values = [0, 0, 2, 2, 4, 4], [9, 0, 2, 5, 5, 0]
    run = model.simulate([0, 1, 2, 4, 6], inputs={"i.u": Table(times, values)})
    assert run["i.u"] == approx([0, 1, 5, 0, 0])
    assert run["i.x"] == approx([0, 0.5, 2, 12, 12])
    assert run.events == []
    held = Table(times, values, hold=True) + Step(at=2, by=1)
    assert model.simulate(6, inputs={"i.u": held}).final["i.x"] == approx(10 + 4)
    with pytest.raises(ModelError, match="third time at position 3"):
        Table([0, 1, 1, 1], [0, 1, 2, 3])


@pytest.mark.parametrize(
    "minutes",
    [
        lambda n: timedelta(minutes=n),
        lambda n: pd.Timedelta(n, "min"),
        lambda n: np.timedelta64(n, "m"),
    ],
)
def test_a_time_span_is_a_time(model, minutes, tmp_path):
    signal = Pulse(at=minutes(1), width=minutes(1), by=1) + Ramp(minutes(3), slope=1)
    flowsheet.save(tmp_path / "signal", signal)
    run = model.simulate(minutes(4), inputs={"i.u": flowsheet.load(tmp_path / "signal")})
    assert run.at(minutes(2))["i.x"] == approx(60)
    assert run.final["i.x"] == approx(60 + 60**2 / 2)
    times = [minutes(0), minutes(2)]
    for given in times, np.array(times), pd.to_timedelta(times):
        run = model.simulate(given, inputs={"i.u": Table(given, [0, 1])})
        assert run["i.x"] == approx([0, 60])
    assert model.stepper().step(minutes(1), {"i.u": 1})["i.x"] == approx(60)


def test_a_restated_run_takes_a_time_span_and_warns_of_an_idle_measure(model):
    run = model.simulate(120, inputs={"i.u": 1})
    assert run.to("h").at(np.timedelta64(1, "m"))["i.x"] == approx(60)
    for result in run, model.linearize(run.final):
        with pytest.warns(flowsheet.FlowsheetWarning, match="'g/L' fits no quantity") as caught:
            result.to("h", "g/L")
        assert caught[0].filename == __file__
