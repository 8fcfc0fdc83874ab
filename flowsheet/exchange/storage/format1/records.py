"""Read a pickle without running it: each object that it would make becomes an inert record."""

from __future__ import annotations

import io
import pickle
from typing import Any, BinaryIO, ClassVar

from flowsheet.exchange.storage.format1.names import ALLOWED
from flowsheet.exchange.storage.refusals import UnreadableError

# Protocols below 3 write the names of Python 2.
RENAMED = {"__builtin__": "builtins", "copy_reg": "copyreg", "exceptions": "builtins"}
RENAMED_TYPES = {"xrange": "range", "unicode": "str", "long": "int"}


class Record:
    """What a pickle says of one object. Each name that it uses has a subclass of its own."""

    module: ClassVar[str]
    name: ClassVar[str]
    args: tuple[Any, ...]
    items: list[tuple[Any, Any]]
    state: Any = None
    is_called = False  # else only its `__new__` would be

    def __new__(cls, *args: Any) -> Any:
        if cls.name == "_reconstructor":  # how protocols 0 and 1 make an object
            kind, base, content = args
            is_named_tuple = base.name == "tuple" and kind.name != "Modes"
            given = content if is_named_tuple else () if base.name == "object" else (content,)
            return kind.__new__(kind, *given)
        if cls.name == "getattr" and args[1:] == ("of",):  # a class method, which is then called
            return args[0]
        if cls.name == "encode":  # how protocols below 3 write bytes
            return args[0].encode("latin-1")
        if cls.name == "bytes" and not args:
            return b""
        record = super().__new__(cls)
        record.args, record.items = args, []
        return record

    def __init__(self, *_: Any) -> None:
        self.is_called = True

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.items.append((key, value))

    def __getitem__(self, attribute: str) -> Any:
        return self.state[attribute]


class _Unpickler(pickle._Unpickler):
    """Python's own, since the one in C fills gigabytes if a damaged index says so."""

    def find_class(self, module: str, name: str) -> type[Record]:
        module = RENAMED.get(module, module)
        name = RENAMED_TYPES.get(name, name)
        if (module, name) not in ALLOWED:
            raise UnreadableError(
                f"is a pickle that names `{module[:80]}.{name[:80]}`, which `load` does not open: "
                "it is no part of the first release's results. If you trust the file, open it "
                "with `pickle` in the release that wrote it, and store the results alone."
            )
        return type(name, (Record,), {"module": module, "name": name})

    def persistent_load(self, key: Any) -> int:
        """A plant's expressions are kept apart, and known by their numbers."""
        return int(key)


def read_records(source: BinaryIO | bytes) -> Any:
    """The next pickle, in plain values and records."""
    return _Unpickler(io.BytesIO(source) if isinstance(source, bytes) else source).load()
