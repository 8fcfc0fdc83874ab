"""A whole run in one call of CVODES, for plants in which nothing needs watching at each step.

It answers only when all went well. A failure, a broken limit or a crossed switch is left to the
stepwise engine, which can say where and why.
"""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.numeric.limits import Limits, Tolerances
from flowsheet.numeric.selection import can_turn_singular
from flowsheet.numeric.system import System
from flowsheet.simulation import cvodes
from flowsheet.simulation.holdups import Holdups
from flowsheet.simulation.record import OutputBlock
from flowsheet.simulation.schedule import Schedule
from flowsheet.simulation.switches import in_states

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
    system: System, args: Floats, schedule: Schedule, times: Floats, tolerances: Tolerances
) -> Floats | None:
    """The states at some times, with a row for each, or None if the run needs a closer look."""
    start, end, knots = args[0], times[-1], schedule.knots
    limits = Limits.of(system, in_a_run=True)
    if end <= start or limits.broken(args, tolerances) is not None:
        return None
    edges = np.concatenate([[start], knots[(knots > start) & (knots < end)]])
    grid = np.union1d(times, edges)
    distinct = np.concatenate([[True], np.diff(grid) > 1e-12 * grid[1:]])
    grid, rows = grid[distinct], np.cumsum(distinct)[np.searchsorted(grid, times)] - 1

    atol = tolerances.atol[system.slots_at(system.states)]
    is_large = len(atol) > FEW_STATES
    scaled = not (
        is_large and len(grid) > 2 and np.diff(grid).min() > 1e-3 and atol.max() <= 100 * atol.min()
    )
    pace = (end - start) / SPAN if scaled else 1
    clocks = (grid - start) / pace if len(grid) > 2 else np.array([0, SPAN])
    if len(grid) < 2 or np.diff(clocks).min() < SHORTEST:
        return None
    shape = (
        schedule.moving.tobytes(),
        tuple(waveform.sines for waveform in schedule.waveforms),
        scaled,
    )
    problem = system.cached(
        "problems", shape, lambda: cvodes.Problem(system, limits, schedule, scaled=scaled)
    )

    sizes = atol[problem.order] / tolerances.rtol if scaled else np.ones(len(atol))
    weights = 1 / np.maximum(limits.least_leeways(problem.groups, args, tolerances), 1e-200)
    known = np.concatenate([args[1 : 1 + system.constant_count], sizes, weights, [start, pace]])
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
    common = tolerances.rtol if scaled else float(np.floor(atol.min() / decade + 1e-9) * decade)
    longest = float(f"{schedule.longest_step / pace:.6g}")
    settings = cvodes.Settings(clocks[1:].tobytes(), tolerances.rtol, common, longest)
    key = shape, sharing.tobytes()
    form = system.cached("forms", key, lambda: problem.form(sharing.tolist()))
    solver = system.cached("solvers", (key, settings), lambda: cvodes.solver(form, settings))

    controls = [*schedule.lines(edges)]
    if problem.in_time:
        controls += [edges[:, None], np.nextafter(np.append(edges[1:], end), -np.inf)[:, None]]
    pieces = np.searchsorted(edges, (grid[1:] + grid[:-1]) / 2, side="right") - 1
    first = args[system.states][problem.order] / sizes
    if (result := cvodes.run(solver, first, coefficients, np.hstack(controls)[pieces])) is None:
        return None
    found = np.empty((len(grid), len(atol)))
    found[0] = args[system.states]
    np.take(result * sizes if scaled else result, np.argsort(problem.order), 1, found[1:], "clip")
    if _crosses_a_switch(system, args, schedule, grid, found):
        return None
    return found if len(rows) == len(grid) and distinct.all() else np.asarray(found[rows])


def _crosses_a_switch(
    system: System, args: Floats, schedule: Schedule, times: Floats, states: Floats
) -> bool:
    if (sides := in_states(system)) is None:
        return False
    values = np.nan_to_num(OutputBlock.of_states(system, args, schedule, times, states).read(sides))
    return bool((values != values[0]).any())
