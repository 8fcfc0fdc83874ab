"""The cooling or heating jacket."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from flowsheet import Balance, Equation, Relation, Value
from units.chemistry.fluids import AnyLiquid
from units.vessels.expansion import with_expansion
from units.vessels.vessel import Vessel


class Jacket(Vessel):
    """A well-mixed jacket that runs full.

        d(V c)/dt       = F (c_in − c)
        d(ρ cp V T)/dt  = ρ cp F (T_in − T) + Q,   Q = UA (wall.T − T)

    States: `c[s]`, `T`. Parameters: `V`, `UA`.
    """

    icon = "jacket"

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        *,
        V: Value,
        UA: Value,
        T0: Value | None = None,
        c0: Mapping[str, Value] | None = None,
        x0: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name, fluid, 1, 1)
        fluid.require_temperature(name)
        self.V = self.parameter("V", V, "m^3", positive=True)
        self.UA = self.parameter("UA", UA, "W/K", low=0)
        self._declare_contents(c0, T0, x0=x0)

    @with_expansion
    def equations(self) -> Iterator[Relation]:
        inlet, outlet, wall, V = self.inlet, self.outlet, self.wall, self.V
        yield Equation("heat transfer", wall.Q, self.UA * wall.contact * (wall.T - self.T))
        yield from self._one_pressure()

        yield Balance("volume", V, inflow=inlet.F, outflow=outlet.F)
        for s, c in self.c.items():
            yield Balance(
                f"species[{s}]",
                V * c,
                inflow=inlet.F * inlet.flowing.c[s],
                outflow=outlet.F * outlet.flowing.c[s],
            )
        H = self.fluid.enthalpy
        yield Balance(
            "energy",
            H(V, self),
            inflow=H(inlet.F, inlet.flowing) + wall.Q,
            outflow=H(outlet.F, outlet.flowing),
        )
        yield from self._well_mixed()
