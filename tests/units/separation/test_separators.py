"""Flash drums and columns against equations that are written out here."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from unit_rigs import ANTOINE, ATM, line, mixture, separating

import units as u
from flowsheet import Flowsheet, Ramp, SolveError, Step

CP = 870 * 1800 * np.array([9e-5, 1.1e-4])
LATENT = np.array([31e3, 33e3])


def heated_drum(Q):
    drum = u.RaoultFlash("drum", mixture(), M=100)
    plant = separating(drum, N=2, z={"A": 0.4}, T=350)
    plant.connect(drum.wall, u.Heater("heater", Q=Q).wall)
    return plant.compile()


def test_raoults_flash_agrees_with_rachford_and_rice():
    T, z = 371, np.array([0.4, 0.6])
    mmHg = np.array([10 ** (A - B / (T - 273.15 + C)) for A, B, C in ANTOINE.values()])
    K = mmHg * 133.322387415 / ATM
    share = brentq(lambda v: sum(z * (K - 1) / (1 + v * (K - 1))), 0, 1, xtol=1e-14)
    x = z / (1 + share * (K - 1))
    model = heated_drum(2 * (z @ CP * (T - 350) + share * (K * x) @ LATENT))
    point = model.steady_state()
    found = [point[f"drum.{name}"] for name in ("T", "V", "x[A]", "y[A]")]
    assert found == approx([T, 2 * share, x[0], K[0] * x[0]])
    assert point.stable
    assert model.simulate(2000).final["drum.T"] == approx(T)


@pytest.mark.parametrize(("Q", "phase"), [(0, "vapour"), (2e5, "liquid")])
def test_a_flash_says_which_phase_it_loses(Q, phase):
    model, message = heated_drum(3e4), f"`drum` loses its {phase} phase"
    with pytest.raises(SolveError, match=message):
        model.steady_state({"heater.Q": Q})
    ramp = {"heater.Q": Ramp(at=0, slope=(Q - 3e4) / 500, end=500)}
    with pytest.raises(SolveError, match=message):
        model.simulate(1000, start=model.steady_state(), inputs=ramp)


def test_a_flash_cannot_give_more_vapour_than_it_is_fed():
    model = separating(
        u.Flash("drum", mixture(), M=1, V=1, T=300), N=2, z={"A": 0.5}, T=300
    ).compile()
    with pytest.raises(SolveError, match="`drum` loses its liquid phase"):
        model.simulate(10, inputs={"drum.V": Step(at=1, to=3)})


@pytest.mark.parametrize(
    "law",
    [
        u.Antoine(5, 1500, 230, pressure="bar", temperature="degC"),
        u.Antoine(7, 1500, -43.15, pressure="kPa", temperature="K"),
        u.Antoine(10, 2700, 382, pressure="Pa", temperature="degF"),
    ],
)
def test_antoine_constants_in_any_measures(law):
    drum = u.RaoultFlash("drum", mixture(antoine={"A": law, "B": law}), M=1, p="1 bar")
    assert separating(drum, N=1, z={"A": 0.5}, T=350).compile().evaluate()["drum.T"] == approx(
        343.15
    )


def ternary():
    volumes = {"A": 8e-5, "B": 1e-4, "C": 1.3e-4}
    return u.Mixture("ternary", volumes, molar_volume=volumes, volatility={"A": 4, "B": 2})


def test_total_reflux_gives_fenskes_separation():
    settings = {"L": 1, "V": 1, "D": 0, "B": 0, "F0": 0, "M0": 5, "tau": 1}
    column = u.Column("column", ternary(), stages=6, feed_stage=3, **settings)
    final = separating(column, N=0, z={"A": 0.3, "B": 0.3}).compile().simulate(3000).final
    top, bottom = (np.array([final[f"column.x[{i},{s}]"] for s in "ABC"]) for i in (6, 1))
    assert top / bottom / (top[2] / bottom[2]) == approx([4**5, 2**5, 1], rel=1e-5)


def test_pumps_draw_on_a_column_and_every_species_is_accounted_for():
    fluid = ternary()
    column = u.Column("column", fluid, stages=8, feed_stage=4, L=2, V=2.4, F0=1, M0=20, tau=3)
    plant = line(u.Feed("feed", fluid, N=1, z={"A": 0.3, "B": 0.3}), column)
    for name, outlet, stage in ("top", column.distillate, 8), ("base", column.bottoms, 1):
        pump = u.Pump(f"{name} pump", fluid, F=0)
        plant.connect(outlet, pump, u.Product(name, fluid))
        plant.drive(pump.F, 2e-6 * column.M[stage])
    point = plant.compile().steady_state()
    assert (point["column.D"], point["column.B"]) == approx((0.4, 0.6))
    left = [
        sum(point[f"{p}.inlet.F"] * point[f"{p}.inlet.c[{s}]"] for p in ("top", "base"))
        for s in "ABC"
    ]
    assert left == approx([0.3, 0.3, 0.4])


def test_a_reboiler_that_runs_dry_says_so():
    settings = {"L": 2, "V": 2.5, "D": 0.5, "B": 1, "F0": 1, "M0": 20, "tau": 3}
    column = u.Column("column", ternary(), stages=4, feed_stage=2, **settings)
    with pytest.raises(SolveError, match="reboiler of `column` runs dry") as caught:
        separating(column, N=1, z={"A": 0.3, "B": 0.3}).compile().simulate(100)
    assert caught.value.partial.t[-1] == approx(40, abs=0.5)


def test_a_feed_with_an_unlisted_solvent_is_refused():
    plant = separating(u.Flash("drum", ternary(), M=1, V=0.1), F=1e-3, c={"A": 1000})
    with pytest.raises(SolveError, match=r"drum\.inlet.*no solvent"):
        plant.compile().steady_state()


def test_a_hot_reactor_and_a_pump_feed_a_flash_of_three_species():
    tables = ANTOINE | {"C": (7.0, 1470.0, 214.0)}
    laws = {s: u.Antoine(*t, pressure="mmHg", temperature="degC") for s, t in tables.items()}
    fluid = u.Mixture(
        "fluid", laws, molar_volume=1e-4, heat_capacity=1800, antoine=laws, latent_heat=3e4
    )
    feed = u.Feed("feed", fluid, p=5e5, T=400, z={"A": 0.6, "B": 0.3})
    reactor = u.CSTR("reactor", fluid, [u.Reaction("r", "A -> C", k=0.01, heat=-2e4)], V=0.01)
    drum = u.RaoultFlash("drum", fluid, M=50)
    plant = line(feed, reactor, u.Pump("pump", fluid, F=1e-4), drum)
    plant.connect(drum.vapour, u.Product("top", fluid))
    plant.connect(drum.liquid, u.Product("bottom", fluid))
    point = plant.compile().steady_state()
    T, V = point["drum.T"], point["drum.V"]
    K = np.array([10 ** (A - B / (T - 273.15 + C)) for A, B, C in tables.values()])
    K *= 133.322387415 / ATM
    assert sum([0.3, 0.3, 0.4] * (K - 1) / (1 + V * (K - 1))) == approx(0, abs=1e-9)
    assert approx(V * 3e4) == 180 * (400 - T) + 0.3 * 2e4


def wide_boiling():
    return u.Mixture("m", ["A", "B", "C"], molar_volume=1e-4, volatility={"A": 8, "B": 2})


def test_a_column_s_product_flows_move_only_its_levels():
    fluid, plant = wide_boiling(), Flowsheet("open levels")
    flows = {"L": 2, "V": 2.5, "F0": 1, "D": 0.5, "B": 0.5}
    column = u.Column("C", fluid, stages=10, feed_stage=5, M0=30, tau=4, **flows)
    plant.connect(u.Feed("feed", fluid, N=1, z={"A": 0.3, "B": 0.3}), column)
    plant.connect(column.distillate, u.Product("top", fluid))
    plant.connect(column.bottoms, u.Product("base", fluid))
    model = plant.compile(inputs=["C.D", "C.B"], outputs=["C.x[10,A]", "C.M[10]"])
    gains = np.asarray(model.linearize(model.steady_state()).gain())
    assert gains.tolist() == [[0, 0], [-np.inf, 0]]


def test_a_recycle_through_a_flash_starts_with_the_fresh_feed():
    fluid, plant = wide_boiling(), Flowsheet("recycle")
    reactor, drum = u.CSTR("R", fluid, V=0.1, inlets=2), u.Flash("F", fluid, M=100, V=1.5)
    purge = u.Splitter("purge", fluid, fractions=[0.95])
    plant.connect(u.Feed("feed", fluid, N=1, z={"A": 1}), reactor, drum)
    plant.connect(drum.vapour, purge)
    plant.connect(purge.outlets[0], reactor)
    plant.connect(purge.outlets[1], u.Product("vent", fluid))
    plant.connect(drum.liquid, u.Product("product", fluid))
    start = plant.compile().evaluate()
    assert (start["R.c[A]"], start["F.x[A]"]) == approx((1e4, 1))
