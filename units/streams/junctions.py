"""Where streams meet and part. These units hold nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from typing import Any

from casadi import SX, if_else

from flowsheet import Equation, Limit, ModelError, Relation, Value, to_si, usually
from units.chemistry.fluids import Fluid
from units.streams.manifold import count
from units.streams.mixing import Confluence
from units.streams.ports import Contents, equate, total


class Junction(Confluence):
    """Ports at one pressure. Each sends out the blend of what enters through the others."""

    def _tee(self) -> Iterator[Relation]:
        inlets, outlets = self.inlets, self.outlets
        yield from self._continuity()
        for port in [*inlets, *outlets][1:]:
            yield Equation(f"{port.name}.pressure", port.p, inlets[0].p)
        forward: list[tuple[SX, Contents]] = [(inlet.F, inlet) for inlet in inlets]
        backward: list[tuple[SX, Contents]] = [(-outlet.F, outlet.back) for outlet in outlets]
        for outlet in outlets:
            beside = [source for source in backward if source[1] is not outlet.back]
            yield from self._blends(outlet, forward, beside)
        for inlet in inlets:
            beside = [source for source in forward if source[1] is not inlet]
            yield from self._blends(inlet, backward, beside)


class Mixer(Junction):
    """Streams that join at one pressure.

        F = Σ F_in,   F c = Σ F_in c_in,   F T = Σ F_in T_in

    With no flow at all, the outlet has the plain mean of the inlets. `Chemicals` conserve moles
    and enthalpy instead, F Σ c h(T) = Σ F_in c_in h(T_in), and the volume follows. They
    have the variables `N[s]` and `H`, which are the moles and the enthalpy that the inlets bring.
    """

    icon = "mixer"

    def __init__(self, name: str, fluid: Fluid, *, inlets: int = 2) -> None:
        super().__init__(name, fluid, count(inlets, f"{name}.inlets", least=1), 1)

    def equations(self) -> Iterator[Relation]:
        return self._tee()


class Splitter(Junction):
    """A stream that parts: by set `fractions`, by set `flows`, or else as a tee at one pressure.

        F_i = fraction[i] · F,   and the last outlet takes the rest
        p = Σ fraction[i] · p_i,   which keeps the pressures of a recycle determined

    With `flows`, each outlet but the last draws its flow against any pressure, as a pump would.
    The last takes the rest, at the inlet's pressure. It is an error if there is no rest to take.

    Inputs: `fraction[i]` or `flow[i]`, one fewer than the outlets.
    """

    icon = "splitter"

    def __init__(
        self,
        name: str,
        fluid: Fluid,
        *,
        fractions: Sequence[Value] | None = None,
        flows: Sequence[Value] | None = None,
        outlets: int = 2,
    ) -> None:
        if fractions is not None and flows is not None:
            raise ModelError(f"`{name}` takes either `fractions` or `flows`, but not both.")
        shares = _all_but_the_last(fractions, name, "fractions", outlets)
        draws = _all_but_the_last(flows, name, "flows", outlets)
        parts = len(shares or draws)
        number = parts + 1 if parts else count(outlets, f"{name}.outlets", least=1)
        super().__init__(name, fluid, 1, number)
        self.fraction = [
            self.input(f"fraction[{k}]", share, "1", low=0, high=1)
            for k, share in enumerate(shares)
        ]
        self.flow = [self.input(f"flow[{k}]", F, "m^3/s", low=0) for k, F in enumerate(draws)]
        if sum(to_si(share, "1", name) for share in shares) > 1 + 1e-12:
            raise ModelError(f"The `fractions` of `{name}` add up to more than 1.")

    def equations(self) -> Iterator[Relation]:
        if self.fraction:
            return self._by_fractions()
        return self._by_flows() if self.flow else self._tee()

    def _by_flows(self) -> Iterator[Relation]:
        inlet, (*drawn, rest) = self.inlet, self.outlets
        for flow, outlet in zip(self.flow, drawn, strict=True):
            yield Equation(f"{outlet.name}.flow", outlet.F, flow)
        yield Equation("flow", rest.F, inlet.F - total(self.flow))
        yield Equation("pressure", inlet.p, rest.p)
        reason = (
            f"`{self.name}` is asked for more than it gets: its `flows` add up to more than "
            f"`{inlet.path}.F`. Lower them, or feed it more."
        )
        yield Limit("rest", rest.F, reason)
        yield Limit("inflow", inlet.F, reason)
        for outlet in self.outlets:
            yield from equate(f"{outlet.name}.", outlet, inlet)
        yield from equate("inlet.back.", inlet.back, rest.back)

    def _by_fractions(self) -> Iterator[Relation]:
        inlet, rest = self.inlet, 1 - total(self.fraction)
        parts = list(zip([*self.fraction, rest], self.outlets, strict=True))
        yield Limit("fractions", rest, f"the fractions of `{self.name}` add up to more than 1.")
        yield Equation("pressure", inlet.p, total([share * outlet.p for share, outlet in parts]))

        def returned(values: Sequence[SX]) -> SX:
            return total([share * value for (share, _), value in zip(parts, values, strict=True)])

        sources, F = [outlet.back for outlet in self.outlets], inlet.F
        if inlet.fluid.expands:  # what comes back changes its volume as it mixes
            shrunk = total(inlet.back.c.values()) / returned([total(s.c.values()) for s in sources])
            F = usually(F, if_else(F >= 0, F, F * shrunk))
        for share, outlet in parts:
            yield Equation(f"{outlet.name}.flow", outlet.F, share * F)
            yield from equate(f"{outlet.name}.", outlet, inlet)
        yield from self._sends(inlet, sources, returned)


def _all_but_the_last(given: Any, name: str, what: str, outlets: int) -> list[Value]:
    """A splitter's settings, of which a lone one needs no list."""
    if given is None:
        return []
    if isinstance(given, Mapping | Set):
        raise ModelError(f"`{name}.{what}` is a list, in the order of the outlets, not {given!r}.")
    is_one = isinstance(given, str) or not isinstance(getattr(given, "magnitude", given), Iterable)
    values = [given] if is_one else list(given)
    if not values or outlets not in (2, len(values) + 1):
        raise ModelError(
            f"`{name}` has {outlets} outlets, so it takes {outlets - 1} {what}: "
            "the last outlet takes the rest."
        )
    return values
