"""How valves stop a flow that has inertia.

A pipe's flow is a state, and a valve turns it into a pressure drop, which is undefined once the
valve is shut. So a valve on its seat holds the flow's rate of change instead: F + τ dF/dt = 0. That
leaks nothing, and leaves the pressures to the pipe's momentum balance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from math import prod
from typing import TYPE_CHECKING, NamedTuple, cast
from weakref import WeakKeyDictionary

from casadi import SX, fmax

from flowsheet import Facts, der, usually

if TYPE_CHECKING:
    from units.streams.ports import Stream

HALTING_TIME = 1e-4  # s: the τ in which the flow dies away against a shut valve
AMOUNTS = ("m", "m^3", "kg")
_ZONES: WeakKeyDictionary[Facts, dict[int, Zone]] = WeakKeyDictionary()  # by compile, and by port


class Seat(NamedTuple):
    """`nearness` rises from 0 to 1 over the last trace of a valve's flow. `is_shut` is 0 or 1.

    `guide` is zero at every solution. It gives the valve's law a slope where that has none, so
    that the pressure drop can be found from a flow that inertia sets.
    """

    nearness: SX
    is_shut: SX | int = 0
    guide: SX | int = 0


@dataclass(eq=False)
class Zone:
    """Tees that are joined by lines with neither inertia nor a valve."""

    is_vented: bool = False  # such a line leads to a vessel or a set pressure, which takes any flow
    pipes: list[Stream] = field(default_factory=list)  # the ports whose flows have inertia
    valves: list[Stream] = field(default_factory=list)  # the other ports whose lines have a valve
    is_drawn: bool = False  # a set flow enters or leaves


def overrun(inlet: Stream, seat: Seat, facts: Facts) -> SX | int:
    """What inertia carries through a valve beyond its law: nothing at rest, or off its seat."""
    if facts.has_inertia(inlet.F):
        slowing = [-_rate(inlet, facts)]
    else:
        ends = [_end(port, facts) for port in (inlet, *_across(inlet, facts))]
        slowing = [term for end in ends for term in _slowing_beyond(end, ends, facts)]
    if not slowing:
        return 0
    return usually(0, HALTING_TIME * seat.nearness * sum(slowing[1:], slowing[0]) + seat.guide)


def is_blocked(inlet: Stream, facts: Facts) -> SX | int:
    """1 while a valve in the same line is shut, and else 0."""
    return _is_shut(_seats(inlet, facts) + _seats(inlet.peer, facts))


def blow(inlet: Stream, facts: Facts) -> SX | int:
    """dF/dt of a pipe while it ends in a tee whose every other line is shut, and else 0."""
    shut = []
    for port in inlet, *_across(inlet, facts):
        zone = _zone(_end(port, facts), facts)
        if zone.valves and len(zone.pipes) == 1 and not (zone.is_vented or zone.is_drawn):
            shut.append(prod(_is_shut(_seats(valve.peer, facts)) for valve in zone.valves))
    if not shut:
        return 0
    return usually(0, (1 - is_blocked(inlet, facts)) * reduce(fmax, shut) * _rate(inlet, facts))


def _rate(port: Stream, facts: Facts) -> SX:
    """dF/dt, by a pipe's own name for the flow, which then remains the name of the state."""
    line = [*_line(port, facts), *_line(port.peer, facts)]
    return der(next((p.inert_flow for p in line if p.inert_flow is not None), port.F))


def _is_shut(seats: list[Seat]) -> SX | int:
    return reduce(fmax, (seat.is_shut for seat in seats), 0)


def _slowing_beyond(end: Stream, own: list[Stream], facts: Facts) -> Iterator[SX]:
    """How fast the pipes' net flow falls, in the zones that are open to one end of a valve's line.

    That flow must halt, unless one of those zones is vented.
    """
    zones, lines = _surroundings(_zone(end, facts), own, facts)
    if not any(zone.pipes for zone in zones if not zone.is_vented):
        return
    # How open the most open way to each zone is, by Bellman and Ford's relaxation.
    reach: dict[Zone, SX] = {zones[0]: SX(1)}
    openness = [1 - reduce(fmax, (s.nearness for s in _seats(p.peer, facts))) for *_, p in lines]
    for _ in range(sum(not zone.is_vented for zone in zones)):
        for (near, far, _), share in zip(lines, openness, strict=True):
            if near in reach and far is not zones[0]:
                way = reach[near] * share
                reach[far] = fmax(reach[far], way) if far in reach else way
    enclosed = prod(1 - share for zone, share in reach.items() if zone.is_vented)
    change = enclosed * sum(
        share * (1 if port.direction == "in" else -1) * _rate(port, facts)
        for zone, share in reach.items()
        for port in ([] if zone.is_vented else zone.pipes)
    )
    yield change if end.direction == "in" else -change


def _surroundings(
    first: Zone, own: list[Stream], facts: Facts
) -> tuple[list[Zone], list[tuple[Zone, Zone, Stream]]]:
    """The zones that other valves lead to, as far as the vented ones, and those valves' lines."""
    zones, seen, lines = [first], {first}, []
    for near in zones:
        for port in [] if near.is_vented else near.valves:
            if port not in own and (far := _zone(_end(port, facts), facts)) is not near:
                lines.append((near, far, port))
                zones += [] if far in seen else [far]
                seen.add(far)
    return zones, lines


def _zone(end: Stream, facts: Facts) -> Zone:
    """The zone in which a line ends."""
    known = _ZONES.setdefault(facts, {})
    if id(end) in known:
        return known[id(end)]
    zone, entries = Zone(), [end]
    while entries:
        if id(entry := entries.pop()) in known:
            continue
        tee = [p for p in streams(entry) if facts.same(p.p, entry.p)]
        is_set = len(tee) == 1 and facts.stated(entry.p) and not entry.is_tapped
        if is_set or holds_volume(entry, facts):
            zone.is_vented, tee = True, [entry]
        zone.is_drawn |= len(tee) == 1 or entry.is_tapped
        for port in tee:
            known[id(port)] = zone
            if port.peer is None:
                continue
            if facts.has_inertia(port.F):
                zone.pipes.append(port)
            elif _seats(port.peer, facts):
                zone.valves.append(port)
            else:
                entries.append(_end(port, facts))
    return zone


def holds_volume(port: Stream, facts: Facts) -> bool:
    """Whether a unit takes up what flows in, so that its ports' flows are free of one another."""
    declared = port.unit._declared
    for quantity, symbol in zip(declared.quantities, declared.symbols, strict=True):
        is_state = quantity.is_unknown and facts.has_inertia(symbol)
        if is_state and quantity.measure in AMOUNTS:
            return True
        if facts.same(symbol, port.p) and (is_state or not quantity.is_unknown):
            return True
    return False


def streams(port: Stream) -> list[Stream]:
    return [cast("Stream", p) for p in port.siblings if hasattr(p, "peer")]


def _across(port: Stream, facts: Facts) -> list[Stream]:
    """The port through which the same flow leaves a unit, if there is one."""
    others = (p for p in streams(port) if p.direction != port.direction)
    return [p for p in others if facts.same(p.F, port.F)][:1]


def _line(entry: Stream | None, facts: Facts) -> list[Stream]:
    """The ports that one flow passes, from where it enters a unit to a vessel, a tee or an edge."""
    ports: list[Stream] = []
    while entry is not None and entry not in ports[:1]:
        onward = _across(entry, facts)
        ports += [entry, *onward]
        entry = onward[0].peer if onward else None
    return ports


def _end(port: Stream, facts: Facts) -> Stream:
    """Where the line ends that leaves a unit through a port."""
    return [port, *_line(port.peer, facts)][-1]


def _seats(entry: Stream | None, facts: Facts) -> list[Seat]:
    return [port.seat for port in _line(entry, facts) if port.seat is not None]
