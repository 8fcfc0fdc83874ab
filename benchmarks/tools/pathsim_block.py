"""PathSim with the whole plant in one vectorised block, which is faster than a block a stage."""

from pathsim import Connection, Simulation
from pathsim.blocks import ODE, Scope
from pathsim.solvers import RKV65

from benchmarks.problem import ATOL, RTOL, TIMES, Floats, rates, start


class Cascade:
    def __init__(self, stages: int) -> None:
        plant = ODE(lambda x, u, t: rates(x), start(stages))
        self.scope = Scope(sampling_period=TIMES[1])
        self.simulation = Simulation(
            [plant, self.scope],
            [Connection(plant[: 3 * stages], self.scope[: 3 * stages])],
            Solver=RKV65,
            tolerance_lte_rel=RTOL,
            tolerance_lte_abs=ATOL,
            log=False,
        )

    def simulate(self) -> Floats:
        self.simulation.run(TIMES[-1], reset=True)
        return self.scope.read()[1].T[: len(TIMES)]
