"""The objects of Python, NumPy, SciPy, pint and pandas that may stand in or beside a result."""

from __future__ import annotations

import importlib
import re
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from flowsheet.exchange.storage.format1.names import CALLED
from flowsheet.exchange.storage.format1.records import Record, Stranger
from flowsheet.exchange.storage.refusals import UnreadableError
from flowsheet.exchange.storage.results import build
from flowsheet.exchange.storage.standard import PURE_PATHS

Convert = Callable[[Any], Any]
PLAIN = {kind.__name__: kind for kind in (complex, range, slice, set, frozenset)}


def foreign_class(kind: type[Record]) -> Any:
    """A class or a function that is safe to call."""
    if issubclass(kind, Stranger):
        raise kind.refusal()
    if kind.name not in CALLED.get(kind.module, "").split():
        raise ValueError(f"`{kind.name}` is out of place")
    return getattr(importlib.import_module(kind.module), kind.name)


def foreign_object(record: Record, convert: Convert) -> Any:
    """The object that a record stands for. `convert` does the same for what is in it."""
    if record.module.startswith("numpy"):
        return _numpy(record, convert)
    if record.module in CALLED:
        return _called(record, convert)
    if record.module == "pathlib":  # which may be of another operating system
        system = "windows" if "Windows" in record.name else "posix"
        text = PURE_PATHS[system](*record.args).as_posix()
        return build("path", {"text": text, "pure": system if "Pure" in record.name else None})
    match record.name:
        case "csr_array":
            parts = {key: convert(record[key]) for key in ("data", "indices", "indptr")}
            return build("sparse matrix", parts | {"shape": convert(record["_shape"])})
        case "_unpickle_quantity":
            _, magnitude, units = record.args
            fields = {"magnitude": convert(magnitude), "units": convert(units.state[0])}
            return build("quantity", fields)
        case "OrderedDict":
            return OrderedDict(convert(record.items))
        case "defaultdict" | "udict":
            given = [arg for arg in record.args if isinstance(arg, dict)]
            return dict(*convert(given)) | dict(convert(record.items))
        case "bytearray":
            return bytearray().join(record.args[:1])
    return PLAIN[record.name](*convert(record.args))


def _numpy(record: Record, convert: Convert) -> Any:
    """Built from checked parts, since NumPy's own way would trust pointers from the file."""
    match record.name:
        case "dtype":
            code, order = record.args[0], record.state[1]
            if not re.fullmatch(r"[biufcUSmMO]\d+", code):
                raise ValueError(f"an array of {code!r}")
            if code[0] in "mM":
                unit, count = record.state[8][1][:2]
                code += f"[{count}{unit.decode()}]"
            return np.dtype(object if code[0] == "O" else order + code)
        case "scalar":
            return np.frombuffer(record.args[1], convert(record.args[0]))[0]
        case "array":
            return convert(record.args[0])
        case "_frombuffer":
            content, dtype, shape, order, *axes = convert(record.args)
            array = np.frombuffer(content, dtype).copy()
            if order == "K":  # stored in the order of its strides
                return array.reshape(shape).transpose(axes[0])
            return array.reshape(shape, order=order)
    _, shape, dtype, is_fortran, content = convert(record.state)
    if dtype.hasobject:
        return np.fromiter(content, object).reshape(shape)
    return np.frombuffer(content, dtype).reshape(shape, order="F" if is_fortran else "C").copy()


def _called(record: Record, convert: Convert) -> Any:
    maker, args = foreign_class(type(record)), convert(record.args)
    state = convert(record.state)
    try:
        made = maker(*args) if record.is_called else maker.__new__(maker, *args)
        if state is not None:
            made.__setstate__(state)
    except (AttributeError, NotImplementedError, TypeError) as error:
        if not record.module.startswith("pandas"):
            raise
        raise UnreadableError(
            f"holds a table that this pandas cannot read ({error}). Unless the file is damaged, "
            "another version of pandas wrote it: install that one."
        ) from error
    return made
