"""Clocks, equal error, and fresh processes."""

import multiprocessing
import os
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from benchmarks.plants import error
from benchmarks.problem import Floats

T = TypeVar("T")
Timed = tuple[float, Floats]  # seconds, and the answer
Run = Callable[[float], Timed]  # of an rtol

TOLERANCES = 10 ** -np.arange(3, 12.5, 0.5)


class Failed(Exception):
    """A tool gave no answer. The message fits in a cell of a table."""


class Setting(NamedTuple):
    rtol: float
    error: float
    seconds: float


def clock() -> float:
    """Processor time, with that of the programs that this process has run."""
    if sys.platform == "win32":  # which counts that in ticks of 16 ms
        return time.perf_counter()
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


def timed(work: Callable[[], Any]) -> Timed:
    """A work may return a function that gives its answer, if reading that is no part of it."""
    began = clock()
    answer = work()
    return clock() - began, answer() if callable(answer) else answer


def best_times(works: Sequence[Callable[[], Timed]], seconds: float) -> list[float]:
    """In turns for about so long, so that a change in the machine's pace hits all alike."""
    turns, due = [], clock() + seconds
    while not turns or clock() < due:
        turns.append([work()[0] for work in works])
    return np.min(turns, axis=0).tolist()


def loosest(run: Run, exact: Floats, goal: float, patience: float = np.inf) -> Setting:
    """The first tolerance that meets the goal, or the best before a run took too long."""
    tried = []
    for rtol in TOLERANCES:
        try:
            seconds, answer = run(rtol)
            tried.append(Setting(rtol, np.nan_to_num(error(answer, exact), nan=np.inf), seconds))
        except (ArithmeticError, RuntimeError, ValueError) as failure:  # a tighter one may work
            print(f"At rtol {rtol:.0e}: {str(failure)[:200]}", file=sys.stderr)
            continue
        if tried[-1].error <= goal or (len(tried) > 1 and seconds > patience):
            break
    return min(tried, key=lambda setting: setting.error, default=Setting(np.nan, np.inf, np.inf))


def peak_memory() -> int:
    """The most bytes that this process has had resident, or 0 where that is not known."""
    # On Linux, `getrusage` starts from the peak of the parent.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text(encoding="utf-8").partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def apart(function: Callable[..., T], *arguments: Any, limit: float = 240) -> T:
    """Call a function in a fresh process, whose crash or hang is a `Failed`."""
    context = multiprocessing.get_context("spawn")
    pipe, far_end = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(far_end, function, arguments))
    process.start()
    far_end.close()
    try:
        reply = pipe.recv() if pipe.poll(limit) else Failed(f"over {limit:g} s")
    except EOFError:
        reply = Failed("crashed")
    process.join(2)
    process.kill()
    if isinstance(reply, Failed):
        raise reply
    return reply


def _answer(pipe: Connection, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    os.dup2(2, 1)  # what a tool prints stays out of the tables
    try:
        pipe.send(function(*arguments))
    except ModuleNotFoundError as missing:
        pipe.send(Failed(f"needs `{missing.name}`"))
    except Exception:
        traceback.print_exc()
        pipe.send(Failed("failed"))
