"""From what users pass as a number to a float in SI."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowsheet.errors import ModelError
from flowsheet.measures.catalogue import Measure, of_quantity, product, read
from flowsheet.measures.dimensions import declared, describe, sentence, shown
from flowsheet.measures.grammar import Unreadable, split_number, tidy


class Quantity(Protocol):
    """A pint quantity from any registry, described so that pint need not be imported."""

    @property
    def magnitude(self) -> Any: ...

    def to_root_units(self) -> Any: ...


Value: TypeAlias = float | str | Quantity

# The measures that have scales with other zeros, and so differences of their own.
ABSOLUTE = {"K": ("temperature", "25 degC"), "Pa": ("pressure", "2 barg")}

_FLOW = "m^3/s"
_FLOW_COEFFICIENT = "m^3/s/Pa^0.5"
_ROOT_BAR = math.sqrt(1e5)
_MOLE_FRACTION = re.compile(r"(?:^|\.)([xyz])0?\[")  # as the units name theirs
_BY_MASS = re.compile(r"wt|mass|w/w|pp[mb]w|(?:g|lb) ?/ ?(?:k?g|lb|t)\b")
_BY_VOLUME = re.compile(r"vol|v/v")
_NO_FIXED_LENGTH = "Y", "M", "generic"


def to_si(
    value: object, measure: str, name: str, *, difference: bool = False, infinite: bool = False
) -> float:
    """A number (SI already), a text, a time span or a pint quantity as a float in `measure`.

    A `difference` has no offset: a step of "5 °C" is 5 K. `infinite` allows ±inf.
    """
    if type(value) is float and math.isfinite(value):
        return value
    if type(value) is int and abs(value) < 1e300:
        return float(value)
    try:
        number, given = _number_and_measure(value, measure, name)
        si = number
        if given is not None:
            si = _in_si(number, given, measure, name, difference)
        if math.isnan(si):
            raise Unreadable("it is not a number")
        if math.isinf(si) and not (infinite and math.isinf(number)):
            raise Unreadable("it must be finite")
    except Unreadable as cause:
        raise _refusal(value, name, cause) from None
    return si


def to_si_array(
    values: object, measure: str, name: str, *, difference: bool = False
) -> NDArray[np.float64]:
    """A sequence of values, an array, a Series or a pint array as a new 1-D array in SI."""
    elements: Any = getattr(values, "magnitude", values)
    if (
        isinstance(elements, str | bytes | Mapping | Set)
        or not isinstance(elements, Iterable)
        or len(getattr(elements, "shape", [0])) != 1
    ):
        raise _refusal(values, name, Unreadable("it must be a flat sequence of values"))
    si: NDArray[np.float64]
    if measure == "s" and _are_spans(elements):
        si = np.asarray(elements) / np.timedelta64(1, "s")
    elif _all_finite_numbers(elements):
        si = np.array(elements, dtype=float)
    else:
        si = np.array(
            [
                to_si(element, measure, f"{name}[{position}]", difference=difference)
                for position, element in enumerate(elements)
            ]
        )
    if not _is_quantity(values):
        return si
    try:
        return np.asarray(_in_si(si, of_quantity(values), measure, name, difference))
    except Unreadable as cause:
        raise _refusal(values, name, cause) from None


def column_in_si(
    values: NDArray[np.float64], stated: str, measure: str, name: str
) -> NDArray[np.float64]:
    """Numbers that share the measure `stated`, or are SI without one, in `measure`. NaN stays."""
    if not stated:
        return values.copy()
    try:
        _check_basis(stated, measure, name)
        return np.asarray(_in_si(values, _as_meant(stated, measure, name), measure, name, False))
    except Unreadable as cause:
        raise ModelError(f"`{name}` cannot be in {shown(stated)}: {sentence(cause)}") from None


def column_measure(stated: str, name: str) -> str:
    """The SI measure of numbers that are in `stated`. It is empty if that is."""
    if not stated:
        return ""
    try:
        if not isinstance(stated, str):
            raise Unreadable("it is not text")
        given = _as_meant(stated, "", name)
    except Unreadable as cause:
        raise ModelError(f"`{name}` cannot be in {shown(stated)}: {sentence(cause)}") from None
    return "delta_" * given.difference + describe(dict(given.dimension))


def flow_coefficient(value: object, name: str, *, trade: bool) -> float:
    """A valve's coefficient in m³/s/√Pa, for a liquid as dense as water.

    With `trade`, a plain number or a flow is a Kv: the m³/h that pass at a drop of 1 bar.
    Without, a plain number is SI. A US datasheet's Cv is "12 gpm/psi^0.5" in either case.
    """
    try:
        _, given = _number_and_measure(value, _FLOW_COEFFICIENT, name)
        is_flow = given is not None and given.dimension == read(_FLOW).dimension
        if is_flow and not trade:
            raise Unreadable(
                "it is a flow with no pressure drop. Give a flow at 1 bar as `Kv`, "
                "or a US datasheet's Cv in 'gpm/psi^0.5'"
            )
    except Unreadable as cause:
        raise _refusal(value, name, cause) from None
    if is_flow:
        return to_si(value, _FLOW, name) / _ROOT_BAR
    coefficient = to_si(value, _FLOW_COEFFICIENT, name)
    return coefficient / 3600 / _ROOT_BAR if trade and given is None else coefficient


def stated_measure(value: object, name: str) -> Measure | None:
    """The measure that a value comes with, or None for a plain number."""
    try:
        return _number_and_measure(value, "", name)[1]
    except Unreadable as cause:
        raise _refusal(value, name, cause) from None


def is_time_span(value: object) -> bool:
    """Whether it is Python's, pandas' or NumPy's. NumPy's passes for a plain integer."""
    return isinstance(value, timedelta | np.timedelta64)


def for_another_process(item: Any) -> Any:
    """The item itself, unless it is a pint quantity that would change its meaning in a pickle.

    pint reads a pickle in its default registry, which may lack a unit or define it otherwise.
    """
    if not _is_quantity(item):
        return item
    import pint

    with suppress(pint.PintError, Unreadable):
        if of_quantity(pint.Quantity(1, f"{item.units:D}")) == of_quantity(item):
            return item
    return item.to_root_units()


def _number_and_measure(value: Any, measure: str, name: str) -> tuple[float, Measure | None]:
    """The measure is None for a plain number, written out or not."""
    if isinstance(value, str):
        number, rest = split_number(tidy(value))
        _check_basis(value, measure, name)
        return number, _as_meant(rest, measure, name) if rest else None
    if _is_quantity(value):
        return _plain(value.magnitude), of_quantity(value)
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind == "m":
        value = value.ravel()[0]
    if is_time_span(value):
        if measure and declared(measure, name).dimension != read("s").dimension:
            raise Unreadable(f"it is a time span, and a number in {measure} is needed")
        return _seconds(value), read("s")
    return _plain(value), None


def _seconds(span: timedelta | np.timedelta64) -> float:
    if isinstance(span, timedelta):
        return span / timedelta(seconds=1)
    if np.datetime_data(span.dtype)[0] in _NO_FIXED_LENGTH and not np.isnat(span):
        raise Unreadable("its unit has no fixed length. Give it in days, hours or seconds")
    return math.nan if np.isnat(span) else float(span / np.timedelta64(1, "s"))


def _are_spans(elements: Any) -> bool:
    dtype = getattr(elements, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind != "m":
        return False
    return np.datetime_data(dtype)[0] not in _NO_FIXED_LENGTH and not np.isnat(elements).any()


def _check_basis(text: str, measure: str, name: str) -> None:
    """Refuse a share by mass for a mole fraction, and one by volume for a liquid's."""
    found = _MOLE_FRACTION.search(name) if measure == "1" else None
    if found and (_BY_MASS.search(text) or (found[1] == "x" and _BY_VOLUME.search(text))):
        raise Unreadable(
            "it is not by moles, and a mole fraction is needed. Convert it, or declare a mass "
            "fraction of your own in 'kg/kg'"
        )


def _as_meant(text: str, measure: str, name: str) -> Measure:
    """Let the wanted dimension settle what "5 C" and "J/kg*K" mean."""
    wanted = declared(measure, name).dimension if measure else ()
    thermal = "A" not in dict(wanted)
    given = read(text, thermal=thermal)
    if measure and given.dimension != wanted:
        other = read(text, thermal=thermal, star_divides=True)
        if other.dimension == wanted:
            return other
    return given


def _in_si(number: Any, given: Measure, measure: str, name: str, difference: bool) -> Any:
    if measure:
        wanted = declared(measure, name)
        if given.dimension != wanted.dimension:
            raise Unreadable(
                f"it has the wrong dimension. It is {_kind(describe(dict(given.dimension)))}, "
                f"and must be {_kind(measure.removeprefix('delta_'))}" + _of_bases(given, wanted)
            )
        difference = difference or wanted.difference
        if given.difference and not difference and measure in ABSOLUTE:
            kind, example = ABSOLUTE[measure]
            raise Unreadable(
                f"it is a difference, and an absolute {kind} is needed, such as '{example}'. "
                f"A quantity that is a difference is declared in 'delta_{measure}'"
            )
    return number * given.beside(measure).factor + (0.0 if difference else given.offset)


def _of_bases(given: Measure, wanted: Measure) -> str:
    """Advice for a value that only a molar mass keeps from fitting."""
    ratio = dict(product([(given, Fraction(1)), (wanted, Fraction(-1))]).dimension)
    if ratio.keys() != {"kg", "mol"} or ratio["kg"] != -ratio["mol"]:
        return ""
    return (
        ". One counts moles, and the other mass: convert it by the molar mass, or see that the "
        "`Liquid` has the `basis` that you mean"
    )


def _kind(measure: str) -> str:
    return "dimensionless" if measure == "1" else f"convertible to {measure}"


def _plain(value: Any) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:  # such as a controller's K @ x
        value = value.ravel()[0]
    if isinstance(value, numbers.Real | Decimal | np.bool_) and not is_time_span(value):
        try:
            return float(value)
        except (OverflowError, ValueError):
            raise Unreadable("it must be finite") from None
    if type(value).__module__.startswith("casadi"):
        raise Unreadable(
            "it is a CasADi expression, and a number is needed. "
            "To make a quantity follow an expression, use the flowsheet's `drive`"
        )
    if isinstance(value, numbers.Complex):
        raise Unreadable("it must be a real number")
    if isinstance(value, Iterable):
        raise Unreadable("it must be a single value")
    raise Unreadable("it must be a number in SI, a text such as '60 L/min', or a pint quantity")


def _is_quantity(value: object) -> bool:
    return hasattr(type(value), "to_root_units")


def _all_finite_numbers(elements: Any) -> bool:
    dtype = getattr(elements, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "fiub" or np.ma.is_masked(elements):
        return False
    return bool(np.isfinite(elements).all())


def _refusal(value: object, name: str, cause: Unreadable) -> ModelError:
    if isinstance(value, int) and value.bit_length() > 1024:  # Python may refuse to print it
        return ModelError(f"`{name}` is too large: {sentence(cause)}")
    plainly = value.item() if isinstance(value, np.floating | np.str_) else value
    return ModelError(f"`{name}` cannot be {shown(plainly)}: {sentence(cause)}")
