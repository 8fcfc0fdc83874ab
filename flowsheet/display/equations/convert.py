"""CasADi expressions as SymPy ones."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence

import casadi
import sympy
from casadi import SX
from sympy.logic.boolalg import Boolean

from flowsheet.compiler.symbolic import translate
from flowsheet.display.equations import Expr
from flowsheet.display.equations.formulas import Tag, read_mark
from flowsheet.display.equations.numerals import exact


class fmod(sympy.Function):  # type: ignore[misc]
    """The remainder of x/y, with the sign of x."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Expr:
        """The slope between its jumps."""
        return sympy.S.One if argindex == 1 else (self - self.args[0]) / self.args[1]


_SAME_NAME = (
    "exp log sqrt sign floor erf erfinv "
    "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
)
_ARITHMETIC: dict[str, Callable[..., Expr]] = {
    **{name.upper(): getattr(sympy, name) for name in _SAME_NAME.split()},
    "ASSIGN": lambda x: x,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "DIV": operator.truediv,
    "NEG": operator.neg,
    "POW": operator.pow,
    "CONSTPOW": operator.pow,
    "SQ": lambda x: x**2,
    "TWICE": lambda x: 2 * x,
    "INV": lambda x: 1 / x,
    "FABS": sympy.Abs,
    "CEIL": sympy.ceiling,
    "FMIN": sympy.Min,
    "FMAX": sympy.Max,
    "FMOD": fmod,
    "REMAINDER": lambda x, y: x - y * sympy.floor(x / y + sympy.S.Half),
    "COPYSIGN": lambda x, y: abs(x) * sympy.sign(y),
    "LOG1P": lambda x: sympy.log(1 + x),
    "EXPM1": lambda x: sympy.exp(x) - 1,
    "HYPOT": lambda x, y: sympy.sqrt(x**2 + y**2),
    "LT": sympy.Lt,
    "LE": sympy.Le,
    "EQ": sympy.Eq,
    "NE": sympy.Ne,
}
_LOGIC = {casadi.OP_NOT: sympy.Not, casadi.OP_AND: sympy.And, casadi.OP_OR: sympy.Or}
_BY_CODE = {getattr(casadi, f"OP_{name}"): function for name, function in _ARITHMETIC.items()}


def to_sympy(expressions: SX, symbols: Mapping[int, Expr]) -> list[Expr]:
    """Each expression of a column, with `symbols` by the identity of CasADi's."""
    return [_number(expression) for expression in _translated(expressions, symbols)]


def to_bodies(expressions: SX, symbols: Mapping[int, Expr]) -> list[Expr]:
    """The same for formulas, whose exp(A + B log T) SymPy must not turn into a power."""
    return [*map(_number, _translated(expressions, symbols, keep_exp=True))]


def to_conditions(expressions: SX, symbols: Mapping[int, Expr]) -> list[Expr]:
    """Each expression of a column as what is true or false."""
    return [_truth(expression) for expression in _translated(expressions, symbols)]


def plain_symbols(expression: Expr) -> Expr:
    """In SymPy's own functions, with π as a number, and in symbols that equal those of users."""
    if expression.has(fmod):
        expression = expression.replace(fmod, lambda x, y: sympy.sign(x) * (abs(x) % abs(y)))
    symbols = {s: sympy.Symbol(s.name) for s in expression.free_symbols}
    return expression.xreplace(symbols | {sympy.pi: sympy.Float(math.pi)})


def _translated(
    expressions: SX, symbols: Mapping[int, Expr], *, keep_exp: bool = False
) -> list[Expr]:
    def with_formulas(operation: int, arguments: Sequence[Expr]) -> Expr:
        if keep_exp and operation == casadi.OP_EXP:
            return sympy.exp(_number(arguments[0]), evaluate=False)
        found = read_mark(operation, [*map(_number, arguments)])
        return _apply(operation, arguments) if found is None else found

    apply = with_formulas if any(isinstance(s, Tag) for s in symbols.values()) else _apply
    return translate(expressions, lambda s: symbols[s.element_hash()], exact, apply)


def _apply(operation: int, arguments: Sequence[Expr]) -> Expr:
    if operation in _LOGIC:
        return _LOGIC[operation](*map(_truth, arguments))
    if operation == casadi.OP_IF_ELSE_ZERO:
        return sympy.Piecewise((_number(arguments[1]), _truth(arguments[0])), (0, True))
    if operation == casadi.OP_ADD and all(map(_is_branch, arguments)):
        (first, condition), (second, opposite) = (argument.args[0] for argument in arguments)
        if opposite == sympy.Not(condition):  # the two halves of one `if_else`
            return sympy.Piecewise((first, condition), (second, True))
    if operation == casadi.OP_ADD and _are_mirrored(*arguments):
        return sympy.S.One  # CasADi divides the slope of fmin or fmax by this; 2 at a tie
    return _BY_CODE.get(operation, sympy.Function("external"))(*map(_number, arguments))


def _are_mirrored(one: Expr, other: Expr) -> bool:
    return isinstance(one, sympy.Le) and other == sympy.Le(one.rhs, one.lhs)


def _is_truth(expression: Expr) -> bool:
    return isinstance(expression, Boolean) and not expression.is_Symbol


def _truth(expression: Expr) -> Expr:
    return expression if _is_truth(expression) else sympy.Ne(expression, 0)


def _number(expression: Expr) -> Expr:
    return sympy.Piecewise((1, expression), (0, True)) if _is_truth(expression) else expression


def _is_branch(expression: Expr) -> bool:
    return bool(expression.is_Piecewise and expression.args[1:] == ((0, True),))
