"""The record of how a start was found, from which an FMU finds it again for other parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices


class Stage(NamedTuple):
    """One step on the way to a start, with the arguments `before` it.

    It moves some `places`, so that some slots get the values `wanted`.
    """

    kind: Literal["bands", "guesses", "hints", "fit", "settle", "check"]
    before: Floats
    wanted: Mapping[int, float]
    places: Indices


class Journal(list[Stage]):
    """The stages of a start."""

    def note(self, kind: Any, args: Floats, wanted: Any = (), places: Any = ()) -> None:
        """Add one."""
        self.append(Stage(kind, args.copy(), dict(wanted), np.asarray(places, np.intp)))
