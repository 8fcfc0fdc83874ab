"""The flash drum for real chemicals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from flowsheet import Equation, Relation, Value
from units.chemistry.molar import Blend
from units.separation.flash import Drum
from units.separation.stage import Stage, Stages
from units.streams.boundaries import ATMOSPHERE
from units.streams.ports import HeatPort


class FlashDrum(Drum):
    """A flash drum at a set pressure, for any fluid that can boil. It may stop, and boil again.

        dM/dt      = F − L − V
        d(M x)/dt  = F z − L x − V y
        d(M h)/dt  = F h_feed − L h − V H + Q
        y = K x,   K = gamma · psat(T)/p,   and Σ K x = 1 or else V = 0

    The fluid is `Chemicals`, or a `Mixture` with all that `RaoultFlash` needs. Flows are molar. The
    liquid holdup `M` is held, and the vapour's is neglected. The heat Q comes through `wall`; with
    no link, the drum is adiabatic. It sets the flows of its outlets `vapour` and `liquid`. The
    vapour leaves condensed at `T`, having given up `Q_condenser`.

    While it boils, `T` is the bubble point. A liquid that is off that point, as after a step in
    `p`, comes to it within `t_boil`, which is 0.02 s; or with `L` at 0, as fast as the feed makes
    up for what flashes off. While it is too cold, `V` is 0 and `y` is that of the first bubble. It
    starts at `x0`, or else as its feed; and at `T0`, or else boiling. It is one-way, and stops if
    the heat boils off more than is fed.

    States: `T`, and `x[s]` but for the last species. Variables: `y[s]`, `K[s]`, `gamma[s]`, `F`,
    `z[s]`, `L`, `V`, `h`, `H`, `p_bubble`, `Q_condenser`. Parameters: `M`, `p`, `t_boil`.
    """

    def __init__(
        self,
        name: str,
        fluid: Blend,
        *,
        M: Value,
        p: Value = ATMOSPHERE,
        x0: Mapping[str, Value] | None = None,
        T0: Value | None = None,
    ) -> None:
        super().__init__(name, fluid, M, p, x0)
        self.wall = self.port("wall", HeatPort())
        self._stages = Stages(self)
        self._stage = stage = Stage(self._stages, self.x, self.y, T0=T0)
        self.T, self.V, self.K, self.gamma = stage.T, stage.V, stage.K, stage.gamma
        self.h, self.H, self.h_feed = stage.h, stage.H, self._stages.feed.h
        self.Q_condenser = self.variable("Q_condenser", "W")

    def equations(self) -> Iterator[Relation]:
        stage = self._stage
        yield from self._material("More boils off than is fed: give less heat, or raise `p`.")
        yield from stage.relations(self.M, [self._stages.feed], self.wall.Q, self.L, most=self.F)
        yield Equation("wall", self.wall.T, self.T)
        yield Equation("condenser", self.Q_condenser, self.V * stage.latent_heat)
        yield from self._stages.relations([stage])
