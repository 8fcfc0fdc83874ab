"""A node of a pipe network."""

from __future__ import annotations

from collections.abc import Iterator

from casadi import SX

from flowsheet import Equation, ModelError, Relation, Value
from units.chemistry.fluids import Fluid
from units.streams.mixing import Confluence
from units.streams.ports import Contents, Stream


class Node(Confluence):
    """Where any number of pipes meet at one pressure, and consumers draw a `demand`.

        Σ F_in = Σ F_out + demand

    Inlets and outlets only say which way counts as positive: each flow can reverse, and `connect`
    takes the first that is free. What leaves is the blend of what enters. With `outlets=0` and no
    demand, it is a dead end.

    Variable: `p`. Parameter: `demand`, if given.
    """

    icon = "node"
    _outlets_are_alike = _is_sideless = True

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        inlets: int = 1,
        outlets: int = 1,
        demand: Value | None = None,
    ) -> None:
        super().__init__(name, fluid, inlets, outlets)
        if not self.inlets and not self.outlets:
            raise ModelError(f"`{name}` needs at least one inlet or outlet.")
        self.demand = SX(0)
        if demand is not None and fluid.expands:
            raise ModelError(
                f"`{name}` takes no `demand` of `{fluid.name}`, whose volume changes as it mixes. "
                "Give it another outlet, to a `Product` with that `F`."
            )
        if demand is not None:
            self.demand = self.parameter("demand", demand, "m^3/s", low=0)
        for port in (ports := [*self.inlets, *self.outlets]):
            port.is_tapped = demand is not None or len(ports) == 1
        self.p = self.variable("p", "Pa", low=0)

    def equations(self) -> Iterator[Relation]:
        inlets, outlets = self.inlets, self.outlets
        yield from self._continuity(self.demand)
        entering: dict[Stream, tuple[SX, Contents]] = {i: (i.F, i) for i in inlets}
        entering |= {o: (-o.F, o.back) for o in outlets}
        for port in entering:
            yield Equation(f"{port.name}.pressure", port.p, self.p)
            across = [other for other in entering if other.direction != port.direction]
            beside = [other for other in entering if other is not port and other not in across]
            # A dead end can give back only what it got.
            sources = (
                [entering[p] for p in side] for side in (across, beside or [port] * (not across))
            )
            yield from self._blends(port, *sources)
