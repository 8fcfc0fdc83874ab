"""Sequential quadratic programming in a trust region, in which every trial keeps to the plant's
equations, and is taken only if it is better. So it also comes to rest on a corner.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.optimal.quadratic import Quadratic, Ranges, best_step

RUNAWAY = 1e10  # for choices of size one
STALLED = 1e-4  # of the cost: what ten steps gain, when they only creep along a corner


class Trial(Protocol):
    """Some choices, and what comes of them."""

    choices: Floats
    cost: float
    rows: Floats

    def model(self, multipliers: Floats) -> Quadratic | None:
        """The problem nearby, with a positive definite Hessian."""

    def moved(self: T, step: Floats) -> T | None:
        """Another trial, or None if the plant has no run there."""


T = TypeVar("T", bound=Trial)


def descend(
    trial: T,
    ranges: Ranges,
    tolerance: float,
    radius: float = 0.3,
    pulse: Callable[[], None] = lambda: None,
) -> tuple[T, Floats] | None:
    """The local optimum, where no step longer than `tolerance` helps, and its rows' multipliers."""
    multipliers, weights = np.zeros(len(trial.rows)), np.zeros(len(trial.rows))
    gains: list[float] = []
    for _ in range(300):
        pulse()
        if len(gains) > 10 and sum(gains[-10:]) < STALLED * abs(trial.cost):
            return trial, multipliers
        if np.abs(trial.choices).max() > RUNAWAY or (model := trial.model(multipliers)) is None:
            return None
        while True:
            if (found := best_step(model, trial.choices, ranges, radius)) is None:
                return None
            step, multipliers = found
            length = float(np.abs(step).max(initial=0))
            # Weights no larger than need be, or the limits' curvature would forbid every step.
            weights = np.maximum(2 * np.abs(multipliers).max(initial=0), weights / 2)
            weights = np.minimum(weights, ranges.penalty)
            before = trial.cost + weights @ ranges.misses(trial.rows)
            change = model.gradient @ step + step @ model.hessian @ step / 2
            hoped = trial.cost + change + weights @ ranges.misses(model.rows + model.slopes @ step)
            following = trial.moved(step)
            if length < tolerance or before - hoped < 1e-12 * abs(before):
                is_last_step = following and length < min(tolerance, radius / 2)
                return following if following and is_last_step else trial, multipliers
            gain = before - _merit(following, weights, ranges)
            if following and gain < 0.1 * (before - hoped) and multipliers.any():
                bent = model._replace(rows=following.rows - model.slopes @ step)
                if corrected := best_step(bent, trial.choices, ranges, radius):
                    following = trial.moved(corrected[0])
                    gain = before - _merit(following, weights, ranges)
            if following and gain > 0.1 * (before - hoped):
                radius = max(radius, 2.5 * length) if gain > 0.6 * (before - hoped) else length
                trial, gains = following, [*gains, gain]
                break
            radius = length / 4
            if following is None and radius < tolerance:
                return None
    return None


def _merit(trial: Trial | None, weights: Floats, ranges: Ranges) -> float:
    return np.inf if trial is None else float(trial.cost + weights @ ranges.misses(trial.rows))
