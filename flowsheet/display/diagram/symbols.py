"""The symbols of a process flow diagram, each drawn about its origin for flow to the right."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from flowsheet.display.diagram.geometry import (
    DOWN,
    LEFT,
    LINE_HEIGHT,
    RIGHT,
    UP,
    Box,
    Line,
    Pin,
    ceiling,
)
from flowsheet.language.sketch import Item

LIQUID, COOLANT, METAL, HOT, GAS = "#d6e9f8", "#d3f0e4", "#e4e7eb", "#fde3d0", "#fdf6d8"

# The outlets of a separator that leave by its top and by its bottom.
OVERHEAD, UNDERFLOW = ("distillate", "vapour"), ("bottoms", "liquid", "underflow")
# What a signal reads or sets at the foot of a column. The reboiler is stage 1.
AT_THE_FOOT = re.compile(r"[BV]|\w+\[1[],].*|bottoms\..*")
BUBBLES = ("instrument", "controller")
CORNERS = ((1, -1), (-1, -1), (1, 1), (-1, 1))


@dataclass(frozen=True)
class Symbol:
    """Streams take `inlets` and `outlets` in order; heat links and signals take the `taps`."""

    art: str
    boxes: tuple[Box, ...]
    inlets: tuple[Pin, ...]
    outlets: tuple[Pin, ...]
    taps: tuple[Pin, ...]
    inside: tuple[Line, ...] = ()
    shows_name: bool = False
    caption_sides: tuple[tuple[int, int], ...] = (DOWN, UP)

    def mirrored(self) -> Symbol:
        def flip(pins: tuple[Pin, ...]) -> tuple[Pin, ...]:
            return tuple(Pin(-x, y, (-dx, dy)) for x, y, (dx, dy) in pins)

        return replace(
            self,
            art=f'<g transform="scale(-1 1)">{self.art}</g>',
            boxes=tuple(Box(-box.right, box.top, -box.left, box.bottom) for box in self.boxes),
            inlets=flip(self.inlets),
            outlets=flip(self.outlets),
            taps=flip(self.taps),
        )


def symbol_for(item: Item, tag: str, *, jacketed: bool = False) -> Symbol:
    """The unit's symbol. `tag` is the letters in an instrument's bubble."""
    if item.icon in ("feed", "product"):
        return _flag(item)
    if item.icon in BUBBLES:
        return _plain(_circle(20), 20, 20, inside=(Line(tag, is_name=True),))
    symbol = _SYMBOLS.get(item.icon) or _box(item)
    if jacketed:  # only the top stays clear of the jacket
        level = Pin(symbol.outlets[0].x, 0, RIGHT)
        return replace(
            symbol,
            inlets=tuple(pin for pin in symbol.inlets if pin.y <= 0),
            outlets=(level, *(pin for pin in symbol.outlets[1:] if pin.y < 0)),
            taps=tuple(pin for pin in symbol.taps if pin.y < 0),
            caption_sides=(UP,),
        )
    return symbol


def _path(outline: str, fill: str = "none", width: float = 0) -> str:
    stroke = f' stroke-width="{width}"' if width else ""
    return f'<path d="{outline}" fill="{fill}"{stroke}/>'


def _circle(radius: int, fill: str = "#fff") -> str:
    return f'<circle r="{radius}" fill="{fill}"/>'


def _rectangle(box: Box, fill: str, radius: int = 0) -> str:
    size = f'width="{box.right - box.left}" height="{box.bottom - box.top}"'
    return f'<rect x="{box.left}" y="{box.top}" {size} rx="{radius}" fill="{fill}"/>'


def _wash(outline: str) -> str:
    return f'<path d="{outline}" fill="{LIQUID}" stroke="#7fb0d6" stroke-width="1"/>'


def _plain(art: str, x: int, y: int, inside: tuple[Line, ...] = ()) -> Symbol:
    """A symbol that reaches x and y from its origin, and is met at the middle of each side."""
    left, right = Pin(-x, 0, LEFT), Pin(x, 0, RIGHT)
    top, bottom = Pin(0, -y, UP), Pin(0, y, DOWN)
    taps = (top, bottom, left, right)
    return Symbol(
        art, (Box(-x, -y, x, y),), (left, top, bottom), (right, bottom, top), taps, inside
    )


def _flag(item: Item) -> Symbol:
    name = Line(item.name, is_name=True)
    x = ceiling(name.width / 2 + 8)
    art = _path(f"M{-x} -10H{x - 8}L{x} 0L{x - 8} 10H{-x}Z", "#f4f6f8")
    return replace(_plain(art, x, 10, (name,)), shows_name=True, caption_sides=(UP, DOWN))


def _box(item: Item) -> Symbol:
    lines = (Line(item.name, is_name=True), Line(item.kind))
    x = max(40, ceiling(max(line.width for line in lines) / 2 + 8))
    y = ceiling(LINE_HEIGHT + 8)
    box = Box(-x, -y, x, y)
    art = _rectangle(box, "#f4f6f8", 3)
    if item.icon == "group":
        art += f'<g stroke-width="0.7">{_rectangle(box.grown(-4), "#fff", 2)}</g>'
    plain = _plain(art, x, y, lines)
    return replace(
        plain,
        inlets=(plain.inlets[0], Pin(-20, -y, UP), Pin(-20, y, DOWN), Pin(-x, 20, LEFT)),
        outlets=(plain.outlets[0], Pin(20, y, DOWN), Pin(20, -y, UP), Pin(x, 20, RIGHT)),
        shows_name=True,
    )


def _separator(half_height: int, internals: str) -> Symbol:
    y, x = half_height, 20
    shell = Box(-x, -y, x, y)
    pool = _wash(f"M-20 {y - 26}H20V{y - 20}A20 20 0 0 1 -20 {y - 20}Z")
    return Symbol(
        _rectangle(shell, "#fff", 20)
        + pool
        + _path(internals, width=1)
        + _rectangle(shell, "none", 20),
        (shell,),
        inlets=(Pin(-x, 0, LEFT), Pin(-x, -20, LEFT), Pin(-x, 20, LEFT)),
        outlets=(Pin(0, -y, UP), Pin(0, y, DOWN), Pin(x, 0, RIGHT)),
        taps=(
            Pin(x, 20 - y, RIGHT),
            Pin(-x, y - 20, LEFT),
            Pin(x, y - 20, RIGHT),
            Pin(-x, 20 - y, LEFT),
        ),
        caption_sides=(RIGHT,),
    )


_BOW_TIE = "M-20 -10V10L20 -10V10Z"
_VESSEL = "M-30 -10q0 -10 10 -10h40q10 0 10 10V40q0 20 -30 20t-30 -20Z"
_TRAYS = "".join(f"M{-20 + 10 * (n % 2)} {y}h30" for n, y in enumerate(range(-55, 50, 10)))

_SYMBOLS = {
    "tank": Symbol(
        _wash("M-30 8H30V50H-30Z") + _path("M-30 -20V50H30V-20"),
        (Box(-30, -20, 30, 50),),
        inlets=(Pin(-30, 0, LEFT), Pin(-10, -20, UP), Pin(-30, 20, LEFT), Pin(10, -20, UP)),
        outlets=(Pin(30, 40, RIGHT), Pin(20, 50, DOWN), Pin(30, 20, RIGHT)),
        taps=(Pin(30, -10, RIGHT), Pin(0, 50, DOWN), Pin(30, 10, RIGHT), Pin(-30, 30, LEFT)),
    ),
    "reactor": Symbol(
        _wash("M-30 -3H30V40q0 20 -30 20t-30 -20Z")
        + _path(_VESSEL)
        + _path("M0 -24V38", width=1.3)
        + _path("M0 38c-20 -13 -20 13 0 0c20 -13 20 13 0 0", "#fff", 1.3)
        + _rectangle(Box(-6, -34, 6, -24), METAL, 2),
        (Box(-30, -20, 30, 60), Box(-6, -34, 6, -20)),
        inlets=(Pin(-30, 0, LEFT), Pin(-20, -20, UP), Pin(-30, 20, LEFT), Pin(-30, 40, LEFT)),
        outlets=(Pin(30, 0, RIGHT), Pin(30, 40, RIGHT)),
        taps=(Pin(20, -20, UP), Pin(0, 60, DOWN), Pin(30, 20, RIGHT), Pin(-20, -20, UP)),
    ),
    "settler": Symbol(
        _wash("M-50 -4H50V20L0 50L-50 20Z")
        + '<path d="M-42 25H42L0 50Z" fill="#c9b79c" stroke="none"/>'
        + _path("M-50 -10V20L0 50L50 20V-10"),
        (Box(-50, -10, 50, 50),),
        inlets=(Pin(-50, 0, LEFT),),
        outlets=(Pin(50, 0, RIGHT), Pin(0, 50, DOWN)),
        taps=(Pin(30, -10, UP), Pin(50, 20, RIGHT), Pin(-50, 20, LEFT)),
        caption_sides=(UP,),
    ),
    "tube": Symbol(
        _rectangle(Box(-50, -10, 50, 10), LIQUID, 10)
        + _path("".join(f"M{x - 4} 10l8 -20" for x in range(-30, 31, 12)), width=1),
        (Box(-50, -10, 50, 10),),
        inlets=(Pin(-50, 0, LEFT),),
        outlets=(Pin(50, 0, RIGHT),),
        taps=(Pin(40, -10, UP), Pin(0, 10, DOWN), Pin(-40, -10, UP)),
    ),
    "valve": Symbol(
        _path(_BOW_TIE, "#fff") + _path("M0 0V-12M-10 -12q0 -8 10 -8t10 8Z", "#fff"),
        (Box(-20, -10, 20, 10), Box(-10, -20, 10, -10)),
        inlets=(Pin(-20, 0, LEFT),),
        outlets=(Pin(20, 0, RIGHT),),
        taps=(Pin(0, -20, UP), Pin(0, 10, DOWN), Pin(-10, -10, UP)),
    ),
    "check_valve": _plain(
        _path("M-20 -10V10L0 0Z", "#fff") + _path("M20 -10V10L0 0Z", "currentColor"), 20, 10
    ),
    "pump": _plain(
        _path("M-10 12L-17 20H17L10 12", METAL)
        + _path("M-20 0H20")
        + _circle(17)
        + _path("M-8 -15L17 0L-8 15"),
        20,
        20,
    ),
    "pipe": _plain(
        _rectangle(Box(-40, -6, 40, 6), LIQUID) + _path("M-40 -10v20M40 -10v20", width=2.5), 40, 10
    ),
    "mixer": replace(_plain(_circle(10) + _path("M-5 0H5M0 -5V5"), 10, 10), caption_sides=CORNERS),
    "node": replace(
        _plain(_circle(10, LIQUID) + _circle(3, "currentColor"), 10, 10), caption_sides=CORNERS
    ),
    "splitter": replace(
        _plain(_path("M-10 0L0 -10L10 0L0 10Z", METAL), 10, 10), caption_sides=CORNERS
    ),
    "exchanger": replace(
        _plain(_circle(20, HOT) + _path("M-20 0h7l7 -10l12 20l7 -10h7"), 20, 20),
        inlets=(Pin(-20, 0, LEFT),),
        outlets=(Pin(20, 0, RIGHT),),
        taps=(Pin(10, -20, UP), Pin(-10, 20, DOWN)),
    ),
    "jacket": _plain(
        _rectangle(Box(-30, -10, 30, 10), COOLANT, 4)
        + _path("M-30 0h9l3 -6l7 12l7 -12l8 12l7 -12l7 12l3 -6h9", width=1),
        30,
        10,
    ),
    "heater": _plain(
        _rectangle(Box(-20, -20, 20, 20), HOT, 3)
        + _path("M5 -14L-8 2H-1L-5 14L8 -3H1Z", "#e8833a", 1),
        20,
        20,
    ),
    "surroundings": _plain(
        _path(
            "M-20 20a10 10 0 0 1 -10 -10V0a10 10 0 0 1 13 -8a17 12 0 0 1 34 0"
            "a10 10 0 0 1 13 8V10a10 10 0 0 1 -10 10Z",
            "#f4f6f8",
        ),
        30,
        20,
    ),
    "thermal_mass": _plain(
        _rectangle(Box(-30, -10, 30, 10), METAL)
        + _path("".join(f"M{x} 10l10 -20" for x in range(-30, 30, 10)), width=1),
        30,
        10,
    ),
    "gas_vessel": _plain(
        _rectangle(Box(-40, -20, 40, 20), GAS, 20)
        + _path("M-22 -5h0M-12 8h0M-4 -9h0M4 4h0M15 -6h0M23 7h0", width=3),
        40,
        20,
    ),
    "flash": _separator(
        40, "M-20 -22H20M-20 -14H20" + "".join(f"M{x} -22l8 8m0 -8l-8 8" for x in range(-20, 20, 8))
    ),
    "column": _separator(80, _TRAYS),
}

# An exchanger's second stream crosses the first.
SHELL_SIDE = Symbol("", (), inlets=(Pin(0, -20, UP),), outlets=(Pin(0, 20, DOWN),), taps=())


def _shell(outline: str, box: Box, inlet: Pin) -> Symbol:
    outlet = Pin(-inlet.x, inlet.y, (-inlet.facing[0], inlet.facing[1]))
    taps = (Pin(0, box.bottom, DOWN), Pin(10, box.bottom, DOWN))
    return Symbol(_path(outline, COOLANT), (box,), (inlet,), (outlet,), taps, caption_sides=(DOWN,))


# A jacket drawn around its vessel, by the vessel's icon.
JACKETS = {
    "reactor": _shell("M-40 14V42q0 28 40 28t40 -28V14Z", Box(-40, 14, 40, 70), Pin(-40, 40, LEFT)),
    "tank": _shell("M-40 14V60H40V14Z", Box(-40, 14, 40, 60), Pin(-40, 40, LEFT)),
    "tube": _shell("M-36 -18V20H36V-18Z", Box(-36, -18, 36, 20), Pin(-30, 20, DOWN)),
}
