"""The pipe, with its momentum balance."""

from __future__ import annotations

from collections.abc import Iterator
from math import pi

from casadi import SX, if_else

from flowsheet import Balance, Equation, ModelError, Relation, Value, to_si, usually
from units.chemistry.fluids import GRAVITY, AnyLiquid, require_fluid
from units.piping.friction import ConstantFactor, FrictionLaw, HazenWilliams, Roughness
from units.piping.valves import throttle
from units.streams.inertia import HALTING_TIME
from units.streams.manifold import Manifold
from units.streams.mixing import doubts_while_flowing
from units.streams.ports import pass_through

# s: how fast the liquid halts at half its vessel's supply. Any faster, and a trickle would ring.
BRAKING_TIME = 1


class Pipe(Manifold):
    """A full, rigid pipe whose liquid moves as one body, against friction.

        d(ρ length F)/dt = a (p_in − p_out − ρ g rise − loss),   a = π diameter²/4,   u = F/a
        loss = friction · length/diameter · ρ u |u|/2
        loss = ρ g · 10.667 length F^1.852/(hazen_williams^1.852 diameter^4.871),   in SI

    Give one of three. `friction` is Darcy's factor, taken as constant. `hazen_williams` is the
    waterworks' C. With the wall's `roughness`, the factor follows from the liquid's `viscosity`:
    64/Re up to Re = 2000, Colebrook's from 4000 (to 0.2 %, in Zigrang and Sylvester's explicit
    form), and a smooth blend between.

    `rise` is the outlet's height above the inlet. With `inertia=False` the left side is zero, and
    the flow follows the pressures at once. With inertia it starts at `F0`, or at rest, or, if a
    demand keeps its network flowing, as it would be without inertia. It halts if the vessel
    upstream runs dry. Temperature and composition pass through at once; for their travel time, add
    a `PlugFlow`. `Chemicals` have the `density` and the `viscosity` of what is at the inlet,
    whichever way they flow.

    Valves in its line shut tight. While one closes, the pressures show the surge of a rigid column.
    If it shuts at once, the flow dies away in a millisecond, and they leave out that blow.
    Below 1 mm/s, a cubic keeps the slope of the loss from vanishing, with `hazen_williams`, and
    with a `friction` and no inertia.

    State: `F`, if it has inertia and the flow is not set elsewhere. Variables: `a`, and with a
    roughness `Re` and `friction`. Parameters: `length`, `diameter`, the one of the three, and
    `rise` and `g` where they count.
    """

    icon = "pipe"
    inertia = True
    friction: SX
    roughness: SX
    hazen_williams: SX
    Re: SX
    _law: FrictionLaw = ConstantFactor()

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        *,
        length: Value,
        diameter: Value,
        friction: Value | None = None,
        roughness: Value | None = None,
        hazen_williams: Value | None = None,
        inertia: bool = True,
        rise: Value | None = None,
        g: Value = GRAVITY,
        F0: Value | None = None,
    ) -> None:
        super().__init__(name, require_fluid(fluid, AnyLiquid, f"`{name}`"), 1, 1)
        if sum(law is not None for law in (friction, roughness, hazen_williams)) != 1:
            raise ModelError(
                f"`{name}` takes exactly one of `friction`, `roughness` and `hazen_williams`."
            )
        if inertia not in (True, False):
            raise ModelError(f"`{name}.inertia` is True or False, not {inertia!r}.")
        if F0 is not None and not inertia:
            raise ModelError(f"`{name}` has no inertia, so it takes no start value `F0`.")
        self.fluid, self.inertia = fluid, inertia
        self._properties: list[Equation] = []
        self.density = self.liquid_property("density", "kg/m^3", fluid.density_at(self.inlet))
        self.length = self.parameter("length", length, "m", positive=True)
        self.diameter = self.parameter("diameter", diameter, "m", positive=True)
        if friction is not None:
            self.friction = self.parameter("friction", friction, "1", low=0)
        if roughness is not None:
            self._law = Roughness(self, roughness, diameter)
        if hazen_williams is not None:
            self._law = HazenWilliams(self, hazen_williams)
        self.inlet.rise = 0
        if rise is not None:
            self.rise = self.parameter("rise", rise, "m")
            self.inlet.rise = to_si(rise, "m", f"{name}.rise")
            if abs(self.inlet.rise) > to_si(length, "m", f"{name}.length"):
                raise ModelError(f"`{name}.rise` is {rise}, which is more than its `length`.")
        if rise is not None or hazen_williams is not None:
            self.g = self.parameter("g", g, "m/s^2", positive=True)
        self._lift = SX(0) if rise is None else self.density * self.g * self.rise
        self.F = self.variable("F", "m^3/s", start=F0, guess=0)
        self.a = self.variable("a", "m^2")

    def equations(self) -> Iterator[Relation]:
        inlet, outlet, F, a = self.inlet, self.outlet, self.F, self.a
        yield from pass_through(inlet, outlet)
        yield Equation("through", F, inlet.F)
        yield Equation("section", a, pi * self.diameter**2 / 4)
        yield from self._properties
        if isinstance(self._law, Roughness):
            yield from doubts_while_flowing(inlet, ["viscosity"])
        yield from self._law.equations(self)
        loss = self._law.loss(self)
        if not self.inertia:
            drop = inlet.p - outlet.p - self._lift
            yield Equation("loss", usually(1, throttle(inlet, outlet, drop) ** 2) * drop, loss)
            return
        inlet.inert_flow = F
        # A new density fills the pipe at once, at the speed that it finds, so it is divided out.
        rho, a = (1, a / self.density) if self.fluid.expands else (self.density, a)
        momentum = rho * self.length * F
        halting = rho * self.length * inlet.blow - momentum * self._braking()
        yield Balance(
            "momentum",
            momentum,
            inflow=a * inlet.p,
            outflow=a * outlet.p,
            generation=-a * (self._lift + loss) + usually(0, halting),
        )

    def liquid_property(self, name: str, measure: str, value: SX) -> SX:
        """A property of the liquid, which is a variable of the pipe unless it is a constant."""
        if not self.fluid.expands:
            return value
        self._properties.append(Equation(name, self.variable(name, measure), value))
        return self._properties[-1].lhs

    def _braking(self) -> SX:
        """The rate at which a shut valve or an empty vessel takes the momentum away."""
        supply = if_else(self.F >= 0, self.inlet.supply, self.outlet.back.supply)
        running_dry = ((1 - supply) / (supply + 3e-7)) ** 2 / BRAKING_TIME
        return if_else(self.inlet.blocked, 1 / HALTING_TIME, running_dry)
