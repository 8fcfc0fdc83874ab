"""One tool to a file, with a function for each kind of plant that it is tried on.

The function is the build. It returns the tool's solvers by name, the likeliest winner first. Each
takes an `rtol`, and gives its time and the states at the plant's times.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from benchmarks.plants import Plant
from benchmarks.timing import Run, timed

Solvers = dict[str, Run]


def builder(tool: str, plant: Plant) -> Callable[[], Solvers]:
    """Imports the tool, and leaves the build to be timed."""
    return partial(getattr(import_module(f"{__name__}.with_{tool.lower()}"), plant.kind), plant)


def solvers(run: Callable[[str, float], Any], *names: str) -> Solvers:
    """From a function of a solver's name and an `rtol`, all of whose time counts."""
    return {name: lambda rtol, name=name: timed(partial(run, name, rtol)) for name in names}
