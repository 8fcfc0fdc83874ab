"""The stages of a start, which an FMU goes through again for the values that its importer sets."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import Floats, Indices, pick, stack
from flowsheet.exchange.fmu import encoding
from flowsheet.exchange.fmu.dependence import places_read
from flowsheet.numeric.guesses import guess_gaps
from flowsheet.numeric.journal import Stage
from flowsheet.numeric.start import fit_equations, standing_events
from flowsheet.numeric.system import System

KINDS = {"bands": 0, "guesses": 1, "hints": 2, "fit": 2, "settle": 3, "check": 4}
NONE = np.zeros(0, np.intp)


class Equations(NamedTuple):
    """Some `expressions` that meet their `targets` as the `movable` places move.

    The first rows are the values of `slots`.
    """

    kind: str
    expressions: SX
    targets: Floats
    movable: Indices = NONE
    slots: tuple[int, ...] = ()


def equations(system: System, stage: Stage) -> Equations:
    """What a stage solves."""
    if stage.kind == "settle":
        return Equations("settle", system.lag_gaps, np.zeros(len(system.delayed)), system.delayed)
    if stage.kind == "guesses" and len(stage.places) and system.flat.guessed:
        places, gaps = guess_gaps(system)
        rows = np.flatnonzero(np.isin(places, np.r_[stage.places, system.delayed]))
        expressions = pick(gaps.kernel.expressions, rows)
        return Equations("guesses", expressions, np.zeros(len(rows)), places[rows])
    if not stage.wanted:
        return Equations(stage.kind, SX(0, 1), np.zeros(0))
    is_check = stage.kind == "check"
    function, targets, movable = fit_equations(
        system, stage.wanted, stage.places, at_start=not is_check
    )
    return Equations(stage.kind, function.kernel.expressions, targets, movable, (*stage.wanted,))


def encoded(system: System, stage: Equations) -> bytes:
    """One stage, in the order of `read_stage`.

    What the importer sets replaces what the plant was given, also where a constraint ties the two.
    """
    read = places_read(system, pick(system.ode.slots, stage.slots))
    releases = [
        (row, place)
        for row, places in enumerate(read if stage.kind in ("fit", "check") else ())
        for place in np.intersect1d(places, system.states).tolist()
    ]
    return b"".join(
        [
            encoding.integers([KINDS[stage.kind]]),
            encoding.function(system, stage.expressions, stage.slots),
            encoding.numbers(stage.targets),
            encoding.integers(stage.movable),
            encoding.integers(releases),
        ]
    )


def moved(stages: Iterable[Equations]) -> Indices:
    """The places whose start is computed."""
    return np.concatenate([NONE, *(stage.movable for stage in stages)])


def standing(system: System) -> bytes:
    """For each held value that an event sets at the start: a condition, a value and a place."""
    families, events = system.flat.expressions, standing_events(system)
    resets = [
        (k, target) for k, event in enumerate(system.flat.triggers) for target in event.targets
    ]
    pairs, places = [], []
    for row, (k, target) in enumerate(resets):
        if k in events and (place := system.places_of([target])[0]) in system.held:
            pairs += [families.conditions[k], families.resets[row]]
            places.append(place)
    return encoding.function(system, system.inline(stack(pairs))) + encoding.integers(places)
