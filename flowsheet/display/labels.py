"""A plant's diagram, with a point's values beside its units and streams."""

from __future__ import annotations

from flowsheet.analysis.point import Point
from flowsheet.compiler.flat import Flat
from flowsheet.compiler.structure import sketch_of
from flowsheet.display.diagram import Diagram, draw
from flowsheet.errors import ModelError

MOST_LINES = 4


def plant_diagram(flat: Flat, point: Point | None) -> Diagram:
    """Each unit is labelled with its states, and each stream with its flow where that changes."""
    sketch = sketch_of(flat)
    if point is None:
        return draw(sketch)
    if not isinstance(point, Point):
        raise ModelError("A diagram takes its values from a point, such as `model.steady_state()`.")

    def line(name: str, owner: str) -> str:
        return (
            f"{name.removeprefix(f'{owner}.')} = {point[name]:.4g} {point.measure(name)}".rstrip()
        )

    system, labels = point._system, {}
    names = dict.fromkeys(
        (*system.state_names, *system.interface.inputs, *system.interface.disturbances)
    )
    for item in sketch.items:
        own = [name for name in names if name.startswith(f"{item.name}.")]
        own = (
            own
            if len(own) <= MOST_LINES
            else [n for n in own if n in system.interface.outputs or n not in system.state_names]
        )
        labels[item.name] = [line(name, item.name) for name in own[:MOST_LINES]]
    streams = [link for link in sketch.links if link.kind == "stream"]
    flows = {link: f"{link.source}.{link.source_port}.F" for link in streams}
    arriving = {(link.target, point[flow]) for link, flow in flows.items() if flow in point}
    for link, flow in flows.items():
        port = flow.removesuffix(".F")
        is_news = flow in point and (link.source, point[flow]) not in arriving
        if is_news and f"{link.source}.F" not in names:
            labels[port] = [line(flow, port)]
    return draw(sketch, labels)
