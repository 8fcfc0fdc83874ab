"""The tank."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from flowsheet import Balance, Equation, Relation, Value
from units.chemistry.fluids import GRAVITY, AnyLiquid
from units.streams.boundaries import ATMOSPHERE
from units.streams.ports import total
from units.vessels.expansion import with_expansion
from units.vessels.level import Film, LevelVessel, Spill


class Tank(LevelVessel):
    """A well-mixed tank with a level, under a gas at the pressure `p`.

        dV/dt           = Σ F_in − Σ F_out,   V = area · h
        d(V c)/dt       = Σ F_in c_in − Σ F_out c
        d(ρ cp V T)/dt  = ρ cp (Σ F_in T_in − Σ F_out T) + Q

    Outlets and bottom inlets are at p + ρ g h, and top inlets at p. Heat Q comes through `wall`.

    Below a level of 1 µm its ports throttle what leaves, so an empty tank gives nothing through a
    valve, pressurised or not. Below 1 mm its wall exchanges ever less heat. A top inlet never
    flows backwards. At `height` it spills. With no `h0` it starts at 1 m, or half its `height`.

    With `Chemicals`, here as in every vessel, ρ cp T stands for Σ c h(T), the volume also changes
    by its `expansion`, and the states are mole fractions `x[s]`, which start at `x0`.

    States: `h`, `c[s]`, `T`. Variables: `V`, `spill`. Parameters: `area`, `p`, `g`, `height`.
    """

    icon = "tank"

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        *,
        area: Value,
        inlets: int = 1,
        outlets: int = 1,
        inlet_at: str = "top",
        p: Value = ATMOSPHERE,
        g: Value = GRAVITY,
        height: Value | None = None,
        h0: Value | None = None,
        T0: Value | None = None,
        c0: Mapping[str, Value] | None = None,
        x0: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name, fluid, inlets, outlets)
        self.area = self.parameter("area", area, "m^2", positive=True)
        self._declare_level(inlet_at, p, g, height, h0)
        self._declare_contents(c0, T0, x0=x0)

    @with_expansion
    def equations(self) -> Iterator[Relation]:
        inlets, outlets, V = self.inlets, self.outlets, self._volume_at(self.h)
        spill, film = Spill(self), Film(self, V)
        yield Equation("geometry", self.V, V)
        yield from self._hydraulics()
        yield from spill.relations()
        yield from self._wetted_wall()

        yield Balance(
            "volume",
            V,
            inflow=total(i.F for i in inlets),
            outflow=total(o.F for o in outlets) + spill.F,
        )
        for s, c in self.c.items():
            yield Balance(
                f"species[{s}]",
                V * c,
                inflow=total(i.F * i.flowing.c[s] for i in inlets),
                outflow=total(o.F * o.flowing.c[s] for o in outlets)
                + spill.carries(c)
                + film.takes_up(c),
            )
        if self._has_energy_balance:
            H = self.fluid.enthalpy
            yield Balance(
                "energy",
                H(V, self),
                inflow=total(H(i.F, i.flowing) for i in inlets) + self.wall.Q,
                outflow=total(H(o.F, o.flowing) for o in outlets)
                + spill.carries_heat()
                + film.takes_up_heat(),
            )
        yield from self._well_mixed()
