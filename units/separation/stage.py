"""An equilibrium stage with an energy balance, of which drums and columns are made."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import casadi
from casadi import SX, fmax, fmin, log

from flowsheet import Balance, Equation, Relation, Value, der, usually
from units.chemistry.fluids import BySpecies
from units.separation.separator import Separator
from units.streams.ports import total

BOILING_TIME = 0.02  # s: in which a liquid off its bubble point comes to it
LEAST_FLASH = 1e-5  # of that pace, whatever the `most`: no liquid may rest superheated


class Flow(NamedTuple):
    """A molar flow `N`, with its mole fractions and its molar enthalpy."""

    N: SX
    z: Mapping[str, SX]
    h: SX


class Stages:
    """What the stages of a unit share: its `feed`, and the fluid's properties, written once."""

    def __init__(self, unit: Separator, pace: SX | None = None) -> None:
        unit.require_boiling()
        self.unit, fluid = unit, unit.fluid
        self.tau = unit.parameter("t_boil", BOILING_TIME, "s", positive=True)
        if pace is not None:  # a search for a steady state does better at the unit's own pace
            relaxed = unit.parameter("t_boil.relaxed", 0, "1", low=0, high=1)
            self.tau = usually(self.tau, self.tau + relaxed * pace)
        self.feed = Flow(unit.F, unit.z, unit.variable("h_feed", "J/mol"))
        self._state = SX.sym("state", len(fluid.species) + 1)
        x, T = dict(zip(fluid.species, self._state.nonzeros(), strict=False)), self._state[-1]
        laws = fluid.vapour_pressure, fluid.molar_enthalpy, fluid.molar_heat_capacity
        each = [law(s, T) for law in (*laws, fluid.latent_heat_at) for s in x]
        each += [fluid.activity_coefficient(s, x, T) for s in x]
        slopes = casadi.gradient(fluid.bubble_pressure(x, T), self._state)
        self._values = casadi.cse(casadi.vertcat(*each, slopes))

    def relations(self, stages: Sequence[Stage]) -> Iterator[Relation]:
        """The feed's enthalpy, and the doubts about the stages."""
        fluid, (_, z, h) = self.unit.fluid, self.feed
        each = {s: fluid.molar_enthalpy(s, self.unit.inlet.T) for s in z}
        yield Equation("feed enthalpy", h, _mean(each, z))
        yield from fluid.doubts([(s.x, s.T) for s in stages], [(s.y, s.T) for s in stages])

    def properties(self, x: Mapping[str, SX], T: SX) -> tuple[list[dict[str, SX]], SX]:
        """By species psat, h, cp, the latent heat, gamma and ∂p_bubble/∂x; and ∂p_bubble/∂T."""
        values = casadi.substitute(self._values, self._state, casadi.vertcat(*x.values(), T))
        *each, by_T = casadi.densify(values).nonzeros()
        rows = (each[k:] for k in range(0, len(each), len(x)))
        return [dict(zip(x, row, strict=False)) for row in rows], by_T


class Stage:
    """A mixed liquid `x` that boils at the unit's pressure, unless it is too cold.

        M C_p dT/dt = heating − V H_vap,   which is what the energy balance comes to

    While it boils, V is the flow that keeps T at the bubble point as that moves with x, by the
    `slope`; the `surplus` is the heat that is left for it. So T is always a state, and V is
    explicit: V = 0 needs no other equations.
    """

    def __init__(
        self,
        shared: Stages,
        x: Mapping[str, SX],
        y: Mapping[str, SX],
        number: int | None = None,
        T0: Value | None = None,
    ) -> None:
        self._shared, self.x, self.y, unit = shared, x, y, shared.unit
        self._own, self._of = ("", "") if number is None else (f"[{number}]", f"{number},")

        def one(name: str, measure: str) -> SX:
            return unit.variable(name + self._own, measure)

        def each(name: str, measure: str, species: Iterable[str] = x) -> BySpecies[SX]:
            return BySpecies((s, unit.variable(f"{name}[{self._of}{s}]", measure)) for s in species)

        self.T_boil, self.p_bubble = one("T_boil", "K"), one("p_bubble", "Pa")
        self.T = unit.variable(f"T{self._own}", "K", start=T0, low=0, guess=self.T_boil)
        self.gamma, self.K = each("gamma", "1"), each("K", "1")
        self.dT_dx = each("slope", "delta_K", [*x][:-1])
        self.h, self.H, self.latent_heat = (one(n, "J/mol") for n in ("h", "H", "H_vap"))
        self.cp, self.heating = one("C_p", "J/(mol*K)"), one("heating", "W")
        self.surplus, self.V = one("surplus", "W"), one("V", "mol/s")

    def relations(
        self,
        M: SX,
        entering: Sequence[Flow],
        Q: SX | int,
        drawn: SX,
        *,
        condenser: SX | None = None,
        most: SX | None = None,
    ) -> Iterator[Relation]:
        """With the heat Q, and the liquid that is `drawn` off. A `condenser` is the duty that
        leaves in place of any vapour. Superheat flashes off no faster than makes V the `most`.
        """
        x, y, T, V, own = self.x, self.y, self.T, self.V, self._own
        (psat, h, cp, latent, gamma, by_x), by_T = self._shared.properties(x, T)
        yield from self._equilibrium(psat, gamma, by_x, by_T)
        yield Equation(f"heat capacity{own}", self.cp, _mean(cp, x))
        yield Equation(f"liquid enthalpy{own}", self.h, _mean(h, x))
        yield Equation(f"latent heat{own}", self.latent_heat, _mean(latent, y))
        yield Equation(f"vapour enthalpy{own}", self.H, _mean(h, y) + self.latent_heat)
        brought = total(flow.N * (flow.h - _mean(h, flow.z)) for flow in entering)
        yield Equation(f"heating{own}", self.heating, brought + Q)

        def rise(z: Mapping[str, SX]) -> SX:
            """Of the bubble point, times M, for each mole that is mixed in."""
            return total(slope * (z[s] - x[s]) for s, slope in self.dT_dx.items())

        mixing = total(flow.N * rise(flow.z) for flow in entering)
        superheat, surplus = M * (T - self.T_boil) / self._shared.tau, self.surplus
        yield Equation(f"surplus{own}", surplus, self.heating + self.cp * (superheat - mixing))
        if condenser is None:
            per_mole = self.latent_heat - self.cp * rise(y)
            boiling = allowed = surplus / per_mole
            if most is not None:
                needed = boiling - (1 - LEAST_FLASH) * self.cp * superheat / per_mole
                allowed = fmin(boiling, fmax(most, needed))
            yield Equation(f"boiling{own}", V, usually(boiling, fmax(allowed, 0)))
            taken, leaving = V * self.latent_heat, V * self.H
        else:
            yield Equation(f"boiling{own}", V, 0)
            yield Equation("condenser", condenser, surplus)
            taken = leaving = condenser
        yield Equation(f"temperature{own}", M * self.cp * der(T), self.heating - taken)
        yield Balance(
            f"energy{own}",
            M * self.h,
            inflow=total(flow.N * flow.h for flow in entering) + Q,
            outflow=drawn * self.h + leaving,
            implied=True,
        )

    def _equilibrium(
        self, psat: Mapping[str, SX], gamma: Mapping[str, SX], by_x: Mapping[str, SX], by_T: SX
    ) -> Iterator[Equation]:
        x, p, bubble, own, of = self.x, self._shared.unit.p, self.p_bubble, self._own, self._of
        for s, K in self.K.items():
            yield Equation(f"activity[{of}{s}]", self.gamma[s], gamma[s])
            yield Equation(f"volatility[{of}{s}]", K, self.gamma[s] * psat[s] / p)
            yield Equation(f"equilibrium[{of}{s}]", self.y[s], K * x[s] * p / bubble)
        yield Equation(f"bubble pressure{own}", bubble, p * _mean(self.K, x))
        # One step of Newton's method from T, which is exact where it counts: at the bubble point.
        yield Equation(f"bubble point{own}", self.T_boil, self.T - bubble * log(bubble / p) / by_T)
        *_, last = by_x.values()
        for s, slope in self.dT_dx.items():
            yield Equation(f"bubble slope[{of}{s}]", slope, (last - by_x[s]) / by_T)


def _mean(values: Mapping[str, SX], x: Mapping[str, SX]) -> SX:
    return total(values[s] * x[s] for s in x)
