"""A vessel of ideal gas."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from casadi import SX

from flowsheet import Balance, Equation, ModelError, Relation, Value, to_si
from units.chemistry.correlations import STANDARD_T
from units.chemistry.depletion import Concentrations
from units.chemistry.fluids import GAS_CONSTANT, BySpecies, require_fluid
from units.chemistry.molar import IdealGas, mole_fractions
from units.chemistry.reactions import Reaction, on_one_basis, runnable
from units.streams.boundaries import ATMOSPHERE
from units.streams.manifold import Manifold
from units.streams.ports import Contents, HeatPort, Stream, total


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
        self.c = Concentrations(
            self,
            fluid,
            (
                (s, self.variable(f"c[{s}]", "mol/m^3", start=y * moles, low=0))
                for s, y in fluid.fractions(y0, f"{name}.y0").items()
            ),
        )
        if T is None:
            self.T = self.variable("T", "K", start=temperature, low=0)
        else:
            self.T = self.input("T", T, "K", positive=True)
        self.p = self.variable("p", "Pa", low=0)
        self.y = BySpecies((s, self.variable(f"y[{s}]", "1")) for s in fluid.species)
        self.wall = self.port("wall", HeatPort())
        self.reactions = runnable(reactions, fluid, name, has_temperature=True)
        self.rate = {r.name: self.variable(f"rate[{r.name}]", r.measure) for r in self.reactions}
        self._on_one_basis = on_one_basis(self.reactions, fluid)
        if self.reactions:
            self.T_ref = self.parameter("T_ref", STANDARD_T, "K", positive=True)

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
