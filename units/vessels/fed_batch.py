"""The fed-batch reactor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from flowsheet import Balance, ModelError, Relation, Value, to_si
from units.chemistry.fluids import AnyLiquid
from units.chemistry.reactions import Reaction
from units.streams.boundaries import ATMOSPHERE
from units.streams.ports import total
from units.vessels.expansion import with_expansion
from units.vessels.vessel import Vessel, formed, heat_released


class FedBatch(Vessel):
    """A stirred reactor that is charged with the volume `V0`, and then fed from above.

        dV/dt           = Σ F
        d(V c)/dt       = Σ F c_in + V Σ ν r
        d(ρ cp V T)/dt  = ρ cp Σ F T_in + Q − V Σ ΔH r

    Its inlets are at the pressure `p`, and never flow backwards. The heat Q comes through `wall`.
    `T` makes it isothermal. Without `c0` or `T0`, the charge is like the feed.

    States: `V`, `c[s]`, `T`. Variables: `rate[reaction]`. Input: `T`, if given. Parameter: `p`.
    """

    icon = "reactor"

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        reactions: Sequence[Reaction] = (),
        *,
        V0: Value,
        inlets: int = 1,
        p: Value = ATMOSPHERE,
        c0: Mapping[str, Value] | None = None,
        x0: Mapping[str, Value] | None = None,
        T0: Value | None = None,
        T: Value | None = None,
    ) -> None:
        super().__init__(name, fluid, inlets, 0)
        if to_si(V0, "m^3", f"{name}.V0") <= 0:
            raise ModelError(
                f"`{name}.V0` must be positive. To start empty, use a `CSTR` with an `area`, "
                "`h0=0` and `outlets=0`."
            )
        self.p = self.parameter("p", p, "Pa", low=0)
        self.V = self.variable("V", "m^3", start=V0, low=0)
        self._declare_contents(c0, T0, reactions, T, x0=x0)

    @with_expansion
    def equations(self) -> Iterator[Relation]:
        inlets, V, extents = self.inlets, self.V, self._extents(self.V)
        for inlet in inlets:
            yield from self._from_above(inlet, self.p)
        yield Balance("volume", V, inflow=total(i.F for i in inlets))
        yield from self._wall_temperature()
        yield from self._kinetics()
        for s, c in self.c.items():
            yield Balance(
                f"species[{s}]",
                V * c,
                inflow=total(i.F * i.flowing.c[s] for i in inlets),
                generation=formed(s, extents),
            )
        if self._has_energy_balance:
            H = self.fluid.enthalpy
            yield Balance(
                "energy",
                H(V, self),
                inflow=total(H(i.F, i.flowing) for i in inlets) + self.wall.Q,
                generation=heat_released(extents),
            )
        yield from self._well_mixed()
