"""How often a fit's 95 % intervals hold the truth, on closed forms with seeded Gaussian noise."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.report import table
from flowsheet import Data, Flowsheet, Model, Unit
from units import Batch, DeadTime, Liquid, Reaction, Sensor


class Study(NamedTuple):
    model: Model
    truth: dict[str, float]
    data: Callable[[np.random.Generator], Data]


def compiled(*units: Unit) -> Model:
    plant = Flowsheet("study")
    for unit in units:
        plant.add(unit)
    return plant.compile()


def decay() -> Study:
    t, broth = np.array([1.0, 2, 3, 5, 7, 10]), Liquid("broth", ["A"])
    pot = Batch("pot", broth, [Reaction("decay", "A ->", k=0.5)], V=1, c0={"A": 70})
    return Study(
        compiled(pot),
        {"decay.k": 0.3, "pot.c[A]": 100},
        lambda random: Data(t, {"pot.c[A]": random.normal(100 * np.exp(-0.3 * t), 4)}),
    )


def series() -> Study:
    t, broth = np.linspace(0.5, 10, 8), Liquid("broth", ["A", "B"])
    reactions = [Reaction("first", "A -> B", k=1), Reaction("second", "B ->", k=0.2)]
    A = 100 * np.exp(-0.7 * t)
    B = 0.7 / (0.3 - 0.7) * (A - 100 * np.exp(-0.3 * t))
    return Study(
        compiled(Batch("pot", broth, reactions, V=1, c0={"A": 100})),
        {"first.k": 0.7, "second.k": 0.3},
        lambda random: Data(
            t, {"pot.c[A]": random.normal(A, 0.3), "pot.c[B]": random.normal(B, 3)}
        ),
    )


def dead_time() -> Study:
    t, source = np.arange(40.0), Unit("source")
    line = DeadTime("line", source.input("u", 0), tau=1)
    y = 1 - np.exp(-np.maximum(t - 5 - 3.3, 0) / 8)
    return Study(
        compiled(source, line, Sensor("probe", line.output, tau=5)),
        {"line.tau": 3.3, "probe.tau": 8},
        lambda random: Data(t, {"source.u": t >= 5, "probe.output": random.normal(y, 0.03)}),
    )


STUDIES = {
    "A decay and its start value, from 6 readings": decay,
    "Two reactions, from 8 readings each of two species with unlike noise": series,
    "A lag and a dead time, from 40 readings": dead_time,
}


def hits(study: Study, count: int) -> dict[str, int]:
    """By name, in how many of the first `count` seeds the interval holds the truth."""
    found = dict.fromkeys(study.truth, 0)
    for seed in range(count):
        fit = study.model.fit(study.data(np.random.default_rng(seed)), free=list(study.truth))
        for name, value in study.truth.items():
            low, high = fit.interval(name)
            found[name] += low <= value <= high
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    count = parser.parse_args().seeds
    rows = [
        [
            title,
            ", ".join(f"`{n}` {100 * k / count:.1f} %" for n, k in hits(study(), count).items()),
        ]
        for title, study in STUDIES.items()
    ]
    print(table(["Study", "Intervals that hold the truth"], rows))


if __name__ == "__main__":
    main()
