"""The continuous stirred-tank reactor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from flowsheet import Balance, Equation, ModelError, Relation, Value
from units.chemistry.fluids import GRAVITY, AnyLiquid
from units.chemistry.reactions import Reaction
from units.streams.boundaries import ATMOSPHERE
from units.streams.ports import total
from units.vessels.expansion import with_expansion
from units.vessels.level import Film, LevelVessel, Spill
from units.vessels.vessel import formed, heat_released


class CSTR(LevelVessel):
    """A stirred reactor, with any network of reactions. Heat Q comes through `wall`.

        dV/dt           = Σ F_in − Σ F_out
        d(V c)/dt       = Σ F_in c_in − Σ F_out c + V Σ ν r
        d(ρ cp V T)/dt  = ρ cp (Σ F_in T_in − Σ F_out T) + Q − V Σ ΔH r

    With `V` it runs full: the outflow is the inflow, less dV/dt if `V` is driven, and the pressure
    passes through. With `area` it has a level, as a `Tank` has. `T` makes it isothermal.

    States: `h` (with a level), `c[s]`, `T`. Variables: `rate[reaction]`. Input: `T`, if given.
    """

    icon = "reactor"

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        reactions: Sequence[Reaction] = (),
        *,
        V: Value | None = None,
        area: Value | None = None,
        inlets: int = 1,
        outlets: int = 1,
        T: Value | None = None,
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
        if (V is None) == (area is None):
            raise ModelError(
                f"`{name}` takes exactly one of `V`, to run full, and `area`, for a level."
            )
        self._has_level = area is not None
        if area is not None:
            self.area = self.parameter("area", area, "m^2", positive=True)
            self._declare_level(inlet_at, p, g, height, h0)
        elif (inlet_at, p, g, height, h0) != ("top", ATMOSPHERE, GRAVITY, None, None):
            raise ModelError(
                f"`{name}` runs full, so it has no `h0`, `height`, `inlet_at`, `p` or `g`. "
                "Give it an `area` in place of `V` for a level."
            )
        elif fluid.expands and not (inlets or outlets):
            raise ModelError(
                f"`{name}` has no port for `{fluid.name}` to expand through. Use a `Batch`."
            )
        elif V is not None:
            self.V = self.parameter("V", V, "m^3", positive=True)
        self._declare_contents(c0, T0, reactions, T, x0=x0)

    @with_expansion
    def equations(self) -> Iterator[Relation]:
        inlets, outlets = self.inlets, self.outlets
        V = self._volume_at(self.h) if self._has_level else self.V
        spill, film, extents = Spill(self), Film(self, V), self._extents(V)
        if self._has_level:
            yield Equation("geometry", self.V, V)
            yield from self._hydraulics()
            yield from spill.relations()
            yield from self._wetted_wall()
        else:
            yield from self._wall_temperature()
            yield from self._one_pressure()

        if self._has_level or inlets or outlets:
            yield Balance(
                "volume",
                V,
                inflow=total(i.F for i in inlets),
                outflow=total(o.F for o in outlets) + spill.F,
            )
        yield from self._kinetics()
        for s, c in self.c.items():
            yield Balance(
                f"species[{s}]",
                V * c,
                inflow=total(i.F * i.flowing.c[s] for i in inlets),
                outflow=total(o.F * o.flowing.c[s] for o in outlets)
                + spill.carries(c)
                + film.takes_up(c),
                generation=formed(s, extents),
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
                generation=heat_released(extents),
            )
        yield from self._well_mixed()
