"""Race a fit against SciPy's `least_squares` around `solve_ivp`, to the same answer.

A heater and its sensor, with three free parameters and 901 rows of a duty that is held between
them. The data are synthetic. The peer calls `solve_ivp` once for each stretch of constant duty, at
the loosest `rtol`, in steps of 10, at which its estimates are within a hundredth of a standard
error of those from the exact solution. The errors are that distance, in standard errors.
"""

import argparse
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import least_squares

from benchmarks.problem import Floats
from benchmarks.report import duration, table
from benchmarks.timing import timed
from flowsheet import Data, Flowsheet, Model
from units import Heater, Surroundings, ThermalMass

TIMES = np.arange(901.0)
DUTIES = 0.032 * np.round(50 + 50 * np.sin(TIMES * 2 * np.pi / 300))
AIR = 295.35
FREE, FIRST, TRUTH = ["air.UA", "probe.UA", "block.C"], [0.05, 0.05, 5], [0.042, 0.055, 5.2]
AGREEMENT = 0.01  # standard errors


def build() -> Model:
    block, plant = ThermalMass("block", C=FIRST[2], T0=AIR), Flowsheet("heater")
    plant.connect(block.wall, Heater("heater", Q=0).wall)
    plant.connect(block.wall, Surroundings("air", T=AIR, UA=FIRST[0]).wall)
    plant.connect(block.wall, ThermalMass("probe", C=1, T0=AIR, UA=FIRST[1]).wall)
    return plant.compile()


def exact(p: Floats) -> Floats:
    """The probe's rise above the air, by the matrix exponential."""
    Ua, Ub, C = p
    step = expm([[-(Ua + Ub) / C, Ub / C, 1 / C], [Ub, -Ub, 0], [0, 0, 0]])
    x, rises = np.zeros(3), []
    for duty in DUTIES:
        rises.append(x[1])
        x = step @ [x[0], x[1], duty]
    return np.array(rises)


def rates(_: float, x: Floats, Ua: float, Ub: float, C: float, Q: float) -> list[float]:
    return [(Q - Ua * x[0] + Ub * (x[1] - x[0])) / C, Ub * (x[0] - x[1])]


def in_pieces(p: Floats, rtol: float) -> Floats:
    """One call for each stretch of constant duty."""
    x, rises = np.zeros(2), [0.0]
    for a, b in pairwise(np.unique([0, *np.flatnonzero(np.diff(DUTIES)) + 1, len(TIMES) - 1])):
        options = {"t_eval": TIMES[a + 1 : b + 1], "rtol": rtol, "atol": rtol, "first_step": 1}
        y = solve_ivp(rates, (TIMES[a], TIMES[b]), x, args=(*p, DUTIES[a]), **options).y
        x = y[:, -1]
        rises.extend(y[1])
    return np.array(rises)


READINGS = exact(TRUTH) + np.random.default_rng(0).normal(0, 0.25, len(TIMES))


def ours(model: Model) -> Callable[[], Floats]:
    fit = model.fit(Data(TIMES, {"heater.Q": DUTIES, "probe.T": AIR + READINGS}), free=FREE)
    return lambda: np.array([fit[name] for name in FREE])


def theirs(rtol: float) -> Callable[[], Floats]:
    found = least_squares(lambda p: in_pieces(p, rtol) - READINGS, FIRST, x_scale=FIRST)
    return lambda: found.x


def error(estimates: Floats) -> float:
    """The largest distance from the exact solution's estimates, in standard errors."""
    best = least_squares(lambda p: exact(p) - READINGS, TRUTH, "3-point", xtol=1e-13, ftol=1e-13)
    variances = np.diag(np.linalg.inv(best.jac.T @ best.jac)) * 2 * best.cost / (len(TIMES) - 3)
    return float(np.max(np.abs(estimates - best.x) / np.sqrt(variances)))


def row(repeats: int) -> list[str]:
    fit = partial(ours, build())
    our_error = error(timed(fit)[1])
    for rtol in 10.0 ** -np.arange(3, 12):
        if (their_error := error(timed(peer := partial(theirs, rtol))[1])) <= AGREEMENT:
            break
    slow, quick = np.min([(timed(peer)[0], timed(fit)[0]) for _ in range(repeats)], axis=0)
    figures = [duration(slow), f"{their_error:.0e}", duration(quick), f"{our_error:.0e}"]
    return ["RK45, anew at each jump", f"{rtol:.0e}", *figures, f"{slow / quick:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fitting", description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    header = ["`solve_ivp`", "rtol", "Its time", "Error", "Ours", "Error", "Its / ours"]
    print(table(header, [row(parser.parse_args().repeats)]))


if __name__ == "__main__":
    main()
