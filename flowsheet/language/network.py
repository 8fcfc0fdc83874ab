"""Units joined on a graph: what a flowsheet and a sub-flowsheet have in common."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, TypeVar

from casadi import SX

from flowsheet.errors import ModelError, listing
from flowsheet.language.calls import checked_arguments
from flowsheet.language.expressions import Expression, as_expression
from flowsheet.language.port import Port
from flowsheet.language.quantity import Quantity
from flowsheet.language.unit import Unit, declarations

U = TypeVar("U", bound=Unit)
P = TypeVar("P", bound=Port)


@checked_arguments
class Network:
    """`graph` has a node for each unit's name, holding `unit`, and an edge for each link,
    holding its two `ports`.
    """

    def __init__(self) -> None:
        import networkx as nx  # which takes a quarter as long as all else that is imported

        self.graph: Any = nx.MultiDiGraph()
        self._peers: dict[Port, Port] = {}
        self._drives: list[tuple[str | SX, SX]] = []

    def add(self, unit: U) -> U:
        """Add a unit, and return it."""
        self._check_new(unit)
        if isinstance(self, Unit):
            declarations(unit).parent = self
        self.graph.add_node(unit.name, unit=unit)
        return unit

    def connect(self, *chain: Unit | Port) -> None:
        """Join each unit or port to the next, adding the units that are new.

        A unit stands for its only outlet, or its first free inlet. If any link is refused,
        none is made.
        """
        if len(chain) < 2:
            raise ModelError("`connect` needs at least two units or ports.")
        units: dict[str, Unit] = {}
        for end in chain:
            unit = self._member(end)
            self._check_new(unit)
            if units.setdefault(unit.name, unit) is not unit:
                raise _repeated(unit)
        links: list[tuple[Port, Port]] = []
        taken: dict[Port, Port] = {}
        for first, second in pairwise(chain):
            source, target = self._port(first, "out", taken), self._port(second, "in", taken)
            self._check_link(source, target, taken)
            links.append((source, target))
            if source.direction:
                taken |= {source: target, target: source}
        self._peers |= taken
        for unit in units.values():
            self.add(unit)
        for source, target in links:
            ends = self._member(source).name, self._member(target).name
            self.graph.add_edge(*ends, ports=(source, target))

    def drive(self, target: str | SX, expression: Expression) -> None:
        """Make a parameter or input follow an expression: a controller, a ratio, a ramp."""
        if not isinstance(target, str) and not (isinstance(target, SX) and target.is_symbolic()):
            raise ModelError(f"`drive` takes a parameter or an input first, not `{target}`.")
        name = target if isinstance(target, str) else target.name()
        self._check_target(target, name)
        self._drives.append((target, as_expression(expression, f"What drives `{name}`")))

    def _check_target(self, target: str | SX, name: str) -> None:
        # The target's unit may be added later, so this refuses only what is already certain.
        node = self.graph.nodes.get(name.partition(".")[0])
        if node is None:
            return
        declared = declarations(node["unit"])
        for quantity, symbol in zip(declared.quantities, declared.symbols, strict=True):
            if quantity.name == name and (isinstance(target, str) or symbol is target):
                check_drivable(quantity)
                earlier = (known for known, _ in self._drives)
                if any(k == name if isinstance(k, str) else k is symbol for k in earlier):
                    raise driven_twice(name)

    def _check_new(self, unit: Any) -> None:
        if not isinstance(unit, Unit):
            raise ModelError(f"A flowsheet is made of units and their ports, but got {unit!r}.")
        parent = declarations(unit).parent
        if parent is not None and parent is not self:  # type: ignore[comparison-overlap]
            raise ModelError(
                f"`{unit.name}` is part of `{parent.name}`. Use the ports that `{parent.name}` "
                "exposes, and make new units for each sub-flowsheet."
            )
        if unit.name in self.graph and self.graph.nodes[unit.name]["unit"] is not unit:
            raise _repeated(unit)

    def _member(self, end: Any) -> Any:
        """The unit of this graph that a port belongs to, however deep inside it."""
        if not isinstance(end, Port):
            return end
        if not hasattr(end, "unit"):
            raise ModelError(f"{end!r} cannot be connected. Declare it with `self.port`.")
        unit = end.unit
        while (parent := declarations(unit).parent) is not None and id(parent) != id(self):
            unit = parent
        return unit

    def _port(self, end: Unit | Port, direction: str, taken: dict[Port, Port]) -> Port:
        if isinstance(end, Port):
            return end
        named = {n: p for n, p in declarations(end).ports.items() if p.direction == direction}
        ports = list(named.values())
        if not ports:
            raise ModelError(
                f"`{end.name}` has no {direction}let to connect. Its ports are "
                f"{listing(f'{end.name}.{name}' for name in declarations(end).ports)}."
            )
        if direction == "out" and len(ports) > 1 and not end._outlets_are_alike:
            choices = listing((f"{end.name}.{name}" for name in named), last="or")
            raise ModelError(f"`{end.name}` has {len(ports)} outlets. Say which: {choices}.")
        return next((p for p in ports if p not in self._peers and p not in taken), ports[-1])

    def _check_link(self, source: Port, target: Port, taken: dict[Port, Port]) -> None:
        ends = f"`{source.path}` cannot be joined to `{target.path}`"
        if source.direction and target.direction and source.direction + target.direction != "outin":
            raise ModelError(
                f"{ends}: a stream runs from an outlet to an inlet, and this would run from an "
                f"{source.direction}let to an {target.direction}let."
            )
        if reason := "it is the same port" if source is target else source.mismatch(target):
            raise ModelError(f"{ends}: {reason}.")
        for port in source, target:
            if peer := self._peers.get(port) or taken.get(port):
                raise used_twice(port, peer)


class SubFlowsheet(Unit, Network):
    """A group of units that is itself a unit. Its parts' names read `train.r1.T`.

    Join the parts with `add`, `connect` and `drive`, and offer their ports with `expose`.
    """

    icon = "group"

    def __init__(self, name: str) -> None:
        Unit.__init__(self, name)
        Network.__init__(self)

    def expose(self, name: str, port: P) -> P:
        """Offer a part's port as the group's own, under a name of its own, and return it."""
        if not isinstance(port, Port):
            raise ModelError(f"`{self.name}.{name}` must be the port of a unit, not {port!r}.")
        if name in declarations(self).ports:
            raise ModelError(f"`{self.name}.{name}` is exposed twice. Give each its own name.")
        self.add(self._member(port))
        declarations(self).ports[name] = port
        if name.isidentifier() and not hasattr(self, name):
            setattr(self, name, port)
        return port


def check_drivable(quantity: Quantity) -> None:
    """Refuse to drive what is not a free parameter or input."""
    if quantity.kind == "driven":
        raise driven_twice(quantity.name)
    if quantity.kind not in ("parameter", "input"):
        raise ModelError(
            f"`{quantity.name}` cannot be driven: it is a variable, which the equations already "
            "determine. Drive a parameter or an input."
        )


def driven_twice(name: str) -> ModelError:
    """The error for a second `drive` on one target."""
    return ModelError(f"`{name}` is driven twice. Combine the two expressions in one `drive`.")


def used_twice(port: Port, peer: Port) -> ModelError:
    """The error for a second stream on one port."""
    fix = "Split the stream with a splitter" if port.direction == "out" else "Add a mixer"
    return ModelError(
        f"`{port.path}` is already connected to `{peer.path}`, and a port takes one stream. "
        f"{fix}, or give the unit more ports."
    )


def _repeated(unit: Unit) -> ModelError:
    return ModelError(f"Two units are named `{unit.name}`. Give each its own name.")
