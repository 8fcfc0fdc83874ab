"""A collocation's program in IPOPT, with the derivatives that it has assembled itself."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import casadi
import numpy as np
from casadi import MX

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.interrupts import interruptible
from flowsheet.optimal.collocation import Program
from flowsheet.optimal.descent import RUNAWAY
from flowsheet.optimal.quadratic import Ranges
from flowsheet.steady import nlp

OPTIONS = nlp.OPTIONS | {"no_nlp_grad": True, "calc_multipliers": False}
IPOPT = nlp.IPOPT | {
    "tol": 1e-9,
    "diverging_iterates_tol": RUNAWAY,
    "bound_relax_factor": 1e-10,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-8,
    "nlp_scaling_method": "none",
    "mumps_pivot_order": 6,  # QAMD, since a free end time is in every equation
}
COLD = {"mu_init": 1e-2, "bound_push": 1e-4, "bound_frac": 1e-4}
WARM = {
    "mu_init": 1e-6,
    "bound_push": 1e-7,
    "bound_frac": 1e-7,
    "bound_mult_init_method": "mu-based",
}
UNDERSHOOT = 1e-3  # how far a polynomial may pass a limit that the state itself never would
MISSED = 1e-7
LARGE = 20  # unknowns at a node, from which IPOPT's factors fill in


class Goal(NamedTuple):
    """A program's rows are some that should equal their `targets`, one that is a cost, and then
    those with `ranges`. The objective is the squared errors and the cost, each times its weight.

    `groups` has for each limited row the number of the plant's own limit that it is, or −1.
    """

    p: Floats
    targets: Floats
    weights: Floats
    ranges: Ranges
    groups: Indices

    def cost(self, rows: Floats) -> float:
        """The objective, from a program's rows."""
        errors = rows[: len(self.targets)] - self.targets
        return float(self.weights @ np.append(errors**2, rows[len(self.targets)]))

    def slopes(self, rows: Floats) -> Floats:
        """Of the objective, by those of a program's rows that it holds."""
        errors = rows[: len(self.targets)] - self.targets
        return np.asarray(self.weights * np.append(2 * errors, 1))

    def limited(self, rows: Floats) -> Floats:
        """Those of a program's rows that have ranges."""
        return rows[len(self.targets) + 1 :]


class Outcome(NamedTuple):
    """A multiplier is negative at a lower end, and positive at an upper one."""

    w: Floats
    is_optimal: bool
    on_rows: Floats
    on_choices: Floats


class Ipopt:
    """`pulse` is called at each iteration. The plant's own limits are many and seldom matter, so
    each is left out until an answer has broken it, and is from then on among those `enforced`.
    """

    def __init__(
        self, program: Program, enforced: set[int], pulse: Callable[[], None] = lambda: None
    ) -> None:
        self._program, self._enforced, self._pulse = program, enforced, pulse
        self._solvers: dict[Any, tuple[casadi.Function, _Pulse]] = {}

    def solve(self, goal: Goal, w: Floats, *, warm: bool = False, soft: bool = False) -> Outcome:
        """From the guess `w`. If `soft`, limits yield at their penalties."""
        program = self._program
        penalties = goal.ranges.penalty[np.isfinite(goal.ranges.penalty)]
        weight = 100 / penalties.min(initial=np.inf) if soft and len(penalties) else 1
        while True:
            kept = np.flatnonzero(np.isin(goal.groups, [-1, *self._enforced]))
            low, high = self._barriers(w[: program.size])
            outcome = self._solve(goal, w, kept, warm, soft, weight, (low, high))
            unknowns = outcome.w[: program.size]
            if outcome.is_optimal and (np.minimum(unknowns - low, high - unknowns) < 1e-5).any():
                free = self._solve(
                    goal, outcome.w, kept, True, soft, weight, (low - np.inf, high + np.inf)
                )
                outcome = free if free.is_optimal else outcome
            rows = goal.limited(program.evaluate(outcome.w, goal.p)[program.size :])
            broken = set(goal.groups[goal.ranges.misses(rows) > MISSED].tolist()) - {-1}
            if broken <= self._enforced:
                return outcome
            self._enforced |= broken

    def _solve(
        self,
        goal: Goal,
        w: Floats,
        kept: Indices,
        warm: bool,
        soft: bool,
        weight: float,
        barriers: tuple[Floats, Floats],
    ) -> Outcome:
        program, ranges = self._program, goal.ranges
        floor, ceiling, penalty = ranges.floor[kept], ranges.ceiling[kept], ranges.penalty[kept]
        below, above = (
            np.flatnonzero(np.isfinite(side) & np.isfinite(penalty) & soft)
            for side in (floor, ceiling)
        )
        key = warm, kept.tobytes(), below.tobytes(), above.tobytes()
        if key not in self._solvers:
            self._solvers[key] = self._build(len(goal.targets), kept, below, above, warm)
        solver, pulse = self._solvers[key]
        rows = goal.limited(program.evaluate(w, goal.p)[program.size :])
        slacks = np.nan_to_num(ranges.misses(rows)[kept][np.r_[below, above]])
        low, high = barriers
        with pulse.holding_ctrl_c(), interruptible():
            found = solver(
                x0=np.r_[w, slacks],
                p=np.r_[
                    goal.p,
                    goal.targets,
                    weight * goal.weights,
                    weight * penalty[below],
                    weight * penalty[above],
                ],
                lbx=np.r_[low, ranges.low, 0 * slacks],
                ubx=np.r_[high, ranges.high, np.inf + slacks],
                lbg=np.r_[np.zeros(program.size), floor],
                ubg=np.r_[np.zeros(program.size), ceiling],
            )
        pulse.raise_any()
        x, on_x, on_g = (found[name].full().ravel() for name in ("x", "lam_x", "lam_g"))
        on_x, on_g = on_x / weight, on_g / weight
        on_rows, status = np.zeros(len(goal.groups)), solver.stats()["return_status"]
        on_rows[kept], choices = on_g[program.size :], slice(program.size, len(w))
        x[choices] = np.clip(x[choices], ranges.low, ranges.high)
        is_optimal = status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
        return Outcome(x[: len(w)], is_optimal, on_rows, on_x[choices])

    def _barriers(self, guess: Floats) -> tuple[Floats, Floats]:
        """Loose bounds, which only keep the search away from where the equations mean nothing."""
        program = self._program
        dynamics, sizes = program.collocation.dynamics, program.collocation.sizes
        low, high = np.full((2, dynamics.unknown_count), [[-np.inf], [np.inf]])
        low[dynamics.states], high[dynamics.states] = dynamics.barriers
        count = program.size // max(len(low), 1)
        return (
            np.minimum(np.tile(low / sizes.unknowns, count), guess) - UNDERSHOOT,
            np.maximum(np.tile(high / sizes.unknowns, count), guess) + UNDERSHOOT,
        )

    def _build(
        self, squares: int, kept: Indices, below: Indices, above: Indices, warm: bool
    ) -> tuple[casadi.Function, _Pulse]:
        program, size = self._program, self._program.size
        slacks, penalties = (MX.sym(name, len(below) + len(above)) for name in ("slack", "penalty"))
        targets, weights, weight = (
            MX.sym("target", squares),
            MX.sym("weight", squares),
            MX.sym("own"),
        )
        x = casadi.vertcat(program.w, slacks)
        p = casadi.vertcat(program.p, targets, weights, weight, penalties)
        identity = casadi.DM.eye(program.values.numel())
        chosen = np.r_[np.arange(size), size + squares + 1 + kept].tolist()
        constrained, erring = identity[chosen, :], identity[size : size + squares, :]
        costing = identity[size + squares, :]
        own = casadi.DM.eye(len(chosen))
        yielding = casadi.horzcat(own[:, (size + below).tolist()], -own[:, (size + above).tolist()])

        def objective(values: MX) -> MX:
            errors = erring @ values - targets
            return (
                casadi.dot(weights, errors**2)
                + weight * (costing @ values)
                + casadi.dot(penalties, slacks)
            )

        def constraints(values: MX) -> MX:
            return casadi.densify(constrained @ values + yielding @ slacks)

        values, jacobian = program.values_again, program.jacobian
        slopes = 2 * erring.T @ (weights * (erring @ values - targets)) + weight * costing.T
        gradient = casadi.densify(casadi.vertcat((slopes.T @ jacobian).T, penalties))
        on_f, on_g = MX.sym("on_f"), MX.sym("on_g", len(chosen))
        hessian = program.hessian(on_f * slopes + constrained.T @ on_g)
        if squares:
            hessian += (erring @ jacobian).T @ casadi.diag(2 * on_f * weights) @ (erring @ jacobian)
        hessian = casadi.diagcat(casadi.triu(hessian), MX(slacks.numel(), slacks.numel()))
        by_x = casadi.horzcat(constrained @ jacobian, yielding)
        pulse = _Pulse(self._pulse)
        patience = 100 if program.collocation.dynamics.has_switches else 300
        options = OPTIONS | {
            "grad_f": casadi.Function("nlp_grad_f", [x, p], [objective(values), gradient]),
            "jac_g": casadi.Function("nlp_jac_g", [x, p], [constraints(values), by_x]),
            "hess_lag": casadi.Function("nlp_hess_l", [x, p, on_f, on_g], [hessian]),
            "iteration_callback": pulse,
            "ipopt": IPOPT | (WARM if warm else COLD) | {"max_iter": patience},
        }
        problem = {"x": x, "p": p, "f": objective(program.values), "g": constraints(program.values)}
        return casadi.nlpsol("optimum", "ipopt", problem, options), pulse


class _Pulse(casadi.Callback):  # type: ignore[misc]
    """Returns to Python at each iteration, for the progress bar and for Ctrl-C."""

    def __init__(self, pulse: Callable[[], None]) -> None:
        super().__init__()
        self._pulse = pulse
        self._raised: BaseException | None = None
        self._held: list[Callable[[], Any]] = []
        self.construct("pulse", {})

    def raise_any(self) -> None:
        raised, self._raised = self._raised, None
        if raised is not None:
            raise raised

    @contextmanager
    def holding_ctrl_c(self) -> Iterator[None]:
        """Keep an interrupt for the next iteration: within one, CasADi would print a warning."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        handler, held = signal.getsignal(signal.SIGINT), self._held
        try:
            if callable(handler):
                signal.signal(signal.SIGINT, lambda *call: held.append(lambda: handler(*call)))
            yield
        finally:
            if callable(handler):
                signal.signal(signal.SIGINT, handler)
        self._deliver()

    def _deliver(self) -> None:
        while self._held:
            self._held.pop()()

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> casadi.Sparsity:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        try:
            self._pulse()
            self._deliver()
        except BaseException as error:  # IPOPT would print it, and take it for its own failure
            self._raised = error
            return [1]
        return [0]
