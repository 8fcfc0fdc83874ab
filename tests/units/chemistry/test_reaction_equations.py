"""Reading a reaction's equation."""

from math import exp, isfinite

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from unit_rigs import line

import units as u
from flowsheet import ModelError
from units.chemistry.stoichiometry import parse


@pytest.mark.parametrize(
    ("equation", "coefficients"),
    [
        ("2 A -> D", {"A": -2, "D": 1}),
        ("2A → D", {"A": -2, "D": 1}),
        ("A+2B->C", {"A": -1, "B": -2, "C": 1}),
        ("A + A -> B", {"A": -2, "B": 1}),
        ("2 B -> B + C", {"B": -1, "C": 1}),
        ("CO + 0.5 O2 -> CO2", {"CO": -1, "O2": -0.5, "CO2": 1}),
        ("H2 + 1/2 O2 => H2O", {"H2": -1, "O2": -0.5, "H2O": 1}),
        ("-> A", {"A": 1}),
        ("OH--> A", {"OH-": -1, "A": 1}),
        ("H+ + OH- ->", {"H+": -1, "OH-": -1}),
        ("OH- + H+ -> H2O", {"OH-": -1, "H+": -1, "H2O": 1}),
        ("Fe+3 + e- -> Fe+2", {"Fe+3": -1, "e-": -1, "Fe+2": 1}),
        ("2 1-butene -> 2-octene", {"1-butene": -2, "2-octene": 1}),
        ("1,3-butadiene -> α-pinene", {"1,3-butadiene": -1, "α-pinene": 1}),
        ("acetic acid + ethanol -> ester", {"acetic acid": -1, "ethanol": -1, "ester": 1}),
        ("(+)-limonene -> Ca(OH)2", {"(+)-limonene": -1, "Ca(OH)2": 1}),
    ],
)
def test_coefficients(equation, coefficients):
    assert u.Reaction("r", equation, k=1).coefficients == coefficients


@pytest.mark.parametrize("equation", ["A", "->", "A -> B -> C", "A + -> B", "0 A -> B", None])
def test_a_malformed_equation_is_refused(equation):
    with pytest.raises(ModelError, match="equation of `r`"):
        u.Reaction("r", equation, k=1)


def test_odd_names_survive_to_the_results():
    fluid = u.Liquid("feed stock", ["α-pinene", "H+", "1,4-cineole"])
    reaction = u.Reaction("ring opening", "α-pinene + H+ -> 1,4-cineole + H+", k=0.5)
    unit = u.Batch("R-101", fluid, [reaction], V=1, c0={"α-pinene": 1, "H+": 2})
    model = line(unit).compile()
    assert model.simulate(1).final["R-101.c[1,4-cineole]"] == approx(1 - exp(-1))
    assert "R-101.c[α-pinene]" in str(model.equations())


def test_a_half_order_reaction_runs_out_and_stops():
    reaction = u.Reaction("r", "A ->", k=1, orders={"A": 0.5})
    plant = line(u.Batch("pot", u.Liquid("fluid", ["A"]), [reaction], V=1, c0={"A": 4}))
    assert plant.check().cautions == []
    run = plant.compile().simulate([0, 2, 8])
    assert run["pot.c[A]"] == approx([4, 1, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("size", "spellings"),
    [
        (4.5e-9, ["4.5e-9 ", "4.5E-09 ", "4.5e-9", "4.5e-9*", "4.5×10^-9 ", "4.5 x 10⁻⁹ "]),
        (2.2e8, ["2.2e+8 ", "2.2E+8 ", "2.2e8 ", "2.2e+8", "22E+07 ", "2.2*10**8 "]),
        (1 / 0.67, ["1/0.67 ", "1 / 0.67 ", "(1/0.67) ", "(1/0.67)", "(1/.67)*", "1/6.7e-1 "]),
        (2, ["2*", "2 * ", "2·", "2 × ", "2. ", "(2) "]),
        (1.5, ["1 1/2 ", "1½ ", "3/2"]),
        (0.5, ["½ ", "½", ".5"]),
    ],
)
def test_coefficients_as_people_write_them(size, spellings):
    for text in spellings:
        for equation in (f"A + {text}S -> {text}X", f"A+{text}S->{text}X", f"{text}S+A->{text}X"):
            assert parse(equation, "r") == (approx({"A": 1, "S": size}), approx({"X": size}), False)


@pytest.mark.parametrize(
    ("side", "reactants"),
    [
        ("2E+3S", {"E": 2, "S": 3}),
        ("2E1 + S", {"E1": 2, "S": 1}),
        ("Fe+3 + 2e-", {"Fe+3": 1, "e-": 2}),
        ("O2 + 2 * + 2 *OH", {"O2": 1, "*": 2, "*OH": 2}),
        ("2 1,3-butadiene + 2 (+)-limonene", {"1,3-butadiene": 2, "(+)-limonene": 2}),
        ("1 + 2", {"1": 1, "2": 1}),
    ],
)
def test_species_that_look_like_numbers(side, reactants):
    assert parse(f"{side} --> P", "r") == (reactants, {"P": 1}, False)


@pytest.mark.parametrize(
    "term",
    [
        "0,5 A",
        "0,5A",
        "-1 A",
        "2 3 A",
        "2*3 A",
        "1/0 A",
        "1/Y A",
        "1e999 A",
        "9**9**9 A",
        "2E+3 S",
        "0.5E+2S",
        "(1-0.5)*A",
    ],
)
def test_a_coefficient_that_is_no_single_number_is_refused(term):
    with pytest.raises(ModelError, match=r"equation of `r`.*(coefficient|ambiguous)"):
        parse(f"{term} -> P", "r")


def test_a_yield_written_as_a_quotient_sets_the_balance():
    growth = u.Reaction("g", "1/0.67 S -> X", rate=lambda c, T: 0.1 * c["S"])
    pot = u.Batch("pot", u.Liquid("broth", ["S", "X"]), [growth], V=1, c0={"S": 3})
    assert line(pot).compile().simulate(500).final["pot.c[X]"] == approx(3 * 0.67)


PIECES = [*"0129.eE+-*/^() ,×½⁻²٣A", "10", " + ", "->", "<=>"]


@settings(max_examples=500)
@given(st.text(max_size=12) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_read_or_refused_by_name(text):
    for equation in (text, f"{text} -> B", f"A -> {text} B"):
        try:
            assert all(map(isfinite, u.Reaction("r", equation, k=1).coefficients.values()))
        except ModelError as error:
            assert "`r" in str(error)


@pytest.mark.parametrize("piece", [*"9( +.", "9**", "1/", "A+", "1 ", "+ 9", "+(", "1e", "10^"])
def test_long_text_is_read_or_refused(piece):
    for equation in (f"{piece * 20_000} A -> B", f"A+{piece * 20_000}! -> B"):
        try:
            assert parse(equation, "r")[1] == {"B": 1}
        except ModelError as error:
            assert "`r`" in str(error) and len(str(error)) < 300
