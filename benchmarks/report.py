"""The results as Markdown."""

import os
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from pathlib import Path

from benchmarks.measure import WRONG, Key, Results
from benchmarks.runner import Timing
from benchmarks.targets import Target
from benchmarks.tools import TOOLS, WORKS

PACKAGES = ["casadi", "numpy", "scipy", "joblib", "control", "pathsim", "do-mpc", "gekko"]
LEGEND = (
    "A time is the best of the repeated calls; in brackets is the first call, which makes the "
    "solvers or starts the workers. An error is the largest difference from the reference, "
    "relative to the largest value. Memory is the peak of the tool's Python process, imports "
    "included. A dash marks what was not run."
)


def report(results: Results, targets: Sequence[Target]) -> str:
    """The machine, the measurements and the verdicts."""
    parts = [_machine(), _times(results), LEGEND, _verdicts(results, targets)]
    return "\n\n".join(part for part in parts if part)


def _times(results: Results) -> str:
    def cells(key: Key) -> list[str]:
        timing = results.timings.get(key, Timing())
        if timing.error is None:
            return [_time(timing), "–"]
        return [_time(timing), f"{timing.error:.0e}" + ("" if timing.error < WRONG else ", wrong")]

    rows = []
    built = [key for key in results.timings if key.what == "build"]
    for key in sorted(built, key=lambda key: (key.stages, list(TOOLS).index(key.tool))):
        peak = results.figures.get(key._replace(what="peak"))
        row = [f"{key.stages:,}", TOOLS[key.tool].title, _time(results.timings[key], first=False)]
        row += [cell for work in WORKS for cell in cells(key._replace(what=work))]
        rows.append([*row, f"{peak / 1e6:,.0f} MB" if peak else "–"])
    works = ["Simulation", "Error", "Steady state", "Error", "Linearization", "Error"]
    return table(["N", "Tool", "Build", *works, "Memory"], rows)


def _verdicts(results: Results, targets: Sequence[Target]) -> str:
    def figure(key: Key) -> str:
        if key.what in ("peak", "memory"):
            return f"{results.figures[key] / 1e6:,.0f} MB"
        if key.what.startswith("sweep"):
            return _time(results.timings[key])
        return duration(results.figures[key])

    rows = []
    for target in targets:
        bound = f"{'≥' if target.at_least else '≤'} {target.bound:g}"
        if (ratio := target.ratio(results.figures)) is None:
            rows.append([target.text, "–", "–", bound, "not measured"])
            continue
        figures = " / ".join(figure(key) for key in (target.over, target.under) if key)
        verdict = "met" if target.is_met(ratio) else "**missed**"
        rows.append([target.text, figures, f"{ratio:,.2f}", bound, verdict])
    return table(["Target", "Figures", "Ratio", "Bound", "Verdict"], rows)


def _time(timing: Timing, *, first: bool = True) -> str:
    if not timing.seconds:
        return timing.failure or "–"
    best = duration(min(timing.seconds))
    return f"{best} ({duration(timing.seconds[0])})" if first else best


def duration(seconds: float) -> str:
    rounded = float(f"{seconds:.3g}")
    scale, measure = (1, "s") if rounded >= 1 else (1e3, "ms") if rounded >= 1e-3 else (1e6, "µs")
    return f"{rounded * scale:.3g} {measure}"


def table(header: list[str], rows: list[list[str]]) -> str:
    lines: Iterable[list[str]] = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _machine() -> str:
    info, processor = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    versions = [f"{p} {d.version}" for p in PACKAGES for d in metadata.distributions(name=p)]
    return (
        f"{processor}, {os.cpu_count()} cores, {memory / 1e9:.0f} GB, {platform.system()}. "
        f"Python {platform.python_version()}, {', '.join(dict.fromkeys(versions))}."
    )
