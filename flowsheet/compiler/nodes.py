"""Expressions as a table of nodes, which needs no CasADi to be read: for files, and for the core.

The nodes are numbered through the symbols, the constants and the operations, in that order.
An operation refers only to nodes before it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Indices

UNARY = (
    *("neg", "exp", "log", "sqrt", "sq", "twice", "inv", "fabs", "sign", "floor", "ceil", "not"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "erf", "erfinv", "log1p", "expm1", "assign"),
)
BINARY = (
    *("add", "sub", "mul", "div", "pow", "constpow", "fmin", "fmax", "fmod", "remainder"),
    *("lt", "le", "eq", "ne", "and", "or", "if_else_zero", "copysign", "atan2", "hypot", "printme"),
)
OPERATIONS = UNARY + BINARY
NUMBERS = {name: number for number, name in enumerate(OPERATIONS)}
CASADI_CODES = {name: getattr(casadi, f"OP_{name.upper()}") for name in OPERATIONS}
_FROM_CASADI = {code: NUMBERS[name] for name, code in CASADI_CODES.items()}


class NodeTable:
    """A table that is being filled. Until it is whole, the k-th operation is the node ~k."""

    def __init__(self, symbol_count: int) -> None:
        self.symbol_count = symbol_count
        self.constants: list[float] = []
        self.operations: list[tuple[int, int, int]] = []  # a number in OPERATIONS, and two nodes

    def copy(self) -> NodeTable:
        """A table to add more to."""
        other = NodeTable(self.symbol_count)
        other.constants, other.operations = [*self.constants], [*self.operations]
        return other

    def constant(self, value: float) -> int:
        """Add a number."""
        self.constants.append(value)
        return self.symbol_count + len(self.constants) - 1

    def operation(self, name: str, *operands: int) -> int:
        """Add an operation on one earlier node or two."""
        self.operations.append((NUMBERS[name], operands[0], operands[-1]))
        return ~(len(self.operations) - 1)

    def add(self, columns: Sequence[SX], symbols: SX) -> list[list[int]]:
        """Add some dense columns of expressions, and return the nodes of each.

        Like subexpressions become one node, in a tenth of the time of CasADi's `cse`.
        """
        tape = casadi.Function("tape", [symbols], list(columns))
        inputs, outputs = tape.instruction_input, tape.instruction_output
        roots = [[0] * column.numel() for column in columns]
        work = [0] * tape.sz_w()
        constants: dict[str, int] = {}
        operations: dict[tuple[int, int, int], int] = {}
        following = ~len(self.operations)
        for k, code in enumerate(map(tape.instruction_id, range(tape.n_instructions()))):
            if code == casadi.OP_OUTPUT:
                column, row = outputs(k)
                roots[column][row] = work[inputs(k)[0]]
            elif code == casadi.OP_INPUT:
                work[outputs(k)[0]] = inputs(k)[1]
            elif code == casadi.OP_CONST:
                value = tape.instruction_constant(k)
                if (digits := value.hex()) not in constants:  # which tell −0 from 0
                    constants[digits] = self.constant(value)
                work[outputs(k)[0]] = constants[digits]
            else:
                operands = inputs(k)
                row = _FROM_CASADI[code], work[operands[0]], work[operands[-1]]
                work[outputs(k)[0]] = operations.setdefault(row, following - len(operations))
        self.operations += operations
        return roots

    def numbers(self, nodes: Any) -> Indices:
        """The final numbers of some nodes."""
        numbers = np.array(nodes, dtype=np.intp)
        are_operations = numbers < 0
        numbers[are_operations] = self.symbol_count + len(self.constants) + ~numbers[are_operations]
        return numbers

    def rows(self) -> Indices:
        """The operations, each with the final numbers of its operands."""
        return self.numbers(self.operations).reshape(-1, 3)
