"""python-control on one hand-written NumPy function."""

import control
import numpy as np

from benchmarks.problem import ATOL, BAND, INPUTS, RTOL, TIMES, Floats, rates, start


class Cascade:
    def __init__(self, stages: int) -> None:
        self.system, self.start = self.build(stages), start(stages)

    def build(self, stages: int) -> control.NonlinearIOSystem:
        return control.nlsys(
            lambda t, x, u, _: rates(x, u),
            lambda t, x, u, _: x[-3:-1],
            states=3 * stages,
            inputs=3,
            outputs=2,
        )

    def simulate(self) -> Floats:
        response = control.input_output_response(
            self.system,
            TIMES,
            np.outer(INPUTS, np.ones_like(TIMES)),
            self.start,
            solve_ivp_method="LSODA",
            solve_ivp_kwargs={"rtol": RTOL, "atol": ATOL, "lband": BAND, "uband": BAND},
        )
        return response.states.T

    def steady_state(self) -> Floats:
        options = {"options": {"band": (BAND, BAND)}}
        self.point = control.find_operating_point(
            self.system, self.start, INPUTS, root_kwargs=options
        ).states
        return self.point

    def linearize(self) -> Floats:
        return self.system.linearize(self.point, INPUTS).A
