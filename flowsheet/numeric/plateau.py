"""The way off a plateau, where Newton's method finds no slope, as with a saturated controller."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.numeric.newton import SearchSpace

DECADES = 12  # by which the value sought may exceed the argument's typical size
HALVINGS = 40


def off_plateau(
    gap: Callable[[Floats], float], args: Floats, search: SearchSpace
) -> tuple[int, float] | None:
    """One free argument, and a value for it at which the gap changes sign."""

    def sign(place: int, value: float) -> float:
        trial = args.copy()
        trial[place] = value
        try:
            return float(np.sign(gap(trial)))
        except SolveError:
            return np.nan

    for place, size, low, high in zip(
        search.free.tolist(), search.sizes, search.low, search.high, strict=True
    ):
        near, here = args[place], sign(place, args[place])
        steps = np.outer(size * 10.0 ** np.arange(DECADES + 1), [1, -1]).ravel()
        for far in np.clip(near + steps, low, high):
            if sign(place, far) * here < 0:
                for _ in range(HALVINGS):
                    middle = (near + far) / 2
                    near, far = (middle, far) if sign(place, middle) == here else (near, middle)
                return place, float(far)
    return None
