"""Points, runs, branches, audits and checks as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from flowsheet.analysis.linearize import is_marginal
from flowsheet.display.tables import Cell, Grid, Page, number, with_measure
from flowsheet.errors import SolveError, listing

if TYPE_CHECKING:
    from flowsheet.analysis.check import Check
    from flowsheet.analysis.point import Point
    from flowsheet.analysis.runs.replay import Audit
    from flowsheet.analysis.runs.trajectory import Trajectory
    from flowsheet.analysis.steady.branch import Branch

MOST_ROWS = 60
MOST_TESTED = 1000  # states up to which printing a point is worth finding its poles


def point_page(point: Point) -> Page:
    """A point's states, inputs, disturbances and outputs."""
    system = point._system
    name, interface = system.flat.sketch.name, system.interface
    if point._steady:
        title = f"Steady state of {name}: {_stability(point)}"
    else:
        title = f"{name} at t = {number(point.t)} {point._restatement.time.label}"
    rates = {} if point._steady else point.derivatives
    outputs = [output for output in interface.outputs if output not in system.state_names]
    groups = {
        "state": system.state_names,
        "input": interface.inputs,
        "disturbance": interface.disturbances,
        "output": outputs,
        "solved for": [
            n for n in point._solved_for if n not in interface.inputs + interface.disturbances
        ],
    }
    rows: list[list[Cell]] = []
    for role, names in groups.items():
        rows += _cut(
            [
                [role, n, point[n], point.measure(n), *([rates.get(n, "")] if rates else [])]
                for n in names
            ]
        )
    header = ["", "name", "value", "measure", *(["rate of change"] if rates else [])]
    return Page([Grid(title, header, rows), *point.notes])


def run_page(run: Trajectory) -> Page:
    """Where a run's outputs begin and end, their extremes, and its events."""
    system, t, time = run._system, run.t, run._restatement.time.label
    title = f"Run of {system.flat.sketch.name}: {len(t)} times, from {t[0]:g} to {t[-1]:g} {time}"
    names = system.interface.outputs
    shown = names[:MOST_ROWS]
    columns = list(run._shown(shown).T) if shown else []
    rows: list[list[Cell]] = [
        [name, values[0], values[-1], values.min(), values.max(), run.measure(name)]
        for name, values in zip(shown, columns, strict=True)
    ]
    events = _cut([[event.t, event.text] for event in run.events], 20)
    return Page(
        [
            Grid(title, ["output", "first", "last", "least", "most", "measure"], rows),
            f"… and {len(names) - len(shown)} more outputs." if len(names) > len(shown) else "",
            Grid("Events", [with_measure("t", time), ""], events) if events else "",
        ]
    )


def branch_page(branch: Branch) -> Page:
    """A branch's ends, folds and Hopf points."""
    system = branch.points[0]._system
    names = [branch.parameter, *system.interface.outputs[:4]]
    labels = [{"hopf": "Hopf point"}.get(kind, kind) for kind in branch._kinds]
    labels[0], labels[-1] = "start", "end"
    stability = [
        "" if kind else "stable" if stable else "unstable"
        for stable, kind in zip(branch.stable, branch._kinds, strict=True)
    ]
    rows: list[list[Cell]] = [
        [label, *(point[name] for name in names), word]
        for label, point, word in zip(labels, branch.points, stability, strict=True)
        if label
    ]
    title = (
        f"Steady states of {system.flat.sketch.name} along {branch.parameter}: {len(branch)} points"
    )
    header = ["", *(with_measure(name, branch.measure(name)) for name in names), ""]
    return Page([Grid(title, header, rows), *branch.notes])


def audit_page(audit: Audit) -> Page:
    """Each balance over a run."""
    terms = ["change", "inflow", "outflow", "generation", "jumps", "error"]
    if not any(abs(balance.jumps) > abs(balance.error) for balance in audit.values()):
        terms.remove("jumps")
    rows: list[list[Cell]] = [
        [name, *(balance[term] for term in terms), f"{balance.relative_error:.1e}"]
        for name, balance in audit.items()
    ]
    return Page([Grid("Balances over the run", ["balance", *terms, "relative"], _cut(rows))])


def check_page(check: Check) -> Page:
    """A plant's structure, its problems and its cautions."""
    verdict = "well posed" if check.ok else "does not compile"
    freedom = f"{check.degrees_of_freedom}: {listing(check.free_inputs)}"
    rows: list[list[Cell]] = [
        ["variables", str(check.variables)],
        ["equations", str(check.equations)],
        ["degrees of freedom", freedom if check.free_inputs else "0"],
    ]
    if check.index is not None:
        rows += [
            ["differential index", str(check.index)],
            ["states", f"{len(check.states)}: {listing(check.states)}" if check.states else "0"],
            ["algebraic loops", str(len(check.loops))],
        ]
    sections = {
        "Problems": check.problems,
        "Cautions": check.cautions,
        "Removed by constraints": [
            t for t in check.removed if not any(c.startswith(t) for c in check.cautions)
        ],
        "Loops": check.loops,
    }
    bullets = (_bullets(title, texts) for title, texts in sections.items())
    return Page([Grid(f"{check.name}: {verdict}", [], rows), *bullets])


def _bullets(title: str, texts: Sequence[str], most: int = 8) -> str:
    lines = [f"  - {text}" for text in texts[:most]]
    lines += [f"  … and {len(texts) - most} more."] * (len(texts) > most)
    return "\n".join([title, *lines]) if lines else ""


def _stability(point: Point) -> str:
    if len(point._system.states) > MOST_TESTED:
        return "ask `.stable` for its stability"
    try:
        if point.stable:
            return "stable"
        on_the_edge = is_marginal(point._system, point._arguments)
        return "marginal, with a mode that neither grows nor decays" if on_the_edge else "unstable"
    except SolveError:
        return "no linear model to judge its stability by"


def _cut(rows: list[list[Cell]], most: int = MOST_ROWS) -> list[list[Cell]]:
    if len(rows) <= most:
        return rows
    gap: list[Cell] = [f"… {len(rows) - most} more", *[""] * (len(rows[0]) - 1)]
    return [*rows[: most // 2], gap, *rows[-most // 2 :]]
