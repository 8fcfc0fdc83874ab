"""The best run: local optima from several starts, refined until a simulation bears them out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, warn
from flowsheet.language.quantity import amount
from flowsheet.optimal.dynamics import usual_sizes
from flowsheet.optimal.mesh import Mesh, distinct
from flowsheet.optimal.plan import Plan
from flowsheet.optimal.run_program import Answer, RunProgram, Setting
from flowsheet.optimal.run_task import Course, RunTask, Sighting
from flowsheet.progress import Progress

AGREED = 5e-7  # of the objective's size, and of each limit's
TOLERABLE = 1e-4
ROUNDS = 14
FEWEST_ELEMENTS = 30
MOST_UNKNOWNS = 150_000
MANY_UNKNOWNS = 2_000  # from which on no more starts are tried, once two have agreed


class Verdict(NamedTuple):
    """An answer beside its simulation. The `gap` between their objectives, and the `miss` of the
    worst limit, are shares of their sizes.
    """

    answer: Answer
    seen: Sighting
    gap: float
    miss: float
    active_limits: tuple[str, ...]

    @property
    def flaw(self) -> float:
        """The worse of the two."""
        return np.inf if self.seen.failure else max(self.gap, self.miss)


def best_run(task: RunTask) -> Plan:
    """The plan that `Model.optimize_run` returns."""
    task.refuse_a_start_outside()
    with Progress("Optimising", 1) as progress:
        verdict = _Search(task, progress).best()
    course, objective = verdict.answer.course, verdict.seen.outputs[-1, task.objective.row]
    notes = list(task.dynamics.notes)
    if verdict.flaw > TOLERABLE:
        claimed = verdict.answer.outputs[-1, task.objective.row]
        notes.append(
            f"The figures are the simulation's. The optimiser expected {claimed:.8g}"
            + (
                f", and the run misses a limit by {verdict.miss:.2g} of its size."
                if verdict.miss > TOLERABLE
                else "."
            )
        )
        if verdict.miss > TOLERABLE or not task.dynamics.notes:
            warn(f"The optimiser and a simulation of its answer do not agree. {notes[-1]}")
    name, kind = task.system.flat.sketch.name, "least" if task.sign > 0 else "most"
    return Plan(
        float(objective),
        task.run(course),
        course.times,
        dict(zip(task.over.names, course.moves.T.copy(), strict=True)),
        f"Best run of {name}: the {kind} `{task.objective.name}` is",
        tuple(
            (t.name, t.low, t.high)
            for t in (*task.over.terms, *task.path)
            if task.system.knows(t.name)
        ),
        verdict.active_limits,
        tuple(notes),
    )


class _Search:
    def __init__(self, task: RunTask, progress: Progress) -> None:
        self._task, self._progress, self._done = task, progress, 0.0
        system, dynamics = task.system, task.dynamics
        self._inputs = task.over.sizes(usual_sizes(system, task.args)[task.over.places])
        self._is_exact = not dynamics.notes  # else no mesh could make the two agree
        self._enforced: set[int] = set()
        self._cost = dynamics.outputs.start + task.objective.row

    def best(self) -> Verdict:
        verdicts: list[Verdict] = []
        for answer in sorted(self._local_optima(), key=self._claimed):
            # A coarse mesh can flatter an answer, so the next is tried while it claims more.
            sound = [
                self._achieved(v) for v in verdicts if v.flaw < TOLERABLE or not self._is_exact
            ]
            if len(verdicts) == 3 or self._claimed(answer) > min(
                sound, default=np.inf
            ) - 1e-4 * self._size(answer):
                break
            verdicts.append(self._refined(answer))
        usable = [v for v in verdicts if not v.seen.failure and v.miss < 100 * TOLERABLE]
        if not usable:
            raise self._unfounded(verdicts[0])
        return min(usable, key=lambda v: (v.miss > TOLERABLE, self._achieved(v)))

    def _claimed(self, answer: Answer) -> float:
        return float(self._task.sign * answer.outputs[-1, self._task.objective.row])

    def _achieved(self, verdict: Verdict) -> float:
        return float(self._task.sign * verdict.seen.outputs[-1, self._task.objective.row])

    def _size(self, answer: Answer) -> float:
        """The objective's: its own, unless it is near zero, or varies little among the starts."""
        own = abs(self._claimed(answer))
        return float(np.clip(own, 1e-4 * self._spread, 10 * self._spread))

    def _pulse(self) -> None:
        self._done += (1 - self._done) / 300  # the number of iterations is not known beforehand
        self._progress.reach(self._done)

    def _setting(self, nodes: Floats, size: float | None = None) -> Setting:
        task = self._task
        sizes = task.dynamics.sizes(nodes, task.args, [*task.path, *task.final])
        sizes.rows[self._cost] = size or sizes.rows[self._cost]
        insets = np.zeros(
            (2, task.moves + 1, task.dynamics.outputs.stop - task.dynamics.outputs.start)
        )
        return Setting(self._inputs, sizes, insets, 0.0, self._enforced, self._pulse)

    def _starts(self, end: float) -> Iterator[Course]:
        """The present inputs, others across their ranges, and a fall and a rise through those."""
        task, over = self._task, self._task.over
        present, is_closed = (
            np.clip(task.before, over.low, over.high),
            np.isfinite(over.high - over.low),
        )
        ramp, seen = np.linspace(0.05, 0.95, task.moves)[:, None], list[Floats]()
        # An open range says nothing of its input's size, so that is tried at several.
        for share, reach in (None, 0), (0.5, 3), (0.9, 3), (0.1, 3), (ramp[::-1], 30), (ramp, 30):
            low, high = present - reach * self._inputs, present + reach * self._inputs
            low = np.where(is_closed, over.low, np.maximum(over.low, low))
            high = np.where(is_closed, over.high, np.minimum(over.high, high))
            moves = present + 0 * ramp if share is None else low + (share + 0 * ramp) * (high - low)
            moves = over.within_reach(moves, present, end / task.moves)
            if not any(np.allclose(moves, other, rtol=1e-3, atol=0) for other in seen):
                seen.append(moves)
                yield Course(moves, end)

    def _local_optima(self) -> list[Answer]:
        task = self._task
        end = max((task.shortest + task.longest) / 2, task.shortest)
        mesh = task.mesh(end)
        mesh = mesh.split(np.ceil(mesh.lengths / end * FEWEST_ELEMENTS - 1e-6).astype(int))
        starts = list(self._starts(end))
        trials = [task.sight(course, mesh) for course in starts]
        whole = [trial for trial in trials if not trial.failure] or trials
        setting = self._setting(np.vstack([trial.nodes for trial in whole]))
        costs = [x for t in whole if np.isfinite(x := t.outputs[-1, task.objective.row])] or [0]
        spread = float(np.ptp(costs))
        self._spread = (
            spread if spread > 1e-6 * np.abs(costs).max() else setting.sizes.rows[self._cost]
        )
        setting.sizes.rows[self._cost] = np.clip(
            np.median(np.abs(costs)), 1e-4 * self._spread, self._spread
        )
        guesses = [
            (course, np.nan_to_num(t.nodes)) for course, t in zip(starts, trials, strict=True)
        ]
        # One guess follows no run, and so favours none of the plant's branches.
        guesses.insert(2, (starts[0], np.repeat(guesses[0][1][:1], len(mesh.times), axis=0)))
        found, conflict = self._from_guesses(mesh, guesses, setting)
        if not found:  # the mesh may be too coarse to hold any run
            mesh = mesh.split(4)
            guesses = [
                (c, np.nan_to_num(task.sight(c, mesh).nodes))
                for c in starts[: 1 if conflict else 3]
            ]
            found, conflict = self._from_guesses(mesh, guesses, setting, conflict)
        if found:
            return found
        if conflict:
            raise conflict
        if all(trial.failure for trial in trials):
            raise SolveError(
                f"No optimum was found, and every run that was tried failed. {trials[0].failure}"
            )
        raise SolveError(
            "No optimum was found. Check that the objective cannot improve without end, and give "
            "each input in `over` a range. A start in `values` that is nearer the answer may help."
        )

    def _from_guesses(
        self,
        mesh: Mesh,
        guesses: list[tuple[Course, Floats]],
        setting: Setting,
        conflict: SolveError | None = None,
    ) -> tuple[list[Answer], SolveError | None]:
        """The distinct optima, and any limits that seem to conflict."""
        program, found = RunProgram(self._task, mesh, setting), list[Answer]()
        is_costly = len(mesh.times) * self._task.dynamics.unknown_count > MANY_UNKNOWNS
        tries = [(guess, list[str]()) for guess in guesses]
        if self._task.dynamics.has_switches and not (is_costly or self._task.is_free):
            # Where a valve is shut or a controller saturated there is no slope for descent to
            # follow, but an interior point may drift across.
            tries.append((guesses[min(1, len(guesses) - 1)], ["ipopt", "descent"]))
        for guess, by in tries:
            # To find that a problem is infeasible takes far longer than to find its nearest run.
            is_doubted = conflict and not found
            answer = None if is_doubted else program.solve(*guess, warm=False, by=by)
            if answer is None and not found and (nearest := program.nearest(*guess)):
                near, error = nearest
                conflict = error and (conflict or error)
                answer = None if error else self._resolved(near, near.mesh, setting, False)
            if answer:
                gaps = (abs(self._claimed(answer) - self._claimed(other)) for other in found)
                if min(gaps, default=np.inf) > 1e-5 * self._size(answer):
                    found.append(answer)
                elif is_costly:
                    break
        return found, conflict

    def _resolved(
        self, answer: Answer, mesh: Mesh, setting: Setting, is_near: bool
    ) -> Answer | None:
        """The same optimum on another mesh."""
        task, course = self._task, answer.course
        nodes = answer.mesh.interpolation(mesh.times) @ answer.nodes
        program = RunProgram(task, mesh, setting, nodes if is_near and task.keeps_time else None)
        return program.solve(course, nodes, warm=True) or program.solve(
            course, np.nan_to_num(task.sight(course, mesh).nodes), warm=False
        )

    def _refined(self, answer: Answer) -> Verdict:
        task, setting = self._task, self._setting(answer.nodes, self._size(answer))
        answer = self._timed(answer, setting)
        verdicts = [self._judged(answer, setting)]
        for _ in range(ROUNDS):
            verdict, mesh = verdicts[-1], answer.mesh
            change = abs(
                self._claimed(answer) - self._claimed(verdicts[max(len(verdicts) - 2, 0)].answer)
            )
            is_fine = verdict.gap < AGREED or (
                not self._is_exact and len(verdicts) > 1 and change < TOLERABLE * self._size(answer)
            )
            if verdict.seen.failure:
                setting = setting._replace(
                    clearance=max(10 * setting.clearance, 1e-7) if self._enforced else 0
                )
                mesh = self._finer(verdict, setting, is_slow=True)
            elif is_fine and verdict.miss < AGREED:
                return verdict
            elif is_fine and not self._is_exact:
                setting = setting._replace(insets=setting.insets + self._misses(verdict.seen))
            else:
                is_slow = len(verdicts) > 1 and verdict.flaw > verdicts[-2].flaw / 2
                mesh = self._finer(verdict, setting, is_slow)
            if len(mesh.times) * task.dynamics.unknown_count > MOST_UNKNOWNS or len(
                mesh.lengths
            ) > 40 * max(task.moves, 100):
                break
            setting = setting._replace(sizes=self._setting(answer.nodes, self._size(answer)).sizes)
            if (following := self._resolved(answer, mesh, setting, True)) is None:
                break
            answer = self._timed(following, setting, mesh.span)
            verdicts.append(self._judged(answer, setting))
        return min(
            reversed(verdicts),
            key=lambda v: v.flaw if self._is_exact else max(v.miss, AGREED) + bool(v.seen.failure),
        )

    def _timed(self, answer: Answer, setting: Setting, meshed_for: float = 0) -> Answer:
        """With a mesh for its own end time, on which the signals and dead times are right."""
        task = self._task
        for _ in range(12 if task.keeps_time else 0):
            end = answer.course.end
            if (shift := abs(meshed_for / end - 1)) < 1e-8:
                break
            had = meshed_for or (task.shortest + task.longest) / 2
            edges, old = answer.mesh.edges / end, task.mesh(had).edges / had
            own = edges[np.abs(edges - old[np.abs(edges[:, None] - old).argmin(axis=1)]) > 1e-10]
            following = self._resolved(answer, task.mesh(end, own), setting, shift < 0.05)
            if following is None:
                break
            answer, meshed_for = following, end
        return answer

    def _judged(self, answer: Answer, setting: Setting) -> Verdict:
        task, course = self._task, answer.course
        edges = np.r_[answer.mesh.split(3).edges, task.mesh(course.end).edges]
        if task.system.flat.triggers:  # with an edge at each sample, and where a spill begins
            with suppress(SolveError):
                edges = np.r_[edges, task.run(course).t]
        seen = task.sight(course, Mesh(distinct(edges, course.end), 5))
        sizes = setting.sizes.rows[task.dynamics.outputs]
        gap = abs(seen.outputs[-1] - answer.outputs[-1])[task.objective.row] / self._size(answer)
        miss = (self._misses(seen).clip(0) / sizes).max()
        gap, miss = np.nan_to_num([gap, miss], nan=np.inf, posinf=np.inf)
        return Verdict(answer, seen, gap, miss, tuple(dict.fromkeys(self._active(answer, setting))))

    def _misses(self, seen: Sighting) -> Floats:
        """How far a simulation is beyond the limits, in the shape of a setting's `insets`."""
        task, mesh = self._task, seen.mesh
        misses = np.zeros((2, task.moves + 1, seen.outputs.shape[1]))
        move = np.minimum((mesh.middles / mesh.span * task.moves).astype(int), task.moves - 1)
        for term in task.path:
            values = seen.outputs[:, term.row]
            np.maximum.at(misses[0, :, term.row], move, term.low - values)
            np.maximum.at(misses[1, :, term.row], move, values - term.high)
        for term in task.final:  # whose whole range shifts
            value = seen.outputs[-1, term.row]
            shift = np.clip(value, term.low, term.high) - value
            misses[:, -1, term.row] = shift, -shift
        return misses

    def _finer(self, verdict: Verdict, setting: Setting, is_slow: bool) -> Mesh:
        """Split where polynomials fit the simulation worst, and where it peaks beyond a limit."""
        task, mesh, seen = self._task, verdict.answer.mesh, verdict.seen
        if not self._is_exact or seen.failure:
            return mesh.split(2)
        dynamics, sizes = task.dynamics, setting.sizes
        carried = slice(dynamics.drive_count, dynamics.drive_count + dynamics.carried)
        true, first = seen.nodes[:, carried], np.zeros(dynamics.carried)
        first[dynamics.states] = task.args[task.system.states]
        fitted = mesh.continuous(first, seen.mesh.interpolation(mesh.times) @ true, seen.mesh.times)
        errors, elements = np.zeros(len(mesh.lengths)), mesh.locate(seen.mesh.times)[0]
        relative = np.abs(fitted - true) / sizes.unknowns[: dynamics.carried]
        np.maximum.at(errors, elements, np.nan_to_num(relative).max(axis=1, initial=0))
        peaks = []
        for term in task.path:
            values = seen.outputs[:, term.row]
            beyond = np.maximum(term.low - values, values - term.high)
            beyond = np.r_[0, beyond / sizes.rows[dynamics.outputs.start + term.row], 0]
            is_peak = (beyond[1:-1] >= np.maximum(beyond[:-2], beyond[2:])) & (
                beyond[1:-1] > AGREED / 2
            )
            peaks += seen.mesh.times[is_peak].tolist()
        pieces = np.ones(len(errors))
        if verdict.gap > AGREED or is_slow or not peaks:
            wanted = errors.max() * np.clip(AGREED / verdict.flaw / 4, 1e-3, 0.1)
            pieces = np.clip(np.ceil((errors / max(wanted, 1e-12)) ** 0.2), 1, 4)
            if is_slow and pieces.sum() < 1.1 * len(pieces) and errors.max() < verdict.flaw:
                pieces = np.maximum(pieces, 2)
        edges = np.r_[mesh.split(pieces.astype(int)).edges, peaks]
        return Mesh(distinct(edges, mesh.span), mesh.degree)

    def _active(self, answer: Answer, setting: Setting) -> Iterator[str]:
        task, dynamics, (moves, end) = self._task, self._task.dynamics, answer.course
        near = 10 * AGREED * setting.sizes.rows[dynamics.outputs] + setting.insets.max(axis=(0, 1))
        before = np.clip(task.before, task.over.low, task.over.high)
        yield from task.over.touched(moves, before, end / task.moves, 1e-5 * self._inputs)
        for terms, rows, when in (
            (task.path, slice(None), ""),
            (task.final, slice(-1, None), " at the end"),
        ):
            for term in terms:
                values = answer.outputs[rows, term.row]
                yield from [term.side(True) + when] * bool(values.min() < term.low + near[term.row])
                yield from [term.side(False) + when] * bool(
                    values.max() > term.high - near[term.row]
                )
        for is_low, bound in (True, task.shortest), (False, task.longest):
            yield from [task.span.side(is_low)] * (task.is_free and abs(end / bound - 1) < 1e-6)
        margins = dynamics.rows(answer.nodes, task.args)[:, dynamics.margins].min(axis=0)
        for k in sorted(self._enforced):
            if margins[k] < (setting.clearance + 1e-5) * setting.sizes.rows[dynamics.margins][k]:
                yield dynamics.limit(k)

    def _unfounded(self, verdict: Verdict) -> SolveError:
        task, seen = self._task, verdict.seen
        if seen.failure:
            what = f"fails. {seen.failure}"
        else:
            misses = self._misses(seen)
            side, _, row = np.unravel_index(misses.argmax(), misses.shape)
            term = next(term for term in (*task.path, *task.final) if term.row == row)
            what = f"misses {term.side(side == 0)} by {amount(misses.max(), term.measure)}."
        return SolveError(
            f"The optimiser's answer does not hold, however fine its grid: a simulation of it "
            f"{what} A plant that is unstable needs feedback, as from `mpc`, or a shorter run."
        )
