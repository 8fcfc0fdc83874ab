"""Read a reaction's equation. Nothing is evaluated as code."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator

from flowsheet import ModelError

ARROW = re.compile(r"(<=>|<-->|<->|⇌|⇄|↔|⟷|(?<!\S)-->|->|→|⟶|=>)")
REVERSIBLE = {"<=>", "<-->", "<->", "⇌", "⇄", "↔", "⟷"}

# The quantifiers are possessive, which keeps the time in proportion to the text.
DIGITS = r"(?:\d++\.?+\d*+|\.\d++)"
# 2E1 and 2E+3S hold species that begin with E, unless a space or a sign of their own follows.
EXPONENT = r"(?:e[-+−]?\d++|E[-−]\d++|E\+?\d++(?=[\s*·×/)])|(?:(?<=\.\d)|(?<=\.\d\d))E\+?\d++)"
TEN_TO = r"10(?:(?:\^|\*\*)(?:[-+−]?\d++|\([-+−]?\d++\))|[⁺⁻]?[⁰¹²³⁴-⁹]++)"
NUMBER = rf"(?:{TEN_TO}|{DIGITS}{EXPONENT}?(?:\s*+[*·×x]\s*+{TEN_TO})?|[¼-¾⅐-⅞])"
COEFFICIENT = re.compile(
    rf"""(?P<bracket>\(\s*+)?
        (?:(?P<whole>\d++)(?:\s++(?=\d++/\d)|\s*+(?=[¼-¾⅐-⅞])))?
        (?P<above>{NUMBER})(?:\s*+[/⁄]\s*+(?P<below>{NUMBER}))?
        (?(bracket)\s*+\))""",
    re.VERBOSE,
)
# A coefficient ends in a sign for times, a space or a letter, which spares 2-butene.
# In "2 *OH" the star is the species' own, as that of a surface site is.
JOINT = re.compile(r"[*·×](?![*·×])\s*+(?=\S)|\s++[*·×]\s++|\s++|(?=[^\W\d])")
# What is left of arithmetic, a sign or a decimal comma, where a species should begin.
NO_SPECIES = re.compile(
    r"""[-−]\s*+[\d.] | [/^] | \([\d.]++[-+*/][\d.]++\)\s*+[*·×] | \d++,\d++[^\W\d]
      | \(?[\d.][\d.,]*+(?:[eE][-+]?\d++)?\s*+(?:[*·×/^+]|(?<=\s)\S)""",
    re.VERBOSE,
)
E_OR_EXPONENT = re.compile(r"\d++E\+\d\s|[\d.]++E\+\d[^\W\d]")
SPACED_PLUS = re.compile(r"(?<!\S)\+(?!\S)")
# A plus sign is a charge, as in H+ or Fe+3, unless a species follows it.
BARE_PLUS = re.compile(rf"\+\s*+(?=(?:{COEFFICIENT.pattern}\s*+[*·×]?\s*+)?[^\W\d])", re.VERBOSE)


def parse(equation: str, name: str) -> tuple[dict[str, float], dict[str, float], bool]:
    """The coefficients of the reactants and of the products, and whether the arrow is two-way."""
    parts = ARROW.split(equation) if isinstance(equation, str) else []
    if len(parts) != 3 or not (parts[0] + parts[2]).strip():
        raise ModelError(
            f"The equation of `{name}` needs one arrow and some species, as in '2 A + B -> C', "
            f"but it is {_quoted(equation)}."
        )
    return _side(parts[0], name), _side(parts[2], name), parts[1] in REVERSIBLE


def _side(text: str, name: str) -> dict[str, float]:
    side: dict[str, float] = {}
    for term in map(str.strip, _terms(text, name)) if text.strip() else ():
        coefficient, species = 1.0, term
        if (found := COEFFICIENT.match(term)) and (joint := JOINT.match(term, found.end())):
            coefficient, species = _size(found), term[joint.end() :]
        if not species:
            raise _refusal(name, text, "has an empty term.")
        if NO_SPECIES.match(species):
            raise _refusal(
                name,
                term,
                "has a coefficient that cannot be read. Write one positive number, such as 2, "
                "0.5, 1/3 or 4.5e-9, and then the species.",
            )
        side[species] = side.get(species, 0) + coefficient
        if not (coefficient > 0 and side[species] < math.inf):
            raise _refusal(name, term, "needs a coefficient that is above zero, and finite.")
    return side


def _terms(text: str, name: str) -> Iterator[str]:
    if SPACED_PLUS.search(text):
        yield from SPACED_PLUS.split(text)
        return
    start = len(text) - len(text.lstrip())
    while True:
        found = COEFFICIENT.match(text, start)  # whose exponent may hold a plus sign
        if found and E_OR_EXPONENT.fullmatch(text, start, found.end() + 1):
            raise _refusal(
                name,
                text,
                "is ambiguous, since E may be a species or an exponent. Put spaces around a plus "
                "between species, and write an exponent with a small e.",
            )
        if not (plus := BARE_PLUS.search(text, found.end() if found else start)):
            yield text[start:]
            return
        yield text[start : plus.start()]
        start = plus.end()


def _size(coefficient: re.Match[str]) -> float:
    above, below = _number(coefficient["above"]), _number(coefficient["below"] or "1")
    return float(coefficient["whole"] or 0) + (above / below if below else math.inf)


def _number(text: str) -> float:
    if re.fullmatch("[¼-¾⅐-⅞]", text):
        return unicodedata.numeric(text)
    if power := re.search(rf"{TEN_TO}$", text):
        mantissa = text[: power.start()].rstrip().rstrip("*·×x").rstrip()
        exponent = unicodedata.normalize("NFKC", power[0][2:]).strip("^*()")
        return _number(mantissa or "1") * _number(f"1e{exponent}")
    return float(text.replace("−", "-"))


def _refusal(name: str, text: str, cause: str) -> ModelError:
    return ModelError(f"In the equation of `{name}`, {_quoted(text.strip())} {cause}")


def _quoted(text: object) -> str:
    return f"{text[:77]!r}..." if isinstance(text, str) and len(text) > 80 else repr(text)
