"""What a long step could leap over: latent heat, narrow windows and smooth pulses."""

import math

import casadi
import pytest
from plants import brine, line, sketched, water
from pytest import approx

from flowsheet import (
    TIME,
    Balance,
    Equation,
    FlowsheetWarning,
    ModelError,
    SolveError,
    Step,
    delay,
    der,
)
from units import CSTR, Feed, Product, Tank


def melting(share):
    return sketched(lambda u: [Balance("heat", 2 * u.T + 300 * share(u.T), inflow=1)], T=260)


@pytest.mark.parametrize(
    "share",
    [
        lambda T: casadi.tanh((T - 273) / 0.2) / 2,
        lambda T: casadi.fmin(1, casadi.fmax(0, (T - 273) / 0.1)),
        lambda T: 1 / (1 + casadi.exp(273 - T)),
    ],
)
def test_latent_heat_is_paid_for(share):
    assert melting(share).compile().simulate(1000).final["u.T"] == approx(610, abs=1e-3)


def test_a_holdup_that_jumps_stops_the_run():
    with pytest.raises(SolveError, match=r"t = 26 s.*`u.heat` jumps"):
        melting(lambda T: T > 273).compile().simulate(1000)
    fluid = water()
    vessel = CSTR("vessel", fluid, V=1)
    plant = line(Feed("feed", fluid, F=0), vessel, Product("out", fluid))
    plant.drive(vessel.V, casadi.if_else(TIME > 1, 2, 1))
    with pytest.raises(SolveError, match=r"t = 1 s.*`vessel.volume` jumps"):
        plant.compile().simulate(2)


def test_a_holdup_with_an_infinite_slope_does_not_hold_its_state_in_silence():
    plant = sketched(lambda u: [Balance("moles", u.c**0.5, inflow=1)], c={"start": 0, "low": 0})
    with pytest.raises(SolveError, match=r"`u.moles` has an infinite slope"):
        plant.compile().simulate(1)


@pytest.mark.parametrize("clock", ["state", "time"])
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (lambda x: casadi.logic_and(x > 5000, x < 5002), 2),
        (lambda x: casadi.fabs(x - 5000) < 1, 2),
        (lambda x: casadi.fmax(0, 1 - casadi.fabs(x - 5000)), 1),
        (lambda x: (casadi.tanh(x - 5000) - casadi.tanh(x - 5060)) / 2, 60),
        (lambda x: casadi.exp(-((x - 5000) ** 2)), math.pi**0.5),
    ],
)
def test_a_pulse_written_as_an_expression_is_felt(clock, pulse, area):
    def relations(u):
        yield Equation("clock", der(u.x), 1)
        yield Equation("dose", der(u.y), pulse(u.x if clock == "state" else TIME))

    final = sketched(relations, x=0, y=0).compile().simulate(86400).final
    assert final["u.y"] == approx(area, rel=1e-5)


def test_a_condition_that_holds_in_a_narrow_window():
    plant = sketched(lambda u: [Equation("lag", der(u.x), 1 - u.x)], x=0)
    model, x = plant.compile(), plant.graph.nodes["u"]["unit"].x
    run = model.simulate(1000, until=casadi.logic_and(x > 0.5, x < 0.500001))
    assert run.t[-1] == approx(math.log(2))
    for instant in x == 0.5, x - 0.5:
        with pytest.raises(ModelError, match="`until` hangs on the exact value"):
            model.simulate(5, until=instant)


def test_a_spill_does_not_hide_a_start_above_the_brim():
    fluid = brine()
    tank = Tank("tank", fluid, area=1, height=2, outlets=0)
    model = line(Feed("feed", fluid, F=0.02, T=300), tank).compile()
    with pytest.raises(SolveError, match=r"`tank.h` cannot be above `tank.height`"):
        model.simulate(10, start={"tank.h": 3})


def test_two_steps_to_a_value_cannot_be_added():
    with pytest.raises(ModelError, match="hold=True"):
        Step(1, to=1) + Step(2, by=1) + Step(3, to=3)


def test_a_dead_time_that_forces_a_million_steps_is_announced():
    plant = sketched(lambda u: [Equation("law", der(u.x), -delay(u.x, 1e-4))], x=1)
    with pytest.warns(FlowsheetWarning, match="1,000,000"):
        plant.compile().simulate(100, until=TIME > 1e-3)


def test_an_empty_tank_takes_on_its_feed_at_once():
    fluid = brine()
    tank = Tank("tank", fluid, area=1, height=500, outlets=0, h0=0, T0=350, c0={"salt": 40})
    model = line(Feed("feed", fluid, F=0, T=300, c={"salt": 70}), tank).compile()
    run = model.simulate(1000, inputs={"feed.F": Step(95, to=0.2)})
    filling = run.t > 95
    assert run["tank.c[salt]"][filling] == approx(70)
    assert run["tank.T"][filling] == approx(300)
