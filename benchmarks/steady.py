"""The cascade's steady state from the cold start, and its linear model there."""

import argparse
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import casadi
import control
import numpy as np
from scipy.sparse.linalg import spsolve

from benchmarks.problem import BAND, INPUTS, Floats, jacobian, rates, start
from benchmarks.report import duration, ratio, table
from benchmarks.timing import best_times, timed
from benchmarks.tools.with_casadi import cascade_equations
from benchmarks.tools.with_flowsheet import cascade_states, cold_start
from examples.cascade import build

Works = tuple[Callable[[], Any], Callable[[], Any]]  # the second uses the point of the first


def ours(stages: int) -> Works:
    model, names, found = build(stages), cascade_states(stages), {}
    guess, order = cold_start(model, stages), [list(model.states).index(name) for name in names]

    def rest() -> Callable[[], Floats]:
        found["point"] = point = model.steady_state(guess=guess)
        return lambda: np.array([point[name] for name in names])

    def linearize() -> Callable[[], Any]:
        A = model.linearize(found["point"], sparse=True).A
        return lambda: A[order][:, order]

    return rest, linearize


def by_hand(stages: int) -> Works:
    (x, u, f, function), guess, found = cascade_equations(stages), casadi.DM(start(stages)), {}
    options = {"abstol": 1e-10, "linear_solver": "csparse"}  # 1e-12 is below the rates' rounding
    newton = cache(lambda: casadi.rootfinder("rest", "newton", function, options))
    slopes = cache(lambda: casadi.Function("AB", [x, u], [casadi.jacobian(f, s) for s in (x, u)]))

    def rest() -> Callable[[], Floats]:
        found["x"] = newton()(guess, INPUTS)
        return lambda: found["x"].full().ravel()

    return rest, lambda: slopes()(found["x"], INPUTS)[0].sparse


def python_control(stages: int) -> Works:
    """On one NumPy function, which is faster than `interconnect`, and told of the band."""
    sizes, found = {"states": 3 * stages, "inputs": 3, "outputs": 2}, {}
    system = control.nlsys(lambda t, x, u, _: rates(x, u), lambda t, x, u, _: x[-3:-1], **sizes)

    def rest() -> Floats:
        band = {"options": {"band": (BAND, BAND)}}
        point = control.find_operating_point(system, start(stages), INPUTS, root_kwargs=band)
        found["x"] = point.states
        return point.states

    return rest, lambda: system.linearize(found["x"], INPUTS).A


TOOLS = {"flowsheet": ours, "CasADi": by_hand, "python-control": python_control}


def steady_error(x: Floats, u: Floats = INPUTS) -> float:
    """Newton's step on the equations by hand, as a share of the largest state."""
    return float(abs(spsolve(jacobian(x), rates(x, u))).max() / abs(x).max())


def rows(stages: int, seconds: float = 1) -> Iterator[list[str]]:
    works = [[partial(timed, work) for work in tool(stages)] for tool in TOOLS.values()]
    firsts = [(rest(), linearize()) for rest, linearize in works]
    errors = [
        (steady_error(x), abs(A - jacobian(x)).max() / abs(jacobian(x)).max())
        for (_, x), (_, A) in firsts
    ]
    for k, title in enumerate(["**Steady state**", "**Linear model**"]):
        best = [best_times([pair[k]], seconds)[0] for pair in works]
        for j, tool in enumerate(TOOLS):
            first = firsts[j][k][0]
            times = [duration(best[j]), ratio(best[j] / best[0])]
            times += [duration(first), ratio(first / firsts[0][k][0])]
            yield ["" if j else title, tool, f"{errors[j][k]:.0e}", *times]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.steady", description=__doc__)
    parser.add_argument("--stages", type=int, default=300)
    list(rows(2, 0))  # for what the tools import at their first use
    header = ["Work", "Tool", "Error", "Repeated", "× ours", "First call", "× ours"]
    print(table(header, rows(parser.parse_args().stages)))


if __name__ == "__main__":
    main()
