"""A progress bar that appears only on long work, and only in a terminal or a notebook."""

from __future__ import annotations

import shutil
import sys
import time
from typing import Any

PATIENCE = 2.0  # seconds before a bar appears


class Progress:
    """Use it in a `with` block, and call `reach` with how much of `total` is done."""

    def __init__(self, title: str, total: float) -> None:
        self._title, self._total, self._stream = title, total, sys.stderr
        self._due = time.monotonic() + PATIENCE
        self._bar: Any = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def reach(self, done: float) -> None:
        """Note how far the work has come."""
        if self._bar is not None:
            self._bar.update(max(min(done, self._total) - self._bar.n, 0))
        elif time.monotonic() >= self._due:
            self._due = float("inf")
            if self._is_seen():
                from tqdm import tqdm

                columns, lines = shutil.get_terminal_size()  # tqdm hides where these are unknown
                self._bar = tqdm(
                    desc=self._title,
                    total=self._total,
                    initial=done,
                    leave=False,
                    file=self._stream,
                    ncols=columns - 1,
                    nrows=lines,
                    bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} to go",
                )

    def _is_seen(self) -> bool:
        return "ipykernel" in sys.modules or (self._stream is not None and self._stream.isatty())
