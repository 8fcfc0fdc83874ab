"""The C core, through ctypes. The names and their order are those of core/core.h."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Mapping
from enum import IntEnum, IntFlag
from functools import cache
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.integrator.library import library

PLANT_TABLES = (
    *("operations", "states", "torn", "delayed", "held", "equations", "jacobian", "order", "loops"),
    *("root_margins", "entering", "lags", "switches", "conditions", "event_kinds", "resets"),
    *("margins", "holdups", "watched", "amplifying", "clocks", "signals"),
)
GIVEN_TABLES = (
    *("literals", "pieces", "sines", "low", "high", "arguments", "atol", "limit_atol", "sizes"),
    *("settings", "output_times", "ticks", "truths", "past", "echoes"),
)
RUN_TABLES = (*GIVEN_TABLES, "rows", "events", "culprit", "trial", "counts")
_NUMBERS = {name: number for number, name in enumerate(RUN_TABLES)}

NODES = np.array(  # of a step: its beginning, and the five stages
    [0, 0.05710419611451768, 0.2768430136381238, 0.5835904323689168, 0.8602401356562195, 1]
)
WORK = 2e7  # operations between two returns to Python: some hundredths of a second


class Status(IntEnum):
    """Why the core returned."""

    OK = 0
    PAUSED = 1
    RECORDED = 2
    DRIFTED = 3
    NEEDS_RESET = 4
    ENDED = 5
    LIMIT_BROKEN = 6
    LIMIT_CROSSED = 7
    UNDEFINED = 8
    NO_ROOT = 9
    INSTANT_LOOP = 10
    HOLDUP_JUMPS = 11
    BAD_RESET = 12
    EVENT_CHATTERS = 13
    SLIDES = 14
    STALLED = 15
    CRAWLS = 16
    BAD_DATA = 17
    NO_MEMORY = 18


class Switch(IntFlag):
    """What is known of a switch."""

    LEVEL = 1
    IN_RATES = 2
    IN_CONDITION = 4
    IN_DELAYED = 8
    IN_MARGIN = 16


class EventKind(IntEnum):
    """When an event fires, and whether the run goes on."""

    ON_CHANGE = 0
    ALSO_AT_START = 1
    ENDS_RUN = 2


class Recording(IntEnum):
    """Which rows a run gives."""

    AT_OUTPUTS = 0
    AT_OUTPUTS_AND_JUMPS = 1
    AT_NODES = 2


class _Table(ctypes.Structure):
    _fields_ = (("data", ctypes.c_void_p), ("count", ctypes.c_int64))


@cache
def _functions() -> ctypes.CDLL:
    core, pointer = library(), ctypes.c_void_p
    core.fs_create.argtypes = pointer, pointer, pointer
    core.fs_advance.argtypes = pointer, ctypes.c_double, ctypes.c_double
    core.fs_set.argtypes = pointer, ctypes.c_int, pointer, ctypes.c_int64
    core.fs_get.argtypes, core.fs_get.restype = (pointer, ctypes.c_int, pointer), pointer
    core.fs_destroy.argtypes, core.fs_destroy.restype = (pointer,), None
    return core


class Core:
    """One run in the core. ctypes releases the GIL for each call, so a lock keeps them apart."""

    def __init__(self, plant: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        self._run, self._count, self._lock = ctypes.c_void_p(), ctypes.c_int64(), threading.Lock()
        self._core = _functions()
        arrays = [np.ascontiguousarray(plant[name], np.int32) for name in PLANT_TABLES]
        arrays += [np.ascontiguousarray(given.get(name, ()), float) for name in GIVEN_TABLES]
        tables = (_Table * len(arrays))(*map(_table, arrays))
        later = ctypes.byref(tables, len(PLANT_TABLES) * ctypes.sizeof(_Table))
        _check(self._core.fs_create(tables, later, ctypes.byref(self._run)))

    def __del__(self) -> None:
        if self._run:
            self._core.fs_destroy(self._run)

    def advance(self, end: float) -> Status:
        """Run on towards a time, for a moment at most."""
        with self._lock:
            return Status(_check(self._core.fs_advance(self._run, end, WORK)))

    def __setitem__(self, name: str, values: Any) -> None:
        content = np.asarray(values, float).tobytes()
        with self._lock:
            _check(self._core.fs_set(self._run, _NUMBERS[name], content, len(content) // 8))

    def __getitem__(self, name: str) -> Floats:
        with self._lock:
            address = self._core.fs_get(self._run, _NUMBERS[name], ctypes.byref(self._count))
            values = np.empty(self._count.value)
            if len(values):
                ctypes.memmove(
                    ctypes.byref(ctypes.c_char.from_buffer(values.data)), address, values.nbytes
                )
        return values


def _table(array: Any) -> _Table:
    return _Table(array.__array_interface__["data"][0], array.size)


def _check(status: int) -> int:
    if status == Status.NO_MEMORY:
        raise SolveError("The integrator has run out of memory. Ask for a shorter run.")
    if status == Status.BAD_DATA:
        raise SolveError(
            "The integrator was given numbers that it cannot use, such as a start value or a "
            "signal that is not finite. If they come from a file, it is damaged."
        )
    return status
