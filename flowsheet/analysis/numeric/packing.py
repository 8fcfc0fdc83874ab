"""Pickling for records that hold CasADi expressions, without CasADi's global pickling context."""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import casadi
from casadi import SX

T = TypeVar("T")


def pack(record: Any) -> bytes:
    """A record as bytes. Its expressions are stored together, so they go on sharing symbols."""
    expressions: list[SX] = []

    class Packer(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if not isinstance(item, SX):
                return None
            expressions.append(item)
            return len(expressions) - 1

    stream = io.BytesIO()
    Packer(stream).dump(record)
    serializer = casadi.StringSerializer()
    serializer.pack(expressions)
    return pickle.dumps((serializer.encode(), stream.getvalue()))


def unpack(build: Callable[..., T], packed: bytes, *arguments: Any) -> T:
    """`build(record, *arguments)`, for a record that was packed."""
    encoded, skeleton = pickle.loads(packed)
    expressions = casadi.StringDeserializer(encoded).unpack()

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, index: int) -> SX:
            return expressions[index]

    return build(Unpacker(io.BytesIO(skeleton)).load(), *arguments)
