"""One sample time of a plant, as a smooth map from its memory before to its memory after.

The *memory* is the states, the constants that are estimated, and the past of each dead time's
source at the nodes of a fixed mesh. So a dead time is exact, and its past can be estimated too.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from flowsheet.compiler.symbolic import Floats, Indices
from flowsheet.errors import SolveError, listing, warn
from flowsheet.numeric.limits import Tolerances
from flowsheet.optimal.collocation import Collocation, Program, entries
from flowsheet.optimal.dynamics import Dynamics, Sizes
from flowsheet.optimal.mesh import SLIVER, Mesh, distinct, echoes
from flowsheet.simulation.integration import Integration
from flowsheet.simulation.record import InitialValueProblem, OutputBlock, joined
from flowsheet.simulation.schedule import Schedule

DEGREE = 5
ACCURACY = 1e-7  # of a step, in states of size one
FINEST = 7  # halvings of a step
RESERVE = 4  # how far a dead time that is not fixed may outgrow its first length


class Step(NamedTuple):
    """A solved program. `values` are its rows, in SI."""

    program: Program
    w: Floats
    p: Floats
    values: Floats

    def response(self, directions: Floats) -> Floats:
        """How the values change as the memory moves in some directions."""
        if (linear := self.program.linearized(self.w, self.p, directions)) is None:
            raise SolveError("The model's equations have no slopes at this estimate.")
        return linear.slopes


def step_mesh(dt: float, lags: Floats, degree: int, *, sliver: bool) -> Mesh:
    """One step, with an edge wherever an earlier jump comes out of a dead time."""
    edges = distinct(np.mod(echoes(lags) + 1e-13 * dt, dt) - 1e-13 * dt, dt)
    edges = edges[np.r_[True, np.diff(edges[:-1]) > 100 * SLIVER * dt, True]]
    edges = np.r_[edges[:-1][edges[:-1] < (1 - 100 * SLIVER) * dt], dt]
    return Mesh(np.insert(edges, 1, SLIVER * dt) if sliver else edges, degree)


class Transition:
    """The last `estimated` of the dynamics' varied constants are in the memory."""

    def __init__(self, dynamics: Dynamics, dt: float, estimated: int, sizes: Sizes) -> None:
        system, self.dynamics, self.dt, self.sizes = dynamics.system, dynamics, dt, sizes
        self.places: Indices = np.r_[
            system.states, dynamics.varied[len(dynamics.varied) - estimated :]
        ]
        self._lags = lags = dynamics.lags(dynamics.args)
        inputs = (
            k for k, quantity in enumerate(system.flat.quantities) if quantity.kind == "input"
        )
        read = np.r_[
            system.places_of(inputs), [system.slot(n) + 1 for n in system.interface.disturbances]
        ]
        may_vary = len(dynamics.lags_read) or np.isin(system.family("lags").used, read).any()
        self._mesh = step_mesh(dt, lags, DEGREE, sliver=bool(len(lags)))
        self._mesh = self._mesh.split(2 if len(self._mesh.lengths) == 2 else 1)
        reach = lags.max(initial=0) * (RESERVE if may_vary else 1)
        steps = int(reach / dt + 1e-9) + 1
        self.past = self._mesh.repeated(steps, -steps)
        self.size = len(self.places) + len(lags) * len(self.past.times)
        self._programs: dict[Any, Program] = {}
        self._level = 0
        self.notes = []
        if may_vary:
            self.notes.append("A dead time whose length varies is taken to keep its present one.")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_programs": {}}

    def remembered(self, args: Floats) -> Floats:
        """The memory at a start, before which all stood still."""
        past = np.repeat(args[self.dynamics.system.delayed], len(self.past.times))
        return np.concatenate([args[self.places], past])

    def stood_still(self, past: Floats) -> Floats:
        """A past one step later, if nothing has changed meanwhile."""
        rows, new = past.reshape(len(self._lags), -1), len(self._mesh.times)
        return np.hstack([rows[:, new:], np.repeat(rows[:, -1:], new, axis=1)]).ravel()

    def prepare(self) -> None:
        """Build now what the first step would else wait for."""
        for level in 0, 1:
            self._program(level).prepare()

    def recall(self, grid: Collocation) -> sparse.csr_array:
        """From the past in a memory to what is given to a collocation that begins then."""
        count, first = len(self.past.times), self.dynamics.of_delayed.start
        matrix = sparse.csr_array((grid.given_count, len(grid.lags) * count))
        for k, lag in enumerate(grid.lags):
            nodes = np.flatnonzero(grid.from_past[k])
            late = self.past.interpolation(grid.mesh.times[nodes] - lag).tocoo()
            rows = grid.drives[nodes[late.row], first + k]
            matrix += entries(rows, k * count + late.col, late.data, matrix.shape)
        return matrix

    def lags(self, args: Floats) -> Floats:
        """The dead times at present, if they have changed by enough to count."""
        if not len(self._lags):
            return self._lags
        lags = self.dynamics.lags(args)
        if (is_long := lags > self.past.span * (1 + 1e-9)).any():
            system = self.dynamics.system
            names = listing(map(system.name, system.slots_at(system.delayed[is_long])))
            warn(
                f"The dead time of {names} has outgrown the {self.past.span:g} s that are kept of "
                "its past. Build this with `values` at which that dead time is longest."
            )
        if (np.abs(lags - self._lags) > 0.01 * self.dt).any():
            self._lags, self._programs = lags, {}
        return self._lags

    def advance(self, memory: Floats, args: Floats, near: Step | None = None) -> Step:
        """A step under the constants of `args`, whose values are the memory after it.

        Its mesh is that of a step `near` it, or else is halved until that changes nothing.
        """
        if near and (step := self._solved(near.program, memory, args, near.w)):
            return step
        self.lags(self.arguments(memory, args))
        level, coarse, error = self._level, None, np.inf
        sizes = self.sizes.unknowns[self.dynamics.states]
        while level <= FINEST and error > ACCURACY:
            program = self._program(level)
            fine = self._solved(program, memory, args, self._guess(program, memory, args, coarse))
            if fine is None:
                fine = self._solved(program, memory, args, self._simulated(program, memory, args))
            if fine and coarse:
                ends = fine.values[: len(sizes)], coarse.values[: len(sizes)]
                error = (np.abs(ends[0] - ends[1]) / (sizes + np.abs(ends[0]))).max(initial=0)
            level, coarse = level + 1, fine or coarse
        if coarse is None or error > 1e4 * ACCURACY:
            raise SolveError(
                f"The model cannot be followed over the step from t = {args[0]:.8g} s. Check the "
                "inputs, and that the estimate has not run away."
            )
        self._level = max(level - (3 if error < ACCURACY / 100 else 2), 0)
        return coarse

    def observe(self, memory: Floats, args: Floats, near: Step | None = None) -> Step:
        """The instant after a step, whose values are the dynamics' outputs and margins."""
        program = self._program(None)
        guess = near.w if near else self._guess(program, memory, args, None)
        step = self._solved(program, memory, args, guess) or self._solved(
            program, memory, args, self._guess(program, memory, args, None, afresh=True)
        )
        if step is None:
            raise SolveError(f"The model has no values at the estimate for t = {args[0]:.8g} s.")
        return step

    def arguments(self, memory: Floats, args: Floats, seen: Step | None = None) -> Floats:
        """`args` with a memory's own, and with the loops and dead times as they were `seen`."""
        if seen is None:
            args = args.copy()
        else:
            node = seen.program.nodes(seen.w, seen.p)[-1:]
            args = np.r_[args[0], self.dynamics.arguments(node, args)[0, 1:]]
        args[self.places] = memory[: len(self.places)]
        return args

    def _solved(self, program: Program, memory: Floats, args: Floats, guess: Floats) -> Step | None:
        blank = args.copy()
        blank[np.r_[self.places, self.dynamics.system.delayed]] = 0
        p = program.parameters(program.collocation.given(blank), args)
        w = program.solved(np.concatenate([guess[: program.size], memory]), p)
        if w is None or not np.isfinite(values := program.evaluate(w, p)[program.size :]).all():
            return None
        return Step(program, w, p, values)

    def _guess(
        self,
        program: Program,
        memory: Floats,
        args: Floats,
        coarse: Step | None,
        afresh: bool = False,
    ) -> Floats:
        times = program.collocation.mesh.times
        if coarse:
            nodes = coarse.program.nodes(coarse.w, coarse.p)
            return program.scaled(
                coarse.program.collocation.mesh.interpolation(times) @ nodes, memory
            )
        args = self.arguments(memory, args)
        if afresh:
            self.dynamics.system.everything(args)
        return program.scaled(
            np.repeat(self.dynamics.nodes(args[None]), len(times), axis=0), memory
        )

    def _simulated(self, program: Program, memory: Floats, args: Floats) -> Floats:
        times = program.collocation.mesh.times
        return program.scaled(simulated(self.dynamics, self.arguments(memory, args), times), memory)

    def _program(self, level: int | None) -> Program:
        if level in self._programs:
            return self._programs[level]
        dynamics, states, own = self.dynamics, len(self.dynamics.system.states), len(self.places)
        if level is None:
            mesh = Mesh(np.array([0, SLIVER * self.dt]), 1)
        else:
            mesh = self._mesh.split(2**level)
        grid = Collocation(dynamics, mesh, self._lags, self.sizes)
        shape, last = (grid.given_count, own), len(mesh.times) - 1
        columns = dynamics.of_varied.stop + np.arange(states - own, 0)
        steering = entries(range(states), range(states), 1, shape)
        steering += entries(grid.drives[:, columns], range(states, own), 1, shape)
        steering = sparse.hstack([steering, self.recall(grid)])
        if level is None:
            picks = grid.picks(last, range(dynamics.outputs.start, dynamics.row_count))
            program = Program(grid, steering, picks, sparse.csr_array((picks.shape[0], self.size)))
        else:
            picks = sparse.csr_array((self.size, len(mesh.times) * dynamics.row_count))
            program = Program(grid, steering, picks, *self._shift(grid))
        self._programs[level] = program
        return program

    def _shift(self, grid: Collocation) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The memory after a step: from that before it, and from the step's unknowns."""
        dynamics, states, own = self.dynamics, len(self.dynamics.system.states), len(self.places)
        past = np.arange(own, self.size).reshape(len(self._lags), len(self.past.times))
        new, square = len(self._mesh.times), (self.size, self.size)
        kept = entries(range(states, own), range(states, own), 1, square)
        kept += entries(past[:, :-new], past[:, new:], 1, square)
        shape = self.size, grid.size
        made = entries(range(states), grid.unknowns[-1, dynamics.states], 1, shape)
        latest = grid.mesh.interpolation(self._mesh.times).tocoo()
        sources = grid.unknowns[latest.col, dynamics.sources].T
        return kept, made + entries(past[:, -new:][:, latest.row], sources, latest.data, shape)


def simulated(dynamics: Dynamics, args: Floats, times: Floats) -> Floats:
    """A guess at some nodes: a true run from `args` with its inputs held, as far as that gets."""
    system, blocks = dynamics.system, list[OutputBlock]()
    args = np.r_[
        0, np.clip(args[1:], system.low[system.argument_slots], system.high[system.argument_slots])
    ]
    problem = InitialValueProblem(system, args, Schedule(), Tolerances.near(system, args, 1e-6))
    with suppress(SolveError):
        for block in Integration(problem, times, span=times[-1]).advance(times[-1]):
            blocks += filter(None, [block])
    return np.nan_to_num(dynamics.nodes(dynamics.read(joined(blocks), args, times)))
