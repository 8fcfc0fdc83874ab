"""The method's order, the stiff classics, and other integrators as oracles."""

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import cascade_names, cascade_rates, sketched
from pytest import approx
from scipy.integrate import solve_ivp

from benchmarks import problem
from examples import cascade
from flowsheet import TIME, Equation, der
from flowsheet.simulation.integration import Integration


def system_of(rates, **starts):
    """x' = rates(*x), for the states in the order of `starts`."""

    def relations(s):
        states = [getattr(s, name) for name in starts]
        return [
            Equation(n, der(x), f) for n, x, f in zip(starts, states, rates(*states), strict=True)
        ]

    return sketched(relations, **starts).compile()


def errors_in_steps_of(length):
    """At the steps' ends and anywhere, for an equation whose solution is e⁻ᵗ + sin 2t."""
    model = system_of(lambda x: [2 * casadi.cos(2 * TIME) + casadi.sin(2 * TIME) - x], x=1)
    times = np.arange(769) / 64
    integration = Integration(model.simulate(1e-3, rtol=0.1)._problem, times)
    blocks = []
    for end in np.arange(1, round(12 / length) + 1) * length:  # a step ends at each
        blocks += filter(None, integration.advance(end))
    t, x = np.vstack([block.columns for block in blocks]).T
    error = np.abs(x - np.exp(-t) - np.sin(2 * t))
    return error[t % length == 0].max(), error.max()


def test_steps_are_of_order_nine_and_dense_output_of_order_five():
    coarse, fine = errors_in_steps_of(0.5), errors_in_steps_of(0.25)
    at_the_ends, anywhere = np.log2(np.divide(coarse, fine))
    assert at_the_ends == approx(9, abs=0.3)
    assert anywhere == approx(5 + 1, abs=0.3)  # its error is local, and does not add up


# The problems and their answers are from Mazzia and Magherini, Test Set for IVP Solvers (2008).


def robertson():
    def rates(a, b, c):
        slow, fast, back = 0.04 * a, 3e7 * b**2, 1e4 * b * c
        return [back - slow, slow - back - fast, fast]

    answer = {"a": 0.2083340149701255e-7, "b": 0.8333360770334713e-13, "c": 0.9999999791665050}
    return system_of(rates, a=1, b=0, c=0), 1e11, answer


def oregonator():
    def rates(x, y, z):
        return [
            77.27 * (y + x * (1 - 8.375e-6 * x - y)),
            (z - (1 + x) * y) / 77.27,
            0.161 * (x - z),
        ]

    answer = {"x": 1.000814870318523, "y": 1228.178521549917, "z": 132.0554942846706}
    return system_of(rates, x=1, y=2, z=3), 360, answer


def akzo_nobel():
    def relations(s):
        r1, r5 = 18.7 * s.y1**4 * casadi.sqrt(s.y2), 0.42 * s.y6**2 * casadi.sqrt(s.y2)
        r2, r3, r4 = 0.58 * s.y3 * s.y4, 0.58 / 34.4 * s.y1 * s.y5, 0.09 * s.y1 * s.y4**2
        yield Equation("FLB", der(s.y1), -2 * r1 + r2 - r3 - r4)
        yield Equation("CO2", der(s.y2), 3.3 * (0.9 / 737 - s.y2) - r1 / 2 - r4 - r5 / 2)
        yield Equation("FLBT", der(s.y3), r1 - r2 + r3)
        yield Equation("ZHU", der(s.y4), -r2 + r3 - 2 * r4)
        yield Equation("ZLA", der(s.y5), r2 - r3 + r5)
        yield Equation("equilibrium", s.y6, 115.83 * s.y1 * s.y4)

    model = sketched(relations, y1=0.444, y2=0.00123, y3=0, y4=0.007, y5=0, y6={}).compile()
    answer = {"y1": 0.1150794920661702, "y2": 0.1203831471567715e-2, "y3": 0.1611562887407974}
    answer |= {
        "y4": 0.3656156421249283e-3,
        "y5": 0.1708010885264404e-1,
        "y6": 0.4873531310307455e-2,
    }
    return model, 180, answer


@pytest.mark.parametrize("classic", [robertson, oregonator, akzo_nobel])
def test_the_error_falls_with_rtol(classic):
    (model, end, answer), errors = classic(), []
    for rtol in 1e-3, 1e-6, 1e-9:
        final = model.simulate([end], rtol=rtol, atol=1e-14 * rtol).final
        errors.append(max(abs(final[f"u.{name}"] / x - 1) for name, x in answer.items()))
        assert errors[-1] < rtol
    assert errors[0] > 10 * errors[1] and errors[2] < errors[1] / 10 + 1e-13  # down to rounding


def test_stiff_dense_output_is_as_good_as_the_steps():
    """Prothero and Robinson's problem, whose steps are exact however long they are."""
    model = system_of(lambda x: [-1e8 * (x - casadi.sin(TIME)) + casadi.cos(TIME)], x=0)
    for rtol in 1e-5, 1e-8:
        run = model.simulate(np.linspace(0, 300, 20_001), rtol=rtol)
        assert run["u.x"] == approx(np.sin(run.t), abs=3 * rtol)


def test_the_cascade_agrees_with_cvodes_and_with_radau():
    times, first = np.linspace(0, 600, 61), np.repeat([0.0, 300, 300], 5)
    names, inputs = cascade_names(5), ("feed.c[A]", "feed.T", "coolant.T")
    start, values = (
        dict(zip(names, first, strict=True)),
        dict(zip(inputs, problem.INPUTS, strict=True)),
    )
    run = cascade.build(5).simulate(times, start=start, values=values)
    ours = np.array([run[name] for name in names])

    def rates(_, x):
        return cascade_rates(x, 5, *problem.INPUTS)

    radau = solve_ivp(rates, (0, 600), first, "Radau", times, rtol=1e-11, atol=1e-11).y
    x, own = casadi.SX.sym("x", 15), []
    for stage in range(5):
        entering = problem.entering(casadi.vertsplit(x), problem.INPUTS.tolist(), stage)
        own += problem.balances(
            5, casadi.vertsplit(x[3 * stage : 3 * stage + 3]), entering, casadi.exp
        )
    tight = {"reltol": 1e-12, "abstol": 1e-12}
    cvodes = casadi.integrator("run", "cvodes", {"x": x, "ode": casadi.vcat(own)}, 0, times, tight)
    by_kind = cvodes(x0=problem.start(5))["xf"].full().reshape(5, 3, -1).swapaxes(0, 1)
    assert ours == approx(radau, abs=3e-6)
    assert ours == approx(by_kind.reshape(15, -1), abs=3e-6)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_random_stiff_kinetics_agree_with_radau(seed):
    random = np.random.default_rng(seed)
    steps = [(*random.choice(4, 3, replace=False), 10 ** random.uniform(-2, 4)) for _ in range(5)]

    def rates(*c):
        changes = [0.1 - 0.1 * x for x in c]
        for used, helping, made, k in steps:
            changes[used] -= k * c[used] * c[helping]
            changes[made] += k * c[used] * c[helping]
        return changes

    starts = dict(zip("abcd", random.uniform(0.1, 1, 4), strict=True))
    times = np.geomspace(1e-4, 20, 12)
    run = system_of(rates, **starts).simulate(times)
    first, tight = [*starts.values()], {"rtol": 1e-9, "atol": 1e-11}
    radau = solve_ivp(lambda _, c: rates(*c), (0, 20), first, "Radau", times, **tight).y
    assert np.array([run[f"u.{name}"] for name in starts]) == approx(radau, abs=3e-8)
