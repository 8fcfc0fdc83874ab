"""Wood and Berry's methanol column: two loops that interact, with exact dead times."""

from collections.abc import Iterator

from flowsheet import Equation, Flowsheet, Model, Step, Unit, delay, der
from units import PID

MEASURES = ("min",)

# K exp(−θ s)/(τ s + 1) as (K, τ, θ), in minutes, from Wood and Berry (1973).
ELEMENTS = {
    ("xD", "reflux"): (12.8, 16.7, 1),
    ("xD", "steam"): (-18.9, 21, 3),
    ("xB", "reflux"): (6.6, 10.9, 7),
    ("xB", "steam"): (-19.4, 14.4, 3),
}


class Column(Unit):
    """Each composition is the sum of two delayed lags. All are deviations from the usual."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.u = {u: self.input(u, 0) for u in ("reflux", "steam")}
        self.y = {y: self.variable(y) for y in ("xD", "xB")}
        self.x, self.K, self.tau, self.theta = {}, {}, {}, {}
        for (y, u), (K, tau, theta) in ELEMENTS.items():
            self.x[y, u] = self.variable(f"x[{y},{u}]", start=0)
            self.K[y, u] = self.parameter(f"K[{y},{u}]", K)
            self.tau[y, u] = self.parameter(f"tau[{y},{u}]", f"{tau} min", "s")
            self.theta[y, u] = self.parameter(f"theta[{y},{u}]", f"{theta} min", "s", low=0)

    def equations(self) -> Iterator[Equation]:
        for (y, u), x in self.x.items():
            aim = self.K[y, u] * delay(self.u[u], self.theta[y, u])
            yield Equation(f"lag[{y},{u}]", self.tau[y, u] * der(x), aim - x)
        for y, composition in self.y.items():
            yield Equation(f"sum[{y}]", composition, self.x[y, "reflux"] + self.x[y, "steam"])


def plant() -> tuple[Flowsheet, Column]:
    """The flowsheet with its loops open, and its column."""
    flowsheet = Flowsheet("wood_berry")
    return flowsheet, flowsheet.add(Column("column"))


def build() -> Model:
    flowsheet, column = plant()
    return flowsheet.compile(inputs=column.u.values(), outputs=column.y.values())


def main() -> None:
    model = build()
    linear = model.linearize(model.steady_state()).to(*MEASURES)
    print("With s in 1/min:", linear.transfer_function(), linear.rga(), sep="\n\n", end="\n\n")
    linear.plot.step(100)

    # Each loop is tuned alone, and gently, since the other will push against it.
    flowsheet, column = plant()
    for name, y, u in ("top", "xD", "reflux"), ("bottom", "xB", "steam"):
        channel = linear[column.y[y], column.u[u]]
        gain, period = channel.ultimate()
        print(f"{u} → {y} alone: ultimate gain {gain:.4g}, period {period:.4g} min")
        pid = PID(name, column.y[y], setpoint=0, **channel.tune("SIMC", tau_c="4 min"))
        flowsheet.drive(column.u[u], flowsheet.add(pid).output)
    closed = flowsheet.compile(outputs=column.y.values())
    point = closed.steady_state()
    margins = closed.open_loop("column.reflux", point).to(*MEASURES).margins()
    print(f"\nThe top loop, with the bottom one closed:\n{margins}")

    purer = {"top.setpoint": Step(at="10 min", by=1)}
    run = closed.simulate("150 min", start=point, inputs=purer).to(*MEASURES)
    print(f"\nThe top's set point rises by 1.\n{run.performance('column.xD', 1, since=10)}")
    run.plot("top.setpoint", "column.xD", "column.xB")
