"""python-control with a system for each stage, joined by `interconnect`."""

import control

from benchmarks.problem import balances
from benchmarks.tools import control_numpy


class Cascade(control_numpy.Cascade):
    def build(self, stages: int) -> control.NonlinearIOSystem:
        def stage(i: int) -> control.NonlinearIOSystem:
            return control.nlsys(
                lambda t, x, u, _: balances(stages, x, u), None, states=3, inputs=3, name=f"s{i}"
            )

        last = stages - 1
        forward = [[(i + 1, k), (i, k)] for i in range(last) for k in (0, 1)]
        backward = [[(i, 2), (i + 1, 2)] for i in range(last)]
        return control.interconnect(
            [stage(i) for i in range(stages)],
            connections=forward + backward,
            inplist=[(0, 0), (0, 1), (last, 2)],
            outlist=[(last, 0), (last, 1)],
            check_unused=False,
        )
