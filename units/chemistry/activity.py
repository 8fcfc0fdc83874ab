"""Activity coefficients: those of an ideal liquid, Renon and Prausnitz's NRTL, and the test of
whether a liquid would split in two.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from itertools import combinations
from typing import Any, TypeAlias

import casadi
from casadi import SX, exp, log

from flowsheet import ModelError, Value, unknown_name
from units.chemistry.compounds import Compound
from units.chemistry.fluids import BySpecies, Fluid
from units.streams.ports import total

Gammas: TypeAlias = BySpecies[Callable[..., SX]]  # each a function of all x, and then T
Pairs: TypeAlias = Mapping[tuple[str, str], Mapping[str, Value]]

PAIR_KEYS = "b12", "b21", "alpha", "a12", "a21"
EXAMPLE = "dict(b12=..., b21=..., alpha=0.3)"
SUBSTITUTIONS = 4


def arguments(fluid: Fluid) -> list[str]:
    """Those of a mixture's formula."""
    return [*(f"x[{s}]" for s in fluid.species), "T"]


def nrtl(fluid: Fluid, compounds: Mapping[str, Compound], given: Pairs) -> Gammas:
    """Declare the parameters and the formulas on a fluid. A pair not `given` is ChemSep's."""
    tau: dict[tuple[str, str], Callable[[SX], SX]] = {}
    G: dict[tuple[str, str], Callable[[SX], SX]] = {}

    def declare(i: str, j: str, a: Value, b: Value, alpha: SX) -> None:
        pair = f"[{i},{j}]"
        offset = fluid.parameter(f"a{pair}", a, "1")
        slope = fluid.parameter(f"b{pair}", b, "delta_K")
        tau[i, j] = fluid.formula(f"tau{pair}", ["T"], lambda T: offset + slope / T)
        G[i, j] = fluid.formula(f"G{pair}", ["T"], lambda T: exp(-alpha * tau[i, j](T)))

    pairs = {
        (i, j): given.get((i, j)) or _chemsep(compounds[i], compounds[j])
        for i, j in combinations(compounds, 2)
    }
    if missing := [pair for pair, known in pairs.items() if not known]:
        named = "; ".join(
            f"`{compounds[i].name}` with `{compounds[j].name}`" for i, j in missing[:6]
        )
        raise ModelError(
            f"`{fluid.name}` has no NRTL parameters for {named}. Estimate all activities with "
            f"`activity='UNIFAC'`, or give your own with `pairs={{{missing[0]!r}: {EXAMPLE}}}`."
        )
    for (i, j), known in pairs.items():
        alpha = fluid.parameter(f"alpha[{i},{j}]", known["alpha"], "1")
        declare(i, j, known.get("a12", 0), known["b12"], alpha)
        declare(j, i, known.get("a21", 0), known["b21"], alpha)

    for s in compounds:
        tau[s, s], G[s, s] = (lambda _: SX(0)), (lambda _: SX(1))

    def around(j: str, *state: SX) -> SX:
        return total(x * G[k, j](state[-1]) for k, x in zip(compounds, state, strict=False))

    def mean_tau(j: str, *state: SX) -> SX:
        T, shares = state[-1], zip(compounds, state, strict=False)
        return total(x * tau[k, j](T) * G[k, j](T) for k, x in shares) / S[j](*state)

    def gamma(i: str, *state: SX) -> SX:
        T, shares = state[-1], zip(compounds, state, strict=False)
        terms = (x * G[i, j](T) / S[j](*state) * (tau[i, j](T) - m[j](*state)) for j, x in shares)
        return exp(m[i](*state) + total(terms))

    S = of_each_species(fluid, "S", around)
    m = of_each_species(fluid, "m", mean_tau)
    return of_each_species(fluid, "gamma", gamma)


def of_each_species(fluid: Fluid, name: str, body: Callable[..., SX]) -> Gammas:
    """A formula for each species, from `body(species, *x, T)`."""
    return BySpecies(
        (s, fluid.formula(f"{name}[{s}]", arguments(fluid), partial(body, s)))
        for s in fluid.species
    )


def read_pairs(fluid: Fluid, pairs: Any) -> Pairs:
    """A user's pairs, checked, and each in the order of the fluid's species."""
    where, found = f"`{fluid.name}.pairs`", {}
    shape = f"{where} maps two species to their parameters, as in {{('A', 'B'): {EXAMPLE}}}."
    if not isinstance(pairs, Mapping):
        raise ModelError(shape)
    for pair, values in pairs.items():
        if not (isinstance(pair, tuple) and len({*pair}) == len(pair) == 2) or not isinstance(
            values, Mapping
        ):
            raise ModelError(shape)
        for s in pair:
            fluid.require(s, f"{fluid.name}.pairs")
        for key in values.keys() - set(PAIR_KEYS):
            raise ModelError(f"In {where}: {unknown_name(str(key), PAIR_KEYS, 'NRTL parameter')}")
        for key in (key for key in PAIR_KEYS[:3] if key not in values):
            raise ModelError(
                f"{where} needs `{key}` for {pair!r}. Only `a12` and `a21` may be left out."
            )
        ordered = tuple(sorted(pair, key=fluid.species.index))
        if ordered in found:
            raise ModelError(f"{where} has {pair!r} twice. One entry gives both directions.")
        swap = str.maketrans("12", "12" if ordered == pair else "21")
        found[ordered] = {key.translate(swap): value for key, value in values.items()}
    return found


def _chemsep(one: Compound, other: Compound) -> dict[str, Value]:
    from thermo.interaction_parameters import IPDB

    table = IPDB.tables["ChemSep NRTL"]
    there, back = table.get(f"{one.cas} {other.cas}"), table.get(f"{other.cas} {one.cas}")
    if not (there and back):
        return {}
    return {"b12": there["bij"], "b21": back["bij"], "alpha": there["alphaij"]}


def tangent_distance(gamma: Callable[[SX], SX], x: SX) -> SX:
    """The least Gibbs energy over RT that a second liquid has above the tangent plane at x.

    It is negative if the liquid would split. This is Michelsen's test, by successive substitution
    from each pure species.
    """
    activities, distances = x * gamma(x), []
    for pure in casadi.horzsplit(casadi.densify(SX.eye(x.numel()))):
        before = gamma(pure)
        for _ in range(SUBSTITUTIONS):
            amounts = casadi.fmax(activities, 0) / before
            trial = amounts / casadi.sum1(amounts)
            after = gamma(trial)
            distances.append(casadi.dot(trial, log(after / before)) - log(casadi.sum1(amounts)))
            before = after
    return casadi.mmin(casadi.vcat(distances))
