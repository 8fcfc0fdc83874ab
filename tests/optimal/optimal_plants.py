"""The plants that the tests of optimal operation share. Each is compiled once."""

from functools import cache

from plants import Sketchpad, alone, line

from flowsheet import Equation, der
from units import (
    CSTR,
    PID,
    CentrifugalPump,
    CheckValve,
    Feed,
    Heater,
    Liquid,
    Noise,
    Pipe,
    Product,
    Pump,
    Tank,
    Valve,
)


def ode(rates, *, inputs=None, parameters=None, disturbances=(), **starts):
    """A model and its unit `u`, from a function that gives each state's rate in order."""

    def relations(s):
        pairs = zip(starts, rates(s), strict=True)
        return [Equation(f"rate of {name}", der(getattr(s, name)), rate) for name, rate in pairs]

    unit = Sketchpad(relations, inputs=inputs or {"u": 0}, parameters=parameters, **starts)
    return alone(unit).compile(disturbances=disturbances), unit


@cache
def lag():
    """2 x′ = gain · u + load − x."""
    return ode(
        lambda s: [(s.gain * s.u + s.load - s.x) / 2],
        inputs={"u": 0, "load": 0},
        parameters={"gain": 1},
        x=0,
    )


@cache
def cart():
    return ode(lambda s: [s.v, s.u], s=0, v=0)


@cache
def tank(pumped=False):
    """2 m² and 2 m high, fed from 1 bar above the air through a valve that passes up to 20 L/s."""
    water = Liquid("water", density=1000)
    supply = Feed("supply", water, p=201_325)
    fill = Valve("fill", water, Cv=0.02 / 1e5**0.5, opening=0.25)
    vessel = Tank("tank", water, area=2, h0=0.5, height=2, g=10)
    out = Pump("out", water, F=0.005) if pumped else Valve("out", water, Cv=1e-4, opening=0.5)
    return line(supply, fill, vessel, out, Product("drain", water)).compile(), vessel


@cache
def pumped_line(controlled=False):
    """5 L/s run into 1 m², which a pump empties through a check valve and a control valve."""
    water = Liquid("water", density=1000)
    vessel, valve = Tank("tank", water, area=1, h0=1), Valve("valve", water, Kv=40, opening=0.6)
    pump = CentrifugalPump("pump", water, head=13, F_max=0.02)
    check = CheckValve("check", water, Kv=200)
    plant = line(Feed("feed", water, F=0.005), vessel, pump, check, valve, Product("drain", water))
    if controlled:
        pid = PID("LC", vessel.h, setpoint=1, gain=-2, bias=0.6, low=0, high=1)
        plant.drive(valve.opening, plant.add(pid).output)
    return plant.compile()


@cache
def long_line():
    """5 L/s flow from 2 bar through a valve and a pipe. To shut the valve would part the column."""
    water = Liquid("water", density=1000)
    pipe = Pipe("pipe", water, length=30, diameter=0.08, friction=0.02, F0=0.005)
    ends = Feed("feed", water, p=2e5), Tank("tank", water, area=1, h0=1, outlets=0)
    return line(ends[0], Valve("valve", water, Cv=4e-5, opening=0.4), pipe, ends[1]).compile()


def heater_plant():
    """200 L of water, fed with 1 L/s at 290 K: 200 T′ = T_feed − T + Q/4000."""
    water = Liquid("water", density=1000, heat_capacity=4000)
    pot, heater = CSTR("pot", water, V=0.2, T0=290), Heater("heater", Q=0)
    plant = line(Feed("feed", water, F=0.001, T=290), pot, Product("drain", water))
    plant.connect(pot.wall, heater.wall)
    return plant, pot, heater


@cache
def heated(dt=None, noise=False):
    """Under a PI controller whose output stops at 200 kW."""
    plant, pot, heater = heater_plant()
    signal = pot.T + (plant.add(Noise("noise", sigma=0.1, dt=dt)).output if noise else 0)
    pid = PID("TC", signal, setpoint=290, gain=2e4, Ti=100, low=0, high=2e5, dt=dt)
    plant.drive(heater.Q, plant.add(pid).output)
    return plant.compile(), pot
