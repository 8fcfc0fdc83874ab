"""Controllers. Close a loop with `plant.drive(target, controller.output)`."""

from __future__ import annotations

from collections.abc import Iterator

from casadi import SX, if_else, logic_and, logic_not, sqrt

from flowsheet import (
    Caution,
    Equation,
    Limit,
    ModelError,
    Relation,
    Value,
    When,
    der,
    to_si,
    usually,
)
from units.control.blocks import Block


class PID(Block):
    """A controller with a filtered derivative on the measurement, and limits with anti-windup.

        e = setpoint − signal
        demand = bias + gain · (e − N (signal − filtered)) + integral
        output = demand, held between low and high
        d(integral)/dt = gain · e/Ti + (output − demand)/Tt
        Td/N · d(filtered)/dt = signal − filtered

    It has states only for the terms that it is given. `Tt` is Ti unless given, or √(Ti Td) with
    a derivative. For a signal that rises as the output falls, the gain is negative.

    States: `integral`, `filtered`. Parameters: all the arguments.
    """

    icon = "controller"

    def __init__(
        self,
        name: str,
        signal: SX,
        *,
        setpoint: Value,
        gain: Value,
        Ti: Value | None = None,
        Td: Value | None = None,
        N: Value = 10,
        Tt: Value | None = None,
        bias: Value = 0,
        low: Value | None = None,
        high: Value | None = None,
    ) -> None:
        super().__init__(name, signal)
        if isinstance(setpoint, SX):
            raise ModelError(
                f"The `setpoint` of `{name}` is a number. To make it follow an expression, as in a "
                f"cascade, use `plant.drive({name}.setpoint, …)`."
            )
        if low is not None and high is not None and max(_spans(name, low=low, high=high)) <= 0:
            raise ModelError(f"`{name}.low` must be below `{name}.high`.")
        if Td is not None and to_si(Td, "s", f"{name}.Td") == 0:
            Td = None
        self.setpoint = self.parameter("setpoint", setpoint, self.signal)
        self.gain = self.parameter("gain", to_si(gain, "", f"{name}.gain", difference=True))
        self.output = self.variable("output")
        self.bias = self.parameter("bias", bias, self.output)
        self.Ti, self.Td, self.Tt = (
            None if time is None else self.parameter(label, time, "s", positive=True)
            for label, time in (("Ti", Ti), ("Td", Td), ("Tt", Tt))
        )
        self.low = None if low is None else self.parameter("low", low, self.output)
        self.high = None if high is None else self.parameter("high", high, self.output)
        if Ti is not None:
            self.integral = self.variable("integral", guess=0)
        if Td is not None:
            self.N = self.parameter("N", N, "1", positive=True)
            self.filtered = self.variable("filtered", self.signal, guess=self.signal)

    def equations(self) -> Iterator[Relation]:
        error = action = self.setpoint - self.signal
        if self.Td is not None:
            change = self.signal - self.filtered
            yield Equation("filter", self.Td / self.N * der(self.filtered), change)
            action = error - self.N * change
        output = demand = self.bias + self.gain * action + (0 if self.Ti is None else self.integral)
        for limit, sign in (self.low, -1), (self.high, 1):
            if limit is not None:
                beyond = sign * (demand - limit) > 0
                output = if_else(beyond, limit, output)
                reason = "is saturated here, so its loop is open: the linear model has no feedback."
                yield Caution("saturation", beyond, reason)
        if self.low is not None and self.high is not None:
            reason = f"`{self.name}.low` must be below `{self.name}.high`."
            yield Limit("range", self.high - self.low, reason)
        yield Equation("law", self.output, demand if output is demand else usually(demand, output))
        if self.Ti is not None:
            rate = self.gain * error / self.Ti
            if output is not demand:
                usual_time = self.Ti if self.Td is None else sqrt(self.Ti * self.Td)
                rate += usually(0, (output - demand) / (usual_time if self.Tt is None else self.Tt))
            yield Equation("reset", der(self.integral), rate)


class OnOff(Block):
    """A switch with a dead band, such as a thermostat.

    Its output turns 1 as the signal falls below `on_below`, and 0 as it rises above `off_above`.
    It starts at 1 below `on_below`, and else at 0.

    Held: `output`. Parameters: `on_below`, `off_above`.
    """

    icon = "controller"

    def __init__(self, name: str, signal: SX, *, on_below: Value, off_above: Value) -> None:
        super().__init__(name, signal)
        as_values, as_differences = _spans(name, on_below=on_below, off_above=off_above)
        if as_values < 0 and (as_differences < 0 or self.signal.is_symbolic()):
            raise ModelError(f"`{name}.on_below` cannot be above `{name}.off_above`.")
        self.on_below = self.parameter("on_below", on_below, self.signal)
        self.off_above = self.parameter("off_above", off_above, self.signal)
        self.output = self.held("output", 0, "1")

    def equations(self) -> Iterator[Relation]:
        on = self.output > 0.5
        too_low, too_high = self.signal < self.on_below, self.signal > self.off_above
        yield When("on", logic_and(too_low, logic_not(on)), {self.output: 1}, at_start=True)
        yield When("off", logic_and(too_high, on), {self.output: 0}, at_start=True)
        reason = f"`{self.name}.on_below` cannot be above `{self.name}.off_above`."
        yield Limit("band", self.off_above - self.on_below, reason)


def _spans(name: str, **ends: Value) -> list[float]:
    """From the first end to the second, with °C and barg read as values, and as differences."""
    spans = []
    for difference in False, True:
        low, high = (to_si(v, "", f"{name}.{k}", difference=difference) for k, v in ends.items())
        spans.append(high - low)
    return spans
