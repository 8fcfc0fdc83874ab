"""CasADi by hand, on scalar symbols. A solver is made at its first use, and kept."""

from collections.abc import Callable
from functools import cache

import casadi

from benchmarks import plants, problem
from benchmarks.problem import Floats
from benchmarks.tools import Solvers, solvers


def valves(p: plants.Valves) -> Solvers:
    """IDAS takes the loop as it stands. CVODES has Newton's method solve it within the rates."""
    t, h, between = (casadi.SX.sym(name) for name in ("t", "h", "between"))
    rate, imbalance = p.rate(t, between, casadi.sin), 1e6 * p.imbalance(between, h)

    @cache
    def integrator(solver: str, rtol: float) -> casadi.Function:
        dae = {"t": t, "x": h, "z": between, "ode": rate, "alg": imbalance}
        if solver == "CVODES":
            loop = casadi.Function("loop", [between, h], [imbalance])
            root = casadi.rootfinder("root", "fast_newton", loop, {"abstol": 1e-9})
            now, level = casadi.MX.sym("t"), casadi.MX.sym("h")
            solved = p.rate(now, root(p.guess * level, level), casadi.sin)
            dae = {"t": now, "x": level, "ode": solved}
        options = {"reltol": rtol, "abstol": rtol / 100}
        return casadi.integrator("run", solver.lower(), dae, 0, p.times, options)

    def run(solver: str, rtol: float) -> Callable[[], Floats]:
        guess = {"z0": p.guess} if solver == "IDAS" else {}
        found = integrator(solver, rtol)(x0=p.start, **guess)["xf"]
        return lambda: found.full().T

    return solvers(run, "IDAS", "CVODES")


def cascade(p: plants.Cascade) -> Solvers:
    (x, u, rates, _), start = cascade_equations(p.stages), casadi.DM(p.start)

    @cache
    def integrator(rtol: float) -> casadi.Function:
        options = {"reltol": rtol, "abstol": problem.SCALE * rtol, "linear_solver": "csparse"}
        return casadi.integrator(
            "run", "cvodes", {"x": x, "p": u, "ode": rates}, 0, p.times, options
        )

    def run(_: str, rtol: float) -> Callable[[], Floats]:
        found = integrator(rtol)(x0=start, p=problem.INPUTS)["xf"]
        return lambda: found.full().T

    return solvers(run, "CVODES")


def cascade_equations(stages: int) -> tuple[casadi.SX, casadi.SX, casadi.SX, casadi.Function]:
    """The states, the inputs, the rates, and the function between them."""
    x, u = casadi.SX.sym("x", 3 * stages), casadi.SX.sym("u", 3)
    states, inputs, each = casadi.vertsplit(x), casadi.vertsplit(u), []
    for i in range(stages):
        entering = problem.entering(states, inputs, i)
        each += problem.balances(stages, states[3 * i : 3 * i + 3], entering, casadi.exp)
    rates = casadi.vcat(each)
    return x, u, rates, casadi.Function("rates", [x, u], [rates])
