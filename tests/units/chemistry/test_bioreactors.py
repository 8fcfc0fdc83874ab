"""Mass concentrations, shared constants and coefficients as a mapping, against closed forms."""

import pickle
from math import exp

import pytest
import sympy
from pytest import approx

import flowsheet
from flowsheet import Flowsheet, FlowsheetError, ModelError
from units import CSTR, Batch, Constants, Feed, Liquid, PlugFlow, Product, Reaction, Tank, Valve

MU, KS, Y, D, FED = 0.5, 0.2, 0.4, 0.3, 10  # in hours and g/L
S = KS * D / (MU - D)


@pytest.fixture(scope="module")
def chemostat():
    broth = Liquid("broth", ["S", "X"], basis="mass")
    k = Constants("k", mu="0.5 1/h", Ks="0.2 g/L", Y=0.4)

    def monod(c, T):
        return k.mu * c["S"] / (k.Ks + c["S"]) * c["X"]

    growth = Reaction("growth", {"S": -1 / k.Y, "X": 1}, rate=monod)
    vessel = CSTR("r", broth, [growth], V="1 L", c0={"S": "1 g/L", "X": "3 g/L"})
    plant = Flowsheet("chemostat")
    plant.connect(
        Feed("feed", broth, F="0.3 L/h", c={"S": "10 g/L"}), vessel, Product("out", broth)
    )
    return plant.compile(inputs=["feed.F"])


def batch(fluid, reaction, **options):
    plant = Flowsheet("batch")
    plant.add(Batch("pot", fluid, [reaction], V=1, **{"c0": {}} | options))
    return plant.compile()


def test_a_chemostat_in_grams_and_hours_has_no_caution(chemostat):
    assert chemostat.check().cautions == []
    point = chemostat.steady_state()
    assert [point["r.c[S]"], point["r.c[X]"]] == approx([S, Y * (FED - S)])
    assert point.measure("out.inlet.c[X]") == "kg/m^3"
    assert point.to("mg/L")["out.inlet.c[S]"] == approx(1000 * S)
    assert "c[X] = 3.88 g/L" in chemostat.diagram(point.to("g/L"))


def test_its_yield_and_constants_are_parameters(chemostat):
    point = chemostat.steady_state({"k.Y": 0.6, "k.Ks": "400 mg/L"})
    assert point["r.c[X]"] == approx(0.6 * (FED - 2 * S))
    with pytest.raises(ModelError, match=r"k\.mu"):
        chemostat.steady_state({"k.mu": "2 g/L"})


def test_its_poles(chemostat):
    poles = chemostat.linearize(chemostat.steady_state()).to("h").poles()
    assert sorted(poles.real) == approx([-(FED - S) * MU * KS / (KS + S) ** 2, -D])


def test_its_printed_equations(chemostat):
    rate = chemostat.equations().to_sympy()["r.c[S]"]
    F, V, fed, s, x, mu, Ks, y = map(
        sympy.Symbol, ["feed.F", "r.V", "feed.c[S]", "r.c[S]", "r.c[X]", "k.mu", "k.Ks", "k.Y"]
    )
    assert sympy.cancel(rate - F / V * (fed - s) + mu * s / (Ks + s) * x / y) == 0


def test_it_saves_and_pickles(chemostat, tmp_path):
    flowsheet.save(tmp_path / "model.flowsheet", chemostat)
    for again in (
        flowsheet.load(tmp_path / "model.flowsheet"),
        pickle.loads(pickle.dumps(chemostat)),
    ):
        assert again.steady_state({"k.Y": 0.5}).to("g/L")["r.c[X]"] == approx(0.5 * (FED - S))


def test_its_yield_can_be_swept(chemostat):
    def cells(model, case):
        return model.steady_state(case)["r.c[X]"]

    found = chemostat.sweep(cells, [{"k.Y": 0.2}, {"k.Y": 0.7}], n_jobs=1)
    assert list(found) == approx([0.2 * (FED - S), 0.7 * (FED - S)])


def test_a_rate_constant_and_a_heat_follow_the_basis():
    syrup = Liquid("syrup", ["A"], basis="mass", heat_capacity=4000)
    burn = Reaction("burn", "2 A ->", k="0.5 L/(g h)", heat="-8 kJ/g")
    model = batch(syrup, burn, c0={"A": "4 g/L"}, T0=300)
    assert model.check().cautions == []
    final, left = model.simulate("1 h").final, 4 / (1 + 2 * 0.5 * 4)
    assert final["pot.c[A]"] == approx(left)
    assert final["pot.T"] == approx(300 + 8e6 * (4 - left) / 2 / 4e6)


def nitrifying(signed):
    water = Liquid("water", ["N", "alk"], basis={"N": "mass"}, signed=signed)
    k = Constants("k", a="2 1/d")
    uses = {"N": -1, "alk": "-0.125 mol/g"}
    reaction = Reaction("nitrify", uses, rate=lambda c, T: k.a * c["N"], basis="mass")
    return batch(water, reaction, c0={"N": "40 g/m^3", "alk": "1 mol/m^3"})


def test_a_signed_species_on_another_basis_goes_below_zero():
    model = nitrifying(["alk"])
    assert model.check().cautions == []
    used = 40 * (1 - exp(-2))
    assert model.simulate("1 d").final["pot.c[alk]"] == approx(1 - 0.125 * used)
    changed = model.simulate("1 d", values={"nitrify.nu[alk]": "-0.25 mol/g"})
    assert changed.final["pot.c[alk]"] == approx(1 - 0.25 * used)


def test_an_unsigned_one_does_not():
    with pytest.raises(FlowsheetError, match=r"pot\.c\[alk\]"):
        nitrifying([]).simulate("1 d")


def test_both_bases_and_a_negative_value_pass_through_other_vessels():
    water, plant = Liquid("water", ["X", "w"], basis={"X": "mass"}, signed="w"), Flowsheet("line")
    plant.connect(
        Feed("feed", water, F=0.01, c={"X": "2 g/L", "w": "-3 mmol/L"}),
        PlugFlow("tube", water, [Reaction("die", "X ->", k=0.02)], V=1, cells=2, c0={"w": -1}),
        Tank("tank", water, area=1),
        Valve("valve", water, Cv=1e-4),
        Product("out", water),
    )
    model = plant.compile()
    assert model.check().cautions == []
    point = model.steady_state()
    assert [point["tank.c[X]"], point["tank.c[w]"]] == approx([2 / (1 + 0.02 * 50) ** 2, -3])


BROTH = Liquid("broth", ["S", "X"], basis="mass")
MIXED = Liquid("mixed", ["S", "X"], basis={"X": "mass"})
K = Constants("k", r="1 mol/(L h)", Ks="1 mol/L", Y=0.5, mu="1 1/h")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Liquid("w", ["A"], basis="weight"), "`w.basis` is 'mole' or 'mass'"),
        (lambda: Liquid("w", ["A"], basis={"B": "mass"}), "`B`"),
        (lambda: Liquid("w", ["A"], signed=["B"]), "`B`"),
        (lambda: Feed("feed", BROTH, F=1, c={"S": "1 mol/L"}), r"feed\.c\[S\]"),
        (lambda: Constants("k", _x=2), "cannot have a constant named `_x`"),
        (lambda: Constants("k", mu="1 1/hoor"), r"k\.mu"),
        (lambda: Reaction("r", {}, k=1), "needs some species"),
        (lambda: Reaction("r", {"S": -1 / K.Y}, k=1), "cannot be an order"),
        (lambda: Reaction("r", {"S": float("nan")}, k=1), r"r\.nu\[S\]"),
        (lambda: batch(BROTH, Reaction("r", {"Z": -1}, k=1)), "`Z`"),
        (lambda: batch(MIXED, Reaction("r", "S -> X", k=1)), "Say what the rate counts"),
        (lambda: batch(BROTH, Reaction("r", "2 S -> X", k="1 L/(mol s)")), r"r\.k"),
        (lambda: batch(BROTH, Reaction("r", "S -> X", k=1, heat="1 kJ/mol")), r"r\.heat"),
        (lambda: batch(BROTH, Reaction("r", "-> X", rate=lambda c, T: K.r)), "counts moles"),
        (
            lambda: batch(BROTH, Reaction("r", "S ->", rate=lambda c, T: K.mu * (K.Ks + c["S"]))),
            "counts moles",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def test_a_misspelt_constant_gets_its_near_miss():
    with pytest.raises(AttributeError, match="`Ks`"):
        _ = K.KS


def test_constants_that_only_a_drive_uses_are_in_the_plant():
    k, plant = Constants("k", F="2 L/s", T="25 degC"), Flowsheet("driven")
    water = Liquid("water", heat_capacity=4000)
    plant.connect(feed := Feed("feed", water, F=1, T=300), Product("out", water))
    plant.drive(feed.F, 3 * k.F)
    plant.drive(feed.T, k.T)
    point = plant.compile().steady_state({"k.F": "4 L/s"})
    assert [point["out.inlet.F"], point["out.inlet.T"]] == approx([0.012, 298.15])


def test_a_yield_across_the_bases_that_has_no_measure_gets_a_caution():
    growth = Reaction("r", {"S": -K.Y, "X": 1}, rate=lambda c, T: K.mu * c["X"], basis="mass")
    (caution,) = batch(MIXED, growth).check().cautions
    assert "species[S]" in caution
    assert "one counts moles, and the other mass" in caution
