"""`Chemicals` in feeds, vessels, junctions and piping, against the properties in `chemicals`."""

from functools import cache
from math import exp, log, pi, sqrt

import numpy as np
import pytest
from chemicals import dippr, heat_capacity, viscosity, volume
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq
from unit_rigs import ATM, G, line, mixture

import units as u
from flowsheet import TIME, Flowsheet, FlowsheetWarning, ModelError, Step

CAS = {"E": "64-17-5", "W": "7732-18-5", "EO": "75-21-8", "MEG": "107-21-1"}
MASS = {"E": 0.04606844, "W": 0.01801528}
HOT, COLD = {"T": 340, "z": {"E": 0.8}}, {"T": 290, "z": {"E": 0.1}}
START = {"T0": 320, "x0": {"E": 0.4}}


def v(s, T):
    if s == "W":
        row = volume.rho_data_VDI_PPDS_2.loc[CAS[s], "Tc":"D"]
        return MASS[s] / volume.volume_VDI_PPDS(T, *row)
    return 1 / dippr.EQ105(T, *volume.rho_data_Perry_8E_105_l.loc[CAS[s], "C1":"C4"])


def h(s, T):
    row = heat_capacity.Cp_data_Perry_Table_153_100.loc[CAS[s], "A":"E"]
    return (dippr.EQ100(T, *row, order=-1) - dippr.EQ100(298.15, *row, order=-1)) / 1000


def of(law, x, T):
    """A binary's molar volume or enthalpy."""
    return x * law("E", T) + (1 - x) * law("W", T)


def density(x, T):
    return (x * MASS["E"] + (1 - x) * MASS["W"]) / of(v, x, T)


@cache
def spirit():
    return u.Chemicals("spirit", {"E": "ethanol", "W": "water"})


def valve(name="valve"):
    return u.Valve(name, spirit(), Kv=2)


def between(*chain):
    ends = u.Feed("feed", spirit(), p=ATM, **HOT), u.Product("product", spirit(), **COLD)
    return line(ends[0], *chain, ends[1])


def witness():
    return u.CSTR("witness", spirit(), V=0.005, **START)


def tee(junction):
    plant = between(valve(), junction, witness(), valve("drain"))
    plant.connect(u.Feed("side", spirit(), p=ATM + 3e4, **COLD), valve("branch"), junction)
    return plant


def split(**settings):
    splitter = u.Splitter("unit", spirit(), **settings)
    plant = line(u.Feed("feed", spirit(), p=ATM, **HOT), valve(), witness(), splitter)
    for outlet, name, sent in zip(splitter.outlets, ("product", "side"), (COLD, HOT), strict=True):
        resists = [] if settings else [valve(f"to_{name}")]
        plant.connect(outlet, *resists, u.Product(name, spirit(), **sent))
    return plant


def with_level(kind, **size):
    tank = kind("unit", spirit(), inlet_at="bottom", h0=0.3, **size, **START)
    return between(valve(), tank, valve("drain"))


PLANTS = {
    "tank": lambda: with_level(u.Tank, area=0.1, height=0.35),
    "cone": lambda: with_level(u.ConicalTank, diameter=1.5, height=1),
    "jacket": lambda: between(u.Jacket("unit", spirit(), V=0.005, UA=9, **START), valve()),
    "tube": lambda: between(
        u.PlugFlow(
            "unit", spirit(), V=0.01, cells=3, length=1, dispersion=0.1, UA=99, Tc=300, **START
        ),
        valve(),
    ),
    "pipe": lambda: between(
        u.Pipe("unit", spirit(), length=10, diameter=0.02, roughness=1e-5), witness(), valve()
    ),
    "pump": lambda: between(u.CentrifugalPump("unit", spirit(), head=2, F_max=1e-3), witness()),
    "mixer": lambda: tee(u.Mixer("unit", spirit())),
    "node": lambda: tee(u.Node("unit", spirit(), inlets=2)),
    "tee": split,
    "splitter": lambda: split(fractions=[0.3]),
}


@pytest.mark.parametrize("name", PLANTS)
def test_moles_and_energy_are_conserved_whichever_way_it_flows(name):
    model = PLANTS[name]().compile()
    assert model.check().cautions == []
    for drop in 4e4, -4e4:
        run = model.simulate(20, values={"feed.p": ATM + drop})
        assert run.balances().worst < 1e-6
        point = run.final
        assert np.sign(point["feed.outlet.F"]) == np.sign(drop)
        if name in ("mixer", "node", "tee", "splitter"):
            ports = [n[:-2] for n in point if n.startswith("unit.") and n.endswith(".F")]
            gains = []
            for port in ports:
                c, T = (
                    {s: point[f"{port}.flowing.c[{s}]"] for s in "EW"},
                    point[f"{port}.flowing.T"],
                )
                assert sum(c[s] * v(s, T) for s in c) == approx(1, rel=1e-9)
                carried = np.array([*c.values(), sum(c[s] * h(s, T) for s in c)])
                gains.append(carried * point[f"{port}.F"] * (1 if "inlet" in port else -1))
            assert (abs(sum(gains)) < 1e-9 * np.abs(gains).max(axis=0)).all()


@cache
def mixing():
    mixer = u.Mixer("mixer", spirit())
    plant = line(u.Feed("a", spirit(), N=1, **HOT), mixer, u.Product("product", spirit()))
    plant.connect(u.Feed("b", spirit(), N=1, **COLD), mixer)
    return plant.compile()


STREAMS = st.tuples(st.floats(0.01, 10), st.floats(0, 1), st.floats(275, 350))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(STREAMS, STREAMS)
def test_a_mixer_adds_moles_and_enthalpies(a, b):
    names = [f"{feed}.{key}" for feed in "ab" for key in ("N", "z[E]", "T")]
    point = mixing().evaluate(dict(zip(names, a + b, strict=True)))
    N = a[0] + b[0]
    x = (a[0] * a[1] + b[0] * b[1]) / N
    T = brentq(lambda T: N * of(h, x, T) - sum(n * of(h, z, t) for n, z, t in (a, b)), 270, 360)
    assert point["product.inlet.T"] == approx(T, abs=1e-7)
    assert point["product.inlet.F"] == approx(N * of(v, x, T), rel=1e-9)


def test_a_closed_tank_that_is_heated_swells_and_then_spills():
    tank = u.Tank("tank", spirit(), area=1, inlets=0, outlets=0, h0=1, height=1.02, **START)
    plant = line(tank.wall, u.Heater("heater", Q=1e5).wall)
    run, moles = plant.compile().simulate(800), 1 / of(v, 0.4, 320)
    T = brentq(lambda T: moles * (of(h, 0.4, T) - of(h, 0.4, 320)) - 1e5 * 200, 300, 400)
    assert run.at(200)["tank.T"] == approx(T, abs=1e-5)
    assert run.at(200)["tank.h"] == approx(moles * of(v, 0.4, T), rel=1e-7)
    assert (run.final["tank.h"], run.final["tank.x[E]"]) == approx((1.02, 0.4))
    assert run.final["tank.spill"] > 0
    assert run.balances().worst < 1e-6


def test_a_tank_drains_dry_and_fills_with_its_feed():
    tank = u.Tank("tank", spirit(), area=0.01, h0=0.1, **START)
    plant = line(u.Feed("feed", spirit(), F=0, **HOT), tank, valve(), u.Product("out", spirit()))
    run = plant.compile().simulate(200, inputs={"feed.F": Step(at=100, to=1e-4)})
    assert run.at(99)["tank.h"] == approx(0, abs=1e-7)
    assert (run.at(101)["tank.x[E]"], run.at(101)["tank.T"]) == approx((0.8, 340), rel=1e-5)
    assert run.balances().worst < 1e-6


def test_the_audit_closes_where_the_enthalpy_is_zero():
    mixer, room = u.Mixer("mixer", spirit()), {"T": "25 degC", "F": 1e-3}
    plant = line(u.Feed("a", spirit(), z={"E": 0.9}, **room), mixer)
    plant.connect(u.Feed("b", spirit(), z={"E": 0.2}, **room), mixer)
    plant.connect(mixer, u.CSTR("tank", spirit(), V=0.1, x0={"E": 0}), u.Product("out", spirit()))
    assert plant.compile().simulate(100).balances().worst < 1e-6


def test_an_exchanger_gives_one_side_what_the_other_loses():
    water = u.Chemicals("cooling", ["water"])
    hx = u.Exchanger("hx", spirit(), water, UA=900, V_hot=0.01, V_cold=0.02, cells=4)
    plant = Flowsheet("cooler")
    plant.connect(u.Feed("hot", spirit(), N=5, **HOT), hx.hot_inlet)
    plant.connect(u.Feed("cold", water, N=20, T=285), hx.cold_inlet)
    plant.connect(hx.hot_outlet, u.Product("cooled", spirit()))
    plant.connect(hx.cold_outlet, u.Product("warmed", water))
    point = plant.compile().steady_state()
    hot, cold = point["cooled.inlet.T"], point["warmed.inlet.T"]
    assert point["hx.Q"] == approx(5 * (of(h, 0.8, 340) - of(h, 0.8, hot)), rel=1e-8)
    assert point["hx.Q"] == approx(20 * (h("W", cold) - h("W", 285)), rel=1e-8)
    assert point["cooled.inlet.F"] == approx(5 * of(v, 0.8, hot), rel=1e-8)


@cache
def glycol():
    names = {"EO": "ethylene oxide", "MEG": "ethylene glycol", "W": "water"}
    return u.Chemicals("liquor", names, activity="ideal")


def hydration(**rate):
    return u.Reaction("hydration", "EO + W -> MEG", heat=-2e4, **rate)


def test_an_adiabatic_batch_ends_where_hess_says():
    reaction = hydration(k=0.1, orders={"EO": 0.5, "W": 0})
    pot = u.Batch("pot", glycol(), [reaction], V=1, T0=274, x0={"EO": 0.02})
    end = line(pot).compile().simulate(2000).final
    oxide = heat_capacity.Cp_data_Perry_Table_153_100.loc[CAS["EO"]]
    last = oxide["Tmax"]  # from here to 25 °C, its heat capacity stays as it is
    cooled = (
        h("EO", 274) - h("EO", last) - dippr.EQ100(last, *oxide["A":"E"]) / 1000 * (298.15 - last)
    )
    before = 0.02 * cooled + 0.98 * h("W", 274)
    T = brentq(lambda T: 0.02 * (h("MEG", T) - 2e4) + 0.96 * h("W", T) - before, 270, 300)
    moles = 1 / (0.02 * v("EO", 274) + 0.98 * v("W", 274))
    assert end["pot.T"] == approx(T, abs=1e-5)
    assert end["pot.x[MEG]"] == approx(0.02 / 0.98, rel=1e-6)
    assert end["pot.V"] == approx(moles * (0.02 * v("MEG", T) + 0.96 * v("W", T)), rel=1e-7)


def test_an_isothermal_reactor_converts_by_its_outflow():
    reactor = u.CSTR("r", glycol(), [hydration(k=0.01, orders={"W": 0})], V=0.1, T=280)
    feed = u.Feed("feed", glycol(), N=50, z={"EO": 0.2}, T=275)
    plant = line(feed, reactor, u.Product("out", glycol()))
    point = plant.compile().steady_state()

    def outflow(turned):
        return (10 - turned) * v("EO", 280) + turned * v("MEG", 280) + (40 - turned) * v("W", 280)

    turned = brentq(lambda n: n - 0.01 * 0.1 * (10 - n) / outflow(n), 0, 10)
    assert point["r.outlet.F"] == approx(outflow(turned), rel=1e-8)
    assert point["r.rate[hydration]"] * 0.1 == approx(turned, rel=1e-8)
    with pytest.raises(ModelError, match=r"`r\.T` cannot .* rate of change.* `drive`"):
        plant.compile().simulate(10, inputs={"r.T": Step(at=1, by=2)})
    plant.drive(reactor.T, 275 + 0.1 * TIME)
    assert plant.compile().simulate(50).balances().worst < 1e-6


def test_a_fed_batch_holds_all_that_it_was_fed():
    pot = u.FedBatch("pot", spirit(), V0=0.01, **START)
    end = line(u.Feed("feed", spirit(), N=2, **HOT), pot).compile().simulate(100).final
    first = 0.01 / of(v, 0.4, 320)
    x, T = (0.4 * first + 160) / (first + 200), end["pot.T"]
    assert end["pot.V"] == approx((first + 200) * of(v, x, T), rel=1e-7)
    brought = first * of(h, 0.4, 320) + 200 * of(h, 0.8, 340)
    assert (first + 200) * of(h, x, T) == approx(brought, rel=1e-7)


def test_valves_pumps_and_pipes_feel_the_density_and_the_viscosity():
    def flow(unit, drop):
        return between(unit).compile().steady_state({"feed.p": ATM + drop})["feed.outlet.F"]

    hot, cold = density(0.8, 340), density(0.1, 290)
    assert flow(valve(), 1e5) == approx(2 / 3600 * sqrt(1000 / hot))
    assert flow(valve(), -25e3) == approx(-1 / 3600 * sqrt(1000 / cold))
    pump = u.CentrifugalPump("pump", spirit(), head=10, F_max=1)
    assert flow(pump, -0.75 * hot * G * 10) == approx(0.5)
    table = viscosity.mu_data_Perrys_8E_2_313
    mu = exp(of(lambda s, T: log(dippr.EQ101(T, *table.loc[CAS[s], "C1":"C5"])), 0.8, 340))
    capillary = u.Pipe("pipe", spirit(), length=5, diameter=1e-3, roughness=0, rise=1)
    assert flow(capillary, 1e4) == approx(pi * 1e-12 * (1e4 - hot * G) / (128 * mu * 5))


def test_concentrations_stand_for_mole_fractions():
    def x(**given):
        pot = u.Batch("pot", spirit(), V=1, T0=300, **given)
        return line(pot).compile().evaluate()["pot.x[E]"]

    water = (1 - 5000 * v("E", 300)) / v("W", 300)
    assert x(c0={"E": 5000}) == approx(5000 / (5000 + water))
    with pytest.warns(FlowsheetWarning, match=r"`pot\.c0` fill 105\.0%"):
        assert x(c0={"E": 5250, "W": 1.05 * water}) == approx(5000 / (5000 + water))
    with pytest.raises(ModelError, match=r"`feed\.c` fill 0\.0% .* no solvent"):
        u.Feed("feed", spirit(), F=1, T=300, c={"E": 0.3, "W": 0.7})
    ideal = u.Batch("pot", mixture(), V=1, T0=300, x0={"A": 0.5})
    assert line(ideal).compile().evaluate()["pot.c[A]"] == approx(5000)


def test_a_run_warns_of_what_happens_between_its_output_times():
    tank = u.Tank("tank", spirit(), area=1, inlets=0, outlets=0, **START)
    plant = line(tank.wall, u.Heater("heater", Q=3e5).wall)
    there_and_back = {"heater.Q": Step(at=900, to=-3e5)}
    with pytest.warns(FlowsheetWarning) as caught:
        run = plant.compile().simulate([0, 1800], inputs=there_and_back)
    assert list(run.t) == [0, 1800]
    assert run.final["tank.T"] == approx(320)
    boils, beyond = (str(warning.message) for warning in caught)
    assert "in `tank`, `spirit` is well above its bubble point" in boils
    assert "range of the heat capacity of `ethanol` (`E`), 159.05 to 390 K" in beyond


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda f: u.Flash("it", f, M=1, V=1, T=300), "`it` needs the constant .* `FlashDrum`"),
        (lambda f: u.RaoultFlash("it", f, M=1), "`spirit` is `Chemicals`. Use a `FlashDrum`"),
        (
            lambda f: u.Column("it", f, stages=3, feed_stage=2, L=1, V=2, F0=1, M0=1, tau=1),
            "`it` needs .* `Q` in place of `V`",
        ),
        (
            lambda f: u.Settler("it", f, solids={"E": 1}, area=1, height=1, F_underflow=1),
            r"`it` needs a `Liquid` as its fluid, but was given Chemicals\('spirit'\)\.$",
        ),
        (lambda f: u.GasValve("it", f, Kv=1), "`it` needs an `IdealGas`"),
        (lambda f: u.Node("it", f, demand=1), "`it` takes no `demand` of `spirit`"),
        (lambda f: u.CSTR("it", f, V=1, inlets=0, outlets=0), "`it` has no port .* `Batch`"),
        (lambda f: u.Batch("it", f, V=1, T0=300), "`it` needs `x0`"),
        (lambda f: u.Product("it", f, z={"E": 1}), "`it` needs a temperature"),
        (lambda f: u.CSTR("it", f, [u.Reaction("r", "E ->", k=1)], V=1), "`r` turns 46.068 g"),
        (lambda _: u.Tank("it", u.Liquid("l", ["E"]), area=1, x0={"E": 1}), "no mole fractions"),
    ],
)
def test_a_unit_that_cannot_take_them_says_so(make, words):
    with pytest.raises(ModelError, match=words):
        make(spirit())


def test_a_reaction_that_loses_mass_draws_a_warning():
    with pytest.warns(FlowsheetWarning, match="`r` turns 46.068 g of `spirit` into 18.015 g"):
        u.CSTR("it", spirit(), [u.Reaction("r", "E -> W", k=1)], V=1)
