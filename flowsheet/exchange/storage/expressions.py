"""Expressions as a table of nodes that names its operations, and so needs no CasADi to be read.

The nodes are numbered through the symbols, the constants and the operations, in that order.
An operation refers only to nodes before it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Indices, positions, scalars, stack, translate

UNARY = (
    *("neg", "exp", "log", "sqrt", "sq", "twice", "inv", "fabs", "sign", "floor", "ceil", "not"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "erf", "erfinv", "log1p", "expm1", "assign"),
)
BINARY = (
    *("add", "sub", "mul", "div", "pow", "constpow", "fmin", "fmax", "fmod", "remainder"),
    *("lt", "le", "eq", "ne", "and", "or", "if_else_zero", "copysign", "atan2", "hypot", "printme"),
)
CODES = {name: getattr(casadi, f"OP_{name.upper()}") for name in UNARY + BINARY}
NAMES = {code: name for name, code in CODES.items()}


class NodeTable:
    """A table that is being filled. Until it is whole, a node is known by its kind and its rank."""

    def __init__(self, symbol_count: int) -> None:
        self._symbol_count = symbol_count
        self._constants: list[float] = []
        self._operations: list[tuple[str, int, int]] = []

    def constant(self, value: float) -> int:
        """Add a number."""
        self._constants.append(value)
        return self._symbol_count + len(self._constants) - 1

    def operation(self, name: str, operands: Sequence[int]) -> int:
        """Add an operation on one earlier node or two."""
        self._operations.append((name, operands[0], operands[-1]))
        return ~(len(self._operations) - 1)

    def numbers(self, nodes: Any) -> Indices:
        """The final numbers of some nodes."""
        nodes = np.array(nodes, dtype=np.int64)
        nodes[nodes < 0] = self._symbol_count + len(self._constants) + ~nodes[nodes < 0]
        return np.asarray(nodes)

    def fields(self) -> dict[str, Any]:
        """The table as it is stored."""
        names = {name: k for k, name in enumerate(dict.fromkeys(o[0] for o in self._operations))}
        return {
            "constants": np.array(self._constants, dtype=float),
            "names": list(names),
            "operations": np.array([names[name] for name, _, _ in self._operations], np.uint8),
            "operands": self.numbers([operands for _, *operands in self._operations]),
        }


def tabulate(expressions: SX, symbols: SX) -> tuple[dict[str, Any], Indices]:
    """The table of some expressions in some symbols, and the node of each expression."""
    table, where = NodeTable(symbols.numel()), positions(symbols)
    roots = translate(
        expressions,
        lambda symbol: where[symbol.element_hash()],
        table.constant,
        lambda code, operands: table.operation(NAMES[code], operands),
    )
    return table.fields(), table.numbers(roots)


def rebuild(table: Mapping[str, Any], symbols: SX) -> SX:
    """All the nodes of a table, as a column."""
    nodes = scalars(stack([symbols, casadi.DM(table["constants"].tolist())]))
    kinds = [(CODES[name], name in UNARY) for name in table["names"]]
    operations = zip(table["operations"].tolist(), table["operands"].tolist(), strict=True)
    for kind, (one, other) in operations:
        code, is_unary = kinds[kind]
        nodes.append(
            SX.unary(code, nodes[one]) if is_unary else SX.binary(code, nodes[one], nodes[other])
        )
    return stack(nodes)
