"""A plant's topology as plain text: all that a diagram needs, and nothing symbolic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Item:
    """One unit. `icon` is its class's `Unit.icon`; an unknown icon is drawn as a box."""

    name: str
    kind: str
    icon: str


@dataclass(frozen=True)
class Link:
    """A stream from outlet to inlet, a heat link in either order, or a signal to its reader.

    The ends of a signal are quantities (`T`, `opening`); those of the others are ports
    (`outlet`, `inlets[1]`, `wall`). A stream's quantities are `{source}.{source_port}.F` and so on.
    """

    kind: Literal["stream", "heat", "signal"]
    source: str
    source_port: str
    target: str
    target_port: str


@dataclass(frozen=True)
class Sketch:
    """The units in the order first seen, and the links between them."""

    name: str
    items: tuple[Item, ...]
    links: tuple[Link, ...]
