"""A cascade of 100,000 states: its build, its steady state from the default start, and a run."""

import argparse
from collections.abc import Iterator

import numpy as np

from benchmarks.problem import TIMES
from benchmarks.report import duration, echoed, megabytes, table
from benchmarks.steady import steady_error
from benchmarks.timing import peak_memory, timed
from benchmarks.tools.with_flowsheet import cascade_states
from examples.cascade import build
from flowsheet import Step

MEMORY = 3e9  # bytes, the target


def rows(stages: int) -> Iterator[list[str]]:
    def row(work: str, seconds: float) -> list[str]:
        return [work, duration(seconds), megabytes(peak_memory())]

    seconds, model = timed(lambda: build(stages))
    yield row(f"Build and compile {len(model.states):,} states", seconds)
    seconds, point = timed(model.steady_state)
    yield row("Steady state from the default start", seconds)
    x, u = (np.array([point[n] for n in names]) for names in (cascade_states(stages), model.inputs))
    if not (error := steady_error(x, u)) < 1e-8:
        raise ArithmeticError(f"By the equations by hand, the steady state is off by {error:.0e}.")
    colder = {"coolant.T": Step(at=60, by=-5)}
    seconds, _ = timed(lambda: model.simulate(TIMES, start=point, inputs=colder))
    yield row("A run from there, with a step in the coolant", seconds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("--stages", type=int, default=33_334)
    stages = parser.parse_args().stages
    build(2).simulate(1)  # for what is imported at its first use
    print(table(["Work", "Time", "Peak memory so far"], echoed(rows(stages))))
    if peak := peak_memory():
        verdict = "met" if peak <= MEMORY else "**missed**"
        print(f"\nThe target of {MEMORY / 1e9:g} GB is {verdict}.")


if __name__ == "__main__":
    main()
