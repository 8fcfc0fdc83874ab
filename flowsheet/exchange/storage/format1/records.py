"""Read a pickle without running it: each object that it would make becomes an inert record."""

from __future__ import annotations

import io
import pickle
import sys
from typing import Any, BinaryIO, ClassVar

from flowsheet.exchange.storage.format1.names import ALLOWED
from flowsheet.exchange.storage.refusals import UnreadableError

# Protocols below 3 write the names of Python 2.
RENAMED = {"__builtin__": "builtins", "copy_reg": "copyreg", "exceptions": "builtins"}
RENAMED |= {"pathlib._local": "pathlib"}  # of Python 3.13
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


class Stranger(Record):
    """An object of a class that the release did not have. Only an error's words can be kept."""

    def __new__(cls, *args: Any) -> Any:
        record = object.__new__(cls)
        record.args, record.items = args, []
        return record

    @classmethod
    def refusal(cls) -> UnreadableError:
        """The error for a file that holds such an object."""
        return UnreadableError(
            f"is a pickle that names `{cls.module[:80]}.{cls.name[:80]}`, which `load` does not "
            "open: it is no part of the first release's results. If that is a class of error, "
            "define or import it first. Otherwise, if you trust the file, open it with `pickle` "
            "in the release that wrote it, and store the results alone."
        )

    def is_error(self) -> bool:
        """Judged by its class if the program has that, and else by its looks: none is imported."""
        module = sys.modules.get(self.module)
        if kind := module and vars(module).get(self.name):
            return isinstance(kind, type) and issubclass(kind, BaseException)
        has_notes = isinstance(self.state, dict) and "__notes__" in self.state
        has_words = any(isinstance(text, str) and " " in text for text in self.args[:1])
        is_class = self.name.rpartition(".")[2].lstrip("_")[:1].isupper()
        is_so_named = self.name.endswith(("Error", "Exception", "Warning"))
        return self.is_called and is_class and (is_so_named or has_notes or has_words)


class RecordReader(pickle._Unpickler):
    """Python's own unpickler, since the one in C fills gigabytes if a damaged index says so."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.strangers: list[type[Stranger]] = []
        self._named: set[tuple[str, str]] = set()
        self._named_earlier: set[tuple[str, str]] = set()

    def load(self) -> Any:
        """The next pickle, in plain values and records. It may refer to the ones before it."""
        self._named_earlier = set(self._named)
        try:
            return super().load()
        except (AttributeError, KeyError, TypeError, ValueError, pickle.UnpicklingError):
            if self.strangers:  # which may be put together in ways that a record does not know
                raise self.strangers[-1].refusal() from None
            raise

    def find_class(self, module: str, name: str) -> type[Record]:
        if (module, name) in self._named_earlier:
            raise pickle.UnpicklingError("one `Pickler` does not name a class twice")
        self._named.add((module, name))
        module = RENAMED.get(module, module)
        name = RENAMED_TYPES.get(name, name)
        if (module, name) in ALLOWED:
            return type("Record", (Record,), {"module": module, "name": name})
        self.strangers.append(type("Stranger", (Stranger,), {"module": module, "name": name}))
        return self.strangers[-1]

    def persistent_load(self, key: Any) -> int:
        """A plant's expressions are kept apart, and known by their numbers."""
        return int(key)


def read_records(content: bytes) -> Any:
    """A pickle of the release's own, in plain values and records."""
    reader = RecordReader(io.BytesIO(content))
    found = reader.load()
    if reader.strangers:
        raise reader.strangers[0].refusal()
    return found
