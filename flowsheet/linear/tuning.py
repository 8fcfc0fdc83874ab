"""Simple models of a channel, and the classic rules that tune a PID from them."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from flowsheet.errors import ModelError, SolveError, unknown_name, warn
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.frequency import is_stable
from flowsheet.linear.margins import Ultimate, ultimate
from flowsheet.linear.responses import horizon, step_response
from flowsheet.linear.statespace import StateSpace
from flowsheet.linear.transfer import TransferFunction, transfer_function

if TYPE_CHECKING:
    import pandas as pd

_RULES = ("SIMC", "Ziegler-Nichols", "Cohen-Coon")
_CONTROLLERS = ("P", "PI", "PID")
FILTER = 10  # the default N of a PID


class FOPDT(NamedTuple):
    """First order plus dead time: gain · exp(−dead_time · s) / (time_constant · s + 1)."""

    gain: float
    time_constant: float
    dead_time: float

    def to_pandas(self) -> pd.Series[float]:
        """The three numbers by name."""
        import pandas as pd

        return pd.Series(list(self), index=list(self._fields), dtype=float)


class Settings(TypedDict):
    """What `PID` takes, in SI. A term that the controller lacks is None."""

    gain: float
    Ti: float | None
    Td: float | None


def fopdt(channel: DelaySystem, name: str) -> FOPDT:
    """By the half rule for plain lags, and otherwise from two points of the step response."""
    function = transfer_function(channel, 2)
    if not function.gain or function.integrators < 0:
        raise ModelError(f"{name} has no steady gain. Choose an input that moves this output.")
    settles = is_stable(channel) if function.pade else (function.poles.real < 0).all()
    if function.integrators or not settles:
        raise ModelError(
            f"{name} does not settle after a step, so no first-order model fits it. "
            'Tune an integrator by "SIMC", and an unstable plant by "Ziegler-Nichols".'
        )
    if _is_plain(function):
        (lag,), dead_time = _half_rule(function, 1)
        return FOPDT(function.gain, lag, dead_time)
    # A true first-order response passes these two levels at θ + τ/3 and θ + τ.
    early, late = (_time_to(channel, function.gain, 1 - math.exp(-x), name) for x in (1 / 3, 1))
    lag = min(1.5 * (late - early), late - function.dead_time)
    return FOPDT(function.gain, max(lag, 0.0), late - lag)


def ultimate_point(channel: DelaySystem, name: str) -> Ultimate:
    """The ultimate gain and period, or an error that says why there are none."""
    if (found := ultimate(channel)) is None:
        raise ModelError(
            f"{name} has no ultimate gain: no proportional gain takes it from stable to swinging. "
            'Add the lags or dead time of its sensor and valve, or tune by "SIMC".'
        )
    return found


def tune(
    channel: DelaySystem, name: str, rule: str, controller: str, tau_c: float | None
) -> Settings:
    """The settings of an ideal PID by a named rule, with a warning if its loop is unstable."""
    settings = _by_rule(channel, name, rule, controller, tau_c)
    with suppress(SolveError, ModelError):  # where stability cannot be decided
        if not is_stable(channel.after(_controller(settings)).closed(1)):
            warn(
                f"{name} does not suit the rule {rule}: with these settings the loop is unstable. "
                "Try another rule, or a longer `tau_c`, and look at the margins."
            )
    return settings


def _controller(settings: Settings) -> StateSpace:
    """A `PID` with its usual filter."""
    gain, Ti, Td = settings["gain"], settings["Ti"], settings["Td"]
    poles = [0.0] * (Ti is not None) + ([-FILTER / Td] if Td else [])
    residues = [gain / Ti] if Ti else []
    residues += [-gain * FILTER**2 / Td] if Td else []
    through = gain * (1 + FILTER if Td else 1)
    inputs = np.ones((len(poles), 1))
    return StateSpace(np.diag(poles), inputs, np.array([residues]), np.array([[through]]))


def _by_rule(
    channel: DelaySystem, name: str, rule: str, controller: str, tau_c: float | None
) -> Settings:
    spelt = {re.sub(r"[\W_]", "", known).lower(): known for known in _RULES}
    chosen = spelt.get(re.sub(r"[\W_]", "", str(rule)).lower())
    if chosen is None:
        raise unknown_name(str(rule), _RULES, "tuning rule")
    if controller not in _CONTROLLERS:
        raise unknown_name(str(controller), _CONTROLLERS, "controller")
    if chosen == "SIMC":
        return _simc(channel, name, controller, tau_c)
    if tau_c is not None:
        raise ModelError(f'Only "SIMC" takes `tau_c`. Leave it out for "{chosen}".')
    if chosen == "Cohen-Coon":
        return _cohen_coon(fopdt(channel, name), name, controller)
    gain, period = ultimate_point(channel, name)
    return {
        "P": Settings(gain=0.5 * gain, Ti=None, Td=None),
        "PI": Settings(gain=0.45 * gain, Ti=period / 1.2, Td=None),
        "PID": Settings(gain=0.6 * gain, Ti=period / 2, Td=period / 8),
    }[controller]


def _simc(channel: DelaySystem, name: str, controller: str, tau_c: float | None) -> Settings:
    function = transfer_function(channel, 2)
    if function.gain and function.integrators in (0, 1) and _is_plain(function):
        gain = function.gain
        lags, dead_time = _half_rule(function, 2 if controller == "PID" else 1)
    elif function.integrators > 0:
        raise ModelError(
            f"{name} is more than one integrator with lags and dead time, which the SIMC rule "
            "does not cover. Choose settings by their margins, or from `plot.root_locus()`."
        )
    else:
        gain, lag, dead_time = fopdt(channel, name)
        lags = [lag]
    speed = dead_time + (dead_time if tau_c is None else tau_c)
    if speed <= 0:
        raise ModelError(
            f"{name} has no dead time to limit its speed. "
            "Give `tau_c`, the time constant that the closed loop should have."
        )
    if not lags[0]:
        raise ModelError(f"{name} has no lag, so SIMC gives it no proportional gain. Add a sensor.")
    gain = (1 if function.integrators else lags[0]) / (gain * speed)
    Ti, Td = min(lags[0], 4 * speed), sum(lags[1:])
    if controller == "P":
        return Settings(gain=gain, Ti=None, Td=None)
    # The rule is stated for the series form, and `PID` has the ideal one.
    factor = 1 + Td / Ti
    return Settings(gain=gain * factor, Ti=Ti * factor, Td=Td / factor or None)


def _cohen_coon(model: FOPDT, name: str, controller: str) -> Settings:
    gain, lag, delay = model
    if not delay or not lag:
        raise ModelError(
            f'{name} lacks a lag or a dead time, and the Cohen-Coon rule needs both. Use "SIMC".'
        )
    r = delay / lag
    base = 1 / (gain * r)
    if controller == "P":
        return Settings(gain=base * (1 + r / 3), Ti=None, Td=None)
    if controller == "PI":
        return Settings(gain=base * (0.9 + r / 12), Ti=delay * (30 + 3 * r) / (9 + 20 * r), Td=None)
    Ti, Td = delay * (32 + 6 * r) / (13 + 8 * r), delay * 4 / (11 + 2 * r)
    return Settings(gain=base * (4 / 3 + r / 4), Ti=Ti, Td=Td)


def _is_plain(function: TransferFunction) -> bool:
    """Whether there are only lags, inverse responses and dead time, as the half rule needs."""
    roots = np.r_[function.poles, -function.zeros]
    # Rounding splits a repeated pole into a barely complex cluster.
    return not function.pade and bool((abs(roots.imag) <= -1e-3 * roots.real).all())


def _half_rule(function: TransferFunction, count: int) -> tuple[list[float], float]:
    """Skogestad's rule: keep `count` lags, and share the next between the last and dead time."""
    lags = [-1 / float(pole) if pole else math.inf for pole in function.poles.real]
    lags = sorted(lags, reverse=True) + [0.0] * (count + 1)
    kept, half = lags[:count], lags[count] / 2
    kept[-1] += half
    inverse = float((1 / function.zeros.real).sum())
    return kept, function.dead_time + half + sum(lags[count + 1 :]) + inverse


def _time_to(channel: DelaySystem, gain: float, share: float, name: str) -> float:
    """When the step response first reaches a share of its final value."""
    t = np.linspace(0, horizon(channel), 201)
    for _ in range(6):
        reached = np.flatnonzero(step_response(channel, t) / gain >= share)
        if not len(reached):
            raise SolveError(f"The step response of {name} is too slow to fit. See `plot.step()`.")
        if not reached[0]:
            return float(t[0])
        t = np.linspace(t[reached[0] - 1], t[reached[0]] * (1 + 1e-11), 41)
    return float(t[-1])
