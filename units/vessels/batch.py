"""The batch reactor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from flowsheet import Balance, ModelError, Relation, Value, to_si
from units.chemistry.fluids import AnyLiquid
from units.chemistry.reactions import Reaction
from units.vessels.expansion import with_expansion
from units.vessels.vessel import Vessel, formed, heat_released


class Batch(Vessel):
    """A closed, stirred reactor, charged with `c0` at `T0`. Add it to a plant with `plant.add`.

        d(V c)/dt       = V Σ ν r
        d(ρ cp V T)/dt  = Q − V Σ ΔH r

    The heat Q comes through `wall`. `T`, in place of `T0`, makes it isothermal. `Chemicals` are
    charged with `x0`, and their volume is a state that starts at `V`.

    States: `c[s]`, `T`. Variables: `rate[reaction]`. Input: `T`, if given. Parameter: `V`.
    """

    icon = "reactor"

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        reactions: Sequence[Reaction] = (),
        *,
        V: Value,
        c0: Mapping[str, Value] | None = None,
        x0: Mapping[str, Value] | None = None,
        T0: Value | None = None,
        T: Value | None = None,
    ) -> None:
        super().__init__(name, fluid, 0, 0)
        if fluid.has_temperature and T is None and T0 is None:
            raise ModelError(f"`{name}` needs `T0`, to start at, or `T`, to hold.")
        if c0 is None and x0 is None and len(fluid.species) > fluid.expands:
            raise ModelError(f"`{name}` needs `{'x0' if fluid.expands else 'c0'}`, to start at.")
        if not fluid.expands:
            self.V = self.parameter("V", V, "m^3", positive=True)
        elif to_si(V, "m^3", f"{name}.V") > 0:
            self.V = self.variable("V", "m^3", start=V, low=0)
        else:
            raise ModelError(f"`{name}.V` must be positive, but it is {V}.")
        self._declare_contents(c0, T0, reactions, T, x0=x0)

    @with_expansion
    def equations(self) -> Iterator[Relation]:
        V, extents = self.V, self._extents(self.V)
        yield from self._wall_temperature()
        yield from self._kinetics()
        if self.fluid.expands:
            yield Balance("volume", V)
        for s, c in self.c.items():
            yield Balance(f"species[{s}]", V * c, generation=formed(s, extents))
        if self._has_energy_balance:
            H = self.fluid.enthalpy
            yield Balance(
                "energy",
                H(V, self),
                inflow=self.wall.Q,
                generation=heat_released(extents),
            )
