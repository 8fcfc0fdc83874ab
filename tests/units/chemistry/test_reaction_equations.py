"""Reading a reaction's equation."""

from math import exp

import pytest
from pytest import approx
from unit_rigs import line

import units as u
from flowsheet import ModelError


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
