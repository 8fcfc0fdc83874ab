"""The audit of a run: each balance's flows, integrated step by step, against its holdup."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, unknown_name
from flowsheet.integrator.binding import NODES, Recording
from flowsheet.numeric.balances import balance_rows, terms_function
from flowsheet.numeric.system import System
from flowsheet.show.tables import Cell, Grid, Page, Tabulated, abridged
from flowsheet.show.terms import Terms
from flowsheet.simulation.integration import Integration
from flowsheet.simulation.record import InitialValueProblem, OutputBlock

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class BalanceAudit(Terms):
    """One balance over a run: change = inflow − outflow + generation + jumps + error.

    `jumps` is what events added. `relative_error` is the error over the largest of the terms and
    of the holdup during the run. An empty holdup counts as a hundredth of its usual size.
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


def audit(problem: InitialValueProblem, last: tuple[System, Floats]) -> Audit:
    """Repeat a run, and set its flows against the holdups at the run's own `last` point.

    The rule is Radau's own. At its nodes a step meets the equations, however stiff they are.
    """
    rows, end = balance_rows(problem.system), float(last[1][0])
    key, count = tuple(rows.values()), len(rows)
    flows, jumps, first, reached = np.zeros((3, count)), np.zeros(count), None, None
    largest = _least_sizes(problem, key)
    integration = Integration(problem, recording=Recording.AT_NODES, span=end or np.inf)
    with suppress(SolveError):  # a run that failed is repeated up to the same failure
        for block in filter(None, integration.advance(end)):
            terms = _terms(block._replace(columns=block.columns[:, 1:]), key, problem)
            flows += np.tensordot(block.columns[:, 0], terms[:, 1:], axes=1)
            largest = np.fmax(largest, np.abs(terms[:, 0]).max(axis=0))
            begins, ends = terms[:: len(NODES), 0], terms[len(NODES) - 1 :: len(NODES), 0]
            jumps += (begins[1:] - ends[:-1]).sum(axis=0) + (
                0 if reached is None else begins[0] - reached
            )
            first, reached = begins[0] if first is None else first, ends[-1]
    final = terms_function(last[0], key)(last[1])[:count]
    first = final if first is None else first
    error = final - first - (flows[0] - flows[1] + flows[2]) - jumps
    sizes = np.fmax(np.abs([final, *flows]).max(axis=0), largest)
    relative = np.abs(error) / np.where(sizes, sizes, 1)
    table = np.array([final - first, *flows, jumps, error, relative]).T.tolist()
    return Audit({name: BalanceAudit(name, *row) for name, row in zip(rows, table, strict=True)})


def _terms(block: OutputBlock, rows: tuple[int, ...], problem: InitialValueProblem) -> Floats:
    """By node, term and balance. Where a state's excursion leaves no value, the core clips it."""
    function = terms_function(block.system, rows)
    terms = block.read(function)
    if (undefined := ~np.isfinite(terms).all(axis=1)).any():
        terms[undefined] = block.clipped(problem.tolerances).read(function)[undefined]
    return terms.reshape(len(terms), 4, len(rows))


def _least_sizes(problem: InitialValueProblem, rows: tuple[int, ...]) -> Floats:
    """The holdups below which the tolerances are absolute, as for an empty tank."""
    system, lifted = problem.system, problem.args.copy()
    scales = system.scales(lifted).own[system.slots_at(system.states)]
    lifted[system.states] = np.maximum(np.abs(lifted[system.states]), scales)
    return 0.01 * np.abs(terms_function(system, rows).kernel(lifted)[: len(rows)])
