"""The batch reactor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from flowsheet import (
    Balance,
    ModelError,
    Relation,
    Value,
)
from units.chemistry.fluids import Liquid
from units.chemistry.reactions import Reaction
from units.vessels.vessel import Vessel, formed, heat_released


class Batch(Vessel):
    """A closed, stirred reactor, charged with `c0` at `T0`. Add it to a plant with `plant.add`.

        d(V c)/dt       = V Σ ν r
        d(ρ cp V T)/dt  = Q − V Σ ΔH r

    The heat Q comes through `wall`. `T`, in place of `T0`, makes it isothermal.

    States: `c[s]`, `T`. Variables: `rate[reaction]`. Input: `T`, if given. Parameter: `V`.
    """

    icon = "reactor"

    def __init__(
        self,
        name: str,
        fluid: Liquid,
        reactions: Sequence[Reaction] = (),
        *,
        V: Value,
        c0: Mapping[str, Value],
        T0: Value | None = None,
        T: Value | None = None,
    ) -> None:
        super().__init__(name, fluid, 0, 0)
        if fluid.has_temperature and T is None and T0 is None:
            raise ModelError(f"`{name}` needs `T0`, to start at, or `T`, to hold.")
        self.V = self.parameter("V", V, "m^3", positive=True)
        self._declare_contents(c0, T0, reactions, T)

    def equations(self) -> Iterator[Relation]:
        V, extents = self.V, self._extents(self.V)
        yield from self._wall_temperature()
        yield from self._kinetics()
        for s, c in self.c.items():
            yield Balance(f"species[{s}]", V * c, generation=formed(s, extents))
        if self._has_energy_balance:
            rho_cp, T = self.fluid.density * self.fluid.heat_capacity, self.T
            yield Balance(
                "energy",
                rho_cp * V * T,
                inflow=self.wall.Q,
                generation=heat_released(extents),
            )
