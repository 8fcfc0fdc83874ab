"""What a controller or an estimator is told at a step: a point, or any mapping of names."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np
from casadi import SX

from flowsheet.errors import ModelError, listing, unknown_name
from flowsheet.measures import to_si
from flowsheet.numeric.point import Point
from flowsheet.numeric.start import items
from flowsheet.numeric.system import System


def readings(
    system: System, given: Any, names: Iterable[str], argument: str, *, strict: Iterable[str] = ()
) -> dict[str, float]:
    """In SI, those of `names` that have a value. None and NaN are none.

    A point may be of another plant, if that has the `strict` names. A mapping may hold more
    than is asked for.
    """
    if isinstance(given, Point):
        other = given._system
        if lacking := [name for name in strict if not other.knows(name)]:
            raise ModelError(
                f"That point is of `{other.flat.sketch.name}`, which has no {listing(lacking)}. "
                "A model and its plant must use the same names."
            )
        return {name: float(given._values[other.slot(name)]) for name in names if other.knows(name)}
    by_slot, strangers = {}, []
    for key, value in items(given, argument):
        if system.knows(key):
            by_slot[system.slot(key)] = value
        else:
            strangers.append(key.name() if isinstance(key, SX) and key.is_symbolic() else str(key))
    found = {}
    for name in names:
        slot = system.slot(name)
        if slot not in by_slot:
            for misspelt in get_close_matches(name, strangers, 1, 0.8):
                raise unknown_name(misspelt, [name])
        elif not _is_missing(value := by_slot[slot]):
            found[name] = to_si(value, system.measures[slot], name)
    return found


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or bool(np.any(value != value))
