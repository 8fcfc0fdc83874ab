"""A stirred heater meets a warmer feed: with no control, P, PI and feedforward."""

from flowsheet import Flowsheet, Model, Step
from units import CSTR, PID, Feed, Heater, Liquid, Product

CONTROLS = "none", "P", "PI", "feedforward"
MEASURES = "kW", "L/s"


def build(control: str = "none") -> Model:
    """`control` is one of CONTROLS. Each aims at 320 K."""
    if control not in CONTROLS:
        raise ValueError(f"`control` is one of {CONTROLS}, not {control!r}.")
    water = Liquid("water", density=1000, heat_capacity=4000)
    feed = Feed("feed", water, F="10 L/s", T="290 K")
    tank = CSTR("tank", water, V="1 m^3")
    heater = Heater("heater", Q="1200 kW")

    plant = Flowsheet("stirred_heater")
    plant.connect(feed, tank, Product("product", water))
    plant.connect(tank.wall, heater.wall)
    if control in ("P", "PI"):
        Ti = "40 s" if control == "PI" else None
        pid = PID("TC", tank.T, setpoint="320 K", gain="160 kW/K", Ti=Ti, bias="1200 kW")
        plant.drive(heater.Q, plant.add(pid).output)
    elif control == "feedforward":
        plant.drive(heater.Q, feed.F * water.density * water.heat_capacity * (320 - feed.T))
    return plant.compile(disturbances=[feed.T, feed.F], outputs=[tank.T])


def main() -> None:
    import matplotlib.pyplot as plt

    model = build()
    linear = model.linearize(model.steady_state()).to(*MEASURES)
    print(model.equations(), end="\n\n")
    print("From heater.Q (kW) to tank.T (K):", linear.transfer_function())

    _, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
    print("\nThe feed warms by 10 K at t = 50 s.")
    for control in CONTROLS:
        model = build(control)
        warmer = {"feed.T": Step(at=50, by=10)}
        run = model.simulate(600, start=model.steady_state(), inputs=warmer).to("kW")
        result = run.performance("tank.T", 320, since=50)
        print(f"  {control:12} peak {result.peak:5.2f} K, offset {result.offset:z6.2f} K")
        above.plot(run.t, run["tank.T"], label=control)
        below.plot(run.t, run["heater.Q"])
    above.set(ylabel="tank.T (K)", title="stirred_heater")
    below.set(xlabel="time (s)", ylabel="heater.Q (kW)")
    above.legend()
