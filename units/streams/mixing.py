"""What becomes of streams that meet: by volume, or for `Chemicals` in moles and enthalpy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from casadi import SX, fabs, fmax, if_else

from flowsheet import Doubt, Equation, Relation, usually
from units.chemistry.chemicals import Chemicals
from units.chemistry.fluids import BySpecies, Fluid
from units.chemistry.molar import mole_fractions
from units.streams.manifold import Manifold
from units.streams.ports import Contents, Stream, total

TRICKLE = 1e-14  # m³/s: as the flows fall below this, a blend turns into a plain mean

Sources = Sequence[tuple[SX, Contents]]


class Confluence(Manifold):
    """The base of the units in which streams blend, and which hold nothing.

    Where `Chemicals` come through several inlets, `N[s]` and `H` are what those bring.
    """

    _is_sideless = False  # whether inlets and outlets differ only in which way counts as positive

    def __init__(self, name: str, fluid: Fluid, inlets: int, outlets: int) -> None:
        super().__init__(name, fluid, inlets, outlets)
        self.fluid = fluid
        if fluid.expands and inlets > 1:
            self.N = BySpecies((s, self.variable(f"N[{s}]", "mol/s")) for s in fluid.species)
            self.H = self.variable("H", "W")

    def _continuity(self, drawn: SX | None = None) -> Iterator[Relation]:
        """What enters leaves, through the outlets or as a volume that is `drawn`."""
        inlets, outlets, fluid = self.inlets, self.outlets, self.fluid
        inflow, outflow = total(i.F for i in inlets), total(o.F for o in outlets)
        if not isinstance(fluid, Chemicals) or len(inlets) + len(outlets) <= 2:
            yield Equation("flow", inflow, outflow if drawn is None else outflow + drawn)
            return
        if len(inlets) > 1:
            for s, N in self.N.items():
                yield Equation(f"moles[{s}]", N, total(i.F * i.flowing.c[s] for i in inlets))
            yield Equation(
                "enthalpy", self.H, total(fluid.enthalpy(i.F, i.flowing) for i in inlets)
            )
            inflow = fluid.molar_volume_at(self.N, outlets[0].T) if outlets else inflow
        yield Equation("flow", usually(inflow, _moles(inlets)), usually(outflow, _moles(outlets)))

    def _blends(self, port: Stream, across: Sources, beside: Sources) -> Iterator[Relation]:
        """What a port sends is the blend of the flows `across` from it, and of any `beside` it."""
        flows, sources = zip(*across, *beside, strict=True)
        usual = len(across) or len(sources)
        still = len(sources) if self._is_sideless else usual
        yield from self._sends(port, sources, partial(blend, flows, usual=usual, still=still))
        if port.direction == "out" and usual > 1:
            yield from doubts_while_flowing(port, ("heat_capacity", "molar_volume"))

    def _sends(
        self, port: Stream, sources: Sequence[Contents], mean: Callable[[Sequence[SX]], SX]
    ) -> Iterator[Equation]:
        """What a port sends, given how the `mean` of the sources is taken, by volume."""
        is_back = port.direction == "in"
        prefix, sent = f"{port.name}." + "back." * is_back, port.back if is_back else port
        means = {name: mean([source.carried[name] for source in sources]) for name in sent.carried}
        if isinstance(fluid := self.fluid, Chemicals) and len(sources) > 1:
            moles = {s: means[f"c[{s}]"] for s in fluid.species}
            brought = mean([fluid.enthalpy(1, source) for source in sources])
            if joins := not is_back and len(self.inlets) > 1:  # the same, but for a factor
                moles = {s: usually(self.N[s], n) for s, n in moles.items()}
                brought = usually(self.H, brought)
            held = total(n * fluid.molar_enthalpy(s, sent.T) for s, n in moles.items())
            volume = fluid.molar_volume_at(moles, sent.T)
            if not (joins or is_back):  # usually, the one inlet's stream goes on as it is
                held, brought = usually(sent.T, held), usually(means["T"], brought)
                volume = usually(1, volume)
            yield Equation(f"{prefix}enthalpy", held, brought)
            means = {f"c[{s}]": n / volume for s, n in moles.items()}
        for name, value in means.items():
            yield Equation(prefix + name, sent.carried[name], value)


def blend(
    flows: Sequence[SX], values: Sequence[SX], *, usual: int | None = None, still: int | None = None
) -> SX:
    """The mean of some values, weighted by those of their flows that are positive.

    Only the first `usual` of them flow in the usual regime. The first `still`, or else those,
    count when nothing flows.
    """
    if len(values) == 1:
        return values[0]
    usual = len(values) if usual is None else usual
    weights = [if_else(flow >= 0, flow, 0) for flow in flows]
    shortfall = fmax(TRICKLE - total(weights), 0)
    weights[: still or usual] = [weight + shortfall for weight in weights[: still or usual]]

    def mean(shares: Sequence[SX]) -> SX:
        return total([w * x for w, x in zip(shares, values, strict=False)]) / total(shares)

    return usually(values[0] if usual == 1 else mean(flows[:usual]), mean(weights))


def doubts_while_flowing(port: Stream, properties: Sequence[str]) -> Iterator[Doubt]:
    """Those about some properties of what passes a port."""
    if isinstance(port.fluid, Chemicals):
        passing = [(mole_fractions(port.flowing.c), port.flowing.T)]
        for doubt in port.fluid.doubts(passing, properties=properties):
            yield replace(doubt, condition=doubt.condition * (fabs(port.F) > TRICKLE))


def _moles(ports: Sequence[Stream]) -> SX | int:
    return total(port.F * total(port.flowing.c.values()) for port in ports)
