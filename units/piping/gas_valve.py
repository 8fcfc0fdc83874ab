"""A valve for an ideal gas."""

from __future__ import annotations

from collections.abc import Iterator

from casadi import SX, fmax, fmin, if_else, sqrt

from flowsheet import Equation, Relation, Value, usually
from units.chemistry.fluids import require_fluid
from units.chemistry.molar import IdealGas, mean, mole_fractions
from units.piping.valves import WATER_DENSITY, coefficient, signed_root
from units.streams.manifold import Manifold
from units.streams.ports import Contents, Stream

GAMMA_OF_AIR = 1.4
# A vessel's pressure carries the solver's relative error. A narrower band would let that noise
# breathe gas in and out through the valve.
BAND = 1e-5


class GasValve(Manifold):
    """A valve for a gas, which chokes, by the sizing law of IEC 60534. It can shut and reverse.

        x = min(Δp/p, x_choked),   x_choked = xT · γ/1.4
        F = Cv · opening · Y · √(x p · water_density/ρ),   Y = 1 − x/(3 x_choked)
        N = F p/(R T)

    F, p, T, ρ and γ are those upstream. Once choked, the molar flow `N` no longer depends on the
    pressure downstream. The temperature passes through. `Cv` and `Kv` are as for a `Valve`, rated
    with water. The law is exact where x > 1e-5; below that, a cubic keeps its slope finite.

    Input: `opening`, from 0 to 1. Variables: `N`, `x`, `x_choked`, `Y`, `gamma`, `density`.
    Parameters: `Cv`, `xT`.
    """

    icon = "valve"
    for_gas = True

    def __init__(
        self,
        name: str,
        fluid: IdealGas,
        *,
        Cv: Value | None = None,
        Kv: Value | None = None,
        opening: Value = 1,
        xT: Value = 0.7,
    ) -> None:
        super().__init__(name, require_fluid(fluid, IdealGas, f"`{name}`"), 1, 1)
        self.fluid = fluid
        self.Cv = self.parameter("Cv", coefficient(name, Cv, Kv), "m^3/s/Pa^0.5", low=0)
        self.opening = self.input("opening", opening, "1", low=0, high=1)
        self.xT = self.parameter("xT", xT, "1", positive=True, high=1)
        self.water_density = self.parameter("water_density", WATER_DENSITY, "kg/m^3", positive=True)
        self.N = self.variable("N", "mol/s")
        self.density = self.variable("density", "kg/m^3")
        self.gamma, self.x_choked, self.x, self.Y = (
            self.variable(ratio, "1") for ratio in ("gamma", "x_choked", "x", "Y")
        )

    def equations(self) -> Iterator[Relation]:
        inlet, outlet, gas = self.inlet, self.outlet, self.fluid
        drop, y_in, y_back = inlet.p - outlet.p, *map(mole_fractions, (inlet.c, outlet.back.c))

        def upstream(forward: SX, backward: SX) -> SX:
            return usually(forward, if_else(drop >= 0, forward, backward))

        p, RT = upstream(inlet.p, outlet.p), gas.R * upstream(inlet.T, outlet.back.T)
        y = {s: upstream(y_in[s], y_back[s]) for s in gas.species}
        cp, choked = mean(gas.cp, y), self.x_choked
        yield Equation("gas law", self.density, mean(gas.molar_mass, y) * p / RT)
        yield Equation("heat capacities", self.gamma, cp / (cp - gas.R))
        yield Equation("choking", choked, self.xT * self.gamma / GAMMA_OF_AIR)
        yield Equation("pressure ratio", self.x, fmin(upstream(drop, -drop) / p, choked))
        effective = fmax(fmin(drop / p, choked), -choked)
        root = usually(sqrt(self.x * p), sqrt(p) * signed_root(effective, BAND))
        yield Equation("expansion", self.Y, 1 - self.x / (3 * choked))
        F = self.Cv * self.opening * self.Y * root * sqrt(self.water_density / self.density)
        yield Equation("flow", self.N, F * p / RT)
        sides: list[tuple[Stream, Contents, SX, dict[str, SX]]] = [
            (outlet, outlet, inlet.T, y_in),
            (inlet, inlet.back, outlet.back.T, y_back),
        ]
        for port, sent, T, fractions in sides:
            yield Equation(f"{port.name}.flow", port.F, self.N * RT / port.p)
            yield Equation(f"{port.name}.T", sent.T, T)
            for s, fraction in fractions.items():
                yield Equation(f"{port.name}.c[{s}]", sent.c[s], fraction * port.p / (gas.R * T))
