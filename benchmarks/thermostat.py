"""A heated tank under an on-off switch that reads a lagging sensor: 190 events in 1,000 s."""

import numpy as np
from scipy.optimize import brentq

from benchmarks.problem import Floats
from flowsheet import Flowsheet, Model
from units import CSTR, Feed, Heater, Liquid, OnOff, Product, Sensor

TIMES = np.linspace(0, 1000, 501)
NAMES = ["tank.T", "TT.output"]

MODELICA_NAMES = ["T", "measured"]
MODELICA = """
model Plant
  parameter Real F = 0.01, V = 1, feed = 290, capacity = 4e6, Q = 2.4e6, tau = 2;
  Real T(start = 320, fixed = true), measured(start = 320, fixed = true);
  Boolean on(start = false, fixed = true);
equation
  der(T) = F / V * (feed - T) + (if on then Q else 0) / (capacity * V);
  tau * der(measured) = T - measured;
  when measured < 319 then on = true; elsewhen measured > 321 then on = false; end when;
end Plant;
"""


def build() -> Model:
    water, plant = Liquid("water", heat_capacity=4000), Flowsheet("thermostat")
    tank, heater = CSTR("tank", water, V=1, T0=320), Heater("heater", Q=0)
    plant.connect(Feed("feed", water, F=0.01, T=290), tank, Product("product", water))
    plant.connect(tank.wall, heater.wall)
    sensor = plant.add(Sensor("TT", tank.T, tau=2))
    switch = plant.add(OnOff("TC", sensor.output, on_below=319, off_above=321))
    plant.drive(heater.Q, 2.4e6 * switch.output)
    return plant.compile()


def exact() -> Floats:
    """The closed form from one switch to the next."""

    def course(t: Floats | float, first: Floats, goal: float) -> Floats:
        slow = (first[0] - goal) * np.exp(-t / 100)
        fast = (first[1] - goal - (first[0] - goal) / 0.98) * np.exp(-t / 2)
        return goal + np.array([slow, slow / 0.98 + fast])

    def miss(t: float, first: Floats, goal: float, threshold: float) -> float:
        return float(course(t, first, goal)[1] - threshold)

    run, now, first, is_on = np.empty((len(TIMES), 2)), 0.0, np.array([320.0, 320.0]), False
    while now <= TIMES[-1]:
        goal, threshold = (350, 321) if is_on else (290, 319)
        length = brentq(miss, 0, 100, (first, goal, threshold), xtol=1e-14)
        later = now <= TIMES
        run[later] = course(TIMES[later] - now, first, goal).T
        now, first, is_on = now + length, course(length, first, goal), not is_on
    return run
