"""flowsheet, on the plant of the example `cascade`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.problem import ATOL, INPUTS, RTOL, TIMES, Floats, start
from examples.cascade import build
from flowsheet import Model, Point
from flowsheet.numeric.newton import newton
from flowsheet.simulation.integration import Integration
from flowsheet.steady.equations import steady_equations, steady_unknowns

SWEPT = 1000


class Cascade:
    def __init__(self, stages: int) -> None:
        self.stages, self.model = stages, build(stages)

    @cached_property
    def names(self) -> list[str]:
        numbers = range(1, self.stages + 1)
        return [name for i in numbers for name in (f"r{i}.c[A]", f"r{i}.T", f"j{i}.T")]

    @cached_property
    def start(self) -> Point:
        names, values = [*self.names, *self.model.inputs], [*start(self.stages), *INPUTS]
        return self.model.evaluate(dict(zip(names, values, strict=True)))

    def simulate(self, rtol: float = RTOL) -> Callable[[], Floats]:
        run = self.model.simulate(TIMES, start=self.start, rtol=rtol, atol=ATOL * rtol / RTOL)
        return lambda: np.column_stack([run[name] for name in self.names])

    def steady_state(self) -> Callable[[], Floats]:
        self.point = self.model.steady_state(guess=self.start)
        return lambda: np.array([self.point[name] for name in self.names])

    def linearize(self) -> Callable[[], Any]:
        A = self.model.linearize(self.point, sparse=True).A

        def reordered() -> Any:
            place = {name: k for k, name in enumerate(self.model.states)}
            order = [place[name] for name in self.names]
            return A[order][:, order]

        return reordered

    def sweep(self, n_jobs: int) -> Floats:
        first, product = self.start, self.names[-2]

        def task(model: Model, case: dict[str, float]) -> Floats:
            return model.simulate(TIMES, start=first, values=case, rtol=RTOL, atol=ATOL)[product]

        cases = [{"coolant.T": T} for T in np.linspace(INPUTS[2] - 10, INPUTS[2], SWEPT)]
        results = self.model.sweep(task, cases, n_jobs=n_jobs)
        for failed in (result for result in results if isinstance(result, Exception)):
            raise failed
        return results[-1]

    def sweep_on_one(self) -> Floats:
        return self.sweep(1)

    def sweep_on_two(self) -> Floats:
        return self.sweep(2)

    # No public call stops after one step or counts them, so these two reach inside.

    def newton_step(self) -> None:
        system, args = self.model._system, self.start._arguments
        newton(
            steady_equations(system),
            args,
            system.search(steady_unknowns(system), args),
            iterations=1,
        )

    def integrator_steps(self) -> int:
        run = self.model.simulate(TIMES[:2], start=self.start, rtol=RTOL, atol=ATOL)
        integration = Integration(run._problem)
        for _ in integration.advance(TIMES[-1]):
            pass
        return integration.counts["steps"]
