"""Any value as JSON and a block of numbers, and back.

What JSON has no form for is an object whose key "$" gives its kind.
"""

from __future__ import annotations

import math
import re
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowsheet.errors import ModelError
from flowsheet.exchange.storage import results
from flowsheet.exchange.storage.plants import StoredPlant, plant_fields
from flowsheet.numeric.system import System

KIND = "$"
DTYPES = re.compile(r"[<|][biufcUS]\d+|<[mM]8\[\w+\]")
COLLECTIONS: dict[str, Callable[[Any], Any]] = {
    kind.__name__: kind for kind in (tuple, set, frozenset, dict)
}


def encode(item: Any) -> tuple[Any, list[NDArray[Any]]]:
    """The contents of a file, and the arrays that they refer to."""
    encoder = _Encoder()
    try:
        encoded = encoder.value(item)
    except RecursionError:
        raise ModelError("This cannot be saved: a list or a dict in it holds itself.") from None
    except _UnsavableError as error:
        kind, *keys = error.args
        raise ModelError(
            f"`item{''.join(f'[{key!r}]' for key in reversed(keys))}` is a `{kind}`, which cannot "
            f"be saved. {ADVICE.get(kind, USUAL_ADVICE)}"
        ) from None
    return {"plants": encoder.plants, "item": encoded}, encoder.arrays


def decode(contents: Any, numbers: bytes) -> Any:
    """The item that a file holds."""
    decoder = _Decoder(numbers)
    for fields in contents["plants"]:
        decoder.plants.append(StoredPlant(decoder.value(fields)))
    return decoder.value(contents["item"])


USUAL_ADVICE = (
    "A file holds models, results, signals, numbers, text, dates, paths and arrays, alone or in "
    "lists and dicts."
)
ADVICE = {
    "Flowsheet": "Save its model, `plant.compile()`.",
    "MPC": "Save its model or its `.plan`, and build it again from the model.",
    "Estimator": "Save its model and its `.point`, and build it again with that as `start`.",
    "SX": "Give the symbol's name, such as 'tank.h', in its place.",
    **dict.fromkeys(
        ["DataFrame", "Series"], "Save the result that it came from, or its `.to_dict()`."
    ),
}


class _UnsavableError(Exception):
    """The name of a type, and then the keys that lead to it, from the inside out."""


class _Encoder:
    def __init__(self) -> None:
        self.plants: list[Any] = []
        self.arrays: list[NDArray[Any]] = []
        self._numbers: dict[System, int] = {}
        self._size = 0

    def value(self, item: Any) -> Any:
        kind = type(item)
        if item is None or kind in (str, int, bool):
            return item
        if kind is float:
            return item if math.isfinite(item) else {KIND: "float", "text": repr(item)}
        if kind is list:
            return [x if type(x) is str else self._at(k, x) for k, x in enumerate(item)]
        if kind in (dict, OrderedDict, defaultdict):
            if KIND not in item and all(type(key) is str for key in item):
                return {key: self._at(key, value) for key, value in item.items()}
            pairs = [[self._at(key, key), self._at(key, value)] for key, value in item.items()]
            return {KIND: "dict", "items": pairs}
        if kind in (tuple, set, frozenset):
            return {KIND: kind.__name__, "items": self.value(list(item))}
        if kind is np.ndarray or isinstance(item, np.generic):
            return self._array(item)
        if kind is System:
            return self._plant(item)
        if (described := results.describe(item)) is None:
            raise _UnsavableError(kind.__name__)
        return {KIND: described[0], **self.value(described[1])}

    def _at(self, key: Any, item: Any) -> Any:
        try:
            return self.value(item)
        except _UnsavableError as error:
            error.args += (key,)
            raise

    def _array(self, item: Any) -> Any:
        array = np.asarray(item, item.dtype.newbyteorder("<"), order="C")
        if array.dtype == object:
            return {KIND: "objects", "shape": [*array.shape], "items": self.value([*array.flat])}
        if not DTYPES.fullmatch(array.dtype.str):
            raise _UnsavableError(f"NumPy array of {array.dtype}")
        if isinstance(item, np.generic) and type(item.item()) in (bool, int, float, complex, str):
            return self.value(item.item())
        self.arrays.append(array)
        self._size += array.nbytes
        place = {"dtype": array.dtype.str, "shape": [*array.shape]}
        kind = "scalar" if isinstance(item, np.generic) else "array"
        return {KIND: kind, **place, "offset": self._size - array.nbytes}

    def _plant(self, system: System) -> Any:
        if system not in self._numbers:
            self._numbers[system] = len(self.plants)
            self.plants.append(self.value(plant_fields(system)))
        return {KIND: "plant", "number": self._numbers[system]}


class _Decoder:
    def __init__(self, numbers: bytes) -> None:
        self.plants: list[StoredPlant] = []
        self._numbers, self._unread = numbers, len(numbers)

    def value(self, stored: Any) -> Any:
        if type(stored) is list:
            return [x if type(x) is str else self.value(x) for x in stored]
        if type(stored) is not dict:
            return stored
        fields = {key: self.value(value) for key, value in stored.items()}
        match kind := fields.pop(KIND, None):
            case None:
                return fields
            case "float":
                return float(fields["text"])
            case "array":
                return self._array(**fields)
            case "scalar":
                return self._array(**fields)[()]
            case "objects":
                return np.fromiter(fields["items"], object).reshape(fields["shape"])
            case "plant":
                return self.plants[fields["number"]]
            case _ if kind in COLLECTIONS:
                return COLLECTIONS[kind](fields["items"])
        return results.build(kind, fields)

    def _array(self, dtype: str, shape: list[int], offset: int) -> NDArray[Any]:
        if not DTYPES.fullmatch(dtype):
            raise ValueError(f"an array of {dtype!r}")
        array = np.frombuffer(self._numbers, dtype, math.prod(shape), offset).reshape(shape)
        self._unread -= array.nbytes
        if self._unread < 0:  # or a small file could fill the memory with copies
            raise ValueError("arrays overlap")
        return array.astype(array.dtype.newbyteorder("="))
