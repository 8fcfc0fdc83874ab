"""Where streams meet and part. These units hold nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real

from casadi import SX, fmax, if_else

from flowsheet import Equation, Limit, ModelError, Relation, Value, to_si, usually
from units.chemistry.fluids import Fluid
from units.streams.manifold import Manifold, count
from units.streams.ports import Contents, equate, total

TRICKLE = 1e-14  # m³/s: as the flows fall below this, a blend turns into a plain mean


class Junction(Manifold):
    """Ports at one pressure. Each sends out the blend of what enters through the others."""

    def _tee(self) -> Iterator[Relation]:
        inlets, outlets = self.inlets, self.outlets
        yield Equation("flow", total([i.F for i in inlets]), total([o.F for o in outlets]))
        for port in [*inlets, *outlets][1:]:
            yield Equation(f"{port.name}.pressure", port.p, inlets[0].p)
        forward: list[tuple[SX, Contents]] = [(inlet.F, inlet) for inlet in inlets]
        backward: list[tuple[SX, Contents]] = [(-outlet.F, outlet.back) for outlet in outlets]
        for outlet in outlets:
            beside = [source for source in backward if source[1] is not outlet.back]
            yield from _blends(f"{outlet.name}.", outlet, forward, beside)
        for inlet in inlets:
            beside = [source for source in forward if source[1] is not inlet]
            yield from _blends(f"{inlet.name}.back.", inlet.back, backward, beside)


class Mixer(Junction):
    """Streams that join at one pressure.

        F = Σ F_in,   F c = Σ F_in c_in,   F T = Σ F_in T_in

    With no flow at all, the outlet has the plain mean of the inlets.
    """

    icon = "mixer"

    def __init__(self, name: str, fluid: Fluid, *, inlets: int = 2) -> None:
        super().__init__(name, fluid, count(inlets, f"{name}.inlets", least=1), 1)

    def equations(self) -> Iterator[Relation]:
        return self._tee()


class Splitter(Junction):
    """A stream that parts: by set `fractions`, or without them as a tee at one pressure.

        F_i = fraction[i] · F,   and the last outlet takes the rest
        p = Σ fraction[i] · p_i,   which keeps the pressures of a recycle determined

    Inputs: `fraction[i]`, one fewer than the outlets.
    """

    icon = "splitter"

    def __init__(
        self, name: str, fluid: Fluid, *, fractions: Sequence[Value] | None = None, outlets: int = 2
    ) -> None:
        shares = [fractions] if isinstance(fractions, str | Real) else fractions
        if shares is not None and (outlets not in (2, len(shares) + 1) or not len(shares)):
            raise ModelError(
                f"`{name}` has {outlets} outlets, so it takes {outlets - 1} fractions: "
                "the last outlet takes the rest."
            )
        number = count(outlets, f"{name}.outlets", least=1) if shares is None else len(shares) + 1
        super().__init__(name, fluid, 1, number)
        given = {
            f"fraction[{k}]": share for k, share in enumerate([] if shares is None else shares)
        }
        self.fraction = [self.input(n, share, "1", low=0, high=1) for n, share in given.items()]
        if sum(to_si(share, "1", name) for share in given.values()) > 1 + 1e-12:
            raise ModelError(f"The `fractions` of `{name}` add up to more than 1.")

    def equations(self) -> Iterator[Relation]:
        if not self.fraction:
            yield from self._tee()
            return
        inlet, rest = self.inlet, 1 - total(self.fraction)
        parts = list(zip([*self.fraction, rest], self.outlets, strict=True))
        yield Limit("fractions", rest, f"the fractions of `{self.name}` add up to more than 1.")
        yield Equation("pressure", inlet.p, total([share * outlet.p for share, outlet in parts]))
        for share, outlet in parts:
            yield Equation(f"{outlet.name}.flow", outlet.F, share * inlet.F)
            yield from equate(f"{outlet.name}.", outlet, inlet)
        for name, back in inlet.back.carried.items():
            returned = total([share * outlet.back.carried[name] for share, outlet in parts])
            yield Equation(f"inlet.back.{name}", back, returned)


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


def _blends(
    prefix: str,
    sent: Contents,
    across: Sequence[tuple[SX, Contents]],
    beside: Sequence[tuple[SX, Contents]],
) -> Iterator[Equation]:
    flows, sources = zip(*across, *beside, strict=True)
    for name, value in sent.carried.items():
        entering = [source.carried[name] for source in sources]
        yield Equation(prefix + name, value, blend(flows, entering, usual=len(across)))
