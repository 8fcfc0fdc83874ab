"""Rewrite reference/units.md from the docstrings: `python docs/units_reference.py`."""

from __future__ import annotations

import inspect
import textwrap
from pathlib import Path

import units

PAGE = Path(__file__).parent / "reference" / "units.md"
MARK = "<!-- What follows is written by docs/units_reference.py from the docstrings. -->\n"
END = "<!-- What follows is written by hand. -->\n"
SECTIONS = {
    "Fluids and reactions": (
        "Liquid Mixture Chemicals Antoine IdealGas Reaction Arrhenius Constants"
    ),
    "Feeds, products and junctions": "Feed Product Mixer Splitter Node",
    "Flow": "Valve EqualPercentageValve CheckValve Pump CentrifugalPump Pipe",
    "Tanks and reactors": "Tank ConicalTank SphericalTank ShapedTank CSTR Batch FedBatch PlugFlow",
    "Heat": "Jacket Heater Surroundings ThermalMass Exchanger",
    "Separation": "Flash RaoultFlash FlashDrum Column Settler",
    "Gas": "GasVessel GasValve",
    "Blocks and controllers": "Sensor DeadTime LeadLag TransferFunction PID OnOff",
    "Sampling and recipes": "Sampler Noise Recipe Phase",
    "Ports": "Inlet Outlet HeatPort",
}


def call(kind: type) -> str:
    """How a class is called, with its defaults and without its annotations."""
    signature = inspect.signature(kind)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    text = f"{kind.__name__}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return textwrap.fill(text, 96, subsequent_indent="    ")


def prose(kind: type) -> str:
    """A docstring as Markdown, in which its indented equations are blocks of code."""
    first, _, rest = (kind.__doc__ or "").partition("\n")
    return f"{first}\n{textwrap.dedent(rest)}".strip()


def page() -> str:
    """The page as it should be."""
    text = PAGE.read_text(encoding="utf-8")
    parts = [text.partition(MARK)[0] + MARK.strip()]
    for title, names in SECTIONS.items():
        parts.append(f"## {title}")
        for name in names.split():
            kind = getattr(units, name)
            parts += [f"### {name}", f"```text\n{call(kind)}\n```", prose(kind)]
    return "\n\n".join([*parts, END + text.partition(END)[2]])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
