"""A PID holds the exothermic CSTR at its unstable middle state while the feed warms."""

from flowsheet import Flowsheet, Model, Step
from units import CSTR, PID, Arrhenius, Feed, Liquid, Product, Reaction, Sensor, Surroundings

MEASURES = "min", "mol/L", "L/min"


def build(controlled: bool = True) -> Model:
    """Henson and Seborg's reactor, with a controller that sets the coolant's temperature."""
    mixture = Liquid("mixture", ["A"], density="1000 g/L", heat_capacity="0.239 J/(g K)")
    k = Arrhenius("7.2e10 1/min", E_over_R="8750 K")
    decay = Reaction("decay", "A ->", k=k, heat="-5e4 J/mol")
    feed = Feed("feed", mixture, F="100 L/min", T="350 K", c={"A": "1 mol/L"})
    reactor = CSTR("reactor", mixture, [decay], V="100 L", T0="350 K", c0={"A": "0.5 mol/L"})
    coolant = Surroundings("coolant", T="300 K", UA="5e4 J/(min K)")

    plant = Flowsheet("cstr_control")
    plant.connect(feed, reactor, Product("product", mixture))
    plant.connect(reactor.wall, coolant.wall)
    if not controlled:
        return plant.compile(inputs=[coolant.T], disturbances=[feed.T])

    sensor = plant.add(Sensor("TT", reactor.T, tau="2 s"))
    pid = PID(
        "TC", sensor.output, setpoint=350, gain=6, Ti="1 min", Td="1 s", bias=300, low=280, high=320
    )
    plant.drive(coolant.T, plant.add(pid).output)
    return plant.compile(
        inputs=[pid.setpoint], disturbances=[feed.T], outputs=[reactor.T, reactor.c["A"]]
    )


def main() -> None:
    import matplotlib.pyplot as plt

    alone, model = build(controlled=False), build()
    middle = alone.steady_states(within={"reactor.T": (300, 450)})[1]
    print(middle.to(*MEASURES), alone.linearize(middle).to(*MEASURES).modes(), sep="\n\n")

    point = model.steady_state()
    loop = model.open_loop("coolant.T", point).to(*MEASURES)
    print(f"\n{point.to(*MEASURES)}\n\n{loop.margins()}")

    warmer = {"feed.T": Step(at="1 min", by=5)}
    held = model.simulate("8 min", start=point, inputs=warmer).to(*MEASURES)
    lost = alone.simulate("8 min", start=middle, inputs=warmer).to(*MEASURES)
    print(f"\nThe feed warms by 5 K.\n{held.performance('reactor.T', 350, since=1)}")

    _, axes = plt.subplots(3, sharex=True, figsize=(6.4, 6.4), layout="constrained")
    for ax, run, name, title in (
        (axes[0], lost, "reactor.T", "with no control"),
        (axes[1], held, "reactor.T", "under control"),
        (axes[2], held, "coolant.T", "the controller's answer"),
    ):
        run.plot(name, ax=ax)
        ax.set_title(title, fontsize="medium")
        ax.label_outer()
    loop.plot.nyquist()
