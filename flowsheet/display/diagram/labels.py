"""A plant's diagram, with a point's values beside its units and streams."""

from __future__ import annotations

import re
from collections import defaultdict

from flowsheet.compiler.flat import Flat
from flowsheet.compiler.structure import sketch_of
from flowsheet.display.diagram.drawing import Diagram, draw
from flowsheet.display.diagram.symbols import BUBBLES
from flowsheet.errors import ModelError
from flowsheet.language.sketch import Sketch
from flowsheet.numeric.point import Point
from flowsheet.show.axes import raised

MOST_LINES = 16
MOST_STAGED = 6  # a profile over more stages than this is for a table or a plot


def plant_diagram(flat: Flat, point: Point | None) -> Diagram:
    """Each unit is labelled with its states, and each stream with its flow where that changes."""
    sketch = sketch_of(flat)
    if point is None:
        return draw(sketch)
    if not isinstance(point, Point):
        raise ModelError("A diagram takes its values from a point, such as `model.steady_state()`.")
    labels = {}
    for unit, (names, left_out) in _telling(sketch, point).items():
        labels[unit] = [_line(point, unit, name) for name in names]
        labels[unit] += [f"and {left_out} more"] * bool(names and left_out)
    ports = {k: f"{k.source}.{k.source_port}" for k in sketch.links if k.kind == "stream"}
    flows = {
        k: _line(point, port, f"{port}.F") for k, port in ports.items() if f"{port}.F" in point
    }
    arriving = {(link.target, flow) for link, flow in flows.items()}
    for link, flow in flows.items():
        if (link.source, flow) not in arriving and flow not in labels[link.source]:
            labels[ports[link]] = [flow]
    return draw(sketch, labels)


def _telling(sketch: Sketch, point: Point) -> dict[str, tuple[list[str], int]]:
    """For each unit, the quantities that say most of it, and how many others it has."""
    system, drawn = point._system, {item.name for item in sketch.items}
    interface = system.interface
    driven = [system.flat.quantities[index].name for index in system.flat.drives]
    named = (*interface.outputs, *interface.inputs, *interface.disturbances, *driven)
    owned = defaultdict(list)
    for name in dict.fromkeys((*system.state_names, *named)):
        owner = name
        while owner and owner not in drawn:
            owner = owner.rpartition(".")[0]
        if not name.endswith(".F") or name == f"{owner}.F":  # a port's flow stands by its stream
            owned[owner].append(name)

    chosen, asked = {}, set(named)
    for item in sketch.items:
        own = owned[item.name]
        if item.icon in BUBBLES:  # an integral or a filter's state tells a reader nothing
            own = [n for local in ("setpoint", "output") if (n := f"{item.name}.{local}") in point]
            own = own[:1]  # a controller's output shows where it acts
        shown = own
        if sum(bool(re.search(r"\[\d+[],]", name)) for name in own) > MOST_STAGED:
            shown = [name for name in own if name in asked]
        if len(shown) > MOST_LINES:
            first = sorted(shown, key=lambda n: (n not in interface.outputs, n not in asked))
            shown = sorted(first[:MOST_LINES], key=own.index)
        chosen[item.name] = shown, len(own) - len(shown)
    return chosen


def _line(point: Point, owner: str, name: str) -> str:
    value = point[name] + 0.0
    # A pressure in pascals reads better whole than with an exponent.
    digits = f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    return f"{name.removeprefix(f'{owner}.')} = {digits} {raised(point.measure(name))}".rstrip()
