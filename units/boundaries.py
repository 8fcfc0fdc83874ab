"""Where streams come from, and where they go."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from casadi import SX

from flowsheet import Equation, ModelError, Relation, Unit, Value
from units.fluids import BySpecies, Fluid
from units.ports import Inlet, Outlet

ATMOSPHERE = 101325.0


class Feed(Unit):
    """A source that sets either its flow or its pressure. It takes in whatever flows back.

        outlet.F = F   or   outlet.p = p
        outlet.T = T,  outlet.c = c

    Inputs: `F` or `p`, `T`, and `c[s]` (0 unless given).
    """

    icon = "feed"

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        F: Value | None = None,
        p: Value | None = None,
        T: Value | None = None,
        c: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name)
        self.outlet = self.port("outlet", Outlet(fluid, two_way=True))
        if (F is None) == (p is None):
            raise ModelError(
                f"`{name}` sets its flow or its pressure: give exactly one of `F` and `p`."
            )
        self._sets_flow = F is not None
        if F is not None:
            self.F = self.input("F", F, "m^3/s", low=0)
        if p is not None:
            self.p = self.input("p", p, "Pa", low=0)
        self._sent: dict[str, SX] = {}
        if T is not None:
            fluid.require_temperature(f"{name}.T")
            self.T = self._sent["T"] = self.input("T", T, "K", positive=True)
        elif fluid.has_temperature:
            raise ModelError(
                f"`{name}` needs a temperature `T`, since `{fluid.name}` has a heat capacity."
            )
        self.c = BySpecies(
            (s, self.input(f"c[{s}]", value, "mol/m^3", low=0))
            for s, value in fluid.by_species(c, f"{name}.c").items()
        )
        self._sent |= {f"c[{s}]": value for s, value in self.c.items()}

    def equations(self) -> Iterator[Relation]:
        if self._sets_flow:
            yield Equation("flow", self.outlet.F, self.F)
        else:
            yield Equation("pressure", self.outlet.p, self.p)
        for name, value in self._sent.items():
            yield Equation(f"outlet.{name}", self.outlet.carried[name], value)


class Product(Unit):
    """A sink that sets its pressure, or draws the flow `F` if that is given.

        inlet.p = p   or   inlet.F = F

    `T` and `c` are what it sends back if the flow reverses. If the fluid needs them and they are
    not given, it is one-way.

    Parameters: `p` or `F`, `T`, `c[s]`.
    """

    icon = "product"

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        p: Value = ATMOSPHERE,
        F: Value | None = None,
        T: Value | None = None,
        c: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name)
        inlet = Inlet(fluid)
        inlet.two_way = (T is not None or not fluid.has_temperature) and (
            c is not None or not fluid.species
        )
        self.inlet = self.port("inlet", inlet)
        self._draws = F is not None
        if F is None:
            self.p = self.parameter("p", p, "Pa", low=0)
        elif p != ATMOSPHERE:
            raise ModelError(
                f"`{name}` sets its pressure or draws a flow: give only one of `p` and `F`."
            )
        else:
            self.F = self.parameter("F", F, "m^3/s", low=0)
        self._sent: dict[str, SX] = {}
        if T is not None:
            fluid.require_temperature(f"{name}.T")
            self.T = self._sent["T"] = self.parameter("T", T, "K", positive=True)
        if c is not None:
            self.c = BySpecies(
                (s, self.parameter(f"c[{s}]", value, "mol/m^3", low=0))
                for s, value in fluid.by_species(c, f"{name}.c").items()
            )
            self._sent |= {f"c[{s}]": value for s, value in self.c.items()}

    def equations(self) -> Iterator[Relation]:
        if self._draws:
            yield Equation("flow", self.inlet.F, self.F)
        else:
            yield Equation("pressure", self.inlet.p, self.p)
        for name, value in self._sent.items() if self.inlet.two_way else ():
            yield Equation(f"inlet.back.{name}", self.inlet.back.carried[name], value)
