"""Whether a plant is stable at a point, by its linearization there."""

from __future__ import annotations

from flowsheet.compiler.symbolic import Floats
from flowsheet.linear import frequency
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.linearize import linearization
from flowsheet.linear.statespace import eigenvalues
from flowsheet.numeric.system import Interface, System

PADE_ORDER = 3


def is_stable(system: System, args: Floats) -> bool:
    """Whether every small disturbance of the states dies away."""
    return bool(frequency.is_stable(_unforced(system, args)))


def is_marginal(system: System, args: Floats) -> bool:
    """Whether the slowest mode neither grows nor decays."""
    poles = eigenvalues(_unforced(system, args).rational(PADE_ORDER).A)
    return bool(abs(poles.real.max()) <= 1e-10 * abs(poles).max() + 1e-15)


def _unforced(system: System, args: Floats) -> DelaySystem:
    return linearization(system, args, Interface()).matrices().without_instant_delays()
