"""Fast modes that a search for a steady state may slow down.

A unit that holds a constraint by restoring it quickly, as a tray does its bubble point, makes a
search's long steps fail. Where no steady state depends on that time, the unit declares a second
parameter, with the time's name and `.relaxed`. That is 0, but 1 for as long as a search lasts.
"""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Indices
from flowsheet.numeric.system import System

SUFFIX = ".relaxed"


def relaxations(system: System) -> Indices:
    """The places in `args` of those parameters."""

    def build() -> Indices:
        names = enumerate(map(system.name, range(system.constant_count)), 1)
        found = [k for k, n in names if n.endswith(SUFFIX) and system.knows(n.removesuffix(SUFFIX))]
        return np.array(found, dtype=np.intp)

    return system.cached("relaxations", None, build)
