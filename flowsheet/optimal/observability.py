"""The states and estimated constants that the measurements cannot tell."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from casadi import SX
from numpy.typing import NDArray

from flowsheet.compiler.symbolic import Floats, Indices, stack
from flowsheet.errors import SolveError
from flowsheet.numeric.matrices import dense, finite
from flowsheet.numeric.system import System
from flowsheet.optimal.sizes import usual_sizes

NOTHING = 1e-9


def unobservable(system: System, args: Floats, places: Indices, measured: SX) -> list[str]:
    """Those with a part in what no linear model sees: not at `args`, and not near them.

    `places` are the states and then the constants. A dead time is taken to pass its signal on.
    """
    free, count = np.r_[places, system.delayed], len(places)
    function = system.function(stack([system.ode.rates, system.lag_gaps, system.inline(measured)]))
    states, slots = len(system.states), system.slots_at(free)
    usual = usual_sizes(system, args)
    sizes, random = usual[free], np.random.default_rng(0)
    inputs = system.places_of(k for k, q in enumerate(system.flat.quantities) if q.kind == "input")
    hidden, nudged = np.ones(count, dtype=bool), np.union1d(free, inputs)
    for nudge in 0, 0.02, -0.02:
        near, own = args.copy(), system.slots_at(nudged)
        near[nudged] += nudge * usual[nudged] * random.uniform(0.5, 1, len(own))
        near[nudged] = np.clip(near[nudged], system.low[own], system.high[own])
        with suppress(SolveError):
            slopes = dense(finite(function.jacobian(near, free))) * sizes
            rates, gaps, outputs = np.split(slopes, [states, states + len(system.delayed)])
            passed = np.vstack([np.eye(count), -np.linalg.pinv(gaps[:, count:]) @ gaps[:, :count]])
            dynamics = np.vstack(
                [rates @ passed / sizes[:states, None], np.zeros((count - states, count))]
            )
            hidden &= _unseen(dynamics, outputs @ passed)
        if not hidden.any():
            break
    names = [*system.state_names, *map(system.name, slots[states:count].tolist())]
    return [name for name, is_hidden in zip(names, hidden, strict=True) if is_hidden]


def _unseen(dynamics: Floats, outputs: Floats) -> NDArray[np.bool_]:
    """By the orthogonal staircase, and by Hautus's test at rest, which rounding cannot mislead."""
    seen, waiting = np.zeros((0, len(dynamics))), [*_unit(outputs)]
    while waiting and len(seen) < len(dynamics):
        row = waiting.pop(0)
        for _ in range(2):
            row = row - (seen @ row) @ seen
        if (length := np.linalg.norm(row)) > NOTHING:
            seen = np.vstack([seen, row / length])
            following = seen[-1] @ dynamics
            following[np.abs(following) < 1e-12 * (np.abs(seen[-1]) @ np.abs(dynamics))] = 0
            waiting += [*_unit(following[None])]
    both = _unit(np.vstack([dynamics, outputs]))
    lengths = np.linalg.norm(both, axis=0)
    _, values, vectors = np.linalg.svd(both / np.where(lengths > 0, lengths, 1))
    still = vectors[np.count_nonzero(values > 1e-12) :]
    return np.asarray(((seen**2).sum(axis=0) < 1 - 1e-8) | ((still**2).sum(axis=0) > 1e-8))


def _unit(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1))
