"""Parameters that belong to no one unit."""

from __future__ import annotations

from casadi import SX

from flowsheet import ModelError, Shared, Value, unknown_name


class Constants(Shared):
    """Named parameters that several reactions or units share.

    `k = Constants("asm", mu="4 1/d", Y=0.67)` gives the symbols `k.mu` and `k.Y`, named `asm.mu`
    and `asm.Y`. Each has the measure of its text, and a plain number has none: it is dimensionless.
    Use them in a reaction's coefficients, `rate`, `k` and `heat`, in `drive`, or in a unit of your
    own. They are in any plant whose equations use one of them.

    Parameters: those given.
    """

    def __init__(self, name: str, **values: Value) -> None:
        super().__init__(name)
        for key, value in values.items():
            if key.startswith("_") or hasattr(self, key):
                raise ModelError(f"`{name}` cannot have a constant named `{key}`. Rename it.")
            setattr(self, key, self.parameter(key, value, self._measure_of(value, key) or "1"))

    def __getattr__(self, key: str) -> SX:
        known = [name for name, value in vars(self).items() if isinstance(value, SX)]
        advice = str(unknown_name(key, known, "constant"))
        raise AttributeError(f"In `{vars(self).get('name')}`: {advice}")
