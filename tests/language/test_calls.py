"""Calls that do not fit their signatures, and signals that arrive during a call."""

import io
import signal
import sys
import threading
from contextlib import suppress

import casadi
import pytest

from flowsheet import Balance, Equation, Flowsheet, ModelError, Step, Table, Unit, der
from flowsheet.interrupts import interruptible
from units import ConicalTank, Inlet, Liquid, Tank


class Lag(Unit):
    def __init__(self, name, *, tau=1, meanwhile=lambda: None):
        super().__init__(name)
        self.x, self.meanwhile = self.variable("x", start=1), meanwhile
        meanwhile()

    def equations(self):
        self.meanwhile()
        yield Equation("law", der(self.x), -self.x)


def alone(unit):
    plant = Flowsheet("plant")
    plant.add(unit)
    return plant


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda w: Tank("t", w, aera=1), "`Tank` has no argument `aera`. Did you mean `area`"),
        (lambda w: Liquid("w", densty=1), "Did you mean `density`"),
        (lambda w: ConicalTank("t", w, height=1, diameter=1, outlet=1), "`ConicalTank`.*`outlets`"),
        (lambda w: Lag("lag", Tau=1), "`Lag` has no argument `Tau`. Did you mean `tau`"),
        (lambda w: Lag("lag", 1), "`Lag` takes `name` by position.*by name: `tau`"),
        (lambda w: Lag("lag", name="x"), "`Lag` got multiple values"),
        (lambda w: Lag(), "`Lag` needs `name`"),
        (lambda w: Lag("lag").variable("y", strat=1), "`Lag.variable`.*`start`"),
        (lambda w: Inlet(fluids=w), "Did you mean `fluid`"),
        (lambda w: Balance("b", 1, inflows=1), "Did you mean `inflow`"),
        (lambda w: Step(at=1, size=1), "`Step` has no argument `size`.*`by`"),
        (lambda w: Table([0], [1], held=True), "Did you mean `hold`"),
        (lambda w: alone(Lag("lag")).compile(input=[]), "`Flowsheet.compile`.*`inputs`"),
        (lambda w: alone(Lag("lag")).compile().simulate(1, untill=1), "Did you mean `until`"),
    ],
)
def test_a_call_that_does_not_fit(call, text):
    with pytest.raises(ModelError, match=text) as refusal:
        call(Liquid("water"))
    assert isinstance(refusal.value, TypeError)


def test_a_type_error_from_within_a_constructor_is_left_alone():
    with pytest.raises(TypeError) as raised:
        Lag("lag", meanwhile=lambda: len(1))
    assert type(raised.value) is TypeError


@pytest.fixture(params=[KeyboardInterrupt, TimeoutError, SystemExit])
def raised(request):
    def handler(number, frame):
        raise request.param("from the handler")

    before = signal.signal(signal.SIGINT, handler)
    yield request.param
    assert signal.signal(signal.SIGINT, before) is handler


def test_an_interrupt_that_is_swallowed_in_a_build_comes_out(raised):
    def swallow():  # as CasADi does while it converts an argument
        with suppress(BaseException):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(raised, match="from the handler"):
        Lag("lag", meanwhile=swallow)
    plant = alone(unit := Lag("lag"))
    for unit.meanwhile in swallow, lambda: signal.raise_signal(signal.SIGINT):
        for call in plant.compile, plant.check:
            with pytest.raises(raised, match="from the handler"):
                call()


@pytest.fixture(scope="module")
def solve():
    x = casadi.SX.sym("x", 40)
    valley = casadi.sumsqr(10 * (x[1:] - x[:-1] ** 2)) + casadi.sumsqr(1 - x)
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = casadi.nlpsol("s", "ipopt", {"x": x, "f": valley}, options)

    def until_after(event):
        thread = threading.Timer(0.02, event)
        try:
            with interruptible():
                thread.start()
                while thread.is_alive():
                    solver(x0=-1.2)
        finally:
            thread.join()

    return until_after


def test_a_handlers_error_comes_out_of_a_solver_as_itself(solve, raised):
    with pytest.raises(raised, match="from the handler"):
        solve(lambda: signal.raise_signal(signal.SIGINT))


def test_another_threads_words_are_no_interrupt(solve, capsys):
    solve(lambda: print("KeyboardInterrupt", file=sys.stderr))
    assert capsys.readouterr().err == "KeyboardInterrupt\n"


def test_errors_and_plants_print_on_any_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    plant = alone(Lag("α"))
    with pytest.raises(ModelError) as refusal:
        plant.compile(outputs=["α.y"])
    for item in plant, plant.compile(), refusal.value, ModelError("α"):
        assert "alpha" in str(item)
