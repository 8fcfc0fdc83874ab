"""A run repeated, for the times between its outputs. The core takes the same steps again."""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.numeric.system import System
from flowsheet.simulation.integration import Integration
from flowsheet.simulation.record import InitialValueProblem


class Replay:
    """It goes on from where it last stopped, so times in rising order cost one run in all."""

    def __init__(self, problem: InitialValueProblem, end: float) -> None:
        self._problem, self._end = problem, end
        self._integration: Integration | None = None

    def at(self, t: float) -> tuple[System, Floats]:
        """The arguments at a time before the end, and the system that they are of."""
        integration, self._integration = self._integration, None
        if integration is None or not integration.args[0] < t:
            integration = Integration(self._problem, span=self._end)
        integration.set_output_times(np.array([t]))
        try:
            block = next(filter(None, integration.advance(self._end)))
            self._integration = integration
        except (SolveError, StopIteration):  # a run that failed is repeated up to the same failure
            block = integration.present()
            if block.columns[0, 0] < t * (1 - 1e-6):
                raise SolveError(
                    f"The run could not be repeated as far as t = {t:.8g} s."
                ) from None
        return block.system, block.rows(slice(-1, None))[0]
