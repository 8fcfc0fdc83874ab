"""The project's targets for speed. Each is a ratio of two figures that were taken in turns."""

import argparse
import compileall
import gc
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.plants import Cascade, error
from benchmarks.report import duration, echoed, megabytes, table
from benchmarks.timing import Failed, apart, best_times, loosest, peak_memory, timed
from benchmarks.tools import builder

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "4345c77"
RIVALS = "flowsheet", "CasADi"
THEIR_RTOL = 1e-8  # we take the loosest tolerance at which our error is no larger than theirs
BUILDS = {
    "own_units": (1000, "users' own units in series"),
    "plug_flow": (1000, "cells of a plug-flow reactor"),
    "column": (200, "stages of a column"),
}
Rows = Iterator[list[str]]


def row(text: str, ours: float, other: float, bound: float, form: Callable = duration) -> list[str]:
    verdict = "met" if ours <= bound * other else "**missed**"
    return [text, f"{form(ours)} / {form(other)}", f"{ours / other:.2f}", f"≤ {bound:g}", verdict]


def in_turns(function: Callable[..., Any], cases: list[tuple[Any, ...]], turns: int) -> np.ndarray:
    """The least of each figure by case, each from a fresh process."""
    return np.min([[apart(function, *case) for case in cases] for _ in range(turns)], axis=0)


def repeated(stages: int) -> tuple[float, float, float]:
    """Our rtol at equal error, our time, and the time by hand."""
    plant = Cascade(stages)
    exact, ([ours], [theirs]) = plant.exact(), (builder(t, plant)().values() for t in RIVALS)
    goal = error(theirs(THEIR_RTOL)[1], exact)
    if (setting := loosest(ours, exact, goal)).error > goal:
        raise ArithmeticError(f"No tolerance gives us an error of {goal:.0e}.")
    works = [partial(ours, setting.rtol), partial(theirs, THEIR_RTOL)]
    return setting.rtol, *best_times(works, 6 if stages > 100 else 2)


def cold(tool: str, stages: int, rtol: float | None = None) -> tuple[float, float, float]:
    """The time of the build, that with one run at any `rtol` given, and the memory of both."""
    [run] = builder(tool, Cascade(2))().values()
    run(THEIR_RTOL)  # for what it imports at its first use
    gc.collect()
    before, (building, solvers) = peak_memory(), timed(builder(tool, Cascade(stages)))
    [run] = solvers.values()
    return building, building + (run(rtol)[0] if rtol else 0), peak_memory() - before


def against_casadi(shrink: int, turns: int) -> Rows:
    small, middle, usual, large = (max(n // shrink, 2) for n in (30, 300, 1000, 3000))
    rtols = {}
    for n in small, middle, large:
        rtols[n], *times = apart(repeated, n, limit=900)
        yield row(f"Repeated run, N = {n:,}: ours / CasADi by hand", *times, 0.7)
    builds = in_turns(cold, [(tool, usual) for tool in RIVALS], turns + 1)[:, 0]
    yield row(f"Build and compile, N = {usual:,}: ours / by hand", *builds, 2.5)
    cases = [("flowsheet", n, rtols[n]) for n in (middle, large)] + [("CasADi", large, THEIR_RTOL)]
    tenth, ours, theirs = in_turns(cold, cases, turns)
    yield row(f"Build, compile and one run, N = {large:,}: ours / by hand", ours[1], theirs[1], 1)
    yield row(f"Build and compile: N = {large:,} / N = {middle:,}", ours[0], tenth[0], 13)
    if tenth[2]:
        text = f"Memory, with one run: N = {large:,} / N = {middle:,}"
        yield row(text, ours[2], tenth[2], 13, megabytes)


def build_time(root: Path, name: str, size: int) -> float:
    sys.path.insert(0, str(root))
    build = getattr(import_module("benchmarks.builds"), name)
    if not Path(sys.modules["flowsheet"].__file__).is_relative_to(root):
        raise RuntimeError(f"flowsheet was not imported from {root}.")
    build(4)  # for what it imports at its first use
    return timed(partial(build, size))[0]


def import_time(root: Path) -> float:
    script = "from time import process_time as c; t = c(); import flowsheet, units; print(c() - t)"
    return float(subprocess.check_output([sys.executable, "-c", script], cwd=root))


def against_release(shrink: int, turns: int) -> Rows:
    with TemporaryDirectory() as folder:
        roots, archive = [ROOT, Path(folder)], Path(folder, "release.tar")
        try:
            command = ["git", "archive", "-o", archive, RELEASE, "flowsheet", "units"]
            subprocess.run(command, cwd=ROOT, check=True)
        except (OSError, subprocess.CalledProcessError):
            raise Failed(f"needs git, and commit {RELEASE}") from None
        unpack_archive(archive, folder)
        for package in (root / name for root in roots for name in ("flowsheet", "units")):
            compileall.compile_dir(package, quiet=2)  # as an installer does
        times = np.min([[*map(import_time, roots)] for _ in range(5 * turns)], axis=0)
        yield row(f"`import flowsheet, units`: now / commit {RELEASE}", *times, 1)
        for name, (size, title) in BUILDS.items():
            size = max(size // shrink, 4)
            times = in_turns(build_time, [(root, name, size) for root in roots], turns)
            yield row(f"Build and compile, {size:,} {title}: now / commit {RELEASE}", *times, 1)[:3]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.targets", description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide the sizes by this")
    parser.add_argument("--turns", type=int, default=2, help="fresh processes for each figure")
    options, rows = parser.parse_args(), []
    for title, group in ("CasADi", against_casadi), (f"commit {RELEASE}", against_release):
        try:
            rows.extend(echoed(group(options.shrink, options.turns)))
        except Failed as failure:
            rows.append([f"The rest against {title}", f"*{failure}*"])
    print(table(["Work", "Figures", "Ratio", "Target", "Verdict"], rows))


if __name__ == "__main__":
    main()
