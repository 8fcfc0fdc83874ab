"""How large each quantity is, judged from its value and from others of its measure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices

NOTHING = 1e-30  # a computed value below this is what a solver has left of zero


class Scales(NamedTuple):
    """By slot: `own` is a quantity's size, and `typical` that of the largest of its kind."""

    own: Floats
    typical: Floats


class NominalValues:
    """What is known of sizes before any call: the measures, and the declared values."""

    def __init__(self, measures: Sequence[str], declared: Floats, constant_count: int) -> None:
        numbers = {measure: k for k, measure in enumerate(dict.fromkeys(["", *measures]))}
        self.group = np.array([numbers[measure] for measure in measures], dtype=np.intp)
        self._count, self._constants = len(numbers), constant_count
        self.declared = declared

    def scales(self, slots: Indices, values: Floats) -> Scales:
        """The scales when some slots have the given values."""
        group, declared, constants = self.group, self.declared, self._constants
        sizes = np.zeros(len(group))
        sizes[slots] = np.abs(values)
        sizes[constants:] *= sizes[constants:] > NOTHING
        largest = self._extreme(np.maximum, np.maximum(sizes, declared), 0)
        stated = np.concatenate([sizes[:constants], declared[constants:]])
        # What is zero now is taken for as small as any that was stated: too tight is only slow.
        smallest = self._extreme(np.minimum, np.where(stated, stated, np.inf), np.inf)
        smallest = np.where(np.isfinite(smallest), smallest, np.where(largest, largest, 1))
        smallest[0] = min(smallest[0], 1)
        is_noise = sizes <= 1e-12 * largest[group]
        fallback = np.where(declared, declared, smallest[group])
        own = np.where(is_noise, fallback, np.maximum(sizes, 0.01 * declared))
        # Quantities of unknown measure have nothing in common, so none speaks for another.
        return Scales(
            own, np.where(group, np.maximum(own, largest[group]), np.maximum(own, declared))
        )

    def _extreme(self, choose: np.ufunc, values: Floats, initial: float) -> Floats:
        result = np.full(self._count, float(initial))
        choose.at(result, self.group, values)
        return result
