"""GEKKO, solved on this machine.

It has no control of the error in time: it collocates on the output times, at `NODES` points each.
"""

import numpy as np
from gekko import GEKKO

from benchmarks.problem import INPUTS, RTOL, TIMES, Floats, balances, entering, start

STEADY, SEQUENTIAL = 1, 7
NODES = 6


class Cascade:
    """A GEKKO model keeps its last solution, so each solve writes its own, which takes little."""

    def __init__(self, stages: int) -> None:
        self.stages = stages

    def simulate(self) -> Floats:
        return self.solve(SEQUENTIAL).T

    def steady_state(self) -> Floats:
        return self.solve(STEADY).ravel()

    def solve(self, mode: int) -> Floats:
        model = GEKKO(remote=False)
        try:
            x = [model.Var(value) for value in start(self.stages)]
            for i in range(self.stages):
                own = x[3 * i : 3 * i + 3]
                rates = balances(self.stages, own, entering(x, INPUTS.tolist(), i), model.exp)
                model.Equations([s.dt() == rate for s, rate in zip(own, rates, strict=True)])
            if mode != STEADY:
                model.time, model.options.NODES = TIMES, NODES
            model.options.IMODE, model.options.RTOL, model.options.OTOL = mode, RTOL, RTOL
            model.solve(disp=False)
            return np.array([list(state.value) for state in x])
        finally:
            model.cleanup()
