"""Keep what a signal handler raises, such as Ctrl-C's interrupt, from being lost in CasADi.

CasADi clears any error that arises while it converts an argument, and its solvers take one for
their own failure.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from types import FrameType
from typing import Any

_NAMES = "INT", "TERM", "ALRM", "HUP", "QUIT", "BREAK", "USR1", "USR2", "VTALRM", "PROF", "XCPU"
_SIGNALS = [getattr(signal, f"SIG{name}") for name in _NAMES if hasattr(signal, f"SIG{name}")]
# `signal` only puts enums around this module's answers, which takes longer than to make a unit.
_handlers: Any = getattr(signal, "_signal", signal)


class _Witness:
    """Stands in for a handler, and notes what it raises."""

    def __init__(self, handler: Callable[[int, FrameType | None], Any], watch: _Watch) -> None:
        self.handler, self.watch = handler, watch

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as error:
            self.watch.raised = error
            self.watch.restore()  # here, since the error may also cut short the watch's own end
            raise


class _Watch:
    def __init__(self) -> None:
        self.raised: BaseException | None = None
        self._outer: _Watch | None = None
        self._placed: dict[int, _Witness] = {}

    def __enter__(self) -> None:
        if threading.current_thread() is not threading.main_thread():  # no other gets signals
            return
        try:
            for number in _SIGNALS:
                handler: Any = _handlers.getsignal(number)
                if isinstance(handler, _Witness) and handler.watch.raised is None:
                    self._outer = handler.watch
                elif callable(handler):
                    self._placed[number] = _Witness(handler, self)
                    _handlers.signal(number, self._placed[number])
        except BaseException:
            self.restore()
            raise

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.restore()
        for raised in self.raised, self._outer.raised if self._outer else None:
            if raised is not None and raised is not error:
                raise raised from None

    def restore(self) -> None:
        for number, witness in reversed(self._placed.items()):  # Ctrl-C's last
            present = _handlers.getsignal(number)
            if present is witness:  # a handler may have put another in its place
                _handlers.signal(number, witness.handler)


def interruptible() -> AbstractContextManager[None]:
    """Whatever a signal handler raises meanwhile comes out, at the end if not at once."""
    return _Watch()
