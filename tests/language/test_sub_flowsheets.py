"""Groups of units: their names, reuse, nesting and inner drives."""

import pytest
from pytest import approx
from unit_rigs import line

import units as u
from flowsheet import Flowsheet, ModelError, SubFlowsheet


class Train(SubFlowsheet):
    """Two reactors, the second twice the size of the first."""

    def __init__(self, name, fluid, reaction):
        super().__init__(name)
        self.r1, self.r2 = (u.CSTR(each, fluid, [reaction], V=1) for each in ("r1", "r2"))
        self.connect(self.r1, self.r2)
        self.drive("r2.V", 2 * self.r1.V)
        self.expose("inlet", self.r1.inlet)
        self.expose("outlet", self.r2.outlet)


@pytest.fixture
def parts():
    fluid = u.Liquid("fluid", ["A"])
    decay = u.Reaction("decay", "A ->", k=1)
    feed, product = u.Feed("feed", fluid, F=1, c={"A": 36}), u.Product("product", fluid)
    return feed, Train("one", fluid, decay), Train("two", fluid, decay), product


def test_each_use_has_its_own_names_and_shares_the_reaction(parts):
    model = line(*parts).compile(outputs=[parts[2].r1.c["A"]])
    assert model.states == ("one.r1.c[A]", "one.r2.c[A]", "two.r1.c[A]", "two.r2.c[A]")
    assert model.outputs == ("two.r1.c[A]",)
    point = model.steady_state()
    assert [point[name] for name in model.states] == approx([18, 6, 3, 1])
    assert point["one.outlet.c[A]"] == approx(6)
    assert model.steady_state({"decay.k": 2})["two.outlet.c[A]"] == approx(36 / 15**2)


def test_an_inner_drive_belongs_to_one_use(parts):
    point = line(*parts).compile().steady_state({"two.r1.V": 2})
    assert (point["one.r2.V"], point["two.r2.V"], point["two.r2.c[A]"]) == approx((2, 4, 0.4))


def test_groups_nest(parts):
    feed, one, two, product = parts
    site = SubFlowsheet("site")
    site.connect(one, two)
    site.expose("inlet", one.inlet)
    site.expose("outlet", two.outlet)
    plant = line(feed, site, product)
    assert list(plant.graph) == ["feed", "site", "product"]
    plant.drive("site.one.r1.V", 2 * site.graph.nodes["two"]["unit"].r1.V)
    point = plant.compile().steady_state()
    assert (point["site.one.r2.V"], point["site.two.r2.c[A]"]) == approx((4, 0.4))


def test_a_part_belongs_to_its_group(parts):
    with pytest.raises(ModelError, match="`r1` is part of `one`"):
        Flowsheet("plant").add(parts[1].r1)


def test_an_open_port_is_named_in_full(parts):
    assert "one.r2.outlet" in " ".join(line(*parts[:2]).check().problems)
