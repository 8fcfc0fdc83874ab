"""A set point in °C or barg is absolute or a difference, as the signal that it goes with is."""

import pytest
from casadi import fabs, fmax, fmin, log
from pytest import approx

from flowsheet import Equation, Flowsheet, FlowsheetWarning, ModelError, Step, Unit, delay, der
from units import PID, LeadLag, OnOff, Sensor


class Room(Unit):
    def __init__(self, name):
        super().__init__(name)
        self.T = self.variable("T", "K", start=300)
        self.wall = self.input("wall", 290, "K", positive=True)
        self.p, self.p2 = self.input("p", 3e5, "Pa"), self.input("p2", 2e5, "Pa")
        self.F = self.input("F", 0.1, "m^3/s")
        self.free = self.variable("free")

    def equations(self):
        yield Equation("law", der(self.T), self.wall - self.T)
        yield Equation("copy", self.free, self.wall)


def set_point(signal, text):
    plant = Flowsheet("plant")
    room = plant.add(Room("r"))
    plant.add(PID("c", signal(room, plant.add), setpoint=text, gain=1))
    return plant.compile().evaluate()["c.setpoint"]


@pytest.mark.parametrize(
    ("signal", "text", "si"),
    [
        (lambda r, add: r.T - 293.15, "10 degC", 10),
        (lambda r, add: r.T - 273.15, "10 degC", 10),
        (lambda r, add: 350 - r.T + r.wall - 350, "18 degF", 10),
        (lambda r, add: fabs(r.T - r.wall), "10 degC", 10),
        (lambda r, add: (r.T + r.wall) / 2 - r.wall - 2, "10 degC", 10),
        (lambda r, add: (r.T - r.wall) / log((r.T - 280) / (r.wall - 280)), "10 degC", 10),
        (lambda r, add: delay(delay(r.T, 1) - r.wall, 5), "10 degC", 10),
        (lambda r, add: add(Sensor("s", r.T - 293.15, tau=1)).output, "10 degC", 10),
        (lambda r, add: add(LeadLag("s", r.T - r.wall, lead=1, lag=2)).output, "10 degC", 10),
        (lambda r, add: r.p - 101325, "2 barg", 2e5),
        (lambda r, add: (r.T + r.wall) / 2, "10 degC", 283.15),
        (lambda r, add: fmax(r.T, r.wall), "10 degC", 283.15),
        (lambda r, add: r.T - 0.5, "10 degC", 283.15),
        (lambda r, add: r.T - (r.T - r.wall), "10 degC", 283.15),
        (lambda r, add: (r.F * r.T + 2 * r.F * r.wall) / (3 * r.F), "10 degC", 283.15),
        (lambda r, add: r.T + r.free - delay(r.free, 5), "10 degC", 283.15),
        (lambda r, add: r.free, "10 degC", 283.15),
        (lambda r, add: fmin(r.p, r.p2), "2 barg", 301325),
        (lambda r, add: 5000 * (r.T - r.wall), "10 kW", 1e4),
        (lambda r, add: 0.5 * (r.T - r.wall), "10 %", 0.1),
        (lambda r, add: r.T - 100, "10 K", 10),
    ],
)
def test_the_signal_tells_which_is_meant(signal, text, si):
    assert set_point(signal, text) == approx(si)


@pytest.mark.parametrize(
    ("signal", "text"),
    [
        (lambda r, add: r.T - 100, "10 degC"),
        (lambda r, add: r.T + r.wall, "10 degC"),
        (lambda r, add: 350 - r.T, "10 degC"),
        (lambda r, add: 1.8 * r.T - 459.67, "50 degF"),
        (lambda r, add: r.T - r.free, "10 degC"),
        (lambda r, add: add(Sensor("s", r.T - 100, tau=1)).output, "10 degC"),
        (lambda r, add: r.p / 1e5, "2 barg"),
    ],
)
def test_where_it_does_not_the_value_is_refused(signal, text):
    with pytest.raises(ModelError, match=r"`c\.setpoint`.*ambiguous.*Write"):
        set_point(signal, text)


def test_a_loop_holds_the_right_temperature_however_it_is_set():
    plant = Flowsheet("plant")
    room = plant.add(Room("r"))
    limits = {"low": "-20 degC", "high": "36 degF"}
    pid = plant.add(PID("c", room.T - 293.15, setpoint="10 degC", gain=1, Ti=1, **limits))
    plant.add(OnOff("alarm", room.T - 293.15, on_below="-2 degC", off_above="9 degF"))
    plant.drive(room.wall, 293.15 + pid.output)
    model = plant.compile()
    point = model.steady_state()
    assert point["r.T"] == approx(303.15)
    names = "c.low", "c.high", "alarm.on_below", "alarm.off_above"
    assert [point[name] for name in names] == approx([-20, 20, -2, 5])
    assert model.steady_state({"c.setpoint": "5 degC"})["r.T"] == approx(298.15)
    run = model.simulate(60, inputs={"c.setpoint": Step(at=1, to="27 degF")})
    assert run.final["r.T"] == approx(308.15)


def test_a_clipped_output_is_still_absolute_and_a_gain_is_a_difference():
    plant = Flowsheet("plant")
    room = plant.add(Room("r"))
    pid = plant.add(PID("c", room.F, setpoint=0.1, gain="5 degC", bias="20 degC"))
    plant.drive(room.wall, fmin(pid.output, 400))
    point = plant.compile().evaluate()
    assert (point["r.wall"], point["c.gain"]) == approx((293.15, 5))


def test_a_difference_is_no_set_point_for_a_temperature():
    with pytest.raises(ModelError, match=r"`c\.setpoint`.*absolute temperature"):
        set_point(lambda r, add: r.T, "10 delta_degC")


def test_a_difference_declared_in_kelvin_is_taken_with_a_warning():
    plant = Flowsheet("plant")
    with pytest.warns(FlowsheetWarning, match="delta_K"):
        plant.add(Room("r")).parameter("approach", "9 delta_degF", "K")
    assert plant.compile().evaluate().to("degC")["r.approach"] == approx(5)
