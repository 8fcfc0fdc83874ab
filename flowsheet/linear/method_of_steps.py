"""The step response with dead time inside a loop, by the method of steps.

Time is cut into cells that divide every dead time, so that each jump and kink falls between two
cells. In a cell, a delayed signal is a polynomial already known, and is integrated exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import scipy.linalg
from numpy.polynomial import polynomial

from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.statespace import Array, eigenvalues

_TERMS = 9
_MOST_CELLS = 20_000


def cell_length(channel: DelaySystem, end: float) -> float | None:
    """A length that divides each dead time and resolves each mode; None if too many are needed."""
    shortest = min(channel.delays)
    ratios = np.array(channel.delays) / shortest
    fractions = [Fraction(ratio).limit_denominator(_MOST_CELLS) for ratio in ratios]
    if not np.allclose(np.array(fractions, float), ratios, rtol=1e-12, atol=0):
        return None
    common = shortest / math.lcm(*(fraction.denominator for fraction in fractions))
    fastest = abs(np.r_[eigenvalues(channel.A), eigenvalues(channel.rational(2).A)]).max()
    cell = common / math.ceil(common * fastest / 2)
    return cell if end / cell <= _MOST_CELLS else None


def stepped(
    channel: DelaySystem, end: float, cell: float, derivative: int
) -> Callable[[Array], Array]:
    """The step response up to `end`, or its derivative, as a function of time."""
    advance, read = _cell_maps(channel, cell)
    lags = np.rint(np.array(channel.delays) / cell).astype(int)
    signals = np.arange(1, len(lags) + 1)
    # The polynomials of the output and of what enters each dead time. The last row stays at rest.
    history = np.zeros((int(end / cell) + 3, len(lags) + 1, _TERMS))
    state = np.zeros(len(advance))
    with np.errstate(over="ignore", invalid="ignore"):
        for i in range(len(history) - 1):
            known = np.concatenate([state, [1], history[np.maximum(i - lags, -1), signals].ravel()])
            state, history[i] = advance @ known, read @ known
        output = polynomial.polyder(history[:, 0].T, derivative, scl=1 / cell)

    def at(t: Array) -> Array:
        cells = np.maximum(np.floor(t / cell + 1e-9).astype(int), -1)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(polynomial.polyval(t / cell - cells, output[:, cells], tensor=False))

    return at


def _cell_maps(channel: DelaySystem, cell: float) -> tuple[Array, Array]:
    """From the state, input and delayed polynomials to the next state and the new polynomials."""
    A, B, C, D = channel.dense().balanced()
    n, each = len(A), np.eye(len(channel.delays))
    sliding = scipy.linalg.block_diag(0, np.kron(each, np.diag(np.arange(1, _TERMS), 1)))
    values = scipy.linalg.block_diag(1, np.kron(each, np.eye(1, _TERMS)))
    generator = np.block([[cell * A, cell * B @ values], [np.zeros((len(sliding), n)), sliding]])
    nodes = (1 - np.cos(np.linspace(0, np.pi, _TERMS))) / 2
    transitions = scipy.linalg.expm(nodes[:, None, None] * generator)
    samples = np.hstack([C, D @ values]) @ transitions
    fitted = np.linalg.solve(polynomial.polyvander(nodes, _TERMS - 1), samples.swapaxes(0, 1))
    return transitions[-1, :n], fitted
