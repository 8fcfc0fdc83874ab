"""A control loop, cut open at an input that it drives."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from casadi import SX

from flowsheet.compiler.names import find
from flowsheet.compiler.pipeline import compile_flat
from flowsheet.compiler.structure import refuse_frozen
from flowsheet.compiler.symbolic import stack
from flowsheet.errors import ModelError, listing
from flowsheet.language.quantity import Quantity
from flowsheet.numeric.system import Interface, System


def cut_open(system: System, at: Any) -> System:
    """The plant with `at` as its input, and minus what would drive it as its output."""
    flat, index = system.flat, find(system.flat, at)
    target = flat.quantities[index]
    if index not in flat.drives:
        driven = listing(flat.quantities[k].name for k in flat.drives)
        raise ModelError(
            f"There is no loop to cut at `{target.name}`: nothing drives it. "
            f"What is driven: {driven}."
        )

    def build() -> System:
        row, name = flat.drives[index], f"{target.name}.returned"
        returned = SX.sym(name)
        quantities = [*flat.quantities, Quantity(name, target.owner, "variable", target.measure)]
        quantities[index] = target._replace(kind="input")
        inflows = SX(flat.expressions.inflows)
        inflows[row] = -returned
        opened = replace(
            flat,
            quantities=tuple(quantities),
            symbols=stack([flat.symbols, returned]),
            expressions=flat.expressions._replace(inflows=inflows),
            equalities=flat.equalities[flat.equalities[:, 0] != row],
            drives={k: r for k, r in flat.drives.items() if k != index},
        )
        compiled = compile_flat(opened)
        refuse_frozen(compiled, target.name, index, "be where a loop is cut")
        return System(compiled, None, Interface((target.name,), (), (name,)))

    return system.cached("open loops", index, build)
