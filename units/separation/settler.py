"""The layered settler."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from casadi import SX, exp, fmax, fmin, if_else

from flowsheet import Balance, Equation, Limit, ModelError, Relation, Unit, Value, to_si, usually
from units.chemistry.fluids import BySpecies, Liquid, require_fluid
from units.streams.boundaries import ATMOSPHERE
from units.streams.manifold import count
from units.streams.ports import Inlet, Outlet, total


class Settler(Unit):
    """A clarifier or thickener in layers, by Takács, Patry and Nolasco (1991). Nothing reacts.

    The feed enters `feed_layer`, counted from the top. `F_underflow` sinks from there to the port
    `underflow`, and the rest rises to `overflow`. In layer j, with the total solids X:

        area · height/layers · dc[j]/dt = F (c[upstream] − c[j]) + area (G[j−1] − G[j])
        v[j] = v0 (exp(−r_h d) − exp(−r_p d)),   from 0 to v_max,   d = X[j] − f_ns X_feed
        G[j] = min(v[j] X[j], v[j+1] X[j+1])

    G is what settles out of a layer, and each of the `solids` has its share of it. Above the feed
    it is v[j] X[j] for as long as X[j+1] is at most `X_t`. The defaults are for activated sludge,
    as in the benchmark plant BSM1. The result depends on `layers`, and they go with ten.

    `solids` lists the species that settle, or maps each to the solids in one unit of it, which is 0
    for what only rides on the flocs. With `lumped`, as in BSM1, the layers hold only their total,
    which leaves with the feed's present make-up. That saves states, but conserves the solids only
    as a whole. Without `c0` and `T0`, the layers start like the feed. All flows are one-way.

    States: `c[j,s]` and `T[j]`; with `lumped`, `X[j]` for the solids. Variables: `X[j]`, `v[j]`,
    `G[j]`. Input: `F_underflow`. Parameters: `solids[s]`, and those named above.
    """

    icon = "settler"

    def __init__(
        self,
        name: str,
        fluid: Liquid,
        *,
        solids: Iterable[str] | Mapping[str, Value],
        area: Value,
        height: Value,
        F_underflow: Value,
        layers: int = 10,
        feed_layer: int | None = None,
        lumped: bool = False,
        v0: Value = 474 / 86400,
        v_max: Value = 250 / 86400,
        r_h: Value = 0.576,
        r_p: Value = 2.86,
        f_ns: Value = 0.00228,
        X_t: Value = 3.0,
        p: Value = ATMOSPHERE,
        c0: Mapping[str, Value] | None = None,
        T0: Value | None = None,
    ) -> None:
        super().__init__(name)
        self.fluid = require_fluid(fluid, Liquid, f"`{name}`")
        self.inlet = self.port("inlet", Inlet(fluid))
        self.overflow = self.port("overflow", Outlet(fluid))
        self.underflow = self.port("underflow", Outlet(fluid))
        self.layers = range(1, count(layers, f"{name}.layers", least=2) + 1)
        middle = (layers + 1) // 2 if feed_layer is None else feed_layer
        self.feed_layer = count(middle, f"{name}.feed_layer", least=1)
        if self.feed_layer > layers:
            raise ModelError(f"`{name}.feed_layer` is {feed_layer}, but there are {layers} layers.")
        self.F_underflow = self.input("F_underflow", F_underflow, "m^3/s", low=0)
        self.area = self.parameter("area", area, "m^2", positive=True)
        self.height = self.parameter("height", height, "m", positive=True)
        self.v0 = self.parameter("v0", v0, "m/s", low=0)
        self.v_max = self.parameter("v_max", v_max, "m/s", low=0)
        self.r_h = self.parameter("r_h", r_h, "m^3/kg", low=0)
        self.r_p = self.parameter("r_p", r_p, "m^3/kg", positive=True)
        self.f_ns = self.parameter("f_ns", f_ns, "1", low=0, high=1)
        self.X_t = self.parameter("X_t", X_t, "kg/m^3", low=0)
        self.p = self.parameter("p", p, "Pa", low=0)
        self.solids = self._declare_solids(solids)
        self._lumped = lumped
        self._declare_layers(c0, T0)

    def equations(self) -> Iterator[Relation]:
        inlet, overflow, underflow = self.inlet, self.overflow, self.underflow
        yield Equation("pressure", inlet.p, self.p)
        yield Equation("underflow.flow", underflow.F, self.F_underflow)
        yield Equation("overflow.flow", overflow.F, inlet.F - self.F_underflow)
        yield Equation("feed", self.X_feed, self._solids_in(inlet.c))
        reason = (
            f"`{self.name}` is asked for more than it gets: `{self.name}.F_underflow` is above "
            f"`{inlet.path}.F`. Lower it, or feed the settler more."
        )
        yield Limit("overflow", overflow.F, reason)
        yield Limit("sludge", self.r_p - self.r_h, f"`{self.name}.r_p` must be above `r_h`.")
        for j, X in self.X.items():
            d = X - self.f_ns * self.X_feed
            unbounded = self.v0 * (exp(-self.r_h * d) - exp(-self.r_p * d))
            yield Equation(f"velocity[{j}]", self.v[j], fmin(fmax(unbounded, 0), self.v_max))
        for j, G in self.G.items():
            yield Equation(f"settling[{j}]", G, self._settling(j))

        if self._lumped:
            yield from self._balances("solids", self.X, self.X_feed, self.G)
            yield from self._send_lumped()
        else:
            for j, X in self.X.items():
                yield Equation(f"solids[{j}]", X, self._solids_in(self.c[j]))
        for s in self.c[1]:
            c = {j: layer[s] for j, layer in self.c.items()}
            settling = self.G.items() if s in self.solids else ()
            shares = {j: _share(c[j], self.X[j]) * G for j, G in settling}
            yield from self._balances(f"species[{s}]", c, inlet.c[s], shares)
            yield Equation(f"overflow.c[{s}]", overflow.c[s], c[1])
            yield Equation(f"underflow.c[{s}]", underflow.c[s], c[self.layers[-1]])
        if self.T:
            rho_cp = self.fluid.density * self.fluid.heat_capacity
            heat = {j: rho_cp * T for j, T in self.T.items()}
            yield from self._balances("energy", heat, rho_cp * inlet.T, {})
            yield Equation("overflow.T", overflow.T, self.T[1])
            yield Equation("underflow.T", underflow.T, self.T[self.layers[-1]])

    def _balances(
        self, name: str, c: Mapping[int, SX], fed: SX, settling: Mapping[int, SX]
    ) -> Iterator[Balance]:
        """One for each layer, of something that the water carries, and that may also settle."""
        V = self.area * self.height / len(self.layers)
        for j in self.layers:
            if j < self.feed_layer:
                F, upstream = self.overflow.F, c[j + 1]
            elif j > self.feed_layer:
                F, upstream = self.underflow.F, c[j - 1]
            else:
                F, upstream = self.inlet.F, fed
            above, below = ([self.area * settling[k]] if k in settling else [] for k in (j - 1, j))
            yield Balance(
                f"layer{j}.{name}",
                V * c[j],
                inflow=total([F * upstream, *above]),
                outflow=total([F * c[j], *below]),
            )

    def _settling(self, j: int) -> SX:
        v, X = self.v, self.X
        free = v[j] * X[j]
        hindered = fmin(free, v[j + 1] * X[j + 1])
        return if_else(X[j + 1] <= self.X_t, free, hindered) if j < self.feed_layer else hindered

    def _solids_in(self, c: Mapping[str, SX]) -> SX:
        return SX(total(factor * c[s] for s, factor in self.solids.items()))

    def _send_lumped(self) -> Iterator[Relation]:
        for port, X in (self.overflow, self.X[1]), (self.underflow, self.X[self.layers[-1]]):
            for s in self.solids:
                sent = _share(self.inlet.c[s], self.X_feed) * X
                yield Equation(f"{port.name}.c[{s}]", port.c[s], sent)
        reason = (
            f"`{self.name}` holds solids, but its feed has none to tell what they consist of. "
            "Feed it some, or leave out `lumped`."
        )
        yield Limit("make-up", if_else(self.X_feed > 0, 0, -total(self.X.values())), reason)

    def _declare_solids(self, solids: Iterable[str] | Mapping[str, Value]) -> BySpecies[SX]:
        where = f"{self.name}.solids"
        listed = [solids] if isinstance(solids, str) else solids
        if not isinstance(listed, Iterable) or not (species := list(listed)):
            raise ModelError(
                f"`{where}` names the species that settle, as in ['X'], not {solids!r}."
            )
        factors = BySpecies[SX]()
        for s in species:
            self.fluid.require(s, where)
            is_mass = self.fluid.basis_of(s) == "mass"
            if not is_mass and not isinstance(solids, Mapping):
                raise ModelError(
                    f"`{where}` settle by their mass, but `{self.fluid.name}` counts `{s}` in "
                    f"moles. Give it `basis='mass'`, or a molar mass, as in {{{s!r}: '100 g/mol'}}."
                )
            given = solids[s] if isinstance(solids, Mapping) else 1
            factors[s] = self.parameter(f"solids[{s}]", given, "1" if is_mass else "kg/mol", low=0)
        return factors

    def _declare_layers(self, c0: Mapping[str, Value] | None, T0: Value | None) -> None:
        fluid, inlet = self.fluid, self.inlet
        starts = {
            s: to_si(value, fluid.measure(s), f"{self.name}.c0[{s}]")
            for s, value in fluid.by_species(c0, f"{self.name}.c0").items()
        }
        if T0 is not None:
            fluid.require_temperature(f"{self.name}.T0")
        self.X_feed = self.variable("X_feed", "kg/m^3")
        guess = self.X_feed if c0 is None else self._solids_in({s: SX(starts[s]) for s in starts})
        bounds = {"low": 0, "guess": guess} if self._lumped else {}
        self.X = {j: self.variable(f"X[{j}]", "kg/m^3", **bounds) for j in self.layers}
        self.v = {j: self.variable(f"v[{j}]", "m/s") for j in self.layers}
        self.G = {j: self.variable(f"G[{j}]", "kg/(m^2*s)") for j in self.layers[:-1]}

        def concentration(j: int, s: str) -> SX:
            start, guess = (None, inlet.c[s]) if c0 is None else (starts[s], None)
            measure, low = fluid.measure(s), fluid.least(s)
            return self.variable(f"c[{j},{s}]", measure, start=start, low=low, guess=guess)

        held = [s for s in fluid.species if not (self._lumped and s in self.solids)]
        self.c = {j: BySpecies((s, concentration(j, s)) for s in held) for j in self.layers}
        self.T = {
            j: self.variable(f"T[{j}]", "K", start=T0, low=0, guess=inlet.T)
            for j in (self.layers if fluid.has_temperature else ())
        }


def _share(c: SX, X: SX) -> SX:
    """How much of a species goes with each kilogram of solids."""
    return usually(c / X, if_else(X > 0, c / X, 0))
