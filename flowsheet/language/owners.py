"""Which fluid, reaction or set of constants declared a symbol.

An expression keeps its symbols alive, but not their owner, which may be gone when the plant
compiles. So what was declared is noted under each symbol's address. A note holds no symbol, and
gives way to the next symbol at that address.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple
from weakref import ref

from casadi import SX

from flowsheet.language.quantity import Quantity
from flowsheet.language.symbols import Guarded


class Owner(NamedTuple):
    """`quantities` is the owner's own list, and so follows it. `declared` dies with the owner."""

    name: str
    quantities: list[Quantity]
    declared: ref[Guarded]


_notes: dict[int, tuple[Owner, int]] = {}
NOTED_NAMES: set[str] = set()  # a symbol of another name cannot be mistaken for a noted one


def note(symbol: SX, owner: Owner | None, position: int) -> None:
    """Note a symbol's owner, which is None for a unit: only `add` puts a unit in a plant."""
    if owner is None:
        _notes.pop(symbol.element_hash(), None)
    else:
        _notes[symbol.element_hash()] = owner, position
        NOTED_NAMES.add(owner.quantities[position].name)


def find(symbol: SX) -> tuple[Owner, int] | None:
    """A symbol's owner, and its position among the owner's quantities."""
    found = _notes.get(symbol.element_hash())
    return found if found and found[0].quantities[found[1]].name == symbol.name() else None


def by_owner(symbols: Iterable[SX]) -> list[tuple[Owner, dict[int, SX]]]:
    """The owners of some symbols, each with those that are its own, by position."""
    groups: dict[int, tuple[Owner, dict[int, SX]]] = {}
    for symbol in symbols:
        if found := find(symbol):
            owner, position = found
            groups.setdefault(id(owner.quantities), (owner, {}))[1][position] = symbol
    return list(groups.values())
