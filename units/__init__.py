"""The library of fluids, reactions and units. It uses only the public names of `flowsheet`."""

from units.batch import Batch, FedBatch
from units.blocks import DeadTime, LeadLag, Sensor, TransferFunction
from units.boundaries import Feed, Product
from units.cells import Exchanger, PlugFlow
from units.column import Column
from units.controllers import PID, OnOff
from units.flash import Flash, RaoultFlash
from units.flow import CentrifugalPump, CheckValve, EqualPercentageValve, Pump, Valve
from units.fluids import Liquid
from units.gas import GasValve, GasVessel
from units.heat import Heater, Jacket, Surroundings, ThermalMass
from units.junctions import Mixer, Splitter
from units.molar import Antoine, IdealGas, Mixture
from units.pipe import Pipe
from units.ports import HeatPort, Inlet, Outlet
from units.reactions import Arrhenius, Reaction
from units.shapes import ConicalTank, ShapedTank, SphericalTank
from units.tanks import CSTR, Tank

__all__ = [
    "CSTR",
    "PID",
    "Antoine",
    "Arrhenius",
    "Batch",
    "CentrifugalPump",
    "CheckValve",
    "Column",
    "ConicalTank",
    "DeadTime",
    "EqualPercentageValve",
    "Exchanger",
    "FedBatch",
    "Feed",
    "Flash",
    "GasValve",
    "GasVessel",
    "HeatPort",
    "Heater",
    "IdealGas",
    "Inlet",
    "Jacket",
    "LeadLag",
    "Liquid",
    "Mixer",
    "Mixture",
    "OnOff",
    "Outlet",
    "Pipe",
    "PlugFlow",
    "Product",
    "Pump",
    "RaoultFlash",
    "Reaction",
    "Sensor",
    "ShapedTank",
    "SphericalTank",
    "Splitter",
    "Surroundings",
    "Tank",
    "ThermalMass",
    "TransferFunction",
    "Valve",
]
