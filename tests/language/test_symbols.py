"""A symbol never passes for a number, wherever it meets Python's or NumPy's own functions."""

import math
import subprocess
import sys
import threading

import numpy as np
import pytest
from casadi import SX, fmax, fmin

from flowsheet import TIME, Equation, Flowsheet, ModelError, Unit, der
from units import PID, Batch, Liquid, Reaction


class Decay(Unit):
    def __init__(self, name, law=lambda x: x):
        super().__init__(name)
        self.law, self.u = law, self.input("u", 0)
        self.x = self.variable("x", start=1)

    def equations(self):
        yield Equation("law", der(self.x), self.u - self.law(self.x))


def alone(unit):
    plant = Flowsheet("plant")
    plant.add(unit)
    return plant


@pytest.mark.parametrize(
    "mistake",
    [
        lambda plant, u: plant.drive(u.u, fmin(fmax(0.5 * math.sqrt(u.x), 0), 1)),
        lambda plant, u: plant.drive(u.u, fmax(math.sqrt(fmax(2 * u.x, 0)), 0)),
        lambda plant, u: plant.drive(u.u, fmax(math.sin(2 * TIME), 0)),
        lambda plant, u: plant.drive(u.u, fmax(float(der(u.x)), int(u.x))),
        lambda plant, u: plant.drive(u.u, fmax(np.float64(u.x), 0)),
        lambda plant, u: plant.drive(u.u, max(u.x, 0)),
        lambda plant, u: plant.drive(u.u, np.max([u.x, 0])),
        lambda plant, u: plant.drive(u.u, 1 if 0 < u.x < 1 else 0),
        lambda plant, u: PID("c", fmax(math.log(u.x), 0), setpoint=1, gain=1),
        lambda plant, u: plant.compile().simulate(1, until=fmax(math.sqrt(u.x), 0) > u.x),
        lambda plant, u: plant.compile().optimize(maximize=fmax(math.exp(u.x), u.x), over={}),
    ],
)
def test_it_is_refused_with_the_users_line(mistake):
    unit = Decay("u")
    line = mistake.__code__.co_firstlineno
    with pytest.raises(ModelError, match=rf"line {line}: `lambda plant, u: .*casadi\."):
        mistake(alone(unit), unit)


def test_a_constructor_and_a_rate_law_are_named():
    class Early(Unit):
        def __init__(self, name):
            super().__init__(name)
            self.k = fmax(math.exp(self.parameter("k", 1)), 0)

    with pytest.raises(ModelError, match=r"`Early` applies `math.exp`.*self\.k = fmax"):
        Early("early")
    for law in (
        lambda c, T: fmax(math.sqrt(c["A"]), 0),
        lambda c, T: np.nanmax(np.array([c["A"], 0], dtype=float)),
    ):
        with pytest.raises(ModelError, match=r"applies `math.exp`.*lambda c, T"):
            reactions = [Reaction("r", "A ->", rate=law)]
            alone(Batch("pot", Liquid("broth", ["A"]), reactions, V=1, c0={})).compile()


def test_another_threads_compile_neither_lifts_the_guard_nor_spreads_it():
    seen = []

    def meanwhile():
        seen.append(float(SX.sym("own")))
        alone(Decay("other")).compile()

    def law(x):
        thread = threading.Thread(target=meanwhile)
        thread.start()
        thread.join()
        return fmax(math.sqrt(x), 0)

    assert "`u` applies `math.exp`" in alone(Decay("u", law)).check().problems[0]
    assert math.isnan(seen[0])


def test_casadi_answers_as_ever_for_other_symbols():
    unit, own = Decay("u"), SX.sym("u.x")
    assert math.isnan(math.sqrt(2 * own))
    assert float(SX(2)) == int(SX(2)) == 2 and unit.x == unit.x
    with pytest.raises(RuntimeError, match="truth value"):
        bool(own > 0)


def test_an_import_changes_nothing_and_time_is_guarded_before_any_unit():
    program = """
import casadi, math
before = dict(vars(casadi.SX))
import flowsheet, units
assert dict(vars(casadi.SX)) == before
try:
    math.sin(2 * flowsheet.TIME)
except flowsheet.ModelError:
    print("refused")
"""
    assert b"refused" in subprocess.check_output([sys.executable, "-c", program])
