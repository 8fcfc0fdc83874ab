"""A file as a sequence of pickles, which one `Pickler` or several may have written."""

from __future__ import annotations

import pickle
import pickletools
import warnings
from collections.abc import Callable
from typing import Any, BinaryIO

from flowsheet.errors import warn
from flowsheet.exchange.storage.format1.records import RecordReader
from flowsheet.exchange.storage.refusals import CUT_OFF, FOREIGN, UnreadableError

Convert = Callable[[list[Any]], list[Any]]


def is_pickle(file: BinaryIO) -> bool:
    """Whether a file begins as a pickle does. Protocols 0 and 1 have no mark, so they are tried."""
    try:
        if (head := file.read(2))[:1] == b"\x80":
            return head[1:] in b"\x02\x03\x04\x05"
        file.seek(0)
        with warnings.catch_warnings(action="ignore"):  # of a stray backslash in what is no pickle
            for count, (opcode, argument, _) in enumerate(pickletools.genops(file)):
                if opcode.proto > 1:
                    return False
                if opcode.name.endswith("PUT"):  # the first text, list or class is number 0
                    return count > 0 and argument == 0
        return count > 0 and not file.read(1)
    except ValueError:
        return False
    finally:
        file.seek(0)


def read_all(file: BinaryIO, convert: Convert) -> list[Any]:
    """The items of all pickles, converted from their records.

    One `Pickler` refers back to what it dumped before, and nothing in the file says whether it was
    one. So the pickles are read each by itself, as `pickle.load` would, and as one series.
    """
    if not is_pickle(file):
        raise UnreadableError(FOREIGN)
    file.seek(-1, 2)
    if file.read() != b".":  # with which every pickle ends
        raise UnreadableError(CUT_OFF)
    file.seek(0)
    reader = RecordReader(file)
    first = _next(reader)
    if _at_end(file):
        return convert([first])
    second = file.tell()
    try:
        apart = convert([first, *_rest(file, None)])
    except Exception as error:
        file.seek(second)
        try:
            return convert([first, *_rest(file, reader, may_start_anew=True)])
        except UnreadableError:
            raise
        except Exception:
            raise error from None
    file.seek(second)
    try:
        differs = repr(convert([first, *_rest(file, reader)])) != repr(apart)
    except Exception:
        differs = False
    if differs:
        warn(
            "The pickles in this file were read as separate calls of `pickle.dump` write them. If "
            "one `Pickler` wrote them all, they hold other values: read them with one `Unpickler`."
        )
    return apart


def _rest(file: BinaryIO, reader: RecordReader | None, may_start_anew: bool = False) -> list[Any]:
    """The remaining pickles, with the memory of `reader`, or each with its own."""
    items = []
    while not _at_end(file):
        start = file.tell()
        try:
            items.append(_next(reader or RecordReader(file)))
        except Exception:
            if not may_start_anew:
                raise
            file.seek(start)  # as where a later script has appended to the file
            items.append(_next(reader := RecordReader(file)))
    return items


def _next(reader: RecordReader) -> Any:
    try:
        return reader.load()
    except (EOFError, pickle.UnpicklingError) as error:
        if isinstance(error, EOFError) or "exhausted" in str(error):
            raise UnreadableError(CUT_OFF) from None
        raise


def _at_end(file: BinaryIO) -> bool:
    if file.read(1):
        file.seek(-1, 1)
        return False
    return True
