"""Units that give or take heat through a vessel's wall."""

from __future__ import annotations

from collections.abc import Iterator

from flowsheet import Balance, Equation, Relation, Unit, Value
from units.streams.ports import HeatPort


class ThermalMass(Unit):
    """Something that stores heat at one temperature: a vessel's metal, or a closed jacket.

        d(C T)/dt = UA (wall.T − T) + Q

    Link `wall` to the vessel. The heat Q comes through a second port, `body`, which is at T itself:
    link a `Heater`, a `Jacket` or `Surroundings` to that. With no `UA`, the two ports are one.

    State: `T`. Parameters: the heat capacity `C`, in J/K, and `UA`.
    """

    icon = "thermal_mass"

    def __init__(self, name: str, *, C: Value, T0: Value, UA: Value | None = None) -> None:
        super().__init__(name)
        self.C = self.parameter("C", C, "J/K", positive=True)
        self.T = self.variable("T", "K", start=T0, low=0)
        self.body = self.wall = self.port("wall", HeatPort())
        if UA is not None:
            self.UA = self.parameter("UA", UA, "W/K", low=0)
            self.body = self.port("body", HeatPort())

    def equations(self) -> Iterator[Relation]:
        wall, heat = self.wall, self.body.Q
        yield Equation("body", self.body.T, self.T)
        if wall is not self.body:
            yield Equation("heat transfer", wall.Q, self.UA * wall.contact * (wall.T - self.T))
            heat = heat + wall.Q
        yield Balance("energy", self.C * self.T, inflow=heat)


class Heater(Unit):
    """A duty that is given to the wall that it is linked to. A negative one cools.

    Input: `Q`.
    """

    icon = "heater"

    def __init__(self, name: str, *, Q: Value) -> None:
        super().__init__(name)
        self.wall = self.port("wall", HeatPort())
        self.Q = self.input("Q", Q, "W")

    def equations(self) -> Iterator[Relation]:
        yield Equation("duty", self.wall.Q, -self.Q * self.wall.contact)


class Surroundings(Unit):
    """Something large at a set temperature, such as the air or a coolant in ample flow.

        Q = UA (wall.T − T)

    Input: `T`. Parameter: `UA`.
    """

    icon = "surroundings"

    def __init__(self, name: str, *, T: Value, UA: Value) -> None:
        super().__init__(name)
        self.wall = self.port("wall", HeatPort())
        self.T = self.input("T", T, "K", positive=True)
        self.UA = self.parameter("UA", UA, "W/K", low=0)

    def equations(self) -> Iterator[Relation]:
        wall = self.wall
        yield Equation("heat transfer", wall.Q, self.UA * wall.contact * (wall.T - self.T))
