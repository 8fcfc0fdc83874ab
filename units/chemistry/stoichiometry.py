"""Read a reaction's equation."""

from __future__ import annotations

import re
from fractions import Fraction

from flowsheet import ModelError

ARROW = re.compile(r"(<=>|<->|⇌|⇄|↔|->|→|⟶|=>)")
REVERSIBLE = {"<=>", "<->", "⇌", "⇄", "↔"}
# A plus sign is a charge, as in H+ or Fe+3, unless a species follows it.
BARE_PLUS = re.compile(r"\+(?=\s*[\d./]*\s*[^\W\d])")
# A number is a coefficient if a space or a letter follows it, which spares 2-butene.
TERM = re.compile(r"(\d+/[1-9]\d*|\d+\.?\d*|\.\d+)(?:\s+|(?=[^\W\d]))(.+)", re.DOTALL)


def parse(equation: str, name: str) -> tuple[dict[str, float], dict[str, float], bool]:
    """The coefficients of the reactants and of the products, and whether the arrow is two-way."""
    parts = ARROW.split(equation) if isinstance(equation, str) else []
    if len(parts) != 3 or not (parts[0] + parts[2]).strip():
        raise ModelError(
            f"The equation of `{name}` needs one arrow and some species, as in '2 A + B -> C', "
            f"but it is {equation!r}."
        )
    return _side(parts[0], name), _side(parts[2], name), parts[1] in REVERSIBLE


def _side(text: str, name: str) -> dict[str, float]:
    side: dict[str, float] = {}
    spaced = re.split(r"(?<!\S)\+(?!\S)", text)
    for term in (spaced if len(spaced) > 1 else BARE_PLUS.split(text)) if text.strip() else ():
        found = TERM.fullmatch(term.strip())
        coefficient, species = (
            (float(Fraction(found[1])), found[2]) if found else (1.0, term.strip())
        )
        if not species or not coefficient:
            raise ModelError(f"In the equation of `{name}`, {text.strip()!r} has an empty term.")
        side[species] = side.get(species, 0) + coefficient
    return side
