"""The end of assembly: `der` and `delay` become quantities, and stray symbols are refused."""

from __future__ import annotations

import math
from collections import Counter
from itertools import accumulate, pairwise

import casadi
from casadi import SX

from flowsheet.compiler.flat import Columns, Label
from flowsheet.compiler.ledger import ZERO, Ledger, not_in_plant
from flowsheet.compiler.symbolic import incidence, nodes, stack, substitute, translate
from flowsheet.errors import ModelError
from flowsheet.language.expressions import DER, HIDDEN, TIME, USUAL, unpack_placeholder
from flowsheet.language.quantity import Quantity


def close(ledger: Ledger) -> tuple[SX, Columns[SX]]:
    """The symbols and expressions of a complete ledger, as columns."""
    everything, labels = _stacked(ledger)
    if any(math.isnan(float(node)) for node in nodes(everything, {casadi.OP_CONST})):
        holds_nan = translate(everything, lambda _: False, math.isnan, lambda _, args: any(args))
        raise ModelError(
            f"`{labels[holds_nan.index(True)].name}` holds a NaN. The usual cause is `math.exp`, "
            "another `math` function or `float` applied to a symbol: use `casadi.exp` and its kin."
        )
    if casadi.depends_on(everything, HIDDEN):
        old, new = _name_placeholders(ledger, everything, labels)
        everything, labels = _stacked(ledger)
        everything = substitute(everything, stack([HIDDEN, *old]), stack([ZERO, *new]))
    known = {TIME.element_hash(), USUAL.element_hash()}
    for symbol in casadi.symvar(everything):
        if ledger.find(symbol) is None and symbol.element_hash() not in known:
            row = incidence(everything, symbol).nonzero()[0][0]
            raise not_in_plant(symbol.name(), f"`{labels[row].name}`")
    ends = accumulate(map(len, ledger.expressions), initial=0)
    return stack(ledger.symbols), Columns(*(everything[a:b, 0] for a, b in pairwise(ends)))


def _stacked(ledger: Ledger) -> tuple[SX, list[Label]]:
    expressions = stack(item for family in ledger.expressions for item in family)
    return expressions, [label for family in ledger.labels for label in family]


def _name_placeholders(
    ledger: Ledger, everything: SX, labels: list[Label]
) -> tuple[list[SX], list[SX]]:
    """Enter each placeholder in the ledger. Return the repeated ones, and what they repeat."""
    branches = nodes(everything, {casadi.OP_IF_ELSE_ZERO})
    found = [unpack_placeholder(b) for b in branches if casadi.is_equal(b.dep(0), HIDDEN)]
    users = incidence(everything, stack(symbol for symbol, _, _ in found)).tocsc()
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
        owner = labels[users.indices[users.indptr[column]]].owner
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
            ledger.equation(Label(name, owner, "rate"), argument, symbol, ZERO, ZERO)
        else:
            ledger.add(Quantity(name, owner, "delayed", measure, value=0.0), symbol)
            ledger.note("delayed", Label(name, owner), argument)
            ledger.note("lags", Label(name, owner), lag)
    return repeated
