"""A free surface, and the parts that let a vessel spill, run dry and fill again."""

from __future__ import annotations

from collections.abc import Iterator

from casadi import SX, fabs, fmax, fmin, if_else, logic_and

import flowsheet
from flowsheet import (
    Doubt,
    Equation,
    Limit,
    ModelError,
    Relation,
    Value,
    When,
    der,
    to_si,
    usually,
)
from units.chemistry.chemicals import Chemicals
from units.chemistry.fluids import Liquid
from units.streams.ports import total
from units.vessels.vessel import Vessel

DRY_LEVEL = 1e-6  # m: below this, the ports throttle what leaves
WALL_LEVEL = 1e-3  # m: below this, the wall loses contact with the liquid
FILM_LEVEL = 1e-8  # m: an empty tank keeps so much, so that its contents stay defined
BOILS = 1.25  # the bubble pressure over the vessel's: some 6 K too hot
LEAST_RISE = 1e-10  # m/s: a slower spill is only rounding, and makes no event


class LevelVessel(Vessel):
    """A vessel that can have a free surface."""

    area: SX
    height: SX | None = None

    def _declare_level(
        self, inlet_at: str, p: Value, g: Value, height: Value | None, h0: Value | None
    ) -> None:
        if inlet_at not in ("top", "bottom"):
            raise ModelError(f"`{self.name}.inlet_at` is 'top' or 'bottom', not {inlet_at!r}.")
        self.inlet_at = inlet_at
        self.p = self.parameter("p", p, "Pa", low=0)
        self.g = self.parameter("g", g, "m/s^2", positive=True)
        if height is not None:
            self.height = self.parameter("height", height, "m", positive=True)
            self.spill = self.variable("spill", "m^3/s")
            brim = to_si(height, "m", f"{self.name}.height")
            if h0 is not None and to_si(h0, "m", f"{self.name}.h0") > brim:
                raise ModelError(
                    f"`{self.name}.h0` is {h0}, which is above its `height` of {height}."
                )
        usual_start = 1.0 if self.height is None else self.height / 2
        self.h = self.variable("h", "m", start=h0, low=0, guess=usual_start)
        self.V = self.variable("V", "m^3")

    def _volume_at(self, h: SX | float) -> SX:
        return self.area * h

    def _mean_section(self) -> SX:
        return self.area

    def _mixed_volume(self, V: SX) -> SX:
        film = Film(self, V).V
        return V if film is None else V + film

    def _hydraulics(self) -> Iterator[Relation]:
        """The pressure at each port, and the throttling of what leaves as the vessel runs dry."""
        bottom = self.p + self.fluid.density_at(self) * self.g * self.h
        supply = usually(1, _ramp(self.h / DRY_LEVEL))
        if isinstance(fluid := self.fluid, Chemicals):
            boils = logic_and(
                fluid.bubble_pressure(self.x, self.T) > BOILS * self.p, self.h > DRY_LEVEL
            )
            reason = f"`{fluid.name}` is well above its bubble point, but only a `FlashDrum` boils."
            yield Doubt("boiling", boils, reason)
        for outlet in self.outlets:
            yield Equation(f"{outlet.name}.pressure", outlet.p, bottom)
            yield Equation(f"{outlet.name}.supply", outlet.supply, supply)
        for inlet in self.inlets:
            if self.inlet_at == "top":
                yield from self._from_above(inlet, self.p)
            else:
                yield Equation(f"{inlet.name}.pressure", inlet.p, bottom)
                yield Equation(f"{inlet.name}.supply", inlet.back.supply, supply)

    def _wetted_wall(self) -> Iterator[Relation]:
        """The wall is at the liquid's temperature, and loses contact as the vessel runs dry."""
        if (wall := self._wall) is not None:
            wall.wetted = usually(1, _ramp((self.h - FILM_LEVEL) / WALL_LEVEL) ** 2)
            yield Equation("wall", wall.T, self.T)
            reason = f"`{self.name}` is empty, but heat is still forced through its wall."
            yield Limit("wetted wall", if_else(self.h > FILM_LEVEL, 0, -fabs(wall.Q)), reason)


class Spill:
    """The flow `F` over the brim: all that a full vessel gains. With no `height` there is none."""

    def __init__(self, vessel: LevelVessel) -> None:
        self._vessel = vessel
        self.F: SX | int = 0 if vessel.height is None else vessel.spill

    def relations(self) -> Iterator[Relation]:
        """The flow, the event at the brim, and the limit of the level."""
        vessel, height = self._vessel, self._vessel.height
        if height is None:
            return
        excess = total(i.F for i in vessel.inlets) - total(o.F for o in vessel.outlets)
        if vessel.fluid.expands:
            excess += vessel.expansion
        # A hair below the brim, beyond the reach of roundoff.
        full = vessel.h >= height * (1 - 1e-11)
        yield Equation("overflow", self.F, usually(0, if_else(full, fmax(excess, 0), 0)))
        spills = usually(0, logic_and(full, excess > LEAST_RISE * vessel._mean_section()))
        # A steady state's search may land anywhere above the brim. A run is never set downwards:
        # that would draw more from a neighbour at the same level, without end.
        level = if_else(flowsheet.TIME > 0, fmax(vessel.h, height), height)
        yield When("spills over", spills, {vessel.h: level}, at_start=True)
        reason = f"`{vessel.name}.h` cannot be above `{vessel.name}.height`."
        yield Limit("brim", height - vessel.h, reason)

    def carries(self, c: SX) -> SX | int:
        """How much of a species goes over the brim."""
        return 0 if self._vessel.height is None else self.F * c

    def carries_heat(self) -> SX | int:
        """How much enthalpy does."""
        vessel = self._vessel
        return 0 if vessel.height is None else vessel.fluid.enthalpy(self.F, vessel)


class Film:
    """What wets an empty vessel, and goes on mixing: with V = 0, V c says nothing of c.

    It is the volume that the liquid lacks to 10 nm over the mean section; with more, it is none.
    """

    def __init__(self, vessel: LevelVessel, V: SX) -> None:
        self._vessel, self.V = vessel, None
        if hasattr(vessel, "h"):
            self.V = usually(0, fmax(vessel._mean_section() * FILM_LEVEL - V, 0))

    def takes_up(self, c: SX) -> SX | int:
        """How much of a species goes into it. For `Chemicals` it counts as `_mixed_volume`."""
        return 0 if self.V is None or self._vessel.fluid.expands else self.V * der(c)

    def takes_up_heat(self) -> SX | int:
        """How much enthalpy does."""
        fluid = self._vessel.fluid
        if self.V is None or not isinstance(fluid, Liquid):
            return 0
        return fluid.rho_cp * self.V * der(self._vessel.T)


def _ramp(x: SX) -> SX:
    return fmin(fmax(x, 0), 1)
