"""Fit a water heater to a step test of synthetic data, and tune a PI controller on the result."""

from pathlib import Path
from typing import Any

from flowsheet import Flowsheet, Model, Step, read_data
from units import CSTR, PID, DeadTime, Feed, Heater, Liquid, Product, Sensor, Surroundings

FILE = Path(__file__).with_name("heater_fit.csv")
FREE = "tank.V", "room.UA", "line.tau", "probe.tau"
MEASURES = "degC", "kW", "L"


def build(settings: Any = None) -> Model:
    """With first guesses for what is `FREE`. `settings` for a `PID` close the loop."""
    water = Liquid("water", density=1000, heat_capacity=4184)
    feed = Feed("feed", water, F="6 L/min", T="15 degC")
    tank, heater = CSTR("tank", water, V="25 L"), Heater("heater", Q="4 kW")

    plant = Flowsheet("heater_fit")
    plant.connect(feed, tank, Product("product", water))
    plant.connect(tank.wall, heater.wall)
    plant.connect(tank.wall, Surroundings("room", T="20 degC", UA="10 W/K").wall)
    line = plant.add(DeadTime("line", tank.T, tau="5 s"))
    probe = plant.add(Sensor("probe", line.output, tau="10 s"))
    if settings:
        pid = PID("TC", probe.output, setpoint="25 degC", low=0, high="12 kW", **settings)
        plant.drive(heater.Q, plant.add(pid).output)
    return plant.compile(inputs=[] if settings else [heater.Q], outputs=[probe.output])


def main() -> None:
    data = read_data(FILE, columns={"heater.Q": "Duty", "probe.output": "TI-101"})
    model = build()
    fit = model.fit(data, free=FREE, start="steady").to(*MEASURES)
    print(fit)
    low, high = fit.interval("line.tau")
    print(f"\nWith 95 % confidence, the dead time is between {low:.1f} and {high:.1f} s.")
    fit.plot()

    settings = model.linearize(model.steady_state(fit.values)).tune("SIMC", "PI")
    print(f"SIMC gives a gain of {settings['gain']:.0f} W/K, and Ti = {settings['Ti']:.0f} s.")
    loop = build(settings)
    warmer = {"TC.setpoint": Step(at=60, by=2)}
    run = loop.simulate(900, start=loop.steady_state(fit.values), inputs=warmer).to(*MEASURES)
    print(run.performance("probe.output", "27 degC", since=60))
    run.plot("probe.output", "heater.Q")
