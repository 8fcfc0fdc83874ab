"""Printed equations read as a textbook's do, and say what the numbers say."""

import casadi
import pytest
import sympy
from plants import Sketchpad, alone, line, sketched
from pytest import approx

from examples import cascade, cstr, level_cstr, mixing_tank, recycle, tank_and_valves, van_de_vusse
from flowsheet import TIME, Equation, delay, der
from units import CSTR, Feed, Liquid, Product, Reaction


def test_the_cascade_fits_a_slide():
    equations = cascade.build().equations()
    lines = [" ".join(text.split()) for text in str(equations).splitlines()]
    assert [text.startswith("d(") for text in lines[:10]] == [True] * 9 + [False]
    assert lines[2] == "d(r2.c[A])/dt = feed.F*(r1.c[A] - r2.c[A])/r2.V - r2.rate[decay]"
    assert lines[7] == (
        "d(j2.T)/dt = coolant.F*(j3.T - j2.T)/j2.V "
        "+ j2.UA*(r2.T - j2.T)/(j2.V*water.density*water.heat_capacity)"
    )
    assert str(equations).count("exp(") == 3
    assert "usual regime" in lines[-1]
    assert (
        r"\frac{dc_{\mathrm{A},\mathrm{r1}}}{dt} &= \frac{F_{\mathrm{feed}}}{V_{\mathrm{r1}}} "
        r"\left(c_{\mathrm{A},\mathrm{feed}} - c_{\mathrm{A},\mathrm{r1}}\right) "
        r"- r_{\mathrm{decay},\mathrm{r1}}"
    ) in equations.latex()


def test_the_outflow_cancels_from_a_species_balance():
    text = str(mixing_tank.build().equations())
    assert "valve" not in text.splitlines()[1]
    assert not any(debris in text for debris in ("if", "max", "min(", "@", "supply", "e-0"))


def test_a_recycle_cancels():
    assert "fraction" not in str(recycle.build().equations()).splitlines()[0]


@pytest.mark.parametrize(
    "example", [cascade, cstr, level_cstr, mixing_tank, recycle, tank_and_valves, van_de_vusse]
)
def test_symbols_agree_with_numbers(example):
    model = example.build()
    rest = model.steady_state()
    point = model.evaluate(
        {name: 0.9 * rest[name] + 0.01 * k for k, name in enumerate(model.states)}
    )
    numbers = {sympy.Symbol(name): value for name, value in point.items()}
    rates = {
        name: float(rate.xreplace(numbers)) for name, rate in model.equations().to_sympy().items()
    }
    assert rates == approx(point.derivatives, rel=1e-10)
    linear, jacobians = model.linearize(point), model.jacobians()
    for name in "A", "B", "C", "D":
        entries = [float(entry) for entry in getattr(jacobians, name).xreplace(numbers)]
        assert entries == approx(getattr(linear, name).ravel().tolist(), rel=1e-9, abs=1e-14)


@pytest.mark.parametrize(
    ("rate", "text"),
    [
        (lambda s: -s.k * s.x**1.5 / 2, "-u.k*u.x^1.5/2"),
        (lambda s: s.k * s.x / (0.3 + s.x), "u.k*u.x/(0.3 + u.x)"),
        (lambda s: s.k * s.x * (1 - s.x), "u.k*u.x*(1 - u.x)"),
        (lambda s: casadi.sin(TIME) - casadi.fabs(s.x), "sin(t) - abs(u.x)"),
        (lambda s: casadi.if_else(s.x < 1, s.k, -s.x), "(u.k if u.x < 1 else -u.x)"),
        (lambda s: casadi.fmax(s.x, 0) - (s.k - s.x) ** 2, "max(0, u.x) - (u.k - u.x)^2"),
    ],
)
def test_a_users_own_equation(rate, text):
    model = sketched(
        lambda s: [Equation("x", der(s.x), rate(s))], parameters={"k": 2}, x=1
    ).compile()
    assert str(model.equations()) == f"d(u.x)/dt = {text}"
    assert "u" in model.jacobians().latex() + model.equations().latex()


def test_a_dead_time():
    model = sketched(
        lambda s: [Equation("x", der(s.x), -delay(s.x, s.lag))], parameters={"lag": 2}, x=1
    ).compile()
    assert "u.delayed = u.x at t - u.lag" in str(model.equations())
    assert model.jacobians().A[0, 0] == -sympy.exp(-sympy.Symbol("u.lag") * sympy.Symbol("s"))


def test_names_stay_text():
    fluid = Liquid("feed stock", ["α-pinene", "H+"])
    reactor = CSTR(
        "R-101_a & $b$ \\input{x}", fluid, [Reaction("100%", "α-pinene + H+ -> H+", k=1)], V=1
    )
    model = line(Feed("lambda", fluid, F=1), reactor, Product("out", fluid)).compile()
    latex = model.equations().latex()
    assert r"\mathrm{R\text{-}101\_a\ \&\ \$b\$\ \backslash input\{x\}}" in latex
    assert r"\alpha \text{-}pinene" in latex
    assert r"100\%" in latex
    assert (
        sympy.Symbol("lambda.F")
        in model.equations().to_sympy()[f"{reactor.name}.c[H+]"].free_symbols
    )


def test_a_point_prints_as_an_aligned_table():
    lines = str(cascade.build().steady_state()).splitlines()
    assert lines[0] == "Steady state of cascade: stable"
    assert lines[2].split() == ["state", "r1.c[A]", "54.331165", "mol/m^3"]
    assert len({text.rindex("  ") for text in lines[1:]}) == 1


def test_a_model_with_nothing_to_print():
    assert "no states" in str(
        alone(Sketchpad(lambda s: [], parameters={"k": 1})).compile().equations()
    )
