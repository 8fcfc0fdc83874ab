"""The dimensions of declared measures, and readable SI measures for dimensions."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cache

from flowsheet.errors import ModelError
from flowsheet.measures.catalogue import Dimension, Measure, read
from flowsheet.measures.grammar import Unreadable

# Customary forms that are not the shortest.
_CUSTOMARY = (
    "J/kg",
    "J/(kg*K)",
    "W/m^2",
    "W/m^3",
    "W/(m*K)",
    "W/(m^2*K)",
    "kg/s",
    "kg/(m^3*s)",
    "m^3/(s*Pa^0.5)",
    "V",
)
_ORDER = ("J", "W", "N", "kg", "mol", "m", "K", "s", "Pa", "A", "cd")


def si_measure(measure: str, name: str) -> str:
    """The declared measure itself if it is coherent SI, or else its SI equivalent."""
    if measure == "":
        return measure
    meaning = declared(measure, name)
    if meaning.factor == 1 and meaning.offset == 0 and "deg" not in measure and "°" not in measure:
        return measure
    if "rad" in measure and meaning.dimension == read("1/s").dimension:
        return "rad/s"  # which tells a turn from a radian
    return ("delta_" if meaning.difference else "") + describe(dict(meaning.dimension))


def dimension(measure: str) -> Mapping[str, Fraction] | None:
    """The exponents of "kg", "m", "s", "mol", "K" and "A" that are not zero; None if unknown."""
    return None if measure == "" else dict(declared(measure).dimension)


def describe(dimension: Mapping[str, Fraction]) -> str:
    """A readable SI measure of this dimension, such as "W/(m^2*K)"."""
    exponents = {base: Fraction(power) for base, power in dimension.items() if power}
    if customary := _customary().get(tuple(sorted(exponents.items()))):
        return customary
    forms = [exponents, *(_in_terms_of(unit, exponents) for unit in ("Pa", "J", "W", "N"))]
    shortest = min(forms, key=lambda form: sum(1 + abs(power) for power in form.values()))
    units = sorted(shortest, key=lambda unit: (*_ORDER, unit).index(unit))
    above = [_power(unit, shortest[unit]) for unit in units if shortest[unit] > 0]
    below = [_power(unit, -shortest[unit]) for unit in units if shortest[unit] < 0]
    text = "*".join(above) or "1"
    if len(below) > 1:
        return f"{text}/({'*'.join(below)})"
    return "/".join([text, *below])


def declared(measure: str, name: str = "") -> Measure:
    """What a declared measure means, or a `ModelError` if it cannot be read."""
    try:
        if not isinstance(measure, str):
            raise Unreadable("it is not text")
        return read(measure)
    except Unreadable as cause:
        owner = f" of `{name}`" if name else ""
        raise ModelError(
            f"The measure {shown(measure)}{owner} cannot be read: {sentence(cause)} "
            "A measure is written as 'm^3/s' or 'J/(kg*K)' is, and '1' is dimensionless."
        ) from None


def shown(value: object) -> str:
    """A value as a message quotes it, cut short."""
    text = repr(value[:61]) if isinstance(value, str) else " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def sentence(cause: Unreadable) -> str:
    """The cause with its closing stop."""
    return str(cause) if str(cause).endswith("?") else f"{cause}."


@cache
def _customary() -> dict[Dimension, str]:
    return {read(measure).dimension: measure for measure in _CUSTOMARY}


def _in_terms_of(unit: str, exponents: Mapping[str, Fraction]) -> dict[str, Fraction]:
    """Let a derived unit take up all of the mass."""
    power = exponents.get("kg", Fraction(0))
    form = {**exponents, unit: power}
    for base, inner in read(unit).dimension:
        form[base] = form.get(base, Fraction(0)) - inner * power
    return {name: exponent for name, exponent in form.items() if exponent}


def _power(unit: str, exponent: Fraction) -> str:
    if exponent == 1:
        return unit
    decimal = f"{float(exponent):g}"
    return f"{unit}^{decimal}" if Fraction(decimal) == exponent else f"{unit}^({exponent})"
