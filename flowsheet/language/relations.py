"""What a unit's `equations()` may yield."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeAlias

from casadi import SX

from flowsheet.language.calls import checked_arguments
from flowsheet.language.expressions import Expression


@checked_arguments
@dataclass(eq=False, slots=True)
class Equation:
    """Any relation, in any form. It says nothing of which side is computed."""

    name: str
    lhs: Expression
    rhs: Expression


@checked_arguments
@dataclass(eq=False, slots=True)
class Balance:
    """d(holdup)/dt = inflow − outflow + generation, for any expression as the holdup.

    One that is `implied` by the unit's other equations is not solved, but only audited.
    """

    name: str
    holdup: Expression
    _: KW_ONLY
    inflow: Expression = 0
    outflow: Expression = 0
    generation: Expression = 0
    implied: bool = False


@checked_arguments
@dataclass(eq=False, slots=True)
class When:
    """An event: as `condition` turns true, held values or states take new values.

    With `at_start`, a condition that is already true at the start counts as having turned true.
    `says` tells in words what it does, and `listed=False` keeps it out of a run's events.

    `continuous` makes an event on `every` a sampled block. It maps each held value that is set to
    the expression that it stands for in a steady state or a linear model. A state that such an
    event sets keeps its equation for those, and in a run stands still between the ticks.
    """

    name: str
    condition: Expression
    changes: Mapping[SX, Expression] = field(default_factory=dict)
    _: KW_ONLY
    at_start: bool = False
    says: str = ""
    listed: bool = True
    continuous: Mapping[SX, Expression] | None = None


@checked_arguments
@dataclass(eq=False, slots=True)
class Limit:
    """An expression that must not fall below zero. If it does, `reason` tells the user why not."""

    name: str
    margin: Expression
    reason: str


@checked_arguments
@dataclass(eq=False, slots=True)
class Caution:
    """A regime in which a linear model misleads: linearizing there warns with `reason`."""

    name: str
    condition: Expression
    reason: str


@checked_arguments
@dataclass(eq=False, slots=True)
class Doubt:
    """A regime in which the equations cannot be trusted, as beyond a correlation's range.

    A point or a run in which `condition` holds warns: "In `unit`, " and then the `reason`.
    """

    name: str
    condition: Expression
    reason: str


Relation: TypeAlias = Equation | Balance | When | Limit | Caution | Doubt
