"""The laws of a pipe's friction. Each gives the loss, and may declare quantities on the pipe."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from casadi import SX, fabs, fmax, fmin, log10

from flowsheet import Equation, Limit, ModelError, Relation, Value, to_si, usually, warn

if TYPE_CHECKING:
    from units.piping.pipe import Pipe

CREEP = 1e-3  # m/s: below this, a cubic stands in for a power of the flow, whose slope would vanish
LAMINAR, TURBULENT = 2000, 4000  # the Reynolds numbers between which the flow is neither
LEAST_REYNOLDS = 1e-3  # 64/Re is reported for no less, so that it is finite at rest
ROUGHEST = 0.05  # of the diameter: where Moody's chart ends
USUAL_COEFFICIENTS = 30, 170  # Hazen and Williams's C, from a badly corroded pipe to a smooth one


class FrictionLaw:
    """What the laws share."""

    def loss(self, pipe: Pipe) -> SX:
        """The pressure that friction takes, with the sign of the flow."""
        raise NotImplementedError

    def equations(self, pipe: Pipe) -> Iterator[Relation]:
        """The equations of the law's own variables."""
        yield from ()


class ConstantFactor(FrictionLaw):
    """Darcy and Weisbach's law, with a given factor."""

    def loss(self, pipe: Pipe) -> SX:
        F = pipe.F
        square = F * fabs(F)
        if not pipe.inertia:  # the flow has to follow from the loss
            square = usually(square, _signed_power(F, 2, CREEP * pipe.a))
        return _darcy(pipe, pipe.friction, square)


class Roughness(FrictionLaw):
    """Darcy and Weisbach's law, with the factor of Moody's chart."""

    def __init__(self, pipe: Pipe, roughness: Value, diameter: Value) -> None:
        name = f"{pipe.name}.roughness"
        self._viscosity = pipe.liquid_property(
            "viscosity", "Pa*s", pipe.fluid.viscosity_at(pipe.inlet, name)
        )
        pipe.roughness = pipe.parameter("roughness", roughness, "m", low=0)
        height = to_si(roughness, "m", name)
        share = height / to_si(diameter, "m", f"{pipe.name}.diameter")
        finding = f"`{name}` is {height:g} m, or {share:.2g} of the diameter"
        advice = "Plain numbers are metres: for steel, write '0.045 mm'."
        if share >= 0.5:
            raise ModelError(f"{finding}, which leaves no bore. {advice}")
        if share > ROUGHEST:
            warn(f"{finding}, and Colebrook's law is known only up to {ROUGHEST}. {advice}")
        # With no measure, their great range does not set the scale of the plant's other ratios.
        pipe.Re, pipe.friction = pipe.variable("Re"), pipe.variable("friction")
        self._turbulence = pipe.variable("turbulence", "1")
        self._colebrook = pipe.variable("colebrook", "1")

    def loss(self, pipe: Pipe) -> SX:
        # In the flow alone, so that a network's loop has no unknown as steep as 64/Re.
        F, per_flow = pipe.F, self._reynolds(pipe, 1)
        size = fmax(fabs(F), 1 / per_flow)
        Re = per_flow * size
        friction = _blend(Re, _turbulence(Re), _colebrook(fmax(Re, LAMINAR), pipe))
        return usually(_darcy(pipe, pipe.friction, F * fabs(F)), _darcy(pipe, friction, F * size))

    def equations(self, pipe: Pipe) -> Iterator[Relation]:
        Re, name = pipe.Re, pipe.name
        reason = f"`{name}.roughness` is over half of `{name}.diameter`, which leaves no bore."
        yield Limit("bore", pipe.diameter / 2 - pipe.roughness, reason)
        yield Equation("Reynolds", Re, self._reynolds(pipe, fabs(pipe.F)))
        yield Equation("transition", self._turbulence, _turbulence(Re))
        turbulent = usually(Re, fmax(Re, LAMINAR))
        yield Equation("Colebrook", self._colebrook, _colebrook(turbulent, pipe))
        moving = usually(Re, fmax(Re, LEAST_REYNOLDS))
        yield Equation("Moody", pipe.friction, _blend(moving, self._turbulence, self._colebrook))

    def _reynolds(self, pipe: Pipe, F: SX | int) -> SX:
        return pipe.density * F * pipe.diameter / (pipe.a * self._viscosity)


class HazenWilliams(FrictionLaw):
    """The waterworks' law, with the constants that EPANET has in SI."""

    def __init__(self, pipe: Pipe, coefficient: Value) -> None:
        # With no measure: the law is a fit, whose constant hides one.
        pipe.hazen_williams = pipe.parameter("hazen_williams", coefficient, positive=True)
        name, (low, high) = f"{pipe.name}.hazen_williams", USUAL_COEFFICIENTS
        if not low <= to_si(coefficient, "1", name) <= high:
            warn(
                f"`{name}` is {coefficient}, but real pipes have a C of {low} to {high}. "
                "If it is Darcy's factor or a roughness, give it as `friction` or `roughness`."
            )

    def loss(self, pipe: Pipe) -> SX:
        F = pipe.F
        power = usually(F * fabs(F) ** 0.852, _signed_power(F, 1.852, CREEP * pipe.a))
        head = 10.667 * pipe.length * power / (pipe.hazen_williams**1.852 * pipe.diameter**4.871)
        return pipe.density * pipe.g * head


def _darcy(pipe: Pipe, friction: SX, square: SX) -> SX:
    return friction * pipe.length / pipe.diameter * pipe.density * square / (2 * pipe.a**2)


def _signed_power(F: SX, n: float, band: SX) -> SX:
    """F |F|ⁿ⁻¹, joined across zero by the cubic that matches its value and its slope."""
    size = fmax(fabs(F), band)
    return F * size ** (n - 1) * (3 - n + (n - 1) * (F / size) ** 2) / 2


def _turbulence(Re: SX) -> SX:
    """How far the flow is through its transition, from 0 to 1."""
    return fmin(fmax((Re - LAMINAR) / (TURBULENT - LAMINAR), 0), 1)


def _blend(Re: SX, turbulence: SX, turbulent: SX) -> SX:
    return 64 / Re + turbulence**2 * (3 - 2 * turbulence) * (turbulent - 64 / Re)


def _colebrook(Re: SX, pipe: Pipe) -> SX:
    """Colebrook's factor, in the explicit form of Zigrang and Sylvester (1982)."""
    wall = pipe.roughness / (3.7 * pipe.diameter)
    inner = log10(wall - 5.02 / Re * log10(wall + 13 / Re))
    return 0.25 / log10(wall - 5.02 / Re * inner) ** 2
