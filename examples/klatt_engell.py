"""Klatt and Engell's cooled van de Vusse reactor, at Chen, Kremling and Allgöwer's best yield."""

from flowsheet import Flowsheet, Model, Step
from units import CSTR, Arrhenius, Feed, Heater, Liquid, Product, Reaction, ThermalMass

MEASURES = "h", "mol/L", "degC", "L/h", "kJ/h"


def build() -> Model:
    """The by-products are not tracked. Each rate and heat counts the moles of its reactant."""
    mixture = Liquid("mixture", ["A", "B"], density="0.9342 kg/L", heat_capacity="3.01 kJ/(kg K)")
    k1 = Arrhenius("1.287e12 1/h", E_over_R="9758.3 K")
    k3 = Arrhenius("9.043e9 L/(mol h)", E_over_R="8560 K")
    reactions = [
        Reaction("first", "A -> B", k=k1, heat="4.2 kJ/mol"),
        Reaction("second", "B ->", k=k1, heat="-11.0 kJ/mol"),
        Reaction("side", "A ->", k=k3, orders={"A": 2}, heat="-41.85 kJ/mol"),
    ]
    feed = Feed("feed", mixture, F="141.9 L/h", T="104.9 degC", c={"A": "5.1 mol/L"})
    reactor = CSTR("reactor", mixture, reactions, V="10 L")
    jacket = ThermalMass("jacket", C="10 kJ/K", UA=f"{4032 * 0.215} kJ/(h K)", T0="100 degC")
    cooler = Heater("cooler", Q="-1113.5 kJ/h")

    plant = Flowsheet("klatt_engell")
    plant.connect(feed, reactor, Product("product", mixture))
    plant.connect(reactor.wall, jacket.wall)
    plant.connect(jacket.body, cooler.wall)
    return plant.compile(inputs=[feed.F, cooler.Q], disturbances=[feed.c["A"], feed.T])


def main() -> None:
    model = build()
    point = model.steady_state()
    print(model.equations(), point.to(*MEASURES), sep="\n\n")

    # The gain from the flow to B changes sign at the top of this curve, which defeats a PI loop.
    branch = model.continuation("feed.F", ("50 L/h", "350 L/h"), start=point)
    branch.to(*MEASURES).plot("reactor.c[B]")
    run = model.simulate("0.6 h", start=point, inputs={"feed.F": Step(at="0.05 h", by="40 L/h")})
    run.to(*MEASURES).plot(*model.states)
