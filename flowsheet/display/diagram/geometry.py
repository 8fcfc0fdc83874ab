"""Boxes, pins and text, in pixels with y downwards. Pins and lines lie on a lattice."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

STEP = 10
LEAD = 2 * STEP  # a line leaves its pin straight for this far, which has room for an arrowhead
LINE_HEIGHT = 14
NAME_SIZE, VALUE_SIZE = 13, 11

Point = tuple[int, int]
LEFT, RIGHT, UP, DOWN = (-1, 0), (1, 0), (0, -1), (0, 1)


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    def moved(self, x: int, y: int) -> Box:
        return Box(self.left + x, self.top + y, self.right + x, self.bottom + y)

    def grown(self, by: int) -> Box:
        return Box(self.left - by, self.top - by, self.right + by, self.bottom + by)

    def overlaps(self, other: Box) -> bool:
        return (
            self.left < other.right
            and other.left < self.right
            and self.top < other.bottom
            and other.top < self.bottom
        )


class Pin(NamedTuple):
    """Where a line meets a symbol, and the way out from there."""

    x: int
    y: int
    facing: Point

    def out(self, distance: int = LEAD) -> Point:
        return self.x + self.facing[0] * distance, self.y + self.facing[1] * distance

    def moved(self, x: int, y: int) -> Pin:
        return Pin(self.x + x, self.y + y, self.facing)

    def reach(self, distance: int = LEAD) -> Box:
        return spanning((self.x, self.y), self.out(distance))


class Line(NamedTuple):
    """One line of text: a name, or a value in smaller type."""

    text: str
    is_name: bool = False

    @property
    def width(self) -> int:
        """An upper estimate, since the reader's fonts are not known."""
        ems = sum(map(_ems, visible(self.text)))
        return math.ceil(ems * (NAME_SIZE if self.is_name else VALUE_SIZE))


class Text(NamedTuple):
    """Lines that fill a box, set flush left (-1), centred (0) or flush right (1)."""

    lines: tuple[Line, ...]
    box: Box
    flush: int


def set_text(lines: Iterable[Line], at: Point, toward: Point) -> Text:
    """Text that spreads from a point toward a side or a corner, or around it for (0, 0)."""
    lines = tuple(lines)
    width, height = max(line.width for line in lines), LINE_HEIGHT * len(lines)
    left = at[0] + (toward[0] - 1) * width // 2
    top = at[1] + (toward[1] - 1) * height // 2
    return Text(lines, Box(left, top, left + width, top + height), -toward[0])


def visible(text: str) -> str:
    """Show as escapes what XML forbids or a reader could not see."""
    return "".join(
        character
        if character.isprintable() or unicodedata.category(character) == "Zs"
        else character.encode("unicode_escape").decode()
        for character in text
    )


def spanning(a: Point, b: Point) -> Box:
    return Box(min(a[0], b[0]), min(a[1], b[1]), max(a[0], b[0]), max(a[1], b[1]))


def around(boxes: Iterable[Box]) -> Box:
    """The least box on the lattice that holds them all."""
    lefts, tops, rights, bottoms = zip(*boxes, strict=True)
    return Box(
        -ceiling(-min(lefts)), -ceiling(-min(tops)), *map(ceiling, map(max, (rights, bottoms)))
    )


def ceiling(length: float) -> int:
    return math.ceil(length / STEP) * STEP


def _ems(character: str) -> float:
    if character in " .,:;'|!ijlI":
        return 0.35
    if character in "frt()[]/-":
        return 0.43
    if character in "mwMW@%" or ord(character) > 0x2000:
        return 1.3 if ord(character) > 0xFFFF else 1.0
    return 0.64 if character.isascii() and (character.islower() or character.isdigit()) else 0.84
