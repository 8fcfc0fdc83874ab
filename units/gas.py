"""Units for an ideal gas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from casadi import SX, fmax, fmin, if_else, sqrt

from flowsheet import Balance, Equation, ModelError, Relation, Value, to_si, usually
from units.boundaries import ATMOSPHERE
from units.flow import coefficient, signed_root
from units.fluids import GAS_CONSTANT, BySpecies, require_fluid
from units.manifold import Manifold
from units.molar import IdealGas, mean, mole_fractions
from units.ports import Contents, HeatPort, Stream, total
from units.reactions import Reaction, runnable

STANDARD_TEMPERATURE = 298.15
GAMMA_OF_AIR = 1.4
# A vessel's pressure carries the solver's relative error. A narrower band would let that noise
# breathe gas in and out through the valve.
BAND = 1e-5


class GasVessel(Manifold):
    """A rigid, well-mixed vessel of ideal gas, with any number of ports and reactions.

        d(V c)/dt           = Σ F_in c_in − Σ F_out c + V Σ ν r
        d(V Σ c cv T)/dt    = Σ F_in Σ c_in cp T_in − Σ F_out Σ c cp T + Q − V Σ ΔH₀ r
        p                   = R T Σ c

    All its ports are at `p`, so it also mixes and splits streams of gas. A reaction's `heat` is
    ΔH at `T_ref`, 298.15 K, and ΔH₀ = ΔH − T_ref Σ ν cp. The heat Q comes through `wall`. It starts
    at `p0`, `T0` and the mole fractions `y0`. `T`, in place of `T0`, makes it isothermal.

    States: `c[s]`, `T`. Variables: `p`, `y[s]`, `rate[reaction]`. Input: `T`, if given.
    Parameter: `V`.
    """

    icon = "gas_vessel"
    for_gas = True

    def __init__(
        self,
        name: str,
        fluid: IdealGas,
        reactions: Sequence[Reaction] = (),
        *,
        V: Value,
        inlets: int = 1,
        outlets: int = 1,
        p0: Value = ATMOSPHERE,
        T0: Value | None = None,
        y0: Mapping[str, Value] | None = None,
        T: Value | None = None,
    ) -> None:
        super().__init__(name, require_fluid(fluid, IdealGas, f"`{name}`"), inlets, outlets)
        if (T is None) == (T0 is None):
            raise ModelError(f"`{name}` takes exactly one of `T0`, to start at, and `T`, to hold.")
        self.fluid, self._isothermal = fluid, T is not None
        self.V = self.parameter("V", V, "m^3", positive=True)
        pressure = to_si(p0, "Pa", f"{name}.p0")
        temperature = to_si(T0, "K", f"{name}.T0") if T is None else to_si(T, "K", f"{name}.T")
        if min(pressure, temperature) <= 0:
            raise ModelError(f"`{name}` needs some gas: `p0` and its temperature must be positive.")
        moles = pressure / (GAS_CONSTANT * temperature)
        self.c = BySpecies(
            (s, self.variable(f"c[{s}]", "mol/m^3", start=y * moles, low=0))
            for s, y in fluid.fractions(y0, f"{name}.y0").items()
        )
        if T is None:
            self.T = self.variable("T", "K", start=temperature, low=0)
        else:
            self.T = self.input("T", T, "K", positive=True)
        self.p = self.variable("p", "Pa", low=0)
        self.y = BySpecies((s, self.variable(f"y[{s}]", "1")) for s in fluid.species)
        self.wall = self.port("wall", HeatPort())
        self.reactions = runnable(reactions, fluid, name, has_temperature=True)
        self.rate = {
            r.name: self.variable(f"rate[{r.name}]", "mol/(m^3*s)") for r in self.reactions
        }
        if self.reactions:
            self.T_ref = self.parameter("T_ref", STANDARD_TEMPERATURE, "K", positive=True)

    def equations(self) -> Iterator[Relation]:
        V, T, c = self.V, self.T, self.c
        yield Equation("gas law", self.p, self.fluid.R * T * total(list(c.values())))
        yield Equation("wall", self.wall.T, T)
        for r in self.reactions:
            yield Equation(f"kinetics[{r.name}]", self.rate[r.name], r.rate(c, T))
        for s, y in mole_fractions(c).items():
            yield Equation(f"fraction[{s}]", self.y[s], y)
            made = [r.coefficients.get(s, 0) * self.rate[r.name] for r in self.reactions]
            yield Balance(
                f"species[{s}]",
                V * c[s],
                inflow=total([port.F * port.flowing.c[s] for port in self.inlets]),
                outflow=total([port.F * port.flowing.c[s] for port in self.outlets]),
                generation=V * total(made),
            )
        if not self._isothermal:
            yield self._energy()
        sent: list[tuple[Stream, Contents]] = [(port, port.back) for port in self.inlets]
        for port, contents in [*sent, *((port, port) for port in self.outlets)]:
            yield Equation(f"{port.name}.pressure", port.p, self.p)
            yield Equation(f"{port.name}.T", contents.T, T)
            for s in c:
                yield Equation(f"{port.name}.c[{s}]", contents.c[s], c[s])

    def _energy(self) -> Balance:
        cp, R = self.fluid.cp, self.fluid.R

        def enthalpy(ports: Sequence[Stream]) -> SX:
            return total([p.F * p.flowing.c[s] * cp[s] * p.flowing.T for p in ports for s in cp])

        def heat(reaction: Reaction) -> SX:
            change = total([n * cp[s] for s, n in reaction.coefficients.items()])
            return reaction.heat - change * self.T_ref

        return Balance(
            "energy",
            self.V * total([c * (cp[s] - R) for s, c in self.c.items()]) * self.T,
            inflow=enthalpy(self.inlets) + self.wall.Q,
            outflow=enthalpy(self.outlets),
            generation=-self.V * total([heat(r) * self.rate[r.name] for r in self.reactions]),
        )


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
        self.water_density = self.parameter("water_density", 1000, "kg/m^3", positive=True)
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
