"""The targets. Each is a ratio of two figures from the same run."""

from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.measure import Key
from benchmarks.tools import TOOLS


class Target(NamedTuple):
    """`over / under` is at most `bound`, or at least that. With no `under`, the ratio is in GB."""

    group: str
    text: str
    over: Key
    under: Key | None
    bound: float
    at_least: bool = False

    def ratio(self, figures: dict[Key, float]) -> float | None:
        """None where a figure is missing."""
        under = figures.get(self.under) if self.under else 1e9
        return figures[self.over] / under if under and self.over in figures else None

    def is_met(self, ratio: float) -> bool:
        return ratio >= self.bound if self.at_least else ratio <= self.bound


def _targets() -> Iterator[Target]:
    def ours(stages: int, what: str) -> Key:
        return Key("flowsheet", stages, what)

    for peer in "control", "pathsim", "do-mpc", "gekko":
        text = f"Simulation, N = 30: {TOOLS[peer].title} / ours"
        yield Target("peers", text, Key(peer, 30, "simulate"), ours(30, "simulate"), 10, True)
    for work, title in ("steady_state", "Steady state"), ("linearize", "Linearization"):
        text = f"{title}, N = 300: {TOOLS['control-numpy'].title} / ours"
        yield Target("steady", text, Key("control-numpy", 300, work), ours(300, work), 10, True)
    text = "Build and compile, N = 1,000: ours / CasADi by hand"
    yield Target("build", text, ours(1000, "build"), Key("casadi", 1000, "build"), 8)
    growing = {
        "memory": "Memory beyond the imports",
        "build": "Build and compile",
        "linearize": "Linearization",
        "newton_step": "One Newton step",
        "integrator_step": "One integrator step",
    }
    for n in 100, 300:
        for what, title in growing.items():
            text = f"{title}: N = {10 * n:,} / N = {n}"
            yield Target("scaling", text, ours(10 * n, what), ours(n, what), 13)
    yield Target("memory", "Peak memory in GB, N = 3,000", ours(3000, "peak"), None, 1)
    text = "`import flowsheet, units` / casadi, networkx and scipy.sparse.linalg"
    yield Target("import", text, ours(0, "import"), Key("casadi", 0, "import"), 1.3)
    text = "1,000 simulations, N = 30: one core / two"
    yield Target("sweep", text, ours(30, "sweep_on_one"), ours(30, "sweep_on_two"), 1.6, True)


TARGETS = list(_targets())
