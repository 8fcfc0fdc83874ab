"""Keep Ctrl-C an interrupt inside CasADi's solvers, which take it for a failure."""

from __future__ import annotations

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr


@contextmanager
def interruptible() -> Iterator[None]:
    """Around a solver's call. What CasADi prints is the only trace that an interrupt leaves."""
    if threading.current_thread() is not threading.main_thread():  # no other thread gets signals
        yield
        return
    printed, failure = io.StringIO(), ""
    try:
        with redirect_stderr(printed):
            yield
    except (RuntimeError, SystemError) as error:
        failure = f"{error} {error.__cause__!r}"
        raise
    finally:
        if "KeyboardInterrupt" in printed.getvalue() + failure:
            raise KeyboardInterrupt from None
        if printed.tell() and not failure:  # another thread's words
            sys.stderr.write(printed.getvalue())
