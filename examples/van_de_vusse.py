"""Van de Vusse's A → B → C and 2 A → D: more flow first gives less B, and there is a best flow."""

from flowsheet import Flowsheet, Model, Step
from units import CSTR, Feed, Liquid, Product, Reaction

MEASURES = "min", "mol/L", "L/min"


def build() -> Model:
    """The reactor holds one litre, so its flow in L/min is the dilution rate F/V."""
    mixture = Liquid("mixture", ["A", "B", "C", "D"])
    reactions = [
        Reaction("first", "A -> B", k="5/6 1/min"),
        Reaction("second", "B -> C", k="5/3 1/min"),
        Reaction("side", "2 A -> D", k="1/12 L/(mol min)"),
    ]
    feed = Feed("feed", mixture, F="4/7 L/min", c={"A": "10 mol/L"})
    reactor = CSTR("reactor", mixture, reactions, V="1 L")

    plant = Flowsheet("van_de_vusse")
    plant.connect(feed, reactor, Product("product", mixture))
    return plant.compile(inputs=[feed.F, feed.c["A"]])


def main() -> None:
    model = build()
    point = model.steady_state()
    channel = model.linearize(point).to(*MEASURES)["reactor.c[B]", "feed.F"]
    print(model.equations(), point.to(*MEASURES), channel.transfer_function(), sep="\n\n")
    run = model.simulate("6 min", start=point, inputs={"feed.F": Step(at="1 min", by="0.1 L/min")})
    run.to(*MEASURES).plot("reactor.c[B]", "feed.F")

    flows = "0.1 L/min", "5 L/min"
    best = model.optimize(maximize="reactor.c[B]", over={"feed.F": flows}).to(*MEASURES)
    print(f"\nWhere B peaks:\n{best}")
    ax = model.continuation("feed.F", flows).to(*MEASURES).plot("reactor.c[B]").axes[0]
    ax.plot(best["feed.F"], best["reactor.c[B]"], "*", markersize=12, label="most B")
    ax.legend()
