"""The settler, set flows, and the benchmark wastewater plant that is made of them."""

import re

import numpy as np
import pytest
from pytest import approx

from benchmarks import wastewater as by_hand
from examples import wastewater
from flowsheet import Flowsheet, FlowsheetError, ModelError, Ramp
from flowsheet.display.report.sections import Study
from units import Feed, Liquid, Product, Settler, Splitter

SLUDGE = Liquid("sludge", ["S", "X", "Z"], basis="mass")
# BSM1's published steady state in g/m³, with alkalinity in mol/m³: reactor 1, and the effluent.
PUBLISHED = {
    "SI": (30, 30), "SS": (2.8082, 0.88949280), "XI": (1149.1252, 4.3918275),
    "XS": (82.1349, 0.18844041), "XBH": (2551.7658, 9.7815241), "XBA": (148.3894, 0.57250786),
    "XP": (448.8519, 1.7283002), "SO": (0.0042984, 0.49094352), "SNO": (5.3699, 10.415220),
    "SNH": (7.9179, 1.7333315), "SND": (1.2166, 0.68828000), "XND": (5.2849, 0.013480469),
    "SALK": (4.9277, 4.1255794),
}  # fmt: skip
LAYERS = [12.496950, 18.113213, 29.540227, 68.978051, *[356.07471] * 5, 6393.9844]


@pytest.fixture(scope="module")
def study():
    return Study(wastewater.build(), wastewater.MEASURES)


def test_bsm1_reaches_its_published_steady_state(study):
    point = study._point
    assert len(study.model.states) == 145
    for s, (first, effluent) in PUBLISHED.items():
        assert point[f"r1.c[{s}]"] == approx(first, rel=5e-5)
        assert point[f"effluent.inlet.c[{s}]"] == approx(effluent, rel=1e-7)
    assert [point[f"settler.X[{j}]"] for j in range(1, 11)] == approx(LAYERS, rel=1e-7)


def test_bsm1_has_the_rates_of_its_equations_by_hand(study):
    x = np.random.default_rng(0).uniform(1, 6000, 145)
    point = study.model.evaluate(dict(zip(by_hand.STATES, x / by_hand.PER_SI, strict=True)))
    ours = np.array([point.derivatives[name] for name in by_hand.STATES]) * by_hand.PER_SI * 86400
    influent = np.array([*wastewater.INFLUENT.values(), 7, 18446])
    assert ours == approx(by_hand.rates(x, influent), rel=1e-9)


def test_its_diagram_has_every_species_on_a_page(study):
    diagram = study.diagram()
    assert all(diagram.count(f"c[{s}] = ") >= 5 for s in PUBLISHED)
    assert "and 78 more" in diagram
    assert int(re.search(r'width="(\d+)"', diagram)[1]) < 1700


def test_its_report_sets_the_reactors_and_the_layers_side_by_side(study):
    text = re.sub(r"(<[^>]*>\s*)+", " ", study.steady_state())
    assert "c[XBH] (g/m^3) 2551.77 2553.39 2557.13 2559.18 2559.34" in text
    assert "18.1132 29.5402 68.9781 356.075" in text


@pytest.mark.slow
def test_its_equations_are_folded_by_unit(study):
    html = study.equations()
    assert html.count("<mi>d</mi><mi>t</mi>") == 145
    assert re.findall(r"<summary>(\w+)", html) == ["r1", "r2", "r3", "r4", "r5", "settler"]


def test_a_plot_does_not_flatten_oxygen_beside_solids(study):
    run = study.model.simulate(60, start=study._point)
    panels = run.plot("r5.c[SO]", "r5.c[XBH]", "r5.c[SS]", "r5.c[XI]").axes
    drawn = [[line.get_label() for line in panel.get_legend().get_lines()] for panel in panels]
    assert drawn == [["r5.c[SO]", "r5.c[SS]"], ["r5.c[XBH]", "r5.c[XI]"]]


def clarifier(**options):
    settings = {"solids": ["X", "Z"], "area": 1500, "height": 4, "F_underflow": "18831 m^3/d"}
    settler, plant = Settler("settler", SLUDGE, **settings | options), Flowsheet("clarifier")
    solids = 0.75 * (1149.1252 + 49.3056 + 2559.3436 + 149.7971 + 452.2111) / 1000  # as in BSM1
    c = {"S": 0.03, "X": 0.25 * solids, "Z": 0.75 * solids}
    plant.connect(Feed("feed", SLUDGE, F="36892 m^3/d", c=c), settler)
    plant.connect(settler.overflow, Product("clear", SLUDGE))
    plant.connect(settler.underflow, Product("thick", SLUDGE))
    return plant.compile()


def test_species_that_settle_apart_give_the_same_profile():
    point = clarifier().steady_state()
    assert [4000 * point[f"settler.c[{j},X]"] for j in range(1, 11)] == approx(LAYERS, rel=1e-6)


def divided():
    split, plant = Splitter("split", SLUDGE, flows=["2 L/s", "3 L/s"]), Flowsheet("draws")
    plant.connect(Feed("feed", SLUDGE, F="9 L/s", c={"X": 2}), split)
    for k, outlet in enumerate(split.outlets):
        plant.connect(outlet, Product(f"p{k}", SLUDGE))
    return plant.compile(inputs=["split.flow[0]"], outputs=["p2.inlet.F"])


def test_the_last_outlet_takes_the_rest():
    model = divided()
    point = model.steady_state()
    assert [point[f"p{k}.inlet.F"] for k in range(3)] == approx([0.002, 0.003, 0.004])
    assert point["p1.inlet.c[X]"] == 2
    assert model.linearize(point).D[0, 0] == -1


def test_asking_for_more_than_there_is():
    with pytest.raises(FlowsheetError, match="`split` is asked for more than it gets"):
        divided().steady_state({"split.flow[0]": "7 L/s"})
    with pytest.raises(FlowsheetError, match="`split` is asked for more than it gets"):
        divided().simulate(10, inputs={"split.flow[0]": Ramp(0, slope=0.001)})
    with pytest.raises(FlowsheetError, match="`settler` is asked for more than it gets"):
        clarifier(layers=2, F_underflow=1).simulate(10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Splitter("s", SLUDGE, flows=[1], fractions=[0.5]), "not both"),
        (lambda: Splitter("s", SLUDGE, flows=[1], outlets=3), "takes 2 flows"),
        (lambda: Splitter("s", SLUDGE, flows=[-1]), r"s\.flow\[0\]"),
        (lambda: Splitter("s", SLUDGE, flows=["1 kg/s"]), r"s\.flow\[0\]"),
        (lambda: clarifier(solids=[]), "names the species that settle"),
        (lambda: clarifier(solids=["Y"]), "`Y`"),
        (lambda: clarifier(feed_layer=11), "there are 10 layers"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ModelError, match=message):
        make()
