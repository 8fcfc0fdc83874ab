"""Mistakes are refused early, in the user's names, with a way out."""

import math

import casadi
import numpy as np
import pytest
from plants import AIR, Sketchpad, alone, brine, lag, line, sketched, water
from pytest import approx

from examples import cascade
from flowsheet import (
    Balance,
    Equation,
    Flowsheet,
    FlowsheetWarning,
    Limit,
    ModelError,
    Pulse,
    Ramp,
    Step,
    Table,
    Unit,
    When,
    der,
)
from units import CSTR, Feed, Liquid, Mixer, Product, Pump, Reaction, Sensor, Tank, Valve


def refusal(plant):
    """The text of `compile`'s error, which must be that of `check`."""
    with pytest.raises(ModelError) as raised:
        plant.compile()
    report = plant.check()
    assert not report.ok
    assert "\n".join(report.problems) == str(raised.value)
    return str(raised.value)


def test_an_open_port():
    fluid = water()
    assert "`tank.outlet` is open" in refusal(
        line(Feed("feed", fluid, F=1), Tank("tank", fluid, area=1))
    )


def test_refused_links_leave_the_plant_as_it_was():
    fluid = water()
    feed, tank, other = (
        Feed("feed", fluid, F=1),
        Tank("tank", fluid, area=1),
        Tank("other", fluid, area=1),
    )
    plant = line(feed, tank)
    for chain, message in (
        ((feed, other), r"`feed\.outlet` is already connected to `tank\.inlet`"),
        ((other, tank), r"`tank\.inlet` is already connected"),
        ((tank.outlet, other.outlet), "from an outlet to an outlet"),
        ((tank, other, Product("out", Liquid("oil"))), "different fluids, `water` and `oil`"),
        ((tank, Tank("tank", fluid, area=2)), "Two units are named `tank`"),
        ((tank, feed), "`feed` has no inlet"),
        ((Tank("wide", fluid, area=1, outlets=2), other), r"Say which: `wide\.outlets\[0\]` or"),
        ((tank, "other"), "made of units and their ports"),
        ((tank.outlet, Tank("hot", brine(), area=1).wall), "one carries a stream"),
    ):
        with pytest.raises(ModelError, match=message):
            plant.connect(*chain)
        assert (list(plant.graph), plant.graph.number_of_edges()) == (["feed", "tank"], 1)


def test_a_symbol_of_a_unit_that_is_not_in_the_plant():
    stranger = Tank("stranger", water(), area=1)
    assert "`sensor.lag` uses `stranger.h`, but that `stranger` is not in" in refusal(
        alone(Sensor("sensor", stranger.h, tau=1))
    )
    with pytest.raises(ModelError, match=r"`stranger\.h` belongs to a unit that is not"):
        lag().compile(outputs=[stranger.h])


def test_two_fluids_of_one_name():
    plant = Flowsheet("twins")
    for k, fluid in enumerate((water(), water())):
        plant.connect(Feed(f"feed{k}", fluid, F=1), Product(f"out{k}", fluid))
    assert "named `water.density`" in refusal(plant)


def test_unknown_names_get_the_nearest():
    model = cascade.build()
    point = model.steady_state()
    with pytest.raises(KeyError, match=r"`r1\.t`\. Did you mean `r1\.T`"):
        point["r1.t"]
    assert "r1.t" not in point
    assert point.get("r1.t") is None
    for call in (
        lambda: model.steady_state({"feed.Temp": 1}),
        lambda: model.simulate(1, inputs={"feed.Temp": 1}),
        lambda: model.simulate(1)["feed.Temp"],
    ):
        with pytest.raises(ModelError, match=r"Did you mean `feed\.T`"):
            call()
    fluid = Liquid("mixture", ["ethanol"])
    for make in (
        lambda: Feed("feed", fluid, F=1, c={"ethanl": 1}),
        lambda: CSTR("r", fluid, [Reaction("burn", "ethanl ->", k=1)], V=1),
        lambda: CSTR("r", fluid, V=1).c["ethanl"],
    ):
        with pytest.raises(ModelError, match="Did you mean `ethanol`"):
            make()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": {"feed.T": math.nan}}, r"feed\.T"),
        ({"values": {"feed.F": -1}}, r"`feed\.F` cannot be -1 m\^3/s: its lower limit is 0"),
        ({"values": {"r1.V": 0}}, "must be positive"),
        ({"values": {"r1.T": 300}}, "it is a state"),
        ({"values": {"r1.outlet.F": 1}}, r"Set `feed\.F` instead"),
        ({"start": {"r1.c[A]": -1}}, r"`r1\.c\[A\]` cannot be -1"),
        ({"start": {"r1.T": 300, "r1.outlet.T": 310}}, "the same quantity"),
        ({"start": [1, 2]}, "maps names to values"),
        ({"inputs": {"feed.F": Step(at=2, by=-1)}}, r"takes `feed\.F` to -0\.998 m\^3/s at t = 2"),
        ({"inputs": {"feed.F": Step(at=2, by="3 K")}}, r"feed\.F"),
        ({"inputs": {"feed.F": lambda t: t}}, "`plant.drive`"),
        ({"t": -1}, "must be positive"),
        ({"t": [0, 2, 1]}, "position 2"),
        ({"t": range(10**12)}, "250,000,000 numbers"),
        ({"until": "r1.T > 3"}, "condition on symbols"),
        ({"rtol": 0}, "rtol"),
        ({"atol": -1}, "must be positive"),
    ],
)
def test_bad_calls(arguments, message):
    with pytest.raises(ModelError, match=message):
        cascade.build().simulate(**{"t": 10, **arguments})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Step(at=1), "exactly one"),
        (lambda: Step(at=-1, by=1), "cannot be negative"),
        (lambda: Pulse(at=1, width=0, by=1), "must be positive"),
        (lambda: Ramp(at=5, slope=1, end=2), "must be after 5 s"),
        (lambda: Table([0, 2, 1], [1, 2, 3]), "position 2"),
        (lambda: Table([0, 1, 2], [1, np.nan, 3]), r"position 1|\[1\]"),
        (lambda: Table([0, 1, 2], [1, 2]), "3 times and 2 values"),
        (lambda: Tank("tank", water(), area=math.nan), r"tank\.area"),
        (lambda: Valve("valve", water(), Cv=1e-4, opening=2), "upper limit is 1"),
        (lambda: Tank("tank", water(), area=1).wall, "`heat_capacity`"),
        (lambda: Tank(water(), "tank", area=1), "`Liquid`"),
    ],
)
def test_bad_declarations(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def test_a_datasheet_cv_draws_a_warning():
    with pytest.warns(FlowsheetWarning, match="12 gpm/psi") as caught:
        Valve("valve", water(), Cv=12)
    assert caught[0].filename == __file__


def test_math_exp_of_a_symbol():
    plant = sketched(lambda s: [Equation("decay", der(s.x), -s.x * math.exp(s.x))], x=1)
    assert "`u` applies `math.exp`" in refusal(plant)
    plant = sketched(lambda s: [Equation("decay", der(s.x), -casadi.fmax(0, math.sqrt(s.x)))], x=1)
    assert "math.sqrt(s.x)" in refusal(plant)
    assert math.isnan(float(casadi.SX.sym("x"))), "CasADi is left as it was"


def test_a_nan_in_an_expression():
    tank = Tank("tank", water(), area=1, inlets=0, outlets=0)
    plant = alone(tank)
    plant.add(Sensor("sensor", tank.h * math.nan, tau=1))
    assert "holds a NaN" in refusal(plant)


def test_an_interpolant_is_refused_and_the_way_out_works():
    table = casadi.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 3])
    plant = sketched(lambda s: [Equation("law", der(s.x), -table(s.x))], x=1.5)
    assert "`u.law` calls an interpolant" in refusal(plant)
    plant = sketched(
        lambda s: [Equation("law", der(s.x), -casadi.pw_lin(s.x, [0, 1, 2], [0, 1, 3]))], x=1.5
    )
    assert plant.compile().evaluate().derivatives == {"u.x": -2}


def test_a_python_if_on_a_symbol():
    def relations(s):
        yield Equation("decay", der(s.x), -1 if s.x > 0 else 0)

    text = refusal(sketched(relations, x=1))
    assert "`u` uses a symbol in a Python `if`" in text
    assert "casadi.if_else" in text

    class Early(Unit):
        def __init__(self, name):
            super().__init__(name)
            self.k = max(self.parameter("k", 1), 0)

    with pytest.raises(ModelError, match="`Early` uses a symbol"):
        Early("early")


@pytest.mark.parametrize(
    ("relations", "message"),
    [
        (lambda s: [s.x == 1], "Yield `Equation"),
        (lambda s: [Equation("wide", casadi.vertcat(s.x, s.x), 1)], "`u.wide` has 2 elements"),
        (lambda s: [Equation("free", s.x, casadi.SX.sym("k"))], "`k`, which no unit declares"),
        (lambda s: [Equation("typo", s.y, 1)], "AttributeError"),
        (lambda s: [Equation("x", der(s.x), 1), When("e", s.x > 1, {s.k: 0})], "can set only"),
        (lambda s: [Equation("x", der(s.x), 1), When("e", s.x > 1, [0])], "`u.e`"),
    ],
)
def test_bad_relations(relations, message):
    assert message in refusal(sketched(relations, parameters={"k": 1}, x=0))


def test_bad_drives():
    plant = lag()
    with pytest.raises(ModelError, match=r"`u\.x` cannot be driven"):
        plant.drive("u.x", 1)
    plant.drive("u.u", 1)
    with pytest.raises(ModelError, match="driven twice"):
        plant.drive("u.u", 2)
    with pytest.raises(ModelError, match="follows an expression"):
        plant.compile().steady_state({"u.u": 1})
    plant.drive("u.tua", 2)
    assert "Did you mean `u.tau`" in refusal(plant)


def test_two_units_set_one_flow():
    fluid = brine()
    plant = line(
        Feed("supply", fluid, F=1, T=300),
        CSTR("bystander", fluid, V=1),
        Pump("booster", fluid, F=2),
        Tank("onlooker", fluid, area=1),
        Valve("witness", fluid, Cv=1e-4),
        Product("out", fluid),
    )
    too_many, too_few = refusal(plant).splitlines()
    assert "`supply` and `booster` both set this flow" in too_many
    assert "Nothing sets this pressure" in too_few
    assert "bystander" not in too_many
    assert not any(name in too_many + too_few for name in ("onlooker", "witness", "`out"))


def test_two_units_set_one_pressure():
    fluid = brine()
    plant = line(
        Feed("mains", fluid, p=2 * AIR, T=300),
        Tank("tank", fluid, area=1),
        Valve("valve", fluid, Cv=1e-4),
        Product("out", fluid),
    )
    too_many, too_few = refusal(plant).splitlines()
    assert "`mains` and `tank` both set this pressure. Put a valve or a pump" in too_many
    assert "Nothing sets this flow" in too_few
    assert not any(name in too_few for name in ("`valve", "tank.h", "tank.T", "salt"))


def test_a_closed_circuit_with_no_vessel():
    fluid = brine()
    pump = Pump("pump", fluid, F=1)
    text = refusal(line(pump, CSTR("vessel", fluid, V=1), pump))
    assert "A closed circuit needs a vessel with a level" in text
    assert "supply" not in text


def test_two_pressures_at_one_mixer():
    fluid = water()
    mixer = Mixer("mixer", fluid)
    plant = line(
        Feed("a", fluid, p=2e5), mixer, Valve("valve", fluid, Cv=1e-4), Product("out", fluid)
    )
    plant.connect(Feed("b", fluid, p=3e5), mixer)
    assert "`a` and `b` both set this pressure" in refusal(plant)


def test_faults_in_a_unit_of_ones_own():
    def relations(s):
        yield Balance("fine", s.x, inflow=s.a, outflow=s.x)
        yield Equation("sum", s.a + s.b, 1)
        yield Equation("follows", s.c, 2 * s.a + s.x)
        yield Equation("once", s.d, 1)
        yield Equation("twice", s.d**2, 2)

    plant = sketched(relations, x=0, a=None, b=None, c=None, d=None, idle=None)
    too_many, gap, idle = refusal(plant).splitlines()
    assert "`u.once` and `u.twice` are too many for `u.d`" in too_many
    assert "`u.a` and `u.b` have only the equations `u.sum`." in gap
    assert "`u.idle` appears in no equation" in idle


@pytest.mark.parametrize("power", [1, 2])
def test_numerically_dependent_equations(power):
    def relations(s):
        yield Equation("first", s.a + s.b + s.c, 1)
        yield Equation("second", (2 * s.a + 2 * s.b + 2 * s.c) ** power, 2**power)
        yield Equation("innocent", s.a - s.b + 3 * s.c, 0)

    text = refusal(sketched(relations, a=None, b=None, c=None))
    assert "`u.first` and `u.second` are numerically dependent" in text


def test_a_coefficient_that_is_zero():
    assert "`u.lag` is the only equation left" in refusal(lag(tau=0))


def test_dimensions_that_disagree_are_a_caution_only():
    class Fitted(Unit):
        def __init__(self, name):
            super().__init__(name)
            self.k, self.area = self.parameter("k", 0.1, "m^2/s"), self.parameter("area", 1, "m^2")
            self.h, self.F = self.variable("h", "m", start=1), self.variable("F", "m^3/s")

        def equations(self):
            yield Balance("volume", self.area * self.h, outflow=self.F)
            yield Equation("weir", self.F, self.k * casadi.sqrt(self.h))

    report = alone(Fitted("tank")).check()
    (caution,) = report.cautions
    assert report.ok
    assert "`tank.weir` disagree: m^3/s is set against" in caution


def test_a_measure_that_is_not_si():
    unit = Sketchpad(lambda s: [])
    with pytest.warns(FlowsheetWarning, match="plain numbers are SI"):
        unit.parameter("plain", 5, "L")
    unit.parameter("text", "5 L", "L")
    point = alone(unit).compile().evaluate()
    assert (point["u.plain"], point["u.text"], point.measure("u.text")) == (5, approx(0.005), "m^3")


def test_check_never_raises():
    assert "has no units" in Flowsheet("empty").check().problems[0]


def test_a_limit_that_is_given_a_condition_says_that_it_never_acts():
    def relations(s):
        yield Equation("fall", der(s.x), -1)
        yield Limit("floor", s.x > 0.5, "it is too low.")

    with pytest.warns(FlowsheetWarning, match=r"`u\.floor` never acts.*Give its margin"):
        sketched(relations, x=1).compile()
