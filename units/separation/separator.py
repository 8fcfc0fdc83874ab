"""What the flash drums and the column share: mole fractions inside, and streams at their ports."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from casadi import SX

from flowsheet import Equation, Limit, ModelError, Relation, Unit, Value
from units.chemistry.fluids import BySpecies, require_fluid
from units.chemistry.molar import MISFIT, Blend, Mixture, mole_fractions
from units.streams.ports import Inlet, Outlet, total


class Separator(Unit):
    """A one-way unit at a set pressure, which counts in moles. Its feed is `F`, of `z`."""

    T: Any  # a symbol, or one for each stage

    def __init__(self, name: str, fluid: Blend, p: Value, x0: Mapping[str, Value] | None) -> None:
        super().__init__(name)
        self.fluid = require_fluid(fluid, Blend, f"`{name}`")
        self.inlet = self.port("inlet", Inlet(fluid))
        self.p = self.parameter("p", p, "Pa", positive=True)
        self.F = self.variable("F", "mol/s")
        self._x0 = {} if x0 is None else fluid.fractions(x0, f"{name}.x0")
        self.z = BySpecies((s, self.variable(f"z[{s}]", "1")) for s in fluid.species)

    def require_boiling(self) -> None:
        """Refuse a fluid that lacks what an energy balance with a vapour needs."""
        if isinstance(fluid := self.fluid, Mixture):
            self._require(
                antoine=fluid.antoine,
                latent_heat=fluid.latent_heat,
                heat_capacity=fluid.has_temperature,
            )

    def _constant_fluid(self, instead: str) -> Mixture:
        """The fluid, for a unit that needs constant properties."""
        if not isinstance(self.fluid, Mixture):
            raise ModelError(
                f"`{self.name}` needs the constant properties of a `Mixture`, but "
                f"`{self.fluid.name}` is `Chemicals`. {instead}"
            )
        return self.fluid

    def _require(self, **properties: object) -> None:
        for name, given in properties.items():
            if not given:
                raise ModelError(f"`{self.name}` needs `{self.fluid.name}` to have `{name}`.")

    def _set_product_temperature(self, T: Value | None) -> None:
        if T is not None:
            self.fluid.require_temperature(f"{self.name}.T")
            self.T = self.input("T", T, "K", positive=True)
        elif self.fluid.has_temperature:
            raise ModelError(
                f"`{self.name}` has no energy balance, but `{self.fluid.name}` has a temperature. "
                "Give the `T` at which the products leave."
            )

    def _liquid(self, stage: str = "") -> BySpecies[SX]:
        """Mole fractions that start at `x0`, or as the feed. The last follows from the others."""
        *others, last = self.fluid.species
        x = BySpecies(
            (
                s,
                self.variable(
                    f"x[{stage}{s}]", "1", start=self._x0.get(s), low=0, high=1, guess=self.z[s]
                ),
            )
            for s in others
        )
        x[last] = self.variable(f"x[{stage}{last}]", "1", low=0, guess=0.5)
        return x

    def _vapour(self, stage: str = "") -> BySpecies[SX]:
        return BySpecies((s, self.variable(f"y[{stage}{s}]", "1")) for s in self.fluid.species)

    def _summation(self, x: Mapping[str, SX], name: str = "summation") -> Equation:
        *others, last = x.values()
        return Equation(name, last, 1 - total(others))

    def _equilibrium(
        self, x: Mapping[str, SX], y: Mapping[str, SX], stage: str = ""
    ) -> Iterator[Equation]:
        """y = α x / Σ α x, written for a binary as α x / (1 + (α − 1) x)."""
        alpha, (*others, last) = self._constant_fluid("").alpha, self.fluid.species
        mean = alpha[last] + total([(alpha[s] - alpha[last]) * x[s] for s in others])
        for s in x:
            yield Equation(f"equilibrium[{stage}{s}]", y[s], alpha[s] * x[s] / mean)

    def _receive(self) -> Iterator[Relation]:
        inlet, fluid = self.inlet, self.fluid
        yield Equation("inlet.pressure", inlet.p, self.p)
        yield Equation("feed", self.F, inlet.F * total(list(inlet.c.values())))
        for s, fraction in mole_fractions(inlet.c).items():
            yield Equation(f"feed[{s}]", self.z[s], fraction)
        if not isinstance(fluid, Mixture):
            return
        filled = total([fluid.molar_volume[s] * c for s, c in inlet.c.items()])
        yield Limit(
            "feed composition",
            MISFIT**2 - (filled - 1) ** 2,
            f"Σ c · molar_volume at `{inlet.path}` is more than {MISFIT:.0%} away from 1, but a "
            f"`Mixture` has no solvent. List every species in `{fluid.name}`, give feeds their "
            "`z` and vessels a full `c0`, and choose molar volumes that the reactions conserve.",
        )

    def _send(
        self, outlet: Outlet, flow: SX, x: Mapping[str, SX], T: SX | None = None
    ) -> Iterator[Equation]:
        """A molar flow leaves as a liquid stream, at `T` or else at the unit's own."""
        T = getattr(self, "T", None) if T is None else T
        volume = self.fluid.molar_volume_at(x, T)
        yield Equation(f"{outlet.name}.flow", outlet.F, flow * volume)
        for s, fraction in x.items():
            yield Equation(f"{outlet.name}.c[{s}]", outlet.c[s], fraction / volume)
        if self.fluid.has_temperature:
            yield Equation(f"{outlet.name}.T", outlet.T, T)
