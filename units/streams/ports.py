"""The ports of streams and of heat links."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from math import prod
from typing import Any, cast

from casadi import SX, if_else

from flowsheet import Equation, Facts, Limit, ModelError, Port, Relation, Role, usually
from units.chemistry.fluids import BySpecies, Fluid, require_fluid
from units.streams import heights, inertia

FLOW = Role(
    "flow",
    if_set_twice="Let one of them set a pressure instead, or put a tank between them.",
    if_unset="Add a valve or a pump, or give a feed or a product its `F`.",
)
PRESSURE = Role(
    "pressure",
    if_set_twice="Put a valve or a pump between them, or let one of them set the flow.",
    if_unset="Let a feed or a product set `p`, or add a tank.",
    if_pinning="Nothing in the line resists or sets the flow: add a valve or a pump to it.",
)
LIQUID_PRESSURE = PRESSURE._replace(
    if_too_low="The liquid would boil there, and its column would part. Look for a high point, or "
    "for a set flow or a demand that the line cannot carry. If pipes have inertia, close valves "
    "and stop pumps more slowly, and start from a steady state."
)
HEAT_FLOW = Role(
    "heat flow",
    if_set_twice="Link them to a vessel's wall, which can take up the difference.",
    if_unset="Put a resistance between them, such as a jacket or surroundings.",
)
WALL_TEMPERATURE = Role(
    "temperature",
    if_set_twice="Put a resistance between them, such as a jacket or surroundings.",
    if_unset="Link the wall to that of a vessel.",
)


class Contents:
    """The temperature and composition of what flows. `carried` has all of them, by name."""

    carried: dict[str, SX]
    c: BySpecies[SX]
    T: SX
    supply: SX

    def _declare_contents(self, port: Stream, prefix: str) -> None:
        listed = not prefix
        self.c = BySpecies(
            (s, port.variable(f"{prefix}c[{s}]", port.fluid.measure(s), listed=listed))
            for s in port.fluid.species
        )
        self.carried = {f"c[{species}]": c for species, c in self.c.items()}
        if port.fluid.has_temperature:
            self.T = self.carried["T"] = port.variable(f"{prefix}T", "K", listed=listed)


class Stream(Port, Contents):
    """What an inlet and an outlet share: `F`, positive from outlet to inlet, `p`, `c` and `T`.

    `c` and `T` are what the outlet's unit would send. With `two_way`, `back` has what the inlet's
    unit would send, and `flowing` whichever of the two the flow carries now.

    `supply`, and `back.supply`, fall from 1 to 0 as the vessel that the flow would come from runs
    dry. A unit that drives flow by pressure multiplies it by them. A unit that says nothing of
    them passes them on between its ports at one pressure, and otherwise gives 1.
    """

    back: Contents
    flowing: Contents
    peer: Stream | None = None  # the port at the other end of the link
    seat: inertia.Seat | None = None  # a valve says here, on its inlet, how nearly it is shut
    inert_flow: SX | None = None  # a pipe says here, on its inlet, which flow is in its holdup
    rise: float | None = None  # a fitting says here, on its inlet, how much higher its outlet is
    is_tapped = False  # a node says here that it sets the sum of its ports' flows by a demand

    def __init__(self, fluid: Fluid, *, two_way: bool = False) -> None:
        self.fluid = require_fluid(fluid, Fluid, f"An {self.direction}let")
        self.two_way = two_way

    def __getattr__(self, name: str) -> Any:
        if name == "T" and "unit" in vars(self):
            self.fluid.require_temperature(f"{self.path}.T")
        if name in ("back", "flowing") and "unit" in vars(self):
            raise ModelError(f"`{self.path}` has no `{name}`: make the port with `two_way=True`.")
        raise AttributeError(f"A stream has no `{name}`: it carries `F`, `p`, `c` and `T`.")

    def __getstate__(self) -> dict[str, Any]:
        # Each compile finds the peers anew. Through them, a copy would recurse along a line.
        return {name: value for name, value in vars(self).items() if name != "peer"}

    def declare(self) -> None:
        self.F = self.variable("F", "m^3/s", role=FLOW)
        role = PRESSURE if self.fluid.is_gas else LIQUID_PRESSURE
        self.p = self.variable("p", "Pa", low=0, role=role)
        self._declare_contents(self, "")
        self.supply = self.variable("supply", "1", listed=False)
        if self.two_way:
            self.back, self.flowing = Contents(), Contents()
            self.back._declare_contents(self, "back.")
            self.flowing._declare_contents(self, "flowing.")
            self.back.supply = self.variable("back.supply", "1", listed=False)

    @cached_property
    def coasts(self) -> SX:
        """1 if the flow has inertia, as in line with a pipe, and else 0.

        Such a flow cannot be throttled to nothing. `supply` is passed on, for the pipe to halt it.
        """
        return self.variable("coasts", "1", listed=False)

    @cached_property
    def overrun(self) -> SX:
        """The flow that inertia carries through a valve with a `seat`, as that valve stops it."""
        return self.variable("overrun", "m^3/s", listed=False)

    @cached_property
    def blocked(self) -> SX:
        """1 while a valve in the same line is shut, and else 0."""
        return self.variable("blocked", "1", listed=False)

    @cached_property
    def blow(self) -> SX:
        """The flow's rate of change while valves beyond a tee stop it at once, and else 0."""
        return self.variable("blow", "m^3/s^2", listed=False)

    def mismatch(self, other: Port) -> str | None:
        if not isinstance(other, Stream):
            return "one carries a stream, and the other does not"
        if other.fluid is self.fluid:
            return None
        one, two = self.fluid.name, other.fluid.name
        fix = "Make the fluid once, and give it to both" if one == two else "A stream has one fluid"
        return f"they carry different fluids, `{one}` and `{two}`. {fix}"

    def _passed_supply(self, facts: Facts) -> SX | int:
        """The product of the supplies across the unit, unless the unit throttles by them."""
        across = (
            p for p in self.siblings if isinstance(p, Stream) and p.direction != self.direction
        )
        level = [
            port
            for port in across
            if facts.same(port.p, self.p) or ("coasts" in vars(self) and facts.has_inertia(self.F))
        ]
        supplies = [
            p.supply if p.direction == "in" else p.back.supply
            for p in level
            if p.direction == "in" or p.two_way
        ]
        return prod(supplies[1:], start=supplies[0]) if supplies else 1


class Inlet(Stream):
    """Where a stream enters a unit."""

    direction = "in"


class Outlet(Stream):
    """Where a stream leaves a unit."""

    direction = "out"

    def junction(self, ports: Sequence[Port]) -> Iterator[Relation]:
        inlet = cast(Inlet, ports[1])
        self.peer, inlet.peer = inlet, self
        yield Equation("F", self.F, inlet.F)
        yield Equation("p", self.p, inlet.p)
        yield Equation("supply", self.supply, inlet.supply)
        yield from equate("", self, inlet)
        if self.two_way:
            yield from equate("back.", self.back, inlet.back if inlet.two_way else self)
            yield Equation(
                "back.supply", self.back.supply, inlet.back.supply if inlet.two_way else 1
            )
        if not (self.two_way and inlet.two_way):
            one_way = " and ".join(f"`{p.path}`" for p in (self, inlet) if not p.two_way)
            yield Limit(
                "forward flow",
                self.F,
                f"the flow from `{self.path}` to `{inlet.path}` reverses, but {one_way} is "
                "one-way. Keep the flow forward, or say what comes back: give a product its "
                "`T` and `c`, or make a unit's ports with `two_way=True`.",
            )

    def completion(self, ports: Sequence[Port], facts: Facts) -> Iterator[Relation]:
        inlet = cast(Inlet, ports[1])
        if not facts.stated(self.supply):
            yield Equation("supply", self.supply, self._passed_supply(facts))
        if inlet.two_way and not facts.stated(inlet.back.supply):
            yield Equation("back.supply", inlet.back.supply, inlet._passed_supply(facts))
        for port in self, inlet:
            if "coasts" in vars(port):
                yield Equation("coasts", port.coasts, int(facts.has_inertia(self.F)))
        if inlet.seat is not None:
            yield Equation("overrun", inlet.overrun, inertia.overrun(inlet, inlet.seat, facts))
        if inlet.rise:
            heights.survey(inlet, facts)
        if "blocked" in vars(inlet):
            yield Equation("blocked", inlet.blocked, inertia.is_blocked(inlet, facts))
        if "blow" in vars(inlet):
            yield Equation("blow", inlet.blow, inertia.blow(inlet, facts))
        # A flow that a limit keeps forward needs no switch, so a flow-driven plant has none.
        now = self.carried
        if not facts.never_negative(self.F):
            forward = self.F >= 0
            now = {n: usually(x, if_else(forward, x, self.back.carried[n])) for n, x in now.items()}
        for port in self, inlet:
            if port.two_way:
                for name, value in now.items():
                    yield Equation(f"flowing.{name}", port.flowing.carried[name], value)


class HeatPort(Port):
    """A wall: its temperature `T`, and the heat flow `Q` into the unit.

    It takes any number of links, and is adiabatic with none. `contact` falls from 1 to 0 as a
    linked vessel runs dry; a unit that gives or takes heat multiplies that heat by it.
    """

    wetted: SX | None = None  # a vessel that can run dry says here how much of its wall is wet

    def declare(self) -> None:
        self.T = self.variable("T", "K", role=WALL_TEMPERATURE)
        self.Q = self.variable("Q", "W", role=HEAT_FLOW)
        self.contact = self.variable("contact", "1", listed=False)

    def mismatch(self, other: Port) -> str | None:
        return None if isinstance(other, HeatPort) else "a wall can be linked only to another wall"

    def junction(self, ports: Sequence[Port]) -> Iterator[Relation]:
        walls = cast(Sequence[HeatPort], ports)
        yield Equation("Q", total([wall.Q for wall in walls]), 0)
        yield Equation(
            "contact", self.contact, prod(w.wetted for w in walls if w.wetted is not None)
        )
        for wall in walls[1:]:
            yield Equation("T", self.T, wall.T)
            yield Equation("contact", self.contact, wall.contact)


def equate(prefix: str, these: Contents, those: Contents) -> Iterator[Equation]:
    """The equations that give two streams the same temperature and composition."""
    for name, value in these.carried.items():
        yield Equation(prefix + name, value, those.carried[name])


def pass_through(inlet: Inlet, outlet: Outlet) -> Iterator[Equation]:
    """The flow, temperature and composition go through a unit unchanged, either way."""
    yield Equation("continuity", outlet.F, inlet.F)
    yield from equate("outlet.", outlet, inlet)
    yield from equate("inlet.back.", inlet.back, outlet.back)


def total(terms: Iterable[SX]) -> SX | int:
    """The sum, which is the term itself if there is only one."""
    first, *others = [*terms] or [0]
    return sum(others, first)
