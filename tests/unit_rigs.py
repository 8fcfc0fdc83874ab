"""Fluids, and a small plant around each library unit, for the tests of the units."""

from flowsheet import Flowsheet
from units import Antoine, Feed, IdealGas, Liquid, Mixture, Product

ATM = 101325.0
R = 8.31446261815324
G = 9.80665
# log₁₀ of mmHg against °C, with round values close to those of benzene and toluene.
ANTOINE = {"A": (6.906, 1211.0, 220.8), "B": (6.955, 1344.8, 219.5)}


def water():
    return Liquid("water")


def solution(name="solution"):
    return Liquid(name, ["A", "B"], heat_capacity=4000)


def mixture(**changes):
    laws = {s: Antoine(*law, pressure="mmHg", temperature="degC") for s, law in ANTOINE.items()}
    properties = {
        "molar_volume": {"A": 9e-5, "B": 1.1e-4},
        "density": 870,
        "heat_capacity": 1800,
        "volatility": {"A": 2.5},
        "antoine": laws,
        "latent_heat": {"A": 31e3, "B": 33e3},
    }
    return Mixture("mixture", ["A", "B"], **properties | changes)


def air():
    return IdealGas("air", molar_mass=0.029, cp=3.5 * R)


def gas():
    return IdealGas("gas", ["A", "B"], molar_mass={"A": 0.06, "B": 0.03}, cp={"A": 50, "B": 30})


def line(*chain):
    """A flowsheet of some units in series, or of one alone."""
    plant = Flowsheet("rig")
    plant.connect(*chain) if len(chain) > 1 else plant.add(*chain)
    return plant


def between(fluid, *chain, up, down=ATM):
    """Some units between two pressures, in a fluid that carries nothing."""
    return line(Feed("feed", fluid, p=up), *chain, Product("product", fluid, p=down))


def separating(unit, **feed):
    """A separator with its feed, and a product on each outlet."""
    plant = line(Feed("feed", unit.fluid, **feed), unit)
    for name in "vapour", "liquid", "distillate", "bottoms":
        if hasattr(unit, name):
            plant.connect(getattr(unit, name), Product(name, unit.fluid))
    return plant
