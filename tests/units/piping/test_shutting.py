"""Valves that shut tight against the inertia of pipes."""

from itertools import permutations
from math import pi, sqrt

import numpy as np
import pytest
from pytest import approx
from unit_rigs import ATM, between, line, water

import units as u
from flowsheet import Balance, Equation, Flowsheet, Pulse, SolveError, Step, Table, Unit

RHO_G = 9806.65
AREA = pi / 400
INERTANCE = 1000 * 100 / AREA
FRICTION = 20 * 1000 / (2 * AREA**2)  # Δp/F²
VALVE = 1e5 * 36**2
PUMP = 30 * RHO_G / 0.05**2
LIFT = 20 * RHO_G  # what the pump has to spare, with no flow
NONE = approx(0, abs=1e-14)


def pipe(fluid, name="pipe", rise=10):
    return u.Pipe(name, fluid, length=100, diameter=0.1, friction=0.02, rise=rise)


def pumped(*names):
    fluid = water()
    kinds = {"v": u.Valve, "w": u.Valve, "check": u.CheckValve, "equal": u.EqualPercentageValve}
    parts = [pipe(fluid) if n == "pipe" else kinds[n](n, fluid, Kv=100) for n in names]
    pump = u.CentrifugalPump("pump", fluid, head=30, F_max=0.05)
    return between(fluid, pump, *parts, up=ATM).compile()


def start_up(t, valves=1):
    resistance = PUMP + FRICTION + valves * VALVE
    return sqrt(LIFT / resistance) * np.tanh(t * sqrt(LIFT * resistance) / INERTANCE)


LINES = [
    *permutations(["pipe", "v"]),
    ("pipe", "equal"),
    ("check", "pipe", "v"),
    ("v", "pipe", "w"),
    ("pipe", "v", "w"),
]


@pytest.mark.parametrize("names", LINES, ids="-".join)
def test_a_line_shuts_at_once_and_opens_again(names):
    model, shut = pumped(*names), [n for n in names if n not in ("pipe", "check")]
    point = model.steady_state({f"{n}.opening": 0 for n in shut})
    assert (point["pipe.F"], point["pump.outlet.p"]) == (NONE, approx(ATM + 30 * RHO_G))
    assert point.stable
    start = model.steady_state()
    for closing in {*map(tuple, (shut[:1], shut))}:
        inputs = {f"{n}.opening": Pulse(at=5, width=5, by=-1) for n in closing}
        run = model.simulate([5, 8, 10.1, 12, 20], start=start, inputs=inputs)
        rest, again = run.at(8), run.t > 10
        assert rest["pipe.F"] == NONE
        assert sum(rest[f"{n}.inlet.p"] - rest[f"{n}.outlet.p"] for n in names) == approx(
            30 * RHO_G
        )
        assert rest["pipe.inlet.p"] - rest["pipe.outlet.p"] == approx(10 * RHO_G)
        assert run["pipe.F"][again] == approx(start_up(run.t[again] - 10, len(names) - 1), abs=1e-8)
        assert run["pipe.inlet.p"].max() < 1e6
        assert run.balances().worst < 1e-6


@pytest.mark.parametrize("names", LINES, ids="-".join)
def test_a_line_shuts_and_opens_along_ramps(names):
    model, ramps = pumped(*names), Table([0, 30, 40, 70], [1, 0, 0, 1])
    inputs = {f"{n}.opening": ramps for n in names if n not in ("pipe", "check")}
    run = model.simulate([35, 120], start=model.steady_state(), inputs=inputs)
    assert run.at(35)["pipe.F"] == NONE
    assert run.final["pipe.F"] == approx(start_up(np.inf, len(names) - 1))


def test_the_surge_of_a_rigid_column():
    """As a valve closes in a straight line, Δp tends to the root of Δp = LIFT + I F_open(Δp)/T."""
    model = pumped("pipe", "v")
    inputs = {"v.opening": Table([0, 10], [1, 0])}
    run = model.simulate([9.999], start=model.steady_state(), inputs=inputs)
    half = INERTANCE / sqrt(VALVE) / 10 / 2
    assert run.final["v.inlet.p"] - ATM == approx((half + sqrt(half**2 + LIFT)) ** 2, rel=1e-4)


def test_a_column_that_would_part_stops_the_run():
    model = pumped("v", "pipe")
    with pytest.raises(SolveError, match=r"let\.p` falls below"):
        model.simulate(1, start=model.steady_state(), inputs={"v.opening": Table([0, 0.1], [1, 0])})


@pytest.mark.parametrize("names", [*permutations(["pipe", "check"])], ids="-".join)
def test_a_check_valve_holds_a_column_until_the_pump_starts_again(names):
    model = pumped(*names)
    assert model.steady_state({"pump.speed": 0.5})["pipe.F"] == NONE
    inputs = {"pump.speed": Pulse(at=5, width=25, by=-0.5)}
    run = model.simulate([25, 32], start=model.steady_state(), inputs=inputs)
    rest = run.at(25)
    assert rest["pipe.F"] == NONE
    assert rest["check.outlet.p"] - rest["check.inlet.p"] == approx(2.5 * RHO_G)
    assert run.at(32)["pipe.F"] == approx(start_up(2))


def test_a_tank_behind_a_shut_valve_keeps_its_level():
    fluid = water()
    tank, valve = u.Tank("tank", fluid, area=1, inlets=0, h0=2), u.Valve("v", fluid, Kv=100)
    model = line(tank, pipe(fluid, rise=-5), valve, u.Product("drain", fluid)).compile()
    assert model.steady_state({"v.opening": 0})["tank.h"] == approx(2, rel=1e-12)
    assert model.simulate(1e8, values={"v.opening": 0}).final["tank.h"] == approx(2, rel=1e-9)


def test_one_branch_of_a_loop_shuts():
    fluid, plant = water(), Flowsheet("loop")
    tee, join = u.Splitter("tee", fluid), u.Mixer("join", fluid)
    plant.connect(u.Feed("main", fluid, p=6e5), pipe(fluid, "supply", 0), tee)
    for k, outlet in enumerate(tee.outlets):
        plant.connect(outlet, pipe(fluid, f"pipe{k}", 0), u.Valve(f"v{k}", fluid, Kv=100), join)
    plant.connect(join, u.Product("town", fluid, p=5e5))
    model, alone = plant.compile(), sqrt(1e5 / (2 * FRICTION + VALVE))
    point = model.steady_state({"v0.opening": 0})
    assert (point["v0.F"], point["v1.F"]) == (NONE, approx(alone))
    assert model.steady_state({"v0.opening": 0, "v1.opening": 0})["supply.F"] == NONE
    start = model.steady_state()
    run = model.simulate([1.002, 200], start=start, inputs={"v0.opening": Step(at=1, to=0)})
    # The blow leaves the momentum along the open path as it was: 2 F + F before, 2 F' after.
    assert run.at(1.002)["v1.F"] == approx(1.5 * start["v1.F"], rel=1e-3)
    assert (run.final["v0.F"], run.final["v1.F"]) == (NONE, approx(alone))


def test_parallel_pumps_trip_behind_one_pipe():
    fluid, plant = water(), Flowsheet("station")
    header = u.Mixer("header", fluid)
    for k in range(2):
        pump = u.CentrifugalPump(f"pump{k}", fluid, head=30, F_max=0.05)
        valves = u.CheckValve(f"check{k}", fluid, Kv=100), u.Valve(f"v{k}", fluid, Kv=100)
        plant.connect(u.Feed(f"well{k}", fluid, p=5e5), pump, *valves, header)
    plant.connect(header, pipe(fluid), u.Product("top", fluid, p=5e5))
    model = plant.compile()
    for shut in {"pump0.speed": 0, "pump1.speed": 0}, {"v0.opening": 0, "v1.opening": 0}:
        assert model.steady_state(shut)["pipe.F"] == NONE
    inputs = {"pump0.speed": Step(at=1, to=0), "pump1.speed": Pulse(at=50, width=50, by=-1)}
    run = model.simulate([49, 90, 102], start=model.steady_state(), inputs=inputs)
    assert (run.at(49)["check0.F"], run.at(49)["pipe.F"]) == (NONE, approx(start_up(np.inf, 2)))
    assert (run.at(90)["pipe.F"], run.at(90)["header.outlet.p"]) == (NONE, approx(5e5 + 10 * RHO_G))
    assert run.at(102)["pipe.F"] == approx(start_up(2, 2))


def test_two_taps_on_one_pipe_shut():
    fluid, plant = water(), Flowsheet("taps")
    tee = u.Splitter("tee", fluid)
    plant.connect(u.Feed("main", fluid, p=ATM + 30 * RHO_G), pipe(fluid), tee)
    for k, outlet in enumerate(tee.outlets):
        plant.connect(outlet, u.Valve(f"v{k}", fluid, Kv=100), u.Product(f"sink{k}", fluid))
    model = plant.compile()
    inputs = {"v0.opening": Table([0, 10], [1, 0]), "v1.opening": Pulse(at=50, width=10, by=-1)}
    run = model.simulate([55, 120], start=model.steady_state(), inputs=inputs)
    assert (run.at(55)["pipe.F"], run.at(55)["tee.inlet.p"]) == (NONE, approx(ATM + LIFT))
    assert run.final["v1.F"] == approx(sqrt(LIFT / (FRICTION + VALVE)))
    assert run.at(50.0001)["tee.inlet.p"] < ATM + LIFT


def test_valves_side_by_side_between_two_pipes():
    fluid, plant = water(), Flowsheet("bypass")
    tee, join = u.Splitter("tee", fluid), u.Mixer("join", fluid)
    plant.connect(u.Feed("main", fluid, p=6e5), pipe(fluid, "before", 0), tee)
    for k, outlet in enumerate(tee.outlets):
        plant.connect(outlet, u.Valve(f"v{k}", fluid, Kv=100), join)
    plant.connect(join, pipe(fluid, "after", 0), u.Product("town", fluid, p=5e5))
    model, resistance = plant.compile(), 2 * FRICTION + VALVE / 4
    inputs = {f"v{k}.opening": Pulse(at=5, width=5, by=-1) for k in range(2)}
    run = model.simulate([4, 8, 12], start=model.steady_state(), inputs=inputs)
    rising = np.tanh(2 * sqrt(1e5 * resistance) / (2 * INERTANCE))
    assert run.at(4)["after.F"] == approx(sqrt(1e5 / resistance))
    assert (run.at(8)["after.F"], run.at(8)["tee.inlet.p"]) == (NONE, approx(6e5))
    assert run.at(12)["after.F"] == approx(sqrt(1e5 / resistance) * rising)
    assert run["tee.inlet.p"].max() == approx(6e5)


class Basin(Unit):
    """A user's vessel, with two inlets at its bottom."""

    def __init__(self, name, fluid):
        super().__init__(name)
        self.inlets = [self.port(f"in{k}", u.Inlet(fluid, two_way=True)) for k in range(2)]
        self.h = self.variable("h", "m", start=1)

    def equations(self):
        one, other = self.inlets
        yield Equation("level", one.p, other.p)
        yield Equation("head", one.p, ATM + RHO_G * self.h)
        yield Balance("volume", self.h, inflow=one.F + other.F)


def open_tank(name, fluid):
    return u.Tank(name, fluid, area=1, inlets=2, outlets=0, h0=1, inlet_at="top")


@pytest.mark.parametrize("vessel", [open_tank, Basin])
def test_a_shut_valve_into_a_vessel_feels_nothing_of_a_pipe_beside_it(vessel):
    fluid, plant = water(), Flowsheet("two supplies")
    one, other = vessel("tank", fluid).inlets
    plant.connect(u.Feed("main", fluid, p=3e5), pipe(fluid), one)
    plant.connect(u.Feed("spare", fluid, p=3e5), u.Valve("v", fluid, Kv=100, opening=0), other)
    run = plant.compile().simulate([0.1, 1, 5])
    assert run.final["pipe.F"] > 0.01
    assert not run["v.F"].any()
