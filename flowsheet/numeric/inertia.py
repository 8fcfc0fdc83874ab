"""A plant without the inertia of its flows, which has the same steady states.

With inertia, every trial of a search must be a state that the pipes could be in, and most such
states run against a check valve. Without it, the flows follow from the pressures.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from casadi import SX
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from flowsheet.compiler.aliases import DAE
from flowsheet.compiler.diagnose import diagnose
from flowsheet.compiler.index import chain_rule, reduce_index
from flowsheet.compiler.ode import emit
from flowsheet.compiler.pipeline import Compiled
from flowsheet.compiler.solve import solve
from flowsheet.compiler.states import choose_states, constraints
from flowsheet.compiler.symbolic import Floats, Indices, holds, pick
from flowsheet.errors import ModelError
from flowsheet.numeric.matrices import finite
from flowsheet.numeric.newton import attempt
from flowsheet.numeric.system import System


def without_inertia(system: System) -> System | None:
    """The plant with no stream's flow in a holdup, if it has any there and is sound without."""
    return system.cached("without inertia", None, lambda: [_without_inertia(system)])[0]


def first_arguments(system: System, start: Floats, plain: System) -> Floats:
    """The `plain` plant's arguments, with the constants and the states of a start."""
    given = system.argument_slots[: len(start) - 1 - len(system.torn)]
    first: Floats = plain.defaults.copy()
    _, there, here = np.intersect1d(plain.argument_slots, given, return_indices=True)
    first[1 + there] = start[1 + here]
    return first


def at_rest(plain: System, rest: Floats, system: System, start: Floats) -> Floats:
    """The arguments of the plant itself, at a steady state of the `plain` one."""
    shared, moved = plain.constant_count + len(plain.dae.unknowns), start.copy()
    values, slots = plain.everything.kernel(rest), system.argument_slots
    moved[1:][slots >= shared] = 0
    places = np.flatnonzero(slots < shared)
    places = places[np.isfinite(values[slots[places]])]
    moved[1 + places] = values[slots[places]]
    return moved


def running_start(system: System, args: Floats, unset: Indices) -> dict[int, float]:
    """By slot, the flows without inertia, for those of the `unset` states that cannot be at rest.

    A demand keeps a looped network flowing. With its states at zero, all of that flow would take
    the way that the choice of states leaves, be it through a shut valve.
    """
    flows = system.cached("start", "flows", lambda: _inert_flows(system.dae))
    slots = np.array(flows, dtype=np.intp) + system.constant_count
    is_state = np.isin(system.position[slots], system.states)
    places, tied = system.position[slots[is_state]], slots[~is_state].tolist()
    if not tied or not np.isin(places, unset).any():
        return {}
    function, still = system.slot_function(tied), args.copy()
    still[places] = 0
    if (forced := attempt(function, still)) is None or not forced.any():
        return {}
    ties = csr_array(finite(function.jacobian(still, places)) != 0).astype(float)
    _, networks = connected_components(ties.T @ ties, directed=False)
    running = places[np.isin(networks, networks[ties.T @ np.abs(forced) > 0])]
    wanted = system.slots_at(np.intersect1d(running, unset)).tolist()
    if not wanted or (plain := without_inertia(system)) is None:
        return {}
    found = attempt(plain.slot_function(wanted), first_arguments(system, args, plain))
    return {} if found is None else dict(zip(wanted, found.tolist(), strict=True))


def _inert_flows(dae: DAE) -> list[int]:
    numbered = enumerate(dae.unknowns)
    return [k for k, u in numbered if u.dynamic and u.role and u.role.noun == "flow"]


def _without_inertia(system: System) -> System | None:
    if not (flows := _inert_flows(dae := system.dae)):
        return None
    holdups, unknowns = SX(dae.holdups), list(dae.unknowns)
    holdups[np.flatnonzero(holds(holdups, pick(dae.symbols, flows))).tolist()] = 0
    for k in flows:
        unknowns[k] = unknowns[k]._replace(dynamic=False, start=None)
    try:
        residuals = chain_rule(replace(dae, unknowns=tuple(unknowns), holdups=holdups))
        if diagnose(residuals):
            return None
        found = constraints(reduce_index(residuals))
        reduced = found.reduced.residuals
        return System(Compiled(emit(reduced, solve(reduced, choose_states(found))), found))
    except ModelError:
        return None
