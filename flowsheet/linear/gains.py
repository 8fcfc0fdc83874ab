"""Steady gains and the relative gain array, integrators included."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.frequency import refined_solve
from flowsheet.linear.statespace import Array, add_product
from flowsheet.linear.transfer import transfer_function


def steady_gains(system: DelaySystem) -> Array:
    """The gain of each channel. One that integrates is infinite, with the sign of its ramp."""
    gains, integrators = _asymptotes(system)
    return np.where(integrators > 0, np.copysign(np.inf, gains), gains)


def steady_relative_gains(system: DelaySystem) -> Array | None:
    """The limit of the RGA at low frequency, or None if the gains are singular there."""
    gains, integrators = _asymptotes(system)
    # The RGA ignores a factor common to a row or a column, be it 1/s.
    for axis in (1, 0):
        leading = integrators == integrators.max(axis=axis, keepdims=True)
        if (relative := relative_gains(gains * leading)) is not None:
            return relative
    return None


def relative_gains(gains: Array) -> Array | None:
    """Bristol's array, by the pseudo-inverse if the matrix is not square; None if singular."""
    # A matrix that is not square may be rescaled along its shorter side only.
    for axis in (0, 1):
        if gains.shape[axis] >= gains.shape[1 - axis]:
            sizes = abs(gains).max(axis=axis, keepdims=True)
            gains = gains / np.where(sizes, sizes, 1)
    if np.linalg.matrix_rank(gains, rtol=1e-12) < min(gains.shape):
        return None
    return np.asarray(gains * np.linalg.pinv(gains).T)


def _asymptotes(system: DelaySystem) -> tuple[Array, Array]:
    """The k and n with which each channel tends to k / sⁿ at low frequency, for n ≥ 0."""
    # Dead time shifts the gain where integrators cancel, as in (1 − exp(−θs))/s.
    rational = system.pruned().rational(2)
    gains, integrators = np.zeros(system.shape), np.zeros(system.shape, int)
    if (regular := _regular_gains(rational)) is not None:
        return regular, integrators
    for place in np.ndindex(system.shape):
        channel = rational.channel(*place)
        if (regular := _regular_gains(channel)) is not None:
            gains[place] = regular.item()
        elif (function := transfer_function(channel, 0)).integrators >= 0:
            gains[place], integrators[place] = function.gain, function.integrators
    return gains, integrators


def _regular_gains(system: DelaySystem) -> Array | None:
    """D − C A⁻¹ B, or None if A is singular: then a nudge of its entries upsets a solution."""
    A, random = system.A, np.random.default_rng(0)
    if not A.shape[0]:
        return np.asarray(system.D.toarray())
    if csgraph.structural_rank(A != 0) < A.shape[0]:  # on which SuperLU prints complaints
        return None
    nudged, causes = A.copy(), np.hstack([random.normal(size=(A.shape[0], 1)), system.B.toarray()])
    nudged.data = A.data * (1 + 1e-14 * random.normal(size=A.nnz))
    try:
        states, upset = refined_solve(A, causes), refined_solve(nudged, causes)
    except RuntimeError:
        return None
    if not np.allclose(upset[:, 0], states[:, 0], rtol=0.1, atol=0):
        return None
    # Rounding leaves a trace in states that an input cannot reach, or in which its effects cancel.
    is_real = _reached(system) & (abs(upset - states) < abs(states))[:, 1:]
    return add_product(system.D.toarray(), system.C, np.where(is_real, -states[:, 1:], 0))


def _reached(system: DelaySystem) -> Array:
    """For each state and each input, whether a path leads from the input to the state."""
    count, inputs = system.B.shape
    links = sp.vstack([sp.hstack([system.A, system.B]), sp.csr_array((inputs, count + inputs))])
    steps = csgraph.dijkstra((links != 0).T, indices=count + np.arange(inputs), unweighted=True)
    return np.asarray(np.isfinite(steps[:, :count].T))
