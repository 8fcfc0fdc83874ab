"""A whole run in one call of CVODES, for plants with no events, dead times or implicit loops.

It answers only when all went well. A failure or a broken limit is left to the stepwise engine,
which can say where and why.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX
from scipy.sparse.csgraph import reverse_cuthill_mckee

from flowsheet.analysis.numeric.interrupts import interruptible
from flowsheet.analysis.numeric.kernel import Buffered
from flowsheet.analysis.numeric.limits import Accuracy, Limits
from flowsheet.analysis.numeric.selection import can_turn_singular
from flowsheet.analysis.numeric.system import System
from flowsheet.analysis.runs.schedule import Schedule
from flowsheet.compiler.symbolic import Floats, Indices, incidence, pick, stack, substitute

# Every run is stretched to this length. Steps of any length then share one solver, and CasADi,
# which skips an interval shorter than 1e-9, skips none.
SPAN = 1e6
SHORTEST = 1e-8


class Problem(NamedTuple):
    """A DAE in CasADi's terms, with what is needed to give it numbers."""

    dae: casadi.Function
    order: Indices  # of the states, chosen for a narrow band
    watched: Indices  # the margins that can change in the run
    parameters: Buffered
    in_time: bool


def suits(system: System) -> bool:
    """Whether this engine can run the plant at all."""

    def decide() -> list[bool]:
        if system.flat.triggers or len(system.delayed) or not len(system.states):
            return [False]
        implicit = system.rates.loops or Limits.of(system, in_a_run=True).margins.loops
        return [not implicit and not can_turn_singular(system)]

    return system.cached("quick", None, decide)[0]


def integrate(
    system: System, v: Floats, schedule: Schedule, times: Floats, accuracy: Accuracy
) -> Floats | None:
    """The states at some times, with a row for each, or None if the run needs a closer look."""
    start, length = v[0], times[-1] - v[0]
    limits = Limits.of(system, in_a_run=True)
    if length <= 0 or limits.broken(v, accuracy) is not None:
        return None
    edges = np.concatenate(
        [[start], schedule.knots[(schedule.knots > start) & (schedule.knots < times[-1])]]
    )
    grid = np.union1d(times, edges)
    distinct = np.concatenate([[True], np.diff(grid) > 1e-12 * grid[1:]])
    stretched = (grid[distinct][1:] - start) / length * SPAN
    if not len(stretched) or np.diff(stretched, prepend=0).min() < SHORTEST:
        return None

    sines = tuple(course.sines for course in schedule.courses)
    shape = schedule.moving.tobytes(), sines
    problem = system.cached("problems", shape, lambda: _problem(system, limits, schedule))
    longest = schedule.longest_step / length * SPAN
    key = shape, stretched.tobytes(), accuracy.rtol, float(f"{longest:.6g}")
    solver = system.cached(
        "solvers", key, lambda: _solver(problem, stretched, accuracy.rtol, longest)
    )

    states = system.states[problem.order]
    sizes = accuracy.atol[system.slots_at(states)] / accuracy.rtol
    weights = 1 / np.maximum(limits.leeway(v, accuracy)[problem.watched], 1e-200)
    known = np.concatenate([v[1 : 1 + system.constant_count], sizes, weights, [start, length]])
    middles = (grid[distinct][1:] + grid[distinct][:-1]) / 2
    piece = np.searchsorted(edges, middles, side="right") - 1
    controls = [*schedule.lines(edges)]
    if problem.in_time:
        controls += [
            edges[:, None],
            np.nextafter(np.append(edges[1:], times[-1]), -np.inf)[:, None],
        ]
    controls_by_piece = np.hstack(controls)[piece]
    result = _call(solver, v[states] / sizes, problem.parameters(known), controls_by_piece)
    if result is None:
        return None
    found = np.empty((len(stretched) + 1, len(states)))
    found[0], found[1:, problem.order] = v[system.states], result * sizes
    return np.asarray(found[np.cumsum(distinct)[np.searchsorted(grid, times)] - 1])


def _problem(system: System, limits: Limits, schedule: Schedule) -> Problem:
    arguments, rates, moving = system.ode.arguments, system.ode.rates, schedule.moving
    coupling = incidence(rates, pick(arguments, system.states))
    order = np.asarray(reverse_cuthill_mckee((coupling + coupling.T).tocsr(), symmetric_mode=True))
    states = pick(arguments, system.states[order])
    changing = pick(arguments, [0, *moving, *system.states])
    watched = np.flatnonzero(np.diff(incidence(limits.expressions, changing).indptr))
    margins = pick(limits.expressions, watched)

    clock, scaled = SX.sym("clock"), SX.sym("scaled", len(order))
    sizes, weights = SX.sym("sizes", len(order)), SX.sym("weights", len(watched))
    start, length, first, last = (SX.sym(name) for name in ("start", "length", "first", "last"))
    values, slopes = SX.sym("values", len(moving)), SX.sym("slopes", len(moving))
    # Time is held within the present piece, so that a jump at its end is not felt too early.
    t = casadi.fmin(casadi.fmax(start + clock * (length / SPAN), first), last)
    waves = stack(sum(a * casadi.sin(w * t) for a, w in c.sines) for c in schedule.courses)
    inputs = values + slopes * (t - first) + waves
    # The limits are watched through the integral of their worst excess, which must stay zero.
    excess = casadi.fmin(casadi.mmin(stack([0, margins * weights])) + 1, 0)
    both = stack([pick(rates, order) * (length / SPAN / sizes), excess])
    old = stack([states, pick(arguments, [0, *moving])])
    both = casadi.cse(substitute(both, old, stack([scaled * sizes, t, inputs])))

    # What depends on the constants alone is computed once for a run, not at every step.
    known = stack([system.dae.constant_symbols, sizes, weights, start, length])
    both, symbols, hoisted = casadi.extract_parametric(both, known, {"extract_trivial": True})
    in_time = bool(casadi.depends_on(both, first))
    dae = casadi.Function(
        "dae",
        {
            "t": clock,
            "x": scaled,
            "p": stack(symbols),
            "u": stack([values, slopes, *([first, last] if in_time else [])]),
            "z": SX(0, 1),
            "alg": SX(0, 1),
            "zero": SX(0, 1),
            "ode": both[:-1, 0],
            "quad": both[-1],
        },
        casadi.dyn_in(),
        casadi.dyn_out(),
    )
    parameters = Buffered(casadi.Function("parameters", [known], [stack(hoisted)]))
    return Problem(dae, order, watched, parameters, in_time)


def _solver(problem: Problem, grid: Floats, rtol: float, longest: float) -> casadi.Function:
    options = {
        "reltol": rtol,
        "abstol": rtol,
        "linear_solver": "csparse",
        "max_num_steps": 100_000,
        "max_step_size": longest if np.isfinite(longest) else 0.0,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    return casadi.integrator("run", "cvodes", problem.dae, 0, grid.tolist(), options)


def _call(solver: casadi.Function, x0: Floats, p: Floats, u: Floats) -> Floats | None:
    buffer, run = solver.buffer()
    states, excess = np.full((len(u), len(x0)), np.nan), np.full(len(u), np.nan)
    given = {"x0": x0, "p": p, "u": np.ascontiguousarray(u).ravel()}
    for name, argument in given.items():
        buffer.set_arg(solver.index_in(name), argument.data)
    buffer.set_res(solver.index_out("xf"), states.ravel().data)
    buffer.set_res(solver.index_out("qf"), excess.data)
    try:
        with interruptible():
            run()
    except RuntimeError:
        return None
    return states if np.isfinite(states).all() and not excess.any() else None
