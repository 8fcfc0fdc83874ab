"""Three jacketed CSTRs in series, cooled countercurrently."""

from flowsheet import Flowsheet, Model, Step
from units import CSTR, Arrhenius, Feed, Jacket, Liquid, Product, Reaction


def build(stages: int = 3) -> Model:
    """Any number of stages share the same total volumes and heat transfer."""
    mixture = Liquid("mixture", ["A"], density=1000, heat_capacity=239)
    water = Liquid("water", density=1000, heat_capacity=4184)
    decay = Reaction("decay", "A ->", k=Arrhenius(1.2e9, E_over_R=8750), heat=-5e4)

    feed = Feed("feed", mixture, F=0.002, T=350, c={"A": 1000})
    coolant = Feed("coolant", water, F=0.001, T=300)
    numbers = range(1, stages + 1)
    reactors = [CSTR(f"r{i}", mixture, [decay], V=0.3 / stages) for i in numbers]
    jackets = [Jacket(f"j{i}", water, V=0.06 / stages, UA=3000 / stages) for i in numbers]

    plant = Flowsheet("cascade")
    plant.connect(feed, *reactors, Product("product", mixture))
    plant.connect(coolant, *reversed(jackets), Product("drain", water))
    for reactor, jacket in zip(reactors, jackets, strict=True):
        plant.connect(reactor.wall, jacket.wall)

    last = reactors[-1]
    return plant.compile(inputs=[feed.c["A"], feed.T, coolant.T], outputs=[last.c["A"], last.T])


def main() -> None:
    model = build()
    point = model.steady_state()
    print(model.equations(), point, model.linearize(point), sep="\n\n")
    run = model.simulate(600, start=point, inputs={"coolant.T": Step(at=60, by=-5)})
    print(f"\nThe coolant drops by 5 K at t = 60 s.\n{run}")
    run.plot("r1.T", "r2.T", "r3.T", "coolant.T", "r3.c[A]")
