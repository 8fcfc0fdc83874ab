"""Expressions as text and as LaTeX, with terms and factors in the order that one would write."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from flowsheet.display.equations.convert import Expr

# How textbooks write what the library spells out: the symbol, and its first subscript.
CUSTOMARY = {
    "density": (r"\rho", ""),
    "heat_capacity": ("c", "p"),
    "heat": (r"\Delta H", ""),
    "rate": ("r", ""),
    "area": ("A", ""),
    "E_over_R": ("(E/R)", ""),
    "UA": ("(UA)", ""),
    "Cv": ("C", "v"),
    "Ti": ("T", "i"),
    "Td": ("T", "d"),
    "Tt": ("T", "t"),
    "gain": ("K", ""),
    "tau": (r"\tau", ""),
}
ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{} "},
    "\\": r"\backslash ",
    "^": r"\wedge ",
    "~": r"\sim ",
    "-": r"\text{-}",
    "+": "{+}",
    "<": "{<}",
    ">": "{>}",
    "'": r"\text{'}",
}


class _Ordered:
    """Gains before losses; and numbers, constants, functions, variables and sums in that order."""

    def __init__(self, constants: Mapping[Expr, int]) -> None:
        super().__init__()
        self._constants = constants

    def _as_ordered_terms(self, total: Expr, order: Any = None) -> list[Expr]:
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
        for factor in sympy.Mul.make_args(rest):
            if factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative:
                below.append(1 / factor)
            else:
                above.append(factor)

        def place(factor: Expr) -> tuple[Any, ...]:
            base = factor.base if factor.is_Pow else factor
            kind = 0 if base.is_Number else 4 if base.is_Add else 2
            if base.is_Symbol:
                kind = 1 if base in self._constants else 3
            return kind, self._constants.get(base, 0), sympy.default_sort_key(factor)

        above, below = (
            sorted((f for f in side if not (f.is_Number and float(f) == 1)), key=place)
            for side in (above, below)
        )
        return "-" if number.is_negative else "", above or [sympy.S.One], below


class Text(_Ordered, StrPrinter):  # type: ignore[misc]
    """Plain ASCII, with the quantities' own names."""

    def _print_Mul(self, product: Expr) -> str:
        sign, *sides = self._fraction(product)
        above, below = (
            "*".join(self.parenthesize(f, PRECEDENCE["Mul"]) for f in side) for side in sides
        )
        return sign + above + (f"/({below})" if len(sides[1]) > 1 else below and f"/{below}")

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp.is_Number and power.exp.is_negative:
            return self._print_Mul(power)
        if power.exp == sympy.S.Half:
            return f"sqrt({self._print(power.base)})"
        exponent = (
            f"{float(power.exp):g}"
            if power.exp.is_Number
            else self.parenthesize(power.exp, PRECEDENCE["Pow"])
        )
        return f"{self.parenthesize(power.base, PRECEDENCE['Pow'])}^{exponent}"

    def _print_Float(self, number: Expr) -> str:
        return f"{float(number):.12g}"

    def _print_Piecewise(self, cases: Expr) -> str:
        parts = (f"{self._print(e)} if {self._print(c)} else" for e, c in cases.args[:-1])
        return f"({' '.join(parts)} {self._print(cases.args[-1][0])})"

    def _print_Abs(self, magnitude: Expr) -> str:
        return f"abs({self._print(magnitude.args[0])})"

    def _print_LatticeOp(self, extreme: Expr) -> str:
        return f"{type(extreme).__name__.lower()}({self.stringify(extreme.args, ', ')})"


class Latex(_Ordered, LatexPrinter):  # type: ignore[misc]
    """Mathematics, with each quantity's unit as its subscript."""

    def __init__(self, constants: Mapping[Expr, int], names: Iterable[str]) -> None:
        super().__init__(constants)
        self._names = {name: _notation(name) for name in names}
        uses = Counter(self._names.values())
        self._names = {n: _upright(n) if uses[tex] > 1 else tex for n, tex in self._names.items()}

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        return self._names.get(symbol.name) or _notation(symbol.name)

    def _print_Mul(self, product: Expr) -> str:
        sign, above, below = self._fraction(product)
        if not below:
            return sign + self._product(above)
        if len(above) > 1 and above[-1].is_Add:  # a coefficient, and then its driving force
            coefficient = rf"\frac{{{self._side(above[:-1])}}}{{{self._side(below)}}}"
            return f"{sign}{coefficient} {self._product(above[-1:])}"
        return rf"{sign}\frac{{{self._side(above)}}}{{{self._side(below)}}}"

    def _print_Pow(self, power: Expr) -> str:
        if power.exp.is_Number and power.exp.is_negative:
            return self._print_Mul(power)
        if power.exp == sympy.S.Half:
            return rf"\sqrt{{{self._print(power.base)}}}"
        base = self._print(power.base)
        exponent = f"{float(power.exp):g}" if power.exp.is_Number else self._print(power.exp)
        return (
            rf"{base}^{{{exponent}}}"
            if power.base.is_Symbol
            else rf"\left({base}\right)^{{{exponent}}}"
        )

    def _print_exp(self, function: Expr, exp: Any = None) -> str:
        return rf"\exp\left({self._print(function.args[0])}\right)"

    def _print_log(self, function: Expr, exp: Any = None) -> str:
        return rf"\ln\left({self._print(function.args[0])}\right)"

    def _print_Float(self, number: Expr) -> str:
        digits, _, exponent = f"{float(number):.12g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def _side(self, factors: list[Expr]) -> str:
        return str(self._print(factors[0])) if len(factors) == 1 else self._product(factors)

    def _product(self, factors: list[Expr]) -> str:
        return r" \, ".join(
            rf"\left({self._print(f)}\right)" if f.is_Add else self._print(f) for f in factors
        )


def _notation(name: str) -> str:
    """`r1.c[A]` as c with the subscripts A and r1."""
    if name.startswith("der(") and name.endswith(")"):
        return rf"\left(\frac{{d{_notation(name[4:-1])}}}{{dt}}\right)"
    stem, index = (
        (found[1], found[2])
        if (found := re.fullmatch(r"(.*?\.[^.\[]+)\[(.*)\]", name, re.S))
        else (name, "")
    )
    owner, _, local = stem.rpartition(".")
    letters, digits = (
        (found[1], found[2]) if (found := re.fullmatch(r"([A-Za-z]+)(\d+)", local)) else (local, "")
    )
    if local in CUSTOMARY:
        letters, digits = CUSTOMARY[local]
    elif letters in greek_letters_set - {"omicron"}:
        letters = "\\" + letters
    elif not (len(letters) == 1 and letters.isascii() and letters.isalpha()):
        letters = _upright(letters)
    subscripts = ",".join(
        filter(None, [digits, index and _upright(index), owner and _upright(owner)])
    )
    return f"{letters}_{{{subscripts}}}" if subscripts else letters


def _upright(text: str) -> str:
    """A user's text, which must stay text."""
    return rf"\mathrm{{{''.join(map(_character, text))}}}"


def _character(character: str) -> str:
    words = unicodedata.name(character, "").lower().replace("lamda", "lambda").split()
    if words[:3] == ["greek", "small", "letter"] and words[3] in greek_letters_set - {"omicron"}:
        return f"\\{words[3]} "
    return ESCAPES.get(character, character if character.isprintable() else r"\ ")
