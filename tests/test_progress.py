"""Progress bars: in a terminal, and nowhere else."""

import io
import sys
import time

import pytest

from flowsheet import progress


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


@pytest.mark.parametrize("is_terminal", [True, False])
def test_work_that_cannot_report_is_followed_in_a_terminal_only(is_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream(is_terminal))
    monkeypatch.setattr(progress, "PATIENCE", 0)
    patience = time.monotonic() + (30 if is_terminal else 0.5)
    with progress.Progress("Working", 4) as bar, bar.polling(lambda: 1):
        while not stream.tell() and time.monotonic() < patience:
            time.sleep(0.02)
    assert ("Working:  25%" in stream.getvalue(), bool(stream.tell())) == (is_terminal,) * 2
