"""The points of Bode plots, Nyquist curves and root loci."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from flowsheet.errors import ModelError
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.frequency import evaluator, frequency_grid
from flowsheet.linear.modes import minimal
from flowsheet.linear.statespace import Array, eigenvalues
from flowsheet.linear.transfer import transfer_function
from flowsheet.measures import to_si_array


class Locus(NamedTuple):
    """Closed-loop poles by gain and branch, with where the branches start and end."""

    gains: Array
    branches: Array
    poles: Array
    zeros: Array


def bode_frequencies(system: DelaySystem, decades: float = 1.5) -> Array:
    """Frequencies that show every corner of a model."""
    system = system.pruned()
    roots = eigenvalues(system.rational(2 if system.looped() else 0).A)
    if system.shape == (1, 1):
        roots = np.r_[roots, transfer_function(system, 2).zeros]
    return frequency_grid(roots, system.delays, decades)


def bode(channel: DelaySystem, w: Array) -> tuple[Array, Array]:
    """The magnitude, and the phase in degrees, unwrapped from its value at low frequency."""
    response, function = evaluator(channel)(w).ravel(), transfer_function(channel, 2)
    # The factored form counts the turns, however far apart the frequencies are.
    above, below = (
        np.angle(1 - 1j * w[:, None] / roots[roots != 0]).sum(axis=1)
        for roots in (function.zeros, function.poles)
    )
    start = -np.pi * (function.integrators / 2 + (function.gain < 0))
    guide = start + above - below - function.dead_time * w
    return abs(response), np.degrees(guide + np.unwrap(np.angle(response * np.exp(-1j * guide))))


def nyquist(channel: DelaySystem) -> Array:
    """The curve for positive frequencies, less its far reaches where a pole is on the axis."""
    w = bode_frequencies(channel, 2.5)
    if delay := sum(channel.delays):
        w = np.unique(np.r_[w[w < 100 / delay], np.linspace(0.1, 100, 1000) / delay])
    curve = evaluator(channel)(w).ravel()
    if (eigenvalues(channel.rational(2).A).real == 0).any():
        return np.asarray(curve[abs(curve) <= max(5, 5 * abs(curve).min())])
    return np.asarray(curve)


def root_locus(channel: DelaySystem, gains: Any) -> Locus:
    """The locus of a rational channel. Gains of its own choosing give negative feedback."""
    from scipy.optimize import linear_sum_assignment

    function = transfer_function(channel, 0)
    if not len(function.poles):
        raise ModelError("This channel has no poles to move. Pick another for a root locus.")
    if gains is None:
        w = frequency_grid(np.r_[function.poles, function.zeros], (), 1)
        # A gain k puts poles about where |k G| = 1.
        sizes = np.clip(abs(function(w * np.exp(1j))), 1e-100, None)
        sign = np.sign(function.gain) * (-1) ** (function.poles.real > 0).sum()
        gains = sign * np.r_[0, np.geomspace(1e-3 / sizes.max(), 10 / sizes.min(), 600)]
    gains = to_si_array(gains, "", "gains") + 0.0
    A, B, C, D = minimal(channel.dense())
    gains = gains[1 + gains * D.item() != 0]
    if not len(gains):
        raise ModelError("A root locus needs some `gains`. Leave them out to have them chosen.")
    rows: list[Array] = []
    for gain in gains:
        roots = np.linalg.eigvals(A - gain / (1 + gain * D.item()) * B @ C).astype(complex)
        if rows:
            roots = roots[linear_sum_assignment(abs(rows[-1][:, None] - roots))[1]]
        rows.append(roots)
    branches = np.array(rows)
    # A branch that passes through infinity must not be drawn across the plot.
    branches[1:][np.diff(np.sign(1 + gains * D.item())) != 0] = np.nan
    return Locus(gains, branches, function.poles, function.zeros)
