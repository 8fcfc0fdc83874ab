"""Activity coefficients from a molecule's groups: Weidlich and Gmehling's UNIFAC (Dortmund)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from itertools import permutations
from typing import NamedTuple

from casadi import SX, exp, log

from flowsheet import ModelError
from units.chemistry.activity import EXAMPLE, Gammas, arguments, of_each_species
from units.chemistry.compounds import Compound
from units.chemistry.fluids import Fluid
from units.streams.ports import total

SOURCE = "Dortmund UNIFAC, with the parameters of 2016 and the DDBST's groups"
ADVICE = f"Use `activity='NRTL'`, with `pairs={{(..., ...): {EXAMPLE}}}` for what it lacks."


class Molecule(NamedTuple):
    """Its volume r and surface q, and that surface by main group, between which the forces act."""

    r: float
    q: float
    surfaces: dict[str, float]


def unifac(fluid: Fluid, compounds: Mapping[str, Compound]) -> Gammas:
    """Declare the formulas on a fluid."""
    molecules, interactions = _look_up(fluid, compounds)
    groups = [*dict.fromkeys(group for m in molecules.values() for group in m.surfaces)]

    def interaction(a: float, b: float, c: float, T: SX) -> SX:
        return exp(-a / T - b - c * T)

    psi = {
        (m, n): fluid.formula(f"Psi[{m},{n}]", ["T"], partial(interaction, *numbers))
        for (m, n), numbers in interactions.items()
    }

    def mean(sizes: list[float], x: tuple[SX, ...]) -> SX:
        return total(size * share for size, share in zip(sizes, x, strict=True))

    def surface_share(group: str, *x: SX) -> SX:
        own = [m.surfaces.get(group, 0) for m in molecules.values()]
        return mean(own, x) / mean([m.q for m in molecules.values()], x)

    theta = {
        m: fluid.formula(f"Theta[{m}]", arguments(fluid)[:-1], partial(surface_share, m))
        for m in groups
    }

    def residual(k: str, *state: SX) -> SX:
        """ln Γ of a group, for each unit of its surface."""
        shares = {m: theta[m](*state[:-1]) for m in groups}
        p = {(m, m): SX(1) for m in groups} | {pair: f(state[-1]) for pair, f in psi.items()}
        around = {n: total(shares[m] * p[m, n] for m in groups) for n in groups}
        return 1 - log(around[k]) - total(shares[m] * p[k, m] / around[m] for m in groups)

    residuals = {
        k: fluid.formula(f"residual[{k}]", arguments(fluid), partial(residual, k)) for k in groups
    }

    def gamma(species: str, *state: SX) -> SX:
        x, T, own, all_ = state[:-1], state[-1], molecules[species], molecules.values()
        volume = own.r**0.75 / mean([m.r**0.75 for m in all_], x)
        shape = own.r / own.q * mean([m.q for m in all_], x) / mean([m.r for m in all_], x)
        pure = [float(s == species) for s in molecules]
        by_size = 1 - volume + log(volume) - 5 * own.q * (1 - shape + log(shape))
        by_groups = (
            surface * (residuals[k](*x, T) - residuals[k](*pure, T))
            for k, surface in own.surfaces.items()
        )
        return exp(by_size + total(by_groups))

    return of_each_species(fluid, "gamma", gamma)


def _look_up(
    fluid: Fluid, compounds: Mapping[str, Compound]
) -> tuple[dict[str, Molecule], dict[tuple[str, str], tuple[float, ...]]]:
    from thermo import unifac as tables

    molecules, numbers, owners = {}, {}, {}
    for s, compound in compounds.items():
        counts = tables.UNIFAC_group_assignment_DDBST(compound.cas, "MODIFIED_UNIFAC")
        if not counts or counts.keys() - tables.DOUFSG.keys():
            raise ModelError(
                f"In `{fluid.name}`, UNIFAC has no groups for `{compound.name}`. {ADVICE}"
            )
        parts = [(tables.DOUFSG[number], count) for number, count in counts.items()]
        surfaces: dict[str, float] = {}
        for part, count in parts:
            surfaces[part.main_group] = surfaces.get(part.main_group, 0) + count * part.Q
            numbers[part.main_group], owners[part.main_group] = part.main_group_id, compound.name
        r = sum(count * part.R for part, count in parts)
        molecules[s] = Molecule(r, sum(surfaces.values()), surfaces)
    interactions = {}
    for m, n in permutations(numbers, 2):
        if (known := tables.DOUFIP2016.get(numbers[m], {}).get(numbers[n])) is None:
            raise ModelError(
                f"In `{fluid.name}`, UNIFAC has no parameters between the group {m} of "
                f"`{owners[m]}` and the group {n} of `{owners[n]}`. {ADVICE}"
            )
        interactions[m, n] = tuple(known)
    return molecules, interactions
