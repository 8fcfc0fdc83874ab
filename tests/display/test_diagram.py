"""The geometry of diagrams, on the textbook plants and on random ones."""

import os
import pickle
import random
import re
import subprocess
import sys
from itertools import combinations, pairwise
from xml.etree import ElementTree

import pytest

from flowsheet.display.diagram import draw
from flowsheet.display.diagram.figures import build_figures
from flowsheet.display.diagram.geometry import spanning
from flowsheet.display.diagram.orientation import orient
from flowsheet.display.diagram.placement import place
from flowsheet.display.diagram.routing import points_along, route
from flowsheet.display.diagram.wrapping import wrap
from flowsheet.errors import ModelError
from flowsheet.language.sketch import Item, Link, Sketch

SVG = "{http://www.w3.org/2000/svg}"
KINDS = {"instrument": "Sensor", "controller": "PID"}
ICONS = (
    "feed product tank valve check_valve pump pipe reactor jacket heater surroundings thermal_mass "
    "mixer splitter instrument controller flash column exchanger tube gas_vessel group settler"
)


def plant(units, streams=(), heat=(), signals=()):
    """`units` maps icons to names. A line such as "a b.inlets[1] c" joins each to the next."""
    items = [
        Item(name, KINDS.get(icon, icon.title()), icon)
        for icon, names in units.items()
        for name in names.split()
    ]
    links = []
    for kind, lines, out, into in (
        ("stream", streams, "outlet", "inlet"),
        ("heat", heat, "wall", "wall"),
        ("signal", signals, "output", "signal"),
    ):
        for line in lines:
            for a, b in pairwise(word.partition(".") for word in line.split()):
                links.append(Link(kind, a[0], a[2] or out, b[0], b[2] or into))
    return Sketch("plant", tuple(items), tuple(links))


def cascade(stages=3, way=-1, icon="reactor"):
    reactors, jackets = ([f"{letter}{i + 1}" for i in range(stages)] for letter in "rj")
    return plant(
        {"jacket": " ".join(jackets), icon: " ".join(reactors)}
        | {"feed": "coolant feed", "product": "product drain"},
        [" ".join(["coolant", *jackets[::way], "drain"]), " ".join(["feed", *reactors, "product"])],
        [f"{r} {j}" for r, j in zip(reactors, jackets, strict=True)],
    )


PLANTS = {
    "cascade": cascade(),
    "cocurrent tubes": cascade(2, way=1, icon="tube"),
    "controlled reactor": plant(
        {"feed": "feed", "reactor": "reactor", "product": "product"}
        | {"surroundings": "coolant", "controller": "pid"},
        ["feed reactor product"],
        ["reactor coolant"],
        ["reactor.T pid", "pid coolant.T"],
    ),
    "controlled jacket": plant(
        {"feed": "feed water", "reactor": "R-101", "product": "product drain", "jacket": "jacket"}
        | {"valve": "valve", "controller": "pid", "instrument": "sensor"},
        ["feed R-101 product", "water valve jacket drain"],
        ["jacket R-101"],
        ["R-101.T sensor", "sensor pid valve.opening"],
    ),
    "mixing tank": plant(
        {"feed": "first second", "tank": "tank", "valve": "valve", "product": "product"},
        ["first tank", "second tank.inlets[1]", "tank valve product"],
    ),
    "recycle": plant(
        {
            "feed": "feed",
            "mixer": "mixer",
            "reactor": "cstr",
            "splitter": "split",
            "product": "out",
        },
        ["feed mixer cstr split out", "split.outlets[1] mixer.inlets[1]"],
    ),
    "quadruple tank": plant(
        {"feed": "f1 f2", "pump": "pump1 pump2", "splitter": "s1 s2", "tank": "t1 t2 t3 t4"}
        | {"valve": "v1 v2 v3 v4", "product": "out1 out2"},
        [
            *("f1 pump1 s1 t1 v1 out1", "f2 pump2 s2 t2 v2 out2"),
            *("s1.outlets[1] t4", "t4 v4 t2.inlets[1]", "s2.outlets[1] t3", "t3 v3 t1.inlets[1]"),
        ],
    ),
    "reactor and column": plant(
        {"feed": "feed", "mixer": "mixer", "reactor": "reactor", "column": "column"}
        | {"pump": "effluent recycle", "valve": "draw", "product": "product"}
        | {"controller": "level drum base"},
        [
            "feed mixer reactor effluent column",
            *("column.distillate recycle", "recycle mixer.inlets[1]"),
            "column.bottoms draw product",
        ],
        signals=[
            *("reactor.h level effluent.F", "column.M[41] drum recycle.F"),
            "column.M[1] base draw.opening",
        ],
    ),
    "flash": plant(
        {"feed": "feed steam", "exchanger": "preheater", "flash": "drum", "heater": "duty"}
        | {"product": "vapour liquid condensate"},
        [
            *("feed preheater.cold_inlet", "preheater.cold_outlet drum"),
            *("steam preheater.hot_inlet", "preheater.hot_outlet condensate"),
            *("drum.vapour vapour", "drum.liquid liquid"),
        ],
        ["duty drum"],
    ),
    "feed and effluent": plant(
        {"feed": "feed", "exchanger": "hx", "tube": "bed", "product": "product"},
        ["feed hx.cold_inlet", "hx.cold_outlet bed", "bed hx.hot_inlet", "hx.hot_outlet product"],
    ),
    "walls": plant(
        {"feed": "feed coolant", "tank": "a b", "thermal_mass": "wa wb", "jacket": "ja jb"}
        | {"product": "product drain"},
        ["feed a b product", "coolant jb ja drain"],
        ["a wa ja", "b wb jb"],
    ),
    "fittings": plant(
        {"feed": "a b c d e", "mixer": "header", "check_valve": "check", "pipe": "pipe"}
        | {"gas_vessel": "vessel", "group": "train", "settler": "settler", "product": "out"},
        [*(f"{name} header" for name in "abcde"), "header check pipe vessel train settler out"],
    ),
    "shared surroundings": plant(
        {"feed": "feed", "reactor": "a b c", "product": "product", "surroundings": "air"}
        | {"instrument": "probe delay", "controller": "outer inner"},
        ["feed a b c product"],
        ["a air", "b air", "c air"],
        ["c.c[A] probe", "probe delay outer inner.setpoint", "a.T inner feed.T"],
    ),
    "long cascade": cascade(24),
    "activated sludge": plant(
        {"feed": "in", "mixer": "mixer", "reactor": "a b c d e f g", "splitter": "recycle sludge"}
        | {"settler": "settler", "product": "effluent waste"},
        [
            *("in mixer a b c d e f g recycle settler", "recycle.outlets[1] mixer.inlets[1]"),
            *("settler.overflow effluent", "settler.underflow sludge waste"),
            "sludge.outlets[1] mixer.inlets[2]",
        ],
    ),
    "blocks": plant(
        {"controller": "pid", "lag": "process", "instrument": "sensor"},
        signals=["pid process sensor pid"],
    ),
    "lone": plant({"pendulum": "pendulum"}),
    "empty": plant({}),
}


def values_for(sketch):
    labels = {item.name: ["T = 350 K"] for item in sketch.items}
    streams = [link for link in sketch.links if link.kind == "stream"]
    return labels | {f"{s.source}.{s.source_port}": ["120 L/min", "76.9 °C"] for s in streams}


def random_plant(seed):
    """Any links between any icons: far more tangled than a plant that compiles."""
    rng = random.Random(seed)
    names = [f"{'u' * rng.randint(1, 9)}{n}" for n in range(rng.randint(1, 10))]
    items = tuple(Item(name, "Kind", rng.choice(ICONS.split())) for name in names)
    links = [
        Link(
            rng.choice(["stream"] * 4 + ["heat", "signal"]),
            rng.choice(names),
            rng.choice([f"outlets[{n}]", "vapour", "bottoms", "cold_outlet"]),
            rng.choice(names),
            rng.choice([f"inlets[{n}]", "cold_inlet"]),
        )
        for n in range(rng.randint(0, len(names) + 3))
    ]
    return Sketch("random", items, tuple(links))


def lay_out(sketch, labels=None):
    orientation = orient(sketch)
    figures = build_figures(orientation, labels or {})
    place(orientation, figures)
    wrap(orientation, figures)
    return figures, route(orientation, figures)


def assert_sound(sketch, labels):
    figures, lines = lay_out(sketch, labels)
    bodies = {
        item.name: [box.moved(f.x, f.y) for box in symbol.boxes]
        for f in figures.values()
        for item, symbol in f.parts.items()
    }
    assert set(bodies) == {item.name for item in sketch.items}
    assert {link for link in sketch.links if link.kind == "stream"} <= set(lines)
    texts = [text.box.moved(f.x, f.y) for f in figures.values() for text in f.texts]
    solids = texts + [box for boxes in bodies.values() for box in boxes]
    for a, b in combinations(figures.values(), 2):
        assert not a.extent.moved(a.x, a.y).overlaps(b.extent.moved(b.x, b.y))
    for text in texts:
        assert sum(map(text.overlaps, solids)) == 1
    for link, line in lines.items():
        for unit, point in ((link.source, line[0]), (link.target, line[-1])):
            assert any(box.grown(1).overlaps(spanning(point, point)) for box in bodies[unit])
        for a, b in pairwise(line):
            assert (a[0] == b[0]) != (a[1] == b[1])
            assert not any(map(spanning(a, b).overlaps, solids)), link


@pytest.mark.parametrize("name", PLANTS)
def test_no_line_crosses_a_unit_or_text(name):
    assert_sound(PLANTS[name], {})
    assert_sound(PLANTS[name], values_for(PLANTS[name]))


@pytest.mark.parametrize("seed", range(40))
def test_no_line_crosses_a_unit_or_text_in_a_random_plant(seed):
    sketch = random_plant(seed)
    assert_sound(sketch, values_for(sketch) if seed % 2 else {})


@pytest.mark.parametrize("name", ["cascade", "recycle", "mixing tank", "reactor and column"])
def test_lines_of_a_planar_plant_do_not_meet(name):
    _, lines = lay_out(PLANTS[name])
    points = [{p for a, b in pairwise(line) for p in points_along(a, b)} for line in lines.values()]
    assert all(a.isdisjoint(b) for a, b in combinations(points, 2))


@pytest.mark.parametrize("way", [-1, 1])
@pytest.mark.parametrize("labelled", [False, True])
def test_the_cascade_reads_as_in_a_textbook(way, labelled):
    sketch = cascade(way=way)
    figures, lines = lay_out(sketch, values_for(sketch) if labelled else {})
    for i in (1, 2, 3):
        assert [item.name for item in figures[f"r{i}"].parts] == [f"j{i}", f"r{i}"]
    levels = {True: set(), False: set()}
    for link, (start, end) in lines.items():
        is_coolant = link.source[0] in "cj"
        assert (end[0] - start[0]) * (way if is_coolant else 1) > 0
        levels[is_coolant] |= {start[1], end[1]}
    (coolant,), (process,) = levels[True], levels[False]
    assert coolant > process


def test_a_long_chain_wraps_into_rows_that_read_from_the_left():
    figures, _ = lay_out(cascade(40))
    places = [(figures[f"r{n}"].y, figures[f"r{n}"].x) for n in range(1, 41)]
    assert places == sorted(places)
    assert len({y for y, _ in places}) > 2
    assert max(x for _, x in places) < 1600


def test_many_parallel_lines_are_not_cut():
    lines = [" ".join(f"{line}{n}" for n in range(25)) for line in "abcdef"]
    figures, _ = lay_out(plant({"valve": " ".join(lines)}, lines))
    assert len({figure.y for figure in figures.values()}) == 6


def test_coolant_behind_walls_runs_against_the_feed():
    figures, _ = lay_out(PLANTS["walls"])
    assert figures["a"].x < figures["b"].x
    assert figures["drain"].x < figures["ja"].x < figures["jb"].x < figures["coolant"].x


def test_the_svg_draws_each_link_in_its_own_style():
    root = ElementTree.fromstring(draw(PLANTS["controlled reactor"]))
    for kind, count, heads in (("stream", 2, 1), ("heat", 1, 2), ("signal", 2, 1)):
        groups = root.findall(f"{SVG}g[@class='{kind}']")
        assert len(groups) == count
        for group in groups:
            assert len(group.findall(f"{SVG}polygon")) == heads
            assert ("stroke-dasharray" in group.find(f"{SVG}path").attrib) == (kind == "signal")
    assert "TC" in root.itertext()


@pytest.mark.parametrize("name", PLANTS)
def test_every_name_and_value_is_written(name):
    sketch = PLANTS[name]
    labels = {key: [f"<{n}>"] for n, key in enumerate(values_for(sketch))}
    written = [
        text.text for text in ElementTree.fromstring(draw(sketch, labels)).iter(f"{SVG}text")
    ]
    assert {item.name for item in sketch.items} <= set(written)
    assert set(re.findall(r"<\d+>", " ".join(written))) == {lines[0] for lines in labels.values()}


@pytest.mark.parametrize("icon", ["feed", "tank", "controller", "unknown"])
def test_names_are_always_text(icon):
    awkward = "<script>&amp; $x$ ]]> \"α'\x00\x1b\ud800\uffff"
    items = (Item(awkward, awkward, icon), Item("b", "B", icon))
    sketch = Sketch(awkward, items, (Link("stream", awkward, awkward, "b", awkward),))
    root = ElementTree.fromstring(draw(sketch, {awkward: awkward}).encode())
    shown = r"""<script>&amp; $x$ ]]> "α'\x00\x1b\ud800\uffff"""
    assert root.find(f"{SVG}title").text == shown
    assert [text.text for text in root.iter(f"{SVG}text")].count(shown) >= 2


def test_a_label_for_nothing_is_refused():
    with pytest.raises(ModelError, match=r"`r1\.outlt`.*`r1\.outlet`"):
        draw(cascade(), {"r1.outlt": ["1"]})


def test_a_diagram_is_text_that_shows_and_saves(tmp_path):
    diagram = draw(cascade(), {"r1": ["125 °C"]})
    diagram.save(tmp_path / "plant.svg")
    assert (tmp_path / "plant.svg").read_text("utf-8") == diagram._repr_svg_() == diagram
    with pytest.raises(ModelError, match=r"plant\.svg"):
        diagram.save(tmp_path / "plant.png")


def test_a_diagram_does_not_depend_on_hashing():
    sketches = [*PLANTS.values(), *map(random_plant, range(5))]
    program = (
        "import pickle, sys; from flowsheet.display.diagram import draw; "
        "pickle.dump([str(draw(s)) for s in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)"
    )
    other = subprocess.check_output(
        [sys.executable, "-c", program],
        input=pickle.dumps(sketches),
        env=os.environ | {"PYTHONHASHSEED": "1"},
    )
    assert pickle.loads(other) == [draw(sketch) for sketch in sketches]


def test_a_chain_longer_than_the_recursion_limit():
    names = " ".join(f"v{n}" for n in range(3000))
    assert draw(plant({"valve": names}, [names])).count('class="stream"') == 2999
