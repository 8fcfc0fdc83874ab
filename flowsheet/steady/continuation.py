"""A branch of steady states along one parameter, with its folds and Hopf points."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import ModelError, SolveError, warn
from flowsheet.language.quantity import amount
from flowsheet.linear.linearize import linearization
from flowsheet.linear.model import LinearModel
from flowsheet.linear.stability import is_marginal
from flowsheet.numeric.effort import at_most
from flowsheet.numeric.matrices import entries
from flowsheet.numeric.newton import newton
from flowsheet.numeric.point import Point
from flowsheet.numeric.resolution import search_space
from flowsheet.numeric.start import require_constant
from flowsheet.numeric.system import Interface, System
from flowsheet.progress import Progress
from flowsheet.steady.arclength import Arc, Curve
from flowsheet.steady.branch import Branch
from flowsheet.steady.equations import (
    is_isolated,
    is_steady_state,
    steady_equations,
    steady_point,
    steady_search,
    steady_unknowns,
    violation,
)
from flowsheet.steady.inventories import Inventories, inventories
from flowsheet.steady.ranges import read_ends
from flowsheet.steady.roots import effort
from flowsheet.steady.solve import initial_guess, search_steady_state

FAMILY = "there the steady states form a continuous family, as those of an integrating level do."
NEAR_THE_END = 1e-3  # of the range
PADE_ORDER = 12  # enough to place a dead time's first Hopf points to the digits that are given


class BranchPoint(NamedTuple):
    """A point of the branch."""

    args: Floats
    stable: bool
    kind: str = ""


def continuation(
    system: System,
    parameter: Any,
    ends: Any,
    start: Mapping[Any, Any] | None,
    values: Mapping[Any, Any] | None,
) -> Branch:
    """Follow the steady state while the parameter lies between two values."""
    place, name = require_constant(system, parameter, "the parameter"), system.label(parameter)
    first, last = map(system.members(place - 1)[0].checked, read_ends(system, parameter, ends))
    if first == last:
        raise ModelError(f"The range of `{name}` is empty: its two ends are equal.")
    args, guessed = initial_guess(system, values, start)
    if not (isinstance(start, Point) and min(first, last) <= args[place] <= max(first, last)):
        args[place] = first
    kept = inventories(system, args, [place])
    origin = _origin(system, args, guessed, kept, place, (first, last))
    args[place] = origin[place]
    if args[place] == first and _is_steep(system, origin):
        args[place] = first = first + NEAR_THE_END * (last - first)
        origin = search_steady_state(system, args, guessed)
    tracer = _BranchTracer(system, origin, kept, place, (first, last))
    onward = tracer.follow(1)
    closed = len(onward) > 1 and onward[-1].args is onward[0].args
    stops = onward if closed or args[place] == first else tracer.follow(-1)[:0:-1] + onward
    if not closed and not tracer.notes and stops[0].args[place] == stops[-1].args[place]:
        tracer.notes.append(
            f"The branch turns back, and leaves the range where it entered, at `{name}` = "
            f"{stops[-1].args[place]:g}. Widen the range there to see if it returns."
        )
    if len(stops) > 1 and not tracer.is_determined(stops):
        tracer.notes.append(
            f"At each value of `{name}` the steady states form a continuous family, as those of "
            "an integrating level do. The branch is one path among many."
        )
    notes = tuple(dict.fromkeys(tracer.notes))
    for note in notes:
        warn(note)
    points = tuple(steady_point(system, stop.args) for stop in stops)
    stable, kinds = [stop.stable for stop in stops], tuple(stop.kind for stop in stops)
    for end, inner in ((0, 1), (-1, -2)) if len(stops) > 2 else ():
        if not stable[end] and not kinds[end] and is_marginal(system, stops[end].args):
            stable[end] = stable[inner]  # at a brim or at zero flow, it is the branch that counts
    return Branch(name, points, tuple(stable), kinds, notes)


def _is_steep(system: System, args: Floats) -> bool:
    """Whether a slope is infinite, as that of √h is at 0."""
    return not np.isfinite(entries(system.rates.jacobian(args, system.states))).all()


def _origin(
    system: System,
    start: Floats,
    guessed: Indices,
    kept: Inventories,
    place: int,
    ends: tuple[float, float],
) -> Floats:
    """A steady state at the start; or elsewhere in the range, if there it has none or a family."""
    equations = steady_equations(system, kept=kept)
    members: list[Floats] = []
    errors: list[SolveError] = []
    for share in None, NEAR_THE_END, 1, 0.5, 0.1, 0.9:
        if share == NEAR_THE_END and not members:
            continue
        args = start.copy()
        args[place] = start[place] if share is None else ends[0] + share * (ends[1] - ends[0])
        search = steady_search(system, args)
        try:
            with at_most(effort(search, 6000) if errors or members else np.inf):
                args = search_steady_state(system, args, guessed)
                if len(guessed) or _is_steep(system, args) or is_isolated(equations, args, search):
                    return args
                members.append(args)
        except SolveError as error:
            errors.append(error)
    if members:
        return members[0]
    quantity = system.members(place - 1)[0]
    raise SolveError(
        f"The branch has no point to start from, at either end or between. With `{quantity.name}` "
        f"= {amount(start[place], quantity.measure)}: {errors[0]}"
    )


class _BranchTracer:
    """Walks the curve from one point, and notes what it passes."""

    def __init__(
        self, system: System, args: Floats, kept: Inventories, place: int, ends: tuple[float, float]
    ) -> None:
        self._system, self._origin, self._place, self._ends = system, args, place, ends
        self._width, self._inventories = abs(ends[1] - ends[0]), kept.number
        self._equations = steady_equations(system, kept=kept)
        search = search_space(system, np.append(steady_unknowns(system), place), args)
        typical = system.scales(args).typical[system.slots_at(search.free[:-1])]
        # A range that spans decades is walked in proportion to the parameter's own value.
        least = min(map(abs, ends)) or 0.01 * self._width
        least = self._width if ends[0] * ends[1] < 0 else min(least, self._width)
        sizes = np.append(np.maximum(search.sizes[:-1], 0.1 * typical), least)
        self._farthest = 1e6 * np.maximum(typical, 1)
        self._search = replace(search, sizes=sizes)
        self._states = self._search.only(np.arange(len(sizes) - 1))
        self._curve = Curve(self._equations, self._search, np.r_[typical * np.inf, self._width])
        self.notes: list[str] = []

    def follow(self, direction: int) -> list[BranchPoint]:
        """The stops from the origin on, setting out towards the last value or away from it."""
        heading = np.zeros(len(self._search.free))
        heading[-1] = direction * (self._ends[1] - self._ends[0])
        poles = self._poles(self._origin)
        stops = [BranchPoint(self._origin, _all_decay(poles))]
        arcs = self._curve.arcs(self._curve.curve_point(self._origin, heading), lambda *_: True)
        with Progress("Following the branch", self._width) as progress:
            try:
                for whole in arcs:
                    arc, is_last = self._clipped(whole)
                    if self._only_fills(arc):
                        self.notes.append(f"{self._ending(stops[-1].args)} {FAMILY}")
                        break
                    before, poles = poles, self._poles(arc.end.args)
                    if arc.length:
                        stops += self._bifurcations(arc, _growing(before), _growing(poles))
                        stops.append(BranchPoint(arc.end.args, _all_decay(poles)))
                    progress.reach(abs(arc.end.args[self._place] - self._ends[0]))
                    if is_last or self._runs_away(arc.end.args):
                        break
            except SolveError:
                is_alone = is_isolated(self._equations, stops[-1].args, self._states)
                cause = "it could not be followed further." if is_alone else FAMILY
                self.notes.append(f"{self._ending(stops[-1].args)} {cause}")
        return stops

    def is_determined(self, stops: list[BranchPoint]) -> bool:
        """Whether the parameter decides the states, as it must at all but a few points."""
        ends_and_middle = stops[0], stops[len(stops) // 3], stops[-1]
        return any(is_isolated(self._equations, s.args, self._states) for s in ends_and_middle)

    def _only_fills(self, arc: Arc) -> bool:
        """Whether an arc changes an inventory and not the parameter, which no plant would do."""
        stands = max(abs(arc.begin.tangent[-1]), abs(arc.end.tangent[-1])) < 1e-12
        return bool(stands and arc.length) and not is_isolated(
            self._equations, arc.end.args, self._states
        )

    def _runs_away(self, args: Floats) -> bool:
        """Whether a state has grown as if without bound, which is then noted."""
        far = self._states.free[np.abs(args[self._states.free]) > self._farthest]
        if len(far):
            name = self._system.name(self._system.slots_at(far)[0])
            self.notes.append(f"{self._ending(args)} `{name}` has grown a millionfold by then.")
        return bool(len(far))

    def _ending(self, args: Floats) -> str:
        quantity = self._system.members(self._place - 1)[0]
        return (
            f"The branch ends at `{quantity.name}` = {amount(args[self._place], quantity.measure)}:"
        )

    def _clipped(self, arc: Arc) -> tuple[Arc, bool]:
        """The part of an arc within the range and the limits, and whether it is the last."""
        system, curve, place = self._system, self._curve, self._place
        edge = min(max(arc.end.args[place], min(self._ends)), max(self._ends))
        if is_last := edge != arc.end.args[place]:
            length = curve.locate(arc, lambda curve_point: curve_point.args[place] - edge)
            end = curve.within(arc, length)
            exact = end.args.copy()
            exact[place] = edge
            if newton(self._equations, exact, self._states.unbounded()):
                end = end._replace(args=exact)
            arc = Arc(arc.begin, end, length)
        if self._inventories and not is_steady_state(system, arc.end.args):
            raise SolveError("The plant is no longer closed.")
        if not (problem := violation(system, arc.end.args)):
            return arc, is_last
        good, bad = 0.0, arc.length
        for _ in range(30):
            middle = (good + bad) / 2
            good, bad = (
                (good, middle)
                if violation(system, curve.within(arc, middle).args)
                else (middle, bad)
            )
        end = curve.within(arc, good)
        self.notes.append(f"{self._ending(end.args)} beyond that, {problem}")
        return Arc(arc.begin, end, good), True

    def _bifurcations(self, arc: Arc, before: int, after: int) -> list[BranchPoint]:
        curve, found = self._curve, []
        if arc.begin.tangent[-1] * arc.end.tangent[-1] < 0:
            found.append((curve.locate(arc, lambda curve_point: curve_point.tangent[-1]), "fold"))
        # A neutral saddle leaves the number of growing modes as it is, so it is never met here.
        if abs(after - before) != len(found):
            for distance in self._count_changes(arc, (0.0, before), (arc.length, after)):
                poles = self._poles(curve.within(arc, distance).args)
                if (np.abs(poles.real) < 1e-6 * np.abs(poles.imag)).any():
                    found.append((distance, "hopf"))
        return [
            BranchPoint(curve.within(arc, distance).args, False, kind)
            for distance, kind in sorted(found)
        ]

    def _count_changes(
        self, arc: Arc, low: tuple[float, int], high: tuple[float, int]
    ) -> Iterator[float]:
        """Bisect for each place where the number of growing modes changes."""
        if low[1] == high[1]:
            return
        middle = (low[0] + high[0]) / 2
        if high[0] - low[0] < 1e-12:
            yield middle
            return
        here = middle, _growing(self._poles(self._curve.within(arc, middle).args))
        yield from self._count_changes(arc, low, here)
        yield from self._count_changes(arc, here, high)

    def _poles(self, args: Floats) -> Any:
        record = linearization(self._system, args, Interface())
        poles = np.linalg.eigvals(LinearModel(record, pade=PADE_ORDER).A)
        return poles[np.argsort(np.abs(poles))[self._inventories :]]  # each has a pole at zero


def _growing(poles: Any) -> int:
    return int((poles.real > 1e-14 * np.abs(poles).max(initial=0)).sum())


def _all_decay(poles: Any) -> bool:
    return bool((poles.real < -1e-14 * np.abs(poles).max(initial=0)).all())
