"""Transfer functions in time-constant form."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from flowsheet.errors import ModelError, unknown_name
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.frequency import evaluator
from flowsheet.linear.modes import minimal
from flowsheet.linear.statespace import Array, eigenvalues
from flowsheet.linear.zeros import zeros
from flowsheet.show.spelling import printable
from flowsheet.show.tables import Grid

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class TransferFunction:
    """gain · Π(1 − s/zero) / Π(1 − s/pole) · exp(−dead_time · s), with no cancelled mode.

    A root at the origin gives the factor s, so with an integrator `gain` is the slope of the
    ramp. `pade` is the order that stands in for dead times which are no common factor, or None.
    """

    gain: float
    zeros: Array
    poles: Array
    dead_time: float = 0.0
    pade: int | None = None

    @property
    def integrators(self) -> int:
        """The count of poles at the origin, less that of zeros there."""
        return int((self.poles == 0).sum() - (self.zeros == 0).sum())

    @property
    def numerator(self) -> Array:
        """The coefficients above the line, highest power first."""
        above, below = (np.prod(-roots[roots != 0]) for roots in (self.zeros, self.poles))
        return np.atleast_1d(self.gain * below / above * np.poly(self.zeros)).real

    @property
    def denominator(self) -> Array:
        """The coefficients below the line, highest power first. The first is 1."""
        return np.atleast_1d(np.poly(self.poles)).real

    def __call__(self, s: ArrayLike) -> Any:
        """The value at a complex number, or at each of an array."""
        at = np.asarray(s, complex)
        above, below = (
            np.where(roots == 0, at[..., None], 1 - at[..., None] / np.where(roots, roots, 1))
            for roots in (self.zeros, self.poles)
        )
        if not below.all():
            raise ModelError("The transfer function is infinite at its poles. Choose another `s`.")
        # Factors are divided in pairs, since either product alone can overflow.
        paired = len(self.zeros)
        factors = np.prod(above / below[..., :paired], -1) * np.prod(1 / below[..., paired:], -1)
        return self.gain * factors * np.exp(-self.dead_time * at)

    def to_pandas(self) -> pd.Series[Any]:
        """The gain, zeros, poles and dead time by name."""
        import pandas as pd

        return pd.Series(vars(self))

    def __repr__(self) -> str:
        """Such as `12.8 exp(-1 s) / (16.7 s + 1)`."""
        above = [f"{self.gain:.6g}", *_factors(self.zeros)]
        if self.dead_time:
            above.append(f"exp(-{self.dead_time:.6g} s)")
        text, below = " ".join(above), _factors(self.poles)
        if below:
            text += f" / {below[0]}" if len(below) == 1 else f" / ({' '.join(below)})"
        if self.pade is not None:
            text += f"   [dead time as a Padé approximation of order {self.pade}]"
        return printable(text)


class TransferMatrix(dict[tuple[str, str], TransferFunction]):
    """The transfer function of each channel, as `matrix[output, input]` by name or place."""

    def _names(self) -> list[list[str]]:
        return [list(dict.fromkeys(pair[side] for pair in self)) for side in (0, 1)]

    def __missing__(self, key: tuple[str | int, str | int]) -> TransferFunction:
        if not isinstance(key, tuple) or len(key) != 2:
            raise ModelError("Pick a transfer function as `matrix[output, input]`.")
        pair = []
        for name, known, what in zip(key, self._names(), ("output", "input"), strict=True):
            if not isinstance(name, int) and str(name) not in known:
                raise unknown_name(str(name), known, what)
            pair.append(known[name] if isinstance(name, int) else str(name))
        return self[pair[0], pair[1]]

    def __call__(self, s: ArrayLike) -> Array:
        """The values at `s`, by output and input."""
        outputs, inputs = self._names()
        return np.array([[self[y, u](s) for u in inputs] for y in outputs])

    def to_pandas(self) -> pd.DataFrame:
        """A row for each channel."""
        import pandas as pd

        channels = pd.MultiIndex.from_tuples(list(self), names=["output", "input"])
        return pd.DataFrame([vars(function) for function in self.values()], index=channels)

    def _repr_html_(self) -> str:
        rows = [(u, y, str(function)) for (y, u), function in self.items()]
        return Grid("Transfer functions", ("from", "to", ""), rows).html()

    def __repr__(self) -> str:
        return printable("\n".join(f"{u} -> {y}:  {function}" for (y, u), function in self.items()))


def transfer_function(channel: DelaySystem, pade: int) -> TransferFunction:
    """The transfer function of a pruned channel."""
    delays = [0.0]
    if channel.delays:
        delays = [] if channel.looped() else [delay for delay, _ in channel.paths()]
    exact = bool(delays) and bool(np.allclose(delays, delays[0], rtol=1e-12, atol=0))
    rational = channel.rational(0 if exact else pade)
    model = minimal(rational.dense())
    shape = TransferFunction(1.0, zeros(model), eigenvalues(model.A))
    if not model.A.size and not model.D.any():
        return TransferFunction(0.0, shape.zeros, shape.poles)
    # Just below the slowest corner the response is large, and no root is near.
    corners = abs(np.r_[shape.zeros, shape.poles])
    w = 0.37 * corners[corners > 0].min() if corners.any() else 1.0
    gain = float((evaluator(rational)(np.array([w])).item() / shape(1j * w)).real)
    if exact:
        return TransferFunction(gain, shape.zeros, shape.poles, dead_time=delays[0])
    return TransferFunction(gain, shape.zeros, shape.poles, pade=pade)


def _rejoined(roots: Any) -> Any:
    """The roots, with each cluster that rounding has made of a repeated one put back together."""
    roots = np.array(roots, complex)
    for root in roots[roots != 0]:
        near = abs(roots / root - 1) < 0.05
        shares = roots[near] / roots[near].mean()
        if np.allclose(np.poly(shares), np.poly(np.ones(len(shares))), rtol=1e-10, atol=0):
            mean = roots[near].mean()
            roots[near] = mean if abs(mean.imag) > 1e-10 * abs(mean) else mean.real
    return roots


def _factors(roots: Any) -> list[str]:
    factors, roots = [], _rejoined(roots)
    for root in sorted(roots[roots.imag >= 0], key=abs):
        if not root:
            factors.append("s")
        elif not root.imag:
            factors.append(f"({_term(-1 / root.real, 's')} + 1)")
        else:
            square, linear = abs(root) ** -2, -2 * (1 / root).real
            middle = f" {'+' if linear > 0 else '-'} {_term(abs(linear), 's')}" if linear else ""
            factors.append(f"({_term(square, 's^2')}{middle} + 1)")
    return [text if n == 1 else f"{text}^{n}" for text, n in Counter(factors).items()]


def _term(coefficient: float, power: str) -> str:
    text = f"{coefficient:.6g}"
    return {"1": power, "-1": f"-{power}"}.get(text, f"{text} {power}")
