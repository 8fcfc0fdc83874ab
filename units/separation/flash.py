"""Flash drums: one equilibrium stage with a constant liquid holdup."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from casadi import SX, log10

from flowsheet import Balance, Equation, Limit, Relation, Value
from units.chemistry.fluids import BySpecies
from units.chemistry.molar import Blend, Mixture, mean
from units.separation.separator import Separator
from units.streams.boundaries import ATMOSPHERE
from units.streams.ports import HeatPort, Outlet, total

INSTEAD = "Use a `FlashDrum`."


class Drum(Separator):
    """The material balances of a flash, for a vapour flow `V` that each kind finds its own way."""

    icon = "flash"
    V: SX

    def __init__(
        self, name: str, fluid: Blend, M: Value, p: Value, x0: Mapping[str, Value] | None
    ) -> None:
        super().__init__(name, fluid, p, x0)
        self.vapour = self.port("vapour", Outlet(fluid))
        self.liquid = self.port("liquid", Outlet(fluid))
        self.M = self.parameter("M", M, "mol", positive=True)
        self.L = self.variable("L", "mol/s")
        self.x, self.y = self._liquid(), self._vapour()

    def _material(self, remedy: str) -> Iterator[Relation]:
        M, L, V, x, y = self.M, self.L, self.V, self.x, self.y
        yield Limit("liquid phase", L, f"`{self.name}` loses its liquid phase. {remedy}")
        yield from self._receive()
        yield Balance("moles", M, inflow=self.F, outflow=L + V)
        for s in self.fluid.species[:-1]:
            yield Balance(
                f"species[{s}]", M * x[s], inflow=self.F * self.z[s], outflow=L * x[s] + V * y[s]
            )
        yield self._summation(x)
        yield from self._send(self.vapour, V, y)
        yield from self._send(self.liquid, L, x)


class Flash(Drum):
    """A flash drum with constant relative volatilities, from which a set vapour flow is drawn.

        dM/dt      = F − L − V
        d(M x)/dt  = F z − L x − V y
        y          = α x / Σ α x

    Flows are molar. The liquid holdup `M` is held, and the vapour's is neglected. The drum is at
    the pressure `p`, and sets the flows of its outlets `vapour` and `liquid`; the vapour leaves
    condensed. There is no energy balance: if the fluid has a temperature, both leave at `T`. It
    starts at `x0`, or else as its feed. It is one-way, and stops if V exceeds F.

    States: `x[s]`, but for the last species. Variables: `y[s]`, `F`, `z[s]`, `L`.
    Inputs: `V`, `T`. Parameters: `M`, `p`.
    """

    def __init__(
        self,
        name: str,
        fluid: Mixture,
        *,
        M: Value,
        V: Value,
        p: Value = ATMOSPHERE,
        T: Value | None = None,
        x0: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name, fluid, M, p, x0)
        self._require(volatility=self._constant_fluid(INSTEAD).alpha)
        self.V = self.input("V", V, "mol/s", low=0)
        self._set_product_temperature(T)

    def equations(self) -> Iterator[Relation]:
        yield from self._material("Keep `V` below the feed.")
        yield from self._equilibrium(self.x, self.y)


class RaoultFlash(Drum):
    """A flash drum that boils at a set pressure, by Raoult's law, with an energy balance.

        dM/dt      = F − L − V
        d(M x)/dt  = F z − L x − V y
        dU/dt      = F h_feed − L h − V H + Q,   U = M h
        y = K x,   K = p_sat(T)/p,   Σ y = 1
        h = Σ x cp T,   H = Σ y (cp T + latent_heat)

    Flows are molar. The liquid holdup `M` is held, and the vapour's is neglected. The liquid is at
    its bubble point, so `T` follows from `x`, and the energy balance gives `V`. The heat Q comes
    through `wall`; with no link, the drum is adiabatic. It sets the flows of its outlets `vapour`
    and `liquid`. The vapour leaves condensed at `T`, having given up `Q_condenser`. It starts at
    `x0`, or else as its feed. It is one-way, and stops if it loses either phase.

    States: `x[s]`, but for the last species. Variables: `T`, `y[s]`, `K[s]`, `F`, `z[s]`, `L`, `V`,
    `h`, `H`, `Q_condenser`. Parameters: `M`, `p`.
    """

    def __init__(
        self,
        name: str,
        fluid: Mixture,
        *,
        M: Value,
        p: Value = ATMOSPHERE,
        x0: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name, fluid, M, p, x0)
        self._constant_fluid(INSTEAD)
        self.require_boiling()
        self.wall = self.port("wall", HeatPort())
        boiling = {s: B / (A - log10(self.p / u)) - C for s, (A, B, C, u) in fluid.antoine.items()}
        self.T = self.variable("T", "K", low=0, guess=mean(boiling, self.z))
        self.V = self.variable("V", "mol/s")
        self.K = BySpecies((s, self.variable(f"K[{s}]", "1")) for s in fluid.species)
        self.h_feed, self.h, self.H = (self.variable(n, "J/mol") for n in ("h_feed", "h", "H"))
        self.U = self.variable("U", "J")
        self.Q_condenser = self.variable("Q_condenser", "W")

    def equations(self) -> Iterator[Relation]:
        fluid, x, y, T = self._constant_fluid(INSTEAD), self.x, self.y, self.T
        yield Limit(
            "vapour phase",
            self.V,
            f"`{self.name}` loses its vapour phase: it is too cold to boil. "
            "Warm the feed, add heat, or lower `p`.",
        )
        yield from self._material("More boils off than is fed: give less heat, or raise `p`.")
        for s, K in self.K.items():
            yield Equation(f"volatility[{s}]", K, fluid.vapour_pressure(s, T) / self.p)
            yield Equation(f"raoult[{s}]", y[s], K * x[s])
        yield Equation("bubble point", total(list(y.values())), 1)
        yield Equation("wall", self.wall.T, T)

        def sensible(fractions: Mapping[str, SX], T: SX) -> SX:
            return fluid.density * fluid.heat_capacity * fluid.molar_volume_at(fractions) * T

        latent = mean(fluid.latent_heat, y)
        yield Equation("feed enthalpy", self.h_feed, sensible(self.z, self.inlet.T))
        yield Equation("liquid enthalpy", self.h, sensible(x, T))
        yield Equation("vapour enthalpy", self.H, sensible(y, T) + latent)
        yield Equation("held enthalpy", self.U, self.M * self.h)
        yield Equation("condenser", self.Q_condenser, self.V * latent)
        yield Balance(
            "energy",
            self.U,
            inflow=self.F * self.h_feed + self.wall.Q,
            outflow=self.L * self.h + self.V * self.H,
        )
