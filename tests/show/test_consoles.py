"""Results print on a console that lacks characters."""

import io
import sys

import pytest
from plants import Sketchpad, alone

from examples import wood_berry
from flowsheet import Equation, der


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_results_print_in_any_encoding(encoding, monkeypatch):
    column = wood_berry.build()
    linear = column.linearize(column.steady_state())
    channel = linear["column.xD", "column.reflux"]
    named = alone(Sketchpad(lambda s: [Equation("x", der(s.x), -s.x)], "α塔", x=1)).compile()
    results = [linear, linear.transfer_function(), linear.step(60), linear.modes()]
    results += [channel.margins(), named.equations(), named.jacobians(), named.simulate(1)]
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
    print(*results, named.steady_state(), named.check(), flush=True)
    text = console.buffer.getvalue().decode(encoding)
    assert "column.reflux -> column.xD" in text
    assert ("d(α\\u5854.x)/dt" if encoding == "cp437" else "d(alpha\\u5854.x)/dt") in text
