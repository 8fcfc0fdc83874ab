"""Tight answers from NumPy and SciPy alone, against which every tool's are checked."""

from functools import cache
from typing import Any

import numpy as np
from scipy.integrate import ode
from scipy.sparse import csc_array, dia_array
from scipy.sparse.linalg import spsolve

from benchmarks.problem import BAND, TIMES, Floats, rates, start


@cache
def simulate(stages: int) -> Floats:
    """The run by VODE, which no tool uses, at tolerances ten thousand times tighter."""
    options = {"rtol": 1e-12, "atol": 3e-12, "lband": BAND, "uband": BAND, "nsteps": 10**6}
    solver = ode(lambda _, x: rates(x)).set_integrator("vode", method="bdf", **options)
    solver.set_initial_value(start(stages))
    return np.array([start(stages), *(solver.integrate(t).copy() for t in TIMES[1:])])


@cache
def steady_state(stages: int) -> Floats:
    """Newton's method from the end of the run, to the precision of the arithmetic."""
    x = simulate(stages)[-1]
    for _ in range(8):
        step = spsolve(_jacobian(x), rates(x))
        x = x - step
    if abs(step).max() > 1e-9:
        raise ArithmeticError(f"The reference's steady state did not converge at N = {stages}.")
    return x


def linearize(stages: int) -> csc_array:
    """The matrix A at the steady state."""
    return _jacobian(steady_state(stages))


def sweep(stages: int) -> Floats:
    """The last case of the sweep, which is the benchmark's own run: the product's temperature."""
    return simulate(stages)[:, -2]


def error(answer: Any, exact: Any) -> float:
    """The largest difference, relative to the largest exact value."""
    return float(abs(answer - exact).max() / abs(exact).max())


def _jacobian(x: Floats) -> csc_array:
    """By complex steps, which are exact; columns a band apart share one."""
    size, width, tiny = len(x), 2 * BAND + 1, 1e-30
    columns, offsets = np.arange(size), np.arange(-BAND, BAND + 1)
    slopes = np.array([rates(x + 1j * tiny * (columns % width == k)).imag for k in range(width)])
    diagonals = slopes[columns % width, (columns - offsets[:, None]) % size] / tiny
    return dia_array((diagonals, offsets), shape=(size, size)).tocsc()
