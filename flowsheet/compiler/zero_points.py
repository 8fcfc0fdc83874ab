"""Whether an expression is an absolute temperature or pressure, or a difference of them.

That decides whether "10 degC" is 283.15 K or 10 K. A mean of temperatures moves with them all, and
`T1 - T2` stays where it is. `T - 293.15` moves with T, but has lost its zero.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.dimensions import dimension_of
from flowsheet.compiler.ledger import Ledger
from flowsheet.compiler.symbolic import evaluated, nodes, stack, substitute
from flowsheet.language.expressions import DELAY, HIDDEN, TIME, USUAL, unpack_placeholder
from flowsheet.language.quantity import Quantity
from flowsheet.measures import dimension


class _Sizes(NamedTuple):
    """A usual absolute value; the largest number that is only a correction to one, such as a
    sensor's bias; and the range of those that are themselves absolute values.
    """

    usual: float
    correction: float
    reference: tuple[float, float]


_SIZES = {"K": _Sizes(300, 30, (200, np.inf)), "Pa": _Sizes(3e5, 1e4, (0.98e5, 1.04e5))}


class Probe:
    """An expression, tried at usual values. `doubts` lists those of K and Pa that it may be in."""

    def __init__(self, ledger: Ledger, expression: SX) -> None:
        self._expression = _undelayed(expression)
        self._symbols = casadi.symvar(self._expression)
        self._places = [ledger.find(symbol) for symbol in self._symbols]
        self._quantities = [
            Quantity("", "", "variable", "s" if casadi.is_equal(symbol, TIME) else "")
            if k is None
            else ledger.quantities[k]
            for k, symbol in zip(self._places, self._symbols, strict=True)
        ]
        self.doubts = {q.measure.removeprefix("delta_") for q in self._quantities} & _SIZES.keys()

    def measure(self, supposed: Mapping[int, str] | None = None) -> str:
        """K, Pa, or the difference of either; or "" if it is none of them for certain."""
        quantities = [
            q._replace(measure=supposed[k]) if supposed and k is not None and k in supposed else q
            for k, q in zip(self._places, self._quantities, strict=True)
        ]
        if not quantities or not self._expression.is_scalar(True):
            return ""
        pairs = zip(self._symbols, quantities, strict=True)
        found = dimension_of(self._expression, {s.element_hash(): q.measure for s, q in pairs})
        for base in _SIZES:
            if found == dimension(base):
                self.doubts = {base}
                # What has no measure may be small, as a bias is, or an absolute value itself.
                verdicts = {self._verdict(base, quantities, x) for x in (1, _SIZES[base].usual)}
                return verdicts.pop() if len(verdicts) == 1 else ""
        return ""

    def _verdict(self, base: str, quantities: list[Quantity], unmeasured: float) -> str:
        usual, correction, (least, most) = _SIZES[base]
        # Slightly apart, since a logarithmic mean has no value where all are equal.
        apart = 1 + 1e-4 * np.sqrt(np.arange(len(quantities)))
        point = np.array([_usual_value(q, unmeasured) for q in quantities]) * apart
        symbols = stack(self._symbols)
        rows = stack([self._expression, casadi.gradient(self._expression, symbols)])
        value, *rest = evaluated(rows, symbols, [point])[0]
        slopes, measures = np.array(rest), np.array([q.measure for q in quantities])
        if not np.isfinite([value, *slopes]).all():
            return ""
        weight = slopes[measures == base].sum()
        # A factor far from 1 changes the measure, as in `p / 1e5`.
        reach = np.abs(slopes[(measures == base) | (measures == f"delta_{base}")]).sum()
        if not 0.25 <= reach <= 8:
            return ""
        if abs(weight - 1) < 1e-3:
            if -correction < value - usual < least:
                return base
            return f"delta_{base}" if least <= usual - value <= most else ""
        if abs(weight) < 1e-3:
            if abs(value) < correction:
                return f"delta_{base}"
            return base if least <= value <= most else ""
        return ""


def _usual_value(quantity: Quantity, unmeasured: float) -> float:
    if quantity.measure in _SIZES:
        return _SIZES[quantity.measure].usual
    if quantity.kind in ("parameter", "input") and quantity.value is not None:
        return quantity.value
    return 1 if quantity.measure else unmeasured


def _undelayed(expression: SX) -> SX:
    """The expression with each `delay` replaced by what it delays, and with no switches."""
    delayed = []
    if expression.is_scalar(True) and casadi.depends_on(expression, HIDDEN):
        branches = nodes(expression, {casadi.OP_IF_ELSE_ZERO})
        found = (unpack_placeholder(b) for b in branches if casadi.is_equal(b.dep(0), HIDDEN))
        delayed = [(symbol, argument) for symbol, argument, _ in found if symbol.name() == DELAY]
    for symbol, argument in reversed(delayed):  # the outermost first
        expression = substitute(expression, symbol, argument)
    return substitute(expression, stack([HIDDEN, USUAL]), 0)
