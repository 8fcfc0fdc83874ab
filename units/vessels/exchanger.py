"""The heat exchanger."""

from __future__ import annotations

from collections.abc import Iterator

from casadi import SX

from flowsheet import Equation, ModelError, Relation, Value
from units.chemistry.fluids import AnyLiquid
from units.streams.manifold import count
from units.streams.ports import total
from units.vessels.cells import Cell, Chains


class Exchanger(Chains):
    """A heat exchanger between two liquids, in N `cells` on each side. In hot cell k:

        ρ cp V_hot/N · dT[k]/dt = ρ cp F (T[k−1] − T[k]) − UA/N · (T[k] − T_cold[k])

    The cold cell of the same number gains that heat. `flow` is "countercurrent" or "cocurrent".
    The error against a continuous exchanger falls as 1/N. The wall holds no heat, and on each side
    the pressure passes through. The ports are `hot_inlet`, `hot_outlet`, `cold_inlet` and
    `cold_outlet`. Without `T0_hot` or `T0_cold`, a side starts with what flows into it.

    States: `hot1.T`, `cold1.T`, and so on, with their `c[s]`. Variable: the duty `Q`.
    Parameters: `UA`, `V_hot`, `V_cold`.
    """

    icon = "exchanger"

    def __init__(
        self,
        name: str,
        hot: AnyLiquid,
        cold: AnyLiquid,
        *,
        UA: Value,
        V_hot: Value,
        V_cold: Value,
        cells: int,
        flow: str = "countercurrent",
        T0_hot: Value | None = None,
        T0_cold: Value | None = None,
    ) -> None:
        super().__init__(name)
        number = count(cells, f"{name}.cells", least=1)
        if flow not in ("countercurrent", "cocurrent"):
            raise ModelError(f"`{name}.flow` is 'countercurrent' or 'cocurrent', not {flow!r}.")
        self.UA = self.parameter("UA", UA, "W/K", low=0)
        self.V_hot = self.parameter("V_hot", V_hot, "m^3", positive=True)
        self.V_cold = self.parameter("V_cold", V_cold, "m^3", positive=True)
        self.Q = self.variable("Q", "W")

        def side(label: str, fluid: AnyLiquid, V: SX, T0: Value | None) -> list[Cell]:
            self._checked_start(fluid, None, None, T0, f"_{label}")
            fluid.require_temperature(name)
            return [Cell(f"{label}{k + 1}", fluid, V / number, {}, T0) for k in range(number)]

        self.hot = side("hot", hot, self.V_hot, T0_hot)
        self.cold = side("cold", cold, self.V_cold, T0_cold)
        self.hot_inlet, self.hot_outlet = self._chain(self.hot, "hot_")
        in_order = self.cold if flow == "cocurrent" else self.cold[::-1]
        self.cold_inlet, self.cold_outlet = self._chain(in_order, "cold_")
        for giver, taker in zip(self.hot, self.cold, strict=True):
            taker.heat = self.UA / number * (giver.T - taker.T)
            giver.heat = -taker.heat

    def equations(self) -> Iterator[Relation]:
        yield Equation("duty", self.Q, total([cell.heat for cell in self.cold]))
