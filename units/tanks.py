"""Vessels with a level, and the stirred reactor, which may have one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from casadi import SX, fabs, fmax, fmin, if_else, logic_and

from flowsheet import Equation, Limit, ModelError, Relation, Value, When, to_si, usually
from units.boundaries import ATMOSPHERE
from units.fluids import GRAVITY, Liquid
from units.ports import total
from units.reactions import Reaction
from units.vessel import Vessel

DRY_LEVEL = 1e-6  # m: below this, the ports throttle what leaves
WALL_LEVEL = 1e-3  # m: below this, the wall loses contact with the liquid
FILM_LEVEL = 1e-8  # m: an empty tank keeps so much, so that its contents stay defined


class LevelVessel(Vessel):
    """A vessel that can have a free surface."""

    area: SX

    def _declare_level(
        self, inlet_at: str, p: Value, g: Value, height: Value | None, h0: Value | None
    ) -> None:
        if inlet_at not in ("top", "bottom"):
            raise ModelError(f"`{self.name}.inlet_at` is 'top' or 'bottom', not {inlet_at!r}.")
        self.inlet_at = inlet_at
        self.p = self.parameter("p", p, "Pa", low=0)
        self.g = self.parameter("g", g, "m/s^2", positive=True)
        self.height = None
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

    def _with_level(self) -> Iterator[Relation]:
        h, V = self.h, self._volume_at(self.h)
        yield Equation("geometry", self.V, V)
        yield from self._hydraulics()
        spill = None if self.height is None else self.spill
        if self.height is not None:
            yield from self._overflow(self.height)
        yield self._volume_balance(V, spill)
        if (wall := self._wall) is not None:
            wall.wetted = usually(1, _ramp((h - FILM_LEVEL) / WALL_LEVEL) ** 2)
            yield Equation("wall", wall.T, self.T)
            reason = f"`{self.name}` is empty, but heat is still forced through its wall."
            yield Limit("wetted wall", if_else(h > FILM_LEVEL, 0, -fabs(wall.Q)), reason)
        film = fmax(self._volume_at(FILM_LEVEL) - V, 0)
        yield from self._mixing(V, self._heat, spill, film)

    def _hydraulics(self) -> Iterator[Relation]:
        bottom = self.p + self.fluid.density * self.g * self.h
        supply = usually(1, _ramp(self.h / DRY_LEVEL))
        for outlet in self.outlets:
            yield Equation(f"{outlet.name}.pressure", outlet.p, bottom)
            yield Equation(f"{outlet.name}.supply", outlet.supply, supply)
        for inlet in self.inlets:
            if self.inlet_at == "top":
                yield from self._from_above(inlet, self.p)
            else:
                yield Equation(f"{inlet.name}.pressure", inlet.p, bottom)
                yield Equation(f"{inlet.name}.supply", inlet.back.supply, supply)

    def _overflow(self, height: SX) -> Iterator[Relation]:
        excess = total([i.F for i in self.inlets]) - total([o.F for o in self.outlets])
        full = self.h >= height * (1 - 1e-9)  # a hair below the brim, beyond the reach of roundoff
        yield Equation("overflow", self.spill, usually(0, if_else(full, fmax(excess, 0), 0)))
        yield When("spills over", logic_and(full, excess > 0), {self.h: height}, at_start=True)
        yield Limit(
            "brim", height - self.h, f"`{self.name}.h` cannot be above `{self.name}.height`."
        )


class Tank(LevelVessel):
    """A well-mixed tank with a level, under a gas at the pressure `p`.

        V = area · h, with the balances of every vessel
        outlets and bottom inlets are at p + ρ g h, and top inlets at p

    Below a level of 1 µm its ports throttle what leaves, so an empty tank gives nothing through a
    valve, pressurised or not. Below 1 mm its wall exchanges ever less heat. A top inlet never
    flows backwards. At `height` it spills. With no `h0` it starts at 1 m, or half its `height`.

    States: `h`, `c[s]`, `T`. Variables: `V`, `spill`. Parameters: `area`, `p`, `g`, `height`.
    """

    icon = "tank"

    def __init__(
        self,
        name: str,
        fluid: Liquid,
        *,
        area: Value,
        inlets: int = 1,
        outlets: int = 1,
        inlet_at: str = "top",
        p: Value = ATMOSPHERE,
        g: Value = GRAVITY,
        height: Value | None = None,
        h0: Value | None = None,
        T0: Value | None = None,
        c0: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name, fluid, inlets, outlets)
        self.area = self.parameter("area", area, "m^2", positive=True)
        self._declare_level(inlet_at, p, g, height, h0)
        self._fill(c0, T0)

    def equations(self) -> Iterator[Relation]:
        return self._with_level()


class CSTR(LevelVessel):
    """A stirred reactor, with the balances of every vessel and any network of reactions.

    With `V` it runs full: the outflow is the inflow, less dV/dt if `V` is driven, and the pressure
    passes through. With `area` it has a level, as a `Tank` has. `T` makes it isothermal.

    States: `h` (with a level), `c[s]`, `T`. Variables: `rate[reaction]`. Input: `T`, if given.
    """

    icon = "reactor"

    def __init__(
        self,
        name: str,
        fluid: Liquid,
        reactions: Sequence[Reaction] = (),
        *,
        V: Value | None = None,
        area: Value | None = None,
        inlets: int = 1,
        outlets: int = 1,
        T: Value | None = None,
        inlet_at: str = "top",
        p: Value = ATMOSPHERE,
        g: Value = GRAVITY,
        height: Value | None = None,
        h0: Value | None = None,
        T0: Value | None = None,
        c0: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name, fluid, inlets, outlets)
        if (V is None) == (area is None):
            raise ModelError(
                f"`{name}` takes exactly one of `V`, to run full, and `area`, for a level."
            )
        self._has_level = area is not None
        if area is not None:
            self.area = self.parameter("area", area, "m^2", positive=True)
            self._declare_level(inlet_at, p, g, height, h0)
        elif (inlet_at, p, g, height, h0) != ("top", ATMOSPHERE, GRAVITY, None, None):
            raise ModelError(
                f"`{name}` runs full, so it has no `h0`, `height`, `inlet_at`, `p` or `g`. "
                "Give it an `area` in place of `V` for a level."
            )
        elif V is not None:
            self.V = self.parameter("V", V, "m^3", positive=True)
        self._fill(c0, T0, reactions, T)

    def equations(self) -> Iterator[Relation]:
        if self._has_level:
            yield from self._with_level()
            return
        yield from self._wall_temperature()
        yield from self._running_full(self.V, self._heat)


def _ramp(x: SX) -> SX:
    return fmin(fmax(x, 0), 1)
