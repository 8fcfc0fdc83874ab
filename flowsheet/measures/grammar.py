"""Reads "4.2 kJ/kg·°C" as a number and powers of unit names. Nothing is evaluated as code."""

from __future__ import annotations

import math
import re
import unicodedata
from fractions import Fraction

Powers = list[tuple[str, Fraction]]

# These two bound the parser's time, its depth and the size of its numbers.
LONGEST_TEXT = 200
LARGEST_EXPONENT = 100


class Unreadable(Exception):
    """The cause alone: whoever catches it knows which quantity was meant."""


# Signs that Unicode's own normal form would leave alone, or turn into something else.
_SIGNS = str.maketrans(
    dict.fromkeys("º˚", "°")
    | dict.fromkeys("−–‐‑‒", "-")
    | dict.fromkeys("⋅∙•・", "·")
    | dict.fromkeys("×✕∗", "*")
    | dict.fromkeys("⁄∕÷", "/")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff", "")
    | {"[": "(", "]": ")", "∆": "Δ", "∞": "inf"}
)
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"\*\*", "^"),
        (r"(?:°|deg(?:rees?)?) ?([CFKRcf])(?![A-Za-z])", r" deg\1"),
        (r"(?<![A-Za-z])o([CF])\b", r" deg\1"),
        (r"(?<=[0-9 ])(?:mole?|wt|mass|vol)[-. ]?%$", "%"),
        (r"% ?\(?(?:w/w|v/v|mol|wt|vol)\)?$", "%"),
        (r"(?i:degrees? )(?=(?i:celsius|fahrenheit|kelvin|rankine))", ""),
        (r"(?:Δ|delta_) *", "delta_"),
        (r"(bar|psi|Pa) ?\((g|a)(?:auge|bs)?\)", r"\1\2"),
        (r"(bar|psi|Pa) (g|a)(?:auge|bs)?$", r"\1\2"),
        (r"(?<![A-Za-z])(lb|kg|g)[- ]mol(?:es?)?\b(?![-^])", r"\1mol"),
        (r"(?<![A-Za-z])(mm|cm|m|in|ft) (Hg|H2O)\b", r"\1\2"),
        (r"\bper\b(?! cent)", "/"),
        (r"\bper cent\b", "%"),
        # Normal and standard cubic metres; actual ones; and km3, which may be a thousand.
        (r"(?<![A-Za-z])((?i:[km]?[ns][cd]?m))\^?3", r"\1_cubed"),
        (r"(?<![A-Za-z])m\^?3(?:[nN]|\([nN]\))(?![A-Za-z])", "Nm_cubed"),
        (r"(?<![A-Za-z])[aA]m(?=\^?3)", "m"),
        (r"(?<![A-Za-z])km3", "km_cubed"),
        (r"(?<![A-Za-z])kgf?/cm\^?2 ?(?:([ga])|\(([ga])\))$", r"at\1\2"),
        (r"(?<![A-Za-z])kt(?= ?/)", "kilotonne"),  # and no knot
        (r"(?<![A-Za-z])r ?/ ?min\b", "rpm"),
    ]
]

_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TEN_TO = r"10\ ?\^\ ?(?:[-+]?[0-9]+|\([-+]?[0-9]+\))(?![0-9.])"
_NUMBER = re.compile(
    rf"""(?P<sign>[-+]?)\ ?(?:
        (?P<infinite>(?i:inf(?:inity)?))\b
      | (?:(?P<whole>[0-9]+)\ (?=[0-9]+/[0-9]))?
        (?P<above>{_DECIMAL})\ ?/\ ?(?P<below>{_DECIMAL})
      | (?:(?P<mantissa>{_DECIMAL})\ ?[*x·]\ ?)?(?P<power>{_TEN_TO})
      | (?P<plain>[0-9]{{1,3}}(?:\ [0-9]{{3}})+(?:\.[0-9]+)?(?![0-9])|{_DECIMAL})
    )""",
    re.VERBOSE,
)
_NAME = re.compile(r"[%‰°]|[^\W\d]+(?:2O)?")
_SIGNED = rf"[-+]?{_DECIMAL}"
_EXPONENT = re.compile(
    rf" ?\^ ?(?:({_SIGNED})|\( ?({_SIGNED}) ?(?:/ ?([1-9][0-9]*) ?)?\))|(-?[0-9]+(?:\.[0-9]+)?)"
)


def tidy(text: str) -> str:
    """One spelling for the many that keyboards, word processors and datasheets give."""
    text = " ".join(text.split())
    if len(text) > LONGEST_TEXT:
        raise Unreadable(f"it is longer than {LONGEST_TEXT} characters")
    # The normal form alone would make 10⁴ into 104, and 1½ into 11/2.
    text = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", r"^\g<0>", text.translate(_SIGNS))
    text = re.sub("(?<=[0-9])(?=[¼-¾⅐-⅞])", " ", text)
    text = " ".join(unicodedata.normalize("NFKC", text).translate(_SIGNS).split())
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return " ".join(text.split())


def split_number(text: str) -> tuple[float, str]:
    """The number that leads a tidy text, and the measure that follows it."""
    if re.search("[0-9], ?[0-9]|^[-+]?,[0-9]", text):
        raise Unreadable(
            "its comma is ambiguous, since it may mark decimals or thousands. "
            "Write decimals with a point, and thousands with no mark"
        )
    found = _NUMBER.match(text)
    if not found:
        raise Unreadable("it does not begin with a number")
    rest = text[found.end() :].strip()
    if re.match(r"(?!1 ?/ ?[^0-9 ])[-+*/^ ]*[0-9.]|\^", rest):
        raise Unreadable("it must be one number and then a measure, with no arithmetic")
    size = math.inf if found["infinite"] else _size(found)
    return -size if found["sign"] == "-" else size, rest.removeprefix("*").strip()


def _size(number: re.Match[str]) -> float:
    if number["below"]:
        if float(number["below"]) == 0:
            raise Unreadable("it divides by zero")
        size = float(number["whole"] or 0) + float(number["above"]) / float(number["below"])
    elif number["power"]:
        exponent = number["power"].partition("^")[2].strip("( )")
        size = float(number["mantissa"] or 1) * float(f"1e{exponent}")
    else:
        size = float(number["plain"].replace(" ", ""))
    if not math.isfinite(size):
        raise Unreadable("its number is too large")
    return size


def powers_of(measure: str, *, star_divides: bool = False) -> Powers:
    """The unit names in a tidy measure, with their exponents.

    All that follows a slash divides, as in "kJ/kg K". A star there is arithmetic's, and
    multiplies, unless `star_divides`.
    """
    parser = _Parser(measure, star_divides)
    powers = parser.product()
    if parser.rest:
        raise parser.stuck()
    return powers


def exact(exponent: float) -> Fraction:
    """The fraction that an exponent stands for: 0.333333 is a third."""
    if not abs(exponent) <= LARGEST_EXPONENT:
        raise Unreadable(f"it has an exponent beyond {LARGEST_EXPONENT}")
    simple = Fraction(exponent).limit_denominator(100)
    return simple if abs(simple - exponent) < 5e-6 else Fraction(f"{exponent:.12f}")


class _Parser:
    """Recursive descent over what is left of the text."""

    def __init__(self, text: str, star_divides: bool) -> None:
        self.rest = text
        self.star_divides = star_divides

    def take(self, *signs: str) -> str:
        self.rest = self.rest.lstrip()
        sign = next((sign for sign in signs if self.rest.startswith(sign)), "")
        self.rest = self.rest[len(sign) :].lstrip()
        return sign

    def stuck(self) -> Unreadable:
        if not self.rest:
            return Unreadable("its measure is incomplete")
        return Unreadable(f"its measure makes no sense from {self.rest!r} on")

    def product(self) -> Powers:
        powers: Powers = []
        side = -1 if self.take("/") else 1
        while True:
            powers += [(name, side * exponent) for name, exponent in self.factor()]
            joint = self.take("/", "*", "·", ".", "-")
            if not joint and self.rest[:1] in ("", ")"):
                return powers
            if joint == "/":
                side = -1
            elif joint == "*" and not self.star_divides:
                side = 1
            elif joint != "*" and re.match("1(?! ?/)", self.rest):
                raise self.stuck()

    def factor(self) -> Powers:
        if self.take("sqrt", "√"):
            return [(name, exponent / 2) for name, exponent in self.factor()]
        if self.take("("):
            powers = self.product()
            if not self.take(")"):
                raise self.stuck()
        elif found := _NAME.match(self.rest):
            powers, self.rest = [(found[0], Fraction(1))], self.rest[found.end() :]
        elif re.match("1(?![0-9.])", self.rest):
            self.rest = self.rest[1:]
            return []
        else:
            raise self.stuck()
        if found := _EXPONENT.match(self.rest):
            self.rest = self.rest[found.end() :]
            outer = exact(float(found[1] or found[2] or found[4]) / float(found[3] or 1))
            powers = [(name, exact(float(inner * outer))) for name, inner in powers]
        return powers
