"""An MPC's targets, which it sees coming, and its weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, listing
from flowsheet.measures import to_si
from flowsheet.numeric.start import items
from flowsheet.numeric.system import System
from flowsheet.optimal.horizon import Horizon, Situation
from flowsheet.optimal.terms import Manipulated, Terms
from flowsheet.simulation.signals import Signal, Target, Waveform

MOVE_WEIGHT = 0.1  # of a move across its range, beside an error as large as that move would cause


class Tracking:
    """`weights` are the tracked outputs' and then the inputs', and NaN until they are known."""

    def __init__(
        self, system: System, terms: Terms, track: Any, weights: Any, over: Manipulated
    ) -> None:
        pairs = list(items(track, "track"))
        self.terms = [terms.add(key, "A key of `track`") for key, _ in pairs]
        self._targets: list[Signal | float] = []
        for term, (_, target) in zip(self.terms, pairs, strict=True):
            if isinstance(target, Signal):
                target._waveform(
                    Target(term.name, term.measure, 0)
                )  # to refuse a wrong measure now
            self._targets.append(
                target
                if isinstance(target, Signal)
                else to_si(target, term.measure, f"the target of {term.name}")
            )

        def identity(name: str) -> int | str:
            return system.slot(name) if system.knows(name) else name

        names = [term.name for term in (*self.terms, *over.terms)]
        rows = {identity(name): k for k, name in enumerate(names)}
        self._given = np.full(len(names), np.nan)
        for key, weight in items(weights, "weights"):
            name = Terms(system).add(key, "A key of `weights`").name
            if identity(name) not in rows:
                raise ModelError(
                    f"`weights` is for what is in `track` or `over`, which is {listing(names)}, "
                    f"and not for `{name}`."
                )
            self._given[rows[identity(name)]] = found = to_si(
                weight, "", f"the weight of {name}", difference=True
            )
            if found < 0:
                raise ModelError(
                    f"The weight of `{name}` cannot be negative, but it is {weight!r}."
                )
        self.weights = self._given.copy()
        self._waveforms: list[Waveform | float] = []
        self._unit = 1.0

    def begin(self, horizon: Horizon, args: Floats, past: Floats, bias: Floats) -> None:
        """Signals set out from the outputs' present values. An output's scale is how far the inputs
        can move it within the horizon, but no more than its size.
        """
        aims, program, count = horizon.aims, horizon.program, len(self.terms)
        dynamics, sizes = horizon.grid.dynamics, horizon.grid.sizes
        rows = [dynamics.outputs.start + term.row for term in self.terms]
        present = dynamics.rows(dynamics.nodes(args[None]), args)[0, rows]
        self._waveforms = [
            target._waveform(Target(term.name, term.measure, value))
            if isinstance(target, Signal)
            else target
            for term, target, value in zip(self.terms, self._targets, present, strict=True)
        ]
        self.weights = np.ones(len(self._given))
        now = self.situation(args, past, bias, horizon.step.span, aims.steps)
        largest = np.maximum(sizes.rows[rows], np.abs(now.targets).max(axis=0))
        largest *= [0.1 if term.measure == "K" else 1 for term in self.terms]
        reach, cost = (
            largest,
            sizes.rows[dynamics.outputs.start + aims.cost.row] if aims.cost else 0,
        )
        together = np.tile(np.eye(len(bias)), (aims.moves, 1))
        if linear := program.linearized(horizon.held(now), horizon.goal(now).p, together):
            slopes = np.abs(linear.slopes).sum(axis=1)
            found = slopes[: count * aims.steps].reshape(aims.steps, count).max(axis=0)
            reach = np.where(found > 1e-9 * largest, np.minimum(found, largest), largest)
            cost = np.clip(
                slopes[count * aims.steps + program.choices] / aims.steps, 1e-3 * cost, 1e3 * cost
            )
        outputs = np.where(np.isnan(self._given[:count]), 1 / reach**2, self._given[:count])
        errors = np.maximum(reach, np.abs(now.targets - present).max(axis=0))
        usual = MOVE_WEIGHT * ((outputs @ reach**2 / count) if count else 0.01 * cost)
        moves = np.where(np.isnan(self._given[count:]), usual / aims.inputs**2, self._given[count:])
        self.weights = np.r_[outputs, moves]
        self._unit = float(outputs @ errors**2 + cost + moves @ aims.inputs**2 / aims.steps) or 1.0

    def situation(
        self, args: Floats, past: Floats, bias: Floats, dt: float, steps: int
    ) -> Situation:
        """With the targets at the end of each coming step."""
        targets = np.empty((steps, len(self.terms)))
        for k, target in enumerate(self._waveforms):
            if isinstance(target, Waveform):
                times = (args[0] + dt * np.arange(1, steps + 1)) * (1 + 1e-12)
                targets[:, k] = target.line(times)[0] + target.waves(times)
            else:
                targets[:, k] = target
        return Situation(args, past, bias, targets, self.weights, self._unit)
