"""The pipe, with its momentum balance."""

from __future__ import annotations

from collections.abc import Iterator
from math import pi

from casadi import SX, fabs, if_else

from flowsheet import Balance, Equation, ModelError, Relation, Value, to_si, usually
from units.chemistry.fluids import GRAVITY, Liquid, require_fluid
from units.streams.inertia import HALTING_TIME
from units.streams.manifold import Manifold
from units.streams.ports import pass_through

# s: how fast the liquid halts at half its vessel's supply. Any faster, and a trickle would ring.
BRAKING_TIME = 1


class Pipe(Manifold):
    """A full, rigid pipe whose liquid moves as one body, with inertia and friction.

        d(ρ length F)/dt = a (p_in − p_out − ρ g rise − friction · length/diameter · ρ u |u|/2)
        a = π diameter²/4,   u = F/a

    `friction` is Darcy's factor, taken as constant, and `rise` is the outlet's height above the
    inlet. The flow starts at `F0`, or at rest, and halts if the vessel upstream runs dry.
    Temperature and composition pass through at once; for their travel time, add a `PlugFlow`.

    Valves in its line shut tight. While one closes, the pressures show the surge of a rigid column.
    If it shuts at once, the flow dies away in a millisecond, and they leave out that blow.

    State: `F`, unless the line's flow is set elsewhere. Variable: `a`.
    Parameters: `length`, `diameter`, `friction`, and `rise` and `g` if there is a rise.
    """

    icon = "pipe"

    def __init__(
        self,
        name: str,
        fluid: Liquid,
        *,
        length: Value,
        diameter: Value,
        friction: Value,
        rise: Value | None = None,
        g: Value = GRAVITY,
        F0: Value | None = None,
    ) -> None:
        super().__init__(name, require_fluid(fluid, Liquid, f"`{name}`"), 1, 1)
        self.fluid = fluid
        self.length = self.parameter("length", length, "m", positive=True)
        self.diameter = self.parameter("diameter", diameter, "m", positive=True)
        self.friction = self.parameter("friction", friction, "1", low=0)
        self._lift = SX(0)
        if rise is not None:
            self.rise = self.parameter("rise", rise, "m")
            self.g = self.parameter("g", g, "m/s^2", positive=True)
            self._lift = fluid.density * self.g * self.rise
            if abs(to_si(rise, "m", f"{name}.rise")) > to_si(length, "m", f"{name}.length"):
                raise ModelError(f"`{name}.rise` is {rise}, which is more than its `length`.")
        self.F = self.variable("F", "m^3/s", start=F0, guess=0)
        self.a = self.variable("a", "m^2")

    def equations(self) -> Iterator[Relation]:
        inlet, outlet, F, a, density = self.inlet, self.outlet, self.F, self.a, self.fluid.density
        yield from pass_through(inlet, outlet)
        yield Equation("through", F, inlet.F)
        yield Equation("section", a, pi * self.diameter**2 / 4)
        momentum = density * self.length * F
        loss = self.friction * self.length / self.diameter * density * F * fabs(F) / (2 * a**2)
        supply = if_else(F >= 0, inlet.supply, outlet.back.supply)
        running_dry = ((1 - supply) / (supply + 3e-7)) ** 2 / BRAKING_TIME
        braking = usually(0, momentum * if_else(inlet.blocked, 1 / HALTING_TIME, running_dry))
        yield Balance(
            "momentum",
            momentum,
            inflow=a * inlet.p,
            outflow=a * outlet.p,
            generation=-a * (self._lift + loss) - braking,
        )
