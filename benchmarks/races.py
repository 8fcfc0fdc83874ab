"""Race the tools on each plant at equal error: a repeated run, and the time to a first answer."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.plants import Cascade, DeadTime, Plant, Thermostat, Valves
from benchmarks.problem import Floats
from benchmarks.report import duration, echoed, ratio, table
from benchmarks.timing import Failed, Setting, apart, best_times, loosest, timed
from benchmarks.tools import Solvers, builder

GOAL = 1e-6
TOOLS = ["flowsheet", "OpenModelica", "CasADi", "SciPy", "PathSim"]
PLANTS = {
    "thermostat": Thermostat(),
    "loop": Valves(),
    "dead-time": DeadTime(),
    "30": Cascade(30),
    "300": Cascade(300),
}
CANNOT = {
    ("thermostat", "CasADi"): "its events fail on this plant",
    ("dead_time", "CasADi"): "has no dead time",
}
PATIENCE = 3  # seconds for a run, after which no tighter tolerance is tried


class Entry(NamedTuple):
    solver: str
    setting: Setting
    first: float  # seconds from the plant's text to its first answer


def fastest(solvers: Solvers, exact: Floats, seconds: float = 0.3) -> tuple[str, Setting]:
    """The solver that meets the goal soonest or, if none does, the one that comes closest."""
    found, patience = {}, PATIENCE
    for name, run in solvers.items():
        found[name] = setting = loosest(run, exact, GOAL, patience)
        if setting.error <= GOAL and setting.seconds < 2 * patience:
            [best] = best_times([partial(run, setting.rtol)], seconds)
            found[name] = setting._replace(seconds=min(best, setting.seconds))
            patience = min(patience, 3 * best)
    return min(found.items(), key=lambda item: (max(item[1].error, GOAL), item[1].seconds))


def contend(tool: str, plant: Plant, exact: Floats) -> tuple[str, Setting]:
    return fastest(builder(tool, plant)(), exact)


def first_answer(tool: str, plant: Plant, solver: str, rtol: float) -> float:
    build = builder(tool, plant)
    return timed(lambda: build()[solver](rtol))[0]


def compiled_entry(tool: str, plant: Plant, exact: Floats) -> Entry:
    """For a tool that works in other programs: these always start cold, so one build will do."""
    building, solvers = timed(builder(tool, plant))
    solver, setting = fastest(solvers, exact)
    return Entry(solver, setting, building + timed(partial(solvers[solver], setting.rtol))[0])


def entry(tool: str, plant: Plant, exact: Floats) -> Entry:
    if reason := CANNOT.get((plant.kind, tool)):
        raise Failed(reason)
    if tool == "OpenModelica":
        return apart(compiled_entry, tool, plant, exact)
    solver, setting = apart(contend, tool, plant, exact)
    return Entry(solver, setting, apart(first_answer, tool, plant, solver, setting.rtol))


def rows(plant: Plant, tools: list[str]) -> Iterator[list[str]]:
    exact, ours = plant.exact(), None
    for tool in tools:
        names = [f"**{plant.title}**" if tool == tools[0] else "", tool]
        try:
            solver, (rtol, error, seconds), first = entry(tool, plant, exact)
        except Failed as failure:
            yield [*names, f"*{failure}*"]
            continue
        times = np.array([seconds, first])
        ours = times if tool == "flowsheet" else ours
        shares = ["", ""] if ours is None else [*map(ratio, times / ours)]
        accuracy = [f"{rtol:.0e}", f"{error:.0e}" + ("" if error <= GOAL else ", *at best*")]
        yield [*names, solver, *accuracy, duration(seconds), shares[0], duration(first), shares[1]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.races", description=__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--peers", nargs="*", choices=TOOLS[1:], default=TOOLS[1:])
    options = parser.parse_args()
    found = (
        row for name in options.plants for row in rows(PLANTS[name], TOOLS[:1] + options.peers)
    )
    header = ["Plant", "Tool", "Solver", "rtol", "Error", "Run", "× ours", "First answer", "× ours"]
    print(table(header, echoed(found)))


if __name__ == "__main__":
    main()
