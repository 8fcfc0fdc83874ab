"""A whole run in one call of CVODES, for plants in which nothing needs watching at each step.

It answers only when all went well. A failure, a broken limit or a crossed switch is left to the
stepwise engine, which can say where and why.
"""

from __future__ import annotations

import numpy as np

from flowsheet.analysis.numeric.limits import Accuracy, Limits
from flowsheet.analysis.numeric.selection import can_turn_singular
from flowsheet.analysis.numeric.system import System
from flowsheet.analysis.runs import cvodes
from flowsheet.analysis.runs.holdups import Holdups
from flowsheet.analysis.runs.record import Span
from flowsheet.analysis.runs.schedule import Schedule
from flowsheet.analysis.runs.switches import in_states
from flowsheet.compiler.symbolic import Floats

SPAN = 1e6  # the length to which a scaled run is stretched
SHORTEST = 1e-8  # CasADi skips, without a word, an interval that is not much longer than 1e-9
FEW_STATES = 30  # up to which saving operations is not worth a solver for each case


def suits(system: System) -> bool:
    """Whether this engine can run the plant at all."""

    def decide() -> list[bool]:
        if system.flat.triggers or len(system.delayed) or not len(system.states):
            return [False]
        implicit = system.rates.loops or Limits.of(system, in_a_run=True).margins.loops
        return [not (implicit or can_turn_singular(system) or Holdups.of(system).rows)]

    return system.cached("quick", None, decide)[0]


def integrate(
    system: System, v: Floats, schedule: Schedule, times: Floats, accuracy: Accuracy
) -> Floats | None:
    """The states at some times, with a row for each, or None if the run needs a closer look."""
    start, end, knots = v[0], times[-1], schedule.knots
    limits = Limits.of(system, in_a_run=True)
    if end <= start or limits.broken(v, accuracy) is not None:
        return None
    edges = np.concatenate([[start], knots[(knots > start) & (knots < end)]])
    grid = np.union1d(times, edges)
    distinct = np.concatenate([[True], np.diff(grid) > 1e-12 * grid[1:]])
    grid, rows = grid[distinct], np.cumsum(distinct)[np.searchsorted(grid, times)] - 1

    atol = accuracy.atol[system.slots_at(system.states)]
    is_large = len(atol) > FEW_STATES
    scaled = not (
        is_large and len(grid) > 2 and np.diff(grid).min() > 1e-3 and atol.max() <= 100 * atol.min()
    )
    pace = (end - start) / SPAN if scaled else 1
    clocks = (grid - start) / pace if len(grid) > 2 else np.array([0, SPAN])
    if len(grid) < 2 or np.diff(clocks).min() < SHORTEST:
        return None
    shape = schedule.moving.tobytes(), tuple(course.sines for course in schedule.courses), scaled
    problem = system.cached(
        "problems", shape, lambda: cvodes.Problem(system, limits, schedule, scaled=scaled)
    )

    sizes = atol[problem.order] / accuracy.rtol if scaled else np.ones(len(atol))
    weights = 1 / np.maximum(limits.least_leeways(problem.groups, v, accuracy), 1e-200)
    known = np.concatenate([v[1 : 1 + system.constant_count], sizes, weights, [start, pace]])
    coefficients = problem.coefficients(known)
    sharing = np.arange(len(coefficients))
    if not scaled:  # equal stages have equal coefficients, which a step then loads only once
        _, firsts, sharing = np.unique(coefficients, return_index=True, return_inverse=True)
        coefficients, sharing = (
            coefficients[np.sort(firsts)],
            np.argsort(np.argsort(firsts))[sharing],
        )

    # Tolerances that differ a little share a solver: the one for the next lower 1, 2 … 9 · 10ⁿ.
    decade = 10 ** np.floor(np.log10(atol.min()))
    common = accuracy.rtol if scaled else float(np.floor(atol.min() / decade + 1e-9) * decade)
    longest = float(f"{schedule.longest_step / pace:.6g}")
    settings = cvodes.Settings(clocks[1:].tobytes(), accuracy.rtol, common, longest)
    key = shape, sharing.tobytes()
    form = system.cached("forms", key, lambda: problem.form(sharing.tolist()))
    solver = system.cached("solvers", (key, settings), lambda: cvodes.solver(form, settings))

    controls = [*schedule.lines(edges)]
    if problem.in_time:
        controls += [edges[:, None], np.nextafter(np.append(edges[1:], end), -np.inf)[:, None]]
    pieces = np.searchsorted(edges, (grid[1:] + grid[:-1]) / 2, side="right") - 1
    first = v[system.states][problem.order] / sizes
    if (result := cvodes.run(solver, first, coefficients, np.hstack(controls)[pieces])) is None:
        return None
    found = np.empty((len(grid), len(atol)))
    found[0] = v[system.states]
    np.take(result * sizes if scaled else result, np.argsort(problem.order), 1, found[1:], "clip")
    if _crosses_a_switch(system, v, schedule, grid, found):
        return None
    return found if len(rows) == len(grid) and distinct.all() else np.asarray(found[rows])


def _crosses_a_switch(
    system: System, v: Floats, schedule: Schedule, times: Floats, states: Floats
) -> bool:
    if (sides := in_states(system)) is None:
        return False
    values = np.nan_to_num(Span.of_states(system, v, schedule, times, states).read(sides))
    return bool((values != values[0]).any())
