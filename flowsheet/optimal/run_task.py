"""What `optimize_run` is asked, and what a simulation makes of any answer to it."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import FlowsheetWarning, ModelError, SolveError
from flowsheet.language.quantity import amount
from flowsheet.numeric.point import start_arguments
from flowsheet.numeric.start import items
from flowsheet.numeric.system import System
from flowsheet.optimal.dynamics import TIME, Dynamics
from flowsheet.optimal.mesh import SLIVER, Mesh, distinct, echoes
from flowsheet.optimal.terms import Manipulated, Term, Terms, count, duration
from flowsheet.simulation import schedule
from flowsheet.simulation.signals import Table
from flowsheet.simulation.simulate import simulate
from flowsheet.simulation.trajectory import Trajectory
from flowsheet.steady.ranges import range_of

RTOL = 1e-10


class Course(NamedTuple):
    """An answer: a row of inputs for each move, and the end time."""

    moves: Floats
    end: float

    @property
    def times(self) -> Floats:
        """At which each move is made."""
        return np.linspace(0, self.end, len(self.moves), endpoint=False)


class Sighting(NamedTuple):
    """A simulation at the nodes of a mesh. After a `failure`, its last values hold."""

    mesh: Mesh
    nodes: Floats
    outputs: Floats
    failure: SolveError | None


class RunTask:
    """The arguments are those of `Model.optimize_run`."""

    def __init__(
        self,
        system: System,
        t: Any,
        over: Any,
        maximize: Any,
        minimize: Any,
        subject_to: Any,
        final: Any,
        rates: Any,
        moves: Any,
        start: Any,
        values: Any,
        inputs: Any,
    ) -> None:
        if (maximize is None) == (minimize is None):
            raise ModelError("`optimize_run` takes exactly one of `maximize=` and `minimize=`.")
        self.system, self.sign = system, 1 if maximize is None else -1
        self.shortest, self.longest = _end_times(t)
        self.span = Term("t", "s", 0, self.shortest, self.longest)
        self.moves = count(moves, "moves", "the number of equal steps")
        self.over, terms = Manipulated(system, over, rates), Terms(system)
        self.objective = terms.add(minimize if maximize is None else maximize, "The objective")
        self.path, self.final = terms.limits(subject_to, "subject_to"), terms.limits(final, "final")
        self._call: tuple[Any, Any, Mapping[Any, Any]] = (
            start,
            values,
            dict(items(inputs, "inputs")),
        )
        for key in self._call[2]:
            if system.slot(key) + 1 in self.over.places:
                raise ModelError(
                    f"`{system.label(key)}` is in both `over` and `inputs`. Leave it to one of "
                    "them, or give its value before the first move in `values`."
                )
        args = start_arguments(system, start, values)
        self.schedule = schedule.plan(system, args, inputs, self.longest)
        self.args = self.schedule.started(args)
        self.before = self.args[self.over.places]
        varied = np.r_[self.over.places, self.schedule.moving]
        self.dynamics = Dynamics(
            system, self.args, varied, terms, 1e-4 * self.longest, "optimize_run", self.over
        )
        for place in self.dynamics.lags_read[:1]:
            raise ModelError(
                f"`optimize_run` cannot honour a dead time whose length follows "
                f"`{system.name(place - 1) if place else 'TIME'}`. Give it a fixed length."
            )
        self.args, self.lags = self.dynamics.args, self.dynamics.lags(self.args)
        self._carried = [*system.state_names, *map(str, terms.integrals)]
        self._jumps = self.dynamics.can_jump[[term.row for term in self.path]]

    @property
    def is_free(self) -> bool:
        """Whether the end time is to be chosen."""
        return self.shortest < self.longest

    @property
    def keeps_time(self) -> bool:
        """Whether some things take their own time, and do not stretch with a free end."""
        return self.is_free and bool(self.lags.any() or self.schedule.waveforms)

    def breaks(self, end: float) -> tuple[Floats, Floats]:
        """The times at which something can jump, and how fast each moves with the end time."""
        shares, knots = np.arange(self.moves + 1) / self.moves, self.schedule.knots
        later = np.r_[0, echoes(self.lags)][:, None]
        times = np.r_[shares * end, knots] + later
        paces = np.r_[shares, 0 * knots] + 0 * later
        edges = distinct(times, end)
        order = np.argsort(times.ravel(), kind="stable")
        nearest = order[np.searchsorted(times.ravel()[order], edges[:-1])]
        return edges, np.append(paces.ravel()[nearest], 1)

    def mesh(self, end: float, shares: Any = ()) -> Mesh:
        """With an edge at each break, and at some shares of the end time."""
        edges = self.breaks(end)[0]
        slivers = edges + SLIVER * end if self._jumps.any() or self.dynamics.has_surges else edges
        return Mesh(distinct(np.r_[edges, slivers, np.multiply(shares, end)], end), 3)

    def run(self, course: Course, t: Any = None) -> Trajectory:
        """The true simulation."""
        start, values, inputs = self._call
        tables = (Table(course.times, moves, hold=True) for moves in course.moves.T)
        inputs = {**inputs, **dict(zip(self.over.names, tables, strict=True))}
        t = course.end if t is None else t
        return simulate(self.system, t, start, values, inputs, None, RTOL, None)

    def trial(self, course: Course, t: Any = None) -> tuple[Trajectory | None, SolveError | None]:
        """The same as far as it gets, and with no warnings: the answer's own run will give them."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FlowsheetWarning)
            try:
                return self.run(course, t), None
            except SolveError as error:
                return error.partial, error

    def sight(self, course: Course, mesh: Mesh) -> Sighting:
        """The true simulation, on the near side of every jump."""
        times = mesh.times.copy()
        times[mesh.degree - 1 : -1 : mesh.degree] -= 1e-4 * np.minimum(
            mesh.lengths[:-1], SLIVER * mesh.span
        )
        run, failure = self.trial(course, times)
        dynamics = self.dynamics
        nodes = dynamics.nodes(dynamics.read(() if run is None else run._blocks, self.args, times))
        with np.errstate(all="ignore"):
            integrals = mesh.integrals(
                dynamics.rows(nodes, self.args, exact=True)[:, dynamics.integrals]
            )
        nodes[:, dynamics.drive_count :][:, dynamics.integrals] = integrals
        return Sighting(
            mesh, nodes, dynamics.rows(nodes, self.args, exact=True)[:, dynamics.outputs], failure
        )

    def leaping(self, seen: Sighting) -> list[str]:
        """The states and integrals whose rates jump where the run crosses a switch.

        Each rate's largest change between two nodes is halved, and halved again, until only a jump
        could be left of it. Time is held, as no move can shift what happens at a set time.
        """
        dynamics, mesh = self.dynamics, seen.mesh
        if not dynamics.has_switches or not (rows := np.arange(dynamics.carried)).size:
            return []

        def rates(nodes: Floats) -> Floats:
            return dynamics.rows(nodes, self.args)[:, rows]

        earlier, later = seen.nodes[:-1], seen.nodes[1:].copy()
        later[:, TIME] = earlier[:, TIME]
        changes = np.abs(rates(later) - rates(earlier))
        breaks = np.searchsorted(self.breaks(mesh.span)[0], mesh.middles)
        widest = (changes * (np.diff(breaks) == 0)[:, None]).argmax(axis=0)
        earlier, later = earlier[widest], later[widest]
        for _ in range(45):
            middle = (earlier + later) / 2
            one, two, three = (rates(x)[rows, rows] for x in (earlier, middle, later))
            is_first = (np.abs(two - one) > np.abs(three - two))[:, None]
            earlier, later = np.where(is_first, earlier, middle), np.where(is_first, middle, later)
        leaps = np.abs(three - one) > 0.01 * np.abs(rates(seen.nodes)).max(axis=0)
        return [self._carried[k] for k in np.flatnonzero(leaps & (changes[widest, rows] > 0))]

    def refuse_a_start_outside(self) -> None:
        """No move can mend a state that begins beyond its limit."""
        args = self.args.copy()
        self.system.everything(args)
        outputs = self.dynamics.rows(self.dynamics.nodes(args[None]), args)[
            0, self.dynamics.outputs
        ]
        for term, can_jump in zip(self.path, self._jumps, strict=True):
            value = outputs[term.row]
            if not can_jump and abs(np.clip(value, term.low, term.high) - value) > 1e-7 * abs(
                value
            ):
                raise SolveError(
                    f"The problem is infeasible: {term.side(value < term.low)} must hold all "
                    f"along, but the run starts at {amount(value, term.measure)}. Relax that "
                    "limit, or give another `start`."
                )


def _end_times(t: Any) -> tuple[float, float]:
    if isinstance(t, str) or np.ndim(t) == 0:
        return duration(t, "t"), duration(t, "t")
    if len(t) != 2 or t[0] is None or t[1] is None:
        raise ModelError(
            f"`t` is the end time, or `(low, high)` with both ends to leave it free, not {t!r}."
        )
    low, high = range_of("t", "s", t, open_ended=True)
    if low < 0 or not 0 < high < np.inf:
        raise ModelError(f"The end time must be positive and finite, but `t` is {t!r}.")
    return max(low, 1e-6 * high), high
