"""The end of assembly: `der` and `delay` become quantities, and stray symbols are refused."""

from __future__ import annotations

from collections import Counter

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.flat import Columns
from flowsheet.compiler.labels import Label
from flowsheet.compiler.ledger import ZERO, Ledger, not_in_plant, placeholders
from flowsheet.compiler.symbolic import (
    first_flaw,
    incidence,
    pick,
    stack,
    substitute,
    survey,
)
from flowsheet.errors import ModelError
from flowsheet.language.expressions import DER, EVERY, HIDDEN, INTEGRAL, TIME, USUAL
from flowsheet.language.quantity import Quantity

FLAWS = {
    "NaN": "holds a NaN. The usual cause is `math.exp`, another `math` function or `float` applied "
    "to a symbol: use `casadi.exp` and its kin.",
    "call": "calls an interpolant or a solver, which cannot be rearranged or printed. Write a "
    "table with `casadi.pw_lin(x, xs, ys)`, and a root as an `Equation`.",
}


def close(ledger: Ledger) -> tuple[Columns[SX], frozenset[int]]:
    """The expressions of a complete ledger as columns, and the operations in them."""
    for k, (signal, period) in sorted(ledger.sampled.items()):  # on average, half a period old
        label = Label(ledger.quantities[k].name, ledger.quantities[k].owner)
        ledger.note("delayed", label, signal)
        ledger.note("lags", label, period / 2)
    compounds, users = stack(ledger.compounds), ledger.users
    found = survey(compounds, stack([ledger.column(), TIME, USUAL]))
    if found.flaw:
        for user, term in zip(users, ledger.compounds, strict=True):
            if flaw := first_flaw(term):
                raise ModelError(f"`{user.name}` {FLAWS[flaw]}")
    if found.strangers and casadi.depends_on(compounds, HIDDEN):
        old, new = _name_placeholders(ledger, compounds)
        compounds = substitute(stack(ledger.compounds), stack([HIDDEN, *old]), stack([0, *new]))
        found = survey(compounds, stack([ledger.column(), TIME, USUAL]))
    for symbol in found.strangers:
        row = incidence(compounds, symbol).nonzero()[0][-1]  # an equation, before a guess
        raise not_in_plant(symbol.name(), f"`{users[row].name}`")
    pool, count = stack([ledger.column(), compounds]), len(ledger.symbols)
    families = (np.array(family, dtype=np.intp) for family in ledger.terms)
    columns = (pick(pool, np.where(terms >= 0, terms, count + ~terms)) for terms in families)
    return Columns(*columns), found.operations


def _name_placeholders(ledger: Ledger, compounds: SX) -> tuple[list[SX], list[SX]]:
    """Enter each placeholder in the ledger. Return the repeated ones, and what they repeat."""
    found = [parts for parts in placeholders(compounds) if ledger.find(parts[0]) is None]
    users = incidence(compounds, stack(symbol for symbol, _, _ in found)).tocsc()
    first: dict[tuple[str, int, int], SX] = {}
    repeated: tuple[list[SX], list[SX]] = [], []
    counts: Counter[str] = Counter()
    for column, (symbol, argument, lag) in enumerate(found):
        key = symbol.name(), argument.element_hash(), lag.element_hash()
        if key in first:
            repeated[0].append(symbol)
            repeated[1].append(first[key])
            continue
        first[key] = symbol
        user = ledger.users[users.indices[users.indptr[column]]]
        if symbol.name() == EVERY:
            raise ModelError(
                f"`{user.name}` uses `every`, which holds only for an instant. It can stand only "
                "in the condition of a `When`."
            )
        if symbol.name() == INTEGRAL:
            raise ModelError(
                f"`{user.name}` uses `integral`, which is for `optimize_run` and `mpc`. In a "
                "plant, declare a variable, and give its `der` an equation."
            )
        owner = user.owner
        source = ledger.find(argument)
        is_rate = symbol.name() == DER
        if is_rate and source is not None:
            name = f"der({ledger.quantities[source].name})"
        else:
            name = f"{owner}.{'derivative' if is_rate else 'delayed'}"
            counts[name] += 1
            name += f"[{counts[name]}]" if counts[name] > 1 else ""
        measure = "" if source is None else ledger.quantities[source].measure
        if is_rate:
            measure = measure and f"({measure.removeprefix('delta_')})/s"
            ledger.add(Quantity(name, owner, "rate", measure, listed=False), symbol)
            label = Label(name, owner, "rate")
            ledger.equation(
                label, ledger.term(argument, label), ledger.term(symbol, label), ZERO, ZERO
            )
        else:
            ledger.add(Quantity(name, owner, "delayed", measure, value=0.0), symbol)
            ledger.note("delayed", Label(name, owner), argument)
            ledger.note("lags", Label(name, owner), lag)
    return repeated
