"""SciPy, on rates by hand. It has no switches, loops or dead time, so those are by hand too."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import brentq

from benchmarks import plants, problem
from benchmarks.problem import BAND, Floats
from benchmarks.tools import Solvers, solvers

METHODS = "RK45", "DOP853", "LSODA"


def thermostat(p: plants.Thermostat) -> Solvers:
    """A call from each switch to the next, which is a terminal event."""

    def switch(_: float, x: Floats, on: bool) -> float:
        return x[1] - (p.off_above if on else p.on_below)

    def rates(_: float, x: Floats, on: bool) -> list[float]:
        return p.rates(x, on)

    switch.terminal = True

    def run(method: str, rtol: float) -> Floats:
        now, x, on, rows = 0.0, p.start, False, []
        while True:
            options = {"events": switch, "args": (on,), "rtol": rtol, "atol": rtol}
            piece = solve_ivp(rates, (now, p.times[-1]), x, method, p.times[len(rows) :], **options)
            rows.extend(np.transpose(piece.y))
            if piece.status != 1:
                return np.array(rows)
            now, x, on = piece.t_events[0][0], piece.y_events[0][0], not on

    return solvers(run, *METHODS)


def valves(p: plants.Valves) -> Solvers:
    """`brentq` solves the loop within the rates."""

    def run(method: str, rtol: float) -> Floats:
        def rates(t: float, x: Floats) -> list[float]:
            h = float(x[0])
            between = brentq(p.imbalance, 0, p.weight * h, (h,), rtol=max(rtol / 100, 1e-15))
            return [p.rate(t, between, math.sin)]

        return _smooth(rates, p, method, rtol=rtol, atol=rtol / 100)

    return solvers(run, "odeint", "DOP853", "Radau")


def dead_time(p: plants.DeadTime) -> Solvers:
    """The method of steps: a call for each dead time, which reads the last one's dense output."""

    def rates(t: float, x: Floats, past: Callable[[float], Floats]) -> list[float]:
        return p.rates(x, past(t - p.tau)[0])

    def run(method: str, rtol: float) -> Floats:
        x, past, rows = p.start, lambda _: p.start, [p.start]
        options = {"dense_output": True, "first_step": p.tau, "rtol": rtol, "atol": rtol * p.scales}
        for now in np.arange(0, p.times[-1], p.tau):
            piece = solve_ivp(rates, (now, now + p.tau), x, method, args=(past,), **options)
            x, past = piece.y[:, -1], piece.sol
            rows.extend(past(p.times[(now < p.times) & (p.times <= now + p.tau)]).T)
        return np.array(rows)

    return solvers(run, *METHODS)


def cascade(p: plants.Cascade) -> Solvers:
    """Vectorised NumPy. `odeint` is told of the band, and Radau is given the sparse Jacobian."""
    hints = {"odeint": {"ml": BAND, "mu": BAND}, "Radau": {"jac": lambda _, x: problem.jacobian(x)}}

    def run(method: str, rtol: float) -> Floats:
        options = {"rtol": rtol, "atol": problem.SCALE * rtol, **hints.get(method, {})}
        return _smooth(lambda _, x: problem.rates(x), p, method, **options)

    return solvers(run, "odeint", "RK45", "Radau")


def _smooth(rates: Callable[..., Any], p: plants.Plant, method: str, **options: Any) -> Floats:
    if method == "odeint":  # LSODA, with the stepping kept out of Python
        return odeint(rates, p.start, p.times, tfirst=True, mxstep=10**6, **options)
    return solve_ivp(rates, p.times[[0, -1]], p.start, method, p.times, **options).y.T
