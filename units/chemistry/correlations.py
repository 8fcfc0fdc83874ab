"""A pure liquid's properties against temperature, in the forms of DIPPR and of the VDI Heat Atlas.

Each has a value at any temperature, since a solver may look anywhere. Beyond its range a vapour
pressure follows Clausius and Clapeyron's line, and the others keep their last value.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from casadi import SX, evalf, exp, fmax, fmin, jacobian, log, substitute

from flowsheet import usually

STANDARD_T = 298.15  # K: where a pure liquid's enthalpy is zero, and a reaction's heat holds
ENDS_AT = 0.995  # of the critical temperature, at which the forms have infinite slopes


class Correlation(NamedTuple):
    """A `form`, with its coefficients in SI, that holds from `low` to `high` K."""

    form: Callable[..., SX]
    coefficients: tuple[float, ...]
    low: float
    high: float
    source: str

    def __call__(self, T: SX) -> SX:
        """Its value, which stays as it is beyond the range."""
        return self.form(self.within(T), *self.coefficients)

    def within(self, T: SX) -> SX:
        """The nearest temperature in the range."""
        return usually(T, fmin(fmax(T, self.low), self.high))


def vapour_pressure(law: Correlation, T: SX) -> SX:
    """With ln p a straight line in 1/T beyond the range."""
    own = SX.sym("T")
    slope = own**2 * jacobian(law.form(own, *law.coefficients), own)
    below, above = (float(evalf(substitute(slope, own, SX(end)))) for end in (law.low, law.high))
    beyond = below * (1 / law.low - 1 / fmin(T, law.low)) + above * (
        1 / law.high - 1 / fmax(T, law.high)
    )
    return exp(law(T) + usually(0, beyond))


def enthalpy(heat_capacity: Correlation, T: SX) -> SX:
    """∫ cp dT, from 25 °C."""
    integral = heat_capacity._replace(form=INTEGRALS[heat_capacity.form])
    end = SX(min(max(STANDARD_T, integral.low), integral.high))
    at_standard = integral.form(end, *integral.coefficients)
    at_standard += heat_capacity.form(end, *integral.coefficients) * (STANDARD_T - end)
    return integral(T) - at_standard + usually(0, heat_capacity(T) * (T - integral.within(T)))


def logarithm(T: SX, A: float, B: float, C: float, D: float, E: float) -> SX:
    """DIPPR 101, for the logarithm of a vapour pressure or a viscosity."""
    return A + B / T + C * log(T) + D * T**E


def watson(T: SX, Tc: float, A: float, B: float, C: float, D: float) -> SX:
    """DIPPR 106, for a latent heat."""
    reduced = T / Tc
    return A * (1 - reduced) ** (B + C * reduced + D * reduced**2)


def polynomial(T: SX, *coefficients: float) -> SX:
    """DIPPR 100, for a heat capacity."""
    return sum((a * T**n for n, a in enumerate(coefficients)), SX(0))


def near_critical(T: SX, Tc: float, A: float, B: float, C: float, D: float) -> SX:
    """DIPPR 114, for a heat capacity that is known up to the critical point."""
    t = 1 - T / Tc
    return A**2 / t + polynomial(t, *_series(A, B, C, D))


def rackett(T: SX, A: float, B: float, Tc: float, D: float) -> SX:
    """DIPPR 105, as a molar volume."""
    return B ** (1 + (1 - T / Tc) ** D) / A


def ppds(T: SX, M: float, Tc: float, critical: float, A: float, B: float, C: float, D: float) -> SX:
    """The VDI Heat Atlas's density, as a molar volume."""
    t = 1 - T / Tc
    return M / (critical + A * t**0.35 + B * t ** (2 / 3) + C * t + D * t ** (4 / 3))


def _series(A: float, B: float, C: float, D: float) -> tuple[float, ...]:
    return B, -2 * A * C, -A * D, -(C**2) / 3, -C * D / 2, -(D**2) / 5


def _polynomial_integral(T: SX, *coefficients: float) -> SX:
    return polynomial(T, 0, *(a / n for n, a in enumerate(coefficients, 1)))


def _near_critical_integral(T: SX, Tc: float, A: float, B: float, C: float, D: float) -> SX:
    t = 1 - T / Tc
    return -Tc * (A**2 * log(t) + _polynomial_integral(t, *_series(A, B, C, D)))


INTEGRALS: dict[Callable[..., SX], Callable[..., SX]] = {
    polynomial: _polynomial_integral,
    near_critical: _near_critical_integral,
}
