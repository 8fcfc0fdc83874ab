"""Where streams come from, and where they go."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from casadi import SX

from flowsheet import Equation, Limit, ModelError, Relation, Unit, Value
from units.chemistry.chemicals import Chemicals
from units.chemistry.fluids import BySpecies, Fluid
from units.chemistry.molar import MolarFluid
from units.streams.ports import Contents, Inlet, Outlet, Stream, total

ATMOSPHERE = 101325.0


class Boundary(Unit):
    """The edge of a plant, where the temperature and composition of what enters are given."""

    _molar_volume: SX | None = None

    def _declare_contents(
        self,
        declare: Callable[..., SX],
        port: Stream,
        T: Value | None,
        c: Mapping[str, Value] | None,
        z: Mapping[str, Value] | None,
        *,
        molar: bool,
    ) -> None:
        name, fluid = self.name, port.fluid
        self._sent: dict[str, SX] = {}
        if T is not None:
            fluid.require_temperature(f"{name}.T")
            self.T = self._sent["T"] = declare("T", T, "K", positive=True)
        if isinstance(fluid, Chemicals) and c is not None and z is None:
            z = fluid.fractions_in(c, T, f"{name}.c")
            c, molar = None, True
        if not molar:
            if c is not None:
                self.c = BySpecies(
                    (s, declare(f"c[{s}]", value, fluid.measure(s), low=fluid.least(s)))
                    for s, value in fluid.by_species(c, f"{name}.c").items()
                )
                self._sent |= {f"c[{s}]": value for s, value in self.c.items()}
            return
        if not isinstance(fluid, MolarFluid):
            raise ModelError(
                f"`{name}` is given in moles, but `{fluid.name}` has no mole fractions. "
                "Give `F` and `c`, or make the fluid a `Mixture`."
            )
        if c is not None:
            raise ModelError(f"`{name}` is given in moles: give mole fractions `z`, and no `c`.")
        *others, (last, _) = fluid.fractions(z, f"{name}.z").items()
        self.z = BySpecies((s, declare(f"z[{s}]", x, "1", low=0, high=1)) for s, x in others)
        self._rest = 1 - total(list(self.z.values()))
        self._fractions = fractions = self.z | {last: self._rest}
        self._molar_volume = fluid.molar_volume_at(fractions, self._sent.get("T"), port.p)
        if fluid.expands:  # by a name of its own, which keeps it whole in print
            self.v = self.variable("v", "m^3/mol")
            self._volume_law, self._molar_volume = self._molar_volume, self.v
        self._sent |= {f"c[{s}]": x / self._molar_volume for s, x in fractions.items()}

    def _send(self, prefix: str, contents: Contents) -> Iterator[Relation]:
        for name, value in self._sent.items():
            yield Equation(prefix + name, contents.carried[name], value)
        if hasattr(self, "v"):
            yield Equation("molar volume", self.v, self._volume_law)
        if self._molar_volume is not None and len(self.z) > 1:
            yield Limit("fractions", self._rest, f"the `z` of `{self.name}` add up to more than 1.")


class Feed(Boundary):
    """A source that sets either its flow or its pressure. It takes in whatever flows back.

        outlet.F = F   or   outlet.p = p
        outlet.T = T,  outlet.c = c

    A `Mixture` may be given in moles, and a gas must be: by mole fractions `z` in place of `c`,
    of which the last species takes the rest, and if you wish by a molar flow `N` in place of `F`.
    `Chemicals` always have the inputs `z[s]`, to which any `c` is converted.

    Inputs: `F`, `N` or `p`; `T`; `c[s]` (0 unless given) or `z[s]`.
    """

    icon = "feed"

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        F: Value | None = None,
        p: Value | None = None,
        T: Value | None = None,
        c: Mapping[str, Value] | None = None,
        N: Value | None = None,
        z: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name)
        self.outlet = self.port("outlet", Outlet(fluid, two_way=True))
        if sum(value is not None for value in (F, N, p)) != 1:
            choices = "`F`, `N` and `p`" if isinstance(fluid, MolarFluid) else "`F` and `p`"
            raise ModelError(
                f"`{name}` sets its flow or its pressure: give exactly one of {choices}."
            )
        if T is None and fluid.has_temperature:
            raise ModelError(
                f"`{name}` needs a temperature `T`, since `{fluid.name}` has a heat capacity."
            )
        if F is not None:
            self.F = self.input("F", F, "m^3/s", low=0)
        if N is not None:
            self.N = self.input("N", N, "mol/s", low=0)
        if p is not None:
            self.p = self.input("p", p, "Pa", low=0, positive=fluid.is_gas)
        molar = N is not None or z is not None or fluid.is_gas
        molar |= isinstance(fluid, MolarFluid) and c is None
        self._declare_contents(
            self.input, self.outlet, T, {} if c is None and not molar else c, z, molar=molar
        )

    def equations(self) -> Iterator[Relation]:
        if hasattr(self, "p"):
            yield Equation("pressure", self.outlet.p, self.p)
        else:
            flow = self.N * self._molar_volume if hasattr(self, "N") else self.F
            yield Equation("flow", self.outlet.F, flow)
        yield from self._send("outlet.", self.outlet)
        if isinstance(fluid := self.outlet.fluid, Chemicals):
            if hasattr(self, "N"):  # said so that a mixer need not allow for reverse flow
                yield Limit("forward flow", self.outlet.F, f"`{self.name}.N` cannot be negative.")
            yield from fluid.doubts([(self._fractions, self.T)])


class Product(Boundary):
    """A sink that sets its pressure, or draws the flow `F` if that is given.

        inlet.p = p   or   inlet.F = F

    `T` and `c`, or mole fractions `z` as for a `Feed`, are what it sends back if the flow
    reverses. If the fluid needs them and they are not given, it is one-way.

    Parameters: `p` or `F`; `T`; `c[s]` or `z[s]`.
    """

    icon = "product"

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        p: Value = ATMOSPHERE,
        F: Value | None = None,
        T: Value | None = None,
        c: Mapping[str, Value] | None = None,
        z: Mapping[str, Value] | None = None,
    ) -> None:
        super().__init__(name)
        inlet = Inlet(fluid)
        swells = fluid.is_gas or fluid.expands
        is_pure = swells and len(fluid.species) == 1
        molar = z is not None or (fluid.is_gas and c is not None) or (is_pure and T is not None)
        if swells and (molar or c is not None) and T is None:
            what = "gas" if fluid.is_gas else "liquid"
            raise ModelError(f"`{name}` needs a temperature `T` for the {what} that it sends back.")
        inlet.two_way = (T is not None or not fluid.has_temperature) and (
            molar or c is not None or not fluid.species
        )
        self.inlet = self.port("inlet", inlet)
        self._draws = F is not None
        if F is None:
            self.p = self.parameter("p", p, "Pa", low=0, positive=fluid.is_gas)
        elif p != ATMOSPHERE:
            raise ModelError(
                f"`{name}` sets its pressure or draws a flow: give only one of `p` and `F`."
            )
        else:
            self.F = self.parameter("F", F, "m^3/s", low=0)
        self._declare_contents(self.parameter, inlet, T, c, z, molar=molar)

    def equations(self) -> Iterator[Relation]:
        if self._draws:
            yield Equation("flow", self.inlet.F, self.F)
        else:
            yield Equation("pressure", self.inlet.p, self.p)
        if self.inlet.two_way:
            yield from self._send("inlet.back.", self.inlet.back)
