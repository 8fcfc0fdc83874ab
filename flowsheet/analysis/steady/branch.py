"""The result of a continuation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowsheet.analysis.point import Point
from flowsheet.compiler.symbolic import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """Steady states in their order along a curve. `branch[name]` is an array over the `points`.

    `notes` say why a branch ended early, if it did.
    """

    parameter: str
    points: tuple[Point, ...]
    _stable: tuple[bool, ...]
    _kinds: tuple[str, ...]
    notes: tuple[str, ...]

    def __getitem__(self, key: Any) -> Floats:
        return np.array([point[key] for point in self.points])

    def __contains__(self, key: Any) -> bool:
        return key in self.points[0]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def stable(self) -> NDArray[np.bool_]:
        """Whether each point is stable. A fold or a Hopf point is not."""
        return np.array(self._stable)

    @property
    def folds(self) -> list[Point]:
        """The points at which the branch turns back."""
        return self._of_kind("fold")

    @property
    def hopfs(self) -> list[Point]:
        """The points at which an oscillation begins or ceases to grow."""
        return self._of_kind("hopf")

    def measure(self, key: Any) -> str:
        """The measure in which a quantity is given."""
        return self.points[0].measure(key)

    def to(self, *measures: str) -> Branch:
        """The branch with every quantity of these measures' dimensions restated in them."""
        return replace(self, points=tuple(point.to(*measures) for point in self.points))

    def to_pandas(self) -> pd.DataFrame:
        """A row for each point: every quantity, `stable`, and the `kind` of a special point."""
        import pandas as pd

        columns = {name: self[name] for name in self.points[0]}
        return pd.DataFrame({**columns, "stable": self._stable, "kind": self._kinds})

    def plot(self, *keys: Any, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Plot some quantities, or the outputs: solid where stable, and dashed where not."""
        from flowsheet.display.plots import plot_branch

        return plot_branch(self, keys, ax)

    def __repr__(self) -> str:
        from flowsheet.display.results import branch_page

        return branch_page(self).text()

    def _repr_html_(self) -> str:
        from flowsheet.display.results import branch_page

        return branch_page(self).html()

    def _of_kind(self, wanted: str) -> list[Point]:
        return [
            point for point, kind in zip(self.points, self._kinds, strict=True) if kind == wanted
        ]
