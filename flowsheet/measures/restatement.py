"""The measures in which a result is shown: what stands behind `.to("min", "mol/L", "degC")`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from flowsheet.errors import ModelError, warn
from flowsheet.measures.catalogue import Dimension, Measure, read
from flowsheet.measures.convert import ABSOLUTE
from flowsheet.measures.dimensions import declared, describe, sentence, shown
from flowsheet.measures.grammar import Unreadable, tidy

T = TypeVar("T")

_MASS_CONCENTRATION = re.compile(r"[mμun]?g ?/ ?d?[lL]")


@dataclass(frozen=True)
class Scale:
    """shown = si * factor + offset, in the measure that `label` names."""

    factor: float = 1.0
    offset: float = 0.0
    label: str = ""


@dataclass(frozen=True)
class Restatement:
    """Each quantity of a target's dimension is shown in that target, and all others in SI."""

    targets: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        targets = (self.targets,) if isinstance(self.targets, str) else self.targets
        seen: dict[Dimension, str] = {}
        for target in targets:
            dimension = _meaning(target).dimension
            if dimension in seen:
                raise ModelError(
                    f"{seen[dimension]!r} and {target!r} are both measures of "
                    f"{describe(dict(dimension))}. Give one measure for each dimension."
                )
            seen[dimension] = target.strip()
        object.__setattr__(self, "targets", tuple(seen.values()))

    def also(
        self, *measures: str, among: Iterable[tuple[str, str]] | None = None, only: bool = False
    ) -> Restatement:
        """With these targets too, each in place of an earlier one of its dimension.

        `among` is a result's names with their measures. A target that fits none gets a warning.
        Unless those are the plant's `only` ones, a target is let pass beside another that fits: a
        linear model leaves out most quantities, and is given the measures of the whole study.
        """
        added = Restatement(measures).targets
        if among is not None:
            _warn_of_misfits(added, among, only)
        targets = self.targets + added
        return Restatement(tuple({_meaning(text).dimension: text for text in targets}.values()))

    def scale(self, measure: str, *, difference: bool = False) -> Scale:
        """How to show a quantity declared in `measure`, or a `difference` of two such."""
        in_si = Scale(label="" if measure == "1" else measure.replace("delta_", ""))
        if not (measure and self.targets):
            return in_si
        own = declared(measure)
        for label in self.targets:
            target = _meaning(label).beside(measure)
            if target.dimension != own.dimension:
                continue
            if target.difference and measure in ABSOLUTE and not difference:
                return in_si
            if not target.offset:
                return Scale(1 / target.factor, 0.0, "" if label == "1" else label)
            if "J" in measure:  # an energy density has a pressure's dimension, but no gauge
                return in_si
            if difference or own.difference:
                return Scale(1 / target.factor, 0.0, _without_gauge(label))
            return Scale(1 / target.factor, -target.offset / target.factor, label)
        return in_si

    @property
    def time(self) -> Scale:
        """How to show a time. A rate of change is divided by its factor."""
        return self.scale("s")


def restated(result: T, *measures: str) -> T:
    """`result.to(*measures)` with no warning, for measures that were chosen for a whole study."""
    held: Any = result
    shown: T = replace(held, _restatement=held._restatement.also(*measures))
    return shown


def _warn_of_misfits(
    targets: tuple[str, ...], among: Iterable[tuple[str, str]], only: bool
) -> None:
    densities: set[str] = set()
    others = {"s"}  # every result has times or rates
    for name, measure in among:
        (densities if name.endswith("density") else others).add(measure)
    misfits, another_fits = [], False
    for label in targets:
        target = _meaning(label)
        # Whoever asks for g/L means the concentrations, and not the fluid's density.
        for_species = _MASS_CONCENTRATION.fullmatch(tidy(label)) and "mol/m^3" in others
        by_moles = target.dimension == declared("mol/m^3").dimension
        measures = others if for_species else others | densities
        if target.difference:
            measures = measures - ABSOLUTE.keys()
        if any(own and declared(own).dimension == target.dimension for own in measures):
            another_fits |= target.dimension != declared("s").dimension
        elif for_species:
            warn(
                f"{label!r} fits no concentration here: they are in mol/m^3, and stay so. Give a "
                "measure such as 'mol/L', and multiply by the molar mass."
            )
        elif by_moles and "kg/m^3" in others:
            warn(
                f"{label!r} fits no concentration here: they are in kg/m^3, and stay so. Give a "
                "measure such as 'g/L', and divide by the molar mass."
            )
        else:
            kind = "a difference in " * target.difference + describe(dict(target.dimension))
            misfits.append(
                f"{label!r} fits no quantity here, since none is convertible to {kind}. "
                "`.measure(name)` tells the measure of each."
            )
    for text in misfits if only or not another_fits else ():
        warn(text)


def _meaning(target: str) -> Measure:
    try:
        if not isinstance(target, str):
            raise Unreadable("it is not text")
        return read(target, thermal=True)
    except Unreadable as cause:
        raise ModelError(
            f"A result cannot be restated in {shown(target)}: {sentence(cause)} "
            "Give each measure by itself, as in .to('min', 'mol/L', 'degC')."
        ) from None


def _without_gauge(label: str) -> str:
    gauge = re.fullmatch("(.*(?:bar|psi|pa))g", tidy(label), re.IGNORECASE)
    return gauge[1] if gauge else label
