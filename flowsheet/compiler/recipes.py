"""The recipes of a plant, which are known by what they declare, so that stored plants have them.

A recipe holds `phase`, `began` and `cycles`, and has a `during[name]` for each phase. Its events
end those phases, in their order.
"""

from __future__ import annotations

from typing import NamedTuple

from flowsheet.compiler.flat import Flat


class RecipeParts(NamedTuple):
    """`phase` and `began` are quantities. `events` lacks the last phase's, if that never ends."""

    name: str
    phases: tuple[str, ...]
    phase: int
    began: int
    events: tuple[int, ...]


def recipes(flat: Flat) -> list[RecipeParts]:
    """Each recipe's parts."""
    owners = [label.owner for label in flat.labels.conditions]
    found = []
    for owner in dict.fromkeys(owners):
        phase, began = (flat.index.get(f"{owner}.{name}") for name in ("phase", "began"))
        if phase is None or began is None or f"{owner}.cycles" not in flat.index:
            continue
        prefix = f"{owner}.during["
        phases = [q.name[len(prefix) : -1] for q in flat.quantities if q.name.startswith(prefix)]
        events = [k for k, other in enumerate(owners) if other == owner]
        if phases and len(events) <= len(phases):
            found.append(RecipeParts(owner, tuple(phases), phase, began, tuple(events)))
    return found
