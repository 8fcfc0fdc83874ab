"""The tubular reactor."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from casadi import fabs, fmax

from flowsheet import Caution, Equation, ModelError, Relation, Value, usually
from units.chemistry.fluids import AnyLiquid
from units.chemistry.reactions import Reaction, runnable
from units.streams.manifold import count
from units.streams.ports import HeatPort, total
from units.vessels.cells import Cell, Chains
from units.vessels.vessel import isothermal


class PlugFlow(Chains):
    """A tubular reactor in N `cells`, each with the balances of a `CSTR`. In cell k:

        V/N · dc[k]/dt = F (c[k−1] − c[k]) + q (c[k−1] − 2 c[k] + c[k+1]) + V/N · Σ ν r
        Q[k] = UA/N · (Tc − T[k])
        q = max(dispersion · V N/length² − |F|/2, 0)

    Without `dispersion`, q is 0 and the error against true plug flow falls as 1/N. With it, and a
    `length`, heat and species disperse alike between closed (Danckwerts) ends. The backflow q
    allows for the mixing of the cells themselves, so the error falls as 1/N² once N exceeds half
    the Péclet number; fewer cells disperse more than was asked.

    It is adiabatic unless it has `UA`. Then it is cooled at `Tc`, or without that through a `wall`
    of one temperature. `T` makes it isothermal. The pressure passes through.

    States: `cell1.c[s]`, `cell1.T`, and so on. Inputs: `Tc` or `T`, if given.
    Parameters: `V`, `UA`, `length`, `dispersion`.
    """

    icon = "tube"

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        reactions: Sequence[Reaction] = (),
        *,
        V: Value,
        cells: int,
        length: Value | None = None,
        dispersion: Value | None = None,
        UA: Value | None = None,
        Tc: Value | None = None,
        T: Value | None = None,
        T0: Value | None = None,
        c0: Mapping[str, Value] | None = None,
        x0: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name)
        number = count(cells, f"{name}.cells", least=1)
        start = self._checked_start(fluid, c0, x0, T if T0 is None and fluid.expands else T0)
        if (length is None) != (dispersion is None):
            raise ModelError(f"`{name}` takes `dispersion` and `length` together, or neither.")
        if T is not None and (UA, Tc, T0) != (None, None, None):
            raise ModelError(f"`{name}` is isothermal at `T`, so it takes no `UA`, `Tc` or `T0`.")
        if Tc is not None and UA is None:
            raise ModelError(f"`{name}` needs a `UA` to be cooled at `Tc`.")
        has_temperature = fluid.has_temperature or T is not None
        reactions = runnable(reactions, fluid, name, has_temperature=has_temperature)
        self.V = self.parameter("V", V, "m^3", positive=True)
        self.T = None if T is None else isothermal(self, fluid, T)
        self.cells = [
            Cell(f"cell{k + 1}", fluid, self.V / number, start, T0, reactions, self.T)
            for k in range(number)
        ]
        self.inlet, self.outlet = self._chain(self.cells)
        if length is not None and dispersion is not None:
            self.length = self.parameter("length", length, "m", positive=True)
            self.dispersion = self.parameter("dispersion", dispersion, "m^2/s", low=0)
            self.q = self.variable("q", "m^3/s")
            for one, other in pairwise(self.cells):
                one.backmixing.neighbours.append((self.q, other))
                other.backmixing.neighbours.append((self.q, one))
        if UA is not None:
            fluid.require_temperature(f"{name}.UA")
            self.UA = self.parameter("UA", UA, "W/K", low=0)
            if Tc is None:
                self.wall = self.port("wall", HeatPort())
                outside, conductance = self.wall.T, self.UA * self.wall.contact
            else:
                self.Tc = self.input("Tc", Tc, "K", positive=True)
                outside, conductance = self.Tc, self.UA
            for cell in self.cells:
                cell.heat = conductance / number * (outside - cell.T)

    def equations(self) -> Iterator[Relation]:
        if hasattr(self, "wall"):
            yield Equation("heat transfer", self.wall.Q, total([c.heat for c in self.cells]))
        if hasattr(self, "q"):
            F, asked = self.inlet.F, self.dispersion * self.V * len(self.cells) / self.length**2
            yield Equation("backflow", self.q, fmax(asked - usually(F, fabs(F)) / 2, 0))
            reason = "has so few cells that they disperse more than `dispersion`. Use more."
            yield Caution("coarse cells", asked < fabs(F) / 2, reason)
