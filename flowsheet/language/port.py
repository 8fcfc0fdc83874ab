"""The base of all ports. A kind of port says what it carries and what a link means."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol

from casadi import SX

from flowsheet.language.calls import checked
from flowsheet.language.quantity import Quantity, Role
from flowsheet.language.relations import Relation

if TYPE_CHECKING:
    from flowsheet.language.unit import Unit


class Facts(Protocol):
    """What the plant's plain equalities (`a = b`) and limits reveal, before anything is solved."""

    def same(self, a: SX, b: SX) -> bool:
        """Whether a unit's own equalities join two of its symbols."""

    def never_negative(self, symbol: SX) -> bool:
        """Whether a limit keeps a symbol, or one equal to it, from falling below zero."""

    def has_inertia(self, symbol: SX) -> bool:
        """Whether a symbol, or one equal to it, is in a balance's holdup, and so cannot jump."""

    def stated(self, symbol: SX) -> bool:
        """Whether a symbol stands alone on one side of a unit's equation."""


class Port:
    """A place on a unit where it is linked to others.

    A port with a `direction` takes exactly one link, from "out" to "in". One with none takes any
    number, and all that are linked together form one junction.
    """

    direction: ClassVar[Literal["in", "out"] | None] = None
    unit: Unit
    name: str

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = checked(vars(cls)["__init__"])  # type: ignore[method-assign]

    @property
    def path(self) -> str:
        """The port's full name, such as `train.r1.outlet`."""
        parts = [self.name]
        unit: Unit | None = self.unit
        while unit is not None:
            parts.append(unit.name)
            unit = unit._declared.parent
        return ".".join(reversed(parts))

    @property
    def siblings(self) -> Iterable[Port]:
        """All the ports of this port's unit."""
        return self.unit._declared.ports.values()

    def variable(
        self,
        name: str,
        measure: str,
        *,
        low: float = -math.inf,
        role: Role | None = None,
        listed: bool = True,
    ) -> SX:
        """An unknown that the port carries. One not `listed` is found only by its name."""
        owner = self.unit.name
        name = f"{owner}.{self.name}.{name}"
        return self.unit._declared.add(
            Quantity(
                name, owner, "variable", measure, low, math.inf, None, None, True, listed, role
            )
        )

    def declare(self) -> None:
        """Create the port's variables. It is called as a unit takes the port."""

    def mismatch(self, other: Port) -> str | None:
        """Why this port cannot be linked to another, if it cannot."""
        return None if type(other) is type(self) else "they are different kinds of port"

    def junction(self, ports: Sequence[Port]) -> Iterable[Relation]:
        """The relations among linked ports. It is called on the first, which is the outlet."""
        return ()

    def completion(self, ports: Sequence[Port], facts: Facts) -> Iterable[Relation]:
        """Further relations of a junction, which depend on what the rest of the plant says."""
        return ()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.path if hasattr(self, 'unit') else 'of no unit'}>"
