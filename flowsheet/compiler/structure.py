"""What compiling revealed about a plant, in the user's names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowsheet.compiler import graphs
from flowsheet.compiler.flat import Flat
from flowsheet.compiler.pipeline import Compiled
from flowsheet.compiler.solve import Loop
from flowsheet.compiler.symbolic import incidence, pick, stack
from flowsheet.errors import ModelError, listing
from flowsheet.language.sketch import Link, Sketch


class Removed(NamedTuple):
    """A would-be state that a constraint determines. `advice` is given if a stream pins it."""

    column: int
    text: str
    advice: str


def differential_index(compiled: Compiled) -> int:
    """0 for an ODE, 1 with algebraic equations, and one more for each differentiation."""
    reduced = compiled.constraints.reduced
    dae = reduced.residuals.dae
    variables = sum(q.kind in ("variable", "driven") for q in dae.flat.quantities)
    if not reduced.times.any() and variables == sum(u.dynamic for u in dae.unknowns):
        return 0
    return int(reduced.times.max(initial=0)) + 1


def removed_states(compiled: Compiled) -> Iterator[Removed]:
    """Each would-be state that is none, with the equations that determine it."""
    residuals, solution = compiled.ode.residuals, compiled.ode.solution
    unknowns, states = residuals.dae.unknowns, set(solution.states)
    removed = [k for k, unknown in enumerate(unknowns) if unknown.dynamic and k not in states]
    if not removed:
        return
    held = graphs.adjacency(residuals.incidence)
    needs = [
        held[solution.row_of[c]] if c not in states else [] for c in range(len(residuals.columns))
    ]
    for count, column in enumerate(removed):
        name = residuals.name(column)
        if count >= 50:  # tracing each of thousands would take long, and nobody would read it
            yield Removed(column, f"`{name}` is no state: a constraint determines it.", "")
            continue
        sources = sorted(graphs.reach([column], needs))
        rows = sorted(solution.row_of[source] for source in sources if source not in states)
        labels = [residuals.labels[row] for row in rows]
        equations = listing(label.name for label in labels if label.kind != "rate")
        if ties := [residuals.name(source) for source in sources if source in states]:
            verb = "tie" if sum(label.kind != "rate" for label in labels) > 1 else "ties"
            text = f"`{name}` is no state: {equations} {verb} it to {listing(ties)}."
            yield Removed(column, text, "")
            continue
        roles = (unknowns[source].role for source in sources if source < len(unknowns))
        advice = next((role.if_pinning for role in roles if role and role.if_pinning), "")
        yield Removed(column, f"`{name}` is no state: it is pinned by {equations}.", advice)


def describe_loop(compiled: Compiled, loop: Loop) -> str:
    """A loop's variables and equations, and how it is solved."""
    residuals = compiled.ode.residuals
    if not loop.torn:
        method = "symbolically"
    elif loop.linear:
        method = "by a sparse solve"
    else:
        method = f"by Newton's method in {listing(map(residuals.name, loop.torn))}"
    kind = "Linear" if loop.linear else "Nonlinear"
    return (
        f"{kind}, in {listing(map(residuals.name, loop.columns))}, "
        f"from {listing(residuals.labels[row].name for row in loop.rows)}: solved {method}."
    )


def refuse_frozen(compiled: Compiled, name: str, quantity: int, attempt: str) -> None:
    """Refuse to move a constant whose rate of change the equations would need."""
    reduced = compiled.constraints.reduced
    dae = reduced.residuals.dae
    if int(dae.slots[quantity]) not in reduced.frozen:
        return
    symbol = pick(dae.flat.symbols, [quantity])
    in_holdup = incidence(dae.flat.expressions.holdups, symbol).nonzero()[0]
    if len(in_holdup):
        place = f"the holdup of `{dae.flat.equations[in_holdup[0]].name}`"
    else:
        rows = np.flatnonzero(reduced.times)
        row = rows[incidence(pick(reduced.residuals.expressions, rows), symbol).nonzero()[0][0]]
        place = f"`{dae.labels[row].name}`, a constraint that must be differentiated"
    raise ModelError(
        f"`{name}` cannot {attempt}: the equations would need its rate of change, since it stands "
        f"in {place}. Set it for a whole call with `values=`, or make it follow an expression "
        f"with `drive`, as in `plant.drive({name!r}, 1 + 0.01 * TIME)`."
    )


def sketch_of(flat: Flat) -> Sketch:
    """The plant's sketch, with a signal wherever a unit reads another's quantity."""
    drawn = {item.name for item in flat.sketch.items}

    def place(name: str, owner: str) -> tuple[str, str] | None:
        parts = owner.split(".")
        prefixes = (".".join(parts[:n]) for n in range(len(parts), 0, -1))
        unit = next((prefix for prefix in prefixes if prefix in drawn), None)
        return None if unit is None else (unit, name.removeprefix(f"{unit}."))

    labels = [label for family in flat.labels[:-1] for label in family]
    driven = {flat.equations[row].name: flat.quantities[k].name for k, row in flat.drives.items()}
    rows, columns = incidence(stack(flat.expressions[:-1]), flat.symbols).nonzero()
    signals: dict[Link, None] = {}
    entries = list(zip(rows.tolist(), columns.tolist(), strict=True))
    # A rate that only links use, as a valve does that of a pipe's flow, is no signal either.
    read = {column for row, column in entries if labels[row].kind not in ("link", "rate")}
    unread = {k for k, q in enumerate(flat.quantities) if q.kind == "rate"} - read
    silent = {labels[row] for row, column in entries if column in unread}
    for row, column in entries:
        label, quantity = labels[row], flat.quantities[column]
        is_plumbing = label.kind == "link" or label in silent
        if is_plumbing or label.owner == quantity.owner or not quantity.listed:
            continue
        source = place(quantity.name, quantity.owner)
        target = place(driven.get(label.name, "signal"), label.owner)
        if source and target and source[0] != target[0] and column not in flat.shared:
            signals[Link("signal", *source, *target)] = None
    return replace(flat.sketch, links=(*flat.sketch.links, *signals))
