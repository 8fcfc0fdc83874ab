"""A tank that starts empty, fills until it spills, runs dry, and is refilled with cold water."""

from flowsheet import Flowsheet, Model, Step, Table
from units import Feed, Liquid, Product, Tank, Valve

MEASURES = "degC", "L/s", "mol/L"


def build() -> Model:
    brine = Liquid("brine", ["salt"], heat_capacity="4.2 kJ/(kg K)")
    feed = Feed("feed", brine, F="10 L/s", T="60 degC", c={"salt": "0.5 mol/L"})
    tank = Tank("tank", brine, area="1 m^2", height="1.5 m", h0=0)
    valve = Valve("valve", brine, Kv=100, opening=0)

    plant = Flowsheet("fill_and_drain")
    plant.connect(feed, tank, valve, Product("drain", brine))
    return plant.compile()


def main() -> None:
    run = build().simulate(
        900,
        inputs={
            "feed.F": Table([0, 200, 700], ["10 L/s", 0, "5 L/s"], hold=True),
            "valve.opening": Table([0, 250, 700], [0, 1, 0], hold=True),
            "feed.T": Step(at=650, to="15 degC"),
            "feed.c[salt]": Step(at=650, to=0),
        },
    )
    shown = run.to(*MEASURES)
    print(shown, run.balances(), sep="\n\n")
    shown.plot("tank.h", "feed.F", "valve.F", "tank.spill", "tank.T", "tank.c[salt]")
