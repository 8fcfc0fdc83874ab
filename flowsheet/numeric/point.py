"""A plant at one moment: the value of every quantity."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, SolveError
from flowsheet.linear.stability import is_marginal, is_stable
from flowsheet.measures import Restatement, Scale
from flowsheet.numeric import start as starts
from flowsheet.numeric.balances import BalanceTerms, balance_terms
from flowsheet.numeric.journal import Journal
from flowsheet.numeric.resolution import resolve
from flowsheet.numeric.system import NOTHING_TO_SHOW, System
from flowsheet.show.tables import (
    Cell,
    Grid,
    Page,
    Tabulated,
    abridged,
    number,
)

if TYPE_CHECKING:
    import pandas as pd

MOST_TESTED = 1000  # states up to which printing a point is worth finding its poles


@dataclass(frozen=True, eq=False, repr=False)
class Point(Tabulated, Mapping[Any, float]):
    """A mapping from every name, or symbol, to its value.

    It carries its parameters too, so whatever starts from a point uses them.
    """

    _system: System
    _values: Floats
    _time: float = 0.0
    _steady: bool = False
    _restatement: Restatement = Restatement()  # noqa: RUF009
    _solved_for: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    active_limits: tuple[str, ...] = ()

    def __getitem__(self, key: Any) -> float:
        slot = self._system.slot(key)
        scale = self._restatement.scale(self._system.measures[slot])
        return float(self._values[slot] * scale.factor + scale.offset)

    def __iter__(self) -> Iterator[str]:
        return iter(self._system.names)

    def __len__(self) -> int:
        return len(self._system.names)

    def __contains__(self, key: Any) -> bool:
        return self._system.knows(key)

    @property
    def t(self) -> float:
        """The time in the run or stepper that the point comes from; else 0."""
        return self._time * self._restatement.time.factor

    @property
    def derivatives(self) -> dict[str, float]:
        """The rate of change of each state."""
        system, time = self._system, self._restatement.time.factor
        return {
            name: float(self._values[slot] * self._scale(name, difference=True).factor / time)
            for name, slot in zip(system.state_names, system.rate_slots, strict=True)
        }

    @cached_property
    def stable(self) -> bool:
        """Whether every pole of the linear model here lies in the left half-plane."""
        return is_stable(self._system, self._arguments)

    def measure(self, key: Any) -> str:
        """The measure in which a quantity is given."""
        return self._scale(key).label

    def balance(self, name: str) -> BalanceTerms:
        """The holdup, inflow, outflow and generation of one balance, such as `r1.energy`, in SI."""
        return balance_terms(self._system, self._system.arguments(self._time, self._values), name)

    def to(self, *measures: str) -> Point:
        """The point with every quantity of these measures' dimensions restated in them."""
        among = ((q.name, q.measure) for q in self._system.flat.quantities)
        return replace(self, _restatement=self._restatement.also(*measures, among=among, only=True))

    def to_pandas(self) -> pd.Series[float]:
        """The values by name."""
        import pandas as pd

        return pd.Series(dict(self), name=self._system.flat.sketch.name, dtype=float)

    def _table(self) -> Page:
        """A point's states, inputs, disturbances and outputs."""
        system = self._system
        name, interface = system.flat.sketch.name, system.interface
        if self._steady:
            title = f"Steady state of {name}: {self._stability()}"
        else:
            title = f"{name} at t = {number(self.t)} {self._restatement.time.label}"
        rates = {} if self._steady else self.derivatives
        outputs = [output for output in interface.outputs if output not in system.state_names]
        groups = {
            "state": system.state_names,
            "input": interface.inputs,
            "disturbance": interface.disturbances,
            "output": outputs,
            "solved for": [
                n for n in self._solved_for if n not in interface.inputs + interface.disturbances
            ],
        }
        rows: list[list[Cell]] = []
        for role, names in groups.items():
            rows += abridged(
                [
                    [role, n, self[n], self.measure(n), *([rates.get(n, "")] if rates else [])]
                    for n in names
                ]
            )
        header = ["", "name", "value", "measure", *(["rate of change"] if rates else [])]
        hint = "" if system.state_names or outputs else NOTHING_TO_SHOW
        return Page([Grid(title, header, rows), *self.notes, hint])

    def _stability(self) -> str:
        """The verdict in a steady state's title."""
        if len(self._system.states) > MOST_TESTED:
            return "ask `.stable` for its stability"
        try:
            if self.stable:
                return "stable"
            on_the_edge = is_marginal(self._system, self._arguments)
            return (
                "marginal, with a mode that neither grows nor decays" if on_the_edge else "unstable"
            )
        except SolveError:
            return "no linear model to judge its stability by"

    @property
    def _arguments(self) -> Floats:
        return self._system.arguments(0.0, self._values)

    def _scale(self, key: Any, *, difference: bool = False) -> Scale:
        return self._restatement.scale(self._system.measure(key), difference=difference)


def start_arguments(
    system: System,
    start: Mapping[Any, Any] | None,
    values: Mapping[Any, Any] | None,
    argument: str = "start",
    *,
    strict: bool = True,
    journal: Journal | None = None,
) -> Floats:
    """The arguments from which a call sets out: a point or some states, with `values` on top."""
    constants = starts.read_constants(system, values)
    journal = Journal() if journal is None else journal
    if not isinstance(start, Point):
        given = starts.read(system, start, argument) | constants
        return starts.initial(system, given, strict=strict, journal=journal)
    start = _restarted(start)
    if start._system is not system:
        return _adopted(system, start, constants, journal)
    args = start._arguments
    resolve(system, args)
    args[[slot + 1 for slot in constants]] = list(constants.values())
    journal.note("settle", args)
    starts.settle(system, args)
    return args


def _restarted(point: Point) -> Point:
    """The point on a clock that starts at it, so that a phase keeps the time that it has left."""
    system, values = point._system, point._values.copy()
    values[system.dae.slots[[recipe.began for recipe in system.recipes]]] -= point._time
    return replace(point, _values=values)


def _adopted(system: System, point: Point, constants: dict[int, float], journal: Journal) -> Floats:
    """The start that another model's point gives, matched by name.

    States that it lacks, such as a controller's integral, start where what is driven here keeps
    the value that it had there. That makes the closing of a loop bumpless.
    """
    other = point._system
    known = {
        slot: float(point._values[other.slot(name)])
        for slot in system.argument_slots.tolist()
        if (name := system.name(slot)) in point
    }
    states = system.slots_at(system.states)
    missing = system.states[~np.isin(states, list(known))]
    driven = (system.flat.quantities[index].name for index in system.flat.drives)
    kept = {system.slot(n): float(point._values[other.slot(n)]) for n in driven if n in point}
    if not any(slot in known for slot in states.tolist()) and len(other.states) and len(states):
        raise ModelError(
            f"That point is of `{other.flat.sketch.name}`, and has none of this model's states."
        )
    args = starts.initial(system, known | constants, strict=False, journal=journal)
    # Guessed states, such as a filter's, already agree with the point; the others make the fit.
    missing = np.setdiff1d(missing, system.guessed)
    if len(missing) and not starts.noted_fit(system, args, kept, missing, journal, "hints"):
        for slot, value in kept.items():
            starts.noted_fit(system, args, {slot: value}, missing, journal, "hints")
    journal.note("settle", args)
    starts.settle(system, args)
    return args
