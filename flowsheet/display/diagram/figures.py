"""Each unit's symbol with its pins allotted and its text set clear of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from flowsheet.display.diagram.geometry import (
    DOWN,
    RIGHT,
    UP,
    Box,
    Line,
    Pin,
    Point,
    Text,
    around,
    set_text,
    spanning,
)
from flowsheet.display.diagram.orientation import End, Orientation, Passage
from flowsheet.display.diagram.symbols import (
    AT_THE_FOOT,
    BUBBLES,
    CORNERS,
    JACKETS,
    OVERHEAD,
    SHELL_SIDE,
    UNDERFLOW,
    Symbol,
    symbol_for,
)
from flowsheet.language.sketch import Item, Link

_FAR = 10**6
_ISA_LETTERS = {"T": "T", "h": "L", "V": "L", "M": "L", "F": "F", "p": "P"} | dict.fromkeys(
    "cxy", "A"
)


@dataclass
class Figure:
    """All is measured from the figure's origin, which placement puts at `x` and `y`."""

    parts: dict[Item, Symbol] = field(default_factory=dict)
    texts: list[Text] = field(default_factory=list)
    pins: dict[End, list[Pin]] = field(default_factory=dict)  # the first is best, and kept clear
    extent: Box = field(default_factory=lambda: Box(0, 0, 0, 0))
    x: int = 0
    y: int = 0

    @property
    def bodies(self) -> list[Box]:
        return [box for symbol in self.parts.values() for box in symbol.boxes]

    @property
    def solids(self) -> list[Box]:
        return self.bodies + [text.box for text in self.texts]


def build_figures(
    orientation: Orientation, labels: Mapping[str, Sequence[str]]
) -> dict[str, Figure]:
    ends: dict[str, list[End]] = defaultdict(list)
    for link in orientation.links:
        ends[link.source].append((link, 0))
        ends[link.target].append((link, 1))
    figures = {orientation.figure(name): Figure() for name in orientation.items}
    jacketed = set(orientation.hosts.values())
    # A jacket goes first, to be drawn behind its vessel.
    for item in sorted(
        orientation.items.values(), key=lambda item: item.name not in orientation.hosts
    ):
        if item.name in orientation.hosts:
            symbol = JACKETS[orientation.items[orientation.hosts[item.name]].icon]
        else:
            symbol = symbol_for(item, _tag(orientation, item, ends), jacketed=item.name in jacketed)
        _add_part(
            orientation, figures[orientation.figure(item.name)], item, symbol, ends[item.name]
        )
    for figure in figures.values():
        _add_text(orientation, figure, labels)
        figure.extent = around(figure.solids + [pins[0].reach() for pins in figure.pins.values()])
    return figures


def _tag(orientation: Orientation, item: Item, ends: Mapping[str, list[End]]) -> str:
    """An instrument's ISA letters: what is measured, then Control, Transmit or Y for compute."""
    if item.icon not in BUBBLES:
        return ""
    if item.kind == "Recipe":
        return "KC"  # control by a schedule
    role = "C" if item.icon == "controller" else "T" if item.kind in ("Sensor", "Sampler") else "Y"
    unit = item.name
    for _ in range(4):  # back through a few sensors and dead times
        reads = [link for link, end in ends[unit] if end and link.kind == "signal"]
        # What comes from another controller is a set point.
        read = next((r for r in reads if orientation.items[r.source].icon != "controller"), None)
        if read is None:
            break
        if orientation.items[read.source].icon != "instrument":
            quantity = read.source_port.rpartition(".")[2].partition("[")[0]
            if quantity in _ISA_LETTERS:
                return _ISA_LETTERS[quantity] + role
            break
        unit = read.source
    return item.kind if item.kind == "PID" else "X" + role


def _add_part(
    orientation: Orientation, figure: Figure, item: Item, symbol: Symbol, ends: list[End]
) -> None:
    passages: dict[Passage, list[End]] = defaultdict(list)
    for link, end in ends:
        if link in orientation.heading:
            passages[orientation.ends(link)[end]].append((link, end))
    for passage, own_ends in passages.items():
        if passage[1] and passage in orientation.second:
            _allot(orientation, figure, SHELL_SIDE, own_ends)
            continue
        if orientation.direction[passage] < 0:
            symbol = symbol.mirrored()
        _allot(orientation, figure, symbol, own_ends)
    figure.parts[item] = symbol

    loose = [(link, end) for link, end in ends if link not in orientation.heading]
    used = {pins[0] for pins in figure.pins.values()}
    taps = [tap for tap in symbol.taps if tap not in used] or [*symbol.taps]
    for link, end in sorted(loose, key=lambda end: end[0].kind):
        if item.icon == "column" and link.kind == "signal" and passages:
            figure.pins[link, end] = [_column_tap(figure, (link, end))]
            used.add(figure.pins[link, end][0])
            continue
        choices = _nearest(taps, _usual_side(orientation, item, link.kind, is_piped=bool(passages)))
        choices.sort(key=used.__contains__)
        figure.pins[link, end] = choices
        used.add(choices[0])


def _column_tap(figure: Figure, own: End) -> Pin:
    """At the head or the foot, as the quantity is, and on one side for each instrument there."""

    def place(link: Link, end: int) -> tuple[int, str]:
        quantity, other = (
            (link.target_port, link.source) if end else (link.source_port, link.target)
        )
        return 1 if AT_THE_FOOT.fullmatch(quantity) else -1, other

    way, instrument = place(*own)
    signals = (place(*end) for end in (*figure.pins, own) if end[0].kind == "signal")
    there = list(dict.fromkeys(other for level, other in signals if level == way))
    side = -1 if there.index(instrument) % 2 else 1
    return Pin(20 * side, way * (60 if own[1] else 20), (side, 0))


def _sets_a_columns_head(orientation: Orientation, link: Link) -> bool:
    return orientation.items[link.target].icon == "column" and not AT_THE_FOOT.fullmatch(
        link.target_port
    )


def _nearest(taps: list[Pin], side: Point) -> list[Pin]:
    """Those on this side, then those opposite, then the rest by how near to it they are."""
    opposite = -side[0], -side[1]
    return sorted(
        taps, key=lambda t: (t.facing != side, t.facing != opposite, -t.x * side[0] - t.y * side[1])
    )


def _usual_side(orientation: Orientation, item: Item, kind: str, *, is_piped: bool) -> Point:
    """Heat comes to a vessel from below, and instruments stand above the process."""
    if kind == "heat":
        is_vessel = is_piped and (item.icon != "jacket" or item.name in orientation.hosts)
        return DOWN if is_vessel else UP
    if not is_piped:
        return RIGHT
    return DOWN if item.name in orientation.utilities and item.icon != "valve" else UP


def _allot(orientation: Orientation, figure: Figure, symbol: Symbol, ends: list[End]) -> None:
    """Give each stream a pin, the straight one first. When pins run out, streams share one."""
    used: set[Pin] = set()
    ends = sorted(ends, key=lambda end: end[0] not in orientation.straight)
    alone = [sum(end == side for _, end in ends) == 1 for side in (0, 1)]
    for link, end in ends:
        slots = symbol.inlets if end else symbol.outlets
        free = [pin for pin in slots if pin not in used] or [slots[0]]
        pin = free[0]
        if end == 0 and link.source_port in OVERHEAD + UNDERFLOW:
            side = UP if link.source_port in OVERHEAD else DOWN
            pin = next((pin for pin in free if pin.facing == side), pin)
        elif (link, end) in orientation.sides and not alone[end] and slots[0] in used:
            pin = max(free, key=lambda pin: pin.facing[1] * orientation.sides[link, end])
        figure.pins[link, end] = [pin]
        used.add(pin)
    for link, end in ends:
        fixed = link in orientation.straight or (
            end == 0 and link.source_port in OVERHEAD + UNDERFLOW
        )
        if not (fixed or alone[end]):
            slots = symbol.inlets if end else symbol.outlets
            figure.pins[link, end] += [pin for pin in slots if pin not in used]


def _add_text(
    orientation: Orientation, figure: Figure, labels: Mapping[str, Sequence[str]]
) -> None:
    captions = {
        item.name: [Line(item.name, is_name=True)] * (not symbol.shows_name)
        + [Line(text) for text in labels.get(item.name, ())]
        for item, symbol in figure.parts.items()
    }
    firsts = [pins[0] for pins in figure.pins.values()]
    rays = [pin.reach(_FAR).grown(4) for pin in dict.fromkeys(firsts)]
    turns = [
        spanning(
            pins[0].out(), (_FAR * orientation.heading[link] * (-1) ** end, pins[0].out()[1])
        ).grown(4)
        for (link, end), pins in figure.pins.items()
        if link in orientation.heading and pins[0].facing[1]
    ]
    for (link, end), pins in figure.pins.items():
        values = labels.get(f"{link.source}.{link.source_port}", ())
        if end or link.kind != "stream" or not values:
            continue
        spots = _beside_stream(figure, pins[0], orientation.heading[link], [*map(Line, values)])
        if link.source in orientation.utilities and pins[0].facing[0]:
            spots.reverse()  # away from the process line above
        text = _first_clear(spots, figure.solids + rays + turns)
        if text and firsts.count(pins[0]) == 1:
            figure.texts.append(text)
            del pins[1:]
        else:  # no room by the stream itself
            captions[link.source] += [Line(f"{link.source_port}: {value}") for value in values]
    for item, symbol in figure.parts.items():
        if lines := captions[item.name]:
            sides = symbol.caption_sides
            if item.name in orientation.utilities and DOWN in sides:
                sides = (DOWN, UP)
            if item.icon in BUBBLES and (item.name, "") not in orientation.direction:
                sides = CORNERS  # signals may meet it from any side
                if any(_sets_a_columns_head(orientation, link) for link, _ in figure.pins):
                    sides = CORNERS[2:]  # the distillate passes above
            spots = _beside_symbol(figure, symbol, sides, lines)
            fixed = figure.solids + rays
            figure.texts.append(
                _first_clear(spots, fixed + turns) or _first_clear(spots, fixed) or spots[-1]
            )


def _beside_stream(figure: Figure, pin: Pin, heading: int, lines: list[Line]) -> list[Text]:
    dx, dy = pin.facing
    if dy:
        x, y = pin.out()
        return [
            set_text(lines, (x + 8 * way, y + 5 * dy), (way, dy)) for way in (heading, -heading)
        ]
    body = around(figure.bodies)
    x = (body.right if dx > 0 else body.left) + 8 * dx
    return [set_text(lines, (x, pin.y + 5 * way), (dx, way)) for way in (-1, 1)]


def _beside_symbol(
    figure: Figure, symbol: Symbol, sides: Sequence[Point], lines: list[Line]
) -> list[Text]:
    """Places for a caption, nearest first. The last is beyond everything, so it is always clear."""
    top = min(box.top for box in figure.bodies) - 4
    bottom = max(box.bottom for box in symbol.boxes) + 4
    right = max(box.right for box in symbol.boxes) + 6
    edges = {-1: top, 0: (top + bottom) // 2, 1: bottom}
    spots = [set_text(lines, (x * (8 if y else right), edges[y]), (x, y)) for x, y in sides]
    levels = dict.fromkeys([*(y for _, y in sides if y), 1, -1])
    for aside in (-12, 8, 18, 28, right):
        spots += [set_text(lines, (x * aside, edges[y]), (x, y)) for y in levels for x in (1, -1)]
    everything = around(figure.solids)
    return [*spots, set_text(lines, (everything.right + 6, everything.bottom + 6), (1, 1))]


def _first_clear(spots: list[Text], obstacles: list[Box]) -> Text | None:
    return next(
        (spot for spot in spots if not any(map(spot.box.grown(1).overlaps, obstacles))), None
    )
