"""Tanks whose section varies with the level."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise
from math import pi
from typing import TypedDict, Unpack

from casadi import SX, fabs, fmax, fmin, if_else

from flowsheet import ModelError, Value, to_si, usually
from units.chemistry.fluids import GRAVITY, AnyLiquid
from units.streams.boundaries import ATMOSPHERE
from units.vessels.level import DRY_LEVEL, FILM_LEVEL, LevelVessel
from units.vessels.tank import Tank

STEM = 1e-7  # of the mean section: added everywhere, so that a tip fills at a finite speed
SUMP = 1e-2  # of it, added where the outflow is throttled: over a mere point, a pipe would ring
NECK = 1e-3  # of the mean section, added over this share of the height: the same for a pointed top


class TankOptions(TypedDict, total=False):
    """The arguments that these tanks take as a `Tank` does."""

    inlets: int
    outlets: int
    inlet_at: str
    p: Value
    g: Value
    h0: Value | None
    T0: Value | None
    c0: Mapping[str, Value] | None
    x0: Mapping[str, Value] | None


class Contoured(Tank):
    """A tank whose `_shape` gives the volume below a level, up to its `height`."""

    height: SX

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        height: Value,
        *,
        inlets: int = 1,
        outlets: int = 1,
        inlet_at: str = "top",
        p: Value = ATMOSPHERE,
        g: Value = GRAVITY,
        h0: Value | None = None,
        T0: Value | None = None,
        c0: Mapping[str, Value] | None = None,
        x0: Mapping[str, Value] | None = None,
    ) -> None:
        LevelVessel.__init__(self, name, fluid, inlets, outlets)  # a `Tank` would want an `area`
        if height is None:
            raise ModelError(f"`{name}` needs a `height`.")
        self._declare_level(inlet_at, p, g, height, h0)
        self._declare_contents(c0, T0, x0=x0)

    def _shape(self, h: SX) -> SX:
        raise NotImplementedError

    def _mean_section(self) -> SX:
        return self._shape(self.height) / self.height

    def _volume_at(self, h: SX | float) -> SX:
        h, top = SX(h), self.height
        inside = if_else(h > 0, if_else(h <= top, h, top), 0)
        added = STEM * h / top + NECK * fmax(h / top - (1 - NECK), 0)
        added += SUMP * DRY_LEVEL * h / (fabs(h) + DRY_LEVEL) / top
        added += fmin(h + FILM_LEVEL / 1000, 0) / top  # or rounding would drain the tip
        return usually(self._shape(h), self._shape(inside) + added * self._shape(top))


class ConicalTank(Contoured):
    """A `Tank` that widens, or narrows, in a straight line from `bottom_diameter` to `diameter`.

        V = π h (d₀² + d₀ d + d²)/12,   where d is the diameter at the level h

    It takes a `Tank`'s other arguments, and spills at `height`. So that the tip can fill and run
    dry, the shape is widened by about a millionth of its volume.

    States: `h`, `c[s]`, `T`. Variables: `V`, `spill`.
    Parameters: `diameter`, `bottom_diameter` (if given), `height`, `p`, `g`.
    """

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        *,
        diameter: Value,
        height: Value,
        bottom_diameter: Value | None = None,
        **options: Unpack[TankOptions],
    ) -> None:
        super().__init__(name, fluid, height, **options)
        self.diameter = self.parameter("diameter", diameter, "m", positive=True)
        self.bottom_diameter = SX(0)
        if bottom_diameter is not None:
            self.bottom_diameter = self.parameter("bottom_diameter", bottom_diameter, "m", low=0)

    def _shape(self, h: SX) -> SX:
        bottom = self.bottom_diameter
        surface = bottom + (self.diameter - bottom) * h / self.height
        return pi * h * (bottom**2 + bottom * surface + surface**2) / 12


class SphericalTank(Contoured):
    """A `Tank` that is a sphere. Its `height` is its diameter.

        V = π h² (3 height − 2 h)/6

    It takes a `Tank`'s other arguments, and spills when full. So that the poles can fill and run
    dry, the shape is widened by about a millionth of its volume.

    States: `h`, `c[s]`, `T`. Variables: `V`, `spill`. Parameters: `height`, `p`, `g`.
    """

    def __init__(
        self, name: str, fluid: AnyLiquid, *, height: Value, **options: Unpack[TankOptions]
    ) -> None:
        super().__init__(name, fluid, height, **options)

    def _shape(self, h: SX) -> SX:
        return pi * h**2 * (3 * self.height - 2 * h) / 6


class ShapedTank(Contoured):
    """A `Tank` of any shape: `volume=lambda h: …` gives the volume below a level.

        V = unit³ · volume(h/unit),   so that the section is dV/dh

    The formula is in plain numbers: m and m³, or with `unit="1 cm"`, cm and cm³.
    The volume must be 0 at the bottom, and rise all the way to `height`, where the tank spills. It
    takes a `Tank`'s other arguments. The shape is widened by about a millionth of its volume.

    States: `h`, `c[s]`, `T`. Variables: `V`, `spill`. Parameters: `height`, `unit`, `p`, `g`.
    """

    def __init__(
        self,
        name: str,
        fluid: AnyLiquid,
        *,
        volume: Callable[[SX], SX],
        height: Value,
        unit: Value = 1,
        **options: Unpack[TankOptions],
    ) -> None:
        super().__init__(name, fluid, height, **options)
        if not callable(volume):
            raise ModelError(f"`{name}.volume` is a function, as in `lambda h: 2 * h**2`.")
        self.unit = self.parameter("unit", unit, "m", positive=True)
        top = to_si(height, "m", f"{name}.height") / to_si(unit, "m", f"{name}.unit")
        samples = [float(SX(volume(SX(top * k / 100)))) for k in range(101)]
        if samples[0] != 0 or not all(a < b for a, b in pairwise(samples)):
            raise ModelError(
                f"`{name}.volume` must be 0 at h = 0, and rise all the way to `height`. "
                "Give the volume below a level, not the section at it."
            )
        self._formula = volume

    def _shape(self, h: SX) -> SX:
        return self.unit**3 * self._formula(h / self.unit)
