"""From a pickle of format 1 to today's objects, by way of the fields of format 2."""

from __future__ import annotations

import importlib
from typing import Any, BinaryIO

import numpy as np
from numpy.polynomial.chebyshev import chebval

from flowsheet.exchange.storage.format1.foreign import foreign_class, foreign_object
from flowsheet.exchange.storage.format1.names import RELEASED
from flowsheet.exchange.storage.format1.plants import PickledPlant
from flowsheet.exchange.storage.format1.records import Record, Stranger
from flowsheet.exchange.storage.format1.sequence import read_all
from flowsheet.exchange.storage.refusals import UnreadableError
from flowsheet.exchange.storage.results import ERRORS, build

Fields = dict[str, Any]

# The classes whose attributes, or whose items as named tuples, are already format 2's fields.
RECORDS = {
    "BalanceAudit": "audited balance",
    "BalanceTerms": "balance",
    "Check": "check",
    "Margins": "margins",
    "Mode": "mode",
    "Performance": "performance",
    "Pulse": "pulse",
    "Ramp": "ramp",
    "Scale": "scale",
    "Sine": "sine",
    "Step": "step",
    "TransferFunction": "transfer function",
    "_Sum": "sum of signals",
}
TUPLES = {
    "Event": ("event", "t", "name", "text"),
    "FOPDT": ("fopdt", "gain", "time_constant", "dead_time"),
    "Ultimate": ("ultimate point", "gain", "period"),
}


def migrate(file: BinaryIO) -> Any:
    """What a file of pickles holds: the one object, or a list of several in a row."""
    items = read_all(file, lambda records: _Migration().convert(records))
    return items if len(items) > 1 else items[0]


class _Migration:
    """Converts each object once, so that what was shared stays shared."""

    def __init__(self) -> None:
        self._done: dict[int, tuple[Any, Any]] = {}

    def convert(self, old: Any) -> Any:
        if isinstance(old, type) and issubclass(old, Record):
            return foreign_class(old)
        if not isinstance(old, Record | list | tuple | set | frozenset | dict):
            return old
        if id(old) not in self._done:
            self._done[id(old)] = self._converted(old), old  # kept, so that its id stays its own
        return self._done[id(old)][0]

    def _converted(self, old: Any) -> Any:
        if isinstance(old, dict):
            return {self.convert(key): self.convert(value) for key, value in old.items()}
        if not isinstance(old, Record):
            return type(old)(map(self.convert, old))
        if isinstance(old, Stranger):
            if not old.is_error():
                raise old.refusal()
            return build("error", self._error(old))
        if old.name in ERRORS or old.name.startswith("unpickle_exception"):
            return build("error", self._error(old))
        if old.module not in RELEASED:
            return foreign_object(old, self.convert)
        if old.name == "unpack":
            return PickledPlant(old)
        if old.module.startswith("units."):
            return getattr(importlib.import_module("units"), old.name)(**self.convert(old.state))
        return build(*self._result(old))

    def _result(self, old: Record) -> tuple[str, Fields]:
        convert = self.convert
        if old.name in RECORDS:
            return RECORDS[old.name], convert(old.state)
        if old.name in TUPLES:
            kind, *names = TUPLES[old.name]
            return kind, dict(zip(names, convert(old.args), strict=True))
        match old.name:
            case "Model":
                return "model", {"plant": convert(old["_system"]).stored}
            case "Equations" | "Jacobians":
                return old.name.lower(), {"plant": convert(old.args[0]).stored}
            case "Diagram":
                return "diagram", {"svg": old.args[0]}
            case "Point":
                fields = self._attributes(old, "_values _steady _solved_for notes active_limits")
                return "point", fields | self._of_plant(old, old["_system"]) | {
                    "t": convert(old["_time"])
                }
            case "Branch":
                return "branch", self._attributes(old, "parameter points _stable _kinds notes")
            case "Trajectory":
                return "run", self._run(old)
            case "Stepper":
                return "stepper", self._stepper(old)
            case "Audit":
                return "audit", self._attributes(old, "_balances")
            case "LinearModel":
                plant = old["resolve"] and old["resolve"].args[0]
                fields = {
                    "derivatives": convert(old["_record"].state),
                    **self._of_plant(old, plant),
                }
                return "linear model", fields | self._attributes(old, "sparse pade")
            case "Labelled":
                values, labels = old.args
                return "labelled array", {
                    "values": convert(values),
                    "labels": convert(labels.state),
                }
            case "Modes":
                time = (old.state or {}).get("time", "s")
                return "modes", {"modes": convert(old.args[0]), "time": time}
            case "TransferMatrix":
                channels = dict(*convert(old.args)) | dict(convert(old.items))
                return "transfer matrix", {"channels": channels}
            case "Table":
                return "table", self._attributes(old, "_times _values _hold")
        raise ValueError(f"`{old.name}` is out of place")

    def _attributes(self, old: Record, names: str) -> Fields:
        return {name.lstrip("_"): self.convert(old[name]) for name in names.split()}

    def _of_plant(self, old: Record, plant: Record | None) -> Fields:
        stored = plant and self.convert(plant).stored
        return {"plant": stored, "measures": old["_restatement"]["targets"]}

    def _run(self, old: Record) -> Fields:
        convert, recipe = self.convert, old["_recipe"]
        plant, schedule = convert(recipe["system"]), recipe["schedule"]
        moving = plant.slots_at(convert(schedule["moving"])).tolist()
        courses = [self._attributes(c, "knots values slopes sines") for c in schedule["courses"]]
        spans = [convert(span.args) for span in old["_spans"]]
        return {
            **self._of_plant(old, recipe["system"]),
            "start": plant.arguments(convert(recipe["v"])),
            "settings": [[k - 1, value] for k, value in convert(schedule["settings"]).items()],
            "signals": [[k, *c.values()] for k, c in zip(moving, courses, strict=True)],
            **dict(zip(("rtol", "atol", "watched"), convert(recipe["accuracy"].args), strict=True)),
            "moves": None,
            "blocks": [part.block(args, places, rows) for part, args, places, rows in spans],
            "events": convert(old["_events"]),
        }

    def _stepper(self, old: Record) -> Fields:
        convert, engine = self.convert, old["_engine"]
        plant, now = convert(old["_system"]), convert(engine["v"])
        history = engine["history"] and convert(engine["history"].state)
        return {
            "plant": plant.stored,
            "start": plant.arguments(convert(old["_first"])),
            "now": convert(engine["system"]).arguments(now),
            **dict(zip(("rtol", "atol"), convert(old["_tolerances"]), strict=True)),
            "excess": 0.0,
            "ticks": np.zeros((0, 3)),
            "conditions": convert(engine["true"]),
            "events": convert(engine["events"]),
            "echoes": np.array(sorted(convert(engine["echoes"]))),
            "past": _past(history, now[0]),
        }

    def _error(self, old: Record) -> Fields:
        """An error of a class that is neither ours nor Python's keeps its name and its words."""
        kind, arguments = type(old), old.args
        attributes = old.state if isinstance(old.state, dict) else {}
        if old.name == "unpickle_exception":
            kind, arguments = old.args[:2]
        elif old.name == "unpickle_exception_with_attrs":
            kind, given = old.args[:2]
            arguments, attributes = given["args"], given.get("__dict__", {}) | given | attributes
        name, arguments = kind.name, tuple(map(self._argument, arguments))
        if issubclass(kind, Stranger):
            words = f"{name.rpartition('.')[2]}: {Exception(*arguments)}"
            name, arguments, attributes = "FlowsheetError", (words,), attributes | {"partial": None}
        return {
            "class": name,
            "arguments": arguments,
            "notes": attributes.get("__notes__") or (),
            "partial": self.convert(attributes.get("partial")),
        }

    def _argument(self, old: Any) -> Any:
        try:
            return self.convert(old)
        except UnreadableError:
            return f"<{getattr(old, 'name', type(old).__name__)}>"


def _past(history: Fields | None, now: float) -> Fields:
    """Chebyshev series of degree 8, each cut into parts that six values describe as well."""
    nodes, parts = np.linspace(0, 1, 6), np.arange(8)
    starts, lengths, values = [], [], []
    if history:
        starts, lengths, values = [-1.0], [1.0], [np.tile(history["_before"][:, None], len(nodes))]
        for start, (length, series) in zip(history["_starts"], history["_pieces"], strict=True):
            for part in parts if start < now else ():  # a step that failed may have left more
                starts.append(start + length * part / len(parts))
                lengths.append(length / len(parts))
                values.append(chebval(2 * (part + nodes) / len(parts) - 1, series))
    return {
        "starts": np.array(starts),
        "lengths": np.array(lengths),
        "jumps": np.zeros(len(starts)),
        "nodes": nodes,
        "values": np.array(values) if history else np.zeros((0, 0, len(nodes))),
    }
