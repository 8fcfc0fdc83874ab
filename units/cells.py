"""Units that are divided along their length into well-mixed cells."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from casadi import SX, fabs, fmax

from flowsheet import Caution, Equation, ModelError, Relation, SubFlowsheet, Value, to_si, usually
from units.fluids import Liquid, require_fluid
from units.manifold import count
from units.ports import HeatPort, Inlet, Outlet, total
from units.reactions import Reaction, runnable
from units.vessel import Vessel


class Cell(Vessel):
    """A slice that runs full. The unit that it is part of says what `heat` it receives."""

    def __init__(
        self,
        name: str,
        fluid: Liquid,
        V: SX,
        c0: Mapping[str, Value] | None,
        T0: Value | None,
        reactions: Sequence[Reaction] = (),
        T: SX | None = None,
    ) -> None:
        super().__init__(name, fluid, 1, 1)
        self.V, self.heat = V, SX(0)
        self._fill(c0, T0, reactions, T, walled=False)

    def equations(self) -> Iterator[Relation]:
        return self._running_full(self.V, self.heat)


class Chains(SubFlowsheet):
    """A group of cells in series."""

    def _chain(self, cells: Sequence[Cell], prefix: str = "") -> tuple[Inlet, Outlet]:
        for cell in cells:
            self.add(cell)
        for cell, following in pairwise(cells):
            self.connect(cell, following)
        inlet = self.expose(f"{prefix}inlet", cells[0].inlet)
        return inlet, self.expose(f"{prefix}outlet", cells[-1].outlet)

    def _check_start(
        self, fluid: Liquid, c0: Mapping[str, Value] | None, T0: Value | None, side: str = ""
    ) -> None:
        """Refuse here, in the group's name, what its first cell would refuse in its own."""
        require_fluid(fluid, Liquid, f"`{self.name}`")
        for s, value in fluid.by_species(c0, f"{self.name}.c0").items():
            if to_si(value, "mol/m^3", f"{self.name}.c0[{s}]") < 0:
                raise ModelError(f"`{self.name}.c0[{s}]` cannot be negative.")
        if T0 is not None:
            fluid.require_temperature(where := f"{self.name}.T0{side}")
            if to_si(T0, "K", where) <= 0:
                raise ModelError(f"`{where}` must be above absolute zero.")


class PlugFlow(Chains):
    """A tubular reactor in N `cells`, each with the balances of every vessel. In cell k:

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
        fluid: Liquid,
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
    ) -> None:
        super().__init__(name)
        number = count(cells, f"{name}.cells", least=1)
        self._check_start(fluid, c0, T0)
        if (length is None) != (dispersion is None):
            raise ModelError(f"`{name}` takes `dispersion` and `length` together, or neither.")
        if T is not None and (UA, Tc, T0) != (None, None, None):
            raise ModelError(f"`{name}` is isothermal at `T`, so it takes no `UA`, `Tc` or `T0`.")
        if Tc is not None and UA is None:
            raise ModelError(f"`{name}` needs a `UA` to be cooled at `Tc`.")
        has_temperature = fluid.has_temperature or T is not None
        reactions = runnable(reactions, fluid, name, has_temperature=has_temperature)
        self.V = self.parameter("V", V, "m^3", positive=True)
        self.T = None if T is None else self.input("T", T, "K", positive=True)
        self.cells = [
            Cell(f"cell{k + 1}", fluid, self.V / number, c0, T0, reactions, self.T)
            for k in range(number)
        ]
        self.inlet, self.outlet = self._chain(self.cells)
        if length is not None and dispersion is not None:
            self.length = self.parameter("length", length, "m", positive=True)
            self.dispersion = self.parameter("dispersion", dispersion, "m^2/s", low=0)
            self.q = self.variable("q", "m^3/s")
            for one, other in pairwise(self.cells):
                one.backmixing.append((self.q, other))
                other.backmixing.append((self.q, one))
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


class Exchanger(Chains):
    """A heat exchanger between two liquids, in N `cells` on each side. In hot cell k:

        ρ cp V_hot/N · dT[k]/dt = ρ cp F (T[k−1] − T[k]) − UA/N · (T[k] − T_cold[k])

    The cold cell of the same number gains that heat. `flow` is "countercurrent" or "cocurrent".
    The error against a continuous exchanger falls as 1/N. The wall holds no heat, and on each side
    the pressure passes through. The ports are `hot_inlet`, `hot_outlet`, `cold_inlet` and
    `cold_outlet`. Without `T0_hot` or `T0_cold`, a side starts with what flows into it.

    States: `hot1.T`, `cold1.T`, and so on, with their `c[s]`. Variable: the duty `Q`.
    Parameters: `UA`, `V_hot`, `V_cold`.
    """

    icon = "exchanger"

    def __init__(
        self,
        name: str,
        hot: Liquid,
        cold: Liquid,
        *,
        UA: Value,
        V_hot: Value,
        V_cold: Value,
        cells: int,
        flow: str = "countercurrent",
        T0_hot: Value | None = None,
        T0_cold: Value | None = None,
    ) -> None:
        super().__init__(name)
        number = count(cells, f"{name}.cells", least=1)
        if flow not in ("countercurrent", "cocurrent"):
            raise ModelError(f"`{name}.flow` is 'countercurrent' or 'cocurrent', not {flow!r}.")
        self.UA = self.parameter("UA", UA, "W/K", low=0)
        self.V_hot = self.parameter("V_hot", V_hot, "m^3", positive=True)
        self.V_cold = self.parameter("V_cold", V_cold, "m^3", positive=True)
        self.Q = self.variable("Q", "W")

        def side(label: str, fluid: Liquid, V: SX, T0: Value | None) -> list[Cell]:
            self._check_start(fluid, None, T0, f"_{label}")
            fluid.require_temperature(name)
            return [Cell(f"{label}{k + 1}", fluid, V / number, None, T0) for k in range(number)]

        self.hot = side("hot", hot, self.V_hot, T0_hot)
        self.cold = side("cold", cold, self.V_cold, T0_cold)
        self.hot_inlet, self.hot_outlet = self._chain(self.hot, "hot_")
        in_order = self.cold if flow == "cocurrent" else self.cold[::-1]
        self.cold_inlet, self.cold_outlet = self._chain(in_order, "cold_")
        for giver, taker in zip(self.hot, self.cold, strict=True):
            taker.heat = self.UA / number * (giver.T - taker.T)
            giver.heat = -taker.heat

    def equations(self) -> Iterator[Relation]:
        yield Equation("duty", self.Q, total([cell.heat for cell in self.cold]))
