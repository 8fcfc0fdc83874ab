"""Where each figure stands: x by longest paths, then y one straight train at a time."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator

import networkx as nx

from flowsheet.display.diagram.course import Course
from flowsheet.display.diagram.figures import Figure
from flowsheet.display.diagram.geometry import Box, spanning
from flowsheet.language.sketch import Link

GAP = 20  # between the extents of any two figures, so that a line can always pass


def place(course: Course, figures: dict[str, Figure]) -> None:
    """Set every figure's `x` and `y`."""
    _space_out(course, figures)
    layout = _Layout(course, figures)
    for name in sorted(figures, key=lambda name: -len(layout.train[name])):
        if name not in layout.placed:
            layout.grow_from(name)


def _space_out(course: Course, figures: dict[str, Figure]) -> None:
    def distance(left: str, right: str) -> int:
        return figures[left].extent.right + GAP - figures[right].extent.left

    for name in course.order:
        for other in course.rightward[name]:
            figures[other].x = max(figures[other].x, figures[name].x + distance(name, other))
    for name in reversed(course.order):  # draw side feeds up to where they join
        limits = [figures[other].x - distance(name, other) for other in course.rightward[name]]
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

    def __init__(self, course: Course, figures: dict[str, Figure]) -> None:
        self.course, self.figures = course, figures
        self.floor = _Floor()
        self.placed: set[str] = set()
        self.train = self._groups(course.straight)
        self.part = self._groups(set(course.heading))
        self.lanes: dict[str, list[Box]] = defaultdict(list)
        rank = {name: n for n, name in enumerate(course.order)}
        for link in sorted(course.straight, key=lambda link: rank[course.left_and_right(link)[0]]):
            self._align(link)

    def _groups(self, links: set[Link]) -> dict[str, list[str]]:
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(self.figures)
        graph.add_edges_from(map(self.course.left_and_right, links))
        roots = {name: n for n, part in enumerate(nx.connected_components(graph)) for name in part}
        groups: dict[int, list[str]] = defaultdict(list)
        for name in self.course.order:
            groups[roots[name]].append(name)
        return {name: groups[root] for name, root in roots.items()}

    def _at(self, link: Link, end: int) -> str:
        return self.course.figure(link.target if end else link.source)

    def _level(self, link: Link, end: int) -> int:
        figure = self.figures[self._at(link, end)]
        return figure.y + figure.pins[link, end][0].out()[1]

    def _align(self, link: Link) -> None:
        """Level the right-hand figure with the left, and keep the lane between them."""
        end = int(self.course.heading[link] > 0)
        left, right = self._at(link, 1 - end), self._at(link, end)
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
            if link in self.course.heading:
                self._branch(link, end)
            else:
                self._attach(link, end)

    def _urgency(self, link: Link, placed_end: int) -> int:
        if link in self.course.heading:
            return 0
        if link.kind == "heat":
            return 1
        # A controller stands by what it moves, a sensor by what it reads, and other blocks between.
        placed, new = (
            self.course.items[self._at(link, end)].icon for end in (placed_end, 1 - placed_end)
        )
        if placed in ("instrument", "controller"):
            return 4
        return 2 if placed_end == 1 or new == "instrument" else 3

    def _branch(self, link: Link, end: int) -> None:
        """Place a train level with the pin it joins, or as near as there is room."""
        name, anchor = self._at(link, end), self.figures[self._at(link, 1 - end)]
        figure = self.figures[name]
        lane = [box.moved(0, figure.y) for box in self._lane(link, end)]
        way = anchor.pins[link, 1 - end][0].facing[1] or -figure.pins[link, end][0].facing[1]
        level = self._level(link, 1 - end) - self._level(link, end)
        way = way or self.course.returns.get(link, 1)
        self._settle(name, self.floor.slide(self._boxes(name) + lane, level, way), lane)

    def _attach(self, link: Link, end: int) -> None:
        """Place a heat source below its vessel, and an instrument above, or else where nearest."""
        name, other = self._at(link, end), self._at(link, 1 - end)
        figure, anchor = self.figures[name], self.figures[other]
        pin = anchor.pins[link, 1 - end][0]
        way = 1 if link.kind == "heat" else -1
        if link.kind == "signal" and self.course.items[other].icon in ("instrument", "controller"):
            aside = anchor.extent.right + GAP - figure.extent.left
            before = anchor.extent.left - GAP - figure.extent.right
            self._shift_part(name, anchor.x + (aside if end else before) - figure.x)
        else:
            self._shift_part(name, anchor.x + pin.x * abs(pin.facing[1]) - figure.x)
        boxes, level = self._boxes(name), anchor.y - figure.y
        usual, opposite = (self.floor.slide(boxes, level, side) for side in (way, -way))
        is_far = abs(usual - level) > abs(opposite - level) + GAP
        self._settle(name, opposite if is_far and link.kind == "signal" else usual, [])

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
