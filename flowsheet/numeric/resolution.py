"""The least value of a variable that counts, below which a unit may round off a steep law.

A unit asks for it by declaring a parameter with the variable's name and `.resolution`. A band that
is narrower than a run's tolerance makes the run chatter, and a wider one costs accuracy. So no
fixed width would do: it is set here, to suit each call.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.numeric.kernel import Differentiable, RowSubset
from flowsheet.numeric.matrices import finite
from flowsheet.numeric.newton import SearchSpace, attempt, newton
from flowsheet.numeric.system import System

SUFFIX = ".resolution"
TOLERANCES = 10  # the width of a band, in a run's absolute tolerances
SHARE = 1e-9  # and otherwise, of its variable's size
STIFFEST = 1e9  # how much faster than the rest of the plant a band's pole need be
NARROWING, NARROWINGS = 1e-3, 7


class Bands(NamedTuple):
    """The places in `args` of the `widths`, and the `slots` of their variables."""

    widths: Indices
    slots: Indices


def bands(system: System) -> Bands:
    """All that the plant's units ask for."""

    def build() -> Bands:
        names = [system.name(slot) for slot in range(system.constant_count)]
        pairs = [
            (slot + 1, system.slot(name.removesuffix(SUFFIX)))
            for slot, name in enumerate(names)
            if name.endswith(SUFFIX) and system.knows(name.removesuffix(SUFFIX))
        ]
        return Bands(*np.array(pairs, dtype=np.intp).reshape(-1, 2).T)

    return system.cached("bands", None, build)


def search_space(system: System, free: Indices, args: Floats) -> SearchSpace:
    """The search for some arguments near `args`, which knows their bands."""
    search, (widths, slots) = system.search(free, args), bands(system)
    if not len(widths):
        return search
    by_place = np.zeros(len(args), dtype=np.intp)
    by_place[system.position[slots]] = widths
    return replace(search, widths=by_place[free])


def usual_widths(system: System, args: Floats) -> Floats:
    """Those that suit the variables' sizes. What has run out has no size of its own."""
    emptied = args.copy()
    emptied[run_out(system, args)] = 0
    return SHARE * system.scales(emptied).own[bands(system).slots]


def run_out(system: System, args: Floats) -> Indices:
    """The places of the states that are within their bands."""
    widths, slots = bands(system)
    places = system.position[slots]
    return places[np.isin(places, system.states) & (args[places] < args[widths])]


def resolve(system: System, args: Floats, atol: Floats | None = None) -> None:
    """Fit the bands to a run's tolerances, by slot, or else to the variables' sizes.

    The states within them move so as to keep their rates, as a steady state must.
    """
    if len(slots := bands(system).slots):
        wanted = usual_widths(system, args) if atol is None else TOLERANCES * atol[slots]
        _set_widths(system, args, wanted)


def soften(system: System, args: Floats) -> None:
    """Widen the bands for a linear model, until the slow poles are clear of their rounding."""
    resolve(system, args)
    if not len(empty := run_out(system, args)):
        return
    widths, slots = bands(system)
    speeds, places = np.zeros(len(args)), system.position[slots]
    speeds[system.states] = np.abs(finite(system.rates.jacobian(args, system.states)).diagonal())
    if not (fastest := np.delete(speeds, empty).max()):
        return
    # What is left must also stay as small as it could be in the usual band.
    room = 0.5 / np.maximum(args[places] / args[widths], 1e-30)
    excess = np.minimum(speeds[places] / (STIFFEST * fastest), room)
    _set_widths(
        system, args, args[widths] * np.where(np.isin(places, empty), np.maximum(excess, 1), 1)
    )


def _set_widths(system: System, args: Floats, wanted: Floats) -> None:
    widths, slots = bands(system)
    before, places = args.copy(), system.position[slots]
    args[widths] = wanted
    changed = ~np.isclose(args[widths], before[widths], rtol=1e-9, atol=0)
    moved = changed & np.isin(places, np.union1d(run_out(system, before), run_out(system, args)))
    if not moved.any() or (rates := attempt(system.rates, before)) is None:
        return
    free, new, trial = places[moved], args[widths[moved]], args.copy()
    trial[free] = np.where(args[free] < new, args[free], new / 2)
    rows = np.array([np.flatnonzero(system.states == place)[0] for place in free])
    search = replace(system.search(free, args), sizes=new)
    if newton(RowSubset(system.rates, rows, rates[rows]), trial, search):
        args[:] = trial


def sharpen(system: System, equations: Differentiable, args: Floats, search: SearchSpace) -> None:
    """Narrow the bands that a root lies within, until it is one of the laws as they are written."""
    widths, slots = bands(system)
    places, sizes = system.position[slots], np.zeros(len(args))
    sizes[search.free] = search.sizes
    for _ in range(NARROWINGS if len(widths) else 0):
        within, trial = np.isin(places, run_out(system, args)), args.copy()
        if not args[places[within]].any():
            return
        trial[np.r_[places[within], widths[within]]] *= NARROWING
        sizes[places[within]] = trial[widths[within]]
        if not newton(equations, trial, replace(search, sizes=sizes[search.free])):
            return
        args[:] = trial
