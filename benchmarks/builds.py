"""Plants whose build is timed against the first release, so they use only what that has."""

import casadi

from flowsheet import Balance, Equation, Flowsheet, Model, Unit
from units import (
    Arrhenius,
    Column,
    Feed,
    Inlet,
    Liquid,
    Mixture,
    Outlet,
    PlugFlow,
    Product,
    Reaction,
)


class Digester(Unit):
    """A user's own unit: a full, well-mixed vessel that uses up A and loses heat to the air."""

    def __init__(self, name: str, fluid: Liquid, *, V: float) -> None:
        super().__init__(name)
        self.inlet = self.port("inlet", Inlet(fluid))
        self.outlet = self.port("outlet", Outlet(fluid))
        self.V = self.parameter("V", V, "m^3", low=0)
        self.k = self.parameter("k", 0.5, "mol/m^3/s", low=0)
        self.K = self.parameter("K", 20, "mol/m^3", low=0)
        self.loss = self.parameter("loss", 1e-3, "1/s", low=0)
        self.c = self.variable("c", "mol/m^3", start=0, low=0)
        self.T = self.variable("T", "K", start=300, low=0)
        self.rate = self.variable("rate", "mol/m^3/s")

    def equations(self):
        inlet, outlet, V, c, T = self.inlet, self.outlet, self.V, self.c, self.T
        yield Equation("flow", outlet.F, inlet.F)
        yield Equation("pressure", inlet.p, outlet.p)
        yield Equation("law", self.rate, self.k * casadi.exp(0.05 * (T - 300)) * c / (self.K + c))
        brought, taken = inlet.F * inlet.c["A"], outlet.F * c
        yield Balance("A", V * c, inflow=brought, outflow=taken, generation=-V * self.rate)
        lost = self.loss * V * (T - 290)
        yield Balance("heat", V * T, inflow=inlet.F * inlet.T, outflow=outlet.F * T + lost)
        yield Equation("mixed[A]", outlet.c["A"], c)
        yield Equation("mixed[T]", outlet.T, T)


def own_units(count: int) -> Model:
    broth = Liquid("broth", ["A"], heat_capacity=4000)
    return _line(broth, *(Digester(f"d{i}", broth, V=1 / count) for i in range(count)))


def plug_flow(cells: int) -> Model:
    mixture = Liquid("mixture", ["A", "B"], heat_capacity=4000)
    reaction = Reaction("turn", "A -> B", k=Arrhenius(1.2e9, E_over_R=8750), heat=-5e4)
    tube = PlugFlow("tube", mixture, [reaction], V=0.3, cells=cells, UA=3000, Tc=300)
    return _line(mixture, tube)


def column(stages: int) -> Model:
    binary = Mixture("binary", ["A", "B"], molar_volume=1e-4, volatility={"A": 1.1})
    flows = {"L": 150, "V": 158, "D": 8, "B": 8, "F0": 16}
    tower = Column("column", binary, stages=stages, feed_stage=stages // 2, M0=500, tau=4, **flows)
    plant = Flowsheet("column")
    plant.connect(Feed("feed", binary, N=16, z={"A": 0.5}), tower)
    plant.connect(tower.distillate, Product("distillate", binary))
    plant.connect(tower.bottoms, Product("bottoms", binary))
    return plant.compile()


def _line(fluid: Liquid, *units: Unit) -> Model:
    plant, feed = Flowsheet("line"), Feed("feed", fluid, F=0.002, T=340, c={"A": 300})
    plant.connect(feed, *units, Product("product", fluid))
    return plant.compile()
