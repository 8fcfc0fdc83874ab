"""do-mpc's simulator on vectors of states, with CVODES and `csparse`."""

import warnings

import casadi
import numpy as np

from benchmarks.problem import ATOL, INPUTS, RTOL, TIMES, Floats, balances, start

with warnings.catch_warnings(action="ignore"):  # of optional parts that are not installed
    import do_mpc


class Cascade:
    def __init__(self, stages: int) -> None:
        model = do_mpc.model.Model("continuous", "SX")
        x, u = model.set_variable("_x", "x", (3 * stages, 1)), model.set_variable("_u", "u", (3, 1))
        c, T, Tj = x[0::3], x[1::3], x[2::3]
        entering = [
            casadi.vertcat(u[0], c)[:-1],
            casadi.vertcat(u[1], T)[:-1],
            casadi.vertcat(Tj, u[2])[1:],
        ]
        rates = balances(stages, (c, T, Tj), entering, casadi.exp)
        model.set_rhs("x", casadi.vec(casadi.hcat(rates).T))
        model.setup()
        self.simulator, self.start = do_mpc.simulator.Simulator(model), start(stages)
        settings = self.simulator.settings
        settings.t_step, settings.reltol, settings.abstol = TIMES[1], RTOL, ATOL
        settings.integration_opts = {"linear_solver": "csparse"}
        self.simulator.setup()

    def simulate(self) -> Floats:
        self.simulator.reset_history()
        self.simulator.x0 = self.start
        steps = [self.simulator.make_step(INPUTS[:, None]).ravel() for _ in TIMES[1:]]
        return np.array([self.start, *steps])
