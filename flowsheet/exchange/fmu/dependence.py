"""Which arguments expressions read, through the loops too."""

from __future__ import annotations

from itertools import accumulate, pairwise

import numpy as np
from casadi import SX

from flowsheet.compiler import graphs
from flowsheet.compiler.symbolic import Floats, Indices, incidence, pick, stack
from flowsheet.numeric.system import System


def places_read(system: System, expressions: SX, args: Floats | None = None) -> list[Indices]:
    """For each expression, the places that it reads.

    With `args`, also those that reach it in no time: through an event that sets a held value, or
    through a dead time that has no length there.
    """
    rows = graphs.adjacency(incidence(expressions, system.ode.arguments))
    if not rows:
        return []
    sources: list[list[int]] = [[] for _ in range(system.ode.arguments.numel())]
    if system.loops:
        read = graphs.adjacency(incidence(system.ode.implicit, system.ode.arguments))
        for loop in range(len(system.loops)):
            members = np.flatnonzero(system.loop_of_torn == loop).tolist()
            every = list({place for k in members for place in read[k]})
            for k in members:
                sources[system.torn[k]] = every
    if args is not None:
        _add_instants(system, args, sources)
    return [np.array(sorted(graphs.reach(row, sources)), np.intp) for row in rows]


def _add_instants(system: System, args: Floats, sources: list[list[int]]) -> None:
    families, events = system.flat.expressions, system.flat.triggers

    def read(expressions: SX) -> list[int]:
        return system.kernel(system.inline(expressions)).used.tolist()  # type: ignore[no-any-return]

    ends = pairwise(accumulate((len(event.targets) for event in events), initial=0))
    for k, (event, rows) in enumerate(zip(events, ends, strict=True)):
        held = np.intersect1d(system.places_of(event.targets), np.r_[system.held, system.sampled])
        for place in held.tolist():
            sources[place] += read(
                stack([families.conditions[k], pick(families.resets, range(*rows))])
            )
    if len(system.dead_times):
        lags = system.family("lags")(args.copy())
        for k in np.flatnonzero((lags == 0) & np.isin(system.delayed, system.dead_times)).tolist():
            sources[system.delayed[k]] += read(families.delayed[k])
