"""One fit, from the call's arguments to its result."""

from __future__ import annotations

import numpy as np

from flowsheet.errors import ModelError, SolveError
from flowsheet.fitting.caveats import caveats
from flowsheet.fitting.coordinates import LEAST_SCALE, first_sizes
from flowsheet.fitting.descent import SETTLED, Descent, NotConvergedError
from flowsheet.fitting.estimates import estimates, unconverged
from flowsheet.fitting.experiment import Request
from flowsheet.fitting.residuals import Residuals
from flowsheet.fitting.result import Fit
from flowsheet.fitting.scatter import Scatter
from flowsheet.fitting.search import first_sample, search
from flowsheet.numeric.system import System
from flowsheet.progress import Progress


def fit(system: System, request: Request) -> Fit:
    """Fit a plant. The request holds the arguments of `Model.fit`."""
    residuals = Residuals(system, request)
    _refuse_too_few(residuals, request)
    with Progress("Fitting", 1) as progress:
        gauge = _Gauge()
        residuals.on_each_call = lambda: progress.reach(gauge.done)
        sample = residuals.calibrate(first_sample(residuals))
        sizes, scatter = first_sizes(residuals, sample), Scatter(residuals, request.sigma, sample)
        reach = np.where(sizes > np.abs(sample.values), sizes, LEAST_SCALE * sizes)
        descent = Descent(residuals, scatter.weights, sizes, reach, np.arange(len(sizes)))
        descent.on_each_step = gauge.note
        try:
            tangent = search(residuals, descent, scatter, sample)
        except NotConvergedError as failure:
            best, reason = failure.best, f"The fit has not converged: {failure}"
            error = SolveError(
                f"{reason} Its best point is {residuals.described(best.values)}, which this "
                "error's `.partial` holds. Set out from other `values`, give ranges in `free`, or "
                "free fewer names."
            )
            found = unconverged(residuals, best, scatter, sizes)
            error.partial = Fit(system, request, found, residuals.results(best.values), (reason,))
            raise error from None
    found = estimates(residuals, tangent, scatter, sizes)
    notes = caveats(residuals, tangent, scatter, found, descent.is_smooth)
    return Fit(system, request, found, residuals.results(found.values), notes)


class _Gauge:
    """How far a fit has come: the digits that it has gained, of those that it must."""

    def __init__(self) -> None:
        self.done, self._steps, self._furthest = 0.0, 0, 1.0

    def note(self, offset: float) -> None:
        digits = np.log10(max(offset / SETTLED, 1))
        self._steps, self._furthest = self._steps + 1, max(self._furthest, digits)
        self.done = max(self.done, (1 - digits / self._furthest) * self._steps / (self._steps + 2))


def _refuse_too_few(residuals: Residuals, request: Request) -> None:
    readings, count = len(residuals.readings), len(residuals.unknowns)
    is_known = not isinstance(request.sigma, str) and set(residuals.names) <= set(request.sigma)
    if readings <= count and not is_known:
        raise ModelError(
            f"There are too few readings, {readings}, to fit {count} free value{'s' * (count > 1)} "
            "and estimate the noise too. Give more data, free fewer names, or give `sigma`."
        )
