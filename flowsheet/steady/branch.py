"""The result of a continuation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowsheet.compiler.symbolic import Floats
from flowsheet.measures import restated
from flowsheet.numeric.point import Point
from flowsheet.show.axes import add_legend, plain, raised
from flowsheet.show.curves import label_panel, panels_by_measure
from flowsheet.show.tables import Cell, Grid, Page, Tabulated, with_measure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Tabulated):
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
        first, *rest = self.points  # the first warns for all
        return replace(self, points=(first.to(*measures), *(restated(p, *measures) for p in rest)))

    def to_pandas(self) -> pd.DataFrame:
        """A row for each point: every quantity, `stable`, and the `kind` of a special point."""
        import pandas as pd

        columns = {name: self[name] for name in self.points[0]}
        return pd.DataFrame({**columns, "stable": self._stable, "kind": self._kinds})

    def plot(self, *keys: Any, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Plot some quantities, or the outputs: solid where stable, and dashed where not."""
        system = self.points[0]._system
        measures = {name: self.measure(name) for name in system.labels(keys)}
        figure, panels = panels_by_measure(system.flat.sketch.name, measures, ax, self.__getitem__)
        along, stable = self[self.parameter], self.stable
        stretches = []
        for is_stable, group in groupby(
            range(len(along) - 1), key=lambda k: stable[k] or stable[k + 1]
        ):
            steps = list(group)
            stretches.append((slice(steps[0], steps[-1] + 2), bool(is_stable)))
        for panel, names in panels.items():
            for colour, name in enumerate(names):
                values, labelled = self[name], set()
                for span, is_stable in stretches:
                    label = (
                        f"{name + ', ' if len(names) > 1 else ''}{'' if is_stable else 'un'}stable"
                    )
                    style = {"color": f"C{colour % 10}", "linestyle": "-" if is_stable else "--"}
                    options = {} if label in labelled else {"label": plain(label)}
                    panel.plot(along[span], values[span], **style, **options)
                    labelled.add(label)
            for points, marker, label in (self.folds, "o", "fold"), (self.hopfs, "s", "Hopf point"):
                if places := [(point[self.parameter], point[n]) for point in points for n in names]:
                    fill = "white" if marker == "o" else "black"
                    panel.plot(
                        *zip(*places, strict=True), marker, color="black", mfc=fill, label=label
                    )
            label_panel(panel, names, beside=ax is None)
            if len(names) == 1:
                add_legend(panel)
        measure = raised(self.measure(self.parameter))
        panel.set_xlabel(plain(with_measure(self.parameter, measure)))
        return figure

    def _table(self) -> Page:
        """A branch's ends, folds and Hopf points."""
        system = self.points[0]._system
        names = [self.parameter, *system.interface.outputs[:4]]
        labels = [{"hopf": "Hopf point"}.get(kind, kind) for kind in self._kinds]
        labels[0], labels[-1] = "start", "end"
        stability = [
            "" if kind else "stable" if stable else "unstable"
            for stable, kind in zip(self.stable, self._kinds, strict=True)
        ]
        rows: list[list[Cell]] = [
            [label, *(point[name] for name in names), word]
            for label, point, word in zip(labels, self.points, stability, strict=True)
            if label
        ]
        title = (
            f"Steady states of {system.flat.sketch.name} along {self.parameter}: {len(self)} points"
        )
        header = ["", *(with_measure(name, self.measure(name)) for name in names), ""]
        return Page([Grid(title, header, rows), *self.notes])

    def _of_kind(self, wanted: str) -> list[Point]:
        return [
            point for point, kind in zip(self.points, self._kinds, strict=True) if kind == wanted
        ]
