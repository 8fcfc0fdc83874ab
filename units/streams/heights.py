"""The rises around a loop of pipes add up to zero, or its liquid would go round by itself."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from flowsheet import Facts, warn
from units.streams.inertia import holds_volume, streams

if TYPE_CHECKING:
    from units.streams.ports import Stream

SLACK = 1e-3  # m
_SURVEYED: WeakKeyDictionary[Facts, dict[int, float]] = WeakKeyDictionary()  # by compile and port


def survey(first: Stream, facts: Facts) -> None:
    """Give a height to each port of a network, and warn if two ways lead to different ones."""
    heights = _SURVEYED.setdefault(facts, {})
    if id(first) in heights:
        return
    heights[id(first)], ports, gap, place = 0.0, [first], SLACK, None
    for port in ports:
        for other, rise in _neighbours(port, facts):
            if id(other) not in heights:
                heights[id(other)] = heights[id(port)] + rise
                ports.append(other)
            elif (off := abs(heights[id(port)] + rise - heights[id(other)])) > gap:
                gap, place = off, other
    if place is not None:
        warn(
            f"The rises around a loop through `{place.path}` add up to {gap:.4g} m, and not to "
            "zero, so they would drive a flow by themselves. Give each pipe of the loop a `rise`: "
            "the height of its outlet above its inlet."
        )


def _neighbours(port: Stream, facts: Facts) -> Iterator[tuple[Stream, float]]:
    """The ports whose height above this one is known. A vessel's are not."""
    if port.peer is not None:
        yield port.peer, 0
    for other in streams(port):
        if other.rise is not None or port.rise is not None:
            yield other, (port.rise or 0) - (other.rise or 0)
        elif facts.same(other.p, port.p) and not holds_volume(port, facts):
            yield other, 0
