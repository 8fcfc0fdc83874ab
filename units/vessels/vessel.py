"""What all well-mixed liquid vessels have: contents, ports, a wall and reactions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from casadi import SX

from flowsheet import Equation, Limit, ModelError, Relation, Unit, Value
from units.chemistry.chemicals import Chemicals
from units.chemistry.depletion import Concentrations
from units.chemistry.fluids import AnyLiquid, BySpecies, require_fluid
from units.chemistry.molar import Blend, Mixture, mole_fractions
from units.chemistry.reactions import Reaction, on_one_basis, runnable
from units.streams.manifold import Manifold
from units.streams.mixing import blend
from units.streams.ports import HeatPort, Inlet, total


class Vessel(Manifold):
    """The base of the vessels. Each states its own balances, in the file named for it.

    A reversed stream carries the contents of where it comes from, which is a port's `flowing`.
    Without start values, a vessel starts with what flows into it.
    """

    expansion: SX | int = 0  # the volume that the contents gain by themselves, in a second

    def __init__(self, name: str, fluid: AnyLiquid, inlets: int, outlets: int) -> None:
        super().__init__(name, require_fluid(fluid, AnyLiquid, f"`{name}`"), inlets, outlets)
        self.fluid = fluid
        self._wall: HeatPort | None = None

    @property
    def wall(self) -> HeatPort:
        """The port through which heat enters."""
        if self._wall is None:
            self.fluid.require_temperature(f"{self.name}.wall")
        assert self._wall is not None
        return self._wall

    def _declare_contents(
        self,
        c0: Mapping[str, Value] | None,
        T0: Value | None,
        reactions: Sequence[Reaction] | Reaction = (),
        T: Value | SX | None = None,
        *,
        x0: Mapping[str, Value] | None = None,
        walled: bool = True,
    ) -> None:
        """Declare the contents. `T` makes them isothermal: at that input, or a group's."""
        fluid = self.fluid
        starts = start_composition(fluid, self.name, c0, x0, T0 if T is None or not walled else T)
        if fluid.expands:
            self._declare_fractions(starts)
            declared = (self.variable(f"c[{s}]", "mol/m^3", low=0) for s in fluid.species)
        else:
            declared = (
                self._state(f"c[{s}]", fluid.measure(s), starts.get(s), fluid.least(s))
                for s in fluid.species
            )
        self.c = Concentrations(self, fluid, zip(fluid.species, declared, strict=True))
        if fluid.expands:
            self.c.molar_volume = self.v
        self._contents = {f"c[{s}]": c for s, c in self.c.items()}
        self._has_energy_balance = fluid.has_temperature and T is None
        if T is not None and T0 is not None:
            raise ModelError(
                f"`{self.name}` is isothermal at `T`, so it takes no start value `T0`."
            )
        if T0 is not None:
            fluid.require_temperature(f"{self.name}.T0")
        if T is not None:
            self.T: SX = isothermal(self, fluid, T) if walled else T
        elif fluid.has_temperature:
            self.T = self._state("T", "K", T0)
        if fluid.expands and T is None:
            self.heating = self.variable("heating", "W")
            self.C_p = self.variable("C_p", "J/(mol*K)")
        if fluid.has_temperature:
            self._contents["T"] = self.T
        has_temperature = fluid.has_temperature or T is not None
        if has_temperature and walled:
            self._wall = self.port("wall", HeatPort())
        self.reactions = runnable(reactions, fluid, self.name, has_temperature=has_temperature)
        self.rate = {r.name: self.variable(f"rate[{r.name}]", r.measure) for r in self.reactions}
        self._on_one_basis = on_one_basis(self.reactions, fluid)

    def _declare_fractions(self, starts: Mapping[str, Value]) -> None:
        """The states of a liquid that expands. See `with_expansion`."""
        fed, flows = [mole_fractions(i.c) for i in self.inlets], [i.F for i in self.inlets]
        *others, last = self.fluid.species
        if others and not (starts or fed):
            raise ModelError(f"`{self.name}` has no inlet to start like, so it needs `x0`.")
        self.x = BySpecies[SX]()
        for s in others:
            guess = None if starts else blend(flows, [z[s] for z in fed])
            self.x[s] = self.variable(
                f"x[{s}]", "1", start=starts.get(s), low=0, high=1, guess=guess
            )
        self.x[last] = self.variable(f"x[{last}]", "1", low=0, guess=0.5)
        self.v = self.variable("v", "m^3/mol")
        self.expansion = self.variable("expansion", "m^3/s")

    def _mixed_volume(self, V: SX) -> SX:
        return V

    def _state(self, name: str, measure: str, start: Value | None, low: float | None = 0) -> SX:
        entering = [inlet.carried[name] for inlet in self.inlets] if start is None else []
        guess = blend([inlet.F for inlet in self.inlets], entering) if entering else None
        return self.variable(name, measure, start=start, low=low, guess=guess)

    def _wall_temperature(self) -> Iterator[Relation]:
        if self._wall is not None:
            yield Equation("wall", self._wall.T, self.T)

    def _from_above(self, inlet: Inlet, p: SX) -> Iterator[Relation]:
        yield Equation(f"{inlet.name}.pressure", inlet.p, p)
        yield Equation(f"{inlet.name}.supply", inlet.back.supply, 0)
        reason = f"`{inlet.path}` is at the top, so nothing can be drawn back through it."
        yield Limit(f"{inlet.name}.forward flow", inlet.F, reason)

    def _one_pressure(self) -> Iterator[Relation]:
        """A vessel that runs full passes the pressure through."""
        ports = [*self.inlets, *self.outlets]
        for k, (one, other) in enumerate(pairwise(ports)):
            yield Equation("pressure" if len(ports) == 2 else f"pressure[{k}]", one.p, other.p)

    def _well_mixed(self) -> Iterator[Relation]:
        """What leaves through any port is like the contents."""
        for name, own in self._contents.items():
            for outlet in self.outlets:
                yield Equation(f"{outlet.name}.{name}", outlet.carried[name], own)
            for inlet in self.inlets:
                yield Equation(f"{inlet.name}.back.{name}", inlet.back.carried[name], own)

    def _kinetics(self) -> Iterator[Relation]:
        T = getattr(self, "T", None)
        for r in self.reactions:
            yield Equation(f"kinetics[{r.name}]", self.rate[r.name], r.rate(self.c, T))

    def _extents(self, V: SX) -> dict[Reaction, SX]:
        """V r: the moles or the mass that each reaction turns over in a second."""
        return {reaction: V * self.rate[reaction.name] for reaction in self.reactions}


def start_composition(
    fluid: AnyLiquid,
    vessel: str,
    c0: Mapping[str, Value] | None,
    x0: Mapping[str, Value] | None,
    T: Value | None,
) -> Mapping[str, Value]:
    """In the vessel's states: mole fractions for `Chemicals`, and else concentrations."""
    if x0 is None:
        if isinstance(fluid, Chemicals) and c0 is not None:
            return fluid.fractions_in(c0, T, f"{vessel}.c0")
        return {} if c0 is None else fluid.by_species(c0, f"{vessel}.c0")
    if c0 is not None:
        raise ModelError(f"`{vessel}` starts at `c0` or at `x0`: give only one of them.")
    if not isinstance(fluid, Blend):
        raise ModelError(
            f"`{vessel}` is given `x0`, but `{fluid.name}` has no mole fractions. Give `c0`."
        )
    x = fluid.fractions(x0, f"{vessel}.x0")
    if not isinstance(fluid, Mixture):
        return x
    volume = float(fluid._at_own_values(fluid.molar_volume_at(x)))
    return {s: share / volume for s, share in x.items()}


def isothermal(unit: Unit, fluid: AnyLiquid, T: Value) -> SX:
    """The set temperature. It is no input if the liquid expands, since a step would move volume."""
    return (unit.parameter if fluid.expands else unit.input)("T", T, "K", positive=True)


def formed(species: str, extents: Mapping[Reaction, SX]) -> SX | int:
    """V Σ ν r"""
    return total(r.coefficients[species] * x for r, x in extents.items() if r.changes(species))


def heat_released(extents: Mapping[Reaction, SX]) -> SX | int:
    """−V Σ ΔH r"""
    return total(-reaction.heat * extent for reaction, extent in extents.items())
