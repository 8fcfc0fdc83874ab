"""A vessel's balances for a liquid whose volume follows its temperature and composition."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, TypeVar

import casadi
from casadi import SX

from flowsheet import Balance, Equation, Relation, der, usually
from units.chemistry.chemicals import Chemicals
from units.streams.ports import total

if TYPE_CHECKING:
    from units.vessels.vessel import Vessel

V = TypeVar("V", bound="Vessel")


def with_expansion(
    equations: Callable[[V], Iterable[Relation]],
) -> Callable[[V], Iterable[Relation]]:
    """Let a vessel's balances of `volume`, `species[s]` and `energy` serve for `Chemicals` too.

    Their moles fill the vessel, so that the concentrations are not free. With n the net gain of
    each species and E that of energy, those balances come to these, in x and T:

        V Σ c · dx/dt     = n − x Σ n
        V Σ c cp · dT/dt  = E − Σ n h,   which is the `heating`
        dV/dt             = Σ n v + V Σ c dv/dt,   which is the flows' net plus the `expansion`

    The balances of species and energy are then implied, and a run's audit still checks them.
    """

    @wraps(equations)
    def stated(vessel: V) -> Iterable[Relation]:
        relations, fluid = equations(vessel), vessel.fluid
        return (
            _in_x_and_T(vessel, fluid, [*relations]) if isinstance(fluid, Chemicals) else relations
        )

    return stated


def _in_x_and_T(vessel: Vessel, fluid: Chemicals, relations: list[Relation]) -> Iterator[Relation]:
    yield from (relation for relation in relations if not isinstance(relation, Balance))
    balances = {r.name: r for r in relations if isinstance(r, Balance)}
    gains = _gains(vessel, balances)
    volume = balances.pop("volume")
    yield replace(volume, generation=vessel.expansion)
    yield from (replace(balance, implied=True) for balance in balances.values())

    x, T, v = vessel.x, vessel.T, vessel.v
    n, (*others, last) = {s: gains[f"species[{s}]"] for s in x}, x
    yield Equation("summation", x[last], 1 - total(x[s] for s in others))
    yield Equation("molar volume", v, fluid.molar_volume_at(x, T))
    for s, c in vessel.c.items():
        yield Equation(f"concentration[{s}]", c, x[s] / v)
    moles = vessel._mixed_volume(volume.holdup) / v
    for s in others:
        yield Equation(f"composition[{s}]", moles * der(x[s]), n[s] - x[s] * total(n.values()))

    if "energy" in gains:
        cp = vessel.C_p
        yield Equation(
            "heat capacity", cp, total(x[s] * fluid.molar_heat_capacity(s, T) for s in x)
        )
        brought = total(n[s] * fluid.molar_enthalpy(s, T) for s in x)
        yield Equation("heating", vessel.heating, gains["energy"] - brought)
        yield Equation("temperature", moles * cp * der(T), vessel.heating)
        warming = vessel.heating / cp
    else:
        warming = moles * der(T)
    swelling = casadi.jacobian(fluid.molar_volume_at(x, T), T) * warming
    yield Equation(
        "expansion", vessel.expansion, fluid.molar_volume_at(n, T) - gains["volume"] + swelling
    )
    yield from fluid.doubts([(x, T)])


def _gains(vessel: Vessel, balances: dict[str, Balance]) -> dict[str, SX]:
    """The net of each balance. What leaves changes neither x nor T, so it may be left out."""
    nets = casadi.vcat([SX(b.inflow - b.outflow + b.generation) for b in balances.values()])
    # An outlet's flow counts only as it reverses. A spill never does, and follows the expansion.
    old, new = [o.F for o in vessel.outlets], [usually(0, o.F) for o in vessel.outlets]
    if hasattr(vessel, "spill"):
        old, new = [*old, vessel.spill], [*new, SX(0)]
    if old:
        nets = casadi.substitute(nets, casadi.vcat(old), casadi.vcat(new))
    return dict(zip(balances, casadi.vertsplit(nets), strict=True))
