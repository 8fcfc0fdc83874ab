"""`FlashDrum`, and the `Column` that is given a duty."""

import pickle
import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import sympy
import thermo
from chemicals import dippr, heat_capacity, phase_change, vapor_pressure
from pytest import approx
from scipy.optimize import fsolve
from thermo.interaction_parameters import IPDB
from unit_rigs import ATM, mixture, separating

import flowsheet
from flowsheet import FlowsheetWarning, ModelError, Pulse, SolveError, Step
from units import PID, Chemicals, Column, FlashDrum, Heater, RaoultFlash

CAS = {"methanol": "67-56-1", "ethanol": "64-17-5", "water": "7732-18-5"}


class Peer:
    """The same thermodynamics, from `chemicals` and `thermo`."""

    def __init__(self, names):
        numbers = [CAS[name] for name in names]
        self.psat = vapor_pressure.Psat_data_Perrys2_8.loc[numbers, "C1":"C5"].to_numpy()
        self.cp = heat_capacity.Cp_data_Perry_Table_153_100.loc[numbers, "A":"E"].to_numpy()
        self.latent = phase_change.phase_change_data_Perrys2_150.loc[numbers, "Tc":"C4"].to_numpy()
        self.b, self.alpha = (
            IPDB.get_ip_asymmetric_matrix("ChemSep NRTL", numbers, key)
            for key in ("bij", "alphaij")
        )

    def y(self, x, T):
        gamma = thermo.NRTL(T=T, xs=[*x], tau_bs=self.b, alpha_cs=self.alpha).gammas()
        return np.array([dippr.EQ101(T, *row) for row in self.psat]) * gamma * x / ATM

    def h(self, x, T):
        each = [dippr.EQ100(T, *r, order=-1) - dippr.EQ100(298.15, *r, order=-1) for r in self.cp]
        return np.dot(x, each) / 1000

    def H(self, y, T):
        return self.h(y, T) + np.dot(y, [dippr.EQ106(T, *row) for row in self.latent])


@cache
def spirit():
    return Chemicals("mix", ["ethanol", "water"])


def heated(drum, Q, **feed):
    plant = separating(drum, N=1, **feed)
    plant.connect(drum.wall, Heater("heater", Q=Q).wall)
    return plant


@cache
def flash():
    return heated(FlashDrum("drum", spirit(), M=100), 12e3, z={"ethanol": 0.3}, T=350).compile()


def test_a_flash_agrees_with_thermo():
    point, peer, z = flash().steady_state(), Peer(["ethanol", "water"]), np.array([0.3, 0.7])

    def gaps(unknowns):
        x, T, V = np.array([unknowns[0], 1 - unknowns[0]]), *unknowns[1:]
        y = peer.y(x, T)
        heat = (1 - V) * peer.h(x, T) + V * peer.H(y, T) - peer.h(z, 350)
        return (1 - V) * x[0] + V * y[0] - 0.3, sum(y) - 1, heat / 12e3 - 1

    ours = [point[f"drum.{name}"] for name in ("x[ethanol]", "T", "V")]
    assert ours == approx(fsolve(gaps, [0.2, 356, 0.3], xtol=1e-12), rel=1e-8)
    assert ours[1:] == [approx(356.01, abs=0.3), approx(0.286, abs=0.01)]


def test_benzene_and_toluene_flash_with_heat_and_without():
    drum = FlashDrum("drum", Chemicals("mix", ["benzene", "toluene"], activity="ideal"), M=100)
    model = heated(drum, 2e4, z={"benzene": 0.5}, T=298.15).compile()
    point = model.steady_state(fix={"drum.T": 368.15}, free="heater.Q")
    assert point["drum.V"] == approx(0.421, abs=0.02)
    assert (point["drum.x[benzene]"], point["drum.y[benzene]"]) == approx((0.41, 0.624), abs=0.01)
    assert point["heater.Q"] == approx(24185, rel=0.04)
    point = model.steady_state({"feed.T": 400, "heater.Q": 0})
    assert (point["drum.T"], point["drum.V"]) == (approx(366.57, abs=0.4), approx(0.183, abs=0.035))


def test_it_loses_its_vapour_and_boils_again():
    start = flash().steady_state()
    run = flash().simulate(
        5000, start=start, inputs={"heater.Q": Pulse(at=100, width=2500, by=-12e3)}
    )
    cold = run.at(2599)
    assert (cold["drum.V"], cold["drum.T"], cold["drum.L"]) == (0, approx(350), approx(1))
    assert run.final["drum.V"] == approx(start["drum.V"], rel=1e-6)
    assert run.balances().worst < 1e-8
    boils = run["drum.V"] > 0
    assert run["drum.p_bubble"][boils] == approx(ATM, rel=1e-6)
    assert (run["drum.p_bubble"][~boils] < ATM * (1 + 1e-9)).all()
    assert flash().steady_state({"heater.Q": 0})["drum.T"] == approx(350)
    with pytest.raises(SolveError, match="`drum` loses its liquid phase"):
        flash().simulate(100, values={"heater.Q": 1e5})
    with pytest.raises(SolveError, match="`drum`"):
        flash().steady_state({"heater.Q": 42.5e3})


def test_with_a_mixture_it_moves_as_a_raoult_flash_does():
    def run(kind):
        drum = kind("drum", mixture(), M=50, x0={"A": 0.7})
        model = heated(drum, 1e4, z={"A": 0.5}, T=360).compile()
        return model.simulate(np.linspace(0, 200, 21), inputs={"feed.z[A]": Step(at=55, by=-0.2)})

    ours, peer = run(FlashDrum), run(RaoultFlash)
    for name in "T", "V", "x[A]", "y[A]", "Q_condenser":
        assert ours[f"drum.{name}"] == approx(peer[f"drum.{name}"], rel=1e-5)


def test_a_pure_liquid_flashes_as_its_pressure_falls():
    drum = FlashDrum("drum", Chemicals("steam", ["water"]), M=10)
    model, peer = heated(drum, 1e4, T=350).compile(), Peer(["water"])
    run = model.simulate(5, inputs={"drum.p": Step(at=1, by=-3e4)})
    end = run.final
    assert run.at(1.1)["drum.L"] == approx(0) and run.balances().worst < 1e-6
    T = end["drum.T"]
    assert peer.y(np.ones(1), T) * ATM == approx([ATM - 3e4])
    boiled = (1e4 + peer.h([1], 350) - peer.h([1], T)) / (peer.H([1], T) - peer.h([1], T))
    assert end["drum.V"] == approx(boiled, rel=1e-6)


def test_the_gain_to_an_nrtl_parameter_is_exact():
    name, drum = "mix.b[water,ethanol]", FlashDrum("drum", spirit(), M=100)
    plant = heated(drum, 12e3, z={"ethanol": 0.3}, T=350)
    model = plant.compile(inputs=[name], outputs=["drum.y[ethanol]"])
    point = model.steady_state()
    up, down = (model.steady_state({name: point[name] + d})["drum.y[ethanol]"] for d in (0.1, -0.1))
    assert np.ravel(model.linearize(point).gain()) == approx([(up - down) / 0.2], rel=1e-5)


def test_properties_print_by_name_and_are_defined_once():
    equations = flash().equations()
    text = str(equations)
    assert "mix.psat[ethanol](drum.T)" in text and "mix.gamma[water](drum.x, drum.T)" in text
    assert re.search(r"mix.psat\[ethanol\]\(T\) += exp\(73.304 - 7122.3/T - 7.1424\*log\(T\)", text)
    assert text.count("7122.3") == 1 and len(text) < 4500
    assert r"\gamma_{\mathrm{water},\mathrm{mix}}\left(x_{\mathrm{drum}}" in equations.latex()
    assert flash().check().cautions == []

    point = flash().evaluate({"drum.x[ethanol]": 0.25})
    rates = [point.derivatives[name] for name in flash().states]
    spelled = equations.to_sympy()
    symbols = [*sympy.Tuple(*spelled.values()).free_symbols]
    function = sympy.lambdify(symbols, [*spelled.values()], cse=True, dummify=True)
    assert function(*(point[s.name] for s in symbols)) == approx(rates, rel=1e-6)
    exec(equations.code("python"), names := {"__name__": "rates"})
    x, u = ([point[name] for name in group] for group in (flash().states, flash().inputs))
    assert names["rates"](0, x, u) == approx(rates, rel=1e-6)


def test_a_saved_model_needs_neither_package(tmp_path):
    plant = heated(FlashDrum("drum", spirit(), M=100), 12e3, z={"ethanol": 0.3}, T=350)
    flowsheet.save(tmp_path / "drum", flash())
    (tmp_path / "plant").write_bytes(pickle.dumps(plant))
    script = f"""
import pathlib, pickle, sys
sys.modules.update(chemicals=None, thermo=None)
import flowsheet
folder = pathlib.Path({str(tmp_path)!r})
print(pickle.loads((folder / "plant").read_bytes()).compile().steady_state()["drum.T"])
print(flowsheet.load(folder / "drum").steady_state({{"feed.T": 400}})["drum.T"])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "range of the heat capacity of `ethanol`" in done.stderr
    with pytest.warns(FlowsheetWarning, match="`ethanol`"):
        expected = [flash().steady_state(values)["drum.T"] for values in ({}, {"feed.T": 400})]
    assert [*map(float, done.stdout.split())] == approx(expected)
    assert str(flowsheet.load(tmp_path / "drum").equations()) == str(flash().equations())


def column(fluid, z, stages, L, Q):
    unit = Column(
        "c",
        fluid,
        stages=stages,
        feed_stage=stages // 2,
        L=L,
        Q=Q,
        D=0.5,
        B=0.5,
        F0=1,
        M0=20,
        tau=5,
    )
    plant = separating(unit, N=1, z=z, T=340)
    for name, stage, draw in ("top", stages, unit.D), ("base", 1, unit.B):
        plant.drive(
            draw, plant.add(PID(name, unit.M[stage], setpoint=20, gain=-0.05, bias=0.5)).output
        )
    return plant.compile()


@pytest.mark.parametrize("top", [8, pytest.param(40, marks=pytest.mark.slow)])
def test_three_components_rest_where_each_balance_closes(top):
    fluid, peer = Chemicals("mix", [*CAS]), Peer(CAS)
    point = column(fluid, {"methanol": 0.2, "ethanol": 0.3}, top, 3, 140e3).steady_state()
    assert point.stable

    def liquid(flow, x, T):
        return flow * np.array([*x, peer.h(x, T) / 4e4])

    gains = np.zeros((top + 2, 4))
    gains[top // 2] += liquid(1, [0.2, 0.3, 0.5], 340)
    gains[[1, top], 3] += np.array([140e3, -point["c.Q_condenser"]]) / 4e4
    for i in range(1, top + 1):
        x, T = np.array([point[f"c.x[{i},{s}]"] for s in CAS]), point[f"c.T[{i}]"]
        y = peer.y(x, T)
        assert sum(y) == approx(1)
        down = liquid(point[{1: "c.B", top: "c.L"}.get(i, f"c.L[{i}]")], x, T)
        up = point[f"c.V[{i}]"] * np.array([*y, peer.H(y, T) / 4e4])
        gains[i - 1 : i + 2] += [down, -down - up, up]
    gains[top] -= liquid(point["c.D"], x, T)
    assert gains[1:] == approx(0, abs=1e-7)
    assert point["distillate.inlet.T"] == T


@pytest.mark.slow
def test_no_distillate_passes_the_azeotrope():
    top = column(spirit(), {"ethanol": 0.5}, 24, 30, 1.185e6).steady_state()["c.x[24,ethanol]"]
    assert 0.85 < top < 0.894
    assert spirit().bubble_point({"ethanol": top}, p=ATM).y["ethanol"] > top


def test_a_column_conserves_while_its_heat_fails_and_returns():
    model = column(spirit(), {"ethanol": 0.3}, 6, 1, 60e3)
    start = model.steady_state()
    outage = {"c.Q": Pulse(at=10, width=5, by=-60e3), "c.L": Pulse(at=10, width=5, by=-1)}
    run = model.simulate(np.r_[0:30, 3000], start=start, inputs=outage)
    assert run.at(14)["c.V[5]"] < 0.01 * start["c.V[5]"]  # the draining trays still mix, and fizz
    assert run.final["c.V[5]"] == approx(start["c.V[5]"], rel=1e-5)
    assert run.balances().worst < 1e-7


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "exactly one of the boilup `V` and the duty `Q`"),
        ({"V": 1, "Q": 1}, "exactly one of"),
        ({"Q": 1, "T": 300}, "takes no `T`"),
        ({"Q": 1, "fluid": mixture(antoine=None)}, "needs `mixture` to have `antoine`"),
    ],
)
def test_a_column_refuses(given, words):
    with pytest.raises(ModelError, match=words):
        Column("c", **{"fluid": spirit()} | given, stages=3, feed_stage=2, L=1, F0=1, M0=1, tau=1)
