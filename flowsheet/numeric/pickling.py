"""Pickling for records that hold CasADi expressions, without CasADi's global pickling context."""

from __future__ import annotations

import io
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

import casadi
from casadi import SX

from flowsheet.compiler.symbolic import stack
from flowsheet.language.expressions import HIDDEN, TIME, USUAL
from flowsheet.language.network import Network
from flowsheet.language.unit import sharers
from flowsheet.measures.convert import for_another_process

if TYPE_CHECKING:
    from flowsheet.numeric.system import System

T = TypeVar("T")
SYSTEM = "system"
EVERYWHERE = {"time": TIME, "usual": USUAL, "hidden": HIDDEN}  # the symbols that all plants share


def pack(record: Any) -> bytes:
    """A record as bytes that stand alone."""
    expressions, skeleton = _take_apart(record, pickle.Pickler)
    return zlib.compress(pickle.dumps((_encode(expressions), skeleton)), level=1)


def unpack(build: Callable[..., T], packed: bytes, *arguments: Any) -> T:
    """`build(record, *arguments)`, for a record that was packed."""
    encoded, skeleton = pickle.loads(zlib.decompress(packed))
    return build(_put_together(_decode(encoded), skeleton), *arguments)


def pack_beside(system: System | None, record: Any) -> bytes:
    """A record, lambdas and all, for a reader who has the system: that is only referred to."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, Network):  # a flowsheet, which by itself would be packed apart
                return object.__reduce_ex__(item, pickle.HIGHEST_PROTOCOL)
            moved = for_another_process(item)
            return super().reducer_override(item) if moved is item else moved.__reduce__()

    expressions, skeleton = _take_apart(record, Pickler, system)
    if not expressions:
        return pickle.dumps(("", [], skeleton))
    known: dict[int, int | str] = {s.element_hash(): name for name, s in EVERYWHERE.items()}
    known.update(system.flat.identities if system else {})
    symbols = casadi.symvar(casadi.veccat(*expressions))
    symbols = [s for s in symbols if s.element_hash() in known]
    places = [known[symbol.element_hash()] for symbol in symbols]
    return pickle.dumps((_encode([stack(symbols), *expressions]), places, skeleton))


def unpack_beside(system: System | None, packed: bytes) -> Any:
    """A record that was packed beside a copy of this system, now in this one's symbols."""
    encoded, places, skeleton = pickle.loads(packed)
    expressions: list[SX] = []
    if encoded:
        theirs, *expressions = _decode(encoded)
        own = system.flat.symbols if system else SX()
        ours = stack([EVERYWHERE[k] if k in EVERYWHERE else own[k] for k in places])
        expressions = casadi.substitute(expressions, [theirs], [ours])
    return _put_together(expressions, skeleton, system)


def _take_apart(record: Any, pickler: Any, system: System | None = None) -> tuple[list[SX], bytes]:
    """The expressions, and the rest. They are stored together, so they go on sharing symbols."""
    expressions: list[SX] = []

    class Packer(pickler):  # type: ignore[misc]
        def persistent_id(self, item: Any) -> int | str | None:
            if isinstance(item, SX):
                expressions.append(item)
                return len(expressions) - 1
            return SYSTEM if item is system and item is not None else None

    stream = io.BytesIO()
    packer = Packer(stream)
    packer.dump(record)
    if isinstance(record, Network) and expressions:
        # It may hold no more of some constants than their symbols. Loading notes whose they are.
        packer.dump(sharers(casadi.symvar(casadi.veccat(*expressions))))
    return expressions, stream.getvalue()


def _put_together(expressions: list[SX], skeleton: bytes, system: System | None = None) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, key: Any) -> Any:
            return system if key == SYSTEM else expressions[key]

    unpacker = Unpacker(io.BytesIO(skeleton))
    record = unpacker.load()
    with suppress(EOFError):
        unpacker.load()  # the owners of a flowsheet's shared symbols
    return record


def _encode(expressions: list[SX]) -> str:
    serializer = casadi.StringSerializer()
    serializer.pack(expressions)
    return str(serializer.encode())


def _decode(encoded: str) -> list[SX]:
    return list(casadi.StringDeserializer(encoded).unpack())
