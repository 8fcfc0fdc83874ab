"""Race repeated runs against hand-written CasADi and OpenModelica at equal error.

A peer runs at rtol 1e-8. We take the loosest one, in steps of √10, whose error is no larger.
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import problem, reference, thermostat
from benchmarks.problem import RTOL, Floats
from benchmarks.report import duration, table
from benchmarks.tools import casadi_loop, openmodelica, ours

Timed = tuple[float, Floats]  # seconds, and the states at the output times
TOLERANCES = 10 ** -np.arange(4, 12.5, 0.5)
LARGEST_IN_MODELICA = 300  # stages; it takes minutes to compile more


class Race(NamedTuple):
    plant: str
    exact: Floats
    ours: Callable[[float], Timed]
    peers: dict[str, Callable[[], Timed]]


def timed(run: Callable[[], Callable[[], Floats]]) -> Timed:
    began = time.perf_counter()
    read = run()
    return time.perf_counter() - began, read()


def modelica(
    text: str, names: list[str], times: Floats
) -> Iterator[dict[str, Callable[[], Timed]]]:
    """Its solvers on one plant, for as long as the generator lives."""
    if not shutil.which("omc"):
        print("OpenModelica's `omc` is not on the PATH, so it is left out.", file=sys.stderr)
        yield {}
        return
    with tempfile.TemporaryDirectory() as folder:
        run = openmodelica.Executable(text, names, times, Path(folder)).run
        yield {f"OpenModelica, {name}": partial(run, name, RTOL) for name in openmodelica.SOLVERS}


def thermostat_race() -> Iterator[Race]:
    model = thermostat.build()

    def simulate(rtol: float) -> Callable[[], Floats]:
        run = model.simulate(thermostat.TIMES, rtol=rtol)
        return lambda: np.column_stack([run[name] for name in thermostat.NAMES])

    for peers in modelica(thermostat.MODELICA, thermostat.MODELICA_NAMES, thermostat.TIMES):
        yield Race("Thermostat", thermostat.exact(), lambda r: timed(partial(simulate, r)), peers)


def cascade_race(stages: int) -> Iterator[Race]:
    simulate = ours.Cascade(stages).simulate
    by_hand = {"CasADi by hand": partial(timed, casadi_loop.Cascade(stages).simulate)}
    fits = stages <= LARGEST_IN_MODELICA
    for peers in modelica(*openmodelica.cascade(stages), problem.TIMES) if fits else [{}]:
        title, exact = f"Cascade, N = {stages:,}", reference.simulate(stages)
        yield Race(title, exact, lambda r: timed(partial(simulate, r)), by_hand | peers)


def rows(race: Race, repeats: int) -> Iterator[list[str]]:
    errors: dict[float, float] = {}
    for name, peer in race.peers.items():
        first, answer = peer()
        theirs = reference.error(answer, race.exact)
        for rtol in TOLERANCES:
            if rtol not in errors:
                errors[rtol] = reference.error(race.ours(rtol)[1], race.exact)
            if errors[rtol] <= theirs:
                break
        # In turns, so that a change in the machine's pace hits both.
        count = repeats * (10 if first < 0.2 else 1)
        turns = [(peer()[0], race.ours(rtol)[0]) for _ in range(count)]
        slow, quick = np.min(turns, axis=0)
        figures = [duration(slow), f"{theirs:.0e}", duration(quick), f"{errors[rtol]:.0e}"]
        yield [race.plant, name, *figures, f"{rtol:.0e}", f"{quick / slow:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.races", description=__doc__)
    parser.add_argument("--sizes", nargs="*", type=int, default=[30, 300, 3000], metavar="N")
    parser.add_argument("--repeats", type=int, default=3, help="ten times as many if quick")
    options = parser.parse_args()
    entries = [thermostat_race(), *map(cascade_race, options.sizes)]
    found = [row for entry in entries for race in entry for row in rows(race, options.repeats)]
    print(
        table(["Plant", "Peer", "Its time", "Error", "Ours", "Error", "rtol", "Ours / its"], found)
    )


if __name__ == "__main__":
    main()
