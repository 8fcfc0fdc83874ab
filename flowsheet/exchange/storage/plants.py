"""A compiled plant as its flat equations, from which any release can compile it again.

The numbers of its results are stored by *slot*, and the file names each slot. So they find their
places again even where a later compiler orders or tears the unknowns otherwise.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import astuple
from functools import cached_property
from typing import Any

import numpy as np
from casadi import SX

from flowsheet.compiler.flat import Columns, Flat, Trigger
from flowsheet.compiler.labels import Label, Labels
from flowsheet.compiler.nodes import NodeTable
from flowsheet.compiler.pipeline import recompile
from flowsheet.compiler.symbolic import Floats, Indices, pick, scalars, stack
from flowsheet.exchange.storage.expressions import rebuild, table_fields
from flowsheet.language.expressions import TIME, USUAL
from flowsheet.language.quantity import Quantity, Role
from flowsheet.language.sketch import Item, Link, Sketch
from flowsheet.model import Model
from flowsheet.numeric.selection import in_other_states
from flowsheet.numeric.system import Interface, System

TERMS = ("holdups", "inflows", "outflows", "generations")
FAMILIES = Columns._fields[len(TERMS) :]
TEXTS, NUMBERS = ("name", "owner", "kind", "measure"), ("low", "high", "value", "guess")
FLAGS = ("on_port", "listed")


def plant_fields(system: System) -> dict[str, Any]:
    """What is stored of a plant."""
    flat, quantities = system.flat, system.flat.quantities
    columns = [getattr(flat.expressions, name) for name in TERMS + FAMILIES]
    table = NodeTable(2 + len(quantities))
    roots = table.add(columns, stack([flat.time, flat.usual, flat.symbols]))
    labels = {"equations": flat.equations} | {name: getattr(flat.labels, name) for name in FAMILIES}
    return {
        "name": flat.sketch.name,
        "quantities": {
            **{key: [getattr(q, key) for q in quantities] for key in TEXTS},
            **{key: np.array([getattr(q, key) for q in quantities], float) for key in NUMBERS},
            **{key: np.array([getattr(q, key) for q in quantities], bool) for key in FLAGS},
            "symbol": [symbol.name() for symbol in scalars(flat.symbols)],
            "role": [q.role and list(q.role) for q in quantities],
        },
        "nodes": table_fields(table),
        "expressions": dict(zip(TERMS + FAMILIES, map(table.numbers, roots), strict=True)),
        "labels": {name: [list(label) for label in rows] for name, rows in labels.items()},
        "events": [
            [e.name, list(e.targets), e.at_start, e.listed, e.is_sampling, list(e.clocks)]
            for e in flat.triggers
        ],
        "guessed": list(flat.guessed),
        "equalities": np.array(flat.equalities, np.int64),
        "drives": [list(pair) for pair in flat.drives.items()],
        "synonyms": dict(flat.synonyms),
        "shared": [flat.shared.start, flat.shared.stop],
        "units": [list(astuple(item)) for item in flat.sketch.items],
        "links": [list(astuple(link)) for link in flat.sketch.links],
        "states": list(system.state_names),
        "state_orders": _orders(system)[system.slots_at(system.states)].tolist(),
        "states_were_chosen": any(not unknown.members for unknown in system.dae.unknowns),
        **{group: list(names) for group, names in system.interface._asdict().items()},
        "slots": _slot_names(system),
        "orders": _orders(system),
    }


def argument_fields(system: System, args: Floats) -> dict[str, Any]:
    """What is stored of a vector of arguments, in the states of `system`."""
    return {
        "t": float(args[0]),
        "states": system.slots_at(system.states),
        "slots": system.argument_slots,
        "values": args[1:],
    }


class StoredPlant:
    """A plant from a file, with today's slot for each of the file's, or −1."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        states = tuple(fields["states"])
        compiled = recompile(
            _flat(fields), states, fields["state_orders"], chosen=fields["states_were_chosen"]
        )
        interface = Interface(*(tuple(fields[group]) for group in Interface._fields))
        self.system = system = System(compiled, states, interface)
        ours = list(zip(_slot_names(system), _orders(system).tolist(), strict=True))
        theirs = list(zip(fields["slots"], fields["orders"].tolist(), strict=True))
        self.slots = np.arange(len(ours))
        if ours != theirs:
            known = {(name, 0): int(system.dae.slots[k]) for name, k in system.flat.index.items()}
            known |= {key: slot for slot, key in enumerate(ours)}
            self.slots = np.array([known.get(key, -1) for key in theirs], dtype=np.intp)

    @cached_property
    def model(self) -> Model:
        """The one model of this plant."""
        return Model(self.system)

    def by_slot(self, stored: Floats, others: Floats | float = np.nan) -> Floats:
        """A number for each of the file's slots, as one for each of today's."""
        values = np.zeros(len(self.system.position)) + others
        values[self.slots[self.slots >= 0]] = stored[self.slots >= 0]
        return values

    def values(self, t: float, stored: Floats) -> Floats:
        """The values of all slots. Any that the file lacks is computed."""
        system, values = self.system, self.by_slot(stored)
        if (lacking := np.isnan(values)).any():
            args = system.arguments(t, values)
            values[lacking] = system.everything(np.where(np.isnan(args), system.defaults, args))[
                lacking
            ]
        return values

    def arguments(self, fields: Mapping[str, Any]) -> tuple[System, Floats]:
        """A vector of arguments, and the plant in the states that it is for."""
        system = self.system
        columns = tuple((self.slots[fields["states"]] - system.constant_count).tolist())
        if columns != system.ode.solution.states:
            system = in_other_states(system, columns)
        args = system.defaults.copy()
        args[self.places(system, fields["slots"])] = fields["values"]
        args[0] = fields["t"]
        return system, args

    def places(self, system: System, slots: Any) -> Indices:
        """Where some of the file's slots are among the arguments; 0 for one that is none today."""
        ours = self.slots[np.asarray(slots, dtype=np.intp)]
        return np.where(ours >= 0, system.position[ours], 0)


def _slot_names(system: System) -> list[str]:
    return [system.name(slot) for slot in range(len(system.position))]


def _orders(system: System) -> Indices:
    """Which derivative of its unknown each slot is. That tells apart the slots named `der(x)`."""
    orders = [order for _, order in system.ode.residuals.columns]
    return np.array([0] * system.constant_count + orders, dtype=np.int8)


def _flat(fields: Mapping[str, Any]) -> Flat:
    stored = fields["quantities"]
    columns = {key: stored[key] for key in TEXTS}
    columns |= {key: stored[key].tolist() for key in NUMBERS + FLAGS}
    for key in "value", "guess":
        columns[key] = [None if math.isnan(number) else number for number in columns[key]]
    columns["role"] = [role and Role(*role) for role in stored["role"]]
    rows = zip(*(columns[key] for key in Quantity._fields), strict=True)
    symbols = stack(map(SX.sym, stored["symbol"]))
    nodes = rebuild(fields["nodes"], stack([TIME, USUAL, symbols]))
    labels = {name: Labels(Label(*row) for row in rows) for name, rows in fields["labels"].items()}
    labels |= dict.fromkeys(TERMS, labels.pop("equations"))
    items, links = fields["units"], fields["links"]
    return Flat(
        quantities=tuple(Quantity(*row) for row in rows),
        symbols=symbols,
        time=TIME,
        usual=USUAL,
        expressions=Columns(**{name: pick(nodes, k) for name, k in fields["expressions"].items()}),
        labels=Columns(**labels),
        triggers=tuple(
            Trigger(name, tuple(targets), at_start, listed, is_sampling, tuple(clocks))
            for name, targets, at_start, listed, is_sampling, clocks in fields["events"]
        ),
        guessed=tuple(fields["guessed"]),
        equalities=fields["equalities"].astype(np.intp).reshape(-1, 3),
        drives=dict(fields["drives"]),
        synonyms=fields["synonyms"],
        shared=range(*fields["shared"]),
        open_ports=(),
        sketch=Sketch(
            fields["name"], tuple(Item(*row) for row in items), tuple(Link(*row) for row in links)
        ),
    )
