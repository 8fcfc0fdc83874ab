"""The course that an optimiser has chosen for some inputs, and what comes of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.measures import Restatement, restated
from flowsheet.show.axes import plain
from flowsheet.show.tables import MOST_ROWS, Cell, Grid, Page, Tabulated, number
from flowsheet.simulation.signals import Table
from flowsheet.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from flowsheet.numeric.system import System
    from flowsheet.optimal.terms import Term


def drawn(system: System, terms: Iterable[Term]) -> tuple[tuple[str, float, float], ...]:
    """Those that a run has by name, with their ranges."""
    return tuple((term.name, term.low, term.high) for term in terms if system.knows(term.name))


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Tabulated):
    """Made by `Model.optimize_run`, and by an MPC at each step.

    `objective` is in SI, and `run` is the plant under `inputs`.
    """

    objective: float
    run: Trajectory
    _times: Floats  # at which each move is made
    _moves: dict[str, Floats]
    _title: str
    _limits: tuple[tuple[str, float, float], ...]  # names, with the ranges to draw
    active_limits: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _measure: str = ""  # the objective's, if it has one that can be restated

    @property
    def inputs(self) -> dict[str, Table]:
        """The moves as signals, ready for `simulate(inputs=…)`."""
        return {name: Table(self._times, moves, hold=True) for name, moves in self._moves.items()}

    def to(self, *measures: str) -> Plan:
        """The plan with its run, table and plot restated in these measures."""
        in_si = Restatement().scale(self._measure)
        own = [text for text in measures if Restatement((text,)).scale(self._measure) != in_si]
        others = [text for text in measures if text not in own]  # the run may have none like `own`
        return replace(self, run=restated(self.run.to(*others), *measures))

    def to_pandas(self) -> pd.DataFrame:
        """A column for each input, and a row for each move, indexed by the time it is made."""
        import pandas as pd

        times = pd.Index(self._times * self.run._restatement.time.factor, name="t")
        return pd.DataFrame({name: self._shown(name, x) for name, x in self._moves.items()}, times)

    def plot(self, *keys: Any, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Plot some quantities, or else the outputs, what is aimed at or limited, and the inputs.

        The limits and the constant targets are dashed.
        """
        figure = self.run.plot(*(keys or [*self._outputs, *self._moves]), ax=ax)
        for panel in figure.axes if ax is None else np.ravel(np.array(ax, dtype=object)):
            colours = {line.get_label(): line.get_color() for line in panel.lines}
            bottom, top = panel.get_ylim()
            for name, *ends in self._limits:
                for end in self._shown(name, np.array(ends)) if plain(name) in colours else ():
                    if (
                        2 * bottom - top < end < 2 * top - bottom
                    ):  # a far one would flatten the curve
                        panel.axhline(
                            end, color=colours[plain(name)], linestyle="--", linewidth=0.8
                        )
        return figure

    @property
    def _outputs(self) -> list[str]:
        """What was asked about, ahead of the model's outputs unless it is one of them."""
        outputs = self.run._system.interface.outputs
        asked = [name for name, *_ in self._limits if name not in outputs]
        return [name for name in dict.fromkeys([*asked, *outputs]) if name not in self._moves]

    def _table(self) -> Page:
        """The objective, where the inputs and outputs begin and end, and the active limits."""
        run, rows = self.run, []
        for role, names in ("input", self._moves), ("output", self._outputs[:MOST_ROWS]):
            for name in names:
                x = self._shown(name, self._moves[name]) if role == "input" else run[name]
                row: list[Cell] = [role, name, x[0], x[-1], x.min(), x.max(), run.measure(name)]
                rows.append(row)
        span = f"{number(run.t[-1])} {run._restatement.time.label}"
        moves = f"{len(self._times)} moves" if len(self._times) > 1 else "1 move"
        scale = run._restatement.scale(self._measure)
        value = number(self.objective * scale.factor + scale.offset)
        amount = f"{value} {scale.label if self._measure else 'in SI'}".strip()
        title = f"{self._title} {amount}, by {moves} in {span}"
        grid = Grid(title, ["", "name", "first", "last", "least", "most", "measure"], rows)
        return Page(
            [grid, f"Active limits: {', '.join(self.active_limits) or 'none'}.", *self.notes]
        )

    def _shown(self, name: str, values: Floats) -> Floats:
        scale = self.run._restatement.scale(self.run._system.measure(name))
        return values * scale.factor + scale.offset
