"""Turn a law round for printing, as a textbook does: F = k √Δp gives Δp = (F/k)²."""

from __future__ import annotations

import casadi
from casadi import SX

INVERSES = {casadi.OP_SQRT: lambda y: y**2, casadi.OP_EXP: casadi.log, casadi.OP_LOG: casadi.exp}


def inverted(residual: SX, unknowns: SX) -> SX:
    """The same equation, without the roots, powers and logarithms that enclose all its unknowns."""
    side, other, best = residual, SX(0), residual
    while side.n_dep():
        operands = [side.dep(k) for k in range(side.n_dep())]
        holding = [k for k, operand in enumerate(operands) if casadi.depends_on(operand, unknowns)]
        if len(holding) != 1:
            break
        operation, (place,) = side.op(), holding
        if (moved := _moved(operation, place, operands[place - 1], other)) is None:
            break
        side, other = operands[place], moved
        if operation in (*INVERSES, casadi.OP_POW, casadi.OP_CONSTPOW):
            best = side - other
    return best


def _moved(operation: int, place: int, known: SX, result: SX) -> SX | None:
    """The operand in `place`, from the `known` one and the result, if it has just one value."""
    match operation:
        case casadi.OP_ADD:
            return result - known
        case casadi.OP_SUB:
            return known - result if place else result + known
        case casadi.OP_NEG:
            return -result
        case casadi.OP_TWICE:
            return result / 2
        case casadi.OP_MUL:
            return result / known
        case casadi.OP_DIV if not place:
            return result * known
    if result.is_zero():
        return None
    match operation:
        case casadi.OP_DIV:
            return known / result
        case casadi.OP_POW | casadi.OP_CONSTPOW if place:
            return casadi.log(result) / casadi.log(known)
        case casadi.OP_POW | casadi.OP_CONSTPOW if known.is_constant() and not known.is_integer():
            return result ** (1 / known)
    return INVERSES[operation](result) if operation in INVERSES else None
