"""How large a plant's arguments are, also those that are zero at the start."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from flowsheet.compiler.symbolic import Floats, stack
from flowsheet.errors import SolveError
from flowsheet.numeric.matrices import dense, finite
from flowsheet.numeric.system import System
from flowsheet.optimal.terms import Manipulated


def usual_sizes(system: System, args: Floats) -> Floats:
    """Of each argument. One that is zero is judged by the largest of its measure, or else as 1."""
    own, typical = (x[system.argument_slots] for x in system.scales(args))
    has_measure = [system.measures[slot] not in ("", "1") for slot in system.argument_slots]
    is_zero = np.abs(args[1:]) <= 1e-12 * typical
    return np.append(
        1, np.where(is_zero, np.where(has_measure, typical, 1), np.maximum(own, 1e-4 * typical))
    )


def input_sizes(system: System, args: Floats, over: Manipulated, span: float) -> Floats:
    """The width of each range. For an open one it is the input's value or its one end; and if those
    are zero, what would move a state by a fair share of its size within a time.
    """
    usual, width = usual_sizes(system, args), over.high - over.low
    stated = np.nan_to_num([args[over.places], over.low, over.high], posinf=0, neginf=0)
    sizes = np.where((width > 0) & np.isfinite(width), width, np.abs(stated).max(axis=0))
    if sizes.all():
        return np.asarray(sizes)
    effects, count = np.zeros(len(sizes)), len(system.states)
    with suppress(SolveError):
        function = system.function(stack([system.ode.rates, system.lag_gaps]))
        direct, late, own = (
            dense(finite(function.jacobian(args.copy(), places)))
            for places in (over.places, system.delayed, system.states)
        )
        pushes = np.abs(direct[:count] + late[:count] @ direct[count:])
        times = 1 / np.maximum(np.abs(own.diagonal()), 1 / span)
        shares = [
            0.03 if system.measures[s] == "K" else 0.3 for s in system.slots_at(system.states)
        ]
        effects = (pushes * (times / usual[system.states] / shares)[:, None]).max(axis=0, initial=0)
    fitting = np.divide(1, effects, out=usual[over.places], where=effects > 0)
    return np.asarray(np.where(sizes > 0, sizes, fitting))
