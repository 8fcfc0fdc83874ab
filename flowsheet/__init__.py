"""Process dynamics and control: compose a plant, and get its equations and its behaviour."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flowsheet.errors import (
    FlowsheetError,
    FlowsheetWarning,
    ModelError,
    SolveError,
    unknown_name,
    warn,
)
from flowsheet.language.calls import checked_arguments
from flowsheet.language.expressions import delay, der, every, integral, usually
from flowsheet.language.network import SubFlowsheet
from flowsheet.language.port import Facts, Port
from flowsheet.language.quantity import Role
from flowsheet.language.relations import Balance, Caution, Doubt, Equation, Limit, Relation, When
from flowsheet.language.unit import Shared, Unit
from flowsheet.measures import Value, flow_coefficient, to_si
from flowsheet.model import Model
from flowsheet.numeric.point import Point
from flowsheet.plant import Flowsheet
from flowsheet.simulation.signals import Pulse, Ramp, Sine, Step, Table
from flowsheet.simulation.trajectory import Trajectory
from flowsheet.steady.bubble_point import BubblePoint

if TYPE_CHECKING:
    from flowsheet.exchange.storage.files import load, save
    from flowsheet.fitting.data import Data
    from flowsheet.fitting.experiment import Experiment
    from flowsheet.fitting.reading.read import read_data
    from flowsheet.fitting.result import Fit
    from flowsheet.language.expressions import TIME
    from flowsheet.linear.model import LinearModel
    from flowsheet.optimal.plan import Plan
    from flowsheet.steady.branch import Branch

__all__ = [
    "TIME",
    "Balance",
    "Branch",
    "BubblePoint",
    "Caution",
    "Data",
    "Doubt",
    "Equation",
    "Experiment",
    "Facts",
    "Fit",
    "Flowsheet",
    "FlowsheetError",
    "FlowsheetWarning",
    "Limit",
    "LinearModel",
    "Model",
    "ModelError",
    "Plan",
    "Point",
    "Port",
    "Pulse",
    "Ramp",
    "Relation",
    "Role",
    "Shared",
    "Sine",
    "SolveError",
    "Step",
    "SubFlowsheet",
    "Table",
    "Trajectory",
    "Unit",
    "Value",
    "When",
    "checked_arguments",
    "delay",
    "der",
    "every",
    "flow_coefficient",
    "integral",
    "load",
    "read_data",
    "save",
    "to_si",
    "unknown_name",
    "usually",
    "warn",
]

# These rooms are loaded when they are first asked for, to keep the import light.
_ON_DEMAND = {
    "Branch": "steady.branch",
    "Data": "fitting.data",
    "Experiment": "fitting.experiment",
    "Fit": "fitting.result",
    "LinearModel": "linear.model",
    "Plan": "optimal.plan",
    "load": "exchange.storage.files",
    "read_data": "fitting.reading.read",
    "save": "exchange.storage.files",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _ON_DEMAND:
            return getattr(import_module(f"flowsheet.{_ON_DEMAND[name]}"), name)
        # `math.sin(TIME)` must be refused before any unit exists, yet an import changes nothing.
        if name != "TIME":
            raise AttributeError(f"module 'flowsheet' has no attribute {name!r}")
        from flowsheet.language import expressions, symbols

        symbols.arm()
        return expressions.TIME

    def __dir__() -> list[str]:
        return [*globals(), *_ON_DEMAND, "TIME"]
