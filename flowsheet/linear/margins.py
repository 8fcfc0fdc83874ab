"""Stability margins and the ultimate gain, from the exact frequency response."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flowsheet.errors import ModelError
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.frequency import evaluator, frequency_grid, is_stable
from flowsheet.linear.gains import steady_gains
from flowsheet.linear.statespace import Array, eigenvalues
from flowsheet.linear.zeros import zeros
from flowsheet.show.tables import Grid, Tabulated

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, repr=False)
class Margins(Tabulated):
    """How far a loop under negative feedback is from the edge of stability.

    `gain` is the factor on the loop's gain that takes it to the nearest edge: below 1 if the
    gain must not fall, or is too high already. `phase` is in degrees, and `delay` is the extra
    dead time that would use it up. With no crossover a margin is infinite, and its frequency
    None. `stable` says whether the closed loop is, which margins alone do not.
    """

    gain: float
    phase: float
    gain_crossover: float | None
    phase_crossover: float | None
    delay: float
    stable: bool
    time: str = field(default="s", compare=False)

    def _table(self) -> Grid:
        """The three margins, and where they are read."""

        def where(w: float | None) -> str:
            return "no crossover" if w is None else f"at {w:.6g} rad/{self.time}"

        gain = f"{self.gain:.6g}"
        if math.isfinite(self.gain):
            gain += f" ({20 * math.log10(self.gain):.3g} dB)"
        rows = [
            ["gain", gain, where(self.phase_crossover)],
            ["phase", f"{self.phase:.5g}°".replace("inf°", "inf"), where(self.gain_crossover)],
            ["delay", f"{self.delay:.6g} {self.time}", ""],
        ]
        return Grid(f"Margins (the closed loop is {'' if self.stable else 'un'}stable)", (), rows)

    def to_pandas(self) -> pandas.Series[Any]:
        """The margins by name."""
        import pandas

        return pandas.Series(asdict(self), name="margins")


class Ultimate(NamedTuple):
    """The proportional gain at which a loop swings steadily, and the period of the swing."""

    gain: float
    period: float


def margins(loop: DelaySystem, time: str) -> Margins:
    """The margins of a pruned single channel."""
    curve, stable = Curve(loop), _is_stable_under(loop, 1)
    edges = [(gain, w) for gain, w in curve.critical_gains() if gain > 0]
    nearest = sorted(edges, key=lambda edge: round(abs(math.log(edge[0])), 12))
    if edges and not stable:
        # The nearest crossing may only part one unstable range of gains from another.
        tried = dict.fromkeys([*nearest[:4], min(edges)])
        cures = (e for e in tried if _is_stable_under(loop, e[0] * (1.001 if e[0] > 1 else 0.999)))
        nearest = [next(cures, nearest[0])]
    gain, phase_crossover = nearest[0] if nearest else (math.inf, None)
    phases = [(float(np.angle(-curve.at(w), deg=True)) + 0.0, w) for w in curve.gain_crossovers()]
    phase, gain_crossover = min(phases, key=lambda pair: abs(pair[0]), default=(math.inf, None))
    delay = min((math.radians(angle % 360) / w for angle, w in phases), default=math.inf)
    return Margins(
        gain, phase, gain_crossover, phase_crossover, delay if stable else 0, stable, time
    )


def ultimate(channel: DelaySystem) -> Ultimate | None:
    """Where rising proportional gain turns a stable loop into a swinging one, if it ever does."""
    edges = [(gain, w) for gain, w in Curve(channel).critical_gains() if 0 < w < math.inf]
    sign = np.sign(steady_gains(channel).item())
    # Gain of the wrong sign is tried only for a plant that is unstable by itself.
    for side in (sign, -sign) if sign else (1, -1):
        for gain, w in sorted((e for e in edges if e[0] * side > 0), key=_size)[:4]:
            if _is_stable_under(channel, 0.999 * gain):
                return Ultimate(gain, 2 * math.pi / w)
        if sign and is_stable(channel):
            break
    return None


class Curve:
    """The Nyquist curve of a pruned single channel, sampled finely enough to see each crossing."""

    def __init__(self, loop: DelaySystem) -> None:
        self._loop, self._evaluate = loop, evaluator(loop)
        model = loop.rational(2 if loop.looped() else 0).dense()
        self.roots = np.r_[eigenvalues(model.A), zeros(model)]
        w = frequency_grid(self.roots, loop.delays, 3)
        w = np.unique(np.r_[w, self._far_crossover(w[0], 0.1), self._far_crossover(w[-1], 10)])
        self._resolved = math.inf
        if delay := sum(loop.delays):
            # Dead time turns the curve for ever. Follow it for some turns past its last peak
            # and its crossover, since the turns after those only shrink.
            size = abs(self._evaluate(w).ravel())
            matters = np.r_[False, size[1:] > 1.001 * size[:-1]] | (size >= 1)
            turns = min(w[matters].max(initial=0) * delay / (2 * math.pi), 200) + 5
            self._resolved = 2 * math.pi * turns / delay
            w = np.unique(np.r_[w, np.arange(0.5 / delay, self._resolved, 0.5 / delay)])
        response = self._evaluate(w).ravel()
        usable = np.isfinite(response) & (abs(response) > 1e-200)
        self.w, self.response = w[usable], response[usable]

    def at(self, w: float) -> complex:
        """The response at one frequency."""
        return complex(self._evaluate(np.array([w])).item())

    def gain_crossovers(self) -> list[float]:
        """The frequencies at which the magnitude passes through 1."""
        return self._crossings(lambda response: np.log(abs(response)), math.inf)

    def critical_gains(self) -> list[tuple[float, float]]:
        """Each gain, of either sign, that puts a closed-loop pole on the axis, and where."""
        crossings = self._crossings(lambda response: np.sin(np.angle(response)), self._resolved)
        values = [(self.at(w).real, w) for w in crossings]
        values.append((steady_gains(self._loop).item(), 0.0))
        if not self._loop.delays:
            values.append((self._loop.D.toarray().item(), math.inf))
        elif not self._loop.looped():
            # With no lag the curve ends in a circle, and crossings inside that do not count.
            radius = sum(abs(path.D.item()) for _, path in self._loop.paths())
            values = [pair for pair in values if abs(pair[0]) >= radius * (1 - 1e-12)]
            values += [(radius, math.inf), (-radius, math.inf)]
        return [(-1 / value, w) for value, w in values if 0 < abs(value) < math.inf]

    def _far_crossover(self, edge: float, outwards: float) -> list[float]:
        """Frequencies around the point, if any, where an asymptote reaches magnitude 1."""
        inner, outer = abs(self.at(edge)), abs(self.at(edge * outwards))
        if not (0 < inner < math.inf and 0 < outer < math.inf) or 0.5 < outer / inner < 2:
            return []
        decades = math.log(inner) / math.log(inner / outer)
        return [edge * outwards ** (decades + side) for side in (-1, 1)] if decades > 0 else []

    def _crossings(self, measure: Callable[[Array], Array], limit: float) -> list[float]:
        from scipy.optimize import brentq

        def at(w: float) -> float:
            response = self.at(w)
            return float(measure(np.array(response))) if response else 0.0

        w, values = self.w, measure(self.response)
        # A curve that runs along the line, as that of 1/s² does, does not cross it.
        clear = (abs(values) > 1e-12) & (w <= limit)
        w, values = w[clear], values[clear]
        found = []
        for i in np.flatnonzero(values[:-1] * values[1:] < 0):
            root = brentq(at, w[i], w[i + 1], xtol=1e-14 * w[i])
            # The sign also changes by a jump, at a pole or a zero on the axis.
            if abs(at(root * (1 + 1e-12))) < 1e-3:
                found.append(float(root))
        return found


def _size(edge: tuple[float, float]) -> float:
    """A critical gain's size, rounded so that of equal ones the lowest frequency comes first."""
    return round(math.log(abs(edge[0])), 12)


def _is_stable_under(loop: DelaySystem, gain: float) -> bool:
    try:
        return is_stable(loop.closed(gain))
    except ModelError:  # The loop has no lag and a gain of exactly −1.
        return False
