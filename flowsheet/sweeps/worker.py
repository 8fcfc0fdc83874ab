"""One case in a worker: the model is opened once, and whatever happens goes back as bytes."""

from __future__ import annotations

import hashlib
import pickle
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import joblib
import numpy as np

from flowsheet.compiler.symbolic import scalars
from flowsheet.errors import FlowsheetError, ModelError, SolveError
from flowsheet.language.symbols import Guarded, arm
from flowsheet.numeric.pickling import pack_beside, unpack_beside
from flowsheet.numeric.system import System
from flowsheet.sweeps.library import folders_in_force, library_first

if TYPE_CHECKING:
    from flowsheet.model import Model

Task: TypeAlias = Callable[["Model", Any], Any]
CaughtWarning: TypeAlias = tuple[Warning, str, int]  # with its file and line

# Neither the catching of warnings nor a model's caches can be shared by a worker's threads.
ONE_AT_A_TIME = threading.Lock()
MOST_KEPT = 4
_opened: dict[str, Any] = {}


class KeyedBytes(NamedTuple):
    """Bytes that are known by a key, and are fetched only by a worker that lacks them."""

    key: str
    fetch: Callable[[], Any]

    def opened(self, read: Callable[[bytes], Any]) -> Any:
        """What the bytes hold. A worker keeps the few that it used last."""
        found = _opened.pop(self.key) if self.key in _opened else read(self.fetch())
        if len(_opened) >= MOST_KEPT:
            del _opened[next(iter(_opened))]
        _opened[self.key] = found
        return found


class Payload(NamedTuple):
    """What all cases of a sweep share."""

    model: KeyedBytes
    task: KeyedBytes
    folders: tuple[str, ...] = ()  # for `library_first`


class Mapped:
    """Bytes as an array, which joblib shares with local workers through one file."""

    def __init__(self, content: bytes) -> None:
        self._array = np.frombuffer(content, dtype=np.uint8)

    def __call__(self) -> bytes:
        return self._array.tobytes()


def pack_payload(model: Model, task: Task) -> Payload:
    """The payload of a sweep. The model's key lasts, so a worker knows it again in the next."""
    try:
        packed_task = pack_beside(model._system, task)
    except Exception as error:
        raise ModelError(
            f"The task cannot be sent to the workers: {error}. "
            "Make that object inside the task, or stay in this process with `n_jobs=1`."
        ) from error
    packed = pickle.dumps(model)
    return Payload(
        KeyedBytes(hashlib.sha256(packed).hexdigest(), Mapped(packed)),
        KeyedBytes(uuid.uuid4().hex, Mapped(packed_task)),
        folders_in_force(),
    )


def perform(task: Task, model: Model, case: Any) -> Any:
    """One case, whose `sys.exit` ends no more than that case."""
    try:
        return task(model, case)
    except SystemExit as leaving:
        raise SolveError(f"The task called `sys.exit({leaving.code!r})`.") from None


def work(payload: Payload, number: int, case: bytes) -> tuple[int, bytes]:
    """The number of a case, with its result or error and its warnings."""
    # A sweep within a task stays in its worker.
    with (
        ONE_AT_A_TIME,
        joblib.parallel_config(backend="sequential"),
        library_first(payload.folders),
    ):
        model, _ = payload.model.opened(_guarded_model)
        system = model._system
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")  # the caller's own filters decide
            try:
                task = payload.task.opened(partial(unpack_beside, system))
                result = perform(task, model, unpack_beside(system, case))
            except Exception as error:
                frames = "".join(traceback.format_tb(error.__traceback__)[1:])
                error.add_note(f"Raised in a worker, at:\n{frames}".rstrip())
                result = _portable(system, error)
        distinct = {(w.category, str(w.message), w.filename, w.lineno): w for w in caught}
        warned = [(_portable(system, w.message), w.filename, w.lineno) for w in distinct.values()]
        try:
            return number, pack_beside(system, (result, warned))
        except Exception as error:
            text = f"The result of case {number} cannot be pickled: {error}. Return plain values."
            return number, pack_beside(system, (ModelError(text), warned))


def _guarded_model(packed: bytes) -> tuple[Model, Guarded]:
    """The model, and its symbols, which refuse `math` for as long as they are kept."""
    model = pickle.loads(packed)
    arm()
    return model, Guarded(scalars(model._system.flat.symbols))


class _Remade(NamedTuple):
    """Is unpickled as an error, without a call of that error's constructor."""

    kind: type[Exception]
    args: tuple[Any, ...]
    attributes: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return _bare, (self.kind, self.args), self.attributes


def _bare(kind: type[Exception], args: tuple[Any, ...]) -> Exception:
    error = kind.__new__(kind)
    error.args = args
    return error


def _portable(system: System, error: Any) -> Any:
    """The error, or as much of it as will arrive with the same words."""

    def arrives(item: Any, words: str | None = None) -> bool:
        try:
            copy = unpack_beside(system, pack_beside(system, item))
            return words is None or str(copy) == words
        except Exception:
            return False

    kind, text = type(error), str(error)
    if arrives(error, text):
        return error
    attributes = {name: value for name, value in vars(error).items() if arrives(value)}
    for args in error.args, (text,):
        if arrives(remade := _Remade(kind, args, attributes), text):
            return remade
    stand_in = UserWarning if isinstance(error, Warning) else FlowsheetError
    return _Remade(stand_in, (f"{kind.__name__}: {text}",), attributes)
