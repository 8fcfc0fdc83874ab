"""Runs against closed forms: signals, dry tanks, reverse flow, events, dead time and failure."""

import math
import os
import subprocess
import sys
from pathlib import Path

import casadi
import numpy as np
import pandas as pd
import pytest
from plants import AIR, RHO_G, Sketchpad, alone, brine, digits, lag, line, sketched, water
from pytest import approx

from examples import cascade, fill_and_drain
from flowsheet import (
    TIME,
    Balance,
    Equation,
    ModelError,
    Pulse,
    Ramp,
    Sine,
    SolveError,
    Step,
    Table,
    When,
    delay,
    der,
)
from units import (
    CSTR,
    DeadTime,
    Feed,
    Heater,
    Jacket,
    Liquid,
    Mixer,
    OnOff,
    Product,
    Pump,
    Reaction,
    Tank,
    Valve,
)


def integrator():
    """dx/dt = u."""
    return sketched(lambda s: [Equation("x", der(s.x), s.u)], inputs={"u": 1}, x=0)


@pytest.mark.parametrize(
    ("given", "values", "area"),
    [
        (3, [3, 3, 3, 3], 18),
        (Step(at=2, by=2), [1, 3, 3, 3], 14),
        (Step(at=0, to=5), [5, 5, 5, 5], 30),
        (Step(at=6, to=5), [1, 1, 1, 5], 6),
        (Ramp(at=1, slope=2, end=3), [1, 3, 5, 5], 22),
        (Pulse(at=2, width=1, by=4), [1, 5, 1, 1], 10),
        (Sine(amplitude=2, period=8), [1, 3, 1, -1], 6 + 8 / math.pi),
        (Table([1, 3, 5], [2, 4, 0]), [2, 3, 2, 0], 12),
        (Table([1, 3, 5], [2, 4, 0], hold=True), [2, 2, 4, 0], 14),
        (
            Table(
                pd.Series([2.0, 8], pd.to_datetime(["2020-01-01 00:00:00", "2020-01-01 00:00:06"]))
            ),
            [2, 4, 6, 8],
            30,
        ),
        (Step(at=2, by=1) + Step(at=4, by=2), [1, 2, 4, 4], 14),
    ],
)
def test_signals(given, values, area):
    run = integrator().compile().simulate([0, 2, 4, 6], inputs={"u.u": given})
    assert run["u.u"] == approx(values)
    assert run["u.x"][-1] == approx(area, rel=1e-6)


def test_a_short_pulse_in_a_long_run():
    pulse = {"u.u": Pulse(at=43210, width=0.01, by=100)}
    run = integrator().compile().simulate("1 day", values={"u.u": 0}, inputs=pulse)
    assert run.final["u.x"] == approx(1, rel=1e-7)


@pytest.mark.parametrize(
    ("expression", "area"),
    [
        (casadi.if_else(casadi.logic_and(TIME > 43210, TIME < 43210.01), 100, 0), 1),
        (casadi.fmax(0, 1 - casadi.fabs(TIME - 777) / 0.01), 0.01),
        (casadi.fmod(TIME + 1, 10000) < 0.5, 4),
    ],
)
def test_a_pulse_written_in_time_is_not_stepped_over(expression, area):
    plant = integrator()
    plant.drive("u.u", expression)
    assert plant.compile().simulate(86400).final["u.x"] == approx(area, rel=1e-6)


def test_a_table_of_ten_thousand_rows():
    times, values = np.arange(10_000.0), np.random.default_rng(0).uniform(size=10_000)
    run = integrator().compile().simulate(9999, inputs={"u.u": Table(times, values)})
    assert run.final["u.x"] == approx(np.trapezoid(values, times), rel=1e-6)


@pytest.mark.parametrize("tau", [1e-9, 1, 1e9])
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
def test_tolerances_follow_the_scales(tau, size):
    run = lag(tau=tau).compile().simulate(5 * tau, inputs={"u.u": Step(at=0, by=size)})
    assert run["u.x"] / size == approx(1 - np.exp(-run.t / tau), abs=1e-6)


def test_a_point_between_the_output_times():
    run = lag(u=1).compile().simulate([1, 5])
    assert run.t.tolist() == [1, 5]
    assert [run.at(t)["u.x"] for t in (0, 0.3, 2.5)] == approx(
        1 - np.exp([0, -0.3, -2.5]), abs=1e-7
    )
    with pytest.raises(ModelError, match="from 0 to 5 s"):
        run.at(6)


def test_a_point_carries_its_parameters_and_calls_leave_no_trace():
    model = cascade.build()
    before = model.simulate(50)["r3.T"]
    point = model.steady_state({"decay.k0": 1e9, "r1.V": 0.2})
    assert model.simulate(500, start=point.to("degC")).final["r1.T"] == approx(
        point["r1.T"], rel=1e-9
    )
    model.simulate(50)["r3.T"][:] = 0
    assert (model.simulate(50)["r3.T"] == before).all()


def draining(fluid=None, **tank):
    fluid = fluid or water()
    vessel = Tank("tank", fluid, area=2, **tank)
    feed = Feed("feed", fluid, F=0, T=290 if fluid.has_temperature else None)
    return line(feed, vessel, Valve("valve", fluid, Cv=1e-4), Product("out", fluid)), vessel


def test_a_draining_tank_empties_on_time_and_stays_empty():
    empty_at = 2 * 2 / (1e-4 * RHO_G**0.5)
    run = draining(brine(), T0=350, c0={"salt": 40})[0].compile().simulate(5 * empty_at)
    assert run["tank.h"] == approx(np.maximum(1 - run.t / empty_at, 0) ** 2, abs=1e-6)
    assert (run["tank.h"].min(), run["valve.F"].min()) >= (0, 0)
    assert run["tank.T"] == approx(350, abs=1e-6)
    assert run["tank.c[salt]"] == approx(40, abs=1e-6)


def test_a_tank_blown_down_under_pressure():
    plant, tank = draining(brine(), p=3 * AIR, T0=350)
    model, head = plant.compile(), 2 * AIR / RHO_G
    empty_at = 2 * 2 * ((head + 1) ** 0.5 - head**0.5) / (1e-4 * RHO_G**0.5)
    assert model.simulate(1000, until=tank.h < 1e-6).t[-1] == approx(empty_at, rel=1e-5)
    run = model.simulate(1e5)
    assert run["tank.h"][1:] == approx(0, abs=1e-9)
    assert run["valve.F"][1:] == approx(0, abs=1e-6)
    assert run["tank.T"] == approx(350, abs=1e-6)


def test_a_tank_of_ones_own_drains_by_a_square_root():
    def relations(s):
        yield Balance("volume", s.h, outflow=s.F)
        yield Equation("outflow", s.F, 0.1 * casadi.sqrt(s.h))

    run = sketched(relations, h={"start": 1, "low": 0}, F=None).compile().simulate(50)
    assert run["u.F"] == approx(0.1 * np.maximum(1 - run.t / 20, 0), abs=1e-5)


def test_filling_spilling_draining_and_refilling():
    model = fill_and_drain.build()
    inputs = {
        "feed.F": Table([0, 200, 5000], [0.01, 0, 0.005], hold=True),
        "valve.opening": Table([0, 250, 5000], [0, 1, 0], hold=True),
        "feed.T": Step(at=4000, to=280),
    }
    run = model.simulate(5100, inputs=inputs)
    (spill,) = run.events
    assert (spill.t, "tank.spills over" in spill.text) == (approx(150), True)
    assert (run.at(180)["tank.h"], run.at(180)["tank.spill"]) == approx((1.5, 0.01))
    assert (run.final["tank.h"], run.final["tank.T"]) == approx((0.5, 280))
    assert run.balances().worst < 1e-7


def test_heat_does_not_blow_up_an_empty_tank():
    fluid = brine()
    plant, tank = draining(fluid, T0=300)
    jacket = Jacket("jacket", fluid, V=0.1, UA=500, T0=300)
    plant.connect(Feed("steam", fluid, F=1e-3, T=300), jacket, Product("trap", fluid))
    plant.connect(tank.wall, Heater("heater", Q=2000).wall, jacket.wall)
    run = plant.compile().simulate(5000)
    assert 300 < run["tank.T"].max() < 310
    assert run.balances().worst < 1e-6


def test_a_pump_that_draws_on_an_empty_tank():
    fluid = brine()
    tank = Tank("tank", fluid, area=2)
    model = line(
        Feed("feed", fluid, F=0.01, T=300),
        tank,
        Pump("booster", fluid, F=0.03),
        Product("out", fluid),
    ).compile()
    with pytest.raises(
        SolveError, match=r"At t = 100 s, `tank\.h` falls below.*`booster\.F` = 0\.03"
    ) as raised:
        model.simulate(500)
    partial = raised.value.partial
    assert partial.t[-1] == approx(100)
    assert partial["tank.h"] == approx(1 - partial.t / 100, abs=1e-8)
    assert partial.final["tank.T"] == approx(300)


def test_a_limit_is_watched_between_the_output_times():
    relations = lambda s: [Equation("x", der(s.x), -casadi.sin(TIME))]  # noqa: E731
    with pytest.raises(SolveError, match=r"At t = 2\.0944 s, `u\.x` falls below"):
        sketched(relations, x={"start": 1.5, "low": 0}).compile().simulate([0, 2 * math.pi])


def test_reverse_flow_carries_what_is_upstream():
    fluid = brine()
    feed, vessel = (
        Feed("feed", fluid, p=AIR + 1e4, T=300, c={"salt": 10}),
        CSTR("vessel", fluid, V=1),
    )
    model = line(
        feed, Valve("valve", fluid, Cv=1e-4), vessel, Product("sea", fluid, T=350, c={"salt": 500})
    ).compile()
    run = model.simulate(400, inputs={"feed.p": Step(at=100, to=AIR - 4e4)})
    share = 1 - np.exp(-0.02 * np.maximum(run.t - 100, 0))
    assert run["vessel.T"] == approx(300 + 50 * share, rel=1e-7)
    assert run["vessel.c[salt]"] == approx(10 + 490 * share, rel=1e-6)
    assert (run.final["valve.F"], run.final["feed.outlet.T"]) == approx((-0.02, 300))
    assert run.final["feed.outlet.flowing.T"] == run.final["vessel.T"]


def test_a_one_way_unit_stops_a_run_that_reverses():
    fluid = brine()
    model = line(
        Feed("feed", fluid, p=AIR + 1e4, T=300),
        Valve("valve", fluid, Cv=1e-4),
        Product("drain", fluid),
    ).compile()
    with pytest.raises(SolveError, match=r"At t = 10 s.*reverses, but `drain\.inlet` is one-way"):
        model.simulate(20, inputs={"feed.p": Ramp(at=0, slope=-1000)})


def test_a_top_inlet_never_flows_backwards():
    fluid = water()
    tank = Tank("tank", fluid, area=1, outlets=0, p=2 * AIR)
    run = (
        line(Feed("feed", fluid, p=AIR), Valve("valve", fluid, Cv=1e-4), tank)
        .compile()
        .simulate(100)
    )
    assert (run["valve.F"] == 0).all()
    assert (run["tank.h"] == 1).all()


def test_the_valve_law_is_exact_outside_its_band():
    fluid = water()
    model = line(
        Feed("feed", fluid, p=1), Valve("valve", fluid, Cv=0.01), Product("out", fluid, p=1)
    ).compile()
    for drop in 0.0101, -0.0101, 0.9, 0:
        assert model.evaluate({"feed.p": 1 + drop})["valve.F"] == approx(
            0.01 * np.sign(drop) * abs(drop) ** 0.5, rel=1e-12
        )


def test_a_mixer_at_zero_flow():
    fluid = brine()
    mixer = Mixer("mixer", fluid)
    plant = line(
        Feed("a", fluid, F=0, T=300),
        mixer,
        CSTR("vessel", fluid, V=1, T0=350),
        Product("out", fluid),
    )
    plant.connect(Feed("b", fluid, F=0, T=320), mixer)
    run = plant.compile().simulate(200, inputs={"b.F": Step(at=100, to=0.01)})
    assert (run["mixer.outlet.T"][0], run["mixer.outlet.T"][-1]) == approx((310, 320))
    assert run.final["vessel.T"] == approx(320 + 30 / math.e)


def test_a_flow_driven_plant_has_no_switches():
    function = cascade.build().to_casadi()
    operations = {function.instruction_id(k) for k in range(function.n_instructions())}
    assert not operations & {casadi.OP_IF_ELSE_ZERO, casadi.OP_LT, casadi.OP_LE, casadi.OP_FMAX}


def test_robertson():
    """From the Test Set for IVP Solvers."""
    fluid = Liquid("mixture", ["A", "B", "C"])
    steps = ("A -> B", 0.04), ("2 B -> B + C", 3e7), ("B + C -> A + C", 1e4)
    reactions = [Reaction(f"step{n}", equation, k=k) for n, (equation, k) in enumerate(steps)]
    model = alone(CSTR("batch", fluid, reactions, V=1, inlets=0, outlets=0, c0={"A": 1})).compile()
    end = model.simulate(1e11, rtol=1e-13, atol=1e-26).final
    published = "2.08334015e-8", "8.33336077e-14", "0.999999979"
    assert [end[name] for name in model.states] == list(map(digits, published))


def thermostat(band):
    room = Sketchpad(
        lambda s: [Equation("T", 100 * der(s.T), 40 * s.on - s.T)], "room", inputs={"on": 0}, T=10
    )
    plant = alone(room)
    plant.drive(
        room.on, plant.add(OnOff("switch", room.T, on_below=20 - band, off_above=20 + band)).output
    )
    return plant.compile()


def test_a_thermostat():
    run = thermostat(1).simulate([0, 100])
    first, half = 100 * math.log(30 / 19), 100 * math.log(21 / 19)
    assert [event.t for event in run.events] == approx(first + half * np.arange(6), rel=1e-7)
    assert [event.name for event in run.events[:2]] == ["switch.off", "switch.on"]
    assert run["switch.output"].tolist() == [1, 1]


@pytest.mark.parametrize("band", [0, 1e-7])
def test_a_chattering_switch_is_named(band):
    with pytest.raises(SolveError, match=r"At t = 40\.5.*`switch\.o(n|ff)` chatters") as raised:
        thermostat(band).simulate(1000)
    assert raised.value.partial.final["room.T"] == approx(20)


def test_a_sliding_if_else_is_named():
    model = sketched(
        lambda s: [Equation("relay", der(s.x), 0.3 - casadi.sign(s.x))], x=0.7
    ).compile()
    with pytest.raises(SolveError, match=r"At t = (1|0\.9999).*`u\.x`"):
        model.simulate(100)


def ball(restitution):
    def relations(s):
        yield Equation("h", der(s.h), s.v)
        yield Equation("v", der(s.v), -9.81)
        yield When("bounce", s.h < 0, {s.v: -restitution * s.v, s.count: s.count + 1})

    return sketched(relations, held={"count": 0}, h=2, v=0).compile()


@pytest.mark.parametrize("e", [0.3, 0.8])
def test_a_bouncing_ball(e):
    first = (4 / 9.81) ** 0.5
    with pytest.raises(SolveError, match=r"`u\.bounce` chatters") as raised:
        ball(e).simulate(20)
    run = raised.value.partial
    assert [event.t for event in run.events[:3]] == approx(
        first * np.array([1, 1 + 2 * e, 1 + 2 * e + 2 * e * e]), rel=1e-9
    )
    assert run.t[-1] == approx(first * (1 + e) / (1 - e), rel=1e-6)
    assert run["u.h"].min() > -1e-9
    assert run.at(1.01 * first)["u.count"] == 1


def test_a_condition_that_is_barely_met():
    unit = Sketchpad(
        lambda s: [Equation("h", der(s.h), s.v), Equation("v", der(s.v), -2)], h=0, v=20
    )
    run = alone(unit).compile().simulate([0, 30], until=unit.h > 100 - 1e-6)
    assert run.t.tolist() == [0, approx(10 - 1e-3)]
    assert alone(unit).compile().simulate(30, until=unit.v > 0).t.tolist() == [0]


def test_a_delayed_loop():
    """dx/dt = −x(t − 1), by the method of steps."""
    run = sketched(lambda s: [Equation("x", der(s.x), -delay(s.x, 1))], x=1).compile().simulate(6)
    exact = sum((-1) ** k * np.maximum(run.t - k + 1, 0) ** k / math.factorial(k) for k in range(8))
    assert run["u.x"] == approx(exact, abs=1e-7)


def test_a_dead_time_that_depends_on_the_state():
    """x = 1 − t until t = 1 + x, at t = 1. Then dx/dt = −x(t − 1 − x) = t − 2 − x."""
    model = sketched(lambda s: [Equation("x", der(s.x), -delay(s.x, 1 + s.x))], x=1).compile()
    assert model.simulate(10).at(1.5)["u.x"] == approx(2 * math.exp(-0.5) - 1.5, abs=1e-6)


def test_the_usual_start_level_follows_the_height():
    model = alone(Tank("tank", water(), area=1, height=5, inlets=0, outlets=0)).compile()
    assert model.simulate(1, values={"tank.height": 1}).final["tank.h"] == 0.5


def test_a_stepper_takes_an_array_of_one():
    point = lag().compile().stepper().step(1, {"u.u": np.array([[2.0]]) @ [1]})
    assert point["u.x"] == approx(2 * (1 - math.exp(-1)))


@pytest.mark.parametrize("tau", [0, 2.5])
def test_a_dead_time_shifts_its_signal(tau):
    plant = lag(u=3, start=3)
    unit = plant.graph.nodes["u"]["unit"]
    plant.add(DeadTime("late", unit.u, tau=tau))
    plant.add(DeadTime("later", unit.x, tau=tau))
    model = plant.compile()
    assert model.steady_state({"u.u": 7})["later.output"] == approx(7)
    run = model.simulate(np.arange(0, 10, 0.25), inputs={"u.u": 5})
    assert run["late.output"] == approx(np.where(run.t >= tau, 5, 3))
    assert run["later.output"] == approx(5 - 2 * np.exp(-np.maximum(run.t - tau, 0)), abs=1e-6)


def test_a_short_pulse_survives_dead_times():
    relations = lambda s: [Equation("x", der(s.x), delay(delay(s.u, 700), 300.5))]  # noqa: E731
    model = sketched(relations, inputs={"u": 0}, x=0).compile()
    run = model.simulate([0, 1100, 1101, 5000], inputs={"u.u": Pulse(at=100, width=0.01, by=100)})
    assert run["u.x"] == approx([0, 0, 1, 1], abs=1e-7)


def test_a_jump_echoes_round_a_loop_with_no_lag():
    model = sketched(
        lambda s: [Equation("y", s.y, s.u + 0.5 * delay(s.y, 1))], inputs={"u": 0}, y=None
    ).compile()
    run = model.simulate(np.arange(0.5, 12), inputs={"u.u": 1})
    assert run["u.y"] == approx(2 - 0.5 ** np.arange(12))


def test_a_stepper_holds_its_inputs(monkeypatch):
    stepper = integrator().compile().stepper({"u.x": 1})
    assert stepper.step(2, {"u.u": 3})["u.x"] == approx(7)
    for name in "integrator", "Function":
        monkeypatch.setattr(casadi, name, lambda *_: pytest.fail("a solver was rebuilt"))
    assert stepper.step(0.5)["u.x"] == approx(8.5)
    assert stepper.step("1 min", {"u.u": -0.1})["u.x"] == approx(2.5)
    assert stepper.t == 62.5


def test_a_stepper_remembers_its_past():
    stepper = (
        sketched(lambda s: [Equation("x", der(s.x), delay(s.u, 1.25))], inputs={"u": 0}, x=0)
        .compile()
        .stepper()
    )
    found = [stepper.step(0.5, {"u.u": u})["u.x"] for u in (4, 0, 0, 0, 0)]
    assert found == approx([0, 0, 1, 2, 2], abs=1e-9)


def test_a_failed_step_loses_nothing():
    stepper = (
        sketched(
            lambda s: [Equation("x", der(s.x), s.u)], inputs={"u": -1}, x={"start": 3, "low": 0}
        )
        .compile()
        .stepper()
    )
    stepper.step(2)
    with pytest.raises(SolveError, match="At t = 3 s") as raised:
        stepper.step(2)
    assert raised.value.partial.t[-1] == approx(3)
    assert stepper.step(2, {"u.u": 1})["u.x"] == approx(3)


@pytest.mark.parametrize(
    ("rate", "message", "time"),
    [
        (lambda s: s.x**2, r"`u\.x` \(now .*, from `u\.law`\)", 1),
        (lambda s: casadi.log(2 - TIME), r"`u\.law`", 2),
        (
            lambda s: casadi.sqrt(-s.x),
            r"`u\.law` gives `der\(u\.x\)` no finite value for `u\.x` = 1",
            0,
        ),
    ],
)
def test_a_failure_names_its_time_and_cause(rate, message, time, capfd):
    model = sketched(lambda s: [Balance("law", s.x, generation=rate(s))], x=1).compile()
    with pytest.raises(SolveError, match=message) as raised:
        model.simulate(3)
    assert raised.value.partial.t[-1] == approx(time, abs=1e-5)
    assert np.isfinite(raised.value.partial["u.x"]).all()
    assert capfd.readouterr() == ("", "")


def test_a_quantity_with_no_value_is_an_error_when_it_is_read():
    relations = lambda s: [Equation("x", der(s.x), -1), Equation("root", s.y, casadi.sqrt(s.x))]  # noqa: E731
    run = sketched(relations, x=1, y=None).compile().simulate([0, 0.5, 2])
    with pytest.raises(SolveError, match=r"At t = 2 s, `u\.root` gives `u\.y` no finite value"):
        run["u.y"]


@pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")
def test_ctrl_c_inside_the_integrator_stays_an_interrupt():
    script = """
import signal, threading, numpy
from examples import cascade
from flowsheet import Sine
model = cascade.build(30)
times, inputs = numpy.linspace(0, 1e7, 100_000), {"feed.T": Sine(amplitude=5, period=9)}
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
try:
    model.simulate(times, inputs=inputs)
except KeyboardInterrupt:
    print("interrupted")
"""
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=root, timeout=120
    )
    assert (done.stdout, done.stderr) == ("interrupted\n", "")


def test_the_audit_gives_the_integrated_flows():
    fluid = Liquid("mixture", ["A"])
    vessel = CSTR("r", fluid, [Reaction("d", "A ->", k=0.03)], V=2, c0={"A": 0})
    audit = (
        line(Feed("feed", fluid, F=0.04, c={"A": 10}), vessel, Product("out", fluid))
        .compile()
        .simulate(60)
        .balances()
    )
    exposure = 4 * (60 - 20 * (1 - math.exp(-3)))
    terms = audit["r.species[A]"]
    assert (terms.change, terms.inflow) == approx((8 * (1 - math.exp(-3)), 24), rel=1e-6)
    assert (terms.outflow, terms.generation) == approx(
        (0.04 * exposure, -0.06 * exposure), rel=1e-6
    )
    assert "r.volume" in str(audit)
