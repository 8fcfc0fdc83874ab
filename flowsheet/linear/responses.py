"""Responses in time, by the matrix exponential."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.linalg

from flowsheet.errors import warn
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.method_of_steps import cell_length, stepped
from flowsheet.linear.statespace import Array, StateSpace, eigenvalues

# The Padé order for dead times in a loop, where the method of steps would take too long.
LOOP_ORDER = 40


def is_exact(channel: DelaySystem, t: Array) -> bool:
    """Whether the responses at these times need no Padé approximation."""
    return not channel.looped() or cell_length(channel, t.max()) is not None


def held_response(channel: DelaySystem, t: Array, changes: Array, values: Array) -> Array:
    """The response from rest to an input that takes each of `values` at one of `changes`."""
    total, end = np.zeros(len(t)), t.max()
    if channel.looped() and (cell := cell_length(channel, end)):
        step, jumps = stepped(channel, end, cell, 0), np.diff(values, prepend=0)
        return sum((jumps[i] * step(t - changes[i]) for i in np.flatnonzero(jumps)), total)
    for delay, path in _paths(channel):
        total += _march(path, np.zeros(len(path.A)), t, changes + delay, values)
    return total


def step_response(channel: DelaySystem, t: Array) -> Array:
    """The response to a unit step at time 0."""
    return held_response(channel, t, np.zeros(1), np.ones(1))


def impulse_response(channel: DelaySystem, t: Array) -> Array:
    """The response to a unit impulse at time 0, less any impulse that passes straight through."""
    if channel.looped() and (cell := cell_length(channel, t.max())):
        return stepped(channel, t.max(), cell, 1)(t)
    total = np.zeros(len(t))
    for delay, path in _paths(channel):
        total += _march(path, path.B[:, 0], t, np.array([delay]), np.zeros(1))
    return total


def horizon(system: DelaySystem) -> float:
    """A time in which the responses settle, or show how they grow."""
    system = system.pruned()
    poles = eigenvalues(system.approximated(dict.fromkeys(system.looped(), 4)).A)
    poles, waiting = poles[poles != 0], sum(system.delays)
    if not len(poles):
        return 4 * waiting or 1.0
    if (poles.real > 0).any():
        return float(waiting + 4 / poles.real.max())
    lags = 1 / np.maximum(-poles.real, abs(poles) / 20)
    return float(waiting + lags.sum() + 5 * np.linalg.norm(lags))


def _paths(channel: DelaySystem) -> Iterator[tuple[float, StateSpace]]:
    if channel.looped():
        warn(
            f"Dead time in a loop is a Padé approximation of order {LOOP_ORDER} in this response, "
            "which rounds off its corners: the exact one would take too many steps. Ask for a "
            "shorter time, or make the dead times multiples of one length that is not too short."
        )
    for delay, path in channel.approximated(dict.fromkeys(channel.looped(), LOOP_ORDER)).paths():
        yield delay, path.balanced()


def _march(model: StateSpace, start: Array, t: Array, changes: Array, values: Array) -> Array:
    """The output at `t` of a model that is in the state `start` at the first change."""
    n = len(start)
    generator = np.block([[model.A, model.B], [np.zeros((1, n + 1))]])
    reading = np.r_[model.C[0], model.D[0]]

    @lru_cache(maxsize=32)
    def transition(span: float) -> Array:
        return np.asarray(scipy.linalg.expm(generator * span))

    knots = np.unique(np.r_[changes, t[t >= changes[0]]])
    held = values[np.searchsorted(changes, knots, side="right") - 1]
    state, outputs = np.r_[start, 0.0], np.zeros(len(knots) + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        for i, span in enumerate(np.diff(knots, prepend=knots[0])):
            # The spans of an even grid differ only by rounding, and so share one exponential.
            state = transition(float(f"{span:.12e}")) @ state
            state[n] = held[i]
            outputs[i + 1] = reading @ state
    return outputs[np.searchsorted(knots, t, side="right")]
