"""Reactions and their rate laws."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from casadi import SX, exp

from flowsheet import ModelError, Shared, Value, checked_arguments, to_si
from units.chemistry.depletion import mass_action, rounded_off
from units.chemistry.fluids import GAS_CONSTANT, Fluid
from units.chemistry.stoichiometry import parse


@checked_arguments
@dataclass(frozen=True)
class Arrhenius:
    """k = k0 · exp(−E / (R T)). Give the activation energy as `E` or as `E_over_R`."""

    k0: Value
    _: KW_ONLY
    E: Value | None = None
    E_over_R: Value | None = None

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

    An order may be anything from 0 up. At order 0 a reaction ends when its reactant does, and then
    keeps pace with any supply. Where an order is below 1, or `rate` takes a root of c, the law is
    rounded off below the vessel's `c[s].resolution`. A run sets that to ten times the absolute
    tolerance of c, and a steady state narrows it until it does not count. A `rate` that does not
    vanish with its reactant is taken at its word, and the run stops when there is none left.

    Parameters: `k`, or `k0` with `E` or `E_over_R`; the same with `_reverse`; `heat`.
    """

    k: SX
    k0: SX
    E: SX
    E_over_R: SX

    def __init__(
        self,
        name: str,
        equation: str,
        *,
        k: Value | Arrhenius | None = None,
        heat: Value = 0,
        orders: Mapping[str, float] | None = None,
        rate: Callable[[Mapping[str, SX], Any], Any] | None = None,
        k_reverse: Value | Arrhenius | None = None,
    ) -> None:
        super().__init__(name)
        self.equation = equation
        reactants, products, reversible = parse(equation, name)
        self._has_empty_side = not (reactants and products)
        species = dict.fromkeys([*reactants, *products])
        self.coefficients = {s: products.get(s, 0) - reactants.get(s, 0) for s in species}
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
        self._directions = [
            (self._constant(value, suffix, sum(powers.values())), powers)
            for value, suffix, powers in (
                (k, "", reactants | given),
                (k_reverse, "_reverse", products),
            )
            if value is not None
        ]
        self._needs_temperature = any(isinstance(value, Arrhenius) for value in (k, k_reverse))
        self.heat = self.parameter("heat", heat, "J/mol")

    def check(self, fluid: Fluid, vessel: str, *, has_temperature: bool) -> None:
        """Refuse a vessel in which the reaction cannot run."""
        for species in [*self.coefficients, *(s for _, powers in self._directions for s in powers)]:
            fluid.require(species, self.name)
        if fluid.is_gas and self._has_empty_side:
            raise ModelError(
                f"`{self.name}` has an empty side, but every species counts towards the pressure "
                f"in `{vessel}`. Name them all."
            )
        if self._needs_temperature and not has_temperature:
            raise ModelError(
                f"`{self.name}` depends on temperature, but `{vessel}` has none. "
                f"Give `{fluid.name}` a `heat_capacity`, or make `{vessel}` isothermal with `T`."
            )

    def rate(self, c: Mapping[str, SX], T: SX | None) -> SX:
        """The rate r at a composition and a temperature."""
        if self._law is not None:
            return rounded_off(self._law(c, T), c, self.coefficients)
        rates = []
        for sign, (constant, orders) in zip((1, -1), self._directions, strict=False):
            consumed = [s for s, n in self.coefficients.items() if sign * n < 0]
            rates.append(mass_action(constant(T), c, orders, consumed))
        return rates[0] - rates[1] if len(rates) > 1 else rates[0]

    def _constant(self, k: Value | Arrhenius, suffix: str, order: float) -> Callable[[Any], SX]:
        def declare(name: str, value: Value, measure: str, low: float | None = None) -> SX:
            symbol = self.parameter(name + suffix, value, measure, low=low)
            setattr(self, name + suffix, symbol)
            return symbol

        excess = round(order - 1, 9)
        familiar = {0.0: "1/s", 1.0: "m^3/(mol*s)", -1.0: "mol/(m^3*s)"}
        measure = familiar.get(excess, f"(m^3/mol)^{excess:g}/s")
        if not isinstance(k, Arrhenius):
            constant = declare("k", k, measure, 0)
            return lambda T: constant
        k0 = declare("k0", k.k0, measure, 0)
        if k.E_over_R is not None:
            theta = declare("E_over_R", k.E_over_R, "delta_K")
        else:
            if not hasattr(self, "R"):
                self.R = self.parameter("R", GAS_CONSTANT, "J/(mol*K)", positive=True)
            theta = declare("E", k.E or 0, "J/mol") / self.R
        negated = -theta
        return lambda T: k0 * exp(negated / T)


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
