"""Fluids whose species are all there is, so that they have mole fractions and molar flows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from casadi import SX, if_else

from flowsheet import ModelError, Value, checked_arguments, to_si, usually
from units.chemistry.fluids import GAS_CONSTANT, AnyLiquid, BySpecies, Fluid, Liquid
from units.streams.ports import total

PerSpecies: TypeAlias = Value | Mapping[str, Value]

MISFIT = 0.1  # the share of its volume by which a liquid's species may fail to fill it


class MolarFluid(Fluid):
    """The base of the fluids that have no solvent besides their species."""

    def molar_volume_at(self, x: Mapping[str, SX], T: SX | None, p: SX) -> SX:
        """The volume of one mole, which turns x into c, and a molar flow into F."""
        raise NotImplementedError

    def fractions(self, given: Mapping[str, Value] | None, where: str) -> dict[str, float]:
        """Mole fractions for all species. The last, if it is left out, takes the rest."""
        *others, last = self.species
        if given is None and others:
            raise ModelError(f"`{where}` is needed: mole fractions, as in {{{others[0]!r}: 0.5}}.")
        x = {s: to_si(v, "1", f"{where}[{s}]") for s, v in self.by_species(given, where).items()}
        if last not in (given or {}):
            x[last] = max(1 - sum(x.values()), 0)
        if min(x.values()) < 0 or abs(sum(x.values()) - 1) > 1e-9:
            raise ModelError(
                f"The mole fractions `{where}` must be at least 0 and add up to 1, but they are "
                f"{given}. Leave out `{last}`, and it takes the rest."
            )
        return x

    def _each(self, name: str, given: PerSpecies, measure: str, low: float = 0) -> BySpecies[SX]:
        """A positive parameter for each species, or one for all if one value is given."""
        if not isinstance(given, Mapping):
            common = self.parameter(name, given, measure, low=low, positive=True)
            return BySpecies(dict.fromkeys(self.species, common))
        self._require_all(name, given)
        return BySpecies(
            (s, self.parameter(f"{name}[{s}]", given[s], measure, low=low, positive=True))
            for s in self.species
        )

    def _require_all(self, name: str, given: Mapping[str, object]) -> None:
        for species in given:
            self.require(species, f"{self.name}.{name}")
        for species in self.species:
            if species not in given:
                raise ModelError(f"`{self.name}.{name}` needs a value for `{species}` too.")


class Blend(AnyLiquid, MolarFluid):
    """The base of the liquids that have no solvent, and so can boil and be separated."""

    def molar_volume_at(self, x: Mapping[str, SX], T: SX | None = None, p: SX | None = None) -> SX:
        raise NotImplementedError

    def vapour_pressure(self, species: str, T: SX) -> SX:
        """That of a pure species."""
        raise NotImplementedError

    def latent_heat_at(self, species: str, T: SX) -> SX:
        """That of a mole of a pure species."""
        raise NotImplementedError

    def molar_heat_capacity(self, species: str, T: SX) -> SX:
        """That of a pure liquid."""
        raise NotImplementedError

    def molar_enthalpy(self, species: str, T: SX) -> SX:
        """That of a pure liquid."""
        raise NotImplementedError

    def activity_coefficient(self, species: str, x: Mapping[str, SX], T: SX) -> SX:
        """1 in an ideal liquid."""
        return SX(1)

    def bubble_pressure(self, x: Mapping[str, SX], T: SX) -> SX:
        """Σ gamma x psat"""
        gamma = self.activity_coefficient
        return total(gamma(s, x, T) * x[s] * self.vapour_pressure(s, T) for s in x)


@checked_arguments
@dataclass(frozen=True)
class Antoine:
    """The constants of a vapour pressure, as a table lists them.

        log₁₀(p_sat / pressure) = A − B/(T + C)

    Tables differ, so name the measures of yours: `pressure="mmHg", temperature="degC"`, or
    `pressure="bar", temperature="K"`.
    """

    A: float
    B: float
    C: float
    _: KW_ONLY
    pressure: str
    temperature: str


class Mixture(Liquid, Blend):
    """An ideal liquid mixture with no solvent: a `Liquid` that can also be separated.

        x = c / Σ c,   molar flow = F Σ c,   Σ c · molar_volume = 1

    Volumes add up, and density and heat capacity (per kg) are constant, so a species' molar heat
    capacity is density · heat_capacity · molar_volume. `Flash` and `Column` need the relative
    `volatility` of each species; the last is the reference, at 1, if it is left out.
    `RaoultFlash`, `FlashDrum` and a `Column` with `Q` need an `Antoine` for each, and their
    `latent_heat`. That and `molar_volume` are one value for all species, or a mapping.

    Parameters: `density`, `heat_capacity`, `viscosity`, `molar_volume`, `alpha[s]`, `latent_heat`,
    and `A[s]`, `B[s]`, `C[s]`, `p_unit[s]` of Antoine's law in kelvin.
    """

    def __init__(
        self,
        name: str,
        species: Iterable[str],
        *,
        molar_volume: PerSpecies,
        density: Value = 1000,
        heat_capacity: Value | None = None,
        viscosity: Value | None = None,
        volatility: Mapping[str, Value] | None = None,
        antoine: Mapping[str, Antoine] | None = None,
        latent_heat: PerSpecies | None = None,
    ) -> None:
        super().__init__(
            name, species, density=density, heat_capacity=heat_capacity, viscosity=viscosity
        )
        if len(self.species) < 2:
            raise ModelError(f"`{name}` needs at least two species. For fewer, use a `Liquid`.")
        self.molar_volume = self._each("molar_volume", molar_volume, "m^3/mol")
        self.alpha: BySpecies[SX] = BySpecies()
        if volatility is not None:
            self.by_species(volatility, f"{name}.volatility")
            self._require_all("volatility", {self.species[-1]: 1, **volatility})
            for s in self.species:
                self.alpha[s] = (
                    self.parameter(f"alpha[{s}]", volatility[s], "1", low=0)
                    if s in volatility
                    else SX(1)
                )
        self.latent_heat: BySpecies[SX] = BySpecies()
        if latent_heat is not None:
            self.latent_heat = self._each("latent_heat", latent_heat, "J/mol")
        self.antoine: BySpecies[tuple[SX, SX, SX, SX]] = BySpecies()
        if antoine is not None:
            if not isinstance(antoine, Mapping) or {*map(type, antoine.values())} != {Antoine}:
                raise ModelError(f"`{name}.antoine` maps each species to an `Antoine`.")
            self._require_all("antoine", antoine)
            self.antoine = BySpecies((s, self._in_kelvin(s, antoine[s])) for s in self.species)

    def molar_volume_at(self, x: Mapping[str, SX], T: SX | None = None, p: SX | None = None) -> SX:
        return mean(self.molar_volume, x)

    def vapour_pressure(self, species: str, T: SX) -> SX:
        """A pure species' vapour pressure, by Antoine's law."""
        A, B, C, unit = self.antoine[species]
        return unit * 10 ** (A - B / (T + C))

    def latent_heat_at(self, species: str, T: SX) -> SX:
        return self.latent_heat[species]

    def molar_heat_capacity(self, species: str, T: SX) -> SX:
        return self.rho_cp * self.molar_volume[species]

    def molar_enthalpy(self, species: str, T: SX) -> SX:
        return self.molar_heat_capacity(species, T) * T

    def _in_kelvin(self, s: str, law: Antoine) -> tuple[SX, SX, SX, SX]:
        where = f"{self.name}.antoine[{s}]"
        cool, warm = (to_si(f"{n} {law.temperature}", "K", where) for n in (100, 200))
        degree = (warm - cool) / 100
        B, C = (to_si(value, "1", where) * degree for value in (law.B, law.C))
        return (
            self.parameter(f"A[{s}]", law.A, "1"),
            self.parameter(f"B[{s}]", B, "delta_K", positive=True),
            self.parameter(f"C[{s}]", C - (cool - 100 * degree), "delta_K"),
            self.parameter(f"p_unit[{s}]", f"1 {law.pressure}", "delta_Pa", positive=True),
        )


class IdealGas(MolarFluid):
    """An ideal gas of constant heat capacities. With no `species` it is pure, and its own species.

        p = R T Σ c,   cv = cp − R

    `molar_mass` and the molar heat capacity `cp` are one value for all species, or a mapping. In a
    stream of gas, `F` is the actual volume flow, at that stream's own pressure and temperature.

    Parameters: `molar_mass`, `cp`, `R`.
    """

    has_temperature = True
    is_gas = True

    def __init__(
        self, name: str, species: Iterable[str] = (), *, molar_mass: PerSpecies, cp: PerSpecies
    ) -> None:
        super().__init__(name, species)
        self.species = self.species or (name,)
        self.R = self.parameter("R", GAS_CONSTANT, "J/(mol*K)", positive=True)
        self.molar_mass = self._each("molar_mass", molar_mass, "kg/mol")
        self.cp = self._each("cp", cp, "J/(mol*K)", low=GAS_CONSTANT * (1 + 1e-3))

    def molar_volume_at(self, x: Mapping[str, SX], T: SX | None, p: SX) -> SX:
        return self.R * T / p


def mean(values: Mapping[str, SX], x: Mapping[str, SX]) -> SX:
    """A property weighted by mole fractions; or just itself, if all species share it."""
    first = next(iter(values.values()))
    if all(value is first for value in values.values()):
        return first
    return total([values[s] * x[s] for s in values])


def mole_fractions(c: Mapping[str, SX]) -> dict[str, SX]:
    """The mole fractions at some concentrations. Where there is nothing, they are equal."""
    whole = total(list(c.values()))
    return {s: usually(n / whole, if_else(whole > 0, n / whole, 1 / len(c))) for s, n in c.items()}
