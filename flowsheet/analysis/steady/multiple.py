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

from flowsheet.analysis.numeric.kernel import Rows
from flowsheet.analysis.numeric.matrices import dense, finite
from flowsheet.analysis.numeric.newton import newton
from flowsheet.analysis.numeric.start import fit, items
from flowsheet.analysis.numeric.system import System
from flowsheet.analysis.point import Point, begin
from flowsheet.analysis.steady.curve import LONGEST, Arc, Curve, Station
from flowsheet.analysis.steady.ranges import read_range
from flowsheet.analysis.steady.rest import (
    breach,
    is_isolated,
    rest_equations,
    rest_unknowns,
    scattered,
    steady_point,
)
from flowsheet.analysis.steady.solve import LARGEST_TESTED, NO_STATES, around_guess, find_rest
from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, SolveError, warn
from flowsheet.progress import Progress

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
        system, begin(system, None, values, strict=False), key, *read_range(system, key, ends)
    )
    roots: list[Floats] = []
    free, slack = scan.search.free, 1e-9 * (scan.high - scan.low)
    for v in scan.candidates():
        if not newton(scan.equations, v, scan.search):
            continue
        sizes = np.abs(v[free]) + 1e-3 * scan.search.sizes
        if any((np.abs(v - other)[free] < 1e-7 * sizes).all() for other in roots):
            continue
        if not scan.low - slack <= scan.value(v) <= scan.high + slack or breach(system, v):
            continue
        if not is_isolated(scan.equations, v, scan.search):
            warn(
                f"The steady states of `{system.flat.sketch.name}` form a continuous family, "
                "as those of a closed plant or an integrating level do. One of them stands for all."
            )
            return [steady_point(system, v)]
        roots.append(v)
    return [steady_point(system, v) for v in sorted(roots, key=scan.value)]


class _Scan:
    """The search along one variable."""

    def __init__(self, system: System, start: Floats, key: Any, low: float, high: float) -> None:
        self._system, self._start, self.low, self.high = system, start, low, high
        self._slot = system.slot(key)
        self._variable = system.slot_probe([self._slot])
        if not np.isin(self._variable.used, system.states).any():
            raise ModelError(
                f"`{system.label(key)}` does not depend on the states, so it cannot tell steady "
                "states apart. Give `within` a state; to vary a parameter, use `continuation`."
            )
        self.equations = rest_equations(system)
        self.search = system.search(rest_unknowns(system), start)
        self._chief = int(np.abs(self._gradient(start) * self.search.sizes).argmax())
        self._set_aside(self._chief)

    def value(self, v: Floats) -> float:
        """The variable."""
        return float(self._variable(v)[0])

    def candidates(self) -> Iterator[Floats]:
        """Arguments at or near steady states."""
        with suppress(SolveError):
            yield find_rest(self._system, self._start, NO_STATES)
        count, shares = len(self.search.free), (np.arange(SEEDS) + 0.5) / SEEDS
        randoms = RANDOM_STARTS if count <= LARGEST_TESTED else 0
        # A curve on which the variable stands still is met only with another equation set aside.
        others = np.delete(np.arange(count), self._chief).tolist() if count <= FEW_STATES else []
        random = np.random.default_rng(0)
        with Progress("Searching", 1 + randoms + len(others)) as progress:
            for share in shares:
                yield from self._from(self._start.copy(), share)
            for k in range(randoms):
                progress.reach(1 + k)
                self._place(v := scattered(self._start, self.search, random), random.uniform())
                yield v
                yield from self._from(self._drawn(random), random.uniform())
            for k, equation in enumerate(others):
                progress.reach(1 + randoms + k)
                self._set_aside(equation)
                for share in shares:
                    yield from self._from(self._start.copy(), share)

    def _set_aside(self, equation: int) -> None:
        self._aside = equation
        self._others = Rows(self.equations, np.delete(np.arange(len(self.search.free)), equation))
        self._curve = Curve(self._others, self.search)
        self._visited: list[Floats] = []

    def _drawn(self, random: np.random.Generator) -> Floats:
        """The states of the variable's measure anywhere in its range, and the others at rest."""
        system, search, free, v = self._system, self.search, self.search.free, self._start.copy()
        measure = system.measures[self._slot]
        kin = np.array([system.measures[slot] == measure for slot in system.slots_at(free)])
        drawn = random.uniform(self.low, self.high, len(free))
        v[free[kin]] = np.clip(drawn, search.low, search.high)[kin]
        around_guess(system, v, search, np.union1d(free[kin], free[self._chief]))
        return v

    def _place(self, v: Floats, share: float) -> bool:
        """Put the variable some way along its range."""
        target = {self._slot: self.low + share * (self.high - self.low)}
        return fit(self._system, v, target, self.search.free[[self._chief]])

    def _from(self, v: Floats, share: float) -> Iterator[Floats]:
        if self._place(v, share):
            loose = np.delete(np.arange(len(self.search.free)), self._chief)
            if newton(self._others, v, self.search.only(loose)):
                yield from self._along(v.copy())
            yield v

    def _gradient(self, v: Floats) -> Floats:
        return np.asarray(dense(finite(self._variable.jacobian(v, self.search.free)))[0])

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
                    self._curve.station(seed, sign * heading),
                    lambda a, b: abs(self.value(a) - self.value(b)) < width / 40,
                ):
                    self._visited.append(arc.end.v[free])
                    yield from self._zeros(arc)
                    states = arc.end.v[free]
                    outside = np.maximum(self.search.low - states, states - self.search.high)
                    if (
                        not self.low <= self.value(arc.end.v) <= self.high
                        or (outside > 0.01 * sizes).any()
                    ):
                        break
                    if (np.abs(states) > 1e6 * sizes).any():
                        break

    def _zeros(self, arc: Arc) -> Iterator[Floats]:
        def residual(station: Station) -> float:
            return float(self.equations(station.v)[self._aside])

        def slope(station: Station) -> float:
            jacobian = finite(self.equations.jacobian(station.v, self.search.free))
            return float((jacobian @ (station.tangent * station.sizes))[self._aside])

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
                yield self._curve.within(arc, self._curve.locate(arc, residual, span)).v.copy()
