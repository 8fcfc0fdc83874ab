"""A plant as optimisers see it: one function of the values at a node, with its derivatives.

The loops stay as equations, so their torn unknowns are the optimiser's too. What goes into a dead
time, its *source*, is an unknown of its own, and the mesh says what comes out.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.symbolic import STEPS, Floats, Indices, held_by, holds, nodes, pick, stack
from flowsheet.errors import SolveError
from flowsheet.linear.linearize import assumptions
from flowsheet.numeric.limits import Limits
from flowsheet.numeric.system import System
from flowsheet.optimal.barriers import barriers
from flowsheet.optimal.events import (
    brims,
    noise_notes,
    refuse_events,
    softened,
    without_noise,
)
from flowsheet.optimal.sizes import usual_sizes
from flowsheet.optimal.terms import Manipulated, Term, Terms
from flowsheet.simulation.record import OutputBlock

TIME, LENGTH = 0, 1  # the first two of a node's values; the second is its element's length
SWITCHES = STEPS | {casadi.OP_FMIN, casadi.OP_FMAX, casadi.OP_FABS}
SURGES = (
    " An optimiser cannot follow a valve that shuts on a flow with inertia: end its range short of "
    "that, or give the pipe `inertia=False`."
)


class Sizes(NamedTuple):
    """How large a node's unknowns are, and the rows of its function."""

    unknowns: Floats
    rows: Floats


def _slices(counts: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]


class Dynamics:
    """A node's values are its *drive*, [time, length, varied, delayed], and then its *unknowns*,
    [states, integrals, torn, sources]. Its function has a row for each unknown, which for the first
    two kinds is length · rate and for the others a residual; then the `outputs`; and then the
    `margins` of the plant's own limits.

    `varied` are the places of the constants that differ from node to node. Nothing quicker than
    `moment` seconds need be resolved. `user` is the method to name in a refusal.
    """

    def __init__(
        self,
        system: System,
        args: Floats,
        varied: Indices,
        terms: Terms,
        moment: float,
        user: str,
        over: Manipulated | None = None,
    ) -> None:
        refuse_events(system, varied, user)
        self.system, self.varied, self.args = system, varied, without_noise(system, args)
        self.notes = assumptions(system, args) + noise_notes(system)
        soft, arguments = softened(system, moment), system.ode.arguments
        length, integrals = SX.sym("length"), stack(terms.integrals)
        sources = SX.sym("source", len(system.delayed))

        def parts(plant: System) -> list[SX]:
            """The rates, the residuals of the sources, and the outputs."""
            rates = stack([plant.ode.rates, plant.inline(stack(terms.integrands))])
            gaps = sources - plant.inline(system.flat.expressions.delayed)
            return [rates, gaps, plant.inline(stack(terms.outputs))]

        rates, gaps, outputs = parts(soft)
        low, high = (
            np.append(t, x[system.argument_slots])
            for t, x in ((0, system.low), (np.inf, system.high))
        )
        if over is not None:
            low[over.places], high[over.places] = over.low, over.high
        self.barriers = barriers(soft, self.args, varied, low, high)
        self._limits, margins = self._own_limits(soft)
        used = np.array(held_by(stack([rates, gaps, margins, outputs]), system.identities), np.intp)
        needed = np.isin(system.loop_of_torn, system.loops_behind(used))
        self.torn = system.torn[needed]
        implicit = pick(soft.ode.implicit, np.flatnonzero(needed))
        self.has_switched_loops = bool(nodes(implicit, SWITCHES))

        self.drive_count, self.carried = 2 + len(varied) + len(system.delayed), rates.numel()
        _, self.of_varied, self.of_delayed = _slices([2, len(varied), len(system.delayed)])
        counts = [len(system.states), len(terms.integrals), len(self.torn), len(system.delayed)]
        self.unknown_count = sum(counts)
        self.states, self.integrals, self.loops, self.sources, self.outputs, self.margins = _slices(
            [*counts, outputs.numel(), margins.numel()]
        )
        node = stack(
            [
                *(arguments[0], length, pick(arguments, np.r_[varied, system.delayed])),
                *(pick(arguments, system.states), integrals, pick(arguments, self.torn), sources),
            ]
        )
        rows = stack([length * rates, implicit, gaps, outputs, margins])
        self.row_count = rows.numel()
        moving = np.r_[0, varied, system.delayed, system.states, system.torn]
        read = [system.identities.get(s.element_hash(), 0) for s in casadi.symvar(rows)]
        self.constants: Indices = np.setdiff1d(np.array(read, dtype=np.intp), moving)
        inputs, options = [node, pick(arguments, self.constants)], {"cse": True}
        self.value = casadi.Function("value", inputs, [rows], options)
        self.slopes = casadi.Function(
            "slopes", inputs, [rows, casadi.jacobian(rows, node)], options
        )
        self._exact = self.value
        if soft is not system:
            rates, gaps, outputs = parts(system)
            exact = stack([length * rates, implicit, gaps, outputs, margins])
            self._exact = casadi.Function("exact", inputs, [exact])
        self.has_switches = bool(nodes(rows, SWITCHES))
        self._curvature: casadi.Function | None = None
        self.lags_read = np.intersect1d(system.family("lags").used, moving)
        """The places of what moves and sets the length of a dead time."""
        sudden = np.r_[varied, system.delayed, system.torn]
        self.can_jump = holds(stack([outputs, margins]), pick(arguments, sudden))
        """For each output and margin, whether it feels an input at once."""
        flows = [p for p in system.states if system.measures[system.slots_at(p)] == "m^3/s"]
        feels_flow = flows and holds(stack([margins, implicit]), pick(arguments, flows)).any()
        self.has_surges = bool(feels_flow and self.can_jump[outputs.numel() :].any())
        """Whether inertia can take the plant past a limit of its own, at the instant of a move."""
        self.advice = SURGES if self.has_surges else ""
        """What to add to the news of a failure."""

    @property
    def curvature(self) -> casadi.Function:
        """The Hessian of a weighted sum of the rows."""
        if self._curvature is None:
            inputs, weights = self.value.sx_in(), SX.sym("weight", self.row_count)
            hessian, _ = casadi.hessian(casadi.dot(weights, self.value(*inputs)), inputs[0])
            self._curvature = casadi.Function("curvature", [*inputs, weights], [hessian])
        return self._curvature

    def lags(self, args: Floats) -> Floats:
        """The length of each dead time."""
        lags = self.system.family("lags")(args.copy())
        for place in self.system.delayed[~(lags >= 0) | np.isinf(lags)][:1]:
            name = self.system.name(place - 1)
            raise SolveError(f"The dead time of `{name}` is negative or undefined.")
        return lags

    def nodes(self, rows: Floats) -> Floats:
        """The values at some nodes of length 1, with no integrals yet, from rows of arguments."""
        system, count = self.system, len(rows)
        places = np.r_[0, 0, self.varied, system.delayed, system.states]
        blank = np.zeros((count, self.integrals.stop - self.integrals.start))
        values = np.hstack(
            [rows[:, places], blank, rows[:, self.torn], np.zeros((count, len(system.delayed)))]
        )
        values[:, LENGTH] = 1
        if len(system.delayed):
            gaps = self.rows(values, rows[0])[:, self.sources]
            values[:, self.drive_count :][:, self.sources] = -gaps
        return values

    def arguments(self, nodes: Floats, args: Floats) -> Floats:
        """Rows of arguments from the values at some nodes, with the other constants of `args`."""
        rows, unknowns = np.tile(args, (len(nodes), 1)), nodes[:, self.drive_count :]
        rows[:, 0] = nodes[:, TIME]
        rows[:, np.r_[self.varied, self.system.delayed]] = nodes[:, 2 : self.drive_count]
        rows[:, self.system.states] = unknowns[:, self.states]
        rows[:, self.torn] = unknowns[:, self.loops]
        return rows

    def read(self, blocks: Sequence[OutputBlock], args: Floats, times: Floats) -> Floats:
        """A row of arguments for each of a run's output times. Where it fell short, its last."""
        system, rows = self.system, np.tile(args, (len(times), 1))
        places = np.r_[self.varied, system.delayed, system.states, self.torn]
        slots = system.slots_at(places).tolist()
        with suppress(SolveError):
            if found := [block.read(block.system.slot_function(slots)) for block in blocks]:
                values = np.vstack(found)
                rows[:, places] = values[np.minimum(np.arange(len(times)), len(values) - 1)]
        rows[:, 0] = times
        return rows

    def rows(self, nodes: Floats, args: Floats, *, exact: bool = False) -> Floats:
        """The function at some nodes. For a true run's it must be `exact`, with hard brims."""
        return self._at_nodes(self._exact if exact else self.value, nodes, args)[0]

    def sizes(self, nodes: Floats, args: Floats, limits: Sequence[Term] = ()) -> Sizes:
        """From nodes that a run may pass. What stays zero there is judged by others of its kind."""
        system = self.system
        largest = np.abs(np.nan_to_num(nodes, posinf=0, neginf=0)).max(axis=0)
        rows = self.arguments(largest[None], args)[0]
        floor = usual_sizes(system, rows)
        sizes = np.where(largest > 0, largest, 1)
        unknowns = sizes[self.drive_count :]
        sizes[2 : self.drive_count] = floor[np.r_[self.varied, system.delayed]]
        unknowns[self.states], unknowns[self.loops] = floor[system.states], floor[self.torn]
        sizes[self.of_delayed] = unknowns[self.sources] = np.where(
            largest[self.drive_count :][self.sources] > 0,
            unknowns[self.sources],
            sizes[self.of_delayed],
        )
        sizes[LENGTH] = 0
        sample = nodes[np.unique(np.linspace(0, len(nodes) - 1, 25).astype(int))]
        values, slopes = (
            np.abs(np.nan_to_num(numbers, posinf=0, neginf=0))
            for numbers in self._at_nodes(self.slopes, sample, args)
        )
        which, columns = self.slopes.sparsity_out(1).get_triplet()
        reach = np.zeros((self.row_count, len(sample)))
        np.add.at(reach, np.array(which, dtype=np.intp), (slopes * sizes[columns]).T)
        usual = np.median(reach, axis=1)
        found = np.where(usual > 0, usual, reach.max(axis=1))
        shown = slice(self.outputs.start, None)
        found[shown] = np.maximum(values.max(axis=0)[shown], 1e-3 * found[shown])
        found[: self.carried] = unknowns[: self.carried]
        for term in limits:
            size = found[row := self.outputs.start + term.row]
            end = min((abs(x) for x in (term.low, term.high) if 0 < abs(x) < np.inf), default=size)
            found[row] = np.clip(end, 0.01 * size, 100 * size) if size else end
        return Sizes(unknowns, np.where(found > 0, found, 1))

    def limit(self, margin: int) -> str:
        """One of the plant's own limits, in words."""
        return Limits.of(self.system, in_a_run=True).describe(int(self._limits[margin]))

    def _at_nodes(self, function: casadi.Function, nodes: Floats, args: Floats) -> list[Floats]:
        buffer, run = function.map(len(nodes)).buffer()
        given = np.ascontiguousarray(nodes), np.tile(args[self.constants], len(nodes))
        results = [np.zeros((len(nodes), function.nnz_out(k))) for k in range(function.n_out())]
        for k, values in enumerate(given):
            buffer.set_arg(k, values.ravel().data)
        for k, values in enumerate(results):
            buffer.set_res(k, values.ravel().data)
        run()
        return results

    def _own_limits(self, soft: System) -> tuple[Indices, SX]:
        """The limits that the plant can be driven across: their numbers, and their margins."""
        system, limits = self.system, Limits.of(soft, in_a_run=True)
        moving = np.r_[0, self.varied, system.delayed, system.states, system.torn]
        margins = limits.expressions
        kept = holds(margins, pick(system.ode.arguments, moving))
        spilling = {f"{brim.owner}.brim" for brim in brims(system)}
        stated = [label.name not in spilling for label in system.flat.labels.margins]
        kept[len(limits.slots) :] &= np.array(stated, dtype=bool)
        has_barrier = np.zeros((2, len(system.position)), dtype=bool)
        has_barrier[:, system.slots_at(system.states)] = np.isfinite(self.barriers)
        sides = (np.arange(len(limits.slots)) >= limits.lower_count).astype(int)
        kept[: len(sides)] &= ~has_barrier[sides, limits.slots]
        numbers = np.flatnonzero(kept)
        return numbers, pick(margins, numbers)
