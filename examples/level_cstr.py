"""A jacketed CSTR whose volume varies, with an outflow in proportion to it."""

from flowsheet import Flowsheet, Model, Step
from units import CSTR, Arrhenius, Feed, Jacket, Liquid, Product, Pump, Reaction


def build() -> Model:
    mixture = Liquid("mixture", ["A"], density=1000, heat_capacity=239)
    water = Liquid("water", density=1000, heat_capacity=4184)
    decay = Reaction("decay", "A ->", k=Arrhenius(1.2e9, E_over_R=8750), heat=-5e4)
    feed = Feed("feed", mixture, F=0.002, T=350, c={"A": 400})
    reactor = CSTR("reactor", mixture, [decay], area=0.2)
    pump = Pump("pump", mixture, F=0.002)
    jacket = Jacket("jacket", water, V=0.02, UA=800)

    plant = Flowsheet("level_cstr")
    plant.connect(feed, reactor, pump, Product("product", mixture))
    plant.connect(Feed("coolant", water, F=0.001, T=300), jacket, Product("drain", water))
    plant.connect(reactor.wall, jacket.wall)
    plant.drive(pump.F, 0.02 * reactor.V)
    return plant.compile()


def main() -> None:
    model = build()
    point = model.steady_state()
    print(model.equations(), point, model.linearize(point).modes(), sep="\n\n")
    run = model.simulate(400, start=point, inputs={"feed.F": Step(at=50, by=0.0005)})
    run.plot()
