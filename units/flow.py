"""Valves and pumps."""

from __future__ import annotations

from collections.abc import Iterator

from casadi import SX, fabs, if_else, sign, sqrt

from flowsheet import Equation, ModelError, Relation, Value, flow_coefficient, usually, warn
from units.fluids import Fluid
from units.manifold import Manifold
from units.ports import Inlet, Outlet, pass_through

BAND = 0.01  # Pa: within this of no pressure drop, a cubic stands in for the square root
LARGEST_PLAIN_CV = 0.05


class Valve(Manifold):
    """A valve for a liquid, which can shut, and through which the flow can reverse.

        F = Cv · opening · √Δp

    The law is exact where |Δp| > 0.01 Pa. Inside that band a cubic keeps its slope finite.
    `Cv` is the textbooks', in m³/s/√Pa; write a US datasheet's as "12 gpm/psi^0.5". `Kv` is the
    trade's: the m³/h of water that pass at a drop of 1 bar.

    Input: `opening`, from 0 to 1. Variable: `F`. Parameter: `Cv`.
    """

    icon = "valve"

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        Cv: Value | None = None,
        Kv: Value | None = None,
        opening: Value = 1,
    ) -> None:
        super().__init__(name, fluid, 1, 1)
        self.Cv = self.parameter("Cv", coefficient(name, Cv, Kv), "m^3/s/Pa^0.5", low=0)
        self.opening = self.input("opening", opening, "1", low=0, high=1)
        self.F = self.variable("F", "m^3/s")

    def equations(self) -> Iterator[Relation]:
        inlet, outlet = self.inlet, self.outlet
        yield from pass_through(inlet, outlet)
        yield Equation("through", self.F, inlet.F)
        yield Equation("flow", self.F, self.Cv * self.opening * root_of_drop(inlet, outlet))


class Pump(Manifold):
    """A pump that delivers a set flow against any pressure.

    Input: `F`.
    """

    icon = "pump"

    def __init__(self, name: str, fluid: Fluid, *, F: Value) -> None:
        super().__init__(name, fluid, 1, 1)
        self.F = self.input("F", F, "m^3/s", low=0)

    def equations(self) -> Iterator[Relation]:
        yield from pass_through(self.inlet, self.outlet)
        yield Equation("flow", self.inlet.F, self.F)


def root_of_drop(inlet: Inlet, outlet: Outlet) -> SX:
    """√Δp across a unit, with its sign, and throttled as the vessel upstream runs dry."""
    drop = inlet.p - outlet.p
    supply = if_else(drop >= 0, inlet.supply, outlet.back.supply)
    return usually(sqrt(drop), supply * signed_root(drop))


def signed_root(drop: SX) -> SX:
    """sign(Δp) √|Δp|, joined across zero by the cubic that matches its value and its slope."""
    x = drop / BAND
    return if_else(fabs(x) > 1, sign(drop) * sqrt(fabs(drop)), BAND**0.5 * (5 * x - x**3) / 4)


def coefficient(name: str, Cv: Value | None, Kv: Value | None) -> float:
    """A valve's coefficient in SI, from the one of `Cv` and `Kv` that is given."""
    if (Cv is None) == (Kv is None):
        raise ModelError(f"`{name}` takes exactly one of `Cv` and `Kv`.")
    if Cv is None:
        return flow_coefficient(Kv, f"{name}.Kv", trade=True)
    value = flow_coefficient(Cv, f"{name}.Cv", trade=False)
    if value > LARGEST_PLAIN_CV and str(Cv).replace(".", "", 1).strip().isdigit():
        warn(
            f"`{name}.Cv` is {Cv} m³/s/√Pa, which is enormous. If it is from a US datasheet, "
            f"write Cv='{Cv} gpm/psi^0.5'; if it is in m³/h at 1 bar, write Kv={Cv}."
        )
    return value
