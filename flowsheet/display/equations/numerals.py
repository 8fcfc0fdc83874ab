"""What a long number was before the computer multiplied it out: π/4, 1/3 or √(2 · 9.80665)."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache

import sympy

from flowsheet.display.equations import Expr

Factors = tuple[tuple[Expr, ...], tuple[Expr, ...]]  # above and below a bar

ROUNDING = 2e-15
# With these few digits, a number matches by chance about once in a million.
MOST_DIGITS, LARGEST_TERM = 6, 1000
GRAVITIES = 9.80665, 9.81
GAS_CONSTANTS = 8.31446261815324, 8.314462618, 8.314
MATHEMATICAL = sympy.pi, sympy.pi**2, sympy.sqrt(sympy.pi), sympy.log(10), sympy.log(2), sympy.E


@lru_cache(maxsize=4096)
def written(number: float) -> Factors:
    """The factors of a positive number. Where none is known, it stands for itself."""
    if found := _twice_gravity(number):
        return found
    if 1e-100 < number < 1e100 and not _has_digits(number, 10):
        for form in _rational, _physical, _root:
            if found := form(number):
                return found
            for constant in MATHEMATICAL:
                if found := form(number / float(constant)):
                    return (*found[0], constant), found[1]
                if found := form(number * float(constant)):
                    return found[0], (*found[1], constant)
    return (sympy.Float(number),), ()


def exact(number: float) -> Expr:
    """A ratio, or a ratio times π, as such, so that it cancels. Any other number is a float."""
    if abs(number) < 1e7 and (2 * number).is_integer():  # so that x^0.5 is a square root, too
        return sympy.Rational(int(2 * number), 2)
    above, below = written(abs(number))
    if all(factor.is_Integer or factor is sympy.pi for factor in above + below):
        return (1 if number > 0 else -1) * sympy.Mul(*above) / sympy.Mul(*below)
    return sympy.Float(number)


def _has_digits(number: float, digits: int) -> bool:
    return math.isclose(float(f"{number:.{digits}g}"), number, rel_tol=ROUNDING)


def _twice_gravity(number: float) -> Factors | None:
    """2 g has few digits, but is better known by its factors."""
    for g in GRAVITIES:
        factors = sympy.Integer(2), sympy.Float(g)
        if math.isclose(number, 2 * g, rel_tol=ROUNDING):
            return factors, ()
        if math.isclose(number, 1 / (2 * g), rel_tol=ROUNDING):
            return (), factors
    return None


def _ratio(number: float) -> Factors | None:
    ratio = Fraction(number).limit_denominator(LARGEST_TERM)
    if ratio.numerator > LARGEST_TERM or not math.isclose(ratio, number, rel_tol=ROUNDING):
        return None
    return (sympy.Integer(ratio.numerator),), (sympy.Integer(ratio.denominator),)


def _rational(number: float) -> Factors | None:
    """As 2/3, 0.0125 or 1/4.184, whichever is shortest."""
    forms = [found] if (found := _ratio(number)) else []
    if _has_digits(number, MOST_DIGITS):
        forms.append(((sympy.Float(number),), ()))
    if _has_digits(1 / number, MOST_DIGITS):
        forms.append(((), (sympy.Float(1 / number),)))
    return min(forms, key=_length, default=None)


def _length(factors: Factors) -> int:
    return sum(len(f"{float(f):g}") for side in factors for f in side if float(f) != 1)


def _physical(number: float) -> Factors | None:
    """A simple multiple of g or R, or of its reciprocal."""
    for constant in *GRAVITIES, *GAS_CONSTANTS:
        if found := _ratio(number / constant):
            return (*found[0], sympy.Float(constant)), found[1]
        if found := _ratio(number * constant):
            return found[0], (*found[1], sympy.Float(constant))
    return None


def _root(number: float) -> Factors | None:
    square = number**2
    if not (found := _twice_gravity(square) or _rational(square) or _physical(square)):
        return None
    (top, *above), (bottom, *below) = (
        side if side and side[0].is_Integer else (sympy.S.One, *side) for side in found
    )
    outside, inside = sympy.sqrt(top / bottom).as_coeff_Mul()  # √(1/8) is √2/4
    return (
        (sympy.Integer(outside.p), *_radical([inside**2, *above])),
        (sympy.Integer(outside.q), *_radical(below)),
    )


def _radical(factors: list[Expr]) -> tuple[Expr, ...]:
    factors = [factor for factor in factors if float(factor) != 1]
    whole = sympy.Mul(*factors, evaluate=False)
    return (sympy.Pow(whole, sympy.S.Half, evaluate=False),) if factors else ()
