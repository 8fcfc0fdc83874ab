"""Where the equations change abruptly, as functions that change sign there.

An integrator whose rates are flat takes long steps, and would leap over a pulse between two.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from flowsheet.compiler.nodes import NUMBERS, OPERATIONS, NodeTable
from flowsheet.integrator.binding import Switch

# Their argument's sign marks a jump, a corner, a peak or the steepest part.
AT_ZERO = {"sign", "fabs", "tanh", "erf", "atan", "cosh"}
BETWEEN_TWO = {"lt", "le", "fmin", "fmax"}
STAIRS = {"floor", "ceil", "fmod", "remainder"}
SHARP = AT_ZERO | BETWEEN_TWO | STAIRS | {"copysign", "atan2", "hypot"}
# Within these a square may be the peak of a bell.
SHAPING = {NUMBERS[name] for name in (*SHARP, "exp", "inv", "pow", "constpow")}
IN_SHAPE, IN_SUM = 32, 64  # flags beside those of `Switch`, which the core never sees


def find_switches(table: NodeTable, roots: Mapping[Switch, Sequence[int]]) -> dict[int, int]:
    """Add the switches behind some nodes to a table. Return each one's flags, by its node."""
    uses = _uses(table, roots)
    found: dict[int, int] = {}
    differences: dict[tuple[int, int], int] = {}

    def difference(one: int, other: int) -> int:
        if (one, other) not in differences:
            is_zero = (
                other >= table.symbol_count and not table.constants[other - table.symbol_count]
            )
            differences[one, other] = one if is_zero else table.operation("sub", one, other)
        return differences[one, other]

    def functions(name: str, node: int, one: int, other: int) -> Iterator[tuple[int, int]]:
        if name in ("floor", "ceil"):
            yield node, Switch.LEVEL
        elif name in STAIRS:  # the count of whole periods, just as the operation itself has it
            periods = table.operation("div", difference(one, node), other)
            nearest = table.operation("add", periods, table.constant(0.5))
            yield table.operation("floor", nearest), Switch.LEVEL
        elif name in BETWEEN_TWO:  # above zero just where the comparison holds, or fails
            yield difference(other, one) if name == "lt" else difference(one, other), 0
        else:
            yield from {(one, 0), (other, 0)}
            if name == "sign" and uses[~node] & Switch.IN_CONDITION:
                yield table.operation("neg", one), 0

    for k, (number, one, other) in enumerate(table.operations[: len(uses)]):
        name, use = OPERATIONS[number], uses[k]
        # An exponential counts only in a sum, as in 1 + exp(x).
        counts = name in SHARP or use & {"sq": IN_SHAPE, "exp": IN_SUM}.get(name, 0)
        for node, flags in functions(name, ~k, one, other) if use and counts else ():
            found[node] = found.get(node, 0) | flags | use % IN_SHAPE
    return found


def _uses(table: NodeTable, roots: Mapping[Switch, Sequence[int]]) -> list[int]:
    """For each operation, the flags of all that it is part of."""
    uses, add, divide = [0] * len(table.operations), NUMBERS["add"], NUMBERS["div"]
    for flag, nodes in roots.items():
        for node in nodes:
            if node < 0:
                uses[~node] |= flag.value
    for k in reversed(range(len(uses))):
        if use := uses[k] & ~IN_SUM:
            number, one, other = table.operations[k]
            use |= IN_SHAPE if number in SHAPING else IN_SUM if number == add else 0
            if one < 0:
                uses[~one] |= use
            if other < 0:
                uses[~other] |= use | IN_SHAPE if number == divide else use
    return uses
