"""Stirred reactors from which nothing leaves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from flowsheet import ModelError, Relation, Value, to_si
from units.boundaries import ATMOSPHERE
from units.fluids import Liquid
from units.reactions import Reaction
from units.vessel import Vessel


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
        self._fill(c0, T0, reactions, T)

    def equations(self) -> Iterator[Relation]:
        yield from self._wall_temperature()
        yield from self._mixing(self.V, self._heat)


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
        fluid: Liquid,
        reactions: Sequence[Reaction] = (),
        *,
        V0: Value,
        inlets: int = 1,
        p: Value = ATMOSPHERE,
        c0: Mapping[str, Value] | None = None,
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
        self._fill(c0, T0, reactions, T)

    def equations(self) -> Iterator[Relation]:
        for inlet in self.inlets:
            yield from self._from_above(inlet, self.p)
        yield self._volume_balance(self.V)
        yield from self._wall_temperature()
        yield from self._mixing(self.V, self._heat)
