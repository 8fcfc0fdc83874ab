"""The flat DAE: every quantity and relation of a plant, with the units gone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import count
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

from casadi import SX

from flowsheet.compiler.labels import Labels
from flowsheet.compiler.positions import Positions
from flowsheet.compiler.symbolic import Indices, scalars, stack, survey
from flowsheet.language.quantity import Quantity
from flowsheet.language.sketch import Sketch

T = TypeVar("T")


class Trigger(NamedTuple):
    """An event, and the quantities that it sets. `clocks` holds a held value for each `every`.

    If it `is_sampling`, what it sets is of kind "delayed", or a state, or a number while at rest.
    """

    name: str
    targets: tuple[int, ...]
    at_start: bool
    listed: bool = True
    is_sampling: bool = False
    clocks: tuple[int, ...] = ()


class Columns(NamedTuple, Generic[T]):
    """Something for each family of expressions in a plant.

    Row k of the first four is the equation d(holdup)/dt = inflow − outflow + generation;
    a plain `lhs = rhs` has no holdup, with `lhs` as its inflow and `rhs` as its outflow.
    """

    holdups: T
    inflows: T
    outflows: T
    generations: T
    conditions: T  # one for each trigger
    resets: T  # one for each target of each trigger
    margins: T  # one for each limit
    cautions: T
    delayed: T  # one for each quantity of kind "delayed"
    lags: T
    periods: T  # one for each clock of each trigger
    firsts: T
    doubts: T
    formulas: T  # the body of each; its label's reason lists its arguments, in JSON
    guesses: T  # one for each of `guessed`


@dataclass(frozen=True, eq=False)
class Flat:
    """`equalities` lists the equations that only equate two symbols, as (row, one, other)."""

    quantities: tuple[Quantity, ...]
    symbols: SX
    time: SX
    usual: SX
    expressions: Columns[SX]
    labels: Columns[Labels]
    triggers: tuple[Trigger, ...]
    guessed: tuple[int, ...]
    equalities: Indices
    drives: Mapping[int, int]  # the row that drives each driven quantity
    synonyms: Mapping[str, int]  # the names that a sub-flowsheet gives to its parts' ports
    shared: range  # the parameters of fluids, reactions and the like
    open_ports: tuple[str, ...]
    sketch: Sketch  # without the signals, which the equations reveal

    @property
    def equations(self) -> Labels:
        """The label of each equation."""
        return self.labels.holdups

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each quantity, by name."""
        index = dict(self.synonyms)
        index.update(zip(map(attrgetter("name"), self.quantities), count()))
        return index

    @cached_property
    def identities(self) -> Mapping[int, int]:
        """The position of each quantity, by the identity of its symbol."""
        return Positions(scalars(self.symbols))

    @cached_property
    def operations(self) -> frozenset[int]:
        """CasADi's codes of all the operations in the expressions."""
        return survey(stack(self.expressions), stack([self.symbols, self.time])).operations

    @cached_property
    def namesakes(self) -> dict[str, list[int]]:
        """The quantities by their symbols' names, which lack the prefix of a sub-flowsheet."""
        found: dict[str, list[int]] = {}
        for k, symbol in enumerate(scalars(self.symbols)):
            found.setdefault(symbol.name(), []).append(k)
        return found

    def __getstate__(self) -> dict[str, object]:
        # Identities are addresses, which mean nothing in another process.
        return {field.name: getattr(self, field.name) for field in fields(self)}
