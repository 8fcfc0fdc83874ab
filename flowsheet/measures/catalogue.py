"""What each unit's name means. SI symbols are known here; pint is loaded for the others."""

from __future__ import annotations

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from flowsheet.errors import listing
from flowsheet.measures import trade
from flowsheet.measures.grammar import Unreadable, exact, powers_of, tidy

Dimension = tuple[tuple[str, Fraction], ...]

ATMOSPHERE = 101325.0


@dataclass(frozen=True)
class Measure:
    """si = number * factor + offset. A `difference` was written with "delta_".

    `turns` is the power of the revolutions or cycles in it, each of which counts as one.
    """

    dimension: Dimension = ()
    factor: float = 1.0
    offset: float = 0.0
    difference: bool = False
    turns: Fraction = Fraction(0)

    def beside(self, declared: str) -> Measure:
        """This measure for a declared one. A turn is 2π beside radians, and as a bare angle."""
        if self.turns and (re.search(r"\brad", declared) or not self.dimension):
            return replace(self, factor=self.factor * math.tau**self.turns, turns=Fraction(0))
        return self


_BASE = {
    "kg": "[mass]",
    "m": "[length]",
    "mol": "[substance]",
    "s": "[time]",
    "K": "[temperature]",
    "A": "[current]",
    "cd": "[luminosity]",
}
_DERIVED = {
    "N": "kg*m/s^2",
    "Pa": "N/m^2",
    "J": "N*m",
    "W": "J/s",
    "Hz": "turn/s",
    "rad": "1",
    "C": "A*s",
    "V": "W/A",
    "F": "C/V",
    "ohm": "V/A",
}
_TEMPERATURE: Dimension = (("K", Fraction(1)),)
_SCALES = {
    "degC": Measure(_TEMPERATURE, 1.0, 273.15),
    "degF": Measure(_TEMPERATURE, 5 / 9, 459.67 * 5 / 9),
}
_SCALES |= {"degree_Celsius": _SCALES["degC"], "degree_Fahrenheit": _SCALES["degF"]}
_TURN = Measure(turns=Fraction(1))
_GAUGE_OR_ABSOLUTE = re.compile(r"([mk]?(?i:bar)|(?i:psi)|[hkM]?Pa|atm?)([gaGA])")
# To pint these are constants of physics, and a gal an acceleration.
_SLIPS = ("k", "c", "e", "Gal")
_EVERYDAY = (
    "m cm mm ft L mL gal gpm s min h day kg g lb mol kmol mmol lbmol K degC degF "
    "Pa kPa MPa bar barg mbar atm psi psig mmHg J kJ MJ cal kcal Btu kWh W kW MW"
)


@lru_cache(maxsize=4096)
def read(measure: str, *, thermal: bool = False, star_divides: bool = False) -> Measure:
    """What a measure means. With `thermal`, a bare C, F or R is a degree."""
    powers = powers_of(tidy(measure), star_divides=star_divides)
    degrees = ("C", "F", "R", "delta_C", "delta_F") if thermal else ()
    for name, exponent in powers:
        if abs(exponent) == 3:
            trade.refuse_false_cube(name)
    return product(
        (_named(f"{name[:-1]}deg{name[-1]}" if name in degrees else name), exponent)
        for name, exponent in powers
    )


def product(powers: Iterable[tuple[Measure, Fraction]]) -> Measure:
    """Multiply measures. An offset survives only alone: the °C of kJ/(kg °C) is a difference."""
    powers = list(powers)
    if len(powers) == 1 and powers[0][1] == 1:
        return powers[0][0]
    exponents: dict[str, Fraction] = defaultdict(Fraction)
    for measure, exponent in powers:
        for base, inner in measure.dimension:
            exponents[base] += inner * exponent
    try:
        factor: float = math.prod(
            [math.pow(measure.factor, exponent) for measure, exponent in powers]
        )
    except OverflowError:
        factor = math.inf
    if not 0 < factor < math.inf:
        raise Unreadable("its measure is too large or too small for a number")
    dimension = tuple(sorted(item for item in exponents.items() if item[1]))
    turns = sum((measure.turns * exponent for measure, exponent in powers), Fraction(0))
    return Measure(dimension, factor, turns=turns)


def of_quantity(quantity: Any) -> Measure:
    """The measure of a pint quantity, by its own registry, which may have units that ours lacks."""
    from pint.util import to_units_container

    powers: Any = to_units_container(quantity)
    trade.refuse_misread(dict(powers))
    return product(
        (_SCALES.get(name) or _from_pint(type(quantity), name), exact(float(exponent)))
        for name, exponent in powers.items()
    )


@lru_cache(maxsize=4096)
def _named(name: str) -> Measure:
    if name in _BASE:
        return Measure(((name, Fraction(1)),))
    if name in _SCALES:
        return _SCALES[name]
    if name == "turn":
        return _TURN
    if definition := _DERIVED.get(name) or trade.definition(name):
        return read(definition)
    if name.startswith("delta_"):
        return replace(_named(name.removeprefix("delta_")), offset=0.0, difference=True)
    if found := _GAUGE_OR_ABSOLUTE.fullmatch(name):
        pressure = _named(found[1].replace("Bar", "bar").replace("BAR", "bar"))
        return replace(pressure, offset=ATMOSPHERE if found[2] in "gG" else 0.0)
    return _looked_up(name)


def _looked_up(name: str) -> Measure:
    import pint

    with suppress(pint.PintError):
        known = _registry().get_name({"%": "percent", "‰": "permille", "°": "deg"}.get(name, name))
        if name not in _SLIPS and not _has_stray_prefix(name, known):
            return _SCALES.get(known) or _from_pint(_registry().Quantity, known)
    everyday = _EVERYDAY.split()
    nearest = [other for other in everyday if other.lower() == name.lower()]
    nearest = nearest or difflib.get_close_matches(name, everyday, n=2)
    advice = f". Did you mean {listing(nearest, last='or')}?" if nearest else ""
    raise Unreadable(f"`{name}` is not a known unit{advice}")


def _has_stray_prefix(name: str, known: str) -> bool:
    readings = _registry().parse_unit_name(name)
    meant = [(prefix, unit) for prefix, unit, _ in readings if prefix + unit == known]
    return bool(meant) and not any(
        prefix == "kilo" or name.startswith(prefix) or unit in trade.TAKE_PREFIXES
        for prefix, unit in meant
    )


def _from_pint(quantity_class: Any, name: str) -> Measure:
    if name.startswith("delta_"):
        whole = name.removeprefix("delta_")
        measure = _SCALES.get(whole) or _from_pint(quantity_class, whole)
        return replace(measure, offset=0.0, difference=True)
    zero, one, two = (quantity_class(size, name).to_root_units() for size in (0, 1, 2))
    offset, factor = float(zero.magnitude), float(one.magnitude - zero.magnitude)
    if factor <= 0 or not math.isclose(two.magnitude, offset + 2 * factor):
        raise Unreadable(f"`{name}` is not a linear unit")
    exponents = {base: exact(float(power)) for base, power in one.dimensionality.items()}
    if strange := set(exponents) - set(_BASE.values()):
        raise Unreadable(f"`{name}` has no equivalent in SI, being of {listing(sorted(strange))}")
    # Root units are SI's but for the gram, whichever system the registry prefers.
    grams = 1000 ** float(exponents.get("[mass]", 0))
    dimension = sorted((si, exponents[base]) for si, base in _BASE.items() if base in exponents)
    turns = Fraction(bool(re.search("hertz$|^turn$|^revolutions_per_", name)))
    if turns and not name.endswith("hertz"):
        factor /= math.tau
    # Rounding clears the last bit's noise: pint's litre is 0.0010000000000000002 m³.
    return Measure(tuple(dimension), float(f"{factor / grams:.15g}"), offset / grams, turns=turns)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
