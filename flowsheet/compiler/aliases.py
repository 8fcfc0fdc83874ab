"""Pass 2: merge the variables that plain equalities join, so that a stream is one set of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from casadi import SX
from numpy.typing import NDArray

from flowsheet.compiler.flat import Flat
from flowsheet.compiler.graphs import components
from flowsheet.compiler.labels import Label
from flowsheet.compiler.symbolic import Indices, held_by, pick, stack, substitute
from flowsheet.language.quantity import UNKNOWN_KINDS, Quantity, Role

Mask = NDArray[np.bool_]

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
    is_unknown = np.array([q.kind in UNKNOWN_KINDS for q in quantities], dtype=bool)
    in_holdup = np.zeros(len(quantities), dtype=bool)
    solved = np.flatnonzero([label.kind != "implied" for label in flat.equations.stems])
    in_holdup[held_by(pick(columns.holdups, solved), flat.identities)] = True
    equalities = flat.equalities[is_unknown[flat.equalities[:, 1:]].all(axis=1)]
    dropped = equalities[_mergeable(equalities[:, 1:], in_holdup)]

    # Each set is led by its foremost member, and the sets are in the order of their leaders.
    ranked = _by_precedence(quantities, np.flatnonzero(is_unknown), in_holdup)
    group = components(len(quantities), dropped[:, 1:])[ranked]
    _, firsts, inverse = np.unique(group, return_index=True, return_inverse=True)
    leaders, number = np.unique(ranked[firsts][inverse], return_inverse=True)
    order = np.argsort(number, kind="stable")
    bounds = np.searchsorted(number[order], np.arange(len(leaders) + 1))
    unknowns = _unknowns(quantities, ranked[order], bounds, in_holdup[leaders])

    constants = np.flatnonzero(~is_unknown)
    slots = np.empty(len(quantities), dtype=np.intp)
    slots[constants], slots[ranked] = np.arange(len(constants)), len(constants) + number
    kept = pick(flat.symbols, np.r_[constants, leaders])
    rows = np.setdiff1d(solved, dropped[:, 0], assume_unique=True)
    holdups, inflows, outflows, generations = (pick(column, rows) for column in columns[:4])
    both = stack([holdups, inflows - outflows + generations])
    both = substitute(both, flat.symbols, pick(kept, slots))
    return DAE(
        flat=flat,
        unknowns=tuple(unknowns),
        symbols=kept[len(constants) :, 0],
        constants=tuple(constants.tolist()),
        constant_symbols=kept[: len(constants), 0],
        slots=slots,
        labels=tuple(map(flat.equations.__getitem__, rows.tolist())),
        holdups=both[: len(rows), 0],
        net=both[len(rows) :, 0],
        in_holdups=frozenset(slots[in_holdup & ~is_unknown].tolist()),
    )


def _mergeable(pairs: Indices, is_dynamic: Mask) -> Mask:
    """Which equalities join two sets, when they are taken in turn.

    One that closes a circle stays, for the diagnosis. So does one between two would-be states: it
    is a constraint, which index reduction must see. Union–find is needed only where those arise.
    """
    from networkx.utils import UnionFind

    size = len(is_dynamic)
    group = components(size, pairs)
    members, edges = (
        np.bincount(group, minlength=size),
        np.bincount(group[pairs[:, 0]], minlength=size),
    )
    is_plain = (edges < members) & (np.bincount(group[is_dynamic], minlength=size) < 2)
    merges: Mask = is_plain[group[pairs[:, 0]]]
    sets: Any = UnionFind()
    dynamic = set(np.flatnonzero(is_dynamic).tolist())
    for k in np.flatnonzero(~merges).tolist():
        roots = {sets[end] for end in pairs[k].tolist()}
        if len(roots) == 2 and not roots <= dynamic:
            sets.union(*roots)
            merges[k] = True
            if not dynamic.isdisjoint(roots):
                dynamic.add(sets[roots.pop()])
    return merges


def _by_precedence(quantities: Sequence[Quantity], chosen: Indices, in_holdup: Mask) -> Indices:
    """Would-be states first, then what is listed, then what is not on a port, and else by name."""
    names = [q.name for q in quantities]
    by_name = np.array(sorted(chosen.tolist(), key=names.__getitem__), dtype=np.intp)
    rank = 4 * ~in_holdup + np.array(
        [2 * (not q.listed) + q.on_port for q in quantities], dtype=int
    )
    return by_name[np.argsort(rank[by_name], kind="stable")]


def _unknowns(
    quantities: Sequence[Quantity], members: Indices, bounds: Indices, are_dynamic: Mask
) -> Iterator[Unknown]:
    """One for each run of members between two bounds."""
    positions = members.tolist()
    ordered = [quantities[k] for k in positions]
    lows = np.maximum.reduceat([q.low for q in ordered], bounds[:-1]).tolist()
    highs = np.minimum.reduceat([q.high for q in ordered], bounds[:-1]).tolist()
    measures = _foremost([q.measure or None for q in ordered], bounds)
    hints = _foremost([q.guess if q.value is None else q.value for q in ordered], bounds)
    roles = _foremost([q.role for q in ordered], bounds)
    columns = pairwise(bounds.tolist()), measures, lows, highs, hints, are_dynamic.tolist(), roles
    for (begin, end), measure, low, high, hint, dynamic, role in zip(*columns, strict=True):
        first, group = ordered[begin], tuple(positions[begin:end])
        guess = min(max(AMBIENT.get(measure, 0.0) if hint is None else hint, low), high)
        start = first.value if first.kind == "variable" else None
        yield Unknown(first.name, group, measure or "", low, high, start, guess, dynamic, role)


def _foremost(values: list[Any], bounds: Indices) -> list[Any]:
    """The first value between each two bounds that is not None, if there is one."""
    given = np.array([k for k, value in enumerate(values) if value is not None] + [len(values)])
    found = given[np.searchsorted(given, bounds[:-1])]
    return [values[k] if k >= 0 else None for k in np.where(found < bounds[1:], found, -1).tolist()]
