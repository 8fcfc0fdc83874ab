"""Pass 2: merge the variables that plain equalities join, so that a stream is one set of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from casadi import SX

from flowsheet.compiler.flat import Flat, Label
from flowsheet.compiler.symbolic import Indices, held_by, pick, stack, substitute
from flowsheet.language.quantity import Quantity, Role

# First guesses for the measures in which zero is never near the truth.
AMBIENT = {"K": 298.15, "Pa": 101325.0}


class Unknown(NamedTuple):
    """Variables that are one and the same. It is `dynamic` if it was declared in a holdup."""

    name: str
    members: tuple[int, ...]  # the first gives its name
    measure: str
    low: float
    high: float
    start: float | None
    guess: float
    dynamic: bool
    role: Role | None


@dataclass(frozen=True, eq=False)
class DAE:
    """d(holdups)/dt = net, in `symbols`, `constant_symbols` and time.

    `slots` gives each flat quantity's place in the constants followed by the unknowns.
    """

    flat: Flat
    unknowns: tuple[Unknown, ...]
    symbols: SX
    constants: tuple[int, ...]
    constant_symbols: SX
    slots: Indices
    labels: tuple[Label, ...]
    holdups: SX
    net: SX
    in_holdups: frozenset[int]  # the constants whose rate of change a balance would need

    def unknown_of(self, quantity: int) -> int:
        """The position of a quantity among the unknowns; negative for a constant."""
        return int(self.slots[quantity]) - len(self.constants)


def drop_aliases(flat: Flat) -> DAE:
    """Keep one symbol for each set of equal variables, and drop the equalities."""
    quantities, columns = flat.quantities, flat.expressions
    in_holdup = set(held_by(columns.holdups, flat.identities))
    groups, dropped = _merge(flat, in_holdup)
    unknowns = sorted(
        (_unknown(quantities, group, in_holdup) for group in groups), key=lambda u: u.members[0]
    )
    constants = [k for k, quantity in enumerate(quantities) if not quantity.is_unknown]
    slots = np.empty(len(quantities), dtype=np.intp)
    slots[constants] = np.arange(len(constants))
    for slot, unknown in enumerate(unknowns, len(constants)):
        slots[list(unknown.members)] = slot
    kept = pick(flat.symbols, constants + [unknown.members[0] for unknown in unknowns])

    rows = [row for row in range(len(flat.equations)) if row not in dropped]
    holdups, inflows, outflows, generations = (pick(column, rows) for column in columns[:4])
    both = stack([holdups, inflows - outflows + generations])
    both = substitute(both, flat.symbols, pick(kept, slots))
    return DAE(
        flat=flat,
        unknowns=tuple(unknowns),
        symbols=kept[len(constants) :, 0],
        constants=tuple(constants),
        constant_symbols=kept[: len(constants), 0],
        slots=slots,
        labels=tuple(flat.equations[row] for row in rows),
        holdups=both[: len(rows), 0],
        net=both[len(rows) :, 0],
        in_holdups=frozenset(int(slots[k]) for k in in_holdup if not quantities[k].is_unknown),
    )


def _merge(flat: Flat, in_holdup: set[int]) -> tuple[list[list[int]], set[int]]:
    """Union–find over the equalities. Return the sets, and the equations that they use up."""
    group_of = {k: [k] for k, quantity in enumerate(flat.quantities) if quantity.is_unknown}
    dynamic = {id(group_of[k]) for k in in_holdup if k in group_of}
    dropped = set()
    for row, one, other in flat.equalities:
        large, small = group_of.get(one), group_of.get(other)
        # An equality of two would-be states is a constraint, which index reduction must see.
        if not large or not small or large is small or {id(large), id(small)} <= dynamic:
            continue
        if len(large) < len(small):
            large, small = small, large
        if id(small) in dynamic:
            dynamic.remove(id(small))
            dynamic.add(id(large))
        large += small
        for member in small:
            group_of[member] = large
        dropped.add(row)
    return list({id(group): group for group in group_of.values()}.values()), dropped


def _unknown(quantities: tuple[Quantity, ...], group: list[int], in_holdup: set[int]) -> Unknown:
    def precedence(k: int) -> tuple[bool, bool, bool, str]:
        quantity = quantities[k]
        return k not in in_holdup, not quantity.listed, quantity.on_port, quantity.name

    group.sort(key=precedence)
    members = [quantities[k] for k in group]
    first, dynamic = members[0], group[0] in in_holdup
    low, high = max(q.low for q in members), min(q.high for q in members)
    measure = next((q.measure for q in members if q.measure), "")
    hints = (hint for q in members for hint in (q.value, q.guess) if hint is not None)
    guess = min(max(next(hints, AMBIENT.get(measure, 0.0)), low), high)
    start = first.value if first.kind == "variable" else None
    role = next((q.role for q in members if q.role), None)
    return Unknown(first.name, tuple(group), measure, low, high, start, guess, dynamic, role)
