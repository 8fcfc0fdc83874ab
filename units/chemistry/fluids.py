"""What flows in the streams."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol, TypeVar

from casadi import SX

from flowsheet import Doubt, ModelError, Shared, Value, unknown_name
from units.chemistry.basis import AMOUNT, checked_basis

T = TypeVar("T")
Phases = Sequence[tuple[Mapping[str, SX], SX]]  # the mole fractions and the temperature of each

GRAVITY = 9.80665
GAS_CONSTANT = 8.31446261815324
GAS_ADVICE = "A gas is throttled by a `GasValve`, and held, mixed or split in a `GasVessel`."
STANDS_FOR = {"AnyLiquid": "`Liquid`", "Blend": "`Mixture`"}  # the bases, as users know them


class BySpecies(dict[str, T]):
    """A value for each species. A wrong species is answered with the nearest right ones."""

    def __missing__(self, species: str) -> T:
        raise unknown_name(str(species), self, "species")


class State(Protocol):
    """What a stream or a vessel holds."""

    @property
    def c(self) -> Mapping[str, SX]: ...
    @property
    def T(self) -> SX: ...


class Fluid(Shared):
    """The base of the fluids: some species, and whether a stream of it has a temperature."""

    has_temperature: bool
    is_gas = False
    expands = False  # whether it is a liquid whose volume is not conserved
    signed: frozenset[str] = frozenset()
    _by_mass: frozenset[str] = frozenset()

    def __init__(self, name: str, species: Iterable[str]) -> None:
        super().__init__(name)
        if isinstance(species, str) or not isinstance(species, Iterable):
            raise ModelError(f"The species of `{name}` are a list of names, such as [{species!r}].")
        self.species = tuple(species)
        for k, one in enumerate(self.species):
            if not isinstance(one, str) or not one.strip():
                raise ModelError(f"Each species of `{name}` needs a name, but one is {one!r}.")
            if one in self.species[:k]:
                raise ModelError(f"`{name}` lists the species `{one}` twice.")

    def basis_of(self, species: str) -> str:
        """What a species is counted by: "mole" or "mass"."""
        return "mass" if species in self._by_mass else "mole"

    def measure(self, species: str) -> str:
        """That of a species' concentration."""
        return f"{AMOUNT[self.basis_of(species)]}/m^3"

    def least(self, species: str) -> float | None:
        """The lower limit of a species' concentration, if it has one."""
        return None if species in self.signed else 0

    def by_species(self, given: Mapping[str, Value] | None, where: str) -> dict[str, Value]:
        """A value for each species: those given, and 0 for the rest."""
        if given is not None and not isinstance(given, Mapping):
            raise ModelError(
                f"`{where}` maps species to values, as in {{'A': 1000}}, not {given!r}."
            )
        for species in given or ():
            self.require(species, where)
        return {species: (given or {}).get(species, 0) for species in self.species}

    def require(self, species: str, where: str) -> None:
        """Refuse a species that the fluid lacks."""
        if species not in self.species:
            advice = unknown_name(str(species), self.species, "species")
            raise ModelError(f"`{where}` names a species that `{self.name}` lacks. {advice}")

    def check_reaction(self, name: str, coefficients: Mapping[str, float]) -> None:
        """Object to a reaction that cannot be, as far as the fluid knows its species."""

    def require_temperature(self, where: str) -> None:
        """Refuse something that only a fluid with a temperature can have."""
        if not self.has_temperature:
            raise ModelError(
                f"`{where}` needs a temperature, but `{self.name}` has none. "
                "Give the fluid a `heat_capacity`."
            )


class AnyLiquid(Fluid):
    """The base of the liquids, whether or not their properties are constant."""

    def enthalpy(self, volume: SX, state: State) -> SX:
        """That of a volume, or of a volume flow."""
        raise NotImplementedError

    def density_at(self, state: State) -> SX:
        """In kg/m³."""
        raise NotImplementedError

    def viscosity_at(self, state: State, where: str) -> SX:
        """The dynamic one. `where` names what needs it, in case it is not known."""
        raise NotImplementedError

    def doubts(
        self, liquids: Phases, vapours: Phases = (), properties: Sequence[str] = ()
    ) -> Iterator[Doubt]:
        """Where some `properties` of liquids, or their equilibrium with vapours, are unsound."""
        yield from ()


class Liquid(AnyLiquid):
    """A liquid of constant density, in which `species` are dissolved.

    Without a `heat_capacity` it has no temperature, and its units have no energy balance.
    The dynamic `viscosity` is for a pipe's friction.

    Concentrations are in mol/m³, or with `basis="mass"` in kg/m³, which is g/L. A mapping sets the
    basis by species, and those that it leaves out are in moles. The species in `signed` may be
    negative, as alkalinity or a reaction invariant may.

    Parameters: `density`, `heat_capacity`, `viscosity`.
    """

    def __init__(
        self,
        name: str,
        species: Iterable[str] = (),
        *,
        density: Value = 1000,
        heat_capacity: Value | None = None,
        basis: str | Mapping[str, str] = "mole",
        signed: Iterable[str] = (),
        viscosity: Value | None = None,
    ) -> None:
        super().__init__(name, species)
        if isinstance(basis, Mapping):
            for s, own in basis.items():
                self.require(s, f"{name}.basis")
                checked_basis(own, f"{name}.basis[{s}]")
        else:
            basis = dict.fromkeys(self.species, checked_basis(basis, f"{name}.basis"))
        self._by_mass = frozenset(s for s, own in basis.items() if own == "mass")
        names = (
            [signed] if isinstance(signed, str) or not isinstance(signed, Iterable) else [*signed]
        )
        for s in names:
            self.require(s, f"{name}.signed")
        self.signed = frozenset(names)
        self.density: SX = self.parameter("density", density, "kg/m^3", positive=True)
        self.has_temperature = heat_capacity is not None
        self.heat_capacity: SX | None = None
        if heat_capacity is not None:
            self.heat_capacity = self.parameter(
                "heat_capacity", heat_capacity, "J/(kg*K)", positive=True
            )
        self.viscosity: SX | None = None
        if viscosity is not None:
            self.viscosity = self.parameter("viscosity", viscosity, "Pa*s", positive=True)

    def enthalpy(self, volume: SX, state: State) -> SX:
        return self.rho_cp * volume * state.T

    def density_at(self, state: State) -> SX:
        return self.density

    def viscosity_at(self, state: State, where: str) -> SX:
        if self.viscosity is None:
            raise ModelError(
                f"`{where}` needs the viscosity of `{self.name}`. Give the liquid one, as in "
                "`viscosity='1 mPa*s'`, or give the pipe a `friction` factor."
            )
        return self.viscosity

    @cached_property
    def rho_cp(self) -> SX:
        """The heat capacity of a unit of volume."""
        return self.density * self.heat_capacity


F = TypeVar("F", bound=Fluid)


def require_fluid(fluid: Any, kind: type[F], where: str) -> F:
    """The fluid, if it is of the kind that a unit needs."""
    if not isinstance(fluid, kind):
        wanted = STANDS_FOR.get(kind.__name__, f"`{kind.__name__}`")
        article = "an" if wanted[1] in "AEIOU" else "a"
        given = Shared.__repr__(fluid) if isinstance(fluid, Shared) else repr(fluid)
        advice = f" {GAS_ADVICE}" if getattr(fluid, "is_gas", False) else ""
        raise ModelError(
            f"{where} needs {article} {wanted} as its fluid, but was given {given}.{advice}"
        )
    return fluid
