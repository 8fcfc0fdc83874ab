"""Expressions as LaTeX."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter

from flowsheet.display.equations import Expr
from flowsheet.display.equations.formulas import shown_arguments
from flowsheet.display.equations.notation import derivative, differentiated, notation, upright
from flowsheet.display.equations.ordering import NUMERAL, OrderedPrinter


class Latex(OrderedPrinter, LatexPrinter):  # type: ignore[misc]
    """Mathematics, with each quantity's unit as its subscript."""

    def __init__(self, constants: Mapping[Expr, int], names: Iterable[str]) -> None:
        super().__init__(constants)
        self._names = {name: notation(name) for name in names}
        uses = Counter(self._names.values())
        self._names = {n: upright(n) if uses[tex] > 1 else tex for n, tex in self._names.items()}

    def words(self, text: str) -> str:
        """Our own words, between formulas."""
        return rf"\text{{{text}}}"

    def label(self, name: str) -> str:
        """The name of an event."""
        return upright(name)

    def rate(self, name: str) -> str:
        """The left side of a state's equation."""
        name, order = differentiated(name)
        return derivative(self._print(sympy.Symbol(name)), order + 1)

    def delayed(self, signal: Expr, lag: Expr) -> str:
        """What comes out of a dead time."""
        sides = (self._print(e) if e.is_Atom else f"({self._print(e)})" for e in (signal, lag))
        return r"\left. {} \right|_{{t - {}}}".format(*sides)

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        return self._names.get(symbol.name) or notation(symbol.name)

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
        exponent = self._exponent(power.exp) if power.exp.is_Number else self._print(power.exp)
        return (
            rf"{base}^{{{exponent}}}"
            if power.base.is_Symbol or power.base is sympy.pi or NUMERAL.fullmatch(base)
            else rf"\left({base}\right)^{{{exponent}}}"
        )

    def _print_Dummy(self, argument: Expr) -> str:
        return notation(f".{argument.name}")

    def _print_AppliedUndef(self, call: Expr, exp: Any = None) -> str:
        if not hasattr(call, "signature"):
            return str(self._print_Function(call))
        name, arguments, by, _ = call.signature
        name = notation(name)
        if by:
            power = f"^{{{len(by)}}}" if len(by) > 1 else ""
            below = r" \, ".join(rf"\partial {notation(f'.{arguments[k]}')}" for k in by)
            name = rf"\frac{{\partial{power} {name}}}{{{below}}}"
        return rf"{name}\left({', '.join(map(self._print, shown_arguments(call)))}\right)"

    def _print_exp(self, function: Expr, exp: Any = None) -> str:
        return rf"\exp\left({self._print(function.args[0])}\right)"

    def _print_log(self, function: Expr, exp: Any = None) -> str:
        return rf"\ln\left({self._print(function.args[0])}\right)"

    def _print_fmod(self, remainder: Expr, exp: Any = None) -> str:
        return r"\operatorname{{fmod}}\left({}, {}\right)".format(*map(self._print, remainder.args))

    def _print_Piecewise(self, cases: Expr) -> str:
        rows = [rf"{self._print(e)} & \text{{if }} {self._print(c)}" for e, c in cases.args[:-1]]
        rows.append(rf"{self._print(cases.args[-1][0])} & \text{{otherwise}}")
        return r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"

    def _print_Relational(self, relation: Expr) -> str:
        return str(super()._print_Relational(self._oriented(relation)))

    def _print_And(self, logic: Expr) -> str:
        return self._joined(logic, r" \text{ and } ", r"\left(", r"\right)")

    def _print_Or(self, logic: Expr) -> str:
        return self._joined(logic, r" \text{ or } ", r"\left(", r"\right)")

    def _print_Not(self, logic: Expr) -> str:
        return rf"\text{{not }} \left({self._print(logic.args[0])}\right)"

    def _digits(self, number: float) -> str:
        digits, _, exponent = f"{number:.12g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits

    def _side(self, factors: list[Expr]) -> str:
        return self._factor(factors[0]) if len(factors) == 1 else self._product(factors)

    def _product(self, factors: list[Expr]) -> str:
        parts = [
            rf"\left({self._print(f)}\right)"
            if f.is_Add or isinstance(f, (sympy.Piecewise, sympy.Heaviside))
            else self._factor(f)
            for f in factors
        ]
        return parts[0] + "".join(
            (r" \cdot " if part[0].isdigit() else r" \, ") + part for part in parts[1:]
        )
