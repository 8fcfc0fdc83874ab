"""Take the measurements in turns, so that a change in the machine's pace hits all tools alike."""

import compileall
import subprocess
import sys
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from importlib import resources
from typing import NamedTuple

from benchmarks.runner import Runner, Timing

BUDGET = 4.0  # seconds that one work of one tool may take before it is no longer repeated
CLOSE_RIVALS = ("flowsheet", "casadi")  # they get all their turns, or the quicker would be luckier
WRONG = 1e-5  # an error from which on an answer does not count
IMPORTS = {"flowsheet": "flowsheet, units", "casadi": "casadi, networkx, scipy.sparse.linalg"}


class Key(NamedTuple):
    """One figure. `what` is a work, or "import", "integrator_step", "peak" or "memory"."""

    tool: str
    stages: int
    what: str


@dataclass
class Results:
    """`figures` has the best times, and the memory in bytes, of the tools that answered rightly."""

    timings: dict[Key, Timing] = field(default_factory=dict)
    figures: dict[Key, float] = field(default_factory=dict)

    def add(self, key: Key, timing: Timing) -> None:
        self.timings[key] = timing
        if timing.seconds and (timing.error is None or timing.error < WRONG):
            self.figures[key] = min(timing.seconds)


def contest(
    results: Results, works: dict[tuple[str, int], list[str]], repeats: int, limit: float
) -> None:
    """Time some works for each tool and size. All processes live together, and one works."""
    with ExitStack() as stack:
        runners = []
        for (tool, stages), wanted in works.items():
            print(f"{tool} at N = {stages}", file=sys.stderr)
            runners.append(runner := stack.enter_context(closing(Runner(tool, stages, limit))))
            for work in ["build", *wanted]:
                runner.turn(work)
            if tool == "flowsheet" and "simulate" in wanted:
                runner.count_steps()
        # A build leaves a model with no solvers, so its repeats come last.
        for work in [*dict.fromkeys(work for wanted in works.values() for work in wanted), "build"]:
            print(f"repeating {work}", file=sys.stderr)
            for _ in range(repeats):
                for runner in runners:
                    seconds = runner.timings.get(work, Timing()).seconds
                    owed = bool(seconds) and runner.tool in CLOSE_RIVALS
                    if owed or 0 < sum(seconds) < BUDGET:
                        runner.turn(work)
    _collect(results, runners)


def _collect(results: Results, runners: Iterable[Runner]) -> None:
    figures = results.figures
    for runner in runners:
        who = runner.tool, runner.stages
        for work, timing in runner.timings.items():
            if Key(*who, work) not in results.timings:
                results.add(Key(*who, work), timing)
        if runner.timings.get("simulate", Timing()).seconds:
            figures[Key(*who, "peak")] = runner.peak
            figures[Key(*who, "memory")] = runner.peak - runner.imported
        if runner.steps and Key(*who, "simulate") in figures:
            figures[Key(*who, "integrator_step")] = figures[Key(*who, "simulate")] / runner.steps


def imports(results: Results, repeats: int, limit: float) -> None:
    """Time our import, and that of what we cannot do without, each in fresh processes."""
    # An installer does this, as it did for the others; a checkout may have no bytecode.
    for package in "flowsheet", "units":
        compileall.compile_dir(str(resources.files(package)), quiet=2)
    timings = {tool: Timing() for tool in IMPORTS}
    for _ in range(repeats + 1):
        for tool, modules in IMPORTS.items():
            now = "time.perf_counter()"
            script = f"import time; began = {now}; import {modules}; print({now} - began)"
            printed = subprocess.check_output([sys.executable, "-c", script], timeout=limit)
            timings[tool].seconds.append(float(printed))
    for tool, timing in timings.items():
        results.add(Key(tool, 0, "import"), timing)
