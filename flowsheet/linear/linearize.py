"""Exact derivatives at a point."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from flowsheet.compiler.symbolic import Floats, Indices, pick, stack
from flowsheet.errors import SolveError, listing
from flowsheet.linear.record import Linearization
from flowsheet.linear.smoothness import breach
from flowsheet.numeric.clocks import Clocks, unseen_advice
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.kernel import Matrix
from flowsheet.numeric.matrices import dense, entries
from flowsheet.numeric.resolution import SHARE, run_out, soften
from flowsheet.numeric.selection import SINGULAR, better_states
from flowsheet.numeric.system import Interface, System


def linearization(
    system: System, args: Floats, interface: Interface, notes: Sequence[str] = ()
) -> Linearization:
    """The derivatives of the rates, the outputs and what enters the dead times."""
    outputs = tuple(system.slot(name) for name in interface.outputs)
    soften(system, args := args.copy())
    if advice := better_states(system, args, SINGULAR):
        raise SolveError(f"There is no linear model at this point. {advice}")
    function, wrt, effects, arguments = _differentiated(system, interface)
    count = len(system.states)
    values, jacobian = function(args), csr_array(_without_rounding(system, function, args, wrt))
    jacobian.eliminate_zeros()
    if not np.isfinite(jacobian.data).all():
        entries = jacobian.tocoo()
        bad = ~np.isfinite(entries.data)
        undefined = listing(effects[k] for k in entries.row[bad])
        raise SolveError(
            f"There is no linear model at this point: {undefined} "
            f"has no finite derivative in {listing(arguments[k] for k in entries.col[bad])}. "
            + (better_states(system, args) or "Linearize a little way off this point.")
        )
    point = dict(zip(arguments, args[wrt].tolist(), strict=True))
    point |= dict(zip(interface.outputs, values[count:].tolist(), strict=False))
    measures = dict(zip(arguments, (system.measures[s] for s in system.slots_at(wrt)), strict=True))
    measures |= {
        name: system.measures[s] for name, s in zip(interface.outputs, outputs, strict=True)
    }
    delays = [system.name(slot) for slot in system.slots_at(system.delayed)]
    lags = system.family("lags")(args).tolist() if delays else []
    return Linearization(
        A=jacobian[:count, :count],
        B=jacobian[:count, count:],
        C=jacobian[count:, :count],
        D=jacobian[count:, count:],
        states=system.state_names,
        inputs=interface.inputs,
        disturbances=interface.disturbances,
        outputs=interface.outputs,
        measures=measures,
        point=point,
        delays=dict(zip(delays, lags, strict=True)),
        notes=tuple(notes),
    )


def assumptions(system: System, args: Floats) -> list[str]:
    """What a linear model makes of sampling and of recipes."""
    notes = phase_notes(system, args)
    if len(system.sampled):
        names = listing(map(system.name, system.slots_at(system.sampled)))
        notes.append(f"The sampling of {names} is taken as a dead time of dt/2.")
    return notes


def phase_notes(system: System, args: Floats) -> list[str]:
    """The phase that each recipe is taken to stay in."""
    notes = []
    for recipe in system.recipes:
        phases = {k: f"stay in its phase `{name}`" for k, name in enumerate(recipe.phases, 1)}
        state = phases.get(args[system.places_of([recipe.phase])[0]], "have ended")
        notes.append(f"`{recipe.name}` is taken to {state}. `{recipe.name}.phase` sets that.")
    return notes


def _differentiated(
    system: System, interface: Interface
) -> tuple[ImplicitFunction, Indices, list[str], list[str]]:
    """The function, the places of its arguments, and the names of its rows and of those."""
    causes = (*interface.inputs, *interface.disturbances)
    outputs = tuple(system.slot(name) for name in interface.outputs)

    def build() -> ImplicitFunction:
        delayed = system.inline(system.flat.expressions.delayed)
        return system.function(stack([system.ode.rates, pick(system.ode.slots, outputs), delayed]))

    places = np.array([system.position[system.slot(name)] for name in causes], dtype=np.intp)
    delays = [system.name(slot) for slot in system.slots_at(system.delayed)]
    return (
        system.cached("linear", outputs, build),
        np.concatenate([system.states, places, system.delayed]),
        [*(f"d({name})/dt" for name in system.state_names), *interface.outputs, *delays],
        [*system.state_names, *causes, *delays],
    )


def _without_rounding(
    system: System, function: ImplicitFunction, args: Floats, wrt: Indices
) -> Matrix:
    """The Jacobian, with exact zeros for the terms that vanish here but for rounding.

    A net flow over a holdup is one. Left in, it would count as a path from one state to another.
    Such an entry grows in proportion to a nudge of the point, however small the nudge.
    What a loop's solution leaves of an exact zero is minute beside its terms, and erratic.
    """
    direction = np.random.default_rng(0).uniform(-1, 1, len(args))

    def at(perturbation: float) -> Matrix:
        jacobian = function.jacobian(args * (1 + perturbation * direction), wrt)
        return dense(jacobian) if function.loops else jacobian  # so that all have the same entries

    exact = at(0)
    with suppress(SolveError):
        values, far = entries(exact), np.abs(entries(at(1e-9)))
        if (tiny := (np.abs(values) < 1e-4 * far) & (values != 0)).any():
            values[tiny & (np.abs(entries(at(1e-12))) < 1e-2 * far)] = 0
        if function.loops:
            torn = function.loops.search.free
            terms = abs(function.kernel.jacobian(args, torn)) @ np.abs(args[torn])
            effects = np.abs(values) * np.maximum(np.abs(args[wrt]), system.search(wrt, args).sizes)
            terms += np.nan_to_num(np.abs(values)) @ np.abs(args[wrt])
            is_erratic = np.abs(far - np.abs(values)) > 1e-3 * np.abs(values)
            values[is_erratic & (effects < 1e-13 * terms[:, None])] = 0
    return exact


def cautions(system: System, args: Floats) -> list[str]:
    """What speaks against a linear model here: the units' own words, and slopes that are none."""
    labels = system.flat.labels.cautions
    raised = np.flatnonzero(system.family("cautions")(args)).tolist() if labels else []
    notes = [f"`{labels[k].owner}` {labels[k].reason}" for k in raised]
    if unseen := Clocks.of(system).unseen():
        notes.append(unseen_advice(unseen, "The linear model"))
    if len(empty := run_out(system, args)):
        names = listing(map(system.name, system.slots_at(empty)))
        notes.append(
            f"A rate law has an infinite slope in {names}, at zero. The linear model takes it as "
            "very steep, and holds only for minute changes."
        )
    function, wrt, effects, arguments = _differentiated(system, system.interface)
    search = system.search(wrt, args)
    search.sizes[np.isin(wrt, empty)] *= SHARE
    if (found := breach(function, args, search)) is not None:
        causes = listing(arguments[k] for k in found.columns)
        notes.append(
            f"At this point {listing(effects[k] for k in found.rows)} "
            f"{'has' if len(found.rows) == 1 else 'have'} {found.kind}"
            f"{causes and f' in {causes}'}, which the linear model misses. "
            "Linearize a little way off this point."
        )
    return notes
