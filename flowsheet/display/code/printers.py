"""Expressions in Python and in MATLAB, in the order of the printed equations."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any, ClassVar

import sympy

from flowsheet.display.equations import Expr
from flowsheet.display.equations.text import Text
from flowsheet.errors import ModelError

_ALIKE = "exp log sqrt sign floor erf erfinv sin cos tan sinh cosh tanh"
_INVERSES = "sin cos tan tan2 sinh cosh tanh"
_COMMON = {name: name for name in _ALIKE.split()} | {"Abs": "abs", "ceiling": "ceil"}


def numeral(number: float) -> str:
    """As short as 15 digits allow, such as 1000, 0.002 or 1.2e9."""
    plain = f"{number:.15g}"
    if "e" not in plain and not plain.endswith("00000"):
        return plain
    digits, _, exponent = f"{number:.14e}".partition("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(exponent)}"


class Code(Text):
    """What both languages write alike. `called` collects the functions and constants used."""

    FUNCTIONS: ClassVar[dict[str, str]]

    def __init__(self, constants: Mapping[Expr, int], names: Mapping[Expr, str]) -> None:
        super().__init__(constants)
        self.names = names
        self.called: set[str] = set()

    def _call(self, name: str, *arguments: str) -> str:
        self.called.add(name)
        return f"{name}({', '.join(arguments)})"

    def _digits(self, number: float) -> str:
        if abs(number) == float("inf"):
            self.called.add("inf")
        return numeral(number)

    def _print(self, expression: Any, **options: Any) -> str:
        name = type(expression).__name__
        if name in self.FUNCTIONS:
            return self._call(self.FUNCTIONS[name], *map(self._print, expression.args))
        is_choice = isinstance(expression, sympy.Piecewise | sympy.Heaviside)
        is_foreign = isinstance(expression, sympy.Function) and not is_choice
        if is_foreign or expression in (sympy.I, sympy.nan, sympy.zoo):
            shown = name if is_foreign else expression
            raise ModelError(
                f"The equations hold `{shown}`, which cannot be written as code. "
                "`model.to_fmu` and `model.to_casadi` take the plant as it is."
            )
        return str(sympy.StrPrinter._print(self, expression, **options))

    def _print_Symbol(self, symbol: Expr) -> str:
        return self.names[symbol]

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        self.called |= {"sqrt"} if abs(power.exp) == sympy.S.Half else set()
        return super()._print_Pow(power)

    def _print_Pi(self, _: Expr) -> str:
        self.called.add("pi")
        return "pi"

    def _print_Exp1(self, _: Expr) -> str:
        return self._call("exp", "1")

    def _print_Infinity(self, number: Expr) -> str:
        return self._digits(float(number))

    _print_NegativeInfinity = _print_Infinity


class Python(Code):
    """With NumPy's functions, which let a solver's trial step stray without an exception."""

    FUNCTIONS: ClassVar = (
        _COMMON | {f"a{n}": f"arc{n}" for n in _INVERSES.split()} | {"fmod": "fmod"}
    )

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        return super()._print_Pow(power).replace("^", "**")

    def _print_BooleanTrue(self, _: Expr) -> str:
        return "True"


class Matlab(Code):
    """MATLAB has no conditional expression, so a file that needs one defines `choose`."""

    FUNCTIONS: ClassVar = _COMMON | {f"a{n}": f"a{n}" for n in _INVERSES.split()} | {"fmod": "rem"}

    def _print_Relational(self, relation: Expr) -> str:
        return super()._print_Relational(relation).replace("!=", "~=")

    def _print_And(self, logic: Expr) -> str:
        return self._joined(logic, " && ", "(", ")")

    def _print_Or(self, logic: Expr) -> str:
        return self._joined(logic, " || ", "(", ")")

    def _print_Not(self, logic: Expr) -> str:
        return f"~({self._print(logic.args[0])})"

    def _print_Piecewise(self, cases: Expr) -> str:
        text = self._print(cases.args[-1][0])
        for value, condition in reversed(cases.args[:-1]):
            text = self._call("choose", self._print(condition), self._print(value), text)
        return text

    def _print_LatticeOp(self, extreme: Expr) -> str:
        name, parts = type(extreme).__name__.lower(), map(self._print, extreme.args)
        return reduce(lambda one, other: f"{name}({one}, {other})", parts)
