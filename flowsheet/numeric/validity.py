"""Where a plant leaves the ground on which its equations can be trusted, as its units state it."""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import listing, warn
from flowsheet.numeric.system import System


def doubts(system: System, raised: Floats, times: Floats | None = None) -> list[str]:
    """A sentence for each reason that is raised, from the values of the family by row."""
    labels, is_raised = system.flat.labels.doubts, np.atleast_2d(raised) > 0
    by_reason: dict[str, list[int]] = {}
    for k in np.flatnonzero(is_raised.any(axis=0)).tolist():
        by_reason.setdefault(labels[k].reason, []).append(k)
    texts = []
    for reason, found in by_reason.items():
        first = int(is_raised[:, found].any(axis=1).argmax())
        opening = "In" if times is None else f"By t = {times[first]:.6g} s, in"
        texts.append(f"{opening} {listing((labels[k].owner for k in found), most=3)}, {reason}")
    return texts


def warn_of_doubts(system: System, args: Floats) -> tuple[str, ...]:
    """Warn of each `Doubt` that holds at a point, and return the same as notes."""
    if not system.flat.labels.doubts:
        return ()
    texts = doubts(system, system.family("doubts")(args.copy()))
    for text in texts:
        warn(text)
    return tuple(texts)
