"""What is kept of a run: its arguments at the output times, and the problem that it solves."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.limits import Tolerances, clipped
from flowsheet.numeric.system import System
from flowsheet.simulation.schedule import Schedule


class Event(NamedTuple):
    """Something that happened in a run."""

    t: float
    name: str
    text: str

    def __str__(self) -> str:
        return f"t = {self.t:.8g}: {self.text}"


@dataclass(frozen=True)
class InitialValueProblem:
    """All that determines a run, but for its end."""

    system: System
    args: Floats
    schedule: Schedule
    tolerances: Tolerances


class OutputBlock(NamedTuple):
    """Output rows in one choice of states: `args`, with `columns` in the `places` that change.

    The roots of a loop are among those if the run solved it.
    """

    system: System
    args: Floats
    places: Indices
    columns: Floats

    def rows(self, chosen: slice) -> Floats:
        """The whole arguments of some rows."""
        columns = self.columns[chosen]
        rows = np.tile(self.args, (len(columns), 1))
        rows[:, self.places] = columns
        return rows

    def clipped(self, tolerances: Tolerances) -> OutputBlock:
        """With the states' small excursions undone."""
        columns, are_states = self.columns.copy(), np.isin(self.places, self.system.states)
        columns[:, are_states] = clipped(
            self.system, self.places[are_states], columns[:, are_states], tolerances
        )
        return self._replace(columns=columns)

    def read(self, function: ImplicitFunction) -> Floats:
        """A function's value in every row."""
        if function.loops and not np.isin(function.loops.search.free, self.places).all():
            return function.many(self.rows(slice(None)))
        wanted = function.kernel.used
        used = np.tile(self.args[wanted], (len(self.columns), 1))
        _, ours, theirs = np.intersect1d(wanted, self.places, return_indices=True)
        used[:, ours] = self.columns[:, theirs]
        return function.kernel.many(used)


def joined(blocks: Iterable[OutputBlock]) -> tuple[OutputBlock, ...]:
    """One block for each choice of states in turn. Of rows at one time, the last is kept."""
    whole = []
    for _, group in groupby(blocks, key=lambda block: id(block.system)):
        first, *others = group
        columns = np.vstack([b.columns for b in (first, *others)]) if others else first.columns
        whole.append(first._replace(columns=columns))
    following = [*(block.columns[0, 0] for block in whole[1:]), np.inf]
    for k, block in enumerate(whole):
        times = block.columns[:, 0]
        if not (kept := times < np.append(times[1:], following[k])).all():
            whole[k] = block._replace(columns=block.columns[kept])
    return tuple(block for block in whole if len(block.columns))
