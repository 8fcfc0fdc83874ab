"""CasADi's serial form of a list of `SX` matrices, in which format 1 keeps its equations.

CasADi's own reader takes any kind of object from such a text, among them functions that load a
library or call a compiler. So the form is read here, and only formulas are accepted.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from flowsheet.compiler.nodes import UNARY, NodeTable
from flowsheet.exchange.storage.expressions import table_fields
from flowsheet.exchange.storage.refusals import UnreadableError

# CasADi 3.8's mark, the version of the form, no debugging, and "a list of SX".
HEAD = struct.pack("<qq?B", 123456789012345, 3, False, 23)
CONSTANT, SYMBOL = 44, 47
# The codes of that version. Today's CasADi may have others.
OPERATIONS = {
    **dict(
        enumerate(
            "assign add sub mul div neg exp log pow constpow sqrt sq twice sin cos tan asin acos "  # noqa: SIM905
            "atan lt le eq ne not and or floor ceil fmod fabs sign copysign if_else_zero erf fmin "
            "fmax inv sinh cosh tanh asinh acosh atanh atan2".split()
        )
    ),
    86: "erfinv",
    87: "printme",
    93: "log1p",
    94: "expm1",
    95: "hypot",
    97: "remainder",
}
SPECIAL = {b"0": 0.0, b"1": 1.0, b"m": -1.0, b"F": np.inf, b"f": -np.inf, b"n": np.nan}


class Expressions:
    """`matrices` has the nonzeros of each matrix, as places among the `nodes`.

    A node is a symbol's name, a number, or an operation with its operands.
    """

    def __init__(self, text: str) -> None:
        nibbles = np.frombuffer(text.encode("ascii"), np.uint8) - np.uint8(ord("a"))
        self._data, self._at = (nibbles[::2] | nibbles[1::2] << 4).tobytes(), len(HEAD)
        if not self._data.startswith(HEAD):
            raise UnreadableError(
                "holds its equations in a form of CasADi's that is not that of CasADi 3.8. Open "
                "it with the flowsheet and the CasADi that wrote it, and build its plant again."
            )
        self.nodes: list[Any] = []
        for _ in range(self._take("q")):  # every node, in an order that needs no recursion
            self._matrix()
        self.matrices = [self._matrix() for _ in range(self._take("q"))]

    def tabulate(
        self, symbols: Sequence[int], columns: Sequence[Sequence[int]]
    ) -> tuple[dict[str, Any], list[Any]]:
        """The table of the nodes that some columns need, and each column's nodes in it."""
        table, needed = NodeTable(len(symbols)), {node for column in columns for node in column}
        for k in reversed(range(len(self.nodes))):
            if k in needed and isinstance(self.nodes[k], tuple):
                needed.update(self.nodes[k][1])
        new = {node: k for k, node in enumerate(symbols)}
        for k in sorted(needed - new.keys()):
            if isinstance(node := self.nodes[k], float):
                new[k] = table.constant(node)
            else:
                new[k] = table.operation(node[0], *(new[operand] for operand in node[1]))
        return table_fields(table), [table.numbers([new[k] for k in column]) for column in columns]

    def _take(self, code: str) -> Any:
        (value,) = struct.unpack_from(f"<{code}", self._data, self._at)
        self._at += struct.calcsize(code)
        return value

    def _matrix(self) -> list[int]:
        is_new, count = self._take("c") == b"d", self._take("q")
        if is_new:  # a pattern of nonzeros, which a dense column has no need of
            self._at += 8 * abs(count)
            self.nodes.append(None)
        return [self._node() for _ in range(self._take("q"))]

    def _node(self) -> int:
        is_new, number = self._take("c") == b"d", self._take("q")
        if not is_new:
            return range(len(self.nodes))[number]  # type: ignore[no-any-return]
        node: Any
        if number == SYMBOL:
            node = self._take(f"{self._take('i')}s").decode()
        elif number == CONSTANT:
            kind = self._take("c")
            node = (
                SPECIAL[kind]
                if kind in SPECIAL
                else float(self._take({b"r": "d", b"i": "i"}[kind]))
            )
        else:
            name = OPERATIONS[number]
            node = name, [self._node() for _ in range(1 if name in UNARY else 2)]
        self.nodes.append(node)
        return len(self.nodes) - 1
