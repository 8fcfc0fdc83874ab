"""Pass 4: apply the chain rule to the holdups, and differentiate the constraints among them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np
from casadi import SX
from scipy.sparse import csr_array

from flowsheet.compiler.aliases import DAE, Unknown
from flowsheet.compiler.labels import Label
from flowsheet.compiler.pantelides import pantelides
from flowsheet.compiler.sums import with_sums_shown
from flowsheet.compiler.symbolic import (
    Floats,
    Indices,
    directional,
    incidence,
    pick,
    stack,
    substitute,
)
from flowsheet.errors import ModelError, listing


@dataclass(frozen=True, eq=False)
class Residuals:
    """0 = `expressions`, in the unknowns and their derivatives, which are the `columns`.

    A column is (unknown, order), and the first ones are the unknowns themselves.
    """

    dae: DAE
    columns: tuple[tuple[int, int], ...]
    symbols: SX
    labels: tuple[Label, ...]
    expressions: SX

    @cached_property
    def column_of(self) -> dict[tuple[int, int], int]:
        """The position of each (unknown, order)."""
        return {column: k for k, column in enumerate(self.columns)}

    @property
    def has_regimes(self) -> bool:
        """Whether the usual regime differs from the exact equations."""
        return bool(casadi.depends_on(self.expressions, self.dae.flat.usual))

    @cached_property
    def exact(self) -> SX:
        """The residuals from which numbers come."""
        return substitute(self.expressions, self.dae.flat.usual, 0)

    @cached_property
    def usual(self) -> SX:
        """The residuals in the usual regime."""
        return substitute(self.expressions, self.dae.flat.usual, 1)

    @cached_property
    def incidence(self) -> csr_array:
        """The columns that each exact residual holds."""
        return incidence(self.exact, self.symbols)

    @property
    def arguments(self) -> SX:
        """Time, the constants and the columns: all that a residual may hold."""
        return stack([self.dae.flat.time, self.dae.constant_symbols, self.symbols])

    def name(self, column: int) -> str:
        """A column's name, such as `tank.h` or `der(tank.h)`."""
        unknown, order = self.columns[column]
        return "der(" * order + self.dae.unknowns[unknown].name + ")" * order

    def guesses(self) -> Floats:
        """A first value for each of the `arguments`."""
        dae = self.dae
        constants = [dae.flat.quantities[k].value for k in dae.constants]
        derivatives = np.zeros(len(self.columns) - len(dae.unknowns))
        return np.concatenate([[0], constants, [u.guess for u in dae.unknowns], derivatives])

    def signature(self, held: csr_array) -> csr_array:
        """For an incidence, 1 + the highest order of each unknown in each equation."""
        count = len(self.dae.unknowns)
        rates = held[:, count:].tocoo()
        owners = np.array([unknown for unknown, _ in self.columns[count:]], dtype=np.intp)
        twos = np.full(rates.nnz, 2.0), (rates.row, owners[rates.col])
        return held[:, :count].maximum(csr_array(twos, shape=(held.shape[0], count))).tocsr()


@dataclass(frozen=True, eq=False)
class Reduced:
    """The residuals with the differentiated constraints after them.

    `times` counts the differentiations of each original equation, `highest` is each unknown's
    highest derivative, and `frozen` are the constants whose rate of change was taken as zero.
    """

    residuals: Residuals
    times: Indices
    highest: Indices
    frozen: frozenset[int]


def with_rates(dae: DAE, unknowns: list[int]) -> DAE:
    """Ask for the derivatives of more unknowns, so that they can be chosen as states."""
    names = [f"der({dae.unknowns[k].name})" for k in unknowns]
    rates = SX.sym("rate", len(unknowns))
    added = (Unknown(name, (), "", -np.inf, np.inf, None, 0, False, None) for name in names)
    return replace(
        dae,
        unknowns=(*dae.unknowns, *added),
        symbols=stack([dae.symbols, rates]),
        labels=(*dae.labels, *(Label(name, "", "rate") for name in names)),
        holdups=stack([dae.holdups, pick(dae.symbols, unknowns)]),
        net=stack([dae.net, rates]),
    )


def chain_rule(dae: DAE) -> Residuals:
    """Write each d(holdup)/dt in the derivatives of the unknowns that it holds."""
    moving = np.unique(incidence(dae.holdups, dae.symbols).indices).tolist()
    rates = SX.sym("rate", len(moving))
    along = stack([dae.flat.time, pick(dae.symbols, moving)])
    changes = directional(dae.holdups, along, stack([1, rates]))
    expressions = dae.net - changes

    # Where `der(x)` stood, write the derivative itself, so that it forms no loop with its name.
    rows = [row for row, label in enumerate(dae.labels) if _is_plain_rate(dae, label)]
    if rows:
        definitions = pick(expressions, rows)
        expressions = substitute(expressions, pick(dae.net, rows), pick(changes, rows))
        expressions[rows] = definitions
    columns = [(k, 0) for k in range(len(dae.unknowns))] + [(k, 1) for k in moving]
    return Residuals(dae, tuple(columns), stack([dae.symbols, rates]), dae.labels, expressions)


def _is_plain_rate(dae: DAE, label: Label) -> bool:
    """Whether this defines a `der` that equals no variable and is not differentiated itself."""
    if label.kind != "rate" or not label.owner:
        return False
    unknown = dae.unknowns[dae.unknown_of(dae.flat.index[label.name])]
    return len(unknown.members) == 1 and not unknown.dynamic


def reduce_index(first: Residuals) -> Reduced:
    """Add the derivatives of the equations that Pantelides' algorithm finds."""
    dae, first = first.dae, with_sums_shown(first)
    times, highest = pantelides(first.signature(first.incidence))
    if not times.any():
        return Reduced(first, times, highest, dae.in_holdups)
    wanted = [(k, order) for k, top in enumerate(highest.tolist()) for order in range(1, top + 1)]
    added = [column for column in wanted if column not in first.column_of]
    symbols = stack([first.symbols, SX.sym("rate", len(added))])
    columns = (*first.columns, *added)
    column_of = {column: k for k, column in enumerate(columns)}
    lower = pick(symbols, (column_of[k, order - 1] for k, order in wanted))
    upper = pick(symbols, (column_of[column] for column in wanted))

    rows = np.flatnonzero(times)
    latest = pick(first.expressions, rows)
    frozen = dae.in_holdups | set(incidence(latest, dae.constant_symbols).indices.tolist())
    expressions, labels = [first.expressions], list(first.labels)
    for level in range(1, times.max() + 1):
        latest, rows = (
            pick(latest, np.flatnonzero(times[rows] >= level)),
            rows[times[rows] >= level],
        )
        latest = directional(latest, casadi.vertcat(dae.flat.time, lower), stack([1, upper]))
        expressions.append(latest)
        labels += [first.labels[row] for row in rows]
    residuals = Residuals(dae, columns, symbols, tuple(labels), stack(expressions))
    return Reduced(residuals, times, highest, frozen)


def refuse_delayed_rates(reduced: Reduced) -> None:
    """A dead time's output has no derivative that the equations could use."""
    dae = reduced.residuals.dae
    frozen = (dae.flat.quantities[dae.constants[slot]] for slot in sorted(reduced.frozen))
    if delayed := [quantity.name for quantity in frozen if quantity.kind == "delayed"]:
        raise ModelError(
            f"The equations need the rate of change of {listing(delayed)}, which comes out of a "
            "dead time. Put a lag after the dead time, or delay the rate itself."
        )
