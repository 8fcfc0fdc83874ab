"""Clocks, the sampled PID, analysers and noise, against their difference equations."""

import pickle
from functools import cache
from itertools import permutations

import numpy as np
import pytest
from casadi import logic_and, logic_or
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from sampled_plants import TAU, Lag, plant_of
from scipy import stats

from flowsheet import (
    TIME,
    FlowsheetWarning,
    Limit,
    ModelError,
    Step,
    When,
    every,
    load,
    save,
)
from units import PID, Noise, Sampler, Surroundings, ThermalMass


class Counter(Lag):
    def __init__(self, condition):
        super().__init__("counter")
        self.n, self.dt = self.held("n", 0), self.parameter("dt", 0.1, "s")
        self.condition = condition

    def equations(self):
        yield from super().equations()
        yield When("count", self.condition(self), {self.n: self.n + 1})


@cache
def counter():
    return plant_of(Counter(lambda unit: every(unit.dt))).compile()


@cache
def loop():
    lag = Lag()
    pid = PID("pid", lag.x, setpoint=1, gain=2, Ti=5, Td=1, N=2, low=-1.5, high=1.5, dt=0.5)
    return plant_of(lag, pid, drives=[(lag.u, pid.output)]).compile()


@cache
def analysed():
    """Noise, read late by an analyser, and a loop through both."""
    lag, noise = Lag(), Noise("noise", sigma=0.1, dt=0.1, seed=3)
    late = Sampler("late", lag.x + noise.output, dt=0.1, delay=0.3)
    pid = PID("pid", late.output, setpoint=1, gain=2, Ti=TAU)
    return plant_of(lag, noise, late, pid, drives=[(lag.u, pid.output)]).compile()


def by_hand(count, dt=0.5, gain=2, setpoint=lambda k: 1):
    """The state and the output of `loop` at each sample."""
    x, integral, filtered, rows = 0, 0, 0, []
    Ti, Td, N, decay = 5, 1, 2, np.exp(-dt / TAU)
    for k in range(count):
        filtered += dt / (Td / N + dt) * (x - filtered)
        demand = gain * (setpoint(k) - x - N * (x - filtered)) + integral
        output = np.clip(demand, -1.5, 1.5)
        integral += dt * (gain * (setpoint(k) - x) / Ti + (output - demand) / np.sqrt(Ti * Td))
        rows.append((x, output))
        x = decay * x + (1 - decay) * output
    return np.array(rows)


def test_a_hundred_thousand_ticks_are_no_chatter():
    run = counter().simulate(10_000)
    assert run.final["counter.n"] == 100_001
    assert [event.t for event in run.events] == (0.1 * np.arange(100_001)).tolist()
    assert "and 100,000 more ticks" in str(run)


@settings(max_examples=15)
@given(st.floats(1e-6, 1e5), st.integers(1, 60), st.integers(1, 7))
def test_no_tick_is_lost_however_a_run_is_cut(dt, ticks, parts):
    values = {"counter.dt": dt}
    assert counter().simulate(ticks * dt, values=values).final["counter.n"] == ticks + 1
    stepper = counter().stepper(values=values)
    for _ in range(parts):
        point = stepper.step(ticks * dt / parts)
    assert point["counter.n"] == ticks + 1


@pytest.mark.parametrize(
    ("condition", "times", "words"),
    [
        (lambda _: every(2, first=1), [1, 3, 5], "every 2 s from t = 1 s"),
        (lambda _: logic_or(every(2), every(3)), [0, 2, 3, 4, 6], "every 2 s and every 3 s"),
        (lambda unit: logic_and(every(1), unit.n < 2), [0, 1], "every 1 s, if counter.n < 2"),
    ],
)
def test_ticks_in_a_condition(condition, times, words):
    model = plant_of(Counter(condition)).compile()
    assert [event.t for event in model.simulate(6).events] == times
    assert f"counter.count: {words}\n  counter.n := " in str(model.equations())


@settings(max_examples=10)
@given(st.floats(0.05, 2), st.floats(0.2, 3))
def test_a_sampled_loop_is_its_difference_equation(dt, gain):
    run = loop().simulate(dt * np.arange(60), values={"pid.dt": dt, "pid.gain": gain})
    assert np.c_[run["lag.x"], run["pid.output"]] == approx(by_hand(60, dt, gain), abs=1e-7)


def test_a_set_point_that_steps_at_a_sample_is_seen_there():
    steps = {"pid.setpoint": Step(at=0.9, by=-1)}  # 3 × 0.3 is just below 0.9
    run = loop().simulate(0.3 * np.arange(9), values={"pid.dt": 0.3}, inputs=steps)
    assert run["pid.output"] == approx(by_hand(9, 0.3, setpoint=lambda k: k < 3)[:, 1])


def test_the_output_is_held_between_samples():
    run, (x, output) = loop().simulate(20), by_hand(31)[-1]
    point = run.at(15.333)
    assert point["pid.output"] == approx(output)
    assert point["lag.x"] == approx(output + (x - output) * np.exp(-0.333 / TAU))
    assert run.events == []


@pytest.mark.parametrize("order", list(permutations(range(3)))[::2])
def test_a_chain_of_blocks_adds_no_delay(order):
    lag = Lag()
    first = Sampler("first", TIME, dt=0.1)
    outer = PID("outer", first.output, setpoint=0, gain=-2, dt=0.3)
    inner = PID("inner", lag.x, setpoint=0, gain=3, dt=0.1)
    blocks = [[first, outer, inner][k] for k in order]
    model = plant_of(lag, *blocks, drives=[(inner.setpoint, outer.output)]).compile()
    times = 0.3 * np.arange(200)
    assert model.simulate(times)["inner.output"] == approx(6 * times)


def test_an_analyser_is_late_by_just_its_delay():
    run = analysed().simulate(0.1 * np.arange(1000))
    assert run["late.output"][:3].tolist() == [0, 0, 0]
    assert run["late.output"][3:] == approx((run["lag.x"] + run["noise.output"])[:-3], abs=1e-7)


def test_noise_is_white_gaussian_and_fixed_by_its_seed():
    model = plant_of(Lag(), Noise("noise", sigma=2, dt=0.1)).compile()
    times = 0.1 * np.arange(20_000)
    one, other = (model.simulate(times, values={"noise.seed": k})["noise.output"] for k in (0, 1))
    assert stats.kstest(one, stats.norm(0, 2).cdf).pvalue > 0.001
    for a, b in (one, other), (one[1:], one[:-1]), (one[2:], one[:-2]), (one[1:], other[:-1]):
        assert abs(np.corrcoef(a, b)[0, 1]) < 4 / np.sqrt(len(times))
    assert model.simulate(times[:50] + 0.05, rtol=1e-4)["noise.output"].tolist() == [*one[:50]]


def test_a_noisy_temperature_is_still_a_temperature():
    air, noise = Surroundings("air", T=300, UA=1), Noise("noise", sigma="0.1 degC", dt=1)
    reading = Sampler("reading", air.T + noise.output, dt=1)
    pid = PID("pid", reading.output, setpoint="50 degC", gain=1)
    plant = plant_of(noise, reading, pid)
    plant.connect(air.wall, ThermalMass("block", C=1, UA=1, T0=300).body)
    point = plant.compile().evaluate()
    assert (point["pid.setpoint"], point["noise.sigma"]) == approx((323.15, 0.1))
    assert point.measure("reading.output") == "K"
    assert plant.check().cautions == []
    assert plant.compile().evaluate({"noise.sigma": "0.2 degC"})["noise.sigma"] == approx(0.2)


@pytest.mark.parametrize("delay", [0, 5])
def test_noise_in_another_measure_than_its_signal_gets_a_caution(delay):
    air, noise = Surroundings("air", T=300, UA=1), Noise("noise", sigma="1 g/L", dt=1)
    plant = plant_of(noise, Sampler("reading", air.T + noise.output, dt=1, delay=delay))
    plant.connect(air.wall, ThermalMass("block", C=1, UA=1, T0=300).body)
    (caution,) = plant.check().cautions
    assert "`reading." in caution and "kg/m^3" in caution
    with pytest.raises(ModelError, match="wrong dimension"):
        plant.compile().evaluate({"noise.sigma": "1 K"})


def test_a_steady_state_sees_through_sampling_and_has_no_noise():
    point = analysed().steady_state(guess=analysed().simulate(1).final)
    assert [point[n] for n in ("lag.x", "late.output", "noise.output")] == approx([1, 1, 0])
    assert "dead time of dt/2" in str(point)
    rest = loop().steady_state()
    assert loop().simulate(20, start=rest)["pid.output"] == approx(1)


def test_closing_a_sampled_loop_is_bumpless():
    alone = plant_of(Lag()).compile().steady_state({"lag.u": 1})
    assert loop().simulate(5, start=alone)["lag.u"] == approx(1)


def test_a_linear_model_has_half_a_sample_of_dead_time():
    point = analysed().steady_state()
    assert "`late.output` is taken as a dead time of dt/2" in str(analysed().linearize(point))
    # The loop is 2/(TAU s), behind 0.3 s and half of 0.1 s.
    margins = analysed().open_loop("lag.u", point).margins()
    assert margins.phase == approx(90 - np.degrees(0.35 * 2 / TAU))


def test_ticks_that_a_steady_state_cannot_see_draw_a_warning():
    class Dosed(Lag):
        def equations(self):
            yield from super().equations()
            yield When("dose", every(1), {self.x: self.x + 1})

    with pytest.warns(FlowsheetWarning, match="leaves out `lag.dose`, which acts"):
        plant_of(Dosed()).compile().steady_state()


@pytest.mark.parametrize("model", [loop, analysed])
def test_a_stored_stepper_and_run_go_on_as_the_first(model, tmp_path):
    stepper, run = model().stepper(), model().simulate([0, 4])
    stepper.step(1.25)
    save(tmp_path / "study", [stepper, run])
    for copy, repeat in load(tmp_path / "study"), pickle.loads(pickle.dumps([stepper, run])):
        point = copy.step(2)
        for name in "lag.x", "pid.output":
            assert point[name] == approx(run.at(3.25)[name], rel=1e-7)
            assert repeat.at(3.25)[name] == approx(run.at(3.25)[name], rel=1e-7)


def test_a_sweep_over_the_sample_time():
    def task(model, dt):
        return model.simulate(10 * dt, values={"pid.dt": dt}).final["lag.x"]

    expected = [by_hand(11, dt)[-1, 0] for dt in (0.2, 1)]
    assert loop().sweep(task, [0.2, 1], n_jobs=1) == approx(expected)


def test_sampling_is_printed_with_its_event():
    printed = str(loop().equations())
    assert "pid.sample: every pid.dt, and held in between" in printed
    assert "pid.integral := pid.gain*pid.dt*(pid.setpoint - lag.x)/pid.Ti + pid.integral" in printed
    assert "d(pid.integral)/dt" not in printed
    assert "noise.draw: every noise.dt, output takes a new Gaussian" in str(analysed().equations())


class Watch(Lag):
    def equations(self):
        yield from super().equations()
        yield Limit("watch", every(1), "")


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: every(0), "must be positive"),
        (lambda: every(1, first=-1), "cannot tick before a run starts"),
        (lambda: plant_of(Watch()).compile(), "`lag.watch` uses `every`"),
        (lambda: plant_of(Counter(lambda u: every(1 + u.x))).compile().simulate(1), "counter.x"),
        (lambda: loop().simulate(1, until=every(1)), "`until` cannot hold `every`"),
        (lambda: loop().simulate(1, inputs={"pid.dt": Step(at=0.5, by=1)}), "fixes the times"),
        (lambda: loop().simulate(1, values={"pid.dt": 1e-12}), r"would tick 1e\+12 times"),
        (lambda: loop().simulate(1, values={"pid.output": 1}), "afresh at each sample"),
        (lambda: loop().to_casadi(), "no place for the sampling of `pid.output`"),
        (lambda: Sampler("s", TIME, dt=1, delay=-1), "`s.delay` cannot be -1 s"),
        (lambda: Noise("n", sigma=1, dt=1, seed=0.5), "whole number"),
        (lambda: PID("c", TIME, setpoint=0, gain=1, active="heat"), "without quotes"),
    ],
)
def test_refusals(attempt, words):
    with pytest.raises(ModelError, match=words):
        attempt()
