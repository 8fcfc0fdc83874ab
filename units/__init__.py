"""The library of fluids, reactions and units. It uses only the public names of `flowsheet`."""

from units.blocks import DeadTime, LeadLag, Sensor, TransferFunction
from units.boundaries import Feed, Product
from units.controllers import PID, OnOff
from units.flow import Pump, Valve
from units.fluids import Liquid
from units.heat import Heater, Jacket, Surroundings
from units.junctions import Mixer, Splitter
from units.ports import HeatPort, Inlet, Outlet
from units.reactions import Arrhenius, Reaction
from units.tanks import CSTR, Tank

__all__ = [
    "CSTR",
    "PID",
    "Arrhenius",
    "DeadTime",
    "Feed",
    "HeatPort",
    "Heater",
    "Inlet",
    "Jacket",
    "LeadLag",
    "Liquid",
    "Mixer",
    "OnOff",
    "Outlet",
    "Product",
    "Pump",
    "Reaction",
    "Sensor",
    "Splitter",
    "Surroundings",
    "Tank",
    "TransferFunction",
    "Valve",
]
