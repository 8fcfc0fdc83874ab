"""A unit of one's own: two linear differential equations."""

from collections.abc import Iterator

from flowsheet import Equation, Flowsheet, Model, Unit, der


class LinearPlant(Unit):
    """dx1/dt = −4 x1 + 3 x2 + 7 u,  dx2/dt = 5 x1 − 6 x2 + 8 u,  y = x1."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.u = self.input("u", 0)
        self.x1 = self.variable("x1", start=0)
        self.x2 = self.variable("x2", start=0)
        self.y = self.variable("y")

    def equations(self) -> Iterator[Equation]:
        x1, x2, u = self.x1, self.x2, self.u
        yield Equation("first", der(x1), -4 * x1 + 3 * x2 + 7 * u)
        yield Equation("second", der(x2), 5 * x1 - 6 * x2 + 8 * u)
        yield Equation("output", self.y, x1)


def build() -> Model:
    plant = Flowsheet("linear_plant")
    unit = plant.add(LinearPlant("plant"))
    return plant.compile(outputs=[unit.y])


def main() -> None:
    model = build()
    linear = model.linearize(model.steady_state())
    print(model.equations(), linear, linear.transfer_function(), sep="\n\n")
    linear.plot.step()
