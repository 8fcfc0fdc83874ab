"""A pipe's laws of friction, against the `fluids` package and closed forms."""

from functools import cache
from math import pi

import fluids
import pytest
from pytest import approx
from unit_rigs import ATM, G, between, line, water

import units as u
from flowsheet import FlowsheetWarning, ModelError, SolveError

AREA = pi / 400
SIZES = {"length": 100, "diameter": 0.1}


def viscous():
    return u.Liquid("water", viscosity="1 mPa*s")


@cache
def pumped():
    fluid = viscous()
    pipe = u.Pipe("pipe", fluid, roughness=0, inertia=False, **SIZES)
    return line(u.Feed("feed", fluid, F=0), pipe, u.Product("out", fluid)).compile()


def pushed(drop, **options):
    fluid = viscous()
    pipe = u.Pipe("pipe", fluid, **SIZES, **options)
    return between(fluid, pipe, up=5 * ATM + drop, down=5 * ATM).compile()


@pytest.mark.parametrize("relative", [0, 1e-5, 1e-3, 0.05])
def test_moodys_chart(relative):
    for Re in 1, 500, 2000, 4000, 1e4, 1e5, 1e6, 1e8:
        speed = Re * 1e-5
        point = pumped().steady_state({"feed.F": speed * AREA, "pipe.roughness": 0.1 * relative})
        drop = fluids.one_phase_dP(1000 * speed * AREA, 1000, 1e-3, 0.1, 0.1 * relative, 100)
        within = 1e-6 if Re <= 2000 else 2e-3
        assert point["pipe.Re"] == approx(Re)
        assert point["pipe.friction"] == approx(fluids.friction_factor(Re, relative), rel=within)
        assert point["pipe.inlet.p"] - ATM == approx(drop, rel=within)


def test_the_loss_rises_all_through_the_transition():
    flows = [Re * 1e-5 * AREA for Re in range(1900, 4200, 100)]
    pressures = [pumped().steady_state({"feed.F": F})["pipe.inlet.p"] for F in flows]
    assert pressures == sorted(set(pressures))


@pytest.mark.parametrize("inertia", [True, False])
@pytest.mark.parametrize("sign", [1, -1, 0])
def test_poiseuilles_flow_either_way_and_at_rest(inertia, sign):
    model = pushed(2 * sign, roughness="0.1 mm", inertia=inertia)
    point = model.steady_state()
    assert point["pipe.F"] == approx(2 * sign * pi * 0.1**4 / (128 * 1e-3 * 100), abs=1e-13)
    assert list(model.linearize(point).poles()) == approx([-32e-6 / 0.1**2] * inertia)


@pytest.mark.parametrize("inertia", [True, False])
def test_hazen_and_williams_in_feet(inertia):
    """EPANET's manual has h = 4.727 L q^1.852/(C^1.852 d^4.871), in ft and ft³/s."""
    model, ft = pushed(-1000 * G * 3, hazen_williams=120, inertia=inertia), 0.3048
    cfs = (3 / 100 / 4.727 * (0.1 / ft) ** 4.871) ** (1 / 1.852) * 120
    assert model.steady_state()["pipe.F"] == approx(-cfs * ft**3, rel=1e-4)
    assert model.check().cautions == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "`pipe` takes exactly one of `friction`, `roughness` and `hazen_williams`"),
        ({"friction": 0.02, "roughness": 0}, "exactly one of"),
        ({"roughness": 0.15}, r"leaves no bore\. Plain numbers are metres"),
        ({"hazen_williams": 0}, r"`pipe\.hazen_williams` cannot be 0"),
        ({"friction": 0.02, "inertia": "no"}, "is True or False, not 'no'"),
        ({"friction": 0.02, "inertia": False, "F0": 1}, "no inertia, so it takes no start value"),
    ],
)
def test_a_bad_pipe(options, message):
    with pytest.raises(ModelError, match=message):
        u.Pipe("pipe", viscous(), **SIZES, **options)


def test_a_roughness_needs_a_viscosity():
    with pytest.raises(ModelError, match="needs the viscosity of `water`"):
        u.Pipe("pipe", water(), roughness=0, **SIZES)


@pytest.mark.parametrize("options", [{"roughness": 0.045}, {"hazen_williams": 0.02}])
def test_a_likely_slip_is_warned_of(options):
    with pytest.warns(FlowsheetWarning, match=f"`pipe.{next(iter(options))}` is 0.0"):
        u.Pipe("pipe", viscous(), **SIZES, **options)


def test_a_roughness_that_is_set_later_must_leave_a_bore():
    with pytest.raises(SolveError, match=r"`pipe\.roughness` is over half of `pipe\.diameter`"):
        pumped().steady_state({"feed.F": 0.01, "pipe.roughness": 0.15})
