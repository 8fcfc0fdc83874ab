"""The extended Kalman filter in square-root form, and the moving horizon that builds on it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import SolveError
from flowsheet.optimal.descent import descend
from flowsheet.optimal.quadratic import Quadratic, Ranges
from flowsheet.optimal.transition import Step, Transition

PENALTY = 1e9


class Belief(NamedTuple):
    """A memory, whose covariance is `root` times its transpose."""

    memory: Floats
    root: Floats


class Sample(NamedTuple):
    """The arguments `during` a step, if there was one, and `after` it, when some of the outputs
    were measured. `shift` is what the user has added to the estimated inputs before it.
    """

    during: Floats | None
    after: Floats
    shift: Floats
    rows: Indices
    values: Floats
    sigmas: Floats


class Filter:
    """`drift` has a column for each noise that a step adds to the memory. `low` and `high` are the
    limits of the memory's states and constants, and `sizes` the scales of all of it.
    """

    def __init__(
        self, transition: Transition, drift: Floats, low: Floats, high: Floats, sizes: Floats
    ) -> None:
        self.transition, self.drift, self.low, self.high, self.sizes = (
            transition,
            drift,
            low,
            high,
            sizes,
        )

    def update(self, belief: Belief, sample: Sample) -> Belief:
        """Kalman's step. Its estimate is cut off at the limits, beyond which there is no model."""
        memory, root = belief.memory + sample.shift, belief.root
        if sample.during is not None:
            step = self.transition.advance(memory, sample.during)
            memory, root = self.inside(step.values), np.hstack([step.response(root), self.drift])
        if len(sample.rows):
            seen = self.transition.observe(memory, sample.after)
            slopes = seen.response(root)[sample.rows] / sample.sigmas[:, None]
            surprise = (sample.values - seen.values[sample.rows]) / sample.sigmas
            left, gains, right = np.linalg.svd(slopes, full_matrices=False)
            along = root @ right.T
            memory = memory + along @ (gains / (1 + gains**2) * (surprise @ left))
            root = root - along * (1 - 1 / np.sqrt(1 + gains**2)) @ right
        return Belief(self.inside(memory), self.narrowed(root))

    def inside(self, memory: Floats) -> Floats:
        """Within the limits."""
        count = len(self.low)
        return np.concatenate([np.clip(memory[:count], self.low, self.high), memory[count:]])

    def narrowed(self, root: Floats) -> Floats:
        """A root of the same covariance, with no more columns than that needs."""
        if not root.size:
            return root
        spreads = np.linalg.norm(root, axis=1, keepdims=True) + 1e-9 * self.sizes[:, None]
        left, values, _ = np.linalg.svd(root / spreads, full_matrices=False)
        kept = values > 1e-12 * values[0]
        return np.asarray(spreads * left[:, kept] * values[kept])


class Window:
    """The likeliest run through some samples, given the belief before them, within the limits.

    Its choices, each of variance one, are the start's departure along the belief's root, and then
    each step's noises.
    """

    def __init__(self, filter_: Filter, arrival: Belief, samples: Sequence[Sample]) -> None:
        self.filter, self.arrival, self.samples = filter_, arrival, samples
        steps = sum(sample.during is not None for sample in samples)
        self.count = arrival.root.shape[1] + steps * filter_.drift.shape[1]
        dynamics, sizes = filter_.transition.dynamics, filter_.transition.sizes
        self.limited = np.flatnonzero(np.isfinite(filter_.low) | np.isfinite(filter_.high))
        self.margins = slice(dynamics.margins.start - dynamics.outputs.start, None)
        self.scales = np.r_[filter_.sizes[self.limited], sizes.rows[dynamics.margins]]

    def best(self, past: Sequence[Floats]) -> tuple[Belief, list[Floats]] | None:
        """The belief after the last sample, and the memory before and after each step.

        The search sets out from the `past` memories of the window before.
        """
        first = _Trial.of(self, np.zeros(self.count), None, past) or _Trial.of(
            self, np.zeros(self.count), None
        )
        if first is None:
            return None
        count, filter_ = len(self.scales) - len(self.limited), self.filter
        floor = np.r_[filter_.low[self.limited], np.zeros(count)] / self.scales
        ceiling = np.r_[filter_.high[self.limited], np.full(count, np.inf)] / self.scales
        floor, ceiling = (np.tile(x, len(first.memories)) for x in (floor, ceiling))
        free = np.full(self.count, np.inf)
        ranges = Ranges(-free, free, floor, ceiling, np.full(len(floor), PENALTY))
        best = first
        if self.count:
            if (found := descend(first, ranges, 1e-4, radius=100)) is None:
                return None
            best = found[0]
            # On a limit, as with a reactant at zero, there may be no slope towards a better run.
            inner = self._from_inside(best.memories[0])
            if inner and (found := descend(inner, ranges, 1e-4, radius=100)):
                best = min(best, found[0], key=lambda x: x.cost + 1e6 * ranges.misses(x.rows).sum())
        if (linear := best.slopes()) is None:
            return None
        errors, _, last = linear
        _, gains, right = np.linalg.svd(
            np.vstack([np.eye(self.count), errors]), full_matrices=False
        )
        root = filter_.narrowed(last @ right.T / gains)
        return Belief(filter_.inside(best.memories[-1]), root), best.memories

    def _from_inside(self, start: Floats) -> _Trial | None:
        """A trial whose start has moved off the limits that it is on, by half its spread."""
        filter_, count = self.filter, len(self.filter.low)
        spreads = np.linalg.norm(self.arrival.root[:count], axis=1)
        step = np.minimum(spreads, filter_.high - filter_.low) / 2
        own, near = start[:count], 1e-3 * step
        inward = step * (1.0 * (own < filter_.low + near) - (own > filter_.high - near))
        if not inward.any():
            return None
        return _Trial.of(self, np.zeros(self.count), None, [np.r_[own + inward, start[count:]]])


class _Trial:
    def __init__(
        self, window: Window, choices: Floats, near: _Trial | None, past: Sequence[Floats]
    ) -> None:
        """Given `past` memories, the choices are set so as to follow those."""
        self._window, self.choices = window, choices
        transition, drift, (memory, root) = (
            window.filter.transition,
            window.filter.drift,
            window.arrival,
        )
        sizes, used = window.filter.sizes, root.shape[1]

        def chosen(memory: Floats, directions: Floats, first: int) -> Floats:
            own = slice(first, first + directions.shape[1])
            if len(self.memories) < len(past) and directions.size:
                gap = (past[len(self.memories)] - memory) / sizes
                choices[own] = np.linalg.lstsq(directions / sizes[:, None], gap, rcond=1e-6)[0]
            self.memories.append(memory + directions @ choices[own])
            return self.memories[-1]

        self.memories: list[Floats] = []
        self._steps: list[Step | None] = []
        self._seen: list[Step] = []
        first = window.samples[0]
        memory, errors = chosen(memory + first.shift * (first.during is None), root, 0), []
        if window.samples[0].during is not None:
            self._seen.append(
                transition.observe(
                    memory, window.samples[0].during, near._seen[0] if near else None
                )
            )
        for k, sample in enumerate(window.samples):
            step = None
            if sample.during is not None:
                step = transition.advance(
                    memory + sample.shift, sample.during, near._steps[k] if near else None
                )
                memory, used = chosen(step.values, drift, used), used + drift.shape[1]
            seen = transition.observe(
                memory, sample.after, near._seen[len(self._seen)] if near else None
            )
            errors.append((seen.values[sample.rows] - sample.values) / sample.sigmas)
            self._steps.append(step)
            self._seen.append(seen)
        self._errors = np.concatenate(errors)
        self.cost = float(choices @ choices + self._errors @ self._errors)
        self.rows = np.concatenate(
            [
                np.r_[memory[window.limited], seen.values[window.margins]] / window.scales
                for memory, seen in zip(self.memories, self._seen, strict=True)
            ]
        )

    @classmethod
    def of(
        cls, window: Window, choices: Floats, near: _Trial | None, past: Sequence[Floats] = ()
    ) -> _Trial | None:
        try:
            return cls(window, choices, near, past)
        except SolveError:
            return None

    def moved(self, step: Floats) -> _Trial | None:
        return self.of(self._window, self.choices + step, self)

    def model(self, multipliers: Floats) -> Quadratic | None:
        if (linear := self.slopes()) is None:
            return None
        errors, rows, _ = linear
        hessian = 2 * (np.eye(len(self.choices)) + errors.T @ errors)
        return Quadratic(hessian, 2 * (self.choices + self._errors @ errors), self.rows, rows)

    def slopes(self) -> tuple[Floats, Floats, Floats] | None:
        """Of the errors, the limited rows and the last memory."""
        window, root = self._window, self._window.arrival.root
        drift, used = window.filter.drift, root.shape[1]
        moves = np.pad(root, [(0, 0), (0, window.count - used)])
        errors, rows, sights = [], [], iter(self._seen)

        def observe() -> Floats:
            shown = next(sights).response(moves)
            rows.append(
                np.vstack([moves[window.limited], shown[window.margins]]) / window.scales[:, None]
            )
            return shown

        try:
            if self._steps[0] is not None:
                observe()
            for sample, step in zip(window.samples, self._steps, strict=True):
                if step is not None:
                    moves = step.response(moves)
                    moves[:, used : (used := used + drift.shape[1])] = drift
                errors.append(observe()[sample.rows] / sample.sigmas[:, None])
        except SolveError:
            return None
        return np.vstack(errors), np.vstack(rows), moves
