"""Orthogonal lines by A* on the lattice. Symbols and text are walls; other lines are tolls."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator

from flowsheet.display.diagram.figures import Figure
from flowsheet.display.diagram.geometry import LEAD, STEP, Box, Pin, Point, ceiling
from flowsheet.display.diagram.orientation import Orientation
from flowsheet.language.sketch import Link

# Costs, against STEP for a step along a free stretch.
_BEND, _CROSSING, _OVERLAP, _CROWDING, _SECOND_CHOICE = 40, 80, 500, 10, 15
# Beyond this many tries the search gives up on the best line, and hurries to a good one.
_PATIENCE = 4000

_State = tuple[int, int, Point]  # a point, and the way the line came to it
_Track = tuple[int, int, bool]  # a point, and whether it is passed horizontally
_Ties = frozenset[Hashable]  # lines that have one in common may merge


def route(orientation: Orientation, figures: dict[str, Figure]) -> dict[Link, list[Point]]:
    """The corners of each link's line, from its source to its target."""
    board = _Board([box.moved(f.x, f.y) for f in figures.values() for box in f.solids])
    pins: dict[Link, list[list[Pin]]] = {}
    ties: dict[Link, _Ties] = {}
    for link in orientation.links:
        units = figures[orientation.figure(link.source)], figures[orientation.figure(link.target)]
        pins[link] = [[p.moved(f.x, f.y) for p in f.pins[link, end]] for end, f in enumerate(units)]
        if link.kind == "stream":
            ties[link] = frozenset((end, choices[0]) for end, choices in enumerate(pins[link]))
            for choices in pins[link]:
                board.reserve(choices[0], ties[link])
        else:
            ends = (0, link.source, link.source_port), (1, link.target, link.target_port)
            ties[link] = frozenset(ends)

    def precedence(link: Link) -> tuple[bool, bool, bool, int]:
        (source, *_), (target, *_) = pins[link]
        length = abs(source.x - target.x) + abs(source.y - target.y)
        drives = link.kind == "signal" and orientation.items[link.target].icon == "column"
        return link not in orientation.straight, link not in orientation.heading, not drives, length

    lines = {}
    for link in sorted(orientation.links, key=precedence):
        starts, goals = ([first, *filter(board.is_open, others)] for first, *others in pins[link])
        if link.source == link.target:
            starts, goals = starts[:1], [pin for pin in goals if pin != starts[0]] or goals
        lines[link] = board.search(starts, goals, ties[link])
        board.occupy(lines[link], ties[link])
    return {link: lines[link] for link in orientation.links}


def points_along(a: Point, b: Point) -> Iterator[Point]:
    """The lattice points of a level or upright segment, in order and with both ends."""
    count = (abs(b[0] - a[0]) + abs(b[1] - a[1])) // STEP
    for n in range(count + 1):
        yield a[0] + (b[0] - a[0]) * n // count, a[1] + (b[1] - a[1]) * n // count


class _Board:
    def __init__(self, solids: list[Box]) -> None:
        self.walls = {point for box in solids for point in _points_in(box.grown(3))}
        self.margins = {point for box in solids for point in _points_in(box.grown(STEP + 3))}
        self.tracks: dict[_Track, list[_Ties]] = defaultdict(list)
        self.crowded: set[_Track] = set()

    def is_open(self, pin: Pin) -> bool:
        return not any(pin.out(distance) in self.walls for distance in (STEP, LEAD, LEAD + STEP))

    def reserve(self, pin: Pin, ties: _Ties) -> None:
        """Keep other lines off a pin's lead, and out of its arrowhead."""
        for track in ((*pin.out(STEP), True), (*pin.out(STEP), False)):
            self.tracks[track].append(ties)
        self.tracks[*pin.out(), bool(pin.facing[0])].append(ties)

    def occupy(self, line: list[Point], ties: _Ties) -> None:
        for a, b in itertools.pairwise(line):
            level = a[1] == b[1]
            for x, y in points_along(a, b):
                self.tracks[x, y, level].append(ties)
                for aside in (-STEP, STEP):
                    self.crowded.add((x, y + aside, level) if level else (x + aside, y, level))

    def toll(self, x: int, y: int, level: bool, ties: _Ties) -> int:
        if along := self.tracks.get((x, y, level)):
            return _OVERLAP if ties.isdisjoint(along[-1]) else 0
        across = self.tracks.get((x, y, not level))
        crossing = _CROSSING if across and ties.isdisjoint(across[-1]) else 0
        return crossing + _CROWDING * ((x, y) in self.margins or (x, y, level) in self.crowded)

    def search(self, starts: list[Pin], goals: list[Pin], ties: _Ties) -> list[Point]:
        """A path always exists: placement leaves a way round each figure, and tolls are finite."""
        haste = 1.0
        while not (line := self._search(starts, goals, ties, haste)):
            haste *= 1.5
        return line

    def _entry(self, pin: Pin, choices: list[Pin], ties: _Ties) -> int:
        tolls = (self.toll(*pin.out(far), bool(pin.facing[0]), ties) for far in (STEP, LEAD))
        return sum(tolls) + _SECOND_CHOICE * (pin != choices[0])

    def _search(
        self, starts: list[Pin], goals: list[Pin], ties: _Ties, haste: float
    ) -> list[Point]:
        aims = [
            (*pin.out(), (-pin.facing[0], -pin.facing[1]), self._entry(pin, goals, ties), pin)
            for pin in goals
        ]
        came: dict[_State, _State | None] = {}
        queue: list[tuple[float, int, int, _State, _State | None, bool]] = []
        count = itertools.count()

        def offer(state: _State, cost: int, previous: _State | None) -> None:
            rest = min(_least_cost(state, x, y, way) * haste + fee for x, y, way, fee, _ in aims)
            heapq.heappush(queue, (cost + rest, -cost, next(count), state, previous, False))

        for pin in starts:
            offer((*pin.out(), pin.facing), self._entry(pin, starts, ties), None)
        span = (abs(starts[0].x - goals[0].x) + abs(starts[0].y - goals[0].y)) // STEP
        while len(came) < (_PATIENCE + 60 * span) * haste:
            _, gain, _, state, previous, arrived = heapq.heappop(queue)
            if arrived:
                return _corners(state, previous, came)
            if state in came:
                continue
            came[state] = previous
            x, y, (dx, dy) = state
            for aim_x, aim_y, way, fee, pin in aims:
                if (x, y) == (aim_x, aim_y) and (dx, dy) != pin.facing:
                    cost = fee - gain + _BEND * ((dx, dy) != way)
                    heapq.heappush(
                        queue, (cost, -cost, next(count), (pin.x, pin.y, way), state, True)
                    )
            for way, bend in (((dx, dy), 0), ((dy, dx), _BEND), ((-dy, -dx), _BEND)):
                ahead = x + way[0] * STEP, y + way[1] * STEP
                if ahead not in self.walls and (*ahead, way) not in came:
                    cost = STEP + bend + self.toll(*ahead, bool(way[0]), ties)
                    offer((*ahead, way), cost - gain, state)
        return []


def _least_cost(state: _State, x: int, y: int, final: Point) -> int:
    """The distance, and a bend for each further way that the line must yet go."""
    across, down = x - state[0], y - state[1]
    ways = {state[2], final}
    if across:
        ways.add((1 if across > 0 else -1, 0))
    if down:
        ways.add((0, 1 if down > 0 else -1))
    bends = len(ways) - 1
    if bends and state[2] == final:  # it must also turn back to the way it goes now
        bends += 1
    return abs(across) + abs(down) + _BEND * bends


def _corners(end: _State, state: _State | None, came: dict[_State, _State | None]) -> list[Point]:
    corners, later = [end[:2]], end
    while state:
        if state[2] != later[2]:
            corners.append(state[:2])
        later, state = state, came[state]
    return [Pin(*later).out(-LEAD), *reversed(corners)]


def _points_in(box: Box) -> Iterator[Point]:
    return itertools.product(
        range(ceiling(box.left), box.right + 1, STEP), range(ceiling(box.top), box.bottom + 1, STEP)
    )
