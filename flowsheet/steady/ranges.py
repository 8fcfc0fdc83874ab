"""Ranges as users give them."""

from __future__ import annotations

import math
from typing import Any

from flowsheet.errors import ModelError
from flowsheet.measures import to_si
from flowsheet.numeric.system import System


def read_ends(system: System, key: Any, ends: Any) -> tuple[float, float]:
    """Two values of a quantity, in SI."""
    return _pair(system.label(key), system.measure(key), ends, False)


def read_range(
    system: System, key: Any, ends: Any, *, open_ended: bool = False
) -> tuple[float, float]:
    """A low and a high value of a quantity, in SI. If `open_ended`, either may be None."""
    return range_of(system.label(key), system.measure(key), ends, open_ended=open_ended)


def range_of(name: str, measure: str, ends: Any, *, open_ended: bool) -> tuple[float, float]:
    """The same for anything that has a name and a measure."""
    low, high = _pair(name, measure, ends, open_ended)
    if low > high or (low == high and not open_ended):
        raise ModelError(
            f"The range of `{name}` runs from {low:g} to {high:g}. Give it as `(low, high)`."
        )
    return low, high


def _pair(name: str, measure: str, ends: Any, open_ended: bool) -> tuple[float, float]:
    if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
        raise ModelError(f"The range of `{name}` must be a pair, `(low, high)`, but is {ends!r}.")
    first, last = (
        beyond if end is None and open_ended else to_si(end, measure, name, infinite=open_ended)
        for end, beyond in zip(ends, (-math.inf, math.inf), strict=True)
    )
    return first, last
