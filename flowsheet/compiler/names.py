"""From what a user writes, a name, a symbol or an expression, to the quantities of a flat DAE."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import casadi
from casadi import SX

from flowsheet.compiler.flat import Flat
from flowsheet.compiler.symbolic import nodes, pick, stack, substitute
from flowsheet.errors import ModelError, UnknownNameError, unknown_name
from flowsheet.language.expressions import (
    DELAY,
    DER,
    EVERY,
    HIDDEN,
    INTEGRAL,
    TIME,
    USUAL,
    as_expression,
)


def find(flat: Flat, key: Any) -> int:
    """The position of the quantity that a name or a symbol stands for."""
    if isinstance(key, str):
        if key in flat.index:
            return flat.index[key]
        raise unknown_name(key, (q.name for q in flat.quantities if q.listed))
    if not (isinstance(key, SX) and key.is_scalar() and key.is_symbolic()):
        raise UnknownNameError(
            f"`{key}` is not the name or the symbol of a quantity. Names read like 'tank.h'."
        )
    if (found := flat.identities.get(key.element_hash())) is not None:
        return found
    # A model that was pickled has symbols of its own, and knows the user's by their names.
    namesakes = flat.namesakes.get(key.name(), [])
    if len(namesakes) == 1:
        return namesakes[0]
    raise UnknownNameError(
        f"The symbol `{key.name()}` belongs to no unit of this model. Use its full name instead."
        if namesakes
        else f"The symbol `{key.name()}` belongs to a unit that is not in this model."
    )


def name_of(flat: Flat, key: Any) -> str:
    """The name under which the user asked for a quantity."""
    index = find(flat, key)
    return key if isinstance(key, str) else flat.quantities[index].name


def several(keys: Any) -> list[Any]:
    """A list of names or symbols, where one alone may have been given."""
    return [keys] if isinstance(keys, str | SX) else list(keys)


def adopt(flat: Flat, expression: Any, where: str, kept: Sequence[SX] = ()) -> SX:
    """A name, or a user's expression, in the symbols of the flat DAE, and any that are `kept`."""
    if isinstance(expression, str):
        return flat.symbols[find(flat, expression)]
    expression = as_expression(expression, where)
    if any(math.isnan(float(node)) for node in nodes(expression, {casadi.OP_CONST})):
        raise ModelError(f"{where} holds a NaN. Use `casadi.exp` and its kin, not `math.exp`.")
    symbols = casadi.symvar(expression)
    if any(symbol.name() == EVERY for symbol in symbols):
        raise ModelError(f"{where} cannot hold `every`, which is for `When`. Compare `TIME`.")
    if any(symbol.name() == INTEGRAL for symbol in symbols):
        raise ModelError(f"{where} cannot hold `integral`, which is for `optimize_run` and `mpc`.")
    if any(symbol.name() in (DER, DELAY, HIDDEN.name()) for symbol in symbols):
        raise ModelError(f"{where} cannot hold `der` or `delay`. Give that a variable in a unit.")
    special = {TIME.element_hash(): flat.time, USUAL.element_hash(): flat.usual}
    special |= {symbol.element_hash(): symbol for symbol in kept}
    ours = [
        special[s.element_hash()]
        if s.element_hash() in special
        else pick(flat.symbols, [find(flat, s)])
        for s in symbols
    ]
    return substitute(expression, stack(symbols), stack(ours))
