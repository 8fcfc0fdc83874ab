"""The watch that a run keeps on its units' doubts."""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import warn
from flowsheet.numeric.limits import Tolerances
from flowsheet.numeric.system import System
from flowsheet.numeric.validity import doubts
from flowsheet.simulation.record import OutputBlock

LOOKS = 200  # at least so many, however few output times are asked for


class DoubtWatch:
    """Looks at the output rows, and at `extra` times between them, whose rows it then drops."""

    def __init__(self, system: System, times: Floats, tolerances: Tolerances) -> None:
        self._system, self._tolerances = system, tolerances
        self._times: list[Floats] = []
        self._raised: list[Floats] = []
        self.extra = times[:0]
        if system.flat.labels.doubts and times[-1] > 0:
            grid, step = np.linspace(0, times[-1], LOOKS, endpoint=False, retstep=True)
            before, after = (np.searchsorted(times, grid + side * step) for side in (-0.5, 0.5))
            self.extra = grid[before == after]

    def look(self, block: OutputBlock | None) -> OutputBlock | None:
        """Take in some rows, and return those that were asked for."""
        if block is None or not self._system.flat.labels.doubts:
            return block
        self._times.append(times := block.columns[:, 0])
        self._raised.append(block.clipped(self._tolerances).read(block.system.family("doubts")))
        kept = block.columns[~np.isin(times, self.extra)]
        return block._replace(columns=kept) if len(kept) else None

    def warn(self) -> None:
        """Once for each reason, with the time at which it was first seen."""
        if self._times:
            for text in doubts(self._system, np.vstack(self._raised), np.concatenate(self._times)):
                warn(text)
