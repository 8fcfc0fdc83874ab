"""Small dense quadratic programs, most of whose limits are far away, by DAQP's active sets."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.linalg import lapack

from flowsheet.compiler.symbolic import Floats, Indices

KEPT = 1e-9  # a limit of size one that is missed by less is kept
NEAR = 1e-4
FAR = 1e5
_local = threading.local()


class Ranges(NamedTuple):
    """`low` ≤ choices ≤ `high`, and `floor` ≤ limited rows ≤ `ceiling`.

    A row may miss its range at a cost of its `penalty` for each unit, unless that is infinite.
    """

    low: Floats
    high: Floats
    floor: Floats
    ceiling: Floats
    penalty: Floats

    def misses(self, rows: Floats) -> Floats:
        """How far each row is outside its range."""
        return np.asarray(np.maximum(np.maximum(self.floor - rows, rows - self.ceiling), 0))

    def sides(self, rows: Floats, by: float = KEPT) -> Floats:
        """1 for a row above its range, −1 for one below, and else 0."""
        return np.asarray(1.0 * (rows > self.ceiling + by) - (rows < self.floor - by))


class Quadratic(NamedTuple):
    """After a step d, the cost changes by gradient·d + d·hessian·d/2, and the rows by slopes·d."""

    hessian: Floats
    gradient: Floats
    rows: Floats
    slopes: Floats

    def stiffened(self, ridge: float) -> Quadratic:
        """With more curvature, which shortens a step but does not move the optimum."""
        return self._replace(hessian=self.hessian + ridge * np.eye(len(self.hessian)))


def best_step(
    model: Quadratic, choices: Floats, ranges: Ranges, radius: float = np.inf
) -> tuple[Floats, Floats] | None:
    """The step and the rows' multipliers. Limits are missed only if they cannot all be kept."""
    low, high = ranges.low - choices, ranges.high - choices
    if radius < np.inf:
        low, high = np.clip(low, -radius, radius), np.clip(high, -radius, radius)
    _, step, failed = lapack.dposv(model.hessian, -model.gradient)
    if failed:
        return None
    inside = np.minimum(np.maximum(step, low), high)
    misses = ranges.misses(model.rows + model.slopes @ inside)
    if (inside == step).all() and not (misses > KEPT).any():
        return step, np.zeros(len(misses))
    far = FAR * np.abs(choices).max(initial=1)
    if np.abs(step).max() > far:  # DAQP sets out from there, and would lose its digits on the way
        model = model.stiffened(np.abs(model.gradient).max() / far)
    near = np.maximum(ranges.floor - model.rows, model.rows - ranges.ceiling) > -NEAR
    found = _by_rounds(model, low, high, ranges, misses + 2 * KEPT * near, False)
    if found is None or (np.abs(found[1]) > ranges.penalty).any():
        return _by_rounds(model, low, high, ranges, misses, True)
    return found


def _by_rounds(
    model: Quadratic, low: Floats, high: Floats, ranges: Ranges, doubts: Floats, is_soft: bool
) -> tuple[Floats, Floats] | None:
    """The solver sees only the rows in doubt. The others are taken to be inside their ranges, or
    to stay beyond them, where each adds its penalty to the gradient.
    """
    watched, sides = np.zeros(len(doubts), dtype=bool), np.zeros(len(doubts))
    penalty = np.where(np.isfinite(ranges.penalty) & is_soft, ranges.penalty, 0)
    if is_soft:
        sides = ranges.sides(model.rows) * (penalty > 0)
        doubts = doubts * (sides == 0)
    for round_ in range(100):
        worst = np.flatnonzero(doubts > KEPT)
        watched[worst[np.argsort(-doubts[worst])[: len(low) + 24]]] = True
        rows, multipliers = np.flatnonzero(watched), sides * penalty * ~watched
        tilted = model
        if is_soft:
            tilted = model._replace(gradient=model.gradient + multipliers @ model.slopes)
        found = _solve(tilted, low, high, ranges, rows, is_soft)
        for reach in (1e3 * FAR, FAR, 1e-2 * FAR) if is_soft else ():  # it has a solution
            if found is None:
                steepest = max(np.abs(tilted.gradient).max(), penalty[rows].max(initial=0))
                model, tilted = (x.stiffened(steepest / reach) for x in (model, tilted))
                found = _solve(tilted, low, high, ranges, rows, is_soft)
        if found is None:
            return None
        step, multipliers[rows] = found
        reached = model.rows + model.slopes @ step
        doubts = ranges.misses(reached)
        if is_soft:
            back = np.where(sides > 0, ranges.ceiling - reached, reached - ranges.floor)
            doubts = np.where(sides == 0, doubts, back)
        doubts[rows] = 0
        if not (doubts > KEPT).any():
            return step, multipliers
        if round_ < 30:  # later, rounding might bring the same rows back without end
            sides[rows] = (ranges.sides(reached, 1e-6) * (penalty > 0))[rows]
            watched[rows] = (multipliers[rows] != 0) & (sides[rows] == 0)
    return None


def _solve(
    model: Quadratic, low: Floats, high: Floats, ranges: Ranges, rows: Indices, is_soft: bool
) -> tuple[Floats, Floats] | None:
    hessian, gradient, slopes, count = model.hessian, model.gradient, model.slopes[rows], len(low)
    floor, ceiling = ranges.floor[rows] - model.rows[rows], ranges.ceiling[rows] - model.rows[rows]
    if is_soft:  # a slack for each side of each soft row
        penalty, own = ranges.penalty[rows], np.eye(len(rows))
        below, above = (np.isfinite(side) & np.isfinite(penalty) for side in (floor, ceiling))
        penalty = np.r_[penalty[below], penalty[above]]
        slopes = np.hstack([slopes, own[:, below], -own[:, above]])
        hessian = np.diag(np.r_[np.zeros(count), 1e-4 * penalty])
        hessian[:count, :count], gradient = model.hessian, np.r_[gradient, penalty]
        low, high = np.r_[low, 0 * penalty], np.r_[high, np.inf + penalty]
    found = _daqp(hessian, gradient, low, high, slopes, floor, ceiling)
    return found and (found[0][:count], found[1])


def _daqp(
    hessian: Floats,
    gradient: Floats,
    low: Floats,
    high: Floats,
    slopes: Floats,
    floor: Floats,
    ceiling: Floats,
) -> tuple[Floats, Floats] | None:
    """A solver has fixed sizes, so the problem is padded to the next that is kept."""
    count, rows = len(gradient), len(floor)
    arrays, buffer, run = _solver(-(-count // 8) * 8, -(-max(rows, 1) // 16) * 16)
    size = np.sqrt(hessian.diagonal())  # its tolerances are absolute
    size /= (overall := size.max())
    arrays["h"][:], arrays["a"][:] = np.eye(len(arrays["g"])), 0
    arrays["h"][:count, :count] = hessian / np.outer(size, size) / overall**2
    arrays["a"][:count, :rows] = (slopes / size).T
    for name, values, padding in (
        ("g", gradient / size / overall**2, 0),
        ("lbx", low * size, -np.inf),
        ("ubx", high * size, np.inf),
        ("lba", floor, -np.inf),
        ("uba", ceiling, np.inf),
    ):
        arrays[name][: len(values)], arrays[name][len(values) :] = values, padding
    run()
    step = arrays["x"][:count] / size
    reached = slopes @ step
    if (
        not buffer.stats()["success"]
        or not (np.maximum(floor - reached, reached - ceiling) < 1e-6).all()
    ):
        return None
    return np.minimum(np.maximum(step, low), high), arrays["lam_a"][:rows] * overall**2


def _solver(count: int, rows: int) -> tuple[dict[str, Floats], Any, Any]:
    solvers = vars(_local)
    if (key := f"{count} × {rows}") not in solvers:
        if len(solvers) >= 32:
            del solvers[next(iter(solvers))]
        patterns = {
            "h": casadi.Sparsity.dense(count, count),
            "a": casadi.Sparsity.dense(rows, count),
        }
        options = {"error_on_fail": False, "daqp": {"primal_tol": KEPT / 100, "iter_limit": 10_000}}
        solver = casadi.conic("step", "daqp", patterns, options)
        buffer, run = solver.buffer()
        arrays: dict[str, Floats] = {"h": np.zeros((count, count)), "a": np.zeros((count, rows))}
        arrays |= {name: np.zeros(count) for name in ("g", "lbx", "ubx", "x")}
        arrays |= {name: np.zeros(rows) for name in ("lba", "uba", "lam_a")}
        for name, array in arrays.items():
            if name in ("x", "lam_a"):
                buffer.set_res(solver.index_out(name), array.data)
            else:
                buffer.set_arg(solver.index_in(name), array.ravel().data)
        solvers[key] = arrays, buffer, run, solver
    return solvers[key][0], solvers[key][1], solvers[key][2]
