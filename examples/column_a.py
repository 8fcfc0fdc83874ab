"""Skogestad's column A: 41 stages of high-purity distillation, steered by reflux and boilup."""

from flowsheet import Flowsheet, Model, Step
from units import PID, Column, Feed, Mixture, Product

MEASURES = "min", "kmol", "kmol/min"
STAGES = 41


def build() -> Model:
    binary = Mixture("binary", ["A", "B"], molar_volume="0.1 m^3/kmol", volatility={"A": 1.5})
    feed = Feed("feed", binary, N="1 kmol/min", z={"A": 0.5})
    column = Column(
        "column",
        binary,
        stages=STAGES,
        feed_stage=21,
        L="2.70629296 kmol/min",
        V="3.20629296 kmol/min",
        D="0.5 kmol/min",
        B="0.5 kmol/min",
        F0="1 kmol/min",
        M0="0.5 kmol",
        tau="0.063 min",
    )

    plant = Flowsheet("column_a")
    plant.connect(feed, column)
    plant.connect(column.distillate, Product("distillate", binary))
    plant.connect(column.bottoms, Product("bottoms", binary))
    for name, stage, draw in ("LC_top", STAGES, column.D), ("LC_base", 1, column.B):
        level = PID(
            name, column.M[stage], setpoint="0.5 kmol", gain="-10 1/min", bias="0.5 kmol/min"
        )
        plant.drive(draw, plant.add(level).output)
    return plant.compile(
        inputs=[column.L, column.V],
        disturbances=[feed.N, feed.z["A"]],
        outputs=[column.x[STAGES]["A"], column.x[1]["A"]],
    )


def main() -> None:
    import matplotlib.pyplot as plt

    model = build()
    point = model.steady_state()
    linear = model.linearize(point).to(*MEASURES)
    top, bottom = model.outputs
    print(f"The distillate has x = {point[top]:.4f}, and the bottoms {point[bottom]:.4f}.")
    print(f"The slowest time constant is {-1 / linear.poles().real.max():.0f} min.")
    print(f"\nGains, per kmol/min:\n{linear.gain()}\n\nRelative gains:\n{linear.rga()}")

    stages = range(1, STAGES + 1)
    _, ax = plt.subplots(layout="constrained")
    ax.plot([point[f"column.x[{i},A]"] for i in stages], stages, "o-")
    ax.set(xlabel="mole fraction of A in the liquid", ylabel="stage", title="column_a")

    more_reflux = {"column.L": Step(at="20 min", by="0.005 kmol/min")}
    run = model.simulate("800 min", start=point, inputs=more_reflux)
    impurities = f"column.x[{STAGES},B]", bottom
    run.to(*MEASURES).plot(*impurities, "column.L")
