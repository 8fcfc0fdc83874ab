"""Pumps."""

from __future__ import annotations

from collections.abc import Iterator

from casadi import sqrt

from flowsheet import Equation, Relation, Value
from units.chemistry.fluids import GRAVITY, AnyLiquid, Fluid, require_fluid
from units.piping.valves import root_of_drop
from units.streams.manifold import Manifold
from units.streams.ports import pass_through


class Pump(Manifold):
    """A pump that delivers a set flow against any pressure.

    Input: `F`.
    """

    icon = "pump"

    def __init__(self, name: str, fluid: Fluid, *, F: Value) -> None:
        super().__init__(name, fluid, 1, 1)
        self.inlet.rise = 0
        self.F = self.input("F", F, "m^3/s", low=0)

    def equations(self) -> Iterator[Relation]:
        yield from pass_through(self.inlet, self.outlet)
        yield Equation("flow", self.inlet.F, self.F)


class CentrifugalPump(Manifold):
    """A pump whose head falls with its flow, along a parabola that follows the affinity laws.

        p_out − p_in = ρ g · head · (speed² − F |F|/F_max²)

    At full speed, `head` is its head with no flow, and `F_max` its flow with no head. Against more
    than it can lift, the flow reverses. Like a `Valve`, it draws nothing from an empty tank.

    Input: `speed`, as a share of full speed. Variable: `F`. Parameters: `head`, `F_max`, `g`.
    """

    icon = "pump"

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        *,
        head: Value,
        F_max: Value,
        speed: Value = 1,
        g: Value = GRAVITY,
    ) -> None:
        super().__init__(name, require_fluid(fluid, AnyLiquid, f"`{name}`"), 1, 1)
        self.fluid, self.inlet.rise = fluid, 0
        self.head = self.parameter("head", head, "m", positive=True)
        self.F_max = self.parameter("F_max", F_max, "m^3/s", positive=True)
        self.g = self.parameter("g", g, "m/s^2", positive=True)
        self.speed = self.input("speed", speed, "1", low=0)
        self.F = self.variable("F", "m^3/s")

    def equations(self) -> Iterator[Relation]:
        yield from pass_through(self.inlet, self.outlet)
        yield Equation("through", self.F, self.inlet.F)
        shutoff = self.fluid.density_at(self.inlet) * self.g * self.head
        root = root_of_drop(self.inlet, self.outlet, shutoff * self.speed**2)
        yield Equation("curve", self.F, self.F_max * root / sqrt(shutoff))
