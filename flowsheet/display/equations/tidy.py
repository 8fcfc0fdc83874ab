"""Multiply out, so that terms cancel, and then collect what is left into differences."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from math import prod

import sympy
from sympy import Add, Mul

from flowsheet.display.equations import Expr

MOST_TERMS = 200
MOST_CANCELLED = 150  # operations, beyond which a common denominator costs too much


def tidy(expression: Expr, subject: Expr = None) -> Expr:
    """The expression as a short sum. In a difference, `subject` is what is subtracted."""
    # SymPy would not cancel exp(a − b) against its own reciprocal.
    powers = (p for p in expression.atoms(sympy.Pow, sympy.exp) if p.as_base_exp()[1].is_Add)
    if stand_ins := _stand_ins(powers):
        return _restored(tidy(expression.xreplace(stand_ins), subject), stand_ins)
    expanded = Add(*_terms(expression))
    result = _collect(expanded, subject)
    denominators = {p for p in expanded.atoms(sympy.Pow) if p.base.is_Add and p.exp.is_negative}
    if denominators and sympy.count_ops(expanded) <= MOST_CANCELLED:
        other = _collect(Add(*_terms(_cancelled(expanded))), subject)
        return min(result, other, key=sympy.count_ops)
    return result


def _cancelled(expression: Expr) -> Expr:
    """Over a common denominator, with functions and roots kept whole."""
    whole = expression.atoms(sympy.Function, sympy.Min, sympy.Max, sympy.Float) | {
        power for power in expression.atoms(sympy.Pow) if not power.exp.is_Integer
    }
    stand_ins = _stand_ins(whole)
    numerator, denominator = sympy.fraction(sympy.cancel(expression.xreplace(stand_ins)))
    return _restored(numerator / sympy.factor(denominator), stand_ins)


def _stand_ins(parts: Iterable[Expr]) -> dict[Expr, Expr]:
    return {part: sympy.Dummy() for part in sorted(parts, key=sympy.default_sort_key)}


def _restored(expression: Expr, stand_ins: dict[Expr, Expr]) -> Expr:
    return expression.xreplace({dummy: part for part, dummy in stand_ins.items()})


def _terms(expression: Expr) -> list[Expr]:
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part)]
    if expression.is_Mul:
        factors = [_terms(factor) for factor in expression.args]
        if prod(map(len, factors)) > MOST_TERMS:
            return [expression]
        return [Mul(*choice) for choice in product(*factors)]
    if expression.is_Pow:
        base = tidy(expression.base) if expression.base.args else expression.base
        if base.is_Add and expression.exp == -1 and base.as_coeff_Add()[0] == -1:
            return [-1 / -base]  # 1 − r, as it is written
        return [base**expression.exp]
    return [expression]


def _collect(total: Expr, subject: Expr) -> Expr:
    terms, collected = sorted(Add.make_args(total), key=sympy.default_sort_key), []
    shared = _common_denominator(terms)
    # Terms that differ in one factor only, by what they have in common.
    families: dict[Expr, list[int]] = {}
    for k, term in enumerate(terms):
        body = term.as_coeff_Mul()[1]
        for factor in (*Mul.make_args(body), sympy.S.One):
            if not (factor.is_Pow and factor.exp.is_negative):
                rest = body / factor
                if not rest.is_Number and k not in families.setdefault(rest, []):
                    families[rest].append(k)

    def merit(rest: Expr) -> tuple[bool, bool, bool, int]:
        members = [terms[k] for k in families[rest]]
        signs = {member.could_extract_minus_sign() for member in members}
        about_subject = any((m / rest).as_coeff_Mul()[1] == subject for m in members)
        return rest != shared, len(signs) == 2, about_subject and len(members) == 2, len(members)

    left = set(range(len(terms)))
    while families := {
        r: kept for r, ks in families.items() if len(kept := [k for k in ks if k in left]) > 1
    }:
        rest = max(families, key=merit)
        inner = Add(*(terms[k] / rest for k in families[rest]))
        if rest == shared and len(families[rest]) < len(left):
            break
        left -= set(families[rest])
        content, inner = inner.primitive()
        if subject is not None and all(
            term.has(subject) and (term / subject).is_polynomial(subject) for term in inner.args
        ):
            rest, inner = rest * subject, Add(*(term / subject for term in inner.args))  # x (1 − x)
        if _reads_backwards(inner, subject):
            content, inner = -content, -inner
        collected.append(Mul(content, rest, inner))
    parts = collected + [terms[k] for k in sorted(left)]
    if shared != 1 and len(parts) > 1:
        return Mul(shared, Add(*(part / shared for part in parts)))
    return Add(*parts)


def _common_denominator(terms: list[Expr]) -> Expr:
    """1 / the denominator, if all the terms have the same one; else 1."""
    denominators = {sympy.fraction(term.as_coeff_Mul()[1], exact=True)[1] for term in terms}
    return 1 / denominators.pop() if len(denominators) == 1 else sympy.S.One


def _reads_backwards(difference: Expr, subject: Expr) -> bool:
    terms = Add.make_args(difference)
    if all(term.could_extract_minus_sign() for term in terms):
        return True
    return any(term == subject for term in terms) and any(
        t.could_extract_minus_sign() for t in terms
    )
