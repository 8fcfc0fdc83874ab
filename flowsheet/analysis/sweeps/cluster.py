"""What joblib's Dask backend lacks for a sweep to outlive a worker."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import WorkerPlugin, get_worker
from joblib._dask import DaskDistributedBackend

from flowsheet.analysis.sweeps.worker import Cargo, Parcel


@contextmanager
def delivered(backend: Any, cargo: Cargo) -> Iterator[tuple[Any, Cargo]]:
    """A backend for the same cluster, and a cargo that refers to the copy on each worker."""
    client, name = backend.client, f"flowsheet-{cargo.task.key}"
    steadfast = _Backend(client=client, **backend.submit_kwargs)
    steadfast.threads = backend.effective_n_jobs(-1)
    # Scattered data is lost with its worker, whereas a plugin also reaches those that join later.
    client.register_plugin(_Store(cargo), name=name)
    try:
        yield (
            steadfast,
            Cargo(*(Parcel(p.key, partial(_stored, name, k)) for k, p in enumerate(cargo))),
        )
    finally:
        client.unregister_worker_plugin(name)


class _Store(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, cargo: Cargo) -> None:
        self.cargo = cargo


def _stored(name: str, part: int) -> Any:
    return get_worker().plugins[name].cargo[part].fetch()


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
