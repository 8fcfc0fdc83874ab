"""The plants that are raced, and their right answers, which no raced solver has a hand in."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.integrate import ode
from scipy.optimize import brentq

from benchmarks import problem
from benchmarks.problem import BAND, Floats


class Plant:
    """`kind` names its function in each tool. `exact` has a column for each state."""

    kind: str
    title: str
    times: Floats
    start: Floats

    def exact(self) -> Floats:
        raise NotImplementedError


class Thermostat(Plant):
    """A heated tank under an on-off switch that reads a lagging sensor."""

    kind, title, times = "thermostat", "Thermostat", np.linspace(0, 1000, 501)
    start = np.array([320.0, 320.0])  # the tank and its sensor; the heater is off
    on_below, off_above = 319, 321

    @staticmethod
    def rates(x: Any, on: float) -> list[Any]:
        return [0.01 * (290 - x[0]) + 0.6 * on, (x[0] - x[1]) / 2]

    def exact(self) -> Floats:
        """The closed form from one switch to the next."""

        def course(t: Floats | float, first: Floats, goal: float) -> Floats:
            slow = (first[0] - goal) * np.exp(-t / 100)
            fast = (first[1] - goal - (first[0] - goal) / 0.98) * np.exp(-t / 2)
            return goal + np.array([slow, slow / 0.98 + fast])

        def miss(t: float, first: Floats, goal: float, threshold: float) -> float:
            return float(course(t, first, goal)[1] - threshold)

        run, now, first, is_on = np.empty((len(self.times), 2)), 0.0, self.start, False
        while now <= self.times[-1]:
            goal, threshold = (350, self.off_above) if is_on else (290, self.on_below)
            length = brentq(miss, 0, 100, (first, goal, threshold), xtol=1e-14)
            later = now <= self.times
            run[later] = course(self.times[later] - now, first, goal).T
            now, first, is_on = now + length, course(length, first, goal), not is_on
        return run


class Valves(Plant):
    """A tank with a swinging feed drains through two valves. The pressure between is a loop."""

    kind, title, times = "valves", "Nonlinear loop", np.linspace(0, 1800, 501)
    start = np.array([1.0])  # the level, in a tank of 1 m²
    first, second, weight = 1e-4, 8e-5, 1000 * 9.80665  # the two Cv, and ρ g
    mean, swing, period = 0.005, 0.003, 300
    guess = 6000.0  # of the gauge pressure between the valves

    def rate(self, t: Any, p: Any, sin: Callable[[Any], Any]) -> Any:
        return self.mean + self.swing * sin(2 * np.pi / self.period * t) - self.second * p**0.5

    def imbalance(self, p: Any, h: Any) -> Any:
        return self.first * (self.weight * h - p) ** 0.5 - self.second * p**0.5

    def exact(self) -> Floats:
        """With the loop solved on paper, which no tool is told."""
        share = self.first**2 / (self.first**2 + self.second**2)
        return _by_vode(lambda t, h: self.rate(t, share * self.weight * h, np.sin), self, 1e-14)


class DeadTime(Plant):
    """A heated tank under a PI controller that reads its temperature late, and so rings."""

    kind, title, times = "dead_time", "Dead time", np.linspace(0, 320, 321)
    start = np.array([318.0, 0.0])  # the temperature, and the controller's integral
    scales = np.array([1.0, 1e4])  # the absolute tolerances over the relative one
    tau, setpoint, gain, Ti, bias = 8, 320, 5e5, 60, 1.2e6

    def rates(self, x: Any, late: Any) -> list[Any]:
        action = self.gain * (self.setpoint - late)
        return [0.01 * (290 - x[0]) + (self.bias + action + x[1]) / 4e6, action / self.Ti]

    def exact(self) -> Floats:
        """The power series on each dead time, from that on the one before."""
        constant = np.array(self.rates([0, 0], 0))
        run, series = np.empty((len(self.times), 2)), np.outer(np.eye(30)[0], self.start)
        for now in np.arange(0, self.times[-1], self.tau):
            before, series = series, np.zeros_like(series)
            series[0] = polyval(self.tau, before)
            for k in range(len(series) - 1):
                slope = self.rates(series[k], before[k, 0]) - (k > 0) * constant
                series[k + 1] = slope / (k + 1)
            later = now <= self.times
            run[later] = polyval(self.times[later] - now, series).T
        return run


class Cascade(Plant):
    """The example `cascade`, from a start that is cold and empty of A."""

    kind, times = "cascade", problem.TIMES

    def __init__(self, stages: int) -> None:
        self.stages, self.start = stages, problem.start(stages)
        self.title = f"Cascade, N = {stages:,}"

    def exact(self) -> Floats:
        rtol = 1e-14 if self.stages <= 30 else 1e-11  # far below any error that it judges
        options = {"method": "bdf", "lband": BAND, "uband": BAND}
        return _by_vode(lambda _, x: problem.rates(x), self, rtol, **options)


def error(answer: Floats, exact: Floats) -> float:
    """The largest difference in any state, as a share of that state's largest value."""
    return float((abs(answer - exact) / abs(exact).max(axis=0)).max())


def _by_vode(rates: Callable[..., Floats], plant: Plant, rtol: float, **options: Any) -> Floats:
    solver = ode(rates).set_integrator("vode", rtol=rtol, atol=rtol, nsteps=10**6, **options)
    solver.set_initial_value(plant.start)
    run = np.array([plant.start, *(solver.integrate(t).copy() for t in plant.times[1:])])
    if not solver.successful():
        raise ArithmeticError(f"The reference failed on: {plant.title}.")
    return run
