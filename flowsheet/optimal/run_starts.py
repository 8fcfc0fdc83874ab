"""The search for a run's local optima, from several starts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import SolveError
from flowsheet.numeric.matrices import dense, finite
from flowsheet.optimal.mesh import Mesh
from flowsheet.optimal.run_program import Answer, RunProgram, Setting
from flowsheet.optimal.run_task import Course, RunTask, Sighting
from flowsheet.optimal.sizes import input_sizes, usual_sizes
from flowsheet.progress import Progress

FEWEST_ELEMENTS = 30
MANY_UNKNOWNS = 2_000  # from which on no more starts are tried, once two have agreed


class Search:
    """It learns the problem's scales from the runs of its starts."""

    def __init__(self, task: RunTask, progress: Progress) -> None:
        self._task, self._progress, self._done = task, progress, 0.0
        system, dynamics = task.system, task.dynamics
        self._inputs = input_sizes(system, task.args, task.over, task.longest)
        self._spread = 1.0  # of the objective, among the starts
        self._enforced: set[int] = set()
        self._cost = dynamics.outputs.start + task.objective.row

    def claimed(self, answer: Answer) -> float:
        """The cost that the optimiser expects."""
        return float(self._task.sign * answer.outputs[-1, self._task.objective.row])

    def size(self, answer: Answer) -> float:
        """The objective's: its own, unless it is near zero, or varies little among the starts."""
        own = abs(self.claimed(answer))
        return float(np.clip(own, 1e-4 * self._spread, 10 * self._spread))

    def _pulse(self) -> None:
        self._done += (1 - self._done) / 300  # the number of iterations is not known beforehand
        self._progress.reach(self._done)

    def setting(self, nodes: Floats, size: float | None = None) -> Setting:
        """For programs whose answers are like some nodes, with an objective of some `size`."""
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

    def local_optima(self) -> list[Answer]:
        """The distinct ones on a coarse mesh. If there is none, the error says why."""
        task = self._task
        end = max((task.shortest + task.longest) / 2, task.shortest)
        mesh = task.mesh(end)
        mesh = mesh.split(np.ceil(mesh.lengths / end * FEWEST_ELEMENTS - 1e-6).astype(int))
        starts = list(self._starts(end))
        trials = [task.sight(course, mesh) for course in starts]
        whole = [trial for trial in trials if not trial.failure] or trials
        count = self._before_running_away(whole)
        setting = self.setting(np.vstack([trial.nodes[:count] for trial in whole]))
        costs = [x for t in whole if np.isfinite(x := t.outputs[count - 1, task.objective.row])]
        costs = costs or [0]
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
            + task.dynamics.advice
        )

    def _before_running_away(self, trials: list[Sighting]) -> int:
        """How many of the trials' nodes say anything of the answer's scales."""
        system, args, mesh = self._task.system, self._task.args, trials[0].mesh
        first = self._task.dynamics.drive_count
        largest = np.abs([t.nodes[:, first : first + len(system.states)] for t in trials])
        if not (largest > 1e5 * usual_sizes(system, args)[system.states]).any():
            return len(mesh.times)
        slopes = dense(finite(system.rates.jacobian(args.copy(), system.states)))
        growth = np.linalg.eigvals(slopes).real.max()
        return max(int(np.count_nonzero(growth * mesh.times < 5)), 1)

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
                answer = None if error else self.resolved(near, near.mesh, setting, False)
            if answer:
                gaps = (abs(self.claimed(answer) - self.claimed(other)) for other in found)
                if min(gaps, default=np.inf) > 1e-5 * self.size(answer):
                    found.append(answer)
                elif is_costly:
                    break
        return found, conflict

    def resolved(
        self, answer: Answer, mesh: Mesh, setting: Setting, is_near: bool
    ) -> Answer | None:
        """The same optimum on another mesh."""
        task, course = self._task, answer.course
        nodes = answer.mesh.interpolation(mesh.times) @ answer.nodes
        program = RunProgram(task, mesh, setting, nodes if is_near and task.keeps_time else None)
        return program.solve(course, nodes, warm=True) or program.solve(
            course, np.nan_to_num(task.sight(course, mesh).nodes), warm=False
        )
