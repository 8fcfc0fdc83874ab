"""The exact derivatives at a point, from which a linear model is made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from scipy.sparse import csr_array

from flowsheet.linear.delay_system import DelaySystem


@dataclass(frozen=True)
class Linearization:
    """A state-space model in SI deviation variables, with its dead times pulled out:

        dx/dt  = A x + B [u; d; w]
        [y; z] = C x + D [u; d; w]        w_k(t) = z_k(t − τ_k)

    `delays` maps the name of each dead time to its τ, which may be zero. `measures` and `point`
    give the SI measure and the value of every state, input, disturbance, output and dead time;
    an empty measure is unknown. `notes` are lines to print with the model.
    """

    A: csr_array
    B: csr_array
    C: csr_array
    D: csr_array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    outputs: tuple[str, ...]
    measures: Mapping[str, str]
    point: Mapping[str, float]
    delays: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def matrices(self) -> DelaySystem:
        """The model without its names."""
        A, B, C, D = (csr_array(M, dtype=float) for M in (self.A, self.B, self.C, self.D))
        return DelaySystem(A, B, C, D, tuple(self.delays.values()))
