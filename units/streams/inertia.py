"""How valves stop a flow that has inertia.

A pipe's flow is a state, and a valve turns it into a pressure drop, which is undefined once the
valve is shut. So a valve on its seat holds the flow's rate of change instead: F + τ dF/dt = 0. That
leaks nothing, and leaves the pressures to the pipe's momentum balance.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from math import prod
from typing import TYPE_CHECKING, NamedTuple, cast

from casadi import SX, fmax

from flowsheet import Facts, der, usually

if TYPE_CHECKING:
    from units.streams.ports import Stream

HALTING_TIME = 1e-4  # s: the τ in which the flow dies away against a shut valve
AMOUNTS = ("m", "m^3", "kg")


class Seat(NamedTuple):
    """`nearness` rises from 0 to 1 over the last trace of a valve's flow. `is_shut` is 0 or 1."""

    nearness: SX
    is_shut: SX | int = 0


def overrun(inlet: Stream, seat: Seat, facts: Facts) -> SX | int:
    """What inertia carries through a valve beyond its law: nothing at rest, or off its seat."""
    if facts.has_inertia(inlet.F):
        slowing = [-der(inlet.F)]
    else:
        ends = (_end(port, facts) for port in (inlet, *_across(inlet, facts)))
        slowing = [term for end in ends for term in _slowing_beyond(end, facts)]
    if not slowing:
        return 0
    return usually(0, HALTING_TIME * seat.nearness * sum(slowing[1:], slowing[0]))


def is_blocked(inlet: Stream, facts: Facts) -> SX | int:
    """1 while a valve in the same line is shut, and else 0."""
    seats = _seats(inlet, facts) + _seats(inlet.peer, facts)
    return reduce(fmax, (seat.is_shut for seat in seats), 0)


def _slowing_beyond(end: Stream, facts: Facts) -> Iterator[SX]:
    """How fast the pipes' net flow falls, at the tees that a valve's line ends in.

    That flow must halt if the valves of all other lines there are shut too. It need not if one of
    those lines has no valve, and leads to a set pressure or a vessel.
    """
    inflows, seated, seen, entries = [], [], set(), [end]
    while entries:
        if (entry := entries.pop()) in seen:
            continue
        tee = [p for p in _streams(entry) if facts.same(p.p, entry.p)]
        if (len(tee) == 1 and facts.stated(entry.p)) or _holds_volume(entry, facts):
            return
        seen.update(tee)
        for port in tee:
            if port is entry or port.peer is None:
                continue
            if facts.has_inertia(port.F):
                inflows.append(port.F if port.direction == "in" else -port.F)
            elif seats := _seats(port.peer, facts):
                seated.append(reduce(fmax, (seat.nearness for seat in seats)))
            else:
                entries.append(_end(port, facts))
    if inflows:
        change = prod(seated) * sum(map(der, inflows))
        yield change if end.direction == "in" else -change


def _holds_volume(port: Stream, facts: Facts) -> bool:
    """Whether a unit takes up what flows in, so that its ports' flows are free of one another."""
    declared = port.unit._declared
    for quantity, symbol in zip(declared.quantities, declared.symbols, strict=True):
        is_state = quantity.is_unknown and facts.has_inertia(symbol)
        if is_state and quantity.measure in AMOUNTS:
            return True
        if facts.same(symbol, port.p) and (is_state or not quantity.is_unknown):
            return True
    return False


def _streams(port: Stream) -> list[Stream]:
    return [cast("Stream", p) for p in port.siblings if hasattr(p, "peer")]


def _across(port: Stream, facts: Facts) -> list[Stream]:
    """The port through which the same flow leaves a unit, if there is one."""
    others = (p for p in _streams(port) if p.direction != port.direction)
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
