"""A liquid's bubble point and a binary's diagrams, with no plant around them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import log
from typing import TYPE_CHECKING

import casadi
import numpy as np
from casadi import SX

from flowsheet import BubblePoint, ModelError, SolveError, Value, to_si, warn
from units.chemistry.molar import Blend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SEARCHED = np.geomspace(2, 2000, 71)  # K
# Closer at the ends, where a dilute species' curve is steep.
DRAWN = (1 - np.cos(np.linspace(0, np.pi, 101))) / 2


class Equilibrium:
    """A fluid's equations as numbers, at its own parameters."""

    def __init__(self, fluid: Blend) -> None:
        self._fluid, state = fluid, SX.sym("state", len(fluid.species) + 1)
        x, T = dict(zip(fluid.species, state.nonzeros(), strict=False)), state[-1]
        gamma = {s: fluid.activity_coefficient(s, x, T) for s in x}
        partial = {s: gamma[s] * x[s] * fluid.vapour_pressure(s, T) for s in x}
        p = sum(partial.values())
        y = {s: part / p for s, part in partial.items()}
        doubts = [*fluid.doubts([(x, T)], [(y, T)], ())]
        self._reasons = [doubt.reason for doubt in doubts]
        columns = [p], y.values(), gamma.values(), [doubt.condition for doubt in doubts]
        p, *rest = (fluid._at_own_values(casadi.vcat([*column])) for column in columns)
        self._pressure = casadi.Function("pressure", [state], [p])
        self._rest = casadi.Function("rest", [state], rest)

    def at(self, x: Mapping[str, float], p: float | None, T: float | None) -> BubblePoint:
        """The bubble point at the one of `p` and `T` that is given."""
        name, fractions = self._fluid.name, [*x.values()]
        T = self._temperature(fractions, p) if p else T
        p = p or float(self._pressure([*fractions, T]))
        y, gamma, raised = (part.nonzeros() for part in self._rest([*fractions, T]))
        if T is None or not np.isfinite([p, *y, *gamma]).all():
            raise SolveError(f"`{name}` has no bubble point at {T:g} K, far beyond its data.")
        notes = (
            f"In `{name}`, {r}" for r, holds in zip(self._reasons, raised, strict=True) if holds
        )
        by_species = (dict(zip(x, values, strict=True)) for values in (fractions, y, gamma))
        return BubblePoint(name, T, p, *by_species, (*notes,))  # type: ignore[call-arg,arg-type]

    def _temperature(self, x: list[float], p: float) -> float:
        from scipy.optimize import brentq

        states = np.vstack([np.tile(np.c_[x], len(SEARCHED)), SEARCHED])
        pressures = self._pressure(states).full().ravel()
        crossings = np.flatnonzero((pressures[:-1] < p) & (p <= pressures[1:]))
        if not len(crossings):
            raise SolveError(f"`{self._fluid.name}` boils at no temperature under {p:g} Pa.")
        # Far from room temperature an activity model may turn, and give crossings of its own.
        k = min(crossings, key=lambda k: abs(log(SEARCHED[k] / 300)))
        root = brentq(lambda T: float(self._pressure([*x, T])) / p - 1, *SEARCHED[k : k + 2])
        return float(root)


def bubble_point(
    fluid: Blend, x: Mapping[str, Value] | None, p: Value | None, T: Value | None
) -> BubblePoint:
    """The answer to a user's call."""
    where = f"{fluid.name}.bubble_point"
    if (p is None) == (T is None):
        raise ModelError(f"`{where}` takes exactly one of `p` and `T`.")
    point = Equilibrium(fluid).at(
        fluid.fractions(x, "x"), _positive(p, "Pa", "p"), _positive(T, "K", "T")
    )
    for note in point.notes:
        warn(note)
    return point


def diagrams(fluid: Blend, p: Value, ax: Sequence[Axes] | None) -> Figure:
    """T against x and y, and y against x, of the first species."""
    if len(fluid.species) != 2:
        raise ModelError(
            f"`{fluid.name}.plot` draws a binary, but it has {len(fluid.species)} species. "
            "Make a fluid of the two that you want."
        )
    if ax is not None and np.size(np.array(ax, dtype=object)) != 2:
        raise ModelError(f"`{fluid.name}.plot` takes two axes in `ax`, one for each diagram.")
    (light, heavy), equilibrium = fluid.species, Equilibrium(fluid)
    pressure = _positive(p, "Pa", "p")
    points = [equilibrium.at({light: x, heavy: 1 - x}, pressure, None) for x in DRAWN]
    for note in dict.fromkeys(note for point in points for note in point.notes):
        warn(note)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(1, 2, figsize=(8.4, 4), layout="constrained")[1]
    assert ax is not None
    (left, right), y, T = ax, [at.y[light] for at in points], [at.T for at in points]
    left.plot(DRAWN, T, label="liquid, x")
    left.plot(y, T, label="vapour, y")
    left.legend()
    right.plot(DRAWN, y)
    right.plot([0, 1], [0, 1], color="0.6", linewidth=0.8)
    title = f"{light} and {heavy} at {p if isinstance(p, str) else f'{pressure:g} Pa'}"
    left.set(title=title, xlabel=f"mole fraction of {light}", ylabel="T (K)")
    right.set(xlabel=f"x of {light}", ylabel=f"y of {light}", ylim=(0, 1))
    for panel in left, right:
        panel.set_xlim(0, 1)
        panel.grid(True, alpha=0.3)
        for text in panel.title, panel.xaxis.label, panel.yaxis.label:
            text.set_parse_math(False)
    figure: Figure = left.figure  # type: ignore[assignment]
    return figure


def _positive(value: Value | None, measure: str, name: str) -> float | None:
    if value is None:
        return None
    if (number := to_si(value, measure, name)) <= 0:
        raise ModelError(f"`{name}` must be positive, but it is {number:g} {measure}.")
    return number
