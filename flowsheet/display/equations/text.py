"""Expressions as plain text."""

from __future__ import annotations

from collections.abc import Collection

import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from flowsheet.display.equations import Expr
from flowsheet.display.equations.formulas import shown_arguments
from flowsheet.display.equations.notation import differentiated
from flowsheet.display.equations.ordering import NUMERAL, OrderedPrinter


class Text(OrderedPrinter, StrPrinter):  # type: ignore[misc]
    """Plain ASCII, with the quantities' own names."""

    solved: Collection[Expr] = ()  # derivatives among these are written out, as on a left side

    def words(self, text: str) -> str:
        """Our own words, between formulas."""
        return text

    def label(self, name: str) -> str:
        """The name of an event."""
        return name

    def rate(self, name: str) -> str:
        """The left side of a state's equation."""
        name, order = differentiated(name)
        return f"d^{order + 1}({name})/dt^{order + 1}" if order else f"d({name})/dt"

    def delayed(self, signal: Expr, lag: Expr) -> str:
        """What comes out of a dead time."""
        return "{} at t - {}".format(*map(self._enclosed, (signal, lag)))

    def _enclosed(self, expression: Expr) -> str:
        text = self._print(expression)
        return text if expression.is_Symbol or NUMERAL.fullmatch(text) else f"({text})"

    def _print_Mul(self, product: Expr) -> str:
        sign, *sides = self._fraction(product)
        above, below = (
            "*".join(f"({self._print(f)})" if f.is_Add else self._factor(f) for f in side)
            for side in sides
        )
        return sign + above + (f"/({below})" if len(sides[1]) > 1 else below and f"/{below}")

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp.is_Number and power.exp.is_negative:
            return self._print_Mul(power)
        if power.exp == sympy.S.Half:
            return f"sqrt({self._print(power.base)})"
        if not power.exp.is_Number:
            exponent = self.parenthesize(power.exp, PRECEDENCE["Pow"])
        elif "/" in (exponent := self._exponent(power.exp)):
            exponent = f"({exponent})"
        base = self._print(power.base)
        if power.base.is_Add or power.base.is_Mul or power.base.is_Pow or power.base.is_Number:
            base = base if NUMERAL.fullmatch(base) else f"({base})"
        return f"{base}^{exponent}"

    def _digits(self, number: float) -> str:
        return f"{number:.12g}"

    def _print_Symbol(self, symbol: Expr) -> str:
        name, order = differentiated(symbol.name)
        return f"({self.rate(name)})" if order == 1 and symbol in self.solved else str(symbol.name)

    def _print_Dummy(self, argument: Expr) -> str:
        return str(argument.name)

    def _print_AppliedUndef(self, call: Expr) -> str:
        if not hasattr(call, "signature"):
            return str(self._print_Function(call))
        name, arguments, by, _ = call.signature
        if len(arguments) == 1:
            name += "'" * len(by)
        elif by:
            name = f"diff({name}, {', '.join(arguments[k] for k in by)})"
        return f"{name}({self.stringify(shown_arguments(call), ', ')})"

    def _print_Relational(self, relation: Expr) -> str:
        relation = self._oriented(relation)
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, logic: Expr) -> str:
        return self._joined(logic, " and ", "(", ")")

    def _print_Or(self, logic: Expr) -> str:
        return self._joined(logic, " or ", "(", ")")

    def _print_Not(self, logic: Expr) -> str:
        return f"not ({self._print(logic.args[0])})"

    def _print_BooleanTrue(self, _: Expr) -> str:
        return "true"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_fmod(self, remainder: Expr) -> str:
        return f"fmod({self.stringify(remainder.args, ', ')})"

    def _print_ceiling(self, rounded: Expr) -> str:
        return f"ceil({self._print(rounded.args[0])})"

    def _print_Piecewise(self, cases: Expr) -> str:
        parts = (f"{self._print(e)} if {self._print(c)} else" for e, c in cases.args[:-1])
        return f"({' '.join(parts)} {self._print(cases.args[-1][0])})"

    def _print_Abs(self, magnitude: Expr) -> str:
        return f"abs({self._print(magnitude.args[0])})"

    def _print_LatticeOp(self, extreme: Expr) -> str:
        return f"{type(extreme).__name__.lower()}({self.stringify(extreme.args, ', ')})"
