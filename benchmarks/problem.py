"""The cascade by hand. States are in the order c, T, Tj, stage after stage."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, dia_array

Floats = NDArray[np.float64]

INPUTS = np.array([300.0, 340.0, 310.0])  # feed c, feed T, coolant T
TIMES = np.linspace(0, 600, 201)
SCALE = 3  # the absolute tolerance over the relative one
BAND = 3  # of the Jacobian, on each side of its diagonal

FLOW, COOLANT_FLOW = 0.002, 0.001
VOLUME, JACKET_VOLUME, UA = 0.3, 0.06, 3000.0  # shared among the stages
CAPACITY, COOLANT_CAPACITY = 1000 * 239.0, 1000 * 4184.0  # ρ cp
K0, E_OVER_R, HEAT = 1.2e9, 8750.0, -5e4


def start(stages: int) -> Floats:
    """Where a run starts, and the guess for the steady state."""
    return np.tile([0.0, 300.0, 300.0], stages)


def balances(stages: int, own: Any, entering: Any, exp: Callable[[Any], Any] = np.exp) -> list[Any]:
    """The rates of c, T and Tj, in numbers or symbols, for one stage or for vectors of them."""
    (c, T, Tj), (c_in, T_in, Tj_in) = own, entering
    dilution, coolant_dilution = FLOW * stages / VOLUME, COOLANT_FLOW * stages / JACKET_VOLUME
    reaction, gap = K0 * exp(-E_OVER_R / T) * c, Tj - T
    return [
        dilution * (c_in - c) - reaction,
        dilution * (T_in - T) - HEAT / CAPACITY * reaction + UA / (CAPACITY * VOLUME) * gap,
        coolant_dilution * (Tj_in - Tj) - UA / (COOLANT_CAPACITY * JACKET_VOLUME) * gap,
    ]


def entering(x: Any, u: Any, stage: int) -> list[Any]:
    """The c, T and Tj that flow into one stage, from a list of all states."""
    before = u[:2] if stage == 0 else x[3 * stage - 3 : 3 * stage - 1]
    return [*before, u[2] if 3 * stage + 3 == len(x) else x[3 * stage + 5]]


def rates(x: Floats, u: Floats = INPUTS) -> Floats:
    """dx/dt in vectorised NumPy."""
    upstream, result = np.empty_like(x), np.empty_like(x)
    upstream[:2], upstream[3:] = u[:2], x[:-3]
    upstream[-1], upstream[2:-3:3] = u[2], x[5::3]
    result[0::3], result[1::3], result[2::3] = balances(
        len(x) // 3, (x[0::3], x[1::3], x[2::3]), (upstream[0::3], upstream[1::3], upstream[2::3])
    )
    return result


def jacobian(x: Floats) -> csc_array:
    """By complex steps, which are exact; columns a band apart share one."""
    size, width, tiny = len(x), 2 * BAND + 1, 1e-30
    columns, offsets = np.arange(size), np.arange(-BAND, BAND + 1)
    slopes = np.array([rates(x + 1j * tiny * (columns % width == k)).imag for k in range(width)])
    diagonals = slopes[columns % width, (columns - offsets[:, None]) % size] / tiny
    return dia_array((diagonals, offsets), shape=(size, size)).tocsc()
