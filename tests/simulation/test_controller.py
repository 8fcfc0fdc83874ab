"""`simulate(controller=)`, against the exact difference equation of a lag under a held input."""

import pickle
from functools import cache

import numpy as np
import pytest
from pytest import approx
from sampled_plants import TAU, Lag, plant_of

from flowsheet import ModelError, Step, load, save
from units import CSTR, Feed, Liquid, Product, Sampler


@cache
def model():
    lag = Lag()
    return plant_of(lag, Sampler("reading", lag.x, dt=0.1)).compile()


class Controller:
    def __init__(self, law=lambda point: {"lag.u": 3 * (1 - point["reading.output"])}, dt=0.3):
        self.law, self.dt, self.calls = law, dt, []

    def reset(self):
        self.calls.append("reset")

    def step(self, point):
        self.calls.append(point.t)
        return self.law(point)


def exact(t):
    """The state and the input under the usual `Controller`."""
    count, x = int(t / 0.3 + 1e-9), 0
    for span in [0.3] * count + [t - 0.3 * count]:
        u = 3 * (1 - x)
        x = u + (x - u) * np.exp(-span / TAU)
    return x, u


def test_it_is_reset_and_then_asked_at_each_sample():
    run = model().simulate(6.1, controller=(controller := Controller()))
    assert controller.calls == ["reset", *(0.3 * np.arange(21))]
    assert np.c_[run["lag.x"], run["lag.u"]] == approx(np.array([*map(exact, run.t)]), abs=1e-8)


def test_output_times_are_kept():
    times = [0, 0.9, 1, 2.5]
    run = model().simulate(times, controller=Controller(dt="0.005 min"))
    assert run.t.tolist() == times
    assert run["lag.u"] == approx([exact(t)[1] for t in times])


def test_the_run_does_without_the_controller(tmp_path):
    run = model().simulate([0, 6], controller=(controller := Controller()))  # which has a lambda
    calls = len(controller.calls)
    save(tmp_path / "study", run)
    for copy in run, load(tmp_path / "study"), pickle.loads(pickle.dumps(run)):
        for t in 4.05, 0.9, 2.123:
            assert (copy.at(t)["lag.x"], copy.at(t)["lag.u"]) == approx(exact(t))
    assert len(controller.calls) == calls


def test_the_balances_count_the_moves():
    brine = Liquid("brine", ["salt"])
    plant = plant_of()
    feed = Feed("feed", brine, F=0.1, c={"salt": 0})
    plant.connect(feed, CSTR("tank", brine, V=1), Product("out", brine))
    dosing = Controller(lambda point: {"feed.c[salt]": 100 * point.t}, dt=1)
    audit = plant.compile().simulate(10, controller=dosing).balances()
    assert audit["tank.species[salt]"].inflow == approx(0.1 * 100 * sum(range(10)))
    assert audit.worst < 1e-7


def test_an_unstable_plant_is_repeated_as_it_ran():
    holding = Controller(lambda point: {"lag.u": 3 * point["lag.x"] - 2}, dt=0.1)
    run = model().simulate([0, 100], values={"lag.tau": -1}, controller=holding)
    assert run.at(90.05)["lag.x"] == approx(1)


def test_until_ends_the_run_and_the_calls():
    lag, controller = Lag(), Controller(lambda _: {"lag.u": 1})
    run = plant_of(lag).compile().simulate(99, until=lag.x > 0.5, controller=controller)
    assert run.t[-1] == approx(TAU * np.log(2))
    assert controller.calls[-1] == approx(6.9)


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration, TypeError, KeyboardInterrupt])
def test_its_exception_comes_out_as_it_is_with_the_run_so_far(kind):
    error = kind("mine")

    def law(point):
        if point.t > 1:
            raise error
        return {"lag.u": 3 * (1 - point["lag.x"])}

    with pytest.raises(kind) as caught:
        model().simulate(5, controller=Controller(law))
    assert caught.value is error
    assert error.partial.t[-1] == approx(1.2)
    assert error.partial.at(1.1234)["lag.x"] == approx(exact(1.1234)[0])


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        (Controller, "is a class"),
        (lambda point: {}, "must have a sample time"),
        (Controller(dt=0), "must be positive"),
        (Controller(dt=1e-12), "would be asked"),
        (Controller(lambda _: 3.0), "returned 3.0"),
        (Controller(lambda _: {"lag.u": np.nan}), "At t = 0 s.*`lag.u` cannot be nan"),
        (Controller(lambda _: {"lag.x": 1}), "it is a state"),
        (Controller(lambda _: {"lag.uu": 1}), "Did you mean `lag.u`"),
        (Controller(lambda _: {"lag.tau": 1}), "has a signal in `inputs`"),
    ],
)
def test_refusals(controller, words):
    with pytest.raises(ModelError, match=words):
        model().simulate(1, inputs={"lag.tau": Step(at=0.5, by=1)}, controller=controller)
