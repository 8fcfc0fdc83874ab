"""Where each figure stands: x by longest paths, then y one straight train at a time."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator

from flowsheet.display.diagram.figures import Figure
from flowsheet.display.diagram.geometry import DOWN, LEAD, LEFT, RIGHT, UP, Box, around, spanning
from flowsheet.display.diagram.orientation import Orientation
from flowsheet.display.diagram.symbols import BUBBLES
from flowsheet.language.sketch import Link

GAP = 20  # between the extents of any two figures, so that a line can always pass


def place(orientation: Orientation, figures: dict[str, Figure]) -> None:
    """Set every figure's `x` and `y`."""
    riders = _seat_controllers(orientation, figures)
    _space_out(orientation, figures, riders)
    layout = _Layout(orientation, figures, riders)
    for name in sorted(figures, key=lambda name: -len(orientation.train[name])):
        if name not in layout.placed:
            layout.grow_from(name)


def _seat_controllers(orientation: Orientation, figures: dict[str, Figure]) -> dict[str, str]:
    """Stand each controller off the tap that it drives. It then rides along with that figure."""
    riders: dict[str, str] = {}
    taken: dict[str, list[Box]] = defaultdict(list)
    for link in orientation.links:
        name, host = link.source, orientation.figure(link.target)
        if link.kind != "signal" or link in orientation.heading or name in riders:
            continue
        is_column = orientation.items[host].icon == "column"
        if orientation.items[name].icon != "controller" or orientation.items[host].icon in BUBBLES:
            continue
        rider, seat, tap = figures[name], figures[host].extent, figures[host].pins[link, 1][0]
        is_alone = [(unit, "") not in orientation.direction for unit in (name, host)]
        is_in_the_way = taken[host] or (tap.facing[0] and not is_alone[1])
        if not is_alone[0] or (is_in_the_way and not is_column):
            continue
        rider.x, rider.y = {
            UP: (tap.x, seat.top - GAP - rider.extent.bottom),
            DOWN: (tap.x, seat.bottom + GAP - rider.extent.top),
            LEFT: (seat.left - GAP - rider.extent.right, tap.y),
            RIGHT: (seat.right + GAP - rider.extent.left, tap.y),
        }[tap.facing]
        while any(map(rider.extent.moved(rider.x, rider.y).overlaps, taken[host])):
            rider.x, rider.y = rider.x + GAP * tap.facing[0], rider.y + GAP * tap.facing[1]
        riders[name] = host
        taken[host].append(rider.extent.moved(rider.x, rider.y))
    return riders


def _space_out(
    orientation: Orientation, figures: dict[str, Figure], riders: dict[str, str]
) -> None:
    room = {name: figure.extent for name, figure in figures.items()}
    for name, host in riders.items():
        room[host] = around([room[host], room[name].moved(figures[name].x, figures[name].y)])

    def distance(left: str, right: str) -> int:
        return room[left].right + GAP - room[right].left

    for name in orientation.order:
        for other in orientation.rightward[name]:
            figures[other].x = max(figures[other].x, figures[name].x + distance(name, other))
    for name in reversed(orientation.order):  # draw side feeds up to where they join
        limits = [figures[other].x - distance(name, other) for other in orientation.rightward[name]]
        figures[name].x = min(limits, default=figures[name].x)


class _Floor:
    """The boxes taken so far, filed by tile so that a large plant is searched locally."""

    TILE = 200

    def __init__(self) -> None:
        self.tiles: dict[tuple[int, int], list[Box]] = defaultdict(list)
        self.bottom = 0

    def take(self, box: Box) -> None:
        self.bottom = max(self.bottom, box.bottom)
        for tile in self._tiles_of(box):
            self.tiles[tile].append(box)

    def slide(self, boxes: list[Box], y: int, way: int) -> int:
        """The first level from y on, going down (1) or up (-1), where the boxes have room."""
        while clash := next(self._clashes(boxes, y), None):
            own, other = clash
            y = other.bottom + GAP - own.top if way > 0 else other.top - GAP - own.bottom
        return y

    def _clashes(self, boxes: list[Box], y: int) -> Iterator[tuple[Box, Box]]:
        for box in boxes:
            room = box.moved(0, y).grown(GAP)
            for tile in self._tiles_of(room):
                yield from (
                    (box, other) for other in self.tiles.get(tile, ()) if room.overlaps(other)
                )

    def _tiles_of(self, box: Box) -> Iterator[tuple[int, int]]:
        left, top, right, bottom = (edge // self.TILE for edge in box)
        return itertools.product(range(left, right + 1), range(top, bottom + 1))


class _Layout:
    """Grows the picture along its links: streams first, then heat links, then signals."""

    def __init__(
        self, orientation: Orientation, figures: dict[str, Figure], riders: dict[str, str]
    ) -> None:
        self.orientation, self.figures = orientation, figures
        self.floor = _Floor()
        self.placed: set[str] = set()
        self.train = orientation.groups(orientation.straight)
        self.part = orientation.groups(orientation.heading)
        self.lanes: dict[str, list[Box]] = defaultdict(list)
        rank = {name: n for n, name in enumerate(orientation.order)}
        for link in sorted(
            orientation.straight, key=lambda link: rank[orientation.left_and_right(link)[0]]
        ):
            self._align(link)
        for name, host in riders.items():
            figures[name].x += figures[host].x
            figures[name].y += figures[host].y
            for groups in (self.train, self.part):
                groups[name] = groups[host]
                groups[host].append(name)

    def _at(self, link: Link, end: int) -> str:
        return self.orientation.figure(link.target if end else link.source)

    def _level(self, link: Link, end: int) -> int:
        figure = self.figures[self._at(link, end)]
        return figure.y + figure.pins[link, end][0].out()[1]

    def _align(self, link: Link) -> None:
        """Level the right-hand figure with the left, and keep the lane between them."""
        end = int(self.orientation.heading[link] > 0)
        right = self._at(link, end)
        self.figures[right].y += self._level(link, 1 - end) - self._level(link, end)
        self.lanes[right] += self._lane(link, end)

    def _lane(self, link: Link, end: int) -> list[Box]:
        """The level stretch from this end's figure to the other's, measured from its own y."""
        own, other = self.figures[self._at(link, end)], self.figures[self._at(link, 1 - end)]
        y = self._level(link, end) - own.y
        left, right = sorted((own, other), key=lambda figure: figure.x)
        start, stop = left.x + left.extent.right + GAP, right.x + right.extent.left - GAP
        return [spanning((start, y), (stop, y))] if start < stop else []

    def _boxes(self, name: str) -> list[Box]:
        train = [(self.figures[member], self.lanes[member]) for member in self.train[name]]
        boxes = [figure.extent.moved(figure.x, figure.y) for figure, _ in train]
        return boxes + [lane.moved(0, figure.y) for figure, lanes in train for lane in lanes]

    def grow_from(self, name: str) -> None:
        """Place all that is joined to this figure, below all that is not."""
        self._shift_part(
            name, -min(self.figures[n].x + self.figures[n].extent.left for n in self.part[name])
        )
        boxes = self._boxes(name)
        self._settle(name, self.floor.bottom + 2 * GAP - min(box.top for box in boxes), [])
        waiting: list[tuple[int, int, Link, int]] = []
        count = itertools.count()
        while True:
            for member in self.train[name]:
                for link, end in self.figures[member].pins:
                    heapq.heappush(waiting, (self._urgency(link, end), next(count), link, 1 - end))
            while name in self.placed:
                if not waiting:
                    return
                _, _, link, end = heapq.heappop(waiting)
                name = self._at(link, end)
            if link in self.orientation.heading:
                self._branch(link, end)
            else:
                self._attach(link, end)

    def _urgency(self, link: Link, placed_end: int) -> int:
        if link in self.orientation.heading:
            return 0
        if link.kind == "heat":
            return 1
        # A controller stands by what it moves, a sensor by what it reads, and other blocks between.
        placed, new = (
            self.orientation.items[self._at(link, end)].icon for end in (placed_end, 1 - placed_end)
        )
        if placed in BUBBLES:
            return 4
        return 2 if placed_end == 1 or new == "instrument" else 3

    def _branch(self, link: Link, end: int) -> None:
        """Place a train level with the pin it joins, or as near as there is room."""
        name, anchor = self._at(link, end), self.figures[self._at(link, 1 - end)]
        figure = self.figures[name]
        lane = [box.moved(0, figure.y) for box in self._lane(link, end)]
        way = anchor.pins[link, 1 - end][0].facing[1] or -figure.pins[link, end][0].facing[1]
        level = self._level(link, 1 - end) - self._level(link, end)
        way = way or self.orientation.sides.get((link, 1 - end), 1)
        joined = [
            self.figures[far]
            for member in self.train[name]
            for other, side in self.figures[member].pins
            if other in self.orientation.heading
            and (far := self._at(other, 1 - side)) in self.placed
        ]
        boxes = self._boxes(name) + lane
        if (link, end) in self.orientation.sides:  # a recycle clears all that it passes
            y, reach = self._level(link, end), [other.x for other in (figure, *joined)]
            boxes.append(spanning((min(reach), y), (max(reach), y)))
        elif len(joined) > 1:  # leave room for the lines that run between the two trains
            boxes += [box.moved(0, -way * 2 * GAP) for box in boxes]
        self._settle(name, self.floor.slide(boxes, level, way), lane)

    def _attach(self, link: Link, end: int) -> None:
        """Place a heat source below its vessel, and an instrument above, or else where nearest."""
        name, other = self._at(link, end), self._at(link, 1 - end)
        figure, anchor = self.figures[name], self.figures[other]
        pin = anchor.pins[link, 1 - end][0]
        way = 1 if link.kind == "heat" else -1
        if link.kind == "signal" and self.orientation.items[other].icon in BUBBLES:
            aside = anchor.extent.right + GAP - figure.extent.left
            before = anchor.extent.left - GAP - figure.extent.right
            self._shift_part(name, anchor.x + (aside if end else before) - figure.x)
            level = anchor.y - figure.y
        else:
            self._shift_part(name, anchor.x + pin.out(3 * LEAD)[0] - figure.x)
            level = anchor.y + pin.y - figure.y
        boxes = self._boxes(name)
        drop = self.floor.slide(boxes, level, way)
        if link.kind == "signal" and abs(drop - level) > 10 * GAP:
            opposite = self.floor.slide(boxes, level, -way)
            drop = min(drop, opposite, key=lambda y: abs(y - level))
        self._settle(name, drop, [])

    def _shift_part(self, name: str, by: int) -> None:
        for member in self.part[name]:
            self.figures[member].x += by
            self.lanes[member] = [lane.moved(by, 0) for lane in self.lanes[member]]

    def _settle(self, name: str, drop: int, lanes: list[Box]) -> None:
        for box in self._boxes(name) + lanes:
            self.floor.take(box.moved(0, drop))
        for member in self.train[name]:
            self.figures[member].y += drop
            self.placed.add(member)
