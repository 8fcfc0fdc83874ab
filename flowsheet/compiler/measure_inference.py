"""Give each quantity that was declared like an expression that expression's measure."""

from __future__ import annotations

from casadi import OP_SUB, SX

from flowsheet.compiler.ledger import Ledger
from flowsheet.measures import to_si


def share_measures(ledger: Ledger) -> None:
    """Settle those measures, and read again the values that were given as text."""
    likes = {index: like for index, (like, _) in ledger.alike.items()}
    # A symbol with no measure, as a controller's output, takes that of what it drives.
    for source in ledger.driving.keys() & set(map(ledger.find, likes.values())):
        if not ledger.quantities[source].measure:
            likes.setdefault(source, ledger.symbols[ledger.driving[source]])
    for index, like in likes.items():
        for _ in likes:
            if (model := ledger.find(like)) is None or model not in likes:
                break
            like = likes[model]
        if measure := _measure(ledger, like):
            quantity, (_, given) = ledger.quantities[index], ledger.alike.get(index, (None, None))
            value = quantity.value if given is None else to_si(given, measure, quantity.name)
            ledger.quantities[index] = quantity._replace(measure=measure, value=value)


def _measure(ledger: Ledger, expression: SX) -> str:
    """That of a quantity, or of the difference of two, in which 15 °C is 15 K."""
    if (index := ledger.find(expression)) is not None:
        return ledger.quantities[index].measure
    if expression.op() != OP_SUB:
        return ""
    one, other = (_measure(ledger, expression.dep(k)) for k in (0, 1))
    if one != other:
        return ""
    return f"delta_{one}" if one in ("K", "Pa") else one
