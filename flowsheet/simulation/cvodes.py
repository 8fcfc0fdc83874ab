"""A plant as a problem for CVODES, with as few operations in each step as can be."""

from __future__ import annotations

from contextlib import nullcontext
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX
from scipy.sparse.csgraph import reverse_cuthill_mckee

from flowsheet.compiler.symbolic import Floats, holds, incidence, pick, stack, substitute
from flowsheet.errors import SolveError
from flowsheet.numeric.interrupts import interruptible
from flowsheet.numeric.kernel import BufferedFunction
from flowsheet.numeric.limits import Limits
from flowsheet.numeric.system import System
from flowsheet.progress import Progress
from flowsheet.simulation.schedule import Schedule


class Settings(NamedTuple):
    """What a solver is built for, beyond its problem."""

    grid: bytes
    rtol: float
    atol: float
    longest_step: float


class Form(NamedTuple):
    """CVODES evaluates `watching`, but takes its Jacobian from `blind`, in which the excess is 0.

    The excess would add a dense row. As a quadrature, it would cost a fifth of each step.
    """

    blind: casadi.Function
    watching: casadi.Function


class Problem:
    """The rates in `order`, and one more state, the time spent beyond a limit, which must stay 0.

    If `scaled`, the solver sees each state over its size and time times a pace, so that one solver
    serves any tolerances and any length of run. That costs operations, which a large plant feels.
    """

    def __init__(self, system: System, limits: Limits, schedule: Schedule, *, scaled: bool) -> None:
        arguments, rates, moving = system.ode.arguments, system.ode.rates, schedule.moving
        # CasADi's sparse LU keeps the order that it is given, so that must be a narrow band.
        coupling = incidence(rates, pick(arguments, system.states))
        self.order = reverse_cuthill_mckee((coupling + coupling.T).tocsr(), symmetric_mode=True)
        changing = pick(arguments, [0, *moving, *system.states])
        watched = np.flatnonzero(holds(limits.expressions, changing))
        self.groups = limits.alike(watched)

        count = len(self.order)
        self._clock, self._states = SX.sym("clock"), SX.sym("states", count)
        sizes, weights = SX.sym("sizes", count), SX.sym("weights", len(self.groups))
        start, pace, first, last = (SX.sym(name) for name in ("start", "pace", "first", "last"))
        values, slopes = SX.sym("values", len(moving)), SX.sym("slopes", len(moving))
        size, seconds = (sizes, pace) if scaled else (1, 1)
        # Time is held within the present piece, so that a jump at its end is not felt too early.
        t = casadi.fmin(casadi.fmax(start + self._clock * seconds, first), last)
        waves = stack(sum(a * casadi.sin(w * t) for a, w in c.sines) for c in schedule.waveforms)
        worst = stack(casadi.mmin(pick(limits.expressions, group)) for group in self.groups)
        excess = casadi.mmin(stack([0, worst * weights])) < -1
        both = substitute(
            stack([pick(rates, self.order) * (seconds / size), excess]),
            pick(arguments, [*system.states[self.order], 0, *moving]),
            stack([self._states * size, t, values + slopes * (t - first) + waves]),
        )

        # What depends on the constants alone is computed once for a run, not at every step.
        known = stack([system.dae.constant_symbols, sizes, weights, start, pace])
        self._both, symbols, hoisted = casadi.extract_parametric(
            both, known, {"extract_trivial": True}
        )
        self._coefficients = stack(symbols)
        self.coefficients = BufferedFunction(
            casadi.Function("coefficients", [known], [stack(hoisted)])
        )
        self.in_time = bool(casadi.depends_on(both, first))
        self._controls = stack([values, slopes, *([first, last] if self.in_time else [])])

    def form(self, sharing: list[int]) -> Form:
        """The problem in CasADi's terms. Coefficients with one number in `sharing` are equal."""
        shared, none = SX.sym("shared", max(sharing, default=-1) + 1), SX(0, 1)
        both = casadi.cse(substitute(self._both, self._coefficients, pick(shared, sharing)))
        given = {"t": self._clock, "x": stack([self._states, SX.sym("excess")]), "z": none}
        given |= {"p": shared, "u": self._controls}
        blind = {"ode": stack([both[:-1, 0], 0]), "alg": none, "quad": none, "zero": none}
        return Form(
            casadi.Function("dae", given | blind, casadi.dyn_in(), casadi.dyn_out()),
            casadi.Function("daeF", given | {"ode": both, "alg": none}, [*given], ["ode", "alg"]),
        )


def solver(form: Form, settings: Settings) -> casadi.Function:
    """CVODES, silent, for a grid of output times."""
    # Errors are judged by their root mean square, which the extra state would water down.
    share = (1 - 1 / form.blind.nnz_in("x")) ** 0.5
    options = {
        "reltol": share * settings.rtol,
        "abstol": share * settings.atol,
        "linear_solver": "csparse",
        "max_num_steps": 100_000,
        "max_step_size": settings.longest_step if np.isfinite(settings.longest_step) else 0.0,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
        "cache": {"daeF": form.watching},
    }
    grid = np.frombuffer(settings.grid).tolist()
    cvodes = casadi.integrator("run", "cvodes", form.blind, 0, grid, options)
    if cvodes.get_function("daeF").n_instructions() != form.watching.n_instructions():
        raise SolveError("This version of CasADi cannot watch a run's limits. Install 3.8.")
    return cvodes


def run(cvodes: casadi.Function, x0: Floats, p: Floats, u: Floats) -> Floats | None:
    """The states, with a row for each row of `u`; None on failure or beyond a limit."""
    buffer, call = cvodes.buffer()
    states = np.full((len(u), len(x0) + 1), np.nan)
    given = {"x0": np.append(x0, 0), "p": p, "u": np.ascontiguousarray(u).ravel()}
    for name, argument in given.items():
        buffer.set_arg(cvodes.index_in(name), argument.data)
    buffer.set_res(cvodes.index_out("xf"), states.ravel().data)
    progress = Progress("Simulating", len(u))
    rows_done = progress.polling(lambda: float(np.isfinite(states[:, -1]).sum()))
    try:
        with progress, rows_done if len(u) > 1 else nullcontext(), interruptible():
            call()
    except RuntimeError:
        return None
    return states[:, :-1] if np.isfinite(states).all() and not states[:, -1].any() else None
