"""What is declared of a parameter, an input or a variable."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

from flowsheet.errors import ModelError

Kind = Literal["parameter", "input", "held", "delayed", "variable", "driven", "rate", "formula"]
UNKNOWN_KINDS = frozenset({"variable", "driven", "rate"})


class Role(NamedTuple):
    """How a diagnosis speaks of a port's variable: its noun, and the fix for each fault."""

    noun: str
    if_set_twice: str
    if_unset: str
    if_pinning: str = ""
    if_too_low: str = ""


class Quantity(NamedTuple):
    """`value` is a constant's value or a variable's given start; `guess` is only a fallback."""

    name: str
    owner: str
    kind: Kind
    measure: str = ""
    low: float = -math.inf
    high: float = math.inf
    value: float | None = None
    guess: float | None = None
    on_port: bool = False
    listed: bool = True
    role: Role | None = None

    @property
    def is_unknown(self) -> bool:
        """Whether the equations determine it."""
        return self.kind in UNKNOWN_KINDS

    def checked(self, value: float) -> float:
        """The value, if it lies within the limits."""
        if self.low <= value <= self.high:
            return value
        raise ModelError(
            f"`{self.name}` cannot be {amount(value, self.measure)}: {self.breach(value)}."
        )

    def breach(self, value: float) -> str:
        """The limit that a value lies beyond, in words."""
        if value > self.high:
            return f"its upper limit is {amount(self.high, self.measure)}"
        if self.low == math.ulp(0):
            return "it must be positive, above its lower limit of 0"
        return f"its lower limit is {amount(self.low, self.measure)}"


def amount(value: float, measure: str) -> str:
    """A number with its measure, for a message."""
    label = "" if measure == "1" else measure.removeprefix("delta_")
    return f"{value + 0.0:.6g} {label}".rstrip()
