"""Error against time over a range of tolerances, for us, CVODES and SciPy's Radau."""

import argparse
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.plants import Cascade, Plant, Valves, error
from benchmarks.problem import Floats
from benchmarks.report import duration, table
from benchmarks.timing import best_times
from benchmarks.tools import builder
from benchmarks.tools.with_flowsheet import SOLVER

CURVES = [("flowsheet", SOLVER, "o"), ("CasADi", "CVODES", "s"), ("SciPy", "Radau", "^")]
TOLERANCES = 10.0 ** -np.arange(3, 12)
ERRORS = [1e-4, 1e-6, 1e-8]  # at which the table reads the curves


def curves(plant: Plant) -> Floats:
    """By tool, the errors and the seconds, by tolerance."""
    exact, solvers = plant.exact(), [builder(tool, plant)()[solver] for tool, solver, _ in CURVES]
    points = []
    for rtol in TOLERANCES:
        firsts = [run(rtol) for run in solvers]
        seconds = [
            first if first > 0.2 else best_times([partial(run, rtol)], 0.1)[0]
            for run, (first, _) in zip(solvers, firsts, strict=True)
        ]
        points.append([[error(answer, exact) for _, answer in firsts], seconds])
    return np.transpose(points)


def time_at(goal: float, errors: Floats, seconds: Floats) -> str:
    order = errors.argsort()
    least = np.minimum.accumulate(seconds[order])  # a more exact run serves too
    logarithm = np.interp(np.log(goal), np.log(errors[order]), np.log(least), left=np.nan)
    return "not reached" if np.isnan(logarithm) else duration(np.exp(logarithm))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.precision", description=__doc__)
    parser.add_argument("picture", nargs="?", help="a file to draw the curves in")
    picture, labels = parser.parse_args().picture, [f"{tool}, {name}" for tool, name, _ in CURVES]
    figure, rows = Figure((8, 3.4), layout="constrained"), []
    for ax, plant in zip(figure.subplots(1, 2), (Cascade(30), Valves()), strict=True):
        found = curves(plant)
        for (errors, seconds), label, (*_, marker) in zip(found, labels, CURVES, strict=True):
            ax.loglog(errors, 1e3 * seconds, marker=marker, markersize=4, label=label)
        ax.set(title=plant.title, xlabel="error", ylabel="time of a run (ms)")
        ax.invert_xaxis()
        ax.grid(alpha=0.3)
        rows += [
            [plant.title, f"{e:.0e}", *(time_at(e, *curve) for curve in found)] for e in ERRORS
        ]
    figure.legend(handles=ax.lines, loc="outside lower center", ncols=3, frameon=False)
    if picture:
        figure.savefig(picture, dpi=100)
    print(table(["Plant", "Error", *labels], rows))


if __name__ == "__main__":
    main()
