"""A sweep, from the call's arguments to its list of results. joblib does the scheduling."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from numbers import Integral
from typing import TYPE_CHECKING, Any

import joblib

from flowsheet.errors import ModelError, SolveError
from flowsheet.numeric.pickling import pack_beside, unpack_beside
from flowsheet.progress import Progress
from flowsheet.sweeps.worker import CaughtWarning, Payload, Task, pack_payload, perform, work

if TYPE_CHECKING:
    from flowsheet.model import Model

LARGEST_SENT = 4096  # bytes; joblib writes a larger array to a file, once, for local workers
FEW_SUSPECTS = 12


def sweep(model: Model, task: Task, cases: Iterable[Any], n_jobs: int | None) -> list[Any]:
    """Run a task for each case. The arguments are those of `Model.sweep`."""
    _check(task, cases, n_jobs)
    cases = list(cases)
    backend, configured = joblib.parallel.get_active_backend()
    n_jobs = n_jobs or configured or -1
    on_dask = type(backend).__name__ == "DaskDistributedBackend"
    with Progress("Sweeping", len(cases)) as progress, ExitStack() as stack:
        # Threads would only take turns: see `worker.ONE_AT_A_TIME`.
        threads = getattr(backend, "uses_threads", False)
        alone = not on_dask and (threads or backend.effective_n_jobs(n_jobs) == 1)
        if alone or n_jobs == 1 or not cases:
            return _one_by_one(model, task, cases, progress)
        payload = pack_payload(model, task)
        if on_dask:
            from flowsheet.sweeps.cluster import broadcast

            backend, payload = stack.enter_context(broadcast(backend, payload))

        def parallel(batch_size: int | str) -> Any:
            return joblib.Parallel(
                n_jobs,
                backend,
                return_as="generator_unordered" if backend.supports_return_generator else "list",
                batch_size=batch_size,
                max_nbytes=LARGEST_SENT,
            )

        return _Dispatch(model, payload, parallel, progress).results(cases)


def _check(task: Any, cases: Any, n_jobs: Any) -> None:
    if not callable(task):
        raise ModelError(
            "`task` is a function of the model and one case, such as "
            f"`lambda model, case: model.steady_state(case)`, not a {type(task).__name__}."
        )
    # Mappings and tables iterate over their names, which are never the cases that were meant.
    named = isinstance(cases, str | Mapping) or hasattr(cases, "columns")
    if named or not isinstance(cases, Iterable):
        raise ModelError(
            "`cases` is a list with an item for each case, such as "
            f"`[{{'feed.T': 340}}, {{'feed.T': 350}}]`, not a {type(cases).__name__}. "
            "For the rows of a table, give `table.to_dict('records')`."
        )
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ModelError(
            f"`n_jobs` is a number of workers, and cannot be {n_jobs!r}. "
            "Leave it out for all cores, or give 1 to stay in this process."
        )


def _one_by_one(model: Model, task: Task, cases: list[Any], progress: Progress) -> list[Any]:
    results = []
    for case in cases:
        try:
            results.append(perform(task, model, case))
        except Exception as error:
            results.append(error)
        progress.reach(len(results))
    return results


class _Dispatch:
    """Hands cases to joblib, and hands in again those that were lost with a worker."""

    def __init__(
        self,
        model: Model,
        payload: Payload,
        parallel: Callable[[int | str], Any],
        progress: Progress,
    ) -> None:
        self._system, self._payload = model._system, payload
        self._parallel, self._progress = parallel, progress
        self._packed: dict[int, bytes] = {}
        self._done: dict[int, tuple[Any, list[CaughtWarning]]] = {}

    def results(self, cases: list[Any]) -> list[Any]:
        """What each case gave, in order, once its warnings have been raised here."""
        for k, case in enumerate(cases):
            try:
                self._packed[k] = pack_beside(self._system, case)
            except Exception as error:
                text = f"Case {k} cannot be sent to a worker: {error}. Give plain values instead."
                self._done[k] = ModelError(text), []
        self._run(list(self._packed), "auto")
        results: list[Any] = []
        shown: dict[Any, Any] = {}
        for k in range(len(cases)):
            result, warned = self._done[k]
            try:
                for warning, filename, line in warned:
                    warnings.warn_explicit(warning, type(warning), filename, line, registry=shown)
            except Warning as error:  # a filter makes it an error, as it would in a serial sweep
                result = error
            results.append(result)
        return results

    def _run(self, numbers: list[int], batch_size: int | str) -> None:
        waiting = deque(numbers)
        while waiting:
            lost = self._until_broken(waiting, batch_size)
            if lost and len(numbers) == 1:
                text = (
                    f"Case {lost[0]} ended the process of its worker, also when it ran alone. "
                    "It crashed or ran out of memory: try it by itself, outside the sweep."
                )
                self._done[lost[0]] = SolveError(text), []
            elif len(lost) > FEW_SUSPECTS and batch_size != 1:
                self._run(lost, 1)
            else:
                # Only a case that runs alone can be blamed.
                for k in lost:
                    self._run([k], 1)

    def _until_broken(self, waiting: deque[int], batch_size: int | str) -> list[int]:
        """Work through the waiting cases, and tell which were taken but never came back."""
        taken: list[int] = []

        def jobs() -> Iterator[Any]:
            while waiting:
                taken.append(k := waiting.popleft())
                yield joblib.delayed(work)(self._payload, k, self._packed[k])

        try:
            for k, packed in filter(None, self._parallel(batch_size)(jobs())):
                self._receive(k, packed)
        except BrokenExecutor:
            pass
        return [k for k in taken if k not in self._done]

    def _receive(self, k: int, packed: bytes) -> None:
        try:
            self._done[k] = unpack_beside(self._system, packed)
        except Exception as error:
            text = f"The result of case {k} cannot be unpickled: {error}. Return plain values."
            self._done[k] = ModelError(text), []
        self._progress.reach(len(self._done))
