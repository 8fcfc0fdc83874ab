"""A binary flash drum: one state, and a linear model that can be checked by hand."""

from flowsheet import Flowsheet, Model, Step
from units import Feed, Flash, Mixture, Product

MEASURES = "min", "mol/min"


def build() -> Model:
    binary = Mixture("binary", ["A", "B"], molar_volume="0.1 L/mol", volatility={"A": 21})
    feed = Feed("feed", binary, N="1 mol/min", z={"A": 0.5})
    drum = Flash("drum", binary, M="1 mol", V="0.46875 mol/min")

    plant = Flowsheet("flash")
    plant.connect(feed, drum)
    plant.connect(drum.vapour, Product("top", binary))
    plant.connect(drum.liquid, Product("bottom", binary))
    return plant.compile(inputs=[drum.V], disturbances=[feed.N, feed.z["A"]], outputs=[drum.y["A"]])


def main() -> None:
    model = build()
    point = model.steady_state()
    linear = model.linearize(point)
    print(model.equations(), point.to(*MEASURES), linear.to(*MEASURES), sep="\n\n")
    inputs = {"feed.z[A]": Step(at="1 min", by=0.05), "drum.V": Step(at="7 min", by="0.1 mol/min")}
    run = model.simulate("14 min", start=point, inputs=inputs)
    run.to(*MEASURES).plot("drum.x[A]", "drum.y[A]", "drum.L", "drum.V")
