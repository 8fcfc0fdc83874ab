"""The exothermic CSTR of Henson and Seborg, which has three steady states."""

import numpy as np

from flowsheet import Flowsheet, Model
from units import CSTR, Arrhenius, Feed, Liquid, Product, Reaction, Surroundings

MEASURES = "min", "L/min", "mol/L"


def plant() -> tuple[Flowsheet, CSTR]:
    """The flowsheet, and its reactor."""
    mixture = Liquid("mixture", ["A"], density="1000 g/L", heat_capacity="0.239 J/(g K)")
    k = Arrhenius("7.2e10 1/min", E_over_R="8750 K")
    decay = Reaction("decay", "A ->", k=k, heat="-5e4 J/mol")
    feed = Feed("feed", mixture, F="100 L/min", T="350 K", c={"A": "1 mol/L"})
    reactor = CSTR("reactor", mixture, [decay], V="100 L", T0="300 K")
    coolant = Surroundings("coolant", T="300 K", UA="5e4 J/(min K)")

    flowsheet = Flowsheet("cstr")
    flowsheet.connect(feed, reactor, Product("product", mixture))
    flowsheet.connect(reactor.wall, coolant.wall)
    return flowsheet, reactor


def build() -> Model:
    return plant()[0].compile(inputs=["feed.F", "coolant.T"])


def main() -> None:
    import matplotlib.pyplot as plt

    model = build()
    print(model.equations(), model.jacobians(), sep="\n\n")
    points = model.steady_states(within={"reactor.T": (300, 450)})
    for point in points:
        print(f"\n{point.to(*MEASURES)}")

    # Hold the reactor at each temperature, by freeing the feed's, and read its heat balance.
    temperatures, generated, removed = np.linspace(305, 385, 81), [], []
    for T in temperatures:
        held = model.steady_state(fix={"reactor.T": T}, free=["feed.T"])
        energy = model.evaluate({name: held[name] for name in model.states}).balance(
            "reactor.energy"
        )
        generated.append(energy.generation / 1000)
        removed.append((energy.outflow - energy.inflow) / 1000)
    _, ax = plt.subplots(layout="constrained")
    ax.plot(temperatures, generated, label="heat generated")
    ax.plot(temperatures, removed, label="heat removed")
    heats = [point.balance("reactor.energy").generation / 1000 for point in points]
    ax.plot([point["reactor.T"] for point in points], heats, "ko", label="steady states")
    ax.set(xlabel="reactor.T (K)", ylabel="kW", title="cstr")
    ax.legend()

    branch = model.continuation("coolant.T", (290, 315))
    print(f"\n{branch.to(*MEASURES)}")
    branch.plot("reactor.T")
