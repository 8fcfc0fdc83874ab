"""Well-mixed cells, into which tubes and exchangers are divided along their length."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from casadi import SX

from flowsheet import Balance, ModelError, Relation, SubFlowsheet, Value, to_si
from units.chemistry.fluids import AnyLiquid, Liquid, require_fluid
from units.chemistry.reactions import Reaction
from units.streams.ports import Inlet, Outlet, total
from units.vessels.expansion import with_expansion
from units.vessels.vessel import Vessel, formed, heat_released, start_composition


class BackMixing:
    """Flows q that a cell swaps with its neighbours, by which its contents disperse."""

    def __init__(self) -> None:
        self.neighbours: list[tuple[SX, Cell]] = []

    def brings_species(self, species: str, c: SX) -> list[SX]:
        """q (c_neighbour − c), for each neighbour."""
        return [q * (cell.c[species] - c) for q, cell in self.neighbours]

    def brings_heat(self, own: Cell) -> list[SX]:
        """ρ cp q (T_neighbour − T), for each neighbour."""
        if isinstance(fluid := own.fluid, Liquid):
            return [fluid.rho_cp * q * (cell.T - own.T) for q, cell in self.neighbours]
        return [fluid.enthalpy(q, cell) - fluid.enthalpy(q, own) for q, cell in self.neighbours]


class Cell(Vessel):
    """A slice that runs full. The unit that it is part of says what `heat` it receives."""

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        V: SX,
        start: Mapping[str, Value],
        T0: Value | None,
        reactions: Sequence[Reaction] = (),
        T: SX | None = None,
    ) -> None:
        super().__init__(name, fluid, 1, 1)
        self.V, self.heat, self.backmixing = V, SX(0), BackMixing()
        c0, x0 = (None, start or None) if fluid.expands else (start or None, None)
        self._declare_contents(c0, T0, reactions, T, x0=x0, walled=False)

    @with_expansion
    def equations(self) -> Iterator[Relation]:
        inlet, outlet, V, extents = self.inlet, self.outlet, self.V, self._extents(self.V)
        yield from self._one_pressure()

        yield Balance("volume", V, inflow=inlet.F, outflow=outlet.F)
        yield from self._kinetics()
        for s, c in self.c.items():
            yield Balance(
                f"species[{s}]",
                V * c,
                inflow=total([inlet.F * inlet.flowing.c[s], *self.backmixing.brings_species(s, c)]),
                outflow=outlet.F * outlet.flowing.c[s],
                generation=formed(s, extents),
            )
        if self._has_energy_balance:
            H = self.fluid.enthalpy
            carried = H(inlet.F, inlet.flowing)
            yield Balance(
                "energy",
                H(V, self),
                inflow=total([carried, *self.backmixing.brings_heat(self), self.heat]),
                outflow=H(outlet.F, outlet.flowing),
                generation=heat_released(extents),
            )
        yield from self._well_mixed()


class Chains(SubFlowsheet):
    """A group of cells in series."""

    def _chain(self, cells: Sequence[Cell], prefix: str = "") -> tuple[Inlet, Outlet]:
        for cell in cells:
            self.add(cell)
        for cell, following in pairwise(cells):
            self.connect(cell, following)
        inlet = self.expose(f"{prefix}inlet", cells[0].inlet)
        return inlet, self.expose(f"{prefix}outlet", cells[-1].outlet)

    def _checked_start(
        self,
        fluid: AnyLiquid,
        c0: Mapping[str, Value] | None,
        x0: Mapping[str, Value] | None,
        T0: Value | None,
        side: str = "",
    ) -> Mapping[str, Value]:
        """The cells' composition. Refuse in the group's name what a cell would in its own."""
        require_fluid(fluid, AnyLiquid, f"`{self.name}`")
        for s, value in fluid.by_species(c0, f"{self.name}.c0").items():
            if to_si(value, fluid.measure(s), f"{self.name}.c0[{s}]") < 0 and s not in fluid.signed:
                raise ModelError(f"`{self.name}.c0[{s}]` cannot be negative.")
        if T0 is not None:
            fluid.require_temperature(where := f"{self.name}.T0{side}")
            if to_si(T0, "K", where) <= 0:
                raise ModelError(f"`{where}` must be above absolute zero.")
        return start_composition(fluid, self.name, c0, x0, T0)
