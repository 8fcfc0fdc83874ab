"""A tank that blends two feeds, each with its own solute, and drains through a valve."""

from flowsheet import Flowsheet, Model, Step
from units import Feed, Liquid, Product, Tank, Valve


def build() -> Model:
    solution = Liquid("solution", ["A", "B"], density=1000)
    first = Feed("feed1", solution, F=0.005, c={"A": 1})
    second = Feed("feed2", solution, F=0.005, c={"B": 1})
    tank = Tank("tank", solution, area=1, inlets=2, g=10)
    valve = Valve("valve", solution, Cv=1e-4)

    plant = Flowsheet("mixing_tank")
    plant.connect(first, tank, valve, Product("product", solution))
    plant.connect(second, tank)
    return plant.compile(
        inputs=[first.F, first.c["A"], second.F, second.c["B"]],
        outputs=[valve.F, tank.c["A"], tank.c["B"]],
    )


def main() -> None:
    model = build()
    point = model.steady_state()
    print(model.equations(), model.linearize(point), sep="\n\n")
    run = model.simulate(1200, start=point, inputs={"feed1.F": Step(at=100, by=0.001)})
    run.plot("tank.h", "tank.c[A]", "tank.c[B]")
