"""The table of nodes in which a file keeps a plant's expressions. It names its operations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.nodes import CASADI_CODES, OPERATIONS, UNARY, NodeTable
from flowsheet.compiler.symbolic import scalars, stack


def table_fields(table: NodeTable) -> dict[str, Any]:
    """What is stored of a table."""
    rows = table.rows()
    used, operations = np.unique(rows[:, 0], return_inverse=True)
    return {
        "constants": np.array(table.constants, dtype=float),
        "names": [OPERATIONS[number] for number in used],
        "operations": operations.astype(np.uint8),
        "operands": rows[:, 1:],
    }


def rebuild(table: Mapping[str, Any], symbols: SX) -> SX:
    """All the nodes of a table, as a column."""
    nodes = scalars(stack([symbols, casadi.DM(table["constants"].tolist())]))
    kinds = [(CASADI_CODES[name], name in UNARY) for name in table["names"]]
    operations = zip(table["operations"].tolist(), table["operands"].tolist(), strict=True)
    for kind, (one, other) in operations:
        code, is_unary = kinds[kind]
        nodes.append(
            SX.unary(code, nodes[one]) if is_unary else SX.binary(code, nodes[one], nodes[other])
        )
    return stack(nodes)
