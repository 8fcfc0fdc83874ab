"""The states that can grow by themselves, as a culture, a radical or an epidemic does.

Such a state may come back from far below any absolute tolerance, and when it does depends on how
far it fell. So while it is small, the core follows it to a relative accuracy.
"""

from __future__ import annotations

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Indices, evaluated
from flowsheet.numeric.system import System

SAMPLES = 64


def amplifying_states(system: System, jacobian: SX) -> Indices:
    """Those whose rate, while they are tiny, rises in proportion to them at some random point."""
    count, random = len(system.states), np.random.default_rng(0)
    if not count:
        return np.zeros(0, dtype=np.intp)
    slots = system.argument_slots
    sizes = np.r_[1, system.scales(system.defaults).typical[slots]]
    usual = np.where(system.defaults, system.defaults, sizes)
    # A temperature or a pressure that is far off would only bring the rates to nothing.
    spread = np.r_[
        2, [0.05 if system.measures[slot].endswith(("K", "Pa")) else 2 for slot in slots]
    ]
    is_flow = np.r_[False, [system.measures[slot] in ("m^3/s", "mol/s") for slot in slots]]
    points, are_tiny = [], random.random((SAMPLES, count)) < 0.3
    for k, tiny in enumerate(are_tiny):
        point = usual * 10 ** (spread * random.uniform(-1, 1, len(usual)) * (k + 1) / SAMPLES)
        point[is_flow] *= 1e-6 if k % 2 else 1
        point[system.states[tiny]] *= 1e-12
        twin = point * (1 + 1e-9 * random.uniform(-1, 1, len(usual)))  # which rounds otherwise
        twin[system.states[tiny]] *= 1e-3
        points += [point, twin]
    diagonal = casadi.densify(casadi.diag(jacobian)[:count])
    slopes = np.array(evaluated(diagonal, system.ode.arguments, points))
    with np.errstate(all="ignore"):
        rising = np.abs(slopes[::2] - slopes[1::2]) < 1e-4 * slopes[::2]
    # A level can seem to, as its flows turn. But near zero it is only the rounding of a pressure.
    states = system.slots_at(system.states)
    is_level = [system.measures[slot] == "m" and system.low[slot] == 0 for slot in states]
    return np.flatnonzero((rising & are_tiny).any(axis=0) & ~np.array(is_level))
