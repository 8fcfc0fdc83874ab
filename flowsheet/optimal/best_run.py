"""The best run: local optima from several starts, refined until a simulation bears them out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError, listing, warn
from flowsheet.language.quantity import amount
from flowsheet.measures.convert import ABSOLUTE
from flowsheet.optimal.mesh import Mesh, distinct
from flowsheet.optimal.plan import Plan, drawn
from flowsheet.optimal.run_program import Answer, Setting
from flowsheet.optimal.run_starts import Search
from flowsheet.optimal.run_task import RunTask, Sighting
from flowsheet.progress import Progress

AGREED = 5e-7  # of the objective's size, and of each limit's
TOLERABLE = 1e-4
ROUNDS = 14
MOST_UNKNOWNS = 150_000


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
        verdict = _Refinement(task, Search(task, progress)).best()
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
            warn(
                "The optimiser and a simulation of its answer do not agree, as happens where a "
                f"plant is unstable. {notes[-1]}"
            )
    if leaping := task.leaping(verdict.seen):
        notes.append(
            f"This may not be the best run: the rate of {listing(leaping)} jumps at a switch, and "
            "an optimiser cannot see how its moves shift that moment. Round the jump off, as "
            "`casadi.tanh` does."
        )
        warn(notes[-1])
    name, kind = task.system.flat.sketch.name, "least" if task.sign > 0 else "most"
    # Whether an expression in kelvins or pascals takes the offset of °C or of barg is not known.
    measure = task.objective.measure
    is_doubtful = measure in ABSOLUTE and not task.system.knows(task.objective.name)
    ends = [term._replace(low=-np.inf, high=np.inf) for term in task.final]
    return Plan(
        float(objective),
        task.run(course),
        course.times,
        dict(zip(task.over.names, course.moves.T.copy(), strict=True)),
        f"Best run of {name}: the {kind} `{task.objective.name}` is",
        drawn(task.system, [task.objective, *ends, *task.over.terms, *task.path]),
        verdict.active_limits,
        tuple(notes),
        "" if is_doubtful else measure,
    )


class _Refinement:
    def __init__(self, task: RunTask, search: Search) -> None:
        self._task, self._search = task, search
        self._is_exact = not task.dynamics.notes  # else no mesh could make the two agree

    def best(self) -> Verdict:
        verdicts: list[Verdict] = []
        for answer in sorted(self._search.local_optima(), key=self._search.claimed):
            # A coarse mesh can flatter an answer, so the next is tried while it claims more.
            sound = [
                self._achieved(v) for v in verdicts if v.flaw < TOLERABLE or not self._is_exact
            ]
            if len(verdicts) == 3 or self._search.claimed(answer) > min(
                sound, default=np.inf
            ) - 1e-4 * self._search.size(answer):
                break
            verdicts.append(self._refined(answer))
        usable = [v for v in verdicts if not v.seen.failure and v.miss < 100 * TOLERABLE]
        if not usable:
            raise self._unfounded(verdicts[0])
        return min(usable, key=lambda v: (v.miss > TOLERABLE, self._achieved(v)))

    def _achieved(self, verdict: Verdict) -> float:
        return float(self._task.sign * verdict.seen.outputs[-1, self._task.objective.row])

    def _refined(self, answer: Answer) -> Verdict:
        task, setting = self._task, self._search.setting(answer.nodes, self._search.size(answer))
        answer = self._timed(answer, setting)
        verdicts = [self._judged(answer, setting)]
        for _ in range(ROUNDS):
            verdict, mesh = verdicts[-1], answer.mesh
            change = abs(
                self._search.claimed(answer)
                - self._search.claimed(verdicts[max(len(verdicts) - 2, 0)].answer)
            )
            is_settled = len(verdicts) > 1 and change < TOLERABLE * self._search.size(answer)
            is_fine = verdict.gap < AGREED or (not self._is_exact and is_settled)
            is_adrift = not setting.enforced if verdict.seen.failure else verdict.flaw > 0.1
            if self._is_exact and is_settled and is_adrift and len(verdicts) > 2:
                break  # the mesh is not at fault: the plant magnifies every error
            if verdict.seen.failure:
                setting = setting._replace(
                    clearance=max(10 * setting.clearance, 1e-7) if setting.enforced else 0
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
            setting = setting._replace(
                sizes=self._search.setting(answer.nodes, self._search.size(answer)).sizes
            )
            if (following := self._search.resolved(answer, mesh, setting, True)) is None:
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
            following = self._search.resolved(answer, task.mesh(end, own), setting, shift < 0.05)
            if following is None:
                break
            answer, meshed_for = following, end
        return answer

    def _judged(self, answer: Answer, setting: Setting) -> Verdict:
        task, course = self._task, answer.course
        edges = np.r_[answer.mesh.split(3).edges, task.mesh(course.end).edges]
        if task.system.flat.triggers:  # with an edge at each sample, and where a spill begins
            run = task.trial(course)[0]
            edges = edges if run is None else np.r_[edges, run.t]
        seen = task.sight(course, Mesh(distinct(edges, course.end), 5))
        sizes = setting.sizes.rows[task.dynamics.outputs]
        gap = abs(seen.outputs[-1] - answer.outputs[-1])[task.objective.row] / self._search.size(
            answer
        )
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
        yield from task.over.touched(moves, before, end / task.moves, 1e-5 * setting.inputs)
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
        for k in sorted(setting.enforced):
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
            + task.dynamics.advice
        )
