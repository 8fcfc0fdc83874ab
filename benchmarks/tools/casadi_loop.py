"""CasADi by hand: a loop over scalar symbols, with CVODES and `csparse`."""

from functools import cached_property
from typing import Any

import casadi

from benchmarks.problem import ATOL, INPUTS, RTOL, TIMES, Floats, balances, entering, start


class Cascade:
    def __init__(self, stages: int) -> None:
        self.x, self.u = casadi.SX.sym("x", 3 * stages), casadi.SX.sym("u", 3)
        x, u, rates = casadi.vertsplit(self.x), casadi.vertsplit(self.u), []
        for i in range(stages):
            rates += balances(stages, x[3 * i : 3 * i + 3], entering(x, u, i), casadi.exp)
        self.rates = casadi.vcat(rates)
        self.function = casadi.Function("rates", [self.x, self.u], [self.rates])
        self.start = casadi.DM(start(stages))

    @cached_property
    def integrator(self) -> casadi.Function:
        dae = {"x": self.x, "p": self.u, "ode": self.rates}
        options = {"reltol": RTOL, "abstol": ATOL, "linear_solver": "csparse"}
        return casadi.integrator("run", "cvodes", dae, 0, TIMES, options)

    @cached_property
    def rootfinder(self) -> casadi.Function:
        # The default, 1e-12, lies below the rounding of the rates at 3,000 stages.
        options = {"abstol": 1e-10, "linear_solver": "csparse"}
        return casadi.rootfinder("rest", "newton", self.function, options)

    @cached_property
    def jacobians(self) -> casadi.Function:
        matrices = [casadi.jacobian(self.rates, symbols) for symbols in (self.x, self.u)]
        return casadi.Function("jacobians", [self.x, self.u], matrices)

    def simulate(self) -> Any:
        states = self.integrator(x0=self.start, p=INPUTS)["xf"]
        return lambda: states.full().T

    def steady_state(self) -> Floats:
        self.point = self.rootfinder(self.start, INPUTS)
        return self.point.full().ravel()

    def linearize(self) -> Any:
        return self.jacobians(self.point, INPUTS)[0].sparse
