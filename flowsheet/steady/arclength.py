"""Pseudo-arclength continuation: the curve on which n equations hold in n + 1 unknowns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import SolveError
from flowsheet.numeric.kernel import Differentiable, Matrix
from flowsheet.numeric.matrices import factor, finite, sized, with_row
from flowsheet.numeric.newton import SearchSpace, newton

LONGEST = 0.02  # step, in any one unknown, relative to its size
SHORTEST = 1e-10
STRAIGHT = np.cos(np.radians(10))
MOST_STEPS = 20_000


class CurvePoint(NamedTuple):
    """A point of the curve, and its tangent in unknowns scaled by `sizes`."""

    args: Floats
    tangent: Floats
    sizes: Floats


class Arc(NamedTuple):
    """One step along the curve."""

    begin: CurvePoint
    end: CurvePoint
    length: float


class _Cut:
    """The equations, and that of a plane across the curve."""

    def __init__(
        self, equations: Differentiable, free: Indices, normal: Floats, through: Floats
    ) -> None:
        self._equations, self._free, self._normal, self._through = equations, free, normal, through

    def __call__(self, args: Floats) -> Floats:
        return np.append(self._equations(args), self._normal @ (args[self._free] - self._through))

    def jacobian(self, args: Floats, wrt: Indices) -> Matrix:
        return sized(with_row(self._equations.jacobian(args, wrt), self._normal))


class Curve:
    """`search` gives the unknowns and their least sizes. They grow with them, up to `largest`."""

    def __init__(
        self, equations: Differentiable, search: SearchSpace, largest: Floats | float = np.inf
    ) -> None:
        self._equations, self._search, self._largest = equations, search.unbounded(), largest

    def curve_point(self, args: Floats, heading: Floats) -> CurvePoint:
        """A point of the curve, with its tangent on the side of a heading in the unknowns."""
        free = self._search.free
        sizes = np.minimum(np.maximum(self._search.sizes, np.abs(args[free])), self._largest)
        matrix = finite(
            _Cut(self._equations, free, heading / sizes**2, args[free]).jacobian(args, free)
        )
        tangent = (
            factor(matrix, self._search.in_bands(args, sizes)).solve(
                np.eye(1, len(free), len(free) - 1)[0]
            )
            / sizes
        )
        return CurvePoint(args, tangent / (np.linalg.norm(tangent) or 1), sizes)

    def ahead(self, origin: CurvePoint, length: float) -> CurvePoint | None:
        """The point a distance along the tangent."""
        args, free = origin.args.copy(), self._search.free
        args[free] += length * origin.tangent * origin.sizes
        cut = _Cut(self._equations, free, origin.tangent / origin.sizes, args[free])
        if not newton(cut, args, self._search, iterations=12):
            return None
        return self.curve_point(args, origin.tangent * origin.sizes)

    def arcs(self, first: CurvePoint, is_short: Callable[[Floats, Floats], bool]) -> Iterator[Arc]:
        """Steps along the curve, until it closes. If it cannot be followed, a `SolveError`."""
        here, length, free = first, LONGEST / 4, self._search.free
        for count in range(MOST_STEPS):
            length = min(length, LONGEST / max(np.abs(here.tangent).max(), 1e-3))
            there = self.ahead(here, length)
            if (
                there is None
                or not self._is_smooth(here, there, length)
                or not is_short(here.args, there.args)
            ):
                length /= 2
                if length < SHORTEST:
                    break
                continue
            home = (first.args - here.args)[free] / here.sizes
            along = float(home @ here.tangent)
            if count > 5 and 0 < along <= length and np.linalg.norm(home) < 1.02 * along:
                yield Arc(here, first, along)
                return
            yield Arc(here, there, length)
            here, length = there, 1.5 * length
        raise SolveError("The curve of steady states could not be followed further.")

    def within(self, arc: Arc, distance: float) -> CurvePoint:
        """The point some way along an arc."""
        if distance in (0, arc.length):
            return arc.end if distance else arc.begin
        if (found := self.ahead(arc.begin, distance)) is None:
            raise SolveError("The curve of steady states could not be followed further.")
        return found

    def locate(
        self, arc: Arc, test: Callable[[CurvePoint], float], span: tuple[float, float] | None = None
    ) -> float:
        """The distance along an arc at which a test changes its sign."""
        from scipy.optimize import brentq

        low, high = span or (0, arc.length)
        return float(brentq(lambda s: test(self.within(arc, s)), low, high, xtol=1e-14, disp=False))

    def _is_smooth(self, here: CurvePoint, there: CurvePoint, length: float) -> bool:
        chord = (there.args - here.args)[self._search.free] / here.sizes
        turned = there.tangent * there.sizes / here.sizes
        if length < 1e-6:  # a corner, such as a controller's saturation, never gets straighter
            return bool(np.linalg.norm(chord) < 1e-3)
        return bool(
            here.tangent @ turned > STRAIGHT * np.linalg.norm(turned)
            and STRAIGHT * np.linalg.norm(chord) < length
        )
