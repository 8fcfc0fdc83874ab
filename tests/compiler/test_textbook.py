"""The textbook plants against closed forms, published figures and hand-written equations."""

import numpy as np
import pytest
import sympy
from plants import cascade_names, cascade_rates, digits
from pytest import approx
from scipy.integrate import solve_ivp

from examples import (
    cascade,
    cstr,
    level_cstr,
    linear_plant,
    mixing_tank,
    tank_and_valves,
    van_de_vusse,
)
from flowsheet import Step


@pytest.fixture(scope="module")
def model():
    return cascade.build()


def test_cascade_steady_state(model):
    expected = (
        "54.331165 39.159512 37.250399 398.436926 339.597121 314.876938 "
        "327.022893 309.954529 302.869780"
    )
    point = model.steady_state()
    assert [point[name] for name in cascade_names(3)] == list(map(digits, expected.split()))
    assert point.stable
    assert model.states == (
        "r1.c[A]",
        "r1.T",
        "r2.c[A]",
        "r2.T",
        "r3.c[A]",
        "r3.T",
        "j3.T",
        "j2.T",
        "j1.T",
    )


def test_cascade_linear_model(model):
    linear = model.linearize(model.steady_state())
    stage = [model.states.index(name) for name in ("r1.c[A]", "r1.T", "j1.T")]
    block = [
        [-0.36811285, -1.04245655, 0],
        [0.07282696, 0.15624614, 0.041841],
        [0, 0.01195029, -0.06195029],
    ]
    assert linear.A[np.ix_(stage, stage)] == approx(np.array(block), abs=1e-8)
    gains = [[-0.19133582, -1.14598017, -2.42959706], [0.01306363, 0.06253624, 0.97758635]]
    assert -linear.C @ np.linalg.solve(linear.A, linear.B) == approx(np.array(gains), abs=1e-8)
    slowest = max(linear.poles(), key=lambda pole: (pole.real, pole.imag))
    assert (slowest.real, slowest.imag) == (digits("-0.0210447"), digits("0.00409659"))


def test_cascade_response(model):
    inputs = {"coolant.T": Step(at=60, by=-5)}
    end = model.simulate(600, start=model.steady_state(), inputs=inputs, rtol=1e-10).final
    assert end["r1.T"] == digits("394.32233")
    assert end["r3.c[A]"] == digits("51.379112")
    assert end["r3.T"] == digits("309.96109")


@pytest.mark.parametrize("stages", [1, 2, 7])
def test_cascade_of_any_length_follows_the_hand_written_equations(stages):
    model, names = cascade.build(stages), cascade_names(stages)
    values = {"feed.c[A]": 300, "feed.T": 340, "coolant.T": 310}
    start = np.r_[np.zeros(stages), np.full(2 * stages, 300)]
    times = np.linspace(0, 600, 31)
    run = model.simulate(times, start=dict(zip(names, start, strict=True)), values=values)
    reference = solve_ivp(
        lambda t, x: cascade_rates(x, stages, 300, 340, 310),
        (0, 600),
        start,
        "Radau",
        times,
        rtol=1e-11,
        atol=1e-11,
    )
    assert np.array([run[name] for name in names]) == approx(reference.y, rel=1e-6, abs=1e-6)


def test_cstr_symbolic_matrices():
    names = (
        "feed.F reactor.V reactor.c[A] reactor.T feed.c[A] feed.T coolant.UA "
        "decay.k0 decay.E_over_R decay.heat mixture.density mixture.heat_capacity"
    )
    F, V, c, T, c_in, T_in, UA, k0, theta, dH, rho, cp = map(sympy.Symbol, names.split())
    k = k0 * sympy.exp(-theta / T)
    slope, J, cooling = k * theta / T**2, -dH / (rho * cp), UA / (V * rho * cp)
    A = sympy.Matrix([[-F / V - k, -slope * c], [J * k, -F / V + J * slope * c - cooling]])
    B = sympy.Matrix([[(c_in - c) / V, 0], [(T_in - T) / V, cooling]])
    jacobians = cstr.build().jacobians()
    assert (jacobians.A - A).expand() == sympy.zeros(2, 2)
    assert (jacobians.B - B).expand() == sympy.zeros(2, 2)
    assert (jacobians.C, jacobians.D, jacobians.Bd.shape) == (
        sympy.eye(2),
        sympy.zeros(2, 2),
        (2, 0),
    )


def test_cstr_published_steady_state():
    point = cstr.build().steady_state()
    assert (point["reactor.c[A]"], point["reactor.T"]) == (
        digits("877.25294608"),
        digits("324.47544343"),
    )


def test_level_cstr():
    model = level_cstr.build()
    point = model.steady_state()
    expected = "0.500000000", "358.450377", "324.404339", "303.917229"
    assert [point[name] for name in model.states] == list(map(digits, expected))
    poles = [-0.06974179, -0.0255775 - 0.00396144j, -0.0255775 + 0.00396144j, -0.02]
    assert np.sort_complex(model.linearize(point).poles()) == approx(poles, abs=1e-8)


def test_van_de_vusse():
    model = van_de_vusse.build()
    point = model.steady_state().to("mol/L")
    assert [point[name] for name in model.states] == approx(
        [3, 1.11702128, 3.25797872, 1.3125], abs=1e-8
    )
    linear = model.linearize(point).to("min", "mol/L", "L/min")
    A = [
        [-2.4047619, 0, 0, 0],
        [0.83333333, -2.23809524, 0, 0],
        [0, 1.66666667, -0.57142857, 0],
        [0.5, 0, 0, -0.57142857],
    ]
    B = [[7, 0.57142857], [-1.11702128, 0], [-3.25797872, 0], [-1.3125, 0]]
    assert approx(np.array(A), abs=1e-8) == linear.A
    assert approx(np.array(B), abs=1e-8) == linear.B


def test_mixing_tank():
    model = mixing_tank.build()
    point = model.steady_state()
    linear = model.linearize(point)
    assert [point[name] for name in model.states] == approx([1, 0.5, 0.5], rel=1e-12)
    assert approx(np.diag([-0.005, -0.01, -0.01]), abs=1e-14) == linear.A
    assert (
        approx(np.array([[1, 0, 1, 0], [0.5, 0.005, -0.5, 0], [-0.5, 0, 0.5, 0.005]]), abs=1e-12)
        == linear.B
    )
    assert approx(np.diag([0.005, 1, 1]), abs=1e-14) == linear.C
    assert not linear.D.any()


def test_tank_and_valves():
    model = tank_and_valves.build()
    point = model.steady_state()
    linear = model.linearize(point)
    assert (point["tank.h"], point["fill.F"]) == (digits("3.96941896"), digits("0.01973322"))
    assert linear.A[0, 0] == digits("-0.00621414019")
    assert list(linear.B[0]) == [digits("5.0675965e-7"), digits("1.2668991e-7")]
    assert linear.A[1] == approx([1 / 20, -1 / 20])


def test_linear_plant():
    model = linear_plant.build()
    linear = model.linearize({"plant.x1": 3, "plant.u": -2})
    assert (linear.A.tolist(), linear.B.tolist(), linear.C.tolist()) == (
        [[-4, 3], [5, -6]],
        [[7], [8]],
        [[1, 0]],
    )
    run = model.simulate(3, start={"plant.x1": 7, "plant.x2": 8})
    assert run["plant.y"] == approx((59 * np.exp(-run.t) - 3 * np.exp(-9 * run.t)) / 8, rel=1e-6)


def test_linearizing_off_the_steady_state_matches_the_hand_written_equations(model):
    names = cascade_names(3)
    x = np.array([700, 300, 100, 330, 360, 345, 310, 305, 301.0])
    point = model.evaluate(dict(zip(names, x, strict=True)))
    assert [point.derivatives[name] for name in names] == approx(cascade_rates(x, 3), rel=1e-12)
    exact = np.array([cascade_rates(x + 1e-30j * step, 3).imag / 1e-30 for step in np.eye(9)]).T
    order = [model.states.index(name) for name in names]
    assert model.linearize(point).A[np.ix_(order, order)] == approx(exact, rel=1e-12, abs=1e-16)
