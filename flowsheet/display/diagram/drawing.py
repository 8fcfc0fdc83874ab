"""From a sketch to its diagram."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

from flowsheet.display.diagram.figures import build_figures
from flowsheet.display.diagram.orientation import orient
from flowsheet.display.diagram.placement import place
from flowsheet.display.diagram.routing import route
from flowsheet.display.diagram.svg import render
from flowsheet.display.diagram.wrapping import wrap
from flowsheet.errors import ModelError, unknown_name
from flowsheet.language.sketch import Sketch


class Diagram(str):
    """The text of an SVG image, which a notebook shows as the picture."""

    def _repr_svg_(self) -> str:
        return str(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the image to an .svg file."""
        path = Path(path)
        if path.suffix.lower() not in ("", ".svg"):
            raise ModelError(f"A diagram is SVG. Save it as `{path.with_suffix('.svg')}`.")
        path.write_text(self, encoding="utf-8")


def draw(sketch: Sketch, labels: Mapping[str, Sequence[str]] = MappingProxyType({})) -> Diagram:
    """Draw a plant. `labels` has lines to write by a unit ("r1") or a stream ("r1.outlet")."""
    known = dict.fromkeys(item.name for item in sketch.items)
    for link in sketch.links:
        for end in (link.source, link.target):
            if end not in known:
                raise unknown_name(end, known, "unit")
    known |= dict.fromkeys(
        f"{link.source}.{link.source_port}" for link in sketch.links if link.kind == "stream"
    )
    for name in labels:
        if name not in known:
            raise unknown_name(name, known, "unit or stream")
    lines = {name: [text] if isinstance(text, str) else list(text) for name, text in labels.items()}

    orientation = orient(sketch)
    figures = build_figures(orientation, lines)
    place(orientation, figures)
    wrap(orientation, figures)
    return Diagram(render(sketch.name, list(figures.values()), route(orientation, figures)))
