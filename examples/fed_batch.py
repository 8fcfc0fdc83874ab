"""A fed-batch reactor that follows a recipe: fill, heat, feed, react, cool, empty, and again.

The kinetics, heats and concentrations are those of Srinivasan, Palanki and Bonvin, Computers &
Chemical Engineering 27 (2003) 1-26, section 6.4, as MathWorks' fed-batch example quotes them.
The vessel, its jacket and the recipe are our own.
"""

from flowsheet import Flowsheet, Model
from units import (
    CSTR,
    PID,
    Arrhenius,
    Feed,
    Liquid,
    Phase,
    Product,
    Pump,
    Reaction,
    Recipe,
    Surroundings,
)

MEASURES = "min", "degC", "L/min", "mol/L", "L"


def build() -> Model:
    liquor = Liquid("liquor", ["A", "B", "C", "D"], heat_capacity="4.2 kJ/(kg K)")
    k1, k2 = Arrhenius("4 L/(mol h)", E="6 kJ/mol"), Arrhenius("800 1/h", E="20 kJ/mol")
    reactions = [
        Reaction("wanted", "A + B -> C", k=k1, heat="-30 kJ/mol"),
        Reaction("decay", "C -> D", k=k2, heat="-10 kJ/mol"),
    ]
    charge = Feed("charge", liquor, F=0, T="20 degC", c={"A": "10 mol/L"})
    dose = Feed("dose", liquor, F=0, T="20 degC", c={"B": "20 mol/L"})
    reactor = CSTR("reactor", liquor, reactions, area="1 m^2", h0=0, inlets=2)
    pump, jacket = Pump("pump", liquor, F=0), Surroundings("jacket", T="20 degC", UA="5 kW/K")

    plant = Flowsheet("fed_batch")
    plant.connect(charge, reactor, pump, Product("product", liquor))
    plant.connect(dose, reactor)
    plant.connect(reactor.wall, jacket.wall)

    phases = [
        Phase("fill", until=reactor.V > 1),
        Phase("heat", until=reactor.T > 322.15),
        Phase("feed", until=reactor.V > 1.1),
        Phase("react", until=reactor.c["B"] < 100, lasts="1 h"),
        Phase("cool", until=reactor.T < 303.15),
        Phase("empty", until=reactor.V < 0.01),
    ]
    recipe = plant.add(Recipe("recipe", phases, repeat=True))
    plant.drive(charge.F, 0.002 * recipe.during("fill"))
    plant.drive(dose.F, 5e-5 * recipe.during("feed"))
    plant.drive(pump.F, 0.002 * recipe.during("empty"))

    # While the loop is idle the jacket is at 20 °C, its bias, and that is what cools the batch.
    is_hot = recipe.during("heat", "feed", "react")
    limits = {"bias": "20 degC", "low": "10 degC", "high": "80 degC"}
    loop = PID(
        "TC", reactor.T, setpoint="50 degC", gain=8, Ti="5 min", dt="10 s", active=is_hot, **limits
    )
    plant.drive(jacket.T, plant.add(loop).output)
    return plant.compile()


def main() -> None:
    model = build()
    run = model.simulate("235 min").to(*MEASURES)
    print(model.equations(), run, sep="\n\n")
    run.plot("reactor.V", "reactor.T", "jacket.T", "reactor.c[B]", "reactor.c[C]", "reactor.c[D]")
