"""All the steady states at which one variable lies in a range.

One state's equation is set aside. The others then hold along curves, on which that equation's
residual is a function of arclength alone, and its zeros are the steady states.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, SolveError, warn
from flowsheet.numeric.effort import at_most
from flowsheet.numeric.kernel import RowSubset
from flowsheet.numeric.matrices import dense, finite
from flowsheet.numeric.newton import newton
from flowsheet.numeric.point import Point, start_arguments
from flowsheet.numeric.start import fit, items
from flowsheet.numeric.system import System
from flowsheet.progress import Progress
from flowsheet.steady.arclength import LONGEST, Arc, Curve, CurvePoint
from flowsheet.steady.equations import (
    is_isolated,
    is_steady_state,
    scattered,
    steady_equations,
    steady_point,
    steady_search,
    violation,
)
from flowsheet.steady.inventories import inventories
from flowsheet.steady.ranges import read_range
from flowsheet.steady.roots import LARGEST_TESTED, NO_STATES, around_guess, effort
from flowsheet.steady.solve import search_steady_state

SEEDS = 9
RANDOM_STARTS = 40
FEW_STATES = 8  # up to which each equation is set aside in turn


def steady_states(system: System, values: Mapping[Any, Any] | None, within: Any) -> list[Point]:
    """The steady states found, in the order of the variable."""
    ranges = list(items(within, "within"))
    if len(ranges) != 1:
        raise ModelError("`within` gives the range of one variable, as in {'r.T': (300, 450)}.")
    ((key, ends),) = ranges
    scan = _Scan(
        system,
        start_arguments(system, None, values, strict=False),
        key,
        *read_range(system, key, ends),
    )
    roots: list[Floats] = []
    free, slack = scan.search.free, 1e-9 * (scan.high - scan.low)
    family = (
        f"The steady states of `{system.flat.sketch.name}` form a continuous family, as those of a "
        "closed plant or an integrating level do. Only those with the start's inventories count."
    )
    if scan.is_closed:
        warn(family)
    for args in scan.candidates():
        is_root = False
        with at_most(effort(scan.search, 500)):
            is_root = newton(scan.equations, args, scan.search)
        if not is_root or (scan.is_closed and not is_steady_state(system, args)):
            continue
        sizes = np.abs(args[free]) + 1e-3 * scan.search.sizes
        if any((np.abs(args - other)[free] < 1e-7 * sizes).all() for other in roots):
            continue
        if not scan.low - slack <= scan.value(args) <= scan.high + slack or violation(system, args):
            continue
        if not is_isolated(scan.equations, args, scan.search):
            if not scan.is_closed:
                warn(family)
            own = search_steady_state(system, scan.start, NO_STATES)
            is_within = scan.low - slack <= scan.value(own) <= scan.high + slack
            return [steady_point(system, own)] * is_within
        roots.append(args)
    return [steady_point(system, args) for args in sorted(roots, key=scan.value)]


class _Scan:
    """The search along one variable."""

    def __init__(self, system: System, start: Floats, key: Any, low: float, high: float) -> None:
        self._system, self.start, self.low, self.high = system, start, low, high
        self._slot = system.slot(key)
        self._variable = system.slot_function([self._slot])
        if not np.isin(self._variable.used, system.states).any():
            raise ModelError(
                f"`{system.label(key)}` does not depend on the states, so it cannot tell steady "
                "states apart. Give `within` a state; to vary a parameter, use `continuation`."
            )
        kept = inventories(system, start, ())
        self.equations, self.is_closed = steady_equations(system, kept=kept), kept.number > 0
        self.search = steady_search(system, start)
        self._chief = int(np.abs(self._gradient(start) * self.search.sizes).argmax())
        self._set_aside(self._chief)

    def value(self, args: Floats) -> float:
        """The variable."""
        return float(self._variable(args)[0])

    def candidates(self) -> Iterator[Floats]:
        """Arguments at or near steady states."""
        with suppress(SolveError):
            yield search_steady_state(self._system, self.start, NO_STATES)
        count, shares = len(self.search.free), (np.arange(SEEDS) + 0.5) / SEEDS
        randoms = RANDOM_STARTS if count <= LARGEST_TESTED else 0
        # A curve on which the variable stands still is met only with another equation set aside.
        others = np.delete(np.arange(count), self._chief).tolist() if count <= FEW_STATES else []
        random = np.random.default_rng(0)
        with Progress("Searching", 1 + randoms + len(others)) as progress:
            for share in shares:
                yield from self._from(self.start.copy(), share)
            for k in range(randoms):
                progress.reach(1 + k)
                self._place(args := scattered(self.start, self.search, random), random.uniform())
                yield args
                yield from self._from(self._drawn(random), random.uniform())
            for k, equation in enumerate(others):
                progress.reach(1 + randoms + k)
                self._set_aside(equation)
                for share in shares:
                    yield from self._from(self.start.copy(), share)

    def _set_aside(self, equation: int) -> None:
        self._aside = equation
        self._others = RowSubset(
            self.equations, np.delete(np.arange(len(self.search.free)), equation)
        )
        self._curve = Curve(self._others, self.search)
        self._visited: list[Floats] = []

    def _drawn(self, random: np.random.Generator) -> Floats:
        """The states of the variable's measure anywhere in its range, and the others at rest."""
        system, search, free, args = self._system, self.search, self.search.free, self.start.copy()
        measure = system.measures[self._slot]
        kin = np.array([system.measures[slot] == measure for slot in system.slots_at(free)])
        drawn = random.uniform(self.low, self.high, len(free))
        args[free[kin]] = np.clip(drawn, search.low, search.high)[kin]
        around_guess(system, args, search, np.union1d(free[kin], free[self._chief]))
        return args

    def _place(self, args: Floats, share: float) -> bool:
        """Put the variable some way along its range."""
        target = {self._slot: self.low + share * (self.high - self.low)}
        return fit(self._system, args, target, self.search.free[[self._chief]])

    def _from(self, args: Floats, share: float) -> Iterator[Floats]:
        if self._place(args, share):
            loose = np.delete(np.arange(len(self.search.free)), self._chief)
            if newton(self._others, args, self.search.only(loose)):
                yield from self._along(args.copy())
            yield args

    def _gradient(self, args: Floats) -> Floats:
        return np.asarray(dense(finite(self._variable.jacobian(args, self.search.free)))[0])

    def _along(self, seed: Floats) -> Iterator[Floats]:
        """The zeros on the curve through a seed, unless that curve has been followed already."""
        free, width = self.search.free, self.high - self.low
        sizes = np.maximum(np.abs(seed[free]), self.search.sizes)
        if (
            self._visited
            and np.abs((self._visited - seed[free]) / sizes).max(axis=1).min() < LONGEST
        ):
            return
        heading = np.eye(1, len(free), self._chief)[0]
        for sign in 1, -1:
            with suppress(SolveError):  # the other seeds take up a curve that breaks off
                for arc in self._curve.arcs(
                    self._curve.curve_point(seed, sign * heading),
                    lambda a, b: abs(self.value(a) - self.value(b)) < width / 40,
                ):
                    self._visited.append(arc.end.args[free])
                    yield from self._zeros(arc)
                    states = arc.end.args[free]
                    outside = np.maximum(self.search.low - states, states - self.search.high)
                    if (
                        not self.low <= self.value(arc.end.args) <= self.high
                        or (outside > 0.01 * sizes).any()
                    ):
                        break
                    if (np.abs(states) > 1e6 * sizes).any():
                        break

    def _zeros(self, arc: Arc) -> Iterator[Floats]:
        def residual(curve_point: CurvePoint) -> float:
            return float(self.equations(curve_point.args)[self._aside])

        def slope(curve_point: CurvePoint) -> float:
            jacobian = finite(self.equations.jacobian(curve_point.args, self.search.free))
            return float((jacobian @ (curve_point.tangent * curve_point.sizes))[self._aside])

        # Near a fold two zeros share one arc, with a turning point between them.
        cuts = [0.0, arc.length]
        if slope(arc.begin) * slope(arc.end) < 0:
            cuts.insert(1, self._curve.locate(arc, slope))
        for span in pairwise(cuts):
            if (
                residual(self._curve.within(arc, span[0]))
                * residual(self._curve.within(arc, span[1]))
                <= 0
            ):
                yield self._curve.within(arc, self._curve.locate(arc, residual, span)).args.copy()
