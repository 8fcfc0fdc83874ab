"""The tables of an FMU's plant file as bytes. wrapper/plant_file.c describes the layout."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.nodes import NodeTable
from flowsheet.compiler.symbolic import held_by, nonzeros, pick, stack
from flowsheet.integrator.binding import PLANT_TABLES
from flowsheet.integrator.tables import elimination_order
from flowsheet.numeric.loops import no_root
from flowsheet.numeric.system import System

SIGNATURE = b"FSPLANT1"


def sealed(tables: bytes) -> bytes:
    """A whole file."""
    return SIGNATURE + struct.pack("<Q", zlib.crc32(tables)) + tables


def integers(values: Any) -> bytes:
    """Whole numbers, row by row."""
    array = np.asarray(values, "<i4")
    return _table(array.size, array.tobytes())


def numbers(values: Any) -> bytes:
    """Real numbers."""
    array = np.asarray(values, "<f8")
    return _table(array.size, array.tobytes())


def texts(values: Iterable[str]) -> bytes:
    """Each in UTF-8, and ended by a zero."""
    content = "".join(text.replace("\0", " ") + "\0" for text in values).encode(errors="replace")
    return _table(len(content), content)


def core_plant(tables: Mapping[str, Any], literals: Any) -> bytes:
    """A plant as the core takes it."""
    return b"".join(integers(tables.get(name, ())) for name in PLANT_TABLES) + numbers(literals)


def rootless(system: System, loops: Iterable[int]) -> bytes:
    """What to say of each loop if it has no root."""
    messages = (no_root(system, system.loops[loop]).args[0] for loop in loops)
    return texts(message[0].lower() + message[1:] for message in messages)


def function(system: System, expressions: SX, slots: Any = ()) -> bytes:
    """Expressions in the arguments, as a plant that has only the loops and arguments they need.

    The first of them may be the values of some `slots`.
    """
    loops = system.loops_behind(np.array(held_by(expressions, system.identities), np.intp))
    solved = np.flatnonzero(np.isin(system.loop_of_torn, loops))
    equations, torn = pick(system.ode.implicit, solved), system.torn[solved]
    jacobian = casadi.jacobian(equations, pick(system.ode.arguments, torn)).T if loops else SX()
    nodes = {
        "watched": stack([expressions]),
        "equations": equations,
        "root_margins": system.loop_set(loops).margins if loops else SX(0, 1),
        "jacobian": nonzeros(jacobian),
    }
    used = np.union1d([0, *held_by(stack(nodes.values()), system.identities)], torn)
    table = NodeTable(len(used))
    found = table.add(list(nodes.values()), pick(system.ode.arguments, used))
    tables = {name: table.numbers(column) for name, column in zip(nodes, found, strict=True)}
    columns, rows = (np.array(k, np.intp) for k in jacobian.sparsity().get_triplet())
    tables |= {
        "operations": table.rows(),
        "torn": np.searchsorted(used, torn),
        "jacobian": np.c_[rows, columns, tables["jacobian"]],
        "order": elimination_order(rows, columns, len(torn)),
        "loops": np.searchsorted(loops, system.loop_of_torn[solved]),
    }
    own = system.slots_at(used[1:])
    sizes = np.maximum(system.scales(system.defaults).typical[own], 1e-280)
    return b"".join(
        [
            core_plant(tables, table.constants),
            integers(used),
            *(numbers(np.r_[1, column]) for column in (system.low[own], system.high[own], sizes)),
            integers(slots),
            rootless(system, loops),
        ]
    )


def slot_function(system: System, slots: Any) -> bytes:
    """The values of some slots."""
    return function(system, pick(system.ode.slots, slots), slots)


def _table(count: int, content: bytes) -> bytes:
    return struct.pack("<q", count) + content + bytes(-len(content) % 8)
