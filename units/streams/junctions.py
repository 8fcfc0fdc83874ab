"""Where streams meet and part. These units hold nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from functools import partial
from typing import Any

from casadi import SX, fabs, fmax, if_else

from flowsheet import Doubt, Equation, Limit, ModelError, Relation, Value, to_si, usually
from units.chemistry.chemicals import Chemicals
from units.chemistry.fluids import Fluid
from units.chemistry.molar import mole_fractions
from units.streams.manifold import Manifold, count
from units.streams.ports import Contents, Stream, equate, total

TRICKLE = 1e-14  # m³/s: as the flows fall below this, a blend turns into a plain mean


class Junction(Manifold):
    """Ports at one pressure. Each sends out the blend of what enters through the others."""

    def _tee(self) -> Iterator[Relation]:
        inlets, outlets = self.inlets, self.outlets
        yield Equation("flow", *conserved_flows(self))
        for port in [*inlets, *outlets][1:]:
            yield Equation(f"{port.name}.pressure", port.p, inlets[0].p)
        forward: list[tuple[SX, Contents]] = [(inlet.F, inlet) for inlet in inlets]
        backward: list[tuple[SX, Contents]] = [(-outlet.F, outlet.back) for outlet in outlets]
        for outlet in outlets:
            beside = [source for source in backward if source[1] is not outlet.back]
            yield from blends(outlet, outlet, forward, beside)
        for inlet in inlets:
            beside = [source for source in forward if source[1] is not inlet]
            yield from blends(inlet, inlet.back, backward, beside)


class Mixer(Junction):
    """Streams that join at one pressure.

        F = Σ F_in,   F c = Σ F_in c_in,   F T = Σ F_in T_in

    With no flow at all, the outlet has the plain mean of the inlets. `Chemicals` conserve moles
    and enthalpy instead, F Σ c h(T) = Σ F_in c_in h(T_in), and the volume follows.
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
        yield from _mixed(inlet, inlet.back, sources, returned)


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


def blend(flows: Sequence[SX], values: Sequence[SX], *, usual: int | None = None) -> SX:
    """The mean of some values, weighted by those of their flows that are positive.

    Only the first `usual` of them flow in the usual regime, and count when nothing flows.
    """
    if len(values) == 1:
        return values[0]
    usual = len(values) if usual is None else usual
    weights = [if_else(flow >= 0, flow, 0) for flow in flows]
    shortfall = fmax(TRICKLE - total(weights), 0)
    weights[:usual] = [weight + shortfall for weight in weights[:usual]]

    def mean(shares: Sequence[SX]) -> SX:
        return total([w * x for w, x in zip(shares, values, strict=False)]) / total(shares)

    return usually(values[0] if usual == 1 else mean(flows[:usual]), mean(weights))


def doubts_while_flowing(port: Stream, properties: Sequence[str]) -> Iterator[Doubt]:
    """Those about some properties of what passes a port."""
    if isinstance(port.fluid, Chemicals):
        passing = [(mole_fractions(port.flowing.c), port.flowing.T)]
        for doubt in port.fluid.doubts(passing, properties=properties):
            yield replace(doubt, condition=doubt.condition * (fabs(port.F) > TRICKLE))


def conserved_flows(junction: Manifold) -> tuple[SX | int, SX | int]:
    """What enters and what leaves: by volume, or in moles if mixing changes the volume."""
    sides: tuple[Sequence[Stream], ...] = junction.inlets, junction.outlets
    ports = [*junction.inlets, *junction.outlets]
    in_moles = len(ports) > 2 and ports[0].fluid.expands
    entering, leaving = (
        total(p.F * total(p.flowing.c.values()) if in_moles else p.F for p in side)
        for side in sides
    )
    return entering, leaving


def blends(
    port: Stream,
    sent: Contents,
    across: Sequence[tuple[SX, Contents]],
    beside: Sequence[tuple[SX, Contents]],
) -> Iterator[Relation]:
    """What a port sends is the blend of the flows `across` from it, and of any `beside` it."""
    flows, sources = zip(*across, *beside, strict=True)
    usual = len(across) or len(sources)
    yield from _mixed(port, sent, sources, partial(blend, flows, usual=usual), is_plain=usual == 1)
    if port.fluid.expands and usual > 1 and sent is port:
        yield from doubts_while_flowing(port, ("heat_capacity", "molar_volume"))


def _mixed(
    port: Stream,
    sent: Contents,
    sources: Sequence[Contents],
    mean: Callable[[Sequence[SX]], SX],
    *,
    is_plain: bool = False,
) -> Iterator[Equation]:
    """`is_plain` says that in the usual regime the first source is the only one."""
    prefix, fluid = f"{port.name}." + "back." * (sent is not port), port.fluid
    means = {name: mean([source.carried[name] for source in sources]) for name in sent.carried}
    if isinstance(fluid, Chemicals) and len(sources) > 1:
        moles = {s: means[f"c[{s}]"] for s in fluid.species}
        held = total(n * fluid.molar_enthalpy(s, sent.T) for s, n in moles.items())
        brought, volume = (
            mean([fluid.enthalpy(1, s) for s in sources]),
            fluid.molar_volume_at(moles, sent.T),
        )
        if is_plain:
            held, brought, volume = (
                usually(sent.T, held),
                usually(means["T"], brought),
                usually(1, volume),
            )
        yield Equation(f"{prefix}enthalpy", held, brought)
        means = {f"c[{s}]": n / volume for s, n in moles.items()}
    for name, value in means.items():
        yield Equation(prefix + name, sent.carried[name], value)
