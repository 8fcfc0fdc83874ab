"""The balances that all well-mixed liquid vessels share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from casadi import SX

from flowsheet import Balance, Equation, Limit, ModelError, Relation, Value, der, usually
from units.fluids import BySpecies, Liquid, require_fluid
from units.junctions import blend
from units.manifold import Manifold
from units.ports import HeatPort, Inlet, total
from units.reactions import Reaction, runnable


class Vessel(Manifold):
    """A well-mixed volume V of liquid, with any number of ports and reactions:

        dV/dt             = Σ F_in − Σ F_out
        d(V c)/dt         = Σ F_in c_in − Σ F_out c + V Σ ν r
        d(ρ cp V T)/dt    = ρ cp (Σ F_in T_in − Σ F_out T) + Q − V Σ ΔH r

    A reversed stream carries the contents of where it comes from. Without start values, the
    vessel starts with what flows into it.
    """

    def __init__(self, name: str, fluid: Liquid, inlets: int, outlets: int) -> None:
        super().__init__(name, require_fluid(fluid, Liquid, f"`{name}`"), inlets, outlets)
        self.fluid = fluid
        self._wall: HeatPort | None = None
        self.backmixing: list[tuple[SX, Vessel]] = []  # flows swapped with neighbouring cells

    @property
    def wall(self) -> HeatPort:
        """The port through which heat enters."""
        if self._wall is None:
            self.fluid.require_temperature(f"{self.name}.wall")
        assert self._wall is not None
        return self._wall

    def _fill(
        self,
        c0: Mapping[str, Value] | None,
        T0: Value | None,
        reactions: Sequence[Reaction] | Reaction = (),
        T: Value | SX | None = None,
        *,
        walled: bool = True,
    ) -> None:
        """Declare the contents. `T` makes them isothermal: at that input, or a group's."""
        fluid, starts = self.fluid, self.fluid.by_species(c0, f"{self.name}.c0")
        self.c = BySpecies(
            (s, self._state(f"c[{s}]", "mol/m^3", None if c0 is None else start))
            for s, start in starts.items()
        )
        self._contents = {f"c[{s}]": c for s, c in self.c.items()}
        self._isothermal = T is not None
        if T is not None and T0 is not None:
            raise ModelError(
                f"`{self.name}` is isothermal at `T`, so it takes no start value `T0`."
            )
        if T0 is not None:
            fluid.require_temperature(f"{self.name}.T0")
        if T is not None:
            self.T: SX = self.input("T", T, "K", positive=True) if walled else T
        elif fluid.has_temperature:
            self.T = self._state("T", "K", T0)
        if fluid.has_temperature:
            self._contents["T"] = self.T
        has_temperature = fluid.has_temperature or self._isothermal
        if has_temperature and walled:
            self._wall = self.port("wall", HeatPort())
        self.reactions = runnable(reactions, fluid, self.name, has_temperature=has_temperature)
        self.rate = {
            r.name: self.variable(f"rate[{r.name}]", "mol/(m^3*s)") for r in self.reactions
        }

    def _state(self, name: str, measure: str, start: Value | None) -> SX:
        entering = [inlet.carried[name] for inlet in self.inlets] if start is None else []
        guess = blend([inlet.F for inlet in self.inlets], entering) if entering else None
        return self.variable(name, measure, start=start, low=0, guess=guess)

    @property
    def _heat(self) -> SX | None:
        return None if self._wall is None else self._wall.Q

    def _wall_temperature(self) -> Iterator[Relation]:
        if self._wall is not None:
            yield Equation("wall", self._wall.T, self.T)

    def _from_above(self, inlet: Inlet, p: SX) -> Iterator[Relation]:
        yield Equation(f"{inlet.name}.pressure", inlet.p, p)
        yield Equation(f"{inlet.name}.supply", inlet.back.supply, 0)
        reason = f"`{inlet.path}` is at the top, so nothing can be drawn back through it."
        yield Limit(f"{inlet.name}.forward flow", inlet.F, reason)

    def _running_full(self, V: SX, heat: SX | None) -> Iterator[Relation]:
        """A vessel of a given volume: what flows in flows out, at one pressure."""
        ports = [*self.inlets, *self.outlets]
        for k, (one, other) in enumerate(pairwise(ports)):
            yield Equation("pressure" if len(ports) == 2 else f"pressure[{k}]", one.p, other.p)
        if ports:
            yield self._volume_balance(V)
        yield from self._mixing(V, heat)

    def _volume_balance(self, V: SX, spill: SX | None = None) -> Balance:
        leaving = [outlet.F for outlet in self.outlets] + ([] if spill is None else [spill])
        return Balance(
            "volume", V, inflow=total([inlet.F for inlet in self.inlets]), outflow=total(leaving)
        )

    def _mixing(
        self, V: SX, heat: SX | None, spill: SX | None = None, film: SX | None = None
    ) -> Iterator[Relation]:
        """The species and energy balances. `film` is a volume that mixes even when V is zero."""

        def flows(name: str, content: SX | None = None) -> tuple[Any, Any]:
            """What enters and leaves. `content` is how much a unit of volume and value holds."""
            own = self._contents[name]
            entering = [(inlet.F, inlet.flowing.carried[name]) for inlet in self.inlets]
            entering += [(q, other._contents[name] - own) for q, other in self.backmixing]
            leaving = [(outlet.F, outlet.flowing.carried[name]) for outlet in self.outlets]
            leaving += [] if spill is None else [(spill, own)]
            leaving += [] if film is None else [(usually(0, film), der(own))]
            inflow, outflow = (
                total([(F if content is None else content * F) * value for F, value in streams])
                for streams in (entering, leaving)
            )
            return inflow, outflow

        turnover = {}
        for reaction in self.reactions:
            rate = self.rate[reaction.name]
            yield Equation(
                f"kinetics[{reaction.name}]", rate, reaction.rate(self.c, getattr(self, "T", None))
            )
            turnover[reaction] = V * rate
        for s, c in self.c.items():
            inflow, outflow = flows(f"c[{s}]")
            made = total(
                [r.coefficients[s] * x for r, x in turnover.items() if r.coefficients.get(s)]
            )
            yield Balance(f"species[{s}]", V * c, inflow=inflow, outflow=outflow, generation=made)
        if self.fluid.has_temperature and not self._isothermal:
            rho_cp = self.fluid.density * self.fluid.heat_capacity
            inflow, outflow = flows("T", rho_cp)
            yield Balance(
                "energy",
                rho_cp * V * self.T,
                inflow=inflow + heat,
                outflow=outflow,
                generation=total([-reaction.heat * x for reaction, x in turnover.items()]),
            )
        for name, own in self._contents.items():
            for outlet in self.outlets:
                yield Equation(f"{outlet.name}.{name}", outlet.carried[name], own)
            for inlet in self.inlets:
                yield Equation(f"{inlet.name}.back.{name}", inlet.back.carried[name], own)
