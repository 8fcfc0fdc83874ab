"""A pickled plant as the fields of format 2."""

from __future__ import annotations

import zlib
from functools import cached_property
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.exchange.storage import refusals
from flowsheet.exchange.storage.format1.records import Record, read_records
from flowsheet.exchange.storage.format1.serial import Expressions
from flowsheet.exchange.storage.plants import StoredPlant

# The fields of that release's named tuples, in their order.
QUANTITY = "name owner kind measure low high value guess on_port listed role"
COLUMNS = (
    "holdups inflows outflows generations conditions resets margins cautions delayed lags guesses"
)
LATER: dict[str, Any] = {"periods": [], "firsts": [], "doubts": [], "formulas": []}
LINK = "kind", "source", "source_port", "target", "target_port"


class PickledPlant:
    """What stood for a `System`: a pickle of the compiler's records, within another, deflated."""

    def __init__(self, record: Record) -> None:
        _, packed, self._states, self._interface = record.args
        inflater = zlib.decompressobj()
        content = inflater.decompress(packed, refusals.LARGEST_FILE // 2)
        if inflater.unconsumed_tail:
            refusals.refuse_large(2 * refusals.LARGEST_FILE)
        if not inflater.eof:
            raise ValueError("a plant's checksum is missing")
        self._serial, skeleton = read_records(content)
        refusals.refuse_large(len(skeleton), of_text=True)
        ode = read_records(skeleton)["ode"]
        self._residuals, self._dae = ode["residuals"], ode["residuals"]["dae"]
        count, states = len(self._dae["constants"]), ode["solution"]["states"]
        self._state_slots = count + np.array(states, dtype=np.intp)
        self._slots = np.r_[np.arange(count), count + np.array([*states, *ode["torn"]], np.intp)]

    def slots_at(self, places: Any) -> Indices:
        """The slots of some places among the arguments, of which the first is time."""
        return np.take(self._slots, np.asarray(places, dtype=np.intp) - 1)

    def arguments(self, args: Floats) -> dict[str, Any]:
        """The fields of a vector of arguments."""
        return {"t": args[0], "states": self._state_slots, "slots": self._slots, "values": args[1:]}

    def block(self, args: Floats, places: Indices, rows: Floats) -> dict[str, Any]:
        """The fields of a block of rows. Its loops' unknowns were only guesses, so they go."""
        kept = places <= len(self._dae["constants"]) + len(self._state_slots)
        slots = self.slots_at(places[kept][1:])
        return {"first": self.arguments(args), "slots": slots, "rows": rows[:, kept]}

    @cached_property
    def stored(self) -> StoredPlant:
        """The plant, compiled by today's release."""
        flat, serial = self._dae["flat"], Expressions(self._serial)
        time, usual, symbols = (serial.matrices[flat[key]] for key in ("time", "usual", "symbols"))
        columns = [serial.matrices[number] for number in flat["expressions"].args]
        table, nodes = serial.tabulate([*time, *usual, *symbols], columns)
        rows = [quantity.args for quantity in flat["quantities"]]
        quantities: dict[str, Any] = {
            key: [row[k] for row in rows] for k, key in enumerate(QUANTITY.split())
        }
        for key in "low", "high", "value", "guess", "on_port", "listed":
            quantities[key] = np.array(
                quantities[key], bool if key in ("on_port", "listed") else float
            )
        quantities["role"] = [role and list(role.args) for role in quantities["role"]]
        quantities["symbol"] = [serial.nodes[node] for node in symbols]
        families = zip(["equations", *COLUMNS.split()[4:]], flat["labels"].args[3:], strict=True)
        unknowns, sketch = [unknown.args for unknown in self._dae["unknowns"]], flat["sketch"]
        slots = [quantities["name"][k] for k in self._dae["constants"]]
        derivatives = self._residuals["columns"]
        slots += ["der(" * n + unknowns[k][0] + ")" * n for k, n in derivatives]
        orders = np.array([0] * len(self._dae["constants"]) + [n for _, n in derivatives])
        return StoredPlant(
            {
                "name": sketch["name"],
                "quantities": quantities,
                "nodes": table,
                "expressions": dict(zip(COLUMNS.split(), nodes, strict=True)) | LATER,
                "labels": {name: [label.args for label in labels] for name, labels in families}
                | LATER,
                "events": [(*event.args, True, False, ()) for event in flat["triggers"]],
                "guessed": flat["guessed"],
                "equalities": np.array(flat["equalities"], np.int64),
                "drives": flat["drives"],
                "synonyms": flat["synonyms"],
                "shared": flat["shared"].args[:2],
                "units": [[item["name"], item["kind"], item["icon"]] for item in sketch["items"]],
                "links": [[link[key] for key in LINK] for link in sketch["links"]],
                "states": self._states,
                "state_orders": orders[self._state_slots].tolist(),
                "states_were_chosen": any(not members for _, members, *_ in unknowns),
                **dict(
                    zip(("inputs", "disturbances", "outputs"), self._interface.args, strict=True)
                ),
                "slots": slots,
                "orders": orders,
            }
        )
