"""The best temperature course of a batch: hot while A is plentiful, and cooler to spare B."""

from flowsheet import Flowsheet, Model
from units import Arrhenius, Batch, Liquid, Reaction

MEASURES = "min", "mol/L", "degC"


def build() -> Model:
    """Ray's consecutive reactions. The second, which wastes B, gains more from heat."""
    mixture = Liquid("mixture", ["A", "B", "C"])
    k1, k2 = Arrhenius("4000 L/(mol h)", E_over_R=2500), Arrhenius("620000 1/h", E_over_R=5000)
    reactions = [
        Reaction("make", "A -> B", k=k1, orders={"A": 2}),
        Reaction("spoil", "B -> C", k=k2),
    ]

    plant = Flowsheet("batch_optimum")
    pot = plant.add(Batch("pot", mixture, reactions, V="1 m^3", c0={"A": "1 mol/L"}, T=340))
    return plant.compile(inputs=[pot.T])


def main() -> None:
    model = build()
    over = {"pot.T": (298, 398)}
    constant = model.optimize_run("1 h", over=over, maximize="pot.c[B]", moves=1)
    best = model.optimize_run("1 h", over=over, maximize="pot.c[B]")
    print(constant.to(*MEASURES), best.to(*MEASURES), sep="\n\n")
    print(f"\nThe course yields {best.objective / constant.objective - 1:.1%} more B.")
    best.to(*MEASURES).plot()
