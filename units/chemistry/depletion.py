"""Rate laws as a species runs out.

Below first order, c^order has an infinite slope at zero, or at order 0 a jump, and no solver can
follow either. So below the least concentration that the solver resolves, the law gives way to a
straight line through zero, which also pulls back what has fallen a hair below.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import reduce

import casadi
from casadi import SX, fmax, fmin, if_else, substitute

from flowsheet import Unit, usually
from units.chemistry.fluids import BySpecies, Fluid


class Concentrations(BySpecies[SX]):
    """Those in a vessel. It gives its `molar_volume` if its states are mole fractions."""

    molar_volume: SX | None = None

    def __init__(self, vessel: Unit, fluid: Fluid, symbols: Iterable[tuple[str, SX]]) -> None:
        super().__init__(symbols)
        self._vessel, self.fluid = vessel, fluid
        self._resolutions: dict[str, SX] = {}

    def resolution(self, species: str) -> SX:
        """The least concentration that counts. The engine knows it by its name, and sets it."""
        if species not in self._resolutions:
            name, measure = f"c[{species}].resolution", f"delta_{self.fluid.measure(species)}"
            if self.molar_volume is not None:
                name, measure = f"x[{species}].resolution", "1"
            least = self._vessel.parameter(name, 0, measure, low=0)
            self._resolutions[species] = (
                least if self.molar_volume is None else least / self.molar_volume
            )
        return self._resolutions[species]


def mass_action(
    constant: SX, c: Mapping[str, SX], orders: Mapping[str, float], consumed: Iterable[str]
) -> SX:
    """k Π c^order, which ends when one of the species `consumed` does, whatever its order."""
    rate, consumed = constant, set(consumed)
    steep = {s for s, order in orders.items() if 0 < order < 1 or (order == 0 and s in consumed)}
    if isinstance(c, Concentrations):  # a signed species does not run out
        steep -= {s for s in c.fluid.signed if orders.get(s) == 0}
    if not steep or not isinstance(c, Concentrations):
        for species, order in orders.items():
            rate = rate * _power(c[species], order)
        return rate
    plain, shares = constant, []
    for species, order in orders.items():
        own = c[species]
        plain = plain * own**order
        if species not in steep:
            rate = rate * _factor(own, order, species in c.fluid.signed) if order else rate
            continue
        least = c.resolution(species)
        rate = rate * fmax(own, least) ** order
        shares.append(own / least if species in consumed else if_else(own >= 0, own / least, 0))
    # The scarcest sets the pace. In a product, two that are a hair below zero would go on reacting.
    return usually(plain, rate * fmin(reduce(fmin, shares), 1))


def rounded_off(rate: SX, c: Mapping[str, SX], consumed: Collection[str]) -> SX:
    """Any law, made safe where it takes a root or a fractional power of a concentration."""
    if not isinstance(rate, SX) or not isinstance(c, Concentrations):
        return rate
    bases = list(_bases_of_roots(rate))
    steep = [
        s
        for s in c
        if s not in c.fluid.signed and any(_vanishes_with(base, c[s]) for base in bases)
    ]
    if not steep:
        return rate
    # Those without which nothing reacts share one throttle. The others are interpolated singly.
    needed = [s for s in steep if s in consumed and _vanishes_with(rate, c[s])]
    exact, shares = rate, []
    for species in steep:
        own, least = c[species], c.resolution(species)
        floored = substitute(exact, own, fmax(own, least))
        if species in needed:
            exact = floored
            shares.append(own / least)
        else:
            at_zero, share = substitute(exact, own, SX(0)), if_else(own >= 0, own / least, 0)
            exact = if_else(own > least, floored, at_zero + share * (floored - at_zero))
    return usually(rate, exact * reduce(fmin, shares, SX(1)) if shares else exact)


def _power(c: SX, order: float) -> SX:
    if order == 1:
        return c
    # A fractional power has no value below zero, where a solver may well look.
    return c**order if float(order).is_integer() else usually(c**order, if_else(c > 0, c**order, 0))


def _factor(c: SX, order: float, signed: bool) -> SX:
    return _power(c, order) if signed else if_else(c >= 0, c**order, 0)


def _vanishes_with(term: SX, c: SX) -> bool:
    return bool(casadi.depends_on(term, c) and substitute(term, c, SX(0)).is_zero())


def _bases_of_roots(expression: SX) -> Iterator[SX]:
    seen, waiting = set(), [expression]
    while waiting:
        node = waiting.pop()
        if node.element_hash() in seen:
            continue
        seen.add(node.element_hash())
        waiting += [node.dep(k) for k in range(node.n_dep())]
        if node.op() == casadi.OP_SQRT:
            yield node.dep(0)
        elif node.op() in (casadi.OP_POW, casadi.OP_CONSTPOW):
            exponent = node.dep(1)
            if not exponent.is_constant() or 0 < float(exponent) < 1:
                yield node.dep(0)
