"""Engineering measures at the boundary. Inside, every number is SI."""

from flowsheet.measures.convert import Value, flow_coefficient, is_time_span, to_si, to_si_array
from flowsheet.measures.dimensions import describe, dimension, si_measure
from flowsheet.measures.restatement import Restatement, Scale, restated

__all__ = [
    "Restatement",
    "Scale",
    "Value",
    "describe",
    "dimension",
    "flow_coefficient",
    "is_time_span",
    "restated",
    "si_measure",
    "to_si",
    "to_si_array",
]
