"""A reactor, a column and a recycle: a little more feed snowballs into a lot more recycle."""

from flowsheet import Flowsheet, Model, Step
from units import CSTR, PID, Column, Feed, Mixer, Mixture, Product, Pump, Reaction

MEASURES = "h", "kmol", "kmol/h", "m^3/h"


def build() -> Model:
    """A turns into the heavier B. The column sends what is left of A back to the reactor."""
    mixture = Mixture("mixture", ["A", "B"], molar_volume="0.1 m^3/kmol", volatility={"A": 2})
    feed = Feed("feed", mixture, N="100 kmol/h", z={"A": 1})
    mixer = Mixer("mixer", mixture)
    conversion = Reaction("conversion", "A -> B", k="0.4 1/h")
    reactor = CSTR("reactor", mixture, [conversion], area="10 m^2", h0="5 m")
    pump = Pump("pump", mixture, F="20 m^3/h")
    column = Column(
        "column",
        mixture,
        stages=20,
        feed_stage=12,
        L="300 kmol/h",
        V="400 kmol/h",
        D="100 kmol/h",
        B="100 kmol/h",
        F0="200 kmol/h",
        M0="2 kmol",
        tau="5 s",
        M_condenser="40 kmol",
        M_reboiler="40 kmol",
    )

    plant = Flowsheet("reactor_column_recycle")
    plant.connect(feed, mixer, reactor, pump, column)
    plant.connect(column.distillate, mixer)
    plant.connect(column.bottoms, Product("product", mixture))

    # With the reactor's level and the product's purity both held, only a richer reactor can
    # convert more feed, and only more recycle can make it richer.
    level = PID("LC", reactor.h, setpoint="5 m", gain="-20 m^2/h", Ti="2 h", bias="20 m^3/h")
    plant.drive(pump.F, plant.add(level).output)
    for name, stage, draw in ("LC_top", 20, column.D), ("LC_base", 1, column.B):
        level = PID(name, column.M[stage], setpoint="40 kmol", gain="-10 1/h", bias="100 kmol/h")
        plant.drive(draw, plant.add(level).output)
    impurity = column.x[1]["A"]
    purity = PID("XC", impurity, setpoint=0.01, gain="-2000 kmol/h", Ti="1 h", bias="400 kmol/h")
    plant.drive(column.V, plant.add(purity).output)
    return plant.compile(
        inputs=[column.L],
        disturbances=[feed.N, feed.z["A"]],
        outputs=[column.D, column.B, reactor.c["A"], impurity],
    )


def main() -> None:
    model = build()
    point = model.steady_state()
    for flow in 100, 110, 120, 130:
        steady = model.steady_state({"feed.N": f"{flow} kmol/h"})
        print(
            f"feed {flow} kmol/h ({flow / 100 - 1:+4.0%}): "
            f"recycle {steady.to('kmol/h')['column.D']:.0f} kmol/h "
            f"({steady['column.D'] / point['column.D'] - 1:+5.0%})"
        )
    run = model.simulate("30 h", start=point, inputs={"feed.N": Step(at="2 h", by="10 kmol/h")})
    run.to(*MEASURES).plot("feed.N", "column.D", "column.B", "reactor.h", "column.x[1,A]")
