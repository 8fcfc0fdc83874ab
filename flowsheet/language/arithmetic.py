"""A quicker way to CasADi's own arithmetic, for while a plant states its equations.

`a * b` first tries its operands as each other kind of matrix, which takes four fifths of its time.
`SX.binary` builds the very same node at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import casadi
from casadi import SX

Operator = Callable[[SX, Any], Any]

_ALGEBRA = {"add": "ADD", "sub": "SUB", "mul": "MUL", "truediv": "DIV", "pow": "POW"}
# Each operator's operation, and whether its operands change places.
_OPERATORS = {
    **{
        f"__{name}__": (code, False) for name, code in (_ALGEBRA | {"lt": "LT", "le": "LE"}).items()
    },
    **{f"__r{name}__": (code, True) for name, code in _ALGEBRA.items()},
    "__gt__": ("LT", True),
    "__ge__": ("LE", True),
}


def _direct(usual: Operator, operation: int, is_reflected: bool) -> Operator:
    binary = SX.binary

    def operator(own: SX, other: Any) -> Any:
        if type(other) is not SX:
            if type(other) not in (float, int):
                return usual(own, other)
            other = SX(float(other))
        return binary(operation, other, own) if is_reflected else binary(operation, own, other)

    return operator


_DIRECT = {
    name: _direct(getattr(SX, name), getattr(casadi, f"OP_{code}"), is_reflected)
    for name, (code, is_reflected) in _OPERATORS.items()
}


@contextmanager
def direct_arithmetic() -> Iterator[None]:
    """Meanwhile the operators take that way. Other threads see no change but in speed."""
    before = {name: vars(SX).get(name) for name in _DIRECT}
    replaced = [name for name, operator in before.items() if operator is not _DIRECT[name]]
    try:
        for name in replaced:
            setattr(SX, name, _DIRECT[name])
        yield
    finally:
        for name in replaced:
            if before[name] is not None:
                setattr(SX, name, before[name])
            elif name in vars(SX):
                delattr(SX, name)
