"""Small plants whose sampled courses have closed forms."""

from flowsheet import Equation, Flowsheet, Unit, der

TAU = 10


class Lag(Unit):
    """TAU dx/dt = u − x, from 0."""

    def __init__(self, name="lag"):
        super().__init__(name)
        self.u, self.x = self.input("u", 0), self.variable("x", start=0)
        self.tau = self.parameter("tau", TAU, "s")

    def equations(self):
        yield Equation("lag", self.tau * der(self.x), self.u - self.x)


def plant_of(*units, drives=()):
    plant = Flowsheet("plant")
    for unit in units:
        plant.add(unit)
    for target, expression in drives:
        plant.drive(target, expression)
    return plant
