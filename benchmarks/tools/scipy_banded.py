"""SciPy's LSODA on vectorised NumPy, told of the Jacobian's band."""

from scipy.integrate import odeint

from benchmarks.problem import ATOL, BAND, RTOL, TIMES, Floats, rates, start


class Cascade:
    def __init__(self, stages: int) -> None:
        self.start = start(stages)

    def simulate(self) -> Floats:
        # `odeint` keeps the stepping out of Python, which `solve_ivp` does not.
        options = {"rtol": RTOL, "atol": ATOL, "ml": BAND, "mu": BAND, "mxstep": 10**6}
        return odeint(lambda x, _: rates(x), self.start, TIMES, **options)
