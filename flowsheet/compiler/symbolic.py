"""Whole-vector helpers for CasADi, where one call on a scalar costs as much as one on a vector."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import casadi
import numpy as np
from casadi import SX
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

T = TypeVar("T")
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Operations with a jump, which their derivative does not show.
STEPS = frozenset(
    getattr(casadi, f"OP_{name}")
    for name in ("LT", "LE", "EQ", "NE", "NOT", "SIGN", "FLOOR", "CEIL", "FMOD", "COPYSIGN")
)
# Those with a jump in their derivative.
CORNERS = frozenset(getattr(casadi, f"OP_{name}") for name in ("FABS", "FMIN", "FMAX", "REMAINDER"))


def stack(items: Iterable[Any]) -> SX:
    """Scalars and columns as one dense column."""
    return casadi.densify(casadi.vcat([SX(0, 1), *items]))


def pick(column: SX, rows: Iterable[int]) -> SX:
    """Some rows of a column, as a column however few they are."""
    chosen = rows.tolist() if isinstance(rows, np.ndarray) else list(map(int, rows))
    return column[chosen, 0] if chosen else SX(0, 1)


def nonzeros(matrix: SX) -> SX:
    """A matrix's stored entries, column by column, as one column."""
    return casadi.vec(matrix.nz[:]) if matrix.nnz() else SX(0, 1)


def scalars(column: SX) -> list[SX]:
    """The elements of a column."""
    return list(casadi.vertsplit(column)) if column.numel() else []


def substitute(expressions: SX, symbols: SX, values: SX | float) -> SX:
    """The expressions with values in place of symbols."""
    if not expressions.numel() or not symbols.numel():
        return expressions
    if not isinstance(values, SX):
        values = SX(casadi.DM.ones(symbols.numel()) * values)
    return casadi.substitute(expressions, symbols, values)


def substitute_in_order(symbols: SX, definitions: SX, expressions: SX) -> tuple[SX, SX]:
    """Resolve definitions that each use earlier ones, and put them into the expressions."""
    if not symbols.numel():
        return definitions, expressions
    resolved, replaced = casadi.substitute_inplace([symbols], [definitions], [expressions], False)
    return resolved[0], replaced[0]


def directional(expressions: SX, symbols: SX, direction: SX) -> SX:
    """The derivative of the expressions as the symbols move in a direction."""
    if not expressions.numel() or not symbols.numel():
        return SX.zeros(expressions.numel(), 1)
    return casadi.densify(casadi.jtimes(expressions, symbols, direction))


def incidence(expressions: SX, symbols: SX) -> csr_array:
    """Which symbols (columns) each expression (row) holds."""
    shape = expressions.numel(), symbols.numel()
    if 0 in shape:
        return csr_array(shape, dtype=float)
    pattern = casadi.jacobian_sparsity(expressions, symbols)
    ones = np.ones(pattern.nnz())
    return csc_array((ones, pattern.row(), pattern.colind()), shape=shape).tocsr()


def holds(expressions: SX, symbols: SX) -> NDArray[np.bool_]:
    """Whether each expression holds any of the symbols."""
    return np.asarray(np.diff(incidence(expressions, symbols).indptr) > 0)


def positions(symbols: SX) -> dict[int, int]:
    """The position of each symbol in a column, by its identity."""
    return {symbol.element_hash(): index for index, symbol in enumerate(scalars(symbols))}


def held_by(expressions: SX, where: Mapping[int, int]) -> list[int]:
    """The positions, in order, of those symbols of `where` that the expressions hold."""
    found = (where.get(symbol.element_hash()) for symbol in casadi.symvar(expressions))
    return sorted(index for index in found if index is not None)


def _tape(expressions: SX) -> casadi.Function:
    options = {"allow_free": True, "live_variables": False}
    return casadi.Function("tape", [], [expressions], options)


def nodes(expressions: SX, operations: Collection[int]) -> list[SX]:
    """The subexpressions whose outermost operation is one of those given."""
    tape = _tape(expressions)
    operation = tape.instruction_id
    found = [k for k in range(tape.n_instructions()) if operation(k) in operations]
    return scalars(pick(tape.instructions_sx(), found))


def first_flaw(expressions: SX) -> str | None:
    """Whether the expressions hold a "NaN", or a "call" of a function that is no formula."""
    return survey(expressions, SX(0, 1)).flaw


class Survey(NamedTuple):
    """What some expressions hold: `strangers` are symbols other than the expected ones."""

    operations: frozenset[int]
    strangers: list[SX]
    flaw: str | None


def survey(expressions: SX, expected: SX) -> Survey:
    """Go through the expressions once."""
    tape = casadi.Function("tape", [expected], [expressions], {"allow_free": True})
    codes = np.array([*map(tape.instruction_id, range(tape.n_instructions()))])
    numbers = map(tape.instruction_constant, np.flatnonzero(codes == casadi.OP_CONST).tolist())
    operations = frozenset(np.unique(codes).tolist())
    flaw = "NaN" if np.isnan([*numbers]).any() else None
    return Survey(operations, tape.free_sx(), "call" if casadi.OP_CALL in operations else flaw)


def strangers(expressions: SX, expected: SX) -> list[SX]:
    """The symbols in the expressions, other than the expected ones."""
    return list(casadi.Function("tape", [expected], [expressions], {"allow_free": True}).free_sx())


def translate(
    expressions: SX,
    symbol: Callable[[SX], T],
    constant: Callable[[float], T],
    apply: Callable[[int, Sequence[T]], T],
) -> list[T]:
    """Rebuild a column in another algebra, from the leaves up and without recursion."""
    tape = _tape(expressions)
    subexpressions = tape.instructions_sx()
    work: dict[int, T] = {}
    results: dict[int, T] = {}
    for k in range(tape.n_instructions()):
        operation, sources = tape.instruction_id(k), tape.instruction_input(k)
        target = tape.instruction_output(k)
        if operation == casadi.OP_OUTPUT:
            results[target[1]] = work[sources[0]]
        elif operation == casadi.OP_CONST:
            work[target[0]] = constant(tape.instruction_constant(k))
        elif operation == casadi.OP_PARAMETER:
            work[target[0]] = symbol(subexpressions[k])
        else:
            work[target[0]] = apply(operation, [work[source] for source in sources])
    return [results[row] for row in range(expressions.numel())]


def evaluated(expressions: SX, symbols: SX, points: Sequence[Floats]) -> list[Floats]:
    """The nonzeros of the expressions at each of a few points."""
    function = casadi.Function("evaluated", [symbols], [expressions])
    buffer, run = function.buffer()
    results = [np.zeros(expressions.nnz()) for _ in points]
    for point, result in zip(points, results, strict=True):
        buffer.set_arg(0, point.data)
        buffer.set_res(0, result.data)
        run()
    return results
