"""Keep what a signal handler raises, such as Ctrl-C's interrupt, from being lost in CasADi.

CasADi clears any error that arises while it converts an argument, and its solvers take one for
their own failure.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_NAMES = "INT", "TERM", "ALRM", "HUP", "QUIT", "BREAK", "USR1", "USR2", "VTALRM", "PROF", "XCPU"
_SIGNALS = [getattr(signal, f"SIG{name}") for name in _NAMES if hasattr(signal, f"SIG{name}")]


class _Witness:
    """Stands in for a handler, and notes what it raises."""

    def __init__(self, handler: Callable[[int, FrameType | None], Any]) -> None:
        self.handler = handler
        self.raised: list[BaseException] = []

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as error:
            self.raised.append(error)
            raise


@contextmanager
def interruptible() -> Iterator[None]:
    """Whatever a signal handler raises meanwhile comes out, at the end if not at once."""
    if threading.current_thread() is not threading.main_thread():  # no other thread gets signals
        yield
        return
    watched: list[tuple[_Witness, int]] = []
    placed: dict[int, _Witness] = {}
    try:
        for number in _SIGNALS:
            if callable(handler := signal.getsignal(number)):
                if not isinstance(handler, _Witness):
                    handler = placed[number] = _Witness(handler)
                    signal.signal(number, handler)
                watched.append((handler, len(handler.raised)))
        yield
    finally:
        for number, witness in placed.items():
            present: object = signal.getsignal(number)
            if present is witness:  # a handler may have put another in its place
                signal.signal(number, witness.handler)
        for witness, earlier in watched:
            if len(witness.raised) > earlier:
                raise witness.raised[-1] from None
