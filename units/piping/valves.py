"""Valves for liquids, and their square-root law."""

from __future__ import annotations

import re
from collections.abc import Iterator

from casadi import SX, fabs, fmax, fmin, if_else, sign, sqrt

from flowsheet import Equation, ModelError, Relation, Value, flow_coefficient, usually, warn
from units.chemistry.fluids import AnyLiquid, Fluid, require_fluid
from units.streams.inertia import Seat
from units.streams.manifold import Manifold
from units.streams.ports import Inlet, Outlet, pass_through

BAND = 0.01  # Pa: within this of no pressure drop, a cubic stands in for the square root
LARGEST_PLAIN_CV = 0.05
WATER_DENSITY = 1000  # kg/m³: that of the liquid with which a valve is rated
US_MEASURE = re.compile(
    r"gal|gp[mhd]|cf[mhs]|ft|foot|feet|bbl|bpd|barrel|psi|lbf|inch", re.IGNORECASE
)
ALL_BUT_SHUT = 1e-6  # of full flow: below this, a valve begins to hold a pipe's flow by its rate
SEATED = 0.01  # the opening below which an equal-percentage valve closes in a straight line


class RatedValve(Manifold):
    """The base of the valves for liquids. How its `Cv` is given decides whether density counts."""

    def __init__(self, name: str, fluid: Fluid, Cv: Value | None, Kv: Value | None) -> None:
        super().__init__(name, fluid, 1, 1)
        self.inlet.rise = 0
        self.Cv = self.parameter("Cv", coefficient(name, Cv, Kv), "m^3/s/Pa^0.5", low=0)
        self._lightness: SX | int = 1  # the inverse of the specific gravity
        if Kv is not None or US_MEASURE.search(str(Cv)):
            liquid = require_fluid(fluid, AnyLiquid, f"`{name}`, being rated with water,")
            density = liquid.density_at(self.inlet)
            if liquid.expands:  # it is that of the side from which the flow comes
                forward, back = self.inlet.p >= self.outlet.p, liquid.density_at(self.outlet.back)
                density = usually(density, if_else(forward, density, back))
            self.water_density = self.parameter(
                "water_density", WATER_DENSITY, "kg/m^3", positive=True
            )
            self._lightness = self.water_density / density

    def _root(self, boost: SX | float = 0) -> SX:
        return root_of_drop(self.inlet, self.outlet, boost, self._lightness)


class Valve(RatedValve):
    """A linear valve for a liquid, which can shut, and through which the flow can reverse.

        F = Cv · opening · √(Δp · water_density/ρ)    given `Kv`, or a `Cv` in US measures
        F = Cv · opening · √Δp                        given any other `Cv`

    A datasheet rates a valve with water, by IEC 60534. `Kv` is the m³/h that pass at a drop of
    1 bar. The US Cv is the gallons a minute at 1 psi, and is written `Cv="12 gpm/psi^0.5"`. Give
    either as it is printed: the valve allows for the liquid's density, so if you correct it for
    density by hand, stop. The parameter `Cv` is then the rating for water, in `values=` too, and
    `water_density` is 1000 kg/m³. A plain `Cv` is the textbooks', in m³/s/√Pa, and holds for
    the liquid at hand.

    The law is exact where |Δp| > 0.01 Pa. Inside that band a cubic keeps its slope finite.

    Input: `opening`, from 0 to 1. Variable: `F`. Parameters: `Cv`, and any `water_density`.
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
        super().__init__(name, fluid, Cv, Kv)
        self.opening = self.input("opening", opening, "1", low=0, high=1)
        self.F = self.variable("F", "m^3/s")

    def equations(self) -> Iterator[Relation]:
        inlet, outlet = self.inlet, self.outlet
        yield from pass_through(inlet, outlet)
        yield Equation("through", self.F, inlet.F)
        share = if_else(self.Cv > 0, self._characteristic(), 0)
        inlet.seat = Seat(fmax(1 - share / ALL_BUT_SHUT, 0), share <= 0)
        law = self.Cv * self._characteristic() * self._root()
        yield Equation("flow", self.F, law + usually(0, inlet.overrun))

    def _characteristic(self) -> SX:
        return self.opening


class EqualPercentageValve(Valve):
    """A `Valve` in which equal steps of opening change the flow by equal percentages.

        F = Cv · rangeability^(opening − 1) · √Δp

    `Cv`, `Kv` and density are as for a `Valve`.
    This law never shuts, so below an opening of 1 % the flow falls to zero in a straight line.

    Input: `opening`, from 0 to 1. Variable: `F`. Parameters: `Cv`, `rangeability`.
    """

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        Cv: Value | None = None,
        Kv: Value | None = None,
        opening: Value = 1,
        rangeability: Value = 50,
    ) -> None:
        super().__init__(name, fluid, Cv=Cv, Kv=Kv, opening=opening)
        self.rangeability = self.parameter("rangeability", rangeability, "1", low=1)

    def _characteristic(self) -> SX:
        seat = usually(1, fmin(self.opening / SEATED, 1))
        return seat * self.rangeability ** (self.opening - 1)


class CheckValve(RatedValve):
    """A valve that opens once the pressure drop exceeds `cracking`, and lets nothing back.

        F = Cv · √max(Δp − cracking, 0)

    `Cv`, `Kv`, density and the band around zero are as for a `Valve`. Given a `leak`, that share of
    the flow passes either way, open or shut.

    Variable: `F`. Parameters: `Cv`, and `cracking` and `leak` if given.
    """

    icon = "check_valve"

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        Cv: Value | None = None,
        Kv: Value | None = None,
        cracking: Value | None = None,
        leak: Value | None = None,
    ) -> None:
        super().__init__(name, fluid, Cv, Kv)
        self.cracking, self.leak = SX(0), SX(0)
        if cracking is not None:
            self.cracking = self.parameter("cracking", cracking, "delta_Pa", low=0)
        if leak is not None:
            self.leak = self.parameter("leak", leak, "1", low=0, high=1)
        self.F = self.variable("F", "m^3/s")

    def equations(self) -> Iterator[Relation]:
        inlet, outlet = self.inlet, self.outlet
        yield from pass_through(inlet, outlet)
        yield Equation("through", self.F, inlet.F)
        lifted = self._root(-self.cracking)
        seated = (1 - self.leak) * usually(lifted, fmax(lifted, 0))
        law = self.Cv * (seated + self.leak * self._root())
        trickle = self.Cv * BAND**0.5
        nearness = if_else(self.F > 0, (1 - self.F / fmax(self.F, trickle)) * inlet.supply, 1)
        against = if_else(trickle < self.F, self.Cv * fmin(lifted, 0), 0)
        inlet.seat = Seat(nearness, guide=against)
        yield Equation("flow", self.F, law + usually(0, inlet.overrun))


def root_of_drop(inlet: Inlet, outlet: Outlet, boost: SX | float = 0, scale: SX | int = 1) -> SX:
    """√(scale · (Δp + boost)) across a unit, with its sign, throttled as its source runs dry."""
    drop = inlet.p - outlet.p + boost
    return sqrt(SX(scale)) * usually(sqrt(drop), throttle(inlet, outlet, drop) * signed_root(drop))


def throttle(inlet: Inlet, outlet: Outlet, drop: SX) -> SX:
    """The share of its flow that a drop drives, which falls to 0 as its source runs dry."""
    return if_else(
        drop >= 0, fmax(inlet.supply, inlet.coasts), fmax(outlet.back.supply, outlet.coasts)
    )


def signed_root(drop: SX, band: float = BAND) -> SX:
    """sign(Δp) √|Δp|, joined across zero by the cubic that matches its value and its slope."""
    x = drop / band
    return if_else(fabs(x) > 1, sign(drop) * sqrt(fabs(drop)), band**0.5 * (5 * x - x**3) / 4)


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
