"""The values that a state's own rate keeps it from crossing, as a concentration's does zero.

Such a limit is no constraint on an optimiser, though a polynomial may pass it a little. Far beyond
it the equations mean nothing, and a search must be kept away.
"""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.numeric.system import System

REACH = np.repeat([0.1, 2, 1e4], 12)[:, None]  # of each trial from the start, in its sizes


def barriers(system: System, args: Floats, varied: Indices, low: Floats, high: Floats) -> Floats:
    """A row of low and one of high values, infinite where a state has none.

    They are judged by trial, at the states' own limits or else at zero, while the arguments keep
    between `low` and `high`.
    """
    random, rates, states = np.random.default_rng(0), system.rates.kernel, system.states
    inputs = (k for k, quantity in enumerate(system.flat.quantities) if quantity.kind == "input")
    places = np.union1d(np.r_[0, varied, states, system.delayed], system.places_of(inputs))
    sizes = np.append(1, system.scales(args).own[system.argument_slots])[places]
    scattered = np.tile(args, (len(REACH), 1))
    scattered[:, places] += sizes * random.uniform(-REACH, REACH, (len(REACH), len(places)))

    def turns_back(trials: Floats, row: int, value: float, outward: int) -> bool:
        trials = trials.copy()
        trials[:, states[row]] = value
        pushes = outward * rates.many(trials[:, rates.used])[:, row]
        return bool(np.isfinite(pushes).any() and not (pushes > 0).any())

    supposed = np.flatnonzero(np.isinf(low[states]) & (args[states] >= 0)).tolist()
    while True:  # one state stays positive only if those that feed it do
        floor = low.copy()
        floor[states[supposed]] = 0
        trials = np.clip(scattered, floor, high)
        if supposed == (supposed := [k for k in supposed if turns_back(trials, k, 0, -1)]):
            break
    found = np.array([floor[states], high[states]])
    for side, outward in enumerate([-1, 1]):
        for row in np.flatnonzero(np.isfinite(found[side])).tolist():
            if not turns_back(trials, row, found[side, row], outward):
                found[side, row] = outward * np.inf
    return found
