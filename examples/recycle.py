"""A recycle around a stirred reactor: an algebraic loop that changes nothing but the inner flow."""

from flowsheet import Flowsheet, Model, Step
from units import CSTR, Feed, Liquid, Mixer, Product, Reaction, Splitter


def build() -> Model:
    solution = Liquid("solution", ["A"])
    feed = Feed("feed", solution, F=0.002, c={"A": 1000})
    mixer = Mixer("mixer", solution)
    reactor = CSTR("reactor", solution, [Reaction("decay", "A ->", k=0.03)], V=0.1)
    splitter = Splitter("splitter", solution, fractions=[0.6])

    plant = Flowsheet("recycle")
    plant.connect(feed, mixer, reactor, splitter)
    plant.connect(splitter.outlets[0], mixer)
    plant.connect(splitter.outlets[1], Product("product", solution))
    return plant.compile(outputs=[reactor.c["A"], reactor.inlet.F])


def main() -> None:
    model = build()
    print(model.check(), model.equations(), sep="\n\n", end="\n\n")
    for share in 0, 0.6, 0.9:
        point = model.steady_state({"splitter.fraction[0]": share})
        (pole,) = model.linearize(point).poles().real
        print(
            f"{share:4.0%} sent back: inner flow {point['reactor.inlet.F']:.4f} m³/s, "
            f"c[A] {point['reactor.c[A]']:.1f} mol/m³, pole {pole:.3f} 1/s"
        )
    inputs = {"splitter.fraction[0]": Step(at=50, to=0.8), "feed.c[A]": Step(at=100, by=200)}
    model.simulate(250, start=model.steady_state(), inputs=inputs).plot()
