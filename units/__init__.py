"""The library of fluids, reactions and units. It uses only the public names of `flowsheet`."""

from units.chemistry.chemicals import Chemicals
from units.chemistry.constants import Constants
from units.chemistry.fluids import Liquid
from units.chemistry.molar import Antoine, IdealGas, Mixture
from units.chemistry.reactions import Arrhenius, Reaction
from units.control.blocks import DeadTime, LeadLag, Sensor, TransferFunction
from units.control.controllers import PID, OnOff
from units.control.recipes import Phase, Recipe
from units.control.sampling import Noise, Sampler
from units.piping.gas_valve import GasValve
from units.piping.node import Node
from units.piping.pipe import Pipe
from units.piping.pumps import CentrifugalPump, Pump
from units.piping.valves import CheckValve, EqualPercentageValve, Valve
from units.separation.column import Column
from units.separation.flash import Flash, RaoultFlash
from units.separation.flash_drum import FlashDrum
from units.separation.settler import Settler
from units.streams.boundaries import Feed, Product
from units.streams.junctions import Mixer, Splitter
from units.streams.ports import HeatPort, Inlet, Outlet
from units.vessels.batch import Batch
from units.vessels.cstr import CSTR
from units.vessels.exchanger import Exchanger
from units.vessels.fed_batch import FedBatch
from units.vessels.gas_vessel import GasVessel
from units.vessels.heat import Heater, Surroundings, ThermalMass
from units.vessels.jacket import Jacket
from units.vessels.plug_flow import PlugFlow
from units.vessels.shapes import ConicalTank, ShapedTank, SphericalTank
from units.vessels.tank import Tank

__all__ = [
    "CSTR",
    "PID",
    "Antoine",
    "Arrhenius",
    "Batch",
    "CentrifugalPump",
    "CheckValve",
    "Chemicals",
    "Column",
    "ConicalTank",
    "Constants",
    "DeadTime",
    "EqualPercentageValve",
    "Exchanger",
    "FedBatch",
    "Feed",
    "Flash",
    "FlashDrum",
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
    "Node",
    "Noise",
    "OnOff",
    "Outlet",
    "Phase",
    "Pipe",
    "PlugFlow",
    "Product",
    "Pump",
    "RaoultFlash",
    "Reaction",
    "Recipe",
    "Sampler",
    "Sensor",
    "Settler",
    "ShapedTank",
    "SphericalTank",
    "Splitter",
    "Surroundings",
    "Tank",
    "ThermalMass",
    "TransferFunction",
    "Valve",
]
