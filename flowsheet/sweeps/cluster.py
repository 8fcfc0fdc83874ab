"""What joblib's Dask backend lacks for a sweep to outlive a worker."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import WorkerPlugin, get_worker
from joblib._dask import DaskDistributedBackend

from flowsheet.sweeps.worker import KeyedBytes, Payload

RETRIES = 5


@contextmanager
def broadcast(backend: Any, payload: Payload) -> Iterator[tuple[Any, Payload]]:
    """A backend for the same cluster, and a payload that refers to the copy on each worker."""
    client, name = backend.client, f"flowsheet-{payload.task.key}"
    resilient = _Backend(client=client, **backend.submit_kwargs)
    resilient.threads = backend.effective_n_jobs(-1)
    # Scattered data is lost with its worker, whereas a plugin also reaches those that join later.
    _despite_lost_workers(lambda: client.register_plugin(_Store(payload), name=name))
    try:
        model, task = (
            KeyedBytes(part.key, partial(_stored, name, k))
            for k, part in enumerate([payload.model, payload.task])
        )
        yield resilient, payload._replace(model=model, task=task)
    finally:
        # Dask forgets it before it tells the workers, so the loss of one must not cost the results.
        with suppress(OSError):
            client.unregister_worker_plugin(name)


def _despite_lost_workers(call: Callable[[], Any]) -> None:
    """A call to all workers fails if one of them ends just then. The next does not ask that one."""
    for _ in range(RETRIES):
        with suppress(OSError):
            call()
            return
    call()


class _Store(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, payload: Payload) -> None:
        self.payload = payload


def _stored(name: str, part: int) -> Any:
    return get_worker().plugins[name].payload[part].fetch()


class _Backend(DaskDistributedBackend):  # type: ignore[misc]
    threads: int

    def effective_n_jobs(self, n_jobs: int) -> int:
        # While workers restart, joblib would give up on none, and on one run the cases itself.
        return max(self.threads, 2)

    def submit(self, batch: Any, callback: Callable[[list[None]], None]) -> Any:
        def report_loss(future: Any) -> None:
            # joblib would wait for ever for a batch that Dask has given up.
            if future.exception() is not None:
                callback([None] * len(batch))

        future = super().submit(batch, callback)
        future.add_done_callback(report_loss)
        return future
