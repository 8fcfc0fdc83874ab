"""One suite for every exported unit: well posed, conserving, and sound whichever way it flows."""

import pickle
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from unit_rigs import ATM, gas, line, mixture, solution

import units as u
from flowsheet import Flowsheet, SolveError, Unit

END = 20
HOT, COLD = {"T": 350, "c": {"A": 100}}, {"T": 300, "c": {"B": 50}}
START = {"T0": 320, "c0": {"A": 20, "B": 20}}


class Rig(NamedTuple):
    """A plant, and by regime its values. In those of `stops`, the run must stop by name."""

    plant: Flowsheet
    forward: dict
    zero: dict
    reverse: dict
    stops: tuple = ()
    flow: str | None = "feed.outlet.F"


def by_pressure(plant, stops=()):
    return Rig(plant, *({"feed.p": ATM + drop} for drop in (4e4, 0, -4e4)), stops)


def ends(fluid, n=""):
    return u.Feed(f"feed{n}", fluid, p=ATM, **HOT), u.Product(f"product{n}", fluid, **COLD)


def valve(fluid, name="valve"):
    return u.Valve(name, fluid, Cv=1e-5)


def reaction():
    return u.Reaction("reaction", "A -> B", k=u.Arrhenius(1, E_over_R=1000), heat=-1e3)


def in_line(make, *, resists=False):
    """Between two pressures, with a vessel that shows what the flow carries."""
    fluid = solution()
    feed, product = ends(fluid)
    unit, witness = make(fluid), u.CSTR("witness", fluid, V=0.01, **START)
    return by_pressure(line(feed, unit, witness, *([] if resists else [valve(fluid)]), product))


def passage(kind, **settings):
    return lambda: in_line(lambda fluid: kind("unit", fluid, **settings), resists=True)


def full(kind, *arguments, **settings):
    return lambda: in_line(
        lambda f: kind("unit", f, *(a() for a in arguments), **settings, **START)
    )


def level(kind, **settings):
    def rig():
        fluid = solution()
        feed, product = ends(fluid)
        tank = kind("unit", fluid, inlet_at="bottom", h0=0.5, **settings, **START)
        plant = line(feed, valve(fluid), tank, valve(fluid, "drain"), product)
        shut = {"valve.opening": 0, "drain.opening": 0}
        return Rig(plant, {"feed.p": 2e5}, shut, {"product.p": 2e5})

    return rig


def on_wall(make):
    def rig():
        fluid = solution()
        feed, product = ends(fluid)
        vessel = u.CSTR("vessel", fluid, V=0.01, **START)
        plant = line(feed, vessel, valve(fluid), product)
        plant.connect(vessel.wall, make().wall)
        return by_pressure(plant)

    return rig


def pump():
    rig = passage(u.Pump, F=1e-3)()
    return Rig(rig.plant, {}, {"unit.F": 0}, {"product.p": 5e5}, flow=None)


def centrifugal_pump():
    rig = passage(u.CentrifugalPump, head=2, F_max=1e-3)()
    return rig._replace(zero={"unit.speed": 0})


def check_valve():
    return passage(u.CheckValve, Cv=1e-5, cracking=100)()._replace(flow=None)


def mixer(kind=u.Mixer):
    fluid = solution()
    (feed, product), unit = ends(fluid), kind("unit", fluid, inlets=2)
    witness = u.CSTR("witness", fluid, V=0.01, **START)
    plant = line(feed, valve(fluid), unit, witness, valve(fluid, "drain"), product)
    plant.connect(u.Feed("side", fluid, p=ATM, **COLD), valve(fluid, "branch"), unit)
    return by_pressure(plant)


def splitter():
    fluid = solution()
    (feed, product), unit = ends(fluid), u.Splitter("unit", fluid, fractions=[0.3])
    plant = line(feed, valve(fluid), u.CSTR("witness", fluid, V=0.01, **START), unit)
    plant.connect(unit.outlets[0], product)
    plant.connect(unit.outlets[1], u.Product("side", fluid, **HOT))
    return by_pressure(plant)


def exchanger():
    hot, cold, plant = solution("hot"), solution("cold"), Flowsheet("rig")
    unit = u.Exchanger("unit", hot, cold, UA=900, V_hot=0.01, V_cold=0.02, cells=3, T0_cold=310)
    for n, fluid, inlet, outlet in (
        ("", hot, unit.hot_inlet, unit.hot_outlet),
        ("2", cold, unit.cold_inlet, unit.cold_outlet),
    ):
        feed, product = ends(fluid, n)
        plant.connect(feed, valve(fluid, f"valve{n}"), inlet)
        plant.connect(outlet, product)
    plant.drive("feed2.p", plant.graph.nodes["feed"]["unit"].p)
    return by_pressure(plant)


def batch():
    plant = line(u.Batch("unit", solution(), [reaction()], V=1, **START))
    return Rig(plant, {}, {"reaction.k0": 0}, {"reaction.heat": 1e3}, flow=None)


def fed_batch():
    fluid = solution()
    unit = u.FedBatch("unit", fluid, [reaction()], V0=0.1, **START)
    return by_pressure(line(ends(fluid)[0], valve(fluid), unit))._replace(flow=None)


def gas_line():
    fluid = gas()
    split = u.Reaction("split", "A -> 2 B", k=0.01, heat=100)
    vessel = u.GasVessel("unit", fluid, [split], V=1, T0=320, y0={"A": 0})
    feed = u.Feed("feed", fluid, p=ATM, T=350, z={"A": 1})
    product = u.Product("product", fluid, T=300, z={"A": 0})
    valves = [u.GasValve(name, fluid, Cv=1e-5) for name in ("fill", "vent")]
    return by_pressure(line(feed, valves[0], vessel, valves[1], product))


def separator(make, idle):
    def rig():
        fluid = mixture()
        unit, plant = make(fluid), Flowsheet("rig")
        plant.connect(u.Feed("feed", fluid, p=ATM, T=375, z={"A": 0.5}), valve(fluid), unit)
        for name in "vapour", "liquid", "distillate", "bottoms":
            if hasattr(unit, name):
                plant.connect(getattr(unit, name), u.Product(name, fluid))
        plant = by_pressure(plant, ("reverse",))
        return plant._replace(
            zero=plant.zero | dict.fromkeys(idle, 0), reverse=plant.reverse | dict.fromkeys(idle, 0)
        )

    return rig


def settler():
    fluid = solution()
    feed, product = ends(fluid)
    unit = u.Settler(
        "unit", fluid, solids={"A": "30 g/mol"}, area=1, height=1, F_underflow=5e-4, **START
    )
    plant = line(feed, valve(fluid), unit)
    plant.connect(unit.overflow, product)
    plant.connect(unit.underflow, u.Product("sludge", fluid))
    rig = by_pressure(plant, ("reverse",))
    return rig._replace(zero=rig.zero | {"unit.F_underflow": 0})


def block(kind, **settings):
    def rig():
        fluid = solution()
        feed, product = ends(fluid)
        vessel, throttle = u.CSTR("vessel", fluid, V=0.01, **START), valve(fluid)
        plant = line(feed, vessel, throttle, product)
        plant.add(kind("unit", vessel.T, **settings))
        return by_pressure(plant)

    return rig


PIPE = {"length": 10, "diameter": 0.02, "friction": 0.02}
COLUMN = {"stages": 5, "feed_stage": 3, "L": 20, "V": 30, "D": 10, "B": 10, "F0": 20, "M0": 100}
RIGS = {
    u.Feed: passage(u.Valve, Cv=1e-5),
    u.Product: passage(u.Valve, Cv=1e-5),
    u.Valve: passage(u.Valve, Cv=1e-5),
    u.EqualPercentageValve: passage(u.EqualPercentageValve, Cv=1e-5, opening=0.7),
    u.CheckValve: check_valve,
    u.Pipe: passage(u.Pipe, **PIPE),
    u.Pump: pump,
    u.CentrifugalPump: centrifugal_pump,
    u.Mixer: mixer,
    u.Node: lambda: mixer(u.Node),
    u.Splitter: splitter,
    u.Tank: level(u.Tank, area=0.1, height=1),
    u.ConicalTank: level(u.ConicalTank, diameter=0.5, height=1),
    u.SphericalTank: level(u.SphericalTank, height=0.6),
    u.ShapedTank: level(u.ShapedTank, volume=lambda h: 0.1 * h + 0.05 * h**2, height=1),
    u.CSTR: full(u.CSTR, lambda: [reaction()], V=0.01),
    u.Jacket: full(u.Jacket, V=0.01, UA=100),
    u.PlugFlow: full(
        u.PlugFlow, lambda: [reaction()], V=0.02, cells=3, length=1, dispersion=0.1, UA=99, Tc=310
    ),
    u.Batch: batch,
    u.FedBatch: fed_batch,
    u.Exchanger: exchanger,
    u.Heater: on_wall(lambda: u.Heater("unit", Q=1e3)),
    u.Surroundings: on_wall(lambda: u.Surroundings("unit", T=310, UA=500)),
    u.ThermalMass: on_wall(lambda: u.ThermalMass("unit", C=1e4, UA=500, T0=310)),
    u.GasVessel: gas_line,
    u.GasValve: gas_line,
    u.Flash: separator(lambda f: u.Flash("unit", f, M=100, V=5, T=330), ["unit.V"]),
    u.RaoultFlash: separator(lambda f: u.RaoultFlash("unit", f, M=100), []),
    u.FlashDrum: separator(lambda f: u.FlashDrum("unit", f, M=100), []),
    u.Column: separator(
        lambda f: u.Column("unit", f, **COLUMN, tau=2, T=330),
        ["unit.L", "unit.V", "unit.D", "unit.B"],
    ),
    u.Settler: settler,
    u.Sensor: block(u.Sensor, tau=2),
    u.DeadTime: block(u.DeadTime, tau=2),
    u.LeadLag: block(u.LeadLag, lead=1, lag=2),
    u.TransferFunction: block(u.TransferFunction, numerator=[1], denominator=[1, 2, 1]),
    u.PID: block(u.PID, setpoint=330, gain=1, Ti=5, Td=1, low=-5, high=5),
    u.OnOff: block(u.OnOff, on_below=315, off_above=330),
    u.Sampler: block(u.Sampler, dt=2, delay=3),
    u.Noise: block(lambda name, _: u.Noise(name, sigma=1, dt=2)),
    u.Recipe: block(
        lambda name, T: u.Recipe(name, [u.Phase("warm", until=T > 330), u.Phase("wait", lasts=5)])
    ),
}
every_unit = pytest.mark.parametrize("kind", RIGS, ids=lambda kind: kind.__name__)


@cache
def compiled(kind):
    rig = RIGS[kind]()
    return rig, rig.plant.compile()


def test_no_unit_is_missing():
    exported = (getattr(u, name) for name in u.__all__)
    assert {kind for kind in exported if issubclass(kind, Unit)} == set(RIGS)


@every_unit
def test_is_well_posed(kind):
    rig, _ = compiled(kind)
    assert any(type(unit) is kind for _, unit in rig.plant.graph.nodes(data="unit"))
    report = rig.plant.check()
    assert (report.problems, report.cautions) == ([], [])


@every_unit
@pytest.mark.parametrize(("regime", "sign"), [("forward", 1), ("zero", 0), ("reverse", -1)])
def test_conserves_and_stays_in_range(kind, regime, sign):
    rig, model = compiled(kind)
    values = getattr(rig, regime)
    if regime in rig.stops:
        with pytest.raises(SolveError, match="`unit"):
            model.simulate(END, values=values)
        return
    run = model.simulate(END, values=values)
    assert run.balances().worst < 1e-6
    if rig.flow:
        assert np.sign(round(run.final[rig.flow], 12)) == sign
    for name in model.states:
        assert np.isfinite(run[name]).all()
        if name.endswith(".T"):  # a gas is also warmed and cooled by its changes of pressure
            low, high = (260, 380) if kind in (u.GasVessel, u.GasValve) else (299.9, 350.1)
            low, high = (365, 375) if kind is u.FlashDrum else (low, high)  # it boils
            assert low < run[name].min() <= run[name].max() < high
    # What reaches the witness is the hot feed or the cold product, unless the unit blends or cools.
    unchanged = kind not in (u.Mixer, u.PlugFlow, u.Splitter) and "witness.T" in model.states
    if sign and rig.flow and unchanged:
        assert np.sign(run.final["witness.T"] - START["T0"]) == sign


@every_unit
def test_prints_and_pickles(kind):
    rig, model = compiled(kind)
    printed = str(model.equations())
    assert all(f"d({name})/dt" in printed for name in model.states)
    assert "if_else" not in printed
    assert "<svg" in str(model.diagram())
    copy = pickle.loads(pickle.dumps(model))
    assert copy.evaluate(rig.forward).derivatives == model.evaluate(rig.forward).derivatives
