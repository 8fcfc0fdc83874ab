"""A liquid at its boiling point, with the vapour that it gives off."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from flowsheet.errors import unknown_name
from flowsheet.measures import Restatement
from flowsheet.show.axes import axes_grid, plain
from flowsheet.show.tables import Cell, Grid, Page, Tabulated, number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEASURES = {"T": "K", "p": "Pa"}


@dataclass(frozen=True, eq=False, repr=False)
class BubblePoint(Tabulated, Mapping[str, float]):
    """What a fluid's `bubble_point` gives: `T`, `p`, and by species `x`, `y` and `gamma`.

    It also maps names such as "T" and "y[ethanol]" to their values.
    """

    name: str
    _T: float
    _p: float
    x: dict[str, float]
    y: dict[str, float]
    gamma: dict[str, float]
    notes: tuple[str, ...] = ()
    _restatement: Restatement = Restatement()  # noqa: RUF009

    @property
    def T(self) -> float:
        """The temperature."""
        return self["T"]

    @property
    def p(self) -> float:
        """The pressure."""
        return self["p"]

    def __getitem__(self, name: str) -> float:
        if name not in (values := self._in_si()):
            raise unknown_name(str(name), values)
        scale = self._restatement.scale(MEASURES.get(name, "1"))
        return values[name] * scale.factor + scale.offset

    def __iter__(self) -> Iterator[str]:
        return iter(self._in_si())

    def __len__(self) -> int:
        return len(self._in_si())

    def measure(self, name: str) -> str:
        """The measure in which a quantity is given."""
        self[name]
        return self._restatement.scale(MEASURES.get(name, "1")).label

    def to(self, *measures: str) -> BubblePoint:
        """The same, with the temperature or the pressure restated."""
        restatement = self._restatement.also(*measures, among=MEASURES.items())
        return replace(self, _restatement=restatement)

    def to_pandas(self) -> pd.Series[float]:
        """The values by name."""
        import pandas as pd

        return pd.Series(dict(self), name=self.name, dtype=float)

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """The mole fractions of both phases, as bars."""
        figure, ((panel,),) = axes_grid(ax, 1, 1)
        places = range(len(self.x))
        for shift, phase, fractions in (-0.2, "liquid", self.x), (0.2, "vapour", self.y):
            panel.bar([k + shift for k in places], [*fractions.values()], 0.4, label=phase)
        panel.set_xticks(places, [*map(plain, self.x)])
        panel.set(ylabel="mole fraction", title=plain(self._title()))
        panel.legend()
        return figure

    def _in_si(self) -> dict[str, float]:
        families = {"x": self.x, "y": self.y, "gamma": self.gamma}
        each = {f"{n}[{s}]": value for n, of in families.items() for s, value in of.items()}
        return {"T": self._T, "p": self._p, **each}

    def _title(self) -> str:
        T, p = (f"{number(self[name])} {self.measure(name)}" for name in MEASURES)
        return f"{self.name} boils at {T} and {p}"

    def _table(self) -> Page:
        rows: list[list[Cell]] = [[s, x, self.y[s], self.gamma[s]] for s, x in self.x.items()]
        return Page([Grid(self._title(), ["species", "x", "y", "gamma"], rows), *self.notes])
