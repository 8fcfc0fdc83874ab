"""A compiled plant as the tables that the core takes. core/core.h says what each one holds."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi
import numpy as np
from casadi import SX
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from flowsheet.compiler.nodes import NodeTable
from flowsheet.compiler.symbolic import Indices, held_by, nonzeros, pick, stack, substitute
from flowsheet.integrator.binding import EventKind, Switch
from flowsheet.integrator.growth import amplifying_states
from flowsheet.integrator.holdups import abrupt_holdups
from flowsheet.integrator.switches import find_switches
from flowsheet.numeric.clocks import Clocks
from flowsheet.numeric.conditions import run_conditions
from flowsheet.numeric.limits import Limits
from flowsheet.numeric.selection import can_turn_singular
from flowsheet.numeric.system import System


class PlantTables:
    """`loops` are those that a run solves, and `torn` the places of their unknowns.

    `until` is a condition that ends the run, and comes after the plant's own events.
    """

    def __init__(self, system: System, until: SX | None) -> None:
        self._system, self._ends = system, until is not None
        columns = _expressions(system, until)
        needs = held_by(stack(columns.values()), system.identities) if system.loops else []
        self.loops = system.loops_behind(np.array(needs, dtype=np.intp))
        solved = np.flatnonzero(np.isin(system.loop_of_torn, self.loops))
        self.torn, self._loop_of_torn = system.torn[solved], system.loop_of_torn[solved]

        columns["equations"] = stack([columns["equations"], pick(system.ode.implicit, solved)])
        columns["root_margins"] = system.loop_set(self.loops).margins if self.loops else SX(0, 1)
        unknowns = pick(system.ode.arguments, [*system.states, *self.torn])
        self._jacobian = (
            casadi.jacobian(columns["equations"], unknowns).T if unknowns.numel() else SX()
        )
        columns["jacobian"] = nonzeros(self._jacobian)
        self._table = NodeTable(system.ode.arguments.numel())
        found = self._table.add(list(columns.values()), system.ode.arguments)
        self._nodes = nodes = dict(zip(columns, found, strict=True))
        self._switches = find_switches(
            self._table,
            {
                Switch.IN_RATES: nodes["equations"] + nodes["holdups"] + nodes["lags"],
                Switch.IN_CONDITION: nodes["conditions"],
                Switch.IN_DELAYED: nodes["entering"],
                Switch.IN_MARGIN: nodes["margins"],
            },
        )
        self.literals = np.array(self._table.constants)
        self.reads_time = any(0 in column for column in found) or any(
            0 in operation[1:] for operation in self._table.operations
        )

    @classmethod
    def of(cls, system: System, until: SX | None = None) -> PlantTables:
        """A system's own, which are made once for each condition."""
        key = None
        if until is not None:
            table = NodeTable(system.ode.arguments.numel())
            (nodes,) = table.add([system.inline(until)], system.ode.arguments)
            key = (*nodes,), (*table.constants,), (*table.operations,)
        return system.cached("tables", key, lambda: cls(system, until))

    @cached_property
    def integers(self) -> dict[str, Any]:
        """All the plant's tables but that of the signals."""
        system, table, events = self._system, self._table, self._system.flat.triggers
        tables: dict[str, Any] = {name: table.numbers(nodes) for name, nodes in self._nodes.items()}
        columns, rows = (np.array(k, np.intp) for k in self._jacobian.sparsity().get_triplet())
        targets = [(k, target) for k, event in enumerate(events) for target in event.targets]
        places = system.position[system.dae.slots[[target for _, target in targets]]]
        places[~np.isin(places, np.r_[system.states, system.held, system.sampled])] = 0
        tables |= {
            "operations": table.rows(),
            "states": system.states,
            "torn": self.torn,
            "delayed": system.dead_times,
            "held": np.r_[system.held, system.sampled],
            "jacobian": np.c_[rows, columns, tables["jacobian"]],
            "order": elimination_order(rows, columns, len(tables["equations"])),
            "loops": np.searchsorted(self.loops, self._loop_of_torn),
            "switches": np.c_[table.numbers([*self._switches]), [*self._switches.values()]],
            "event_kinds": [int(bool(e.at_start)) for e in events]
            + [EventKind.ENDS_RUN] * self._ends,
            "resets": np.c_[[k for k, _ in targets], places, tables["resets"]],
            "clocks": np.c_[Clocks.of(system).places, Clocks.of(system).turns()],
            "amplifying": amplifying_states(system, self._jacobian),
        }
        return {name: np.ascontiguousarray(values, np.int32) for name, values in tables.items()}


def _expressions(system: System, until: SX | None) -> dict[str, SX]:
    families, watched = system.flat.expressions, SX(0, 1)
    if can_turn_singular(system):
        symbols = stack([system.dae.constant_symbols, system.ode.residuals.symbols])
        entries = nonzeros(system.compiled.constraints.jacobian)
        watched = substitute(entries, symbols, system.ode.slots)
    rates = SX(system.ode.rates)
    for k in np.flatnonzero(np.isin(system.states, system.stepwise)).tolist():
        rates[k] = 0
    dead_times = np.flatnonzero(np.isin(system.delayed, system.dead_times))
    return {
        "equations": rates,
        "entering": system.inline(pick(families.delayed, dead_times)),
        "lags": system.inline(pick(families.lags, dead_times)),
        "conditions": run_conditions(system, until),
        "resets": system.inline(families.resets),
        "margins": Limits.of(system, in_a_run=True).expressions,
        "holdups": abrupt_holdups(system),
        "watched": watched,
    }


def elimination_order(rows: Indices, columns: Indices, size: int) -> Indices:
    """By minimum degree, which SuperLU finds as it factors a matrix of the same pattern."""
    if size < 3:
        return np.arange(size)
    pattern = csc_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    dominant = csc_array(pattern + 2 * size * eye_array(size))
    factors = splu(dominant, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)
