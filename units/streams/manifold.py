"""The base of the units that have any number of inlets and outlets."""

from __future__ import annotations

from numbers import Integral
from typing import TypeVar

from flowsheet import ModelError, Unit
from units.chemistry.fluids import GAS_ADVICE, Fluid
from units.streams.ports import Inlet, Outlet, Stream

S = TypeVar("S", bound=Stream)


class Manifold(Unit):
    """Two-way ports `inlets[i]` and `outlets[i]`. One that stands alone is `inlet` or `outlet`."""

    for_gas = False  # most units conserve volume, which a gas does not

    def __init__(self, name: str, fluid: Fluid, inlets: int, outlets: int) -> None:
        super().__init__(name)
        if isinstance(fluid, Fluid) and fluid.is_gas and not self.for_gas:
            raise ModelError(f"`{name}` is for liquids, but `{fluid.name}` is a gas. {GAS_ADVICE}")
        self.inlets = self._ports("inlet", Inlet, fluid, inlets)
        self.outlets = self._ports("outlet", Outlet, fluid, outlets)

    @property
    def inlet(self) -> Inlet:
        """The only inlet."""
        return self._only(self.inlets, "inlet")

    @property
    def outlet(self) -> Outlet:
        """The only outlet."""
        return self._only(self.outlets, "outlet")

    def _ports(self, name: str, kind: type[S], fluid: Fluid, number: int) -> list[S]:
        number = count(number, f"{self.name}.{name}s", least=0)
        names = [name] if number == 1 else [f"{name}s[{k}]" for k in range(number)]
        return [self.port(each, kind(fluid, two_way=True)) for each in names]

    def _only(self, ports: list[S], name: str) -> S:
        if len(ports) != 1:
            advice = f": say which, as in `{name}s[0]`" if ports else ""
            raise ModelError(f"`{self.name}` has {len(ports)} {name}s{advice}.")
        return ports[0]


def count(number: object, name: str, *, least: int) -> int:
    """A whole number of ports, cells or stages."""
    if not isinstance(number, Integral) or int(number) < least:
        raise ModelError(
            f"`{name}` must be a whole number, at least {least}, but it is {number!r}."
        )
    return int(number)
