"""Expressions as text and as LaTeX, with terms and factors in the order that one would write."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import sympy
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from flowsheet.display.equations.convert import Expr
from flowsheet.display.equations.formulas import Slot, shown_arguments
from flowsheet.display.equations.numerals import written

# How textbooks write what the library spells out: the symbol, and its first subscript.
CUSTOMARY = {
    "density": (r"\rho", ""),
    "heat_capacity": ("c", "p"),
    "psat": ("p", r"\mathrm{sat}"),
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
NUMERAL = re.compile(r"[\d.]+")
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


class Text(_Ordered, StrPrinter):  # type: ignore[misc]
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
        name, order = _differentiated(name)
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
        name, order = _differentiated(symbol.name)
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


class Latex(_Ordered, LatexPrinter):  # type: ignore[misc]
    """Mathematics, with each quantity's unit as its subscript."""

    def __init__(self, constants: Mapping[Expr, int], names: Iterable[str]) -> None:
        super().__init__(constants)
        self._names = {name: _notation(name) for name in names}
        uses = Counter(self._names.values())
        self._names = {n: _upright(n) if uses[tex] > 1 else tex for n, tex in self._names.items()}

    def words(self, text: str) -> str:
        """Our own words, between formulas."""
        return rf"\text{{{text}}}"

    def label(self, name: str) -> str:
        """The name of an event."""
        return _upright(name)

    def rate(self, name: str) -> str:
        """The left side of a state's equation."""
        name, order = _differentiated(name)
        return _derivative(self._print(sympy.Symbol(name)), order + 1)

    def delayed(self, signal: Expr, lag: Expr) -> str:
        """What comes out of a dead time."""
        sides = (self._print(e) if e.is_Atom else f"({self._print(e)})" for e in (signal, lag))
        return r"\left. {} \right|_{{t - {}}}".format(*sides)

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
        exponent = self._exponent(power.exp) if power.exp.is_Number else self._print(power.exp)
        return (
            rf"{base}^{{{exponent}}}"
            if power.base.is_Symbol or power.base is sympy.pi or NUMERAL.fullmatch(base)
            else rf"\left({base}\right)^{{{exponent}}}"
        )

    def _print_Dummy(self, argument: Expr) -> str:
        return _notation(f".{argument.name}")

    def _print_AppliedUndef(self, call: Expr, exp: Any = None) -> str:
        if not hasattr(call, "signature"):
            return str(self._print_Function(call))
        name, arguments, by, _ = call.signature
        name = _notation(name)
        if by:
            power = f"^{{{len(by)}}}" if len(by) > 1 else ""
            below = r" \, ".join(rf"\partial {_notation(f'.{arguments[k]}')}" for k in by)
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


def _rank(term: Expr, argument: Expr) -> tuple[Any, ...]:
    """In a correlation: the constant, and then the powers from the lowest, a logarithm as 0."""
    return not term.is_number, float(term.as_coeff_exponent(argument)[1])


def _positive(expression: Expr) -> Expr:
    """a − b > 0 as a > b."""
    losses = [term for term in sympy.Add.make_args(expression) if term.could_extract_minus_sign()]
    return expression - sympy.Add(*losses) > -sympy.Add(*losses)


def _differentiated(name: str) -> tuple[str, int]:
    """`der(der(x))` as `x` and 2."""
    order = 0
    while name.startswith("der(") and name.endswith(")"):
        name, order = name[4:-1], order + 1
    return name, order


def _derivative(quantity: str, order: int) -> str:
    power = f"^{{{order}}}" if order > 1 else ""
    return rf"\frac{{d{power}{quantity}}}{{dt{power}}}"


def _notation(name: str) -> str:
    """`r1.c[A]` as c with the subscripts A and r1."""
    name, order = _differentiated(name)
    if order:
        return rf"\left({_derivative(_notation(name), order)}\right)"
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
    elif found := re.fullmatch(r"([A-Za-z])_([A-Za-z0-9]+)", local):  # such as F_max
        letters, digits = found[1], _upright(found[2])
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
