"""Printed equations read as a textbook's do, and say what the numbers say."""

import re
from math import pi, prod

import casadi
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from plants import Sketchpad, alone, line, sketched, water
from pytest import approx

from examples import cascade, cstr, level_cstr, mixing_tank, recycle, tank_and_valves, van_de_vusse
from flowsheet import TIME, Balance, Equation, Flowsheet, When, delay, der, usually
from flowsheet.display.equations.numerals import written
from flowsheet.display.report.mathml import equations_html
from units import CSTR, CentrifugalPump, Feed, Liquid, Mixer, Pipe, Product, Reaction, Splitter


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
        (lambda s: pi / 4 * s.x ** (2 / 3), "pi*u.x^(2/3)/4"),
        (lambda s: casadi.sqrt(2 * 9.81 * s.x), "sqrt(2*9.81)*sqrt(u.x)"),
        (lambda s: s.x**2 / (2 * 9.80665), "u.x^2/(2*9.80665)"),
        (lambda s: 1 / 3 - s.x / 4.184, "1/3 - u.x/4.184"),
        (lambda s: 2.5 * s.x - 273.5, "2.5*u.x - 273.5"),
        (lambda s: casadi.sin(2 * pi * TIME / 86400), "sin(pi*t/43200)"),
        (lambda s: casadi.log10(s.x), "log(u.x)/log(10)"),
        (lambda s: 0.123456789012 * s.x, "0.123456789012*u.x"),
        (lambda s: casadi.if_else(s.x == 1, s.k, 0), "(u.k if u.x == 1 else 0)"),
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


def pipe(name, fluid, length=100, **options):
    return Pipe(name, fluid, length=length, diameter=0.1, friction=0.02, **options)


def assert_says_what_the_numbers_say(model, values):
    point, equations = model.evaluate(values), model.equations()
    numbers = {sympy.Symbol(name): value for name, value in [*point.items(), ("t", 0)]}
    rates = {name: float(rate.xreplace(numbers)) for name, rate in equations.to_sympy().items()}
    assert rates == approx(point.derivatives, rel=1e-9)
    for residual in equations.implicit().values():
        terms = [float(term.xreplace(numbers)) for term in residual.expand().args]
        assert abs(sum(terms)) < 1e-9 * max(map(abs, terms))


def test_a_pumps_curve_is_solved_for_its_pressure():
    fluid = water()
    pump = CentrifugalPump("pump", fluid, head=30, F_max=0.05)
    ends = Feed("a", fluid, p=1e5), Product("b", fluid)
    model = line(ends[0], pump, pipe("pipe", fluid, rise=10), ends[1]).compile()
    text = str(model.equations())
    assert "pi*pipe.diameter^2/4" in text
    assert [word for word in ("implicit", "sqrt") if word in text] == []
    assert_says_what_the_numbers_say(model, {"pipe.F": 0.02})


@pytest.mark.parametrize("branches", [2, 3])
def test_each_pipe_of_a_looped_network_has_its_momentum_balance(branches):
    fluid, plant = water(), Flowsheet("network")
    fork, join = Splitter("s", fluid, outlets=branches), Mixer("m", fluid, inlets=branches)
    plant.connect(Feed("a", fluid, p=3e5), pipe("main", fluid), fork)
    for k in range(branches):
        plant.connect(fork.outlets[k], pipe(f"p{k}", fluid, 50 * (k + 1)), join.inlets[k])
    plant.connect(join, pipe("tail", fluid), Product("b", fluid))
    model = plant.compile()
    lines = str(model.equations()).splitlines()
    assert "der(" not in "".join(lines)
    for name, text in zip(model.states, lines, strict=False):
        assert text.startswith(f"d({name})/dt")
        assert name.replace(".F", ".friction") in text
    assert_says_what_the_numbers_say(
        model, {n: 0.04 if "main" in n else 0.01 for n in model.states}
    )


@pytest.mark.parametrize(
    "law",
    [
        lambda y: 2 * casadi.sqrt(y - 1),
        lambda y: casadi.exp(-y) * 9,
        lambda y: 3 / casadi.log(y),
        lambda y: 1 - y**0.25 + 2,
        lambda y: 1.5**y,
    ],
)
def test_a_law_with_one_inverse_is_turned_round(law):
    relations = lambda s: [Equation("x", der(s.x), -s.y), Equation("y", s.x, law(s.y))]  # noqa: E731
    model = sketched(relations, x=2, y={"guess": 2}).compile()
    assert model.equations().implicit() == {}
    assert_says_what_the_numbers_say(model, {})


def test_a_second_derivative():
    model = sketched(lambda s: [Equation("x", der(der(s.x)), -s.x)], x=1).compile()
    assert str(model.equations()) == "d^2(u.x)/dt^2 = -u.x"
    assert r"\frac{d^{2}x_{\mathrm{u}}}{dt^{2}} &= -x" in model.equations().latex()
    assert list(model.equations().to_sympy()) == list(model.states)


def test_events_define_the_held_values():
    def relations(s):
        yield Equation("x", der(s.x), s.n - s.x)
        yield Equation("y", s.y, s.x**2 + 1)
        yield When("<b>", s.y > 1.5, {s.n: s.n - 2, s.x: -0.8 * s.x}, at_start=True)
        yield When("safeguard", usually(0, s.x > 9), {s.x: 9})

    model = sketched(relations, held={"n": 3}, x=0, y=None).compile(outputs=["u.x"])
    equations = model.equations()
    assert str(equations).split("\n\n")[1:] == [
        "where\n  u.y = 1 + u.x^2",
        "held between events, and at first\n  u.n = 3",
        "u.<b>: when u.y > 1.5, even at the start\n  u.n := u.n - 2\n  u.x := -0.8*u.x",
    ]
    assert equations.to_sympy() == {"u.x": sympy.Symbol("u.n") - sympy.Symbol("u.x")}
    assert r"n_{\mathrm{u}} &:= n_{\mathrm{u}} - 2" in equations.latex()
    html = equations_html(equations.latex())
    assert ("<b>" in html, "\\" in html, html.count("≔")) == (False, False, 2)


def test_no_function_of_sympys_shows_through():
    def relations(s):
        either = casadi.logic_or(s.x == 1, casadi.logic_and(s.x != 2, casadi.logic_not(s.x > TIME)))
        steps = casadi.fmod(s.x, 2) + casadi.ceil(s.x) + casadi.sign(s.x) + casadi.fmin(s.x, 3)
        nested = casadi.if_else(casadi.if_else(either, s.x, 2 * s.x) > 1, s.x, 0)
        yield Equation("x", der(s.x), casadi.if_else(either, steps, casadi.fabs(s.x)) + nested)

    model = sketched(relations, x=1.5).compile()
    for printed in model.equations(), model.jacobians():
        assert re.findall(r"[A-Z]\w+\(|[&|~]|ceiling", str(printed)) == []
        assert re.findall(r"delta|theta|vee|wedge|ITE|partial", printed.latex()) == []
    assert "u.x == 1" in str(model.equations())
    assert_says_what_the_numbers_say(model, {})


@given(p=st.integers(1, 99), q=st.integers(1, 99), other=st.floats(1e-9, 1e9))
def test_a_printed_number_keeps_its_value(p, q, other):
    for number in p / q, p * pi / q, (p * 9.80665 / q) ** 0.5, q / pi / p**0.5, other:
        above, below = (prod(map(float, side)) for side in written(number))
        assert above / below == approx(number, rel=1e-14)


def test_a_spheres_factors_of_pi_cancel():
    def relations(s):
        volume = pi * s.h**2 * (s.H / 2 - s.h / 3)
        yield Balance("volume", volume, inflow=1, outflow=s.h)
        yield Balance("salt", volume * s.c, outflow=s.h * s.c)

    model = sketched(relations, parameters={"H": 3}, h=1, c=1).compile()
    assert "e-1" not in str(model.equations())
    assert_says_what_the_numbers_say(model, {})


def test_rates_that_stay_implicit_are_not_said_to_equal_themselves():
    model = sketched(lambda s: [Equation("x", der(s.x) ** 3 + der(s.x), -s.x)], x=1).compile()
    assert str(model.equations()).splitlines() == [
        "with (d(u.x)/dt) implicit in",
        "  0 = (d(u.x)/dt) + (d(u.x)/dt)^3 + u.x",
    ]
