"""The result of a fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.errors import ModelError, SolveError, unknown_name
from flowsheet.fitting.estimates import Estimates
from flowsheet.fitting.experiment import Request, Unknown, is_driver, unknowns
from flowsheet.language.calls import entry_points
from flowsheet.linear.labelled import Labelled, Labels
from flowsheet.measures import Restatement, Scale
from flowsheet.numeric.system import System
from flowsheet.show.tables import Cell, Grid, Page, Tabulated, abridged, bullets

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from flowsheet.fitting.residuals import Residuals


class ByName(dict[str, float]):
    """A dict that takes a name's symbol too. It is pickled and saved as a plain one."""

    def __init__(self, values: dict[str, float], label: Callable[[Any], str]) -> None:
        super().__init__(values)
        self._label = label

    def __missing__(self, key: Any) -> float:
        if (name := self._label(key)) not in self:
            raise unknown_name(name, self, "entry")
        return self[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabulated):
    """Made by `Model.fit`. `fit[name]` is the estimate of anything that was free.

    `notes` says what to know before believing the numbers.
    """

    _system: System
    _request: Request
    _estimates: Estimates
    _runs: list[Any]
    notes: tuple[str, ...] = ()
    _restatement: Restatement = Restatement()  # noqa: RUF009

    def __getitem__(self, key: Any) -> float:
        k = self._place(key)
        return self._shown(k, self._estimates.values[k])

    def __contains__(self, key: Any) -> bool:
        return self._label(key) in self.keys()

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def keys(self) -> tuple[str, ...]:
        """The names of all that was free."""
        return tuple(unknown.name for unknown in self._unknowns)

    def measure(self, key: Any) -> str:
        """The measure in which an estimate is given."""
        return self._scale(self._unknowns[self._place(key)].quantity).label

    @property
    def values(self) -> dict[str, float]:
        """The fitted parameters, with the other `values` of the call: in SI, for `values=`."""
        system, request = self._system, self._request
        freed = {unknown.quantity for unknown in self._unknowns}
        fitted = {
            unknown.name: value
            for unknown, value in zip(self._unknowns, self._estimates.values.tolist(), strict=True)
            if unknown.name in request.free and is_driver(system, unknown.name)
        }
        given = {name: value for name, value in request.values.items() if name not in freed}
        return ByName(fitted | given, self._label)

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each estimate. It is infinite for one that is undetermined."""
        pairs = zip(self._unknowns, self._estimates.errors.tolist(), strict=True)
        scaled = {u.name: x * self._scale(u.quantity, difference=True).factor for u, x in pairs}
        return ByName(scaled, self._label)

    @property
    def sigma(self) -> dict[str, float]:
        """The standard deviation of each measurement, as it was given or estimated."""
        pairs = self._estimates.sigmas.items()
        scaled = {name: x * self._scale(name, difference=True).factor for name, x in pairs}
        return ByName(scaled, self._system.label)

    @property
    def correlation(self) -> Labelled:
        """The correlations of the estimates, as an array that takes two names or two positions."""
        labels = Labels("Correlation of the estimates", self.keys(), self.keys())
        return Labelled.of(self._estimates.correlation, labels)

    @property
    def rss(self) -> float:
        """The sum of the squared residuals, unweighted and in SI."""
        return float(self._estimates.residuals @ self._estimates.residuals)

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The names that the data cannot determine."""
        errors = zip(self, self._estimates.errors, strict=True)
        return tuple(name for name, error in errors if error == np.inf)

    @property
    def runs(self) -> list[Any]:
        """Each experiment's run at its rows' times. With `steady=True`, each row's point."""
        return [replace(run, _restatement=self._restatement) for run in self._runs]

    def interval(self, name: Any, level: float = 0.95) -> tuple[float, float]:
        """The values that the data allow at this confidence, by profile likelihood.

        Where they set no end, the interval goes to the end of the name's range.
        """
        from flowsheet.fitting.profile import interval

        k = self._place(name)
        if not isinstance(level, Real) or not 0 < level < 1:
            raise ModelError(f"`level` lies between 0 and 1, as 0.95 does, but it is {level!r}.")
        if not self._estimates.converged:
            raise SolveError("This fit has not converged, so it has no intervals.")
        low, high = interval(self._residuals(), self._estimates, k, float(level))
        return self._shown(k, low), self._shown(k, high)

    def to(self, *measures: str) -> Fit:
        """The fit with every quantity of these measures' dimensions restated in them."""
        among = ((q.name, q.measure) for q in self._system.flat.quantities)
        return replace(self, _restatement=self._restatement.also(*measures, among=among, only=True))

    def to_pandas(self) -> pd.DataFrame:
        """A row for each name, with its estimate, its standard error and its measure."""
        import pandas as pd

        rows = [[self[name], error, self.measure(name)] for name, error in self.errors.items()]
        return pd.DataFrame(rows, list(self), ["estimate", "error", "measure"])

    def plot(self, *keys: Any, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Plot the data, the model and the residuals of some measurements, or of all."""
        from flowsheet.fitting.plot import plot

        names = self._system.labels(keys) if keys else list(self._estimates.sigmas)
        return plot(self._residuals(), self._estimates, self.runs, names, self._restatement, ax)

    def _table(self) -> Page:
        found, count = self._estimates, len(self._request.experiments)
        title = f"Fit of {self._system.flat.sketch.name} to {len(found.residuals)} readings"
        title += f" in {count} experiments" * (count > 1) + f": RSS = {self.rss:.6g}"
        lacking = "undetermined" if found.converged else "unknown"
        rows: list[list[Cell]] = [
            [
                name,
                float(f"{self[name]:.{_digits(self[name], error)}g}"),
                float(f"{error:.3g}") if error < np.inf else lacking,
                self.measure(name),
            ]
            for name, error in self.errors.items()
        ]
        given = self._request.sigma if isinstance(self._request.sigma, dict) else {}
        noise: list[list[Cell]] = [
            [
                name,
                float(f"{sigma:.3g}"),
                self._scale(name, difference=True).label,
                "given" if name in given else "from the residuals",
            ]
            for name, sigma in self.sigma.items()
        ]
        return Page(
            [
                Grid(title, ["name", "estimate", "standard error", "measure"], rows),
                Grid("", ["measurement", "sigma", "measure", ""], abridged(noise)),
                bullets("Notes", self.notes, 20),
            ]
        )

    @cached_property
    def _unknowns(self) -> list[Unknown]:
        return unknowns(self._system, self._request)

    def _residuals(self) -> Residuals:
        from flowsheet.fitting.residuals import Residuals

        return Residuals(self._system, self._request, self._estimates.rtol)

    def _label(self, key: Any) -> str:
        """The name under which a symbol, or another name of the same quantity, was freed."""
        system = self._system
        if not system.knows(key):
            return str(key)
        same = (name for name in self._request.free if system.slot(name) == system.slot(key))
        return next(same, system.label(key))

    def _place(self, key: Any) -> int:
        if (name := self._label(key)) not in self.keys():
            raise unknown_name(name, self, "free value")
        return self.keys().index(name)

    def _scale(self, quantity: str, *, difference: bool = False) -> Scale:
        return self._restatement.scale(self._system.measure(quantity), difference=difference)

    def _shown(self, k: int, value: float) -> float:
        scale = self._scale(self._unknowns[k].quantity)
        return float(value * scale.factor + scale.offset)


def _digits(value: float, error: float) -> int:
    """Enough to show an estimate to a hundredth of its error, and at least five."""
    is_telling = value and 0 < error < np.inf
    return int(np.clip(np.log10(abs(value) / error) + 3, 5, 8)) if is_telling else 5
