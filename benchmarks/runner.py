"""One tool at one size, in a process of its own that does timed work on request."""

import gc
import importlib
import multiprocessing
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from benchmarks import reference
from benchmarks.tools import TOOLS

SHORTEST_TURN = 0.2  # seconds; quicker work is repeated within a turn


@dataclass
class Timing:
    """The time of each turn, of which the first is one cold call, and the answer's error."""

    seconds: list[float] = field(default_factory=list)
    error: float | None = None
    failure: str = ""


class Runner:
    """`peak` and `imported` are the most bytes ever resident: after the work, and before it."""

    def __init__(self, tool: str, stages: int, limit: float) -> None:
        self.tool, self.stages, self._limit = tool, stages, limit
        self.timings: dict[str, Timing] = {}
        self.peak = self.imported = self.steps = 0
        self.alive = True
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, tool, stages))
        self._process.start()
        far_end.close()

    def turn(self, work: str) -> None:
        """Time a work once more, and check its first answer."""
        timing = self.timings.setdefault(work, Timing())
        first = not timing.seconds
        try:
            seconds, answer, memory = self._ask(work, first)
        except RuntimeError as error:
            timing.failure = str(error) if first else ""
            return
        timing.seconds.append(seconds)
        if first:
            self.imported, self.peak = memory
        if answer is not None:
            exact = getattr(reference, work.partition("_on_")[0])(self.stages)
            timing.error = reference.error(answer, exact)

    def count_steps(self) -> None:
        """Ask how many steps the integrator takes."""
        try:
            self.steps = self._ask("integrator_steps", True)[1]
        except RuntimeError as error:
            print(f"The steps of {self.tool} were not counted: {error}", file=sys.stderr)

    def close(self, patience: float = 5) -> None:
        """End the process, and with it any that it started."""
        self.alive = False
        self._pipe.close()
        self._process.join(patience)
        if self._process.is_alive():
            with suppress(ProcessLookupError, AttributeError):  # Windows has no groups
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.join()

    def _ask(self, work: str, first: bool) -> Any:
        if not self.alive:
            raise RuntimeError("not run")
        try:
            self._pipe.send((work, first))
            if not self._pipe.poll(self._limit):
                self.close(patience=0)
                raise RuntimeError(f"over {self._limit:g} s")
            reply = self._pipe.recv()
        except (EOFError, OSError):
            self.close(patience=0)
            raise RuntimeError("its process ended") from None
        if isinstance(reply, str):
            self.alive = work != "build"
            raise RuntimeError(reply)
        return reply


def _serve(pipe: Connection, tool: str, stages: int) -> None:
    if sys.platform != "win32":
        os.setsid()  # so that a time limit ends GEKKO's solver and a sweep's workers too
    os.dup2(2, 1)  # what a tool prints stays out of the report
    cascade, imported = None, 0

    def timed(call: Callable[[], Any]) -> tuple[float, Any]:
        began = time.perf_counter()
        answer = call()
        return time.perf_counter() - began, answer

    def once(work: str) -> tuple[float, Any]:
        nonlocal cascade, imported
        if work != "build":
            return timed(getattr(cascade, work))
        module = importlib.import_module(f"benchmarks.tools.{TOOLS[tool].module}")
        cascade, imported = None, imported or _peak_memory()
        gc.collect()
        seconds, cascade = timed(lambda: module.Cascade(stages))
        return seconds, None

    with suppress(EOFError):
        while True:
            work, first = pipe.recv()
            try:
                due = time.perf_counter() + SHORTEST_TURN
                best, answer = once(work)
                while not first and time.perf_counter() < due:
                    best = min(best, once(work)[0])
                memory = imported, _peak_memory()
                answer = answer if first else None
                pipe.send((best, answer() if callable(answer) else answer, memory))
            except Exception as error:
                print(f"{tool} at N = {stages}, {work}: {error!r}", file=sys.stderr)
                pipe.send("not installed" if isinstance(error, ImportError) else "failed")


def _peak_memory() -> int:
    # On Linux, `getrusage` starts from the peak of the parent.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        return 0  # which the report shows as not measured
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
