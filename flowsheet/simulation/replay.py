"""A run repeated with every step kept, for times between the outputs and for the audit."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, unknown_name
from flowsheet.numeric.balances import balance_rows, terms_function
from flowsheet.numeric.system import System
from flowsheet.show.tables import (
    Cell,
    Grid,
    Page,
    Tabulated,
    abridged,
)
from flowsheet.show.terms import Terms
from flowsheet.simulation.record import InitialValueProblem
from flowsheet.simulation.segment import DenseStep

if TYPE_CHECKING:
    import pandas as pd

# Radau's own rule. At its nodes a step's polynomial meets the equations, however stiff they are.
SHARES = np.array([0, 4 - 6**0.5, 4 + 6**0.5, 10]) / 10
WEIGHTS = np.array([0, 16 - 6**0.5, 16 + 6**0.5, 4]) / 36


@dataclass(frozen=True)
class BalanceAudit(Terms):
    """One balance over a run: change = inflow − outflow + generation + jumps + error.

    `jumps` is what events added. `relative_error` is the error over the largest of the terms
    and the holdups.
    """

    name: str
    change: float
    inflow: float
    outflow: float
    generation: float
    jumps: float
    error: float
    relative_error: float


class Audit(Tabulated, Mapping[str, BalanceAudit]):
    """Each balance's change in holdup, set against its integrated flows, in SI."""

    def __init__(self, balances: Mapping[str, BalanceAudit]) -> None:
        self._balances = dict(balances)

    def __getitem__(self, name: str) -> BalanceAudit:
        if name not in self._balances:
            raise unknown_name(str(name), self._balances, "balance")
        return self._balances[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._balances)

    def __len__(self) -> int:
        return len(self._balances)

    @property
    def worst(self) -> float:
        """The largest relative error."""
        return max((balance.relative_error for balance in self.values()), default=0.0)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each balance."""
        import pandas as pd

        return pd.DataFrame([dict(balance) for balance in self.values()], index=list(self))

    def _table(self) -> Page:
        """Each balance over a run."""
        terms = ["change", "inflow", "outflow", "generation", "jumps", "error"]
        if not any(abs(balance.jumps) > abs(balance.error) for balance in self.values()):
            terms.remove("jumps")
        rows: list[list[Cell]] = [
            [name, *(balance[term] for term in terms), f"{balance.relative_error:.1e}"]
            for name, balance in self.items()
        ]
        return Page(
            [Grid("Balances over the run", ["balance", *terms, "relative"], abridged(rows))]
        )


class Replay:
    """The steps of a run up to a time."""

    def __init__(self, problem: InitialValueProblem, end: float) -> None:
        self._steps: list[DenseStep] = []
        with suppress(SolveError):  # a run that failed is repeated up to the same failure
            problem.engine().advance(end, problem.schedule, self)
        self._starts = [s.segment.start + s.first for s in self._steps]

    def step(self, step: DenseStep) -> None:
        """Keep a step."""
        self._steps.append(step)

    def restart(self, system: System, args: Floats) -> None:
        """A restart adds nothing to what the steps on each side of it hold."""

    def at(self, t: float) -> tuple[System, Floats]:
        """The arguments at a time, and the system that they are of."""
        step = self._steps[max(bisect_right(self._starts, t) - 1, 0)]
        clock = t - step.segment.start
        if clock > step.last + 1e-6 * t:
            raise SolveError(f"The run could not be repeated as far as t = {t:.8g} s.")
        return step.segment.system, step.at(min(clock, step.last))

    def audit(self, system: System, last: tuple[System, Floats]) -> Audit:
        """Set the holdups at the run's own end against the flows, summed step by step."""
        rows = balance_rows(system)
        key, count = tuple(rows.values()), len(rows)
        flows, ends = np.zeros((3, count)), []
        for step in self._steps:
            length = step.last - step.first
            arguments = step.rows(step.first + length * SHARES)
            terms = (
                terms_function(step.segment.system, key)
                .many(arguments)
                .reshape(len(SHARES), 4, count)
            )
            flows += np.tensordot(WEIGHTS * length, terms[:, 1:], axes=1)
            ends.append((terms[0, 0], terms[-1, 0]))
        final = terms_function(last[0], key)(last[1])[:count]
        first = ends[0][0] if ends else final
        jumps = sum((after[0] - before[1] for before, after in pairwise(ends)), np.zeros(count))
        error = final - first - (flows[0] - flows[1] + flows[2]) - jumps
        sizes = np.abs([first, final, *flows]).max(axis=0)
        relative = np.abs(error) / np.where(sizes, sizes, 1)
        table = np.array([final - first, *flows, jumps, error, relative]).T.tolist()
        return Audit(
            {name: BalanceAudit(name, *row) for name, row in zip(rows, table, strict=True)}
        )
