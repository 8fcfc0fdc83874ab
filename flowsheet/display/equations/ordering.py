"""What the printers share: terms and factors in the order that one would write."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import sympy

from flowsheet.display.equations import Expr
from flowsheet.display.equations.formulas import Slot
from flowsheet.display.equations.numerals import written

NUMERAL = re.compile(r"[\d.]+")


class OrderedPrinter:
    """Gains before losses; and numbers, constants, functions, variables and sums in that order."""

    def __init__(self, constants: Mapping[Expr, int]) -> None:
        super().__init__()
        self._constants = constants

    def _as_ordered_terms(self, total: Expr, order: Any = None) -> list[Expr]:
        if len(symbols := total.free_symbols) == 1 and isinstance(own := symbols.pop(), Slot):
            return sorted(total.args, key=lambda term: _rank(term, own))  # as a table has it

        def place(term: Expr) -> tuple[Any, ...]:
            first = min(
                (self._constants.get(s, len(self._constants)) for s in term.free_symbols),
                default=-1,
            )
            return term.as_coeff_Mul()[0].is_negative is True, first, sympy.default_sort_key(term)

        return sorted(total.args, key=place)

    def _fraction(self, product: Expr) -> tuple[str, list[Expr], list[Expr]]:
        """A product's sign, and the factors above and below its bar."""
        number, rest = product.as_coeff_Mul()
        above, below = map(list, zip(sympy.fraction(abs(number)), strict=True))
        if number.is_Rational and number.q == 2 and abs(number.p) > 3:  # 2.5, as it was written
            above, below = [sympy.Float(abs(number))], []
        elif number.is_Float:
            above, below = map(list, written(abs(float(number))))
        for factor in sympy.Mul.make_args(rest):
            if factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative:
                below.append(1 / factor)
            else:
                above.append(factor)

        def place(factor: Expr) -> tuple[Any, ...]:
            base = factor.base if factor.is_Pow else factor
            if factor.is_number:
                return 0, not factor.is_Number, not factor.is_Integer
            kind = 5 if base.is_Add else 4 if isinstance(base, sympy.Abs) else 2
            if base.is_Symbol:
                kind = 1 if base in self._constants else 3
            return kind, self._constants.get(base, 0), sympy.default_sort_key(factor)

        above, below = (
            sorted((f for f in side if not (f.is_Number and float(f) == 1)), key=place)
            for side in (above, below)
        )
        return "-" if number.is_negative else "", above or [sympy.S.One], below

    def _print_Float(self, number: Expr) -> str:
        if not number or written(abs(float(number))) == ((abs(number),), ()):
            return self._digits(float(number))
        return self._print_Mul(number)

    def _print_Rational(self, number: Expr) -> str:
        return self._digits(float(number)) if number.q <= 2 else self._print_Mul(number)

    def _oriented(self, relation: Expr) -> Expr:
        """With what moves on the left, and its threshold on the right."""

        def motion(side: Expr) -> tuple[bool, bool]:
            return not side.free_symbols <= self._constants.keys(), bool(side.free_symbols)

        return relation.reversed if motion(relation.lhs) < motion(relation.rhs) else relation

    def _factor(self, factor: Expr) -> str:
        """A number here is already what `written` made of it."""
        return self._digits(float(factor)) if factor.is_Float else self._print(factor)

    def _exponent(self, exponent: Expr) -> str:
        """A number in one line, as 1.5 or 2/3."""
        ratio = Fraction(float(exponent)).limit_denominator(100)
        is_ratio = math.isclose(ratio, exponent, rel_tol=1e-14) and 100 % ratio.denominator
        return str(ratio) if is_ratio else f"{float(exponent):.12g}"

    def _print_Heaviside(self, step: Expr, exp: Any = None) -> str:
        return self._print(sympy.Piecewise((1, _positive(step.args[0])), (0, True)))

    def _print_ITE(self, choice: Expr) -> str:
        return self._print(choice.to_nnf())

    def _joined(self, logic: Expr, word: str, left: str, right: str) -> str:
        parts = sorted(logic.args, key=sympy.default_sort_key)
        return word.join(
            self._print(p) if p.is_Relational else left + self._print(p) + right for p in parts
        )

    if TYPE_CHECKING:

        def _print(self, expression: Expr) -> str: ...
        def _print_Mul(self, product: Expr) -> str: ...
        def _digits(self, number: float) -> str: ...


def _rank(term: Expr, argument: Expr) -> tuple[Any, ...]:
    """In a correlation: the constant, and then the powers from the lowest, a logarithm as 0."""
    return not term.is_number, float(term.as_coeff_exponent(argument)[1])


def _positive(expression: Expr) -> Expr:
    """a − b > 0 as a > b."""
    losses = [term for term in sympy.Add.make_args(expression) if term.could_extract_minus_sign()]
    return expression - sympy.Add(*losses) > -sympy.Add(*losses)
