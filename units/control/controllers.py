"""Controllers. Close a loop with `plant.drive(target, controller.output)`."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real

from casadi import SX, fmax, if_else, logic_and, logic_not, sqrt

from flowsheet import (
    Caution,
    Equation,
    Limit,
    ModelError,
    Relation,
    Value,
    When,
    der,
    every,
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

    With `dt`, it reads its signal at 0, dt, 2 dt, … and holds its output in between. At each sample
    the filter takes a backward Euler step, the output is computed, and the integral takes a forward
    Euler step.

    While the expression `active` is 0, the output is `bias`, and the integral tracks it. So the
    output sets out from `bias`, with no bump, as the controller becomes active.

    States: `integral`, `filtered`. Variable: `active`. Parameters: all the other arguments.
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
        dt: Value | None = None,
        active: SX | None = None,
    ) -> None:
        super().__init__(name, signal)
        if isinstance(setpoint, SX):
            raise ModelError(
                f"The `setpoint` of `{name}` is a number. To make it follow an expression, as in a "
                f"cascade, use `plant.drive({name}.setpoint, …)`."
            )
        if not isinstance(active, SX | Real | None):
            raise ModelError(
                f"`active` of `{name}` is an expression that is 0 while it is idle, such as "
                f"`recipe.during('heat')` without quotes around it, not {active!r}."
            )
        if low is not None and high is not None and max(_spans(name, low=low, high=high)) <= 0:
            raise ModelError(f"`{name}.low` must be below `{name}.high`.")
        if Td is not None and to_si(Td, "s", f"{name}.Td") == 0:
            Td = None
        self.setpoint = self.parameter("setpoint", setpoint, self.signal)
        self.gain = self.parameter("gain", to_si(gain, "", f"{name}.gain", difference=True))
        self._enabling = None if active is None else SX(active)
        self.active = None if active is None else self.variable("active", "1")
        if dt is not None and active is None:
            self.output = self._latest = self.held("output", 0)
        else:
            self.output = self.variable("output")
            if dt is not None:  # the output falls to `bias` without waiting for a sample
                self._latest = self.held("latest", 0, self.output)
        self.bias = self.parameter("bias", bias, self.output)
        self.Ti, self.Td, self.Tt, self.dt = (
            None if time is None else self.parameter(label, time, "s", positive=True)
            for label, time in (("Ti", Ti), ("Td", Td), ("Tt", Tt), ("dt", dt))
        )
        self.low = None if low is None else self.parameter("low", low, self.output)
        self.high = None if high is None else self.parameter("high", high, self.output)
        if Ti is not None:
            self.integral = self.variable("integral", guess=0)
        if Td is not None:
            self.N = self.parameter("N", N, "1", positive=True)
            self.filtered = self.variable("filtered", self.signal, guess=self.signal)

    def equations(self) -> Iterator[Relation]:
        if self.active is not None:
            yield Equation("mode", self.active, self._enabling)
        change = 0
        if self.Td is not None:
            change = self.signal - self.filtered
            yield Equation("filter", self.Td / self.N * der(self.filtered), change)
        action, demand, output = self._law(change)
        if self.Ti is not None:
            rate = self._reset(demand, output)
            yield Equation("reset", der(self.integral), self._or_idle(rate, self._tracking(action)))
        yield from self._regimes(demand)
        law = demand if output is demand else usually(demand, output)
        if self.dt is None:
            yield Equation("law", self.output, self._or_idle(law, self.bias))
            yield from self._resuming(action, {})
        else:
            yield from self._sampling(self.dt, law)

    def _sampling(self, dt: SX, continuous: SX) -> Iterator[Relation]:
        changes, change = {}, 0
        if self.Td is not None:
            lag = self.Td / self.N
            change = lag / (lag + dt) * (self.signal - self.filtered)
            changes[self.filtered] = (lag * self.filtered + dt * self.signal) / (lag + dt)
        action, demand, output = self._law(change)
        if self.Ti is not None:
            summed = self.integral + dt * self._reset(demand, output, shortest=dt)
            changes[self.integral] = self._or_idle(summed, -action)
        law = demand if output is demand else usually(demand, output)
        changes = {self._latest: self._or_idle(law, self.bias), **changes}
        stands_for = {self._latest: self._or_idle(continuous, self.bias)}
        yield When("sample", every(dt), changes, listed=False, continuous=stands_for)
        if self.active is not None:
            yield Equation("law", self.output, self._or_idle(self._latest, self.bias))
            yield from self._resuming(action, {self._latest: self.bias})

    def _law(self, change: SX | float) -> tuple[SX, SX, SX]:
        """The proportional and derivative action, the demand, and that within the limits."""
        error = self.setpoint - self.signal
        action = self.gain * (error if self.Td is None else error - self.N * change)
        output = demand = self.bias + action + (0 if self.Ti is None else self.integral)
        for limit, sign in (self.low, -1), (self.high, 1):
            if limit is not None:
                output = if_else(sign * (demand - limit) > 0, limit, output)
        return action, demand, output

    def _reset(self, demand: SX, output: SX, shortest: SX | None = None) -> SX:
        """The integral's rate. Drawn back in less than a sample, it would overshoot."""
        rate = self.gain * (self.setpoint - self.signal) / self.Ti
        if output is demand:
            return rate
        time = self._tracking_time if shortest is None else fmax(self._tracking_time, shortest)
        return rate + usually(0, (output - demand) / time)

    def _tracking(self, action: SX) -> SX:
        """The integral's rate while idle, which draws the demand to the bias."""
        return -(action + self.integral) / self._tracking_time

    @property
    def _tracking_time(self) -> SX:
        if self.Tt is not None:
            return self.Tt
        return self.Ti if self.Td is None else sqrt(self.Ti * self.Td)

    def _or_idle(self, working: SX, idle: SX) -> SX:
        return working if self.active is None else if_else(self.active, working, idle)

    def _resuming(self, action: SX, changes: dict[SX, SX]) -> Iterator[Relation]:
        if self.active is not None and self.Ti is not None:
            changes = {**changes, self.integral: -action}
            yield When("resumes", self.active != 0, changes, listed=False)

    def _regimes(self, demand: SX) -> Iterator[Relation]:
        is_open = "here, so its loop is open: the linear model has no feedback."
        for limit, sign in (self.low, -1), (self.high, 1):
            if limit is not None:
                beyond = self._or_idle(sign * (demand - limit) > 0, SX(0))
                yield Caution("saturation", beyond, f"is saturated {is_open}")
        if self.active is not None:
            yield Caution("idle", self.active == 0, f"is not active {is_open}")
        if self.low is not None and self.high is not None:
            reason = f"`{self.name}.low` must be below `{self.name}.high`."
            yield Limit("range", self.high - self.low, reason)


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
