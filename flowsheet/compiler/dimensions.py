"""Find the equations whose terms differ in dimension. An unknown measure agrees with all."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import chain

import casadi

from flowsheet.compiler.flat import Flat
from flowsheet.compiler.symbolic import pick, stack, substitute, translate
from flowsheet.errors import ModelError
from flowsheet.measures import describe, dimension

# A term is a dimension, a literal number, a text that tells of a mismatch, or None if unknown.
Term = Mapping[str, Fraction] | float | str | None

BASES = "one counts moles, and the other mass"
SECOND = {"s": Fraction(1)}


def _codes(names: str) -> frozenset[int]:
    return frozenset(getattr(casadi, f"OP_{name}") for name in names.split())


ALIKE = _codes("ADD SUB FMIN FMAX FMOD HYPOT REMAINDER")
COMPARING = _codes("LT LE EQ NE ATAN2")
KEEPING = _codes("NEG FABS TWICE ASSIGN FLOOR CEIL COPYSIGN")
LOGICAL = _codes("NOT AND OR SIGN")
POWERS = {casadi.OP_SQ: 2.0, casadi.OP_SQRT: 0.5, casadi.OP_INV: -1.0}


def mismatches(flat: Flat) -> Iterator[str]:
    """A caution for each equation of a unit, and each sampled signal, whose dimensions disagree."""
    # In what drives an input, a plain gain stands for a quantity, so nothing can be said.
    kinds = "equation", "balance", "implied"
    rows = [k for k, label in enumerate(flat.equations) if label.kind in kinds]
    for name, found in chain(_disagreements(flat, rows), _disagreeing_samples(flat)):
        yield (
            f"The dimensions in `{name}` disagree: {found}. Check the equation and "
            "the measures, unless it is a fitted correlation."
        )


def refuse_mixed_bases(flat: Flat, names: Collection[str]) -> None:
    """Refuse any of the named equations whose terms differ by just a molar mass."""
    rows = [k for k, label in enumerate(flat.equations) if label.name in names] if names else []
    for name, found in _disagreements(flat, rows) if rows else ():
        if found.endswith(BASES):
            raise ModelError(
                f"In `{name}`, {found}. Give the constants on the `basis` of the fluid's species, "
                "or convert with a molar mass that has its measure, as in "
                "`Constants('k', M='180 g/mol')`."
            )


def _terms(flat: Flat, expressions: casadi.SX) -> list[Term]:
    known = cache(dimension)
    measures = {flat.time.element_hash(): "s"}
    measures |= {identity: flat.quantities[k].measure for identity, k in flat.identities.items()}
    usual = substitute(expressions, flat.usual, 1)
    return translate(usual, lambda s: known(measures[s.element_hash()]), float, _apply)


def _disagreeing_samples(flat: Flat) -> Iterator[tuple[str, str]]:
    """By what a sampled block or a dead time takes in, such as a signal with its noise."""
    names = [quantity.name for quantity in flat.quantities if quantity.kind == "delayed"]
    for name, term in zip(
        names, _terms(flat, flat.expressions.delayed) if names else (), strict=True
    ):
        if isinstance(term, str):
            yield name, term


def _disagreements(flat: Flat, rows: Sequence[int]) -> Iterator[tuple[str, str]]:
    terms = _terms(flat, stack(pick(terms, rows) for terms in flat.expressions[:4]))
    for k, row in enumerate(rows):
        holdup, *flows = terms[k :: len(rows)]
        change = _product(holdup, SECOND, -1) if isinstance(holdup, Mapping | str) else None
        if isinstance(found := _common([change, *flows]), str):
            yield flat.equations[row].name, found


def dimension_of(expression: casadi.SX, measures: Mapping[int, str]) -> Term:
    """An expression's dimension, from the measures of its symbols by their identities."""
    terms: list[Term] = translate(
        expression, lambda s: dimension(measures[s.element_hash()]), float, _apply
    )
    return terms[0]


def _apply(operation: int, terms: Sequence[Term]) -> Term:
    if mismatch := next((term for term in terms if isinstance(term, str)), None):
        return mismatch
    if operation in ALIKE:
        return _common(terms)
    if operation in COMPARING:
        return found if isinstance(found := _common(terms), str) else {}
    if operation in LOGICAL:
        return {}
    if operation in KEEPING:
        return terms[0]
    if operation == casadi.OP_IF_ELSE_ZERO:
        return terms[1]
    if operation in (casadi.OP_MUL, casadi.OP_DIV):
        return _product(terms[0], terms[1], 1 if operation == casadi.OP_MUL else -1)
    if operation in POWERS:
        return _product(1.0, terms[0], POWERS[operation])
    if operation in (casadi.OP_POW, casadi.OP_CONSTPOW):
        if isinstance(terms[1], float):
            return _product(1.0, terms[0], terms[1])
        return {} if terms[0] == {} or isinstance(terms[0], float) else None
    if isinstance(terms[0], Mapping) and terms[0]:
        return f"a function such as exp or log is taken of {describe(terms[0])}"
    return {}


def _common(terms: Sequence[Term]) -> Term:
    """The dimension of a sum. A literal in it takes that of the other terms."""
    if mismatch := next((term for term in terms if isinstance(term, str)), None):
        return mismatch
    dimensions = [term for term in terms if isinstance(term, Mapping)]
    for other in dimensions[1:]:
        if other != dimensions[0]:
            one, two = (describe(d) if d else "a pure number" for d in (dimensions[0], other))
            ratio = _product(other, dimensions[0], -1)
            by_molar_mass = (
                isinstance(ratio, Mapping)
                and ratio.keys() == {"kg", "mol"}
                and ratio["kg"] == -ratio["mol"]
            )
            return f"{one} is set against {two}" + f": {BASES}" * by_molar_mass
    return dimensions[0] if dimensions else None


def _product(one: Term, other: Term, power: float) -> Term:
    """one · other^power."""
    if one is None or other is None or isinstance(one, str) or isinstance(other, str):
        return one if isinstance(one, str) else None
    result = dict(one) if isinstance(one, Mapping) else {}
    for base, exponent in other.items() if isinstance(other, Mapping) else ():
        result[base] = result.get(base, 0) + exponent * Fraction(power).limit_denominator(1000)
    return {base: exponent for base, exponent in result.items() if exponent}
