"""What an MPC reads of the plant: its states, or what an estimator makes of its measurements."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import ModelError, listing, warn
from flowsheet.language.quantity import amount
from flowsheet.numeric.start import require_constant
from flowsheet.numeric.system import System
from flowsheet.optimal.estimator import Estimator
from flowsheet.optimal.readings import readings
from flowsheet.optimal.sizes import usual_sizes
from flowsheet.optimal.terms import Manipulated

NOISE = 0.1  # of a state's size: how far an honest reading may be past a limit


class Sensing:
    """`places` are those of the constants that it sets. It reads no parameter from the plant."""

    def __init__(
        self, system: System, over: Manipulated, estimator: Estimator | None, dt: float
    ) -> None:
        self._system, self._over, self._estimator = system, over, estimator
        self._loads: list[str] = []
        if estimator is not None:
            self._refuse_misfit(estimator, dt)
            self._loads = [name for name in estimator._loads if system.knows(name)]
        taken = {*over.places.tolist(), *(system.slot(name) + 1 for name in self._loads)}
        self._disturbances = [
            n for n in system.interface.disturbances if system.slot(n) + 1 not in taken
        ]
        self._places = {
            name: system.slot(name) + 1 for name in (*over.names, *self._disturbances, *self._loads)
        }
        self.places = np.array([*self._places.values()], dtype=np.intp)
        slots = system.slots_at(system.states)
        noise = NOISE * usual_sizes(system, system.defaults)[system.states]
        noise[[system.measures[slot] == "K" for slot in slots]] = 0
        self._least, self._most = system.low[slots] - noise, system.high[slots] + noise

    def reset(self) -> None:
        """Put the estimator back."""
        if self._estimator is not None:
            self._estimator.reset()

    def compare_values(self, args: Floats, used: Indices) -> None:
        """Warn of the constants `used` that the estimator has otherwise, as after a fit."""
        if self._estimator is None:
            return
        system, other, differing = self._system, self._estimator._system, []
        for place in np.setdiff1d(used, np.r_[self.places, system.held]).tolist():
            if (
                other.knows(name := system.name(place - 1))
                and (slot := other.slot(name)) < other.constant_count
            ):
                theirs = self._estimator._first[slot + 1]
                if not np.isclose(args[place], theirs, rtol=1e-9, atol=0):
                    differing.append(name)
        if differing:
            warn(
                f"The MPC and its estimator have different values of {listing(differing)}, which "
                "leaves an offset. Give both the same `values`. A `Point` as the estimator's "
                "`start` brings its own."
            )

    def read(self, point: Any, last: Floats, is_first: bool) -> tuple[Floats, Floats]:
        """The arguments, of which what is not given stays as it was; and each input's bias."""
        system, over, estimator = self._system, self._over, self._estimator
        args, bias = last.copy(), np.zeros(len(over.places))
        known = readings(
            system, point, [*over.names, *self._disturbances], "point", strict=over.names
        )
        for name, value in known.items():
            args[self._places[name]] = value
        if estimator is not None:
            moved = dict(zip(over.names, args[over.places].tolist(), strict=True))
            point = estimator._follow(point, moved, self._disturbances, known, advance=not is_first)
            for name in self._loads:
                if (place := self._places[name]) in over.places:
                    bias[over.places == place] = point[name] - args[place]
                else:
                    args[place] = point[name]
        states = readings(system, point, system.state_names, "point")
        if len(states) < len(system.states):
            lacking = listing(name for name in system.state_names if name not in states)
            raise ModelError(
                f"The MPC has no value for {lacking}. It reads every state of its model. If some "
                "are not measured, give it an `estimator`."
            )
        args[system.states] = [*states.values()]
        if (
            is_absurd := (args[system.states] < self._least) | (args[system.states] > self._most)
        ).any():
            name = system.state_names[int(is_absurd.argmax())]
            warn(
                f"The MPC reads `{name}` = {amount(states[name], system.measure(name))}, which is "
                "well beyond its limits. Check the sensor. A number with no measure is in SI."
            )
        return args, bias

    def _refuse_misfit(self, estimator: Estimator, dt: float) -> None:
        if not isinstance(estimator, Estimator):
            raise ModelError(
                f"`estimator` must come from `model.estimator(…)`, not be {estimator!r}."
            )
        if abs(estimator.dt - dt) > 1e-9 * dt:
            raise ModelError(
                f"The MPC steps every {dt:g} s, and its estimator every {estimator.dt:g} s. Give "
                "them one `dt`. A measurement that comes less often can be left out in between."
            )
        wanted = [*self._system.state_names, *self._over.names]
        if lacking := [name for name in wanted if not estimator._system.knows(name)]:
            raise ModelError(f"The estimator's model has no {listing(lacking)}, as the MPC's has.")
        for name in self._over.names:
            require_constant(estimator._system, name, "in `over`, in the estimator's model")
        for name in filter(self._system.knows, estimator._loads):
            require_constant(self._system, name, "estimated for this MPC")
