"""A limit on the work of a search, counted in evaluations so that it is the same on any machine.

Iterations are no measure of it: one evaluation may set off a wide search for a loop's root.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _ExhaustedError(Exception):
    """Only `at_most` catches it."""


class _Account(threading.local):
    spent = 0
    limit = math.inf


_ACCOUNT = _Account()


def spend() -> None:
    """Count one evaluation."""
    _ACCOUNT.spent += 1
    if _ACCOUNT.spent > _ACCOUNT.limit:
        raise _ExhaustedError


@contextmanager
def at_most(evaluations: float) -> Iterator[None]:
    """Leave the block once it has taken so many."""
    outer = _ACCOUNT.limit
    _ACCOUNT.limit = min(outer, _ACCOUNT.spent + evaluations)
    try:
        yield
    except _ExhaustedError:
        if _ACCOUNT.spent > outer:
            raise
    finally:
        _ACCOUNT.limit = outer
