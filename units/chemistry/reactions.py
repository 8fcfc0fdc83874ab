"""Reactions and their rate laws."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from math import isfinite, isnan, nan
from typing import Any

from casadi import SX, exp

from flowsheet import ModelError, Shared, Value, checked_arguments, to_si
from units.chemistry.basis import (
    AMOUNT,
    checked_basis,
    coefficient_measure,
    constant_measure,
    possible_measures,
    rate_measure,
)
from units.chemistry.depletion import mass_action, rounded_off
from units.chemistry.fluids import GAS_CONSTANT, Fluid
from units.chemistry.stoichiometry import parse


@checked_arguments
@dataclass(frozen=True)
class Arrhenius:
    """k = k0 · exp(−E / (R T)). Give the activation energy as `E` or as `E_over_R`."""

    k0: Value | SX
    _: KW_ONLY
    E: Value | SX | None = None
    E_over_R: Value | SX | None = None

    def __post_init__(self) -> None:
        if (self.E is None) == (self.E_over_R is None):
            raise ModelError("`Arrhenius` takes exactly one of `E` (J/mol) and `E_over_R` (K).")


class Reaction(Shared):
    """A reaction such as "2 A -> D", or a reversible one such as "A <=> B + C".

        r = k · Π c^order  −  k_reverse · Π c^coefficient   (the second over the products)

    Each species changes by its coefficient times r, and `heat` is ΔH for each unit of r. The
    orders are the reactants' coefficients, except those given in `orders`. A rate constant is a
    number or an `Arrhenius`. `rate=lambda c, T: …` gives r in their place. An empty side stands
    for species that are not tracked. A coefficient is a number such as 2, 0.5, 1/0.67 or 4.5e-9,
    with or without a `*`.

    In place of the equation, a mapping gives each species' coefficient with its sign, as in
    `{"S": -1 / k.Y, "X": 1}`. A coefficient, a rate constant or the heat may be an expression in
    `Constants`. With `k`, a reactant whose coefficient is no plain number needs its order given.

    The rate, the constants and the heat follow the basis of the species: by mass, r is in kg/(m³ s)
    and `heat` in J/kg. A reaction among species of both bases states its own `basis`. A coefficient
    on the other one is then in mol/kg or kg/mol, and may be text, such as "-0.0057 mol/g".

    An order may be anything from 0 up. At order 0 a reaction ends when its reactant does, and then
    keeps pace with any supply. Where an order is below 1, or `rate` takes a root of c, the law is
    rounded off below the vessel's `c[s].resolution`. A run sets that to ten times the absolute
    tolerance of c, and a steady state narrows it until it does not count. A `rate` that does not
    vanish with its reactant is taken at its word, and the run stops when there is none left.

    Parameters: `k`, or `k0` with `E` or `E_over_R`; the same with `_reverse`; `heat`; and `nu[s]`
    for a coefficient that is text, or a number on the other basis.
    """

    k: SX
    k0: SX
    E: SX
    E_over_R: SX

    def __init__(
        self,
        name: str,
        equation: str | Mapping[str, Value | SX],
        *,
        k: Value | SX | Arrhenius | None = None,
        heat: Value | SX = 0,
        orders: Mapping[str, float] | None = None,
        rate: Callable[[Mapping[str, SX], Any], Any] | None = None,
        k_reverse: Value | SX | Arrhenius | None = None,
        basis: str | None = None,
    ) -> None:
        super().__init__(name)
        self.equation = equation
        self.basis = None if basis is None else checked_basis(basis, f"{name}.basis")
        # The fluid has the bases, so these wait for a vessel: by name, the value as it was given.
        self._unsettled: dict[str, tuple[SX, Value]] = {}
        self._settled_in: tuple[str, dict[str, str]] | None = None
        if isinstance(equation, Mapping):
            reactants, products = self._read_mapping(equation)
            reversible = k_reverse is not None
        else:
            reactants, products, reversible = parse(equation, name)
            species = dict.fromkeys([*reactants, *products])
            self._nominal = {s: products.get(s, 0) - reactants.get(s, 0) for s in species}
            self.coefficients: dict[str, SX | float] = dict(self._nominal)
        self._has_empty_side = not (reactants and products)
        if (k is None) == (rate is None) or (
            rate is not None and (orders or k_reverse is not None)
        ):
            raise ModelError(
                f"`{name}` takes either `k`, with any `orders` and `k_reverse`, or `rate`."
            )
        if rate is None and reversible != (k_reverse is not None):
            raise ModelError(f"A reversible `{name}` needs both the arrow `<=>` and `k_reverse`.")
        if rate is not None and not callable(rate):
            raise ModelError(
                f"The `rate` of `{name}` is a function, as in `lambda c, T: 2 * c['A']`."
            )
        self._law = rate
        given = {s: to_si(n, "1", f"{name}.orders[{s}]") for s, n in (orders or {}).items()}
        self._orders: dict[str, dict[str, float]] = {}  # by the name of their rate constant
        self._directions = [
            (self._constant(value, suffix, powers), powers)
            for value, suffix, powers in (
                (k, "", reactants | given),
                (k_reverse, "_reverse", products),
            )
            if value is not None
        ]
        self._needs_temperature = any(isinstance(value, Arrhenius) for value in (k, k_reverse))
        self.heat = self._provisional("heat", heat, [f"J/{AMOUNT[b]}" for b in self._possible()])

    @property
    def measure(self) -> str:
        """That of the rate, once the reaction is in a vessel."""
        return rate_measure(self.basis or "mole")

    def changes(self, species: str) -> bool:
        """Whether it makes or uses up a species."""
        coefficient = self.coefficients.get(species, 0)
        return isinstance(coefficient, SX) or coefficient != 0

    def check(self, fluid: Fluid, vessel: str, *, has_temperature: bool) -> None:
        """Refuse a vessel in which the reaction cannot run, or else take its fluid's bases."""
        involved = [*self.coefficients, *(s for _, powers in self._directions for s in powers)]
        for species in involved:
            fluid.require(species, self.name)
        if fluid.is_gas and self._has_empty_side:
            raise ModelError(
                f"`{self.name}` has an empty side, but every species counts towards the pressure "
                f"in `{vessel}`. Name them all."
            )
        fluid.check_reaction(self.name, self._nominal)
        if self._needs_temperature and not has_temperature:
            raise ModelError(
                f"`{self.name}` depends on temperature, but `{vessel}` has none. "
                f"Give `{fluid.name}` a `heat_capacity`, or make `{vessel}` isothermal with `T`."
            )
        bases = {s: fluid.basis_of(s) for s in involved}
        if self._settled_in is None:
            self._settle(fluid.name, bases)
        elif self._settled_in[1] != bases:
            raise ModelError(
                f"`{self.name}` already runs in `{self._settled_in[0]}`, whose species have other "
                f"bases than those of `{fluid.name}`. Make a new reaction for `{vessel}`."
            )

    def rate(self, c: Mapping[str, SX], T: SX | None) -> SX:
        """The rate r at a composition and a temperature."""
        if self._law is not None:
            return rounded_off(self._law(c, T), c, self._consumed(1))
        rates = [
            mass_action(constant(T), c, orders, self._consumed(sign))
            for sign, (constant, orders) in zip((1, -1), self._directions, strict=False)
        ]
        return rates[0] - rates[1] if len(rates) > 1 else rates[0]

    def _consumed(self, direction: int) -> list[str]:
        return [s for s, n in self._nominal.items() if direction * n < 0]

    def _read_mapping(self, given: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, float]]:
        """The reactants and the products with their orders, which are NaN where none follows."""
        if not given:
            raise ModelError(f"`{self.name}` needs some species, as in {{'A': -1, 'B': 1}}.")
        self.coefficients, self._nominal = {}, {}
        sides: tuple[dict[str, float], dict[str, float]] = {}, {}
        for s, value in given.items():
            where = f"{self.name}.nu[{s}]"
            if isinstance(value, SX):
                # A coefficient that follows a state may have either sign. It counts as a product's.
                size = self._as_declared(value) if value.is_scalar() else nan
                if size is not None and not isfinite(size):
                    raise ModelError(f"`{where}` must be one finite number, but `{value}` is not.")
                self.coefficients[s], self._nominal[s] = value, 1 if size is None else size
            elif self._measure_of(value, f"nu[{s}]"):
                measures = ["1", "mol/kg", "kg/mol"]
                self.coefficients[s] = self._provisional(f"nu[{s}]", value, measures)
                self._nominal[s] = to_si(value, "", where)
            else:
                self.coefficients[s] = self._nominal[s] = to_si(value, "1", where)
            if self.changes(s):
                is_plain = not isinstance(self.coefficients[s], SX)
                sides[self._nominal[s] >= 0][s] = abs(self._nominal[s]) if is_plain else nan
        return sides

    def _possible(self) -> list[str]:
        return [self.basis] if self.basis else list(AMOUNT)

    def _provisional(
        self, name: str, value: Value | SX, measures: Sequence[str], low: float | None = None
    ) -> SX:
        """A parameter in the first of some measures that fits, until the bases are known."""
        if isinstance(value, SX):
            return value
        symbol = self.parameter(name, value, _first_fit(value, measures), low=low)
        self._unsettled[name] = symbol, value
        return symbol

    def _settle(self, fluid: str, bases: Mapping[str, str]) -> None:
        own = {bases[s]: s for s in self.coefficients}
        if self.basis is None and len(own) > 1:
            raise ModelError(
                f"`{self.name}` involves `{own['mass']}`, which `{fluid}` counts by mass, and "
                f"`{own['mole']}`, which it counts in moles. Say what the rate counts, with "
                "`basis='mass'` or `basis='mole'`."
            )
        basis = self.basis or next(iter(own))
        measures = {
            "heat": f"J/{AMOUNT[basis]}",
            **{k: constant_measure(basis, orders, bases) for k, orders in self._orders.items()},
            **{f"nu[{s}]": coefficient_measure(bases[s], basis) for s in self.coefficients},
        }
        for name, (symbol, value) in self._unsettled.items():
            self._remeasure(symbol, value, measures[name])
        for s, n in self.coefficients.items():
            if bases[s] != basis and not isinstance(n, SX) and n:
                self.coefficients[s] = self.parameter(f"nu[{s}]", n, measures[f"nu[{s}]"])
        self.basis, self._settled_in = basis, (fluid, dict(bases))

    def _constant(
        self, k: Value | SX | Arrhenius, suffix: str, orders: dict[str, float]
    ) -> Callable[[Any], SX]:
        def named(name: str, symbol: SX) -> SX:
            setattr(self, name + suffix, symbol)
            return symbol

        def factor(name: str, value: Value | SX) -> SX:
            self._orders[name + suffix] = orders
            measures = possible_measures(self._possible(), orders)
            return named(name, self._provisional(name + suffix, value, measures, 0))

        def energy(name: str, value: Value | SX, measure: str) -> SX:
            is_given = isinstance(value, SX)
            return named(name, value if is_given else self.parameter(name + suffix, value, measure))

        if unknown := [s for s, order in orders.items() if isnan(order)]:
            fix = (
                "Give the `rate`"
                if suffix
                else f"Give `orders={{{unknown[0]!r}: 1}}`, or the `rate`"
            )
            raise ModelError(
                f"The coefficient of `{unknown[0]}` in `{self.name}` is no plain number, so it "
                f"cannot be an order. {fix}."
            )
        if not isinstance(k, Arrhenius):
            constant = factor("k", k)
            return lambda T: constant
        k0 = factor("k0", k.k0)
        if k.E is None:
            theta = energy("E_over_R", k.E_over_R, "delta_K")
        else:
            if not hasattr(self, "R"):
                self.R = self.parameter("R", GAS_CONSTANT, "J/(mol*K)", positive=True)
            theta = energy("E", k.E, "J/mol") / self.R
        negated = -theta
        return lambda T: k0 * exp(negated / T)


def _first_fit(value: Value, measures: Sequence[str]) -> str:
    for measure in measures:
        with suppress(ModelError):
            to_si(value, measure, "")
            return measure
    return measures[0]


def on_one_basis(reactions: Sequence[Reaction], fluid: Fluid) -> frozenset[str]:
    """The names of a vessel's relations in which no bare number may stand for a molar mass."""
    alike = [
        f"species[{s}]"
        for s in fluid.species
        if all(r.basis == fluid.basis_of(s) for r in reactions if r.changes(s))
    ]
    return frozenset(
        ["energy", *alike, *(f"kinetics[{r.name}]" for r in reactions)] * bool(reactions)
    )


def runnable(
    given: Sequence[Reaction] | Reaction, fluid: Fluid, vessel: str, *, has_temperature: bool
) -> tuple[Reaction, ...]:
    """The reactions that a vessel was given, if all of them can run in it."""
    reactions = tuple(given) if isinstance(given, Iterable) else (given,)
    for k, reaction in enumerate(reactions):
        if not isinstance(reaction, Reaction):
            raise ModelError(f"`{vessel}` takes a list of `Reaction`s, but got {given!r}.")
        if any(reaction.name == earlier.name for earlier in reactions[:k]):
            raise ModelError(f"`{vessel}` has two reactions named `{reaction.name}`. Rename one.")
        reaction.check(fluid, vessel, has_temperature=has_temperature)
    return reactions
