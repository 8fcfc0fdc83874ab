"""The tray column."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any

from casadi import SX

from flowsheet import Balance, Equation, Limit, ModelError, Relation, Value, to_si
from units.chemistry.molar import Blend
from units.separation.separator import Separator
from units.separation.stage import Flow, Stage, Stages
from units.streams.boundaries import ATMOSPHERE
from units.streams.manifold import count
from units.streams.ports import Outlet, total

DRY = 1e-6  # of a tray's holdup: a drum with less has no composition worth the name


class Column(Separator):
    """A distillation column of equilibrium stages, for any number of components.

    The `stages` count from the reboiler, 1, up to the total condenser. On tray i:

        dM[i]/dt         = L[i+1] − L[i]                                      (+ F)
        d(M[i] x[i])/dt  = L[i+1] x[i+1] − L[i] x[i] + V (y[i−1] − y[i])      (+ F z)
        y[i]             = α x[i] / Σ α x[i]
        L[i]             = L0 + (M[i] − M0)/tau                               (+ F0)

    The feed F enters `feed_stage` as a boiling liquid, and its nominal flow `F0` counts from there
    down. `L0` is the reflux as first given. Flows are molar, the vapour flow is the same on every
    stage, and the vapour's holdup is neglected. The condenser gives the reflux `L` and the
    distillate `D`; the reboiler gives the boilup `V` and the bottoms `B`. They start with
    `M_condenser` and `M_reboiler`, or `M0`, and nothing holds their levels: add controllers.

    The column is at the pressure `p`. Given `D` or `B`, it sets that flow; without, the outlet
    `distillate` or `bottoms` is at `p`, for a pump or a valve to draw on. Given `V`, there is
    no energy balance: if the fluid has a temperature, both leave at `T`. Every stage starts at
    `x0`, or else as the feed. It is one-way, and stops if a stage runs dry.

    With the reboiler's duty `Q` in place of `V`, each stage is a `FlashDrum`, with its own `T[i]`
    and `V[i]`, and the fluid may be `Chemicals`. The feed enters at its own temperature, and the
    products leave at their bubble points. The condenser takes out `Q_condenser`.

        d(M[i] h[i])/dt  = L[i+1] h[i+1] − L[i] h[i] + V[i−1] H[i−1] − V[i] H[i]   (+ F h_feed, + Q)

    States: `M[i]`, `x[i,s]` but for the last species, and with `Q`, `T[i]`. Variables: `y[i,s]`,
    `L[i]`, `F`, `z[s]`. Inputs: `L`, `V` or `Q`, `D`, `B`, `T`.
    Parameters: `M0`, `L0`, `F0`, `tau`, `p`, and with `Q`, `t_boil`.
    In Python, `x[i][s]` is the symbol of `x[i,s]`.
    """

    icon = "column"

    def __init__(
        self,
        name: str,
        fluid: Blend,
        *,
        stages: int,
        feed_stage: int,
        L: Value,
        V: Value | None = None,
        Q: Value | None = None,
        F0: Value,
        M0: Value,
        tau: Value,
        D: Value | None = None,
        B: Value | None = None,
        M_condenser: Value | None = None,
        M_reboiler: Value | None = None,
        p: Value = ATMOSPHERE,
        T: Value | None = None,
        x0: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name, fluid, p, x0)
        if (V is None) == (Q is None):
            raise ModelError(f"`{name}` takes exactly one of the boilup `V` and the duty `Q`.")
        if Q is None:
            instead = "Give the reboiler's duty `Q` in place of `V`."
            self._require(volatility=self._constant_fluid(instead).alpha)
        elif T is not None:
            raise ModelError(f"`{name}` has an energy balance, given `Q`, so it takes no `T`.")
        self.stages = top = count(stages, f"{name}.stages", least=2)
        self.feed_stage = count(feed_stage, f"{name}.feed_stage", least=1)
        if feed_stage >= top:
            raise ModelError(
                f"`{name}.feed_stage` is {feed_stage}, but it must be below the condenser, which "
                f"is stage {top}. Stages count from the reboiler, which is 1."
            )
        self.distillate = self.port("distillate", Outlet(fluid))
        self.bottoms = self.port("bottoms", Outlet(fluid))
        self.L = self.input("L", L, "mol/s", low=0)
        if V is not None:
            self.V: Any = self.input("V", V, "mol/s", low=0)
        elif Q is not None:
            self.Q = self.input("Q", Q, "W", low=0)
        self._drawn_on: list[Outlet] = []
        self.D, self.B = self._draw("D", D, self.distillate), self._draw("B", B, self.bottoms)
        if Q is None:
            self._set_product_temperature(T)
        self.M0 = self.parameter("M0", M0, "mol", positive=True)
        self.L0 = self.parameter("L0", L, "mol/s", low=0)
        self.F0 = self.parameter("F0", F0, "mol/s", low=0)
        self.tau = self.parameter("tau", tau, "s", positive=True)
        starts = {1: self._start("M_reboiler", M_reboiler)}
        starts[top] = self._start("M_condenser", M_condenser)
        numbers = range(1, top + 1)
        self.x = {i: self._liquid(f"{i},") for i in numbers}
        self.M = {
            i: self.variable(f"M[{i}]", "mol", start=starts.get(i), low=0, guess=self.M0)
            for i in numbers
        }
        self.y = {i: self._vapour(f"{i},") for i in numbers[:-1]}
        self._down = {i: self.variable(f"L[{i}]", "mol/s", low=0) for i in numbers[1:-1]}
        self._boiling: dict[int, Stage] = {}
        if Q is not None:
            self._shared, self.y[top] = Stages(self, self.tau), self._vapour(f"{top},")
            self._boiling = {i: Stage(self._shared, self.x[i], self.y[i], i) for i in numbers}
            self.T = {i: stage.T for i, stage in self._boiling.items()}
            self.V = {i: stage.V for i, stage in self._boiling.items()}
            self.Q_condenser = self.variable("Q_condenser", "W")

    def equations(self) -> Iterator[Relation]:
        yield from self._receive()
        for i in self.M:
            yield from self._stage(i)
        for i, flow in self._down.items():
            nominal = self.L0 + self.F0 if i <= self.feed_stage else self.L0
            yield Equation(f"weir[{i}]", flow, nominal + (self.M[i] - self.M0) / self.tau)
        for outlet, flow, i in (self.distillate, self.D, self.stages), (self.bottoms, self.B, 1):
            yield from self._send(outlet, flow, self.x[i], self.T[i] if self._boiling else None)
        if self._boiling:
            yield from self._energy()
        for outlet in self._drawn_on:
            yield Equation(f"{outlet.name}.pressure", outlet.p, self.p)

    def _stage(self, i: int) -> Iterator[Relation]:
        top, M, x, y = self.stages, self.M[i], self.x, self.y
        up = self.V if self._boiling else {i - 1: self.V, i: self.V}
        down = ChainMap({1: self.B, top: self.L}, self._down)
        entering, leaving = [], [(down[i], x[i])]
        if i > 1:
            entering.append((up[i - 1], y[i - 1]))
        if i < top:
            entering.append((down[i + 1], x[i + 1]))
            leaving.append((up[i], y[i]))
            if not self._boiling:
                yield from self._equilibrium(x[i], y[i], f"{i},")
        else:
            leaving.append((self.D, x[i]))
        fed = i == self.feed_stage
        yield Balance(
            f"moles[{i}]",
            M,
            inflow=total([flow for flow, _ in entering]) + (self.F if fed else 0),
            outflow=total([flow for flow, _ in leaving]),
        )
        for s in self.fluid.species[:-1]:
            yield Balance(
                f"species[{i},{s}]",
                M * x[i][s],
                inflow=total([flow * z[s] for flow, z in entering])
                + (self.F * self.z[s] if fed else 0),
                outflow=total([flow * z[s] for flow, z in leaving]),
            )
        yield self._summation(x[i], f"summation[{i}]")
        if part := {1: "reboiler", top: "condenser"}.get(i):
            reason = f"the {part} of `{self.name}` runs dry. Draw less, or control its level."
            yield Limit(f"{part} level", M - DRY * self.M0, reason)

    def _energy(self) -> Iterator[Relation]:
        top, stages = self.stages, self._boiling
        down = ChainMap({1: self.B, top: self.L}, self._down)
        for i, stage in stages.items():
            entering = [self._shared.feed] if i == self.feed_stage else []
            if below := stages.get(i - 1):
                entering.append(Flow(below.V, below.y, below.H))
            if above := stages.get(i + 1):
                entering.append(Flow(down[i + 1], above.x, above.h))
                yield from stage.relations(self.M[i], entering, self.Q if i == 1 else 0, down[i])
            else:
                yield from stage.relations(
                    self.M[i], entering, 0, self.L + self.D, condenser=self.Q_condenser
                )
        yield from self._shared.relations([*stages.values()])

    def _draw(self, name: str, flow: Value | None, outlet: Outlet) -> SX:
        if flow is not None:
            return self.input(name, flow, "mol/s", low=0)
        self._drawn_on.append(outlet)
        return self.variable(name, "mol/s")

    def _start(self, name: str, holdup: Value | None) -> Value | None:
        if holdup is not None and to_si(holdup, "mol", f"{self.name}.{name}") <= 0:
            raise ModelError(f"`{self.name}.{name}` must be positive, but it is {holdup}.")
        return holdup
