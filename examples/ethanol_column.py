"""Ethanol from water in 20 stages, with level and temperature control, through a step in feed."""

from flowsheet import Flowsheet, Model, Step
from units import PID, Chemicals, Column, Feed, Product

STAGES, SENSED = 20, 4
HOLDUP = "2 kmol"  # in the condenser, and in the reboiler


def spirit() -> Chemicals:
    return Chemicals("spirit", ["ethanol", "water"])


def build() -> Model:
    fluid = spirit()
    feed = Feed("feed", fluid, N="100 kmol/h", z={"ethanol": 0.1}, T="80 degC")
    column = Column(
        "column",
        fluid,
        stages=STAGES,
        feed_stage=7,
        L="36 kmol/h",
        Q="570 kW",
        D="12 kmol/h",
        B="88 kmol/h",
        F0="100 kmol/h",
        M0="0.3 kmol",
        tau="5 s",
        M_condenser=HOLDUP,
        M_reboiler=HOLDUP,
    )

    plant = Flowsheet("ethanol_column")
    plant.connect(feed, column)
    plant.connect(column.distillate, Product("distillate", fluid))
    plant.connect(column.bottoms, Product("bottoms", fluid))
    for name, stage, draw, usual in (
        ("LC_top", STAGES, column.D, "12 kmol/h"),
        ("LC_base", 1, column.B, "88 kmol/h"),
    ):
        level = PID(name, column.M[stage], setpoint=HOLDUP, gain="-30 1/h", bias=usual, low=0)
        plant.drive(draw, plant.add(level).output)
    # The ethanol's front stands at this stage. Holding it there keeps the bottoms clean.
    front = PID(
        "TC", column.T[SENSED], setpoint="92 degC", gain="5 kW/K", Ti="4 min", bias="570 kW", low=0
    )
    plant.drive(column.Q, plant.add(front).output)
    return plant.compile(
        inputs=[column.L],
        disturbances=[feed.N, feed.z["ethanol"]],
        outputs=[column.x[STAGES]["ethanol"], column.x[1]["ethanol"], column.T[SENSED]],
    )


def main() -> None:
    import matplotlib.pyplot as plt

    spirit().plot(p="1 atm")
    model = build()
    point = model.steady_state()
    shown = point.to("degC", "kW", "kmol/h")
    top, bottom, sensed = model.outputs
    print(f"The distillate has x = {point[top]:.4f}, and the bottoms {point[bottom]:.5f}.")
    duties = shown["column.Q"], shown["column.Q_condenser"]
    print("The reboiler takes {:.0f} kW, and the condenser gives off {:.0f} kW.".format(*duties))

    stages = range(1, STAGES + 1)
    profiles = {"x[{},ethanol]": "x of ethanol", "T[{}]": "T (°C)", "V[{}]": "vapour (kmol/h)"}
    _, panels = plt.subplots(1, 3, sharey=True, figsize=(8.4, 4), layout="constrained")
    for panel, (name, label) in zip(panels, profiles.items(), strict=True):
        panel.plot([shown[f"column.{name.format(i)}"] for i in stages], stages, "o-")
        panel.set(xlabel=label, yticks=stages[::2])
    panels[0].set(ylabel="stage", title="ethanol_column")

    more_feed = {"feed.N": Step(at="5 min", by="10 kmol/h")}
    run = model.simulate("60 min", start=point, inputs=more_feed).to("min", "degC", "kW", "kmol")
    print(run)
    run.plot(sensed, "column.Q", "column.M[1]", f"column.M[{STAGES}]", top)
