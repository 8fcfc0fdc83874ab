"""Which way everything flows on the page: decided on the graph, before any size is known."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import networkx as nx

from flowsheet.display.diagram.symbols import JACKETS, UNDERFLOW
from flowsheet.language.sketch import Item, Link, Sketch

Node = TypeVar("Node", bound=Hashable)

# A way through a unit: its name, and "hot" or "cold" in an exchanger.
Passage = tuple[str, str]
# A link's end: 0 at its source, 1 at its target.
End = tuple[Link, int]

_FITTINGS = {"valve", "check_valve", "pump", "pipe", "exchanger", "jacket", "instrument"}
_MINOR = _FITTINGS | {"feed", "product", "mixer", "splitter", "node"}


@dataclass
class Orientation:
    """A figure is a unit and any jacket around it. It goes by that unit's name.

    The links in `heading` shape the layout: streams, and the links of parts that have no stream.
    A direction or heading is 1 for rightwards and -1 for leftwards.
    """

    items: dict[str, Item]
    links: list[Link]
    hosts: dict[str, str]  # the vessel that a jacket surrounds
    heading: dict[Link, int] = field(default_factory=dict)
    direction: dict[Passage, int] = field(default_factory=dict)
    second: set[Passage] = field(default_factory=set)  # jackets and exchangers' shell sides
    utilities: set[str] = field(default_factory=set)  # units on a circuit that serves another
    sides: dict[End, int] = field(default_factory=dict)  # where a side line runs: -1 above, 1 below
    order: list[str] = field(default_factory=list)  # figures, each after those left of it
    rightward: dict[str, list[str]] = field(default_factory=dict)
    straight: set[Link] = field(default_factory=set)  # these join figures into trains
    train: dict[str, list[str]] = field(default_factory=dict)

    def figure(self, unit: str) -> str:
        return self.hosts.get(unit, unit)

    def ends(self, link: Link) -> tuple[Passage, Passage]:
        def passage(unit: str, port: str) -> Passage:
            two_sided = link.kind == "stream" and self.items[unit].icon == "exchanger"
            return unit, ("cold" if port.startswith("cold") else "hot") if two_sided else ""

        return passage(link.source, link.source_port), passage(link.target, link.target_port)

    def left_and_right(self, link: Link) -> tuple[str, str]:
        source, target = self.figure(link.source), self.figure(link.target)
        return (source, target) if self.heading[link] > 0 else (target, source)

    def groups(self, links: Iterable[Link]) -> dict[str, list[str]]:
        """For each figure, all that these links join it to, from left to right."""
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(self.order)
        graph.add_edges_from(map(self.left_and_right, links))
        number = {name: n for n, part in enumerate(nx.connected_components(graph)) for name in part}
        groups: dict[int, list[str]] = {}
        for name in self.order:
            groups.setdefault(number[name], []).append(name)
        return {name: groups[number[name]] for name in self.order}


def orient(sketch: Sketch) -> Orientation:
    items = {item.name: item for item in sketch.items}
    hosts: dict[str, str] = {}
    jacketed: set[str] = set()
    links: dict[object, Link] = {}
    for link in sketch.links:
        jacket, vessel = sorted((link.source, link.target), key=lambda u: items[u].icon != "jacket")
        fits = items[jacket].icon == "jacket" and items[vessel].icon in JACKETS
        if link.kind == "heat" and fits and jacket not in hosts and vessel not in jacketed:
            hosts[jacket] = vessel
            jacketed.add(vessel)
        else:  # one line stands for all the signals between two units
            key = link if link.kind == "stream" else (link.kind, link.source, link.target)
            links.setdefault(key, link)
    orientation = Orientation(items, list(links.values()), hosts)
    _direct(orientation, _shaping_links(orientation))
    _order(orientation)
    _straighten(orientation)
    _face_cross_links(orientation)
    return orientation


def _shaping_links(orientation: Orientation) -> list[Link]:
    plant: nx.Graph[str] = nx.Graph(list(orientation.hosts.items()))
    plant.add_edges_from((link.source, link.target) for link in orientation.links)
    piped = {link.source for link in orientation.links if link.kind == "stream"}
    dry = {unit for part in nx.connected_components(plant) if not part & piped for unit in part}
    return [
        link
        for link in orientation.links
        if link.kind == "stream"
        or (link.source in dry and link.source != link.target and link.kind == "signal")
    ]


def _direct(orientation: Orientation, links: list[Link]) -> None:
    """The process runs rightwards, a utility along the units it serves, and recycles back."""
    flow: nx.MultiDiGraph[Passage] = nx.MultiDiGraph()
    for link in links:
        flow.add_edge(*orientation.ends(link), key=link)
    rank = {passage: n for n, passage in enumerate(_downstream_order(flow))}
    heat: nx.Graph[str] = nx.Graph(list(orientation.hosts.items()))
    heat.add_edges_from(
        (link.source, link.target) for link in orientation.links if link.kind == "heat"
    )

    def importance(circuit: list[Passage]) -> tuple[int, int]:
        return -sum(orientation.items[unit].icon not in _MINOR for unit, _ in circuit), -len(
            circuit
        )

    circuits = [sorted(part, key=rank.__getitem__) for part in nx.weakly_connected_components(flow)]
    place: dict[str, int] = {}
    for circuit in sorted(circuits, key=importance):
        served = [place[near] for unit, _ in circuit for near in _served(unit, heat, place)]
        way = -1 if served and served[0] >= served[-1] else 1
        for passage in circuit:
            unit = passage[0]
            if unit in orientation.hosts or unit in place:
                orientation.second.add(passage)
            if served:
                orientation.utilities.add(unit)
            place.setdefault(unit, way * rank[passage])
        _set_directions(orientation, flow, circuit, way, rank)


def _served(unit: str, heat: nx.Graph[str], place: dict[str, int]) -> list[str]:
    """The unit of an earlier circuit that this one is, or heats directly or through a wall."""
    near = nx.single_source_shortest_path_length(heat, unit, 2) if unit in heat else [unit]
    return [other for other in near if other in place][:1]


def _set_directions(
    orientation: Orientation,
    flow: nx.MultiDiGraph[Passage],
    circuit: list[Passage],
    way: int,
    rank: dict[Passage, int],
) -> None:
    turned = _turned_back(orientation, flow, circuit, rank)
    low: set[Passage] = set()  # what follows a separator's bottom stays below the main line
    for source in circuit:
        orientation.direction[source] = -way if source in turned else way
        for _, target, link in flow.out_edges(source, keys=True):
            is_low = link.source_port in UNDERFLOW or source in low
            if is_low and orientation.items[target[0]].icon in _MINOR:
                low.add(target)
            back = rank[target] <= rank[source] or source in turned or target in turned
            orientation.heading[link] = -way if back else way
            if back:
                side = 1 if is_low or link.kind != "stream" else -1
                orientation.sides[link, 0] = orientation.sides[link, 1] = side


def _turned_back(
    orientation: Orientation,
    flow: nx.MultiDiGraph[Passage],
    circuit: list[Passage],
    rank: dict[Passage, int],
) -> set[Passage]:
    """What faces against its circuit: recycles, and a stream that meets a figure again."""
    passes = Counter(orientation.figure(unit) for unit, _ in circuit)
    turned: set[Passage] = set()
    for passage in circuit:
        if passage in orientation.second and passes[orientation.figure(passage[0])] > 1:
            turned.update(_run_to_the_boundary(orientation, flow, passage))
        for target in flow.successors(passage):
            if rank[target] <= rank[passage]:
                turned.update(_return_run(orientation, flow, passage, target))
    return turned


def _is_fitting(orientation: Orientation, flow: nx.MultiDiGraph[Passage], passage: Passage) -> bool:
    in_line = flow.in_degree(passage) == flow.out_degree(passage) == 1
    return in_line and orientation.items[passage[0]].icon in _FITTINGS


def _return_run(
    orientation: Orientation, flow: nx.MultiDiGraph[Passage], last: Passage, target: Passage
) -> list[Passage]:
    """The pumps and valves on a recycle, which face back along it."""
    run = []
    while last != target and _is_fitting(orientation, flow, last):
        run.append(last)
        last = next(flow.predecessors(last))
    return [] if last == target else run


def _run_to_the_boundary(
    orientation: Orientation, flow: nx.MultiDiGraph[Passage], start: Passage
) -> list[Passage]:
    """The line from a stream's second pass through a figure, if only fittings lie on it."""
    for onward in (flow.successors, flow.predecessors):
        run = [start]
        while (passage := next(onward(run[-1]), None)) and passage != start:
            run.append(passage)
            if flow.degree(passage) == 1:
                return run
            if not _is_fitting(orientation, flow, passage) or passage[0] == start[0]:
                break
    return []


def _order(orientation: Orientation) -> None:
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(map(orientation.figure, orientation.items))
    graph.add_edges_from(map(orientation.left_and_right, orientation.heading))
    orientation.order = _downstream_order(graph)
    rank = {name: n for n, name in enumerate(orientation.order)}
    orientation.rightward = {
        a: [b for b in graph[a] if rank[b] > rank[a]] for a in orientation.order
    }


def _straighten(orientation: Orientation) -> None:
    """Give each figure one straight link on either side, favouring the longest way through."""
    before, after = dict.fromkeys(orientation.order, 0), dict.fromkeys(orientation.order, 0)
    for name in orientation.order:
        for other in orientation.rightward[name]:
            before[other] = max(before[other], before[name] + 1)
    for name in reversed(orientation.order):
        after[name] = max((after[other] + 1 for other in orientation.rightward[name]), default=0)

    def length(link: Link) -> int:
        left, right = orientation.left_and_right(link)
        return before[left] + after[right]

    taken: set[tuple[str, str]] = set()
    shaping = [link for link in orientation.links if link in orientation.heading]
    for link in sorted(shaping, key=length, reverse=True):
        left, right = orientation.left_and_right(link)
        sides = {(left, "right"), (right, "left")}
        in_line = all(
            end not in orientation.second
            and orientation.direction[end] == orientation.heading[link]
            for end in orientation.ends(link)
        )
        if in_line and right in orientation.rightward[left] and not sides & taken:
            taken |= sides
            orientation.straight.add(link)
    orientation.train = orientation.groups(orientation.straight)


def _face_cross_links(orientation: Orientation) -> None:
    """A branch drops to the train that it feeds, so a branch from there to here must climb."""
    drops: set[tuple[str, str]] = set()
    for link in orientation.links:
        if link in orientation.heading and (link, 0) not in orientation.sides:
            source, target = (
                orientation.train[orientation.figure(unit)][0] for unit, _ in orientation.ends(link)
            )
            if (target, source) in drops and source != target:
                orientation.sides[link, 0], orientation.sides[link, 1] = -1, 1
            else:
                drops.add((source, target))


def _downstream_order(graph: nx.DiGraph[Node]) -> list[Node]:
    """Reverse postorder from the sources: only an edge that closes a loop points backwards."""
    roots = sorted(graph, key=lambda node: graph.in_degree(node) > 0)
    rooted: nx.DiGraph[Node] = nx.DiGraph()
    rooted.add_nodes_from(roots)
    rooted.add_edges_from(graph.edges())
    return list(nx.dfs_postorder_nodes(rooted))[::-1]
