"""Progress bars: in a terminal, and nowhere else."""

import io
import re
import sys

import pytest
from plants import lag

from flowsheet import Sine, progress


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_run_shows_a_bar_in_a_terminal_only(is_terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream(is_terminal))
    monkeypatch.setattr(progress, "PATIENCE", 0)
    lag().compile().simulate(10_000, inputs={"u.u": Sine(amplitude=1, period=1)})
    first = re.search(r"Simulating: +(\d+)%", stream.getvalue())
    assert (bool(first and int(first[1]) < 100), bool(stream.tell())) == (is_terminal,) * 2
