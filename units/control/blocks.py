"""Signal blocks. Each takes the expression that it reads, and offers `output`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real

from casadi import SX

from flowsheet import Equation, ModelError, Relation, Unit, Value, delay, der, to_si
from units.streams.ports import total


class Block(Unit):
    """The base of the signal blocks. Add one to a plant with `plant.add`."""

    icon = "instrument"

    def __init__(self, name: str, signal: SX) -> None:
        super().__init__(name)
        if not isinstance(signal, SX | Real):
            raise ModelError(
                f"`{name}` reads an expression, such as `tank.h` without quotes, not {signal!r}."
            )
        self.signal = SX(signal)


class Sensor(Block):
    """A first-order lag, which starts at its signal.

        tau · d(output)/dt = signal − output

    State: `output`. Parameter: `tau`.
    """

    def __init__(self, name: str, signal: SX, *, tau: Value) -> None:
        super().__init__(name, signal)
        self.tau = self.parameter("tau", tau, "s", positive=True)
        self.output = self.variable("output", self.signal, guess=self.signal)

    def equations(self) -> Iterator[Relation]:
        yield Equation("lag", self.tau * der(self.output), self.signal - self.output)


class DeadTime(Block):
    """A true dead time. Before a run, its signal is taken to have stood at its start value.

        output(t) = signal(t − tau)

    Parameter: `tau`.
    """

    def __init__(self, name: str, signal: SX, *, tau: Value) -> None:
        super().__init__(name, signal)
        self.tau = self.parameter("tau", tau, "s", low=0)
        self.output = self.variable("output", self.signal)

    def equations(self) -> Iterator[Relation]:
        yield Equation("delay", self.output, delay(self.signal, self.tau))


class LeadLag(Block):
    """gain · (lead s + 1)/(lag s + 1), which starts at rest.

        lag · d(lagged)/dt = signal − lagged
        output = gain · (lagged + lead/lag · (signal − lagged))

    State: `lagged`. Parameters: `lead`, `lag`, `gain`.
    """

    def __init__(self, name: str, signal: SX, *, lead: Value, lag: Value, gain: Value = 1) -> None:
        super().__init__(name, signal)
        gain = to_si(gain, "", f"{name}.gain", difference=True)
        self.gain = self.parameter("gain", gain)
        self.lead = self.parameter("lead", lead, "s")
        self.lag = self.parameter("lag", lag, "s", positive=True)
        self.lagged = self.variable("lagged", self.signal, guess=self.signal)
        self.output = self.variable("output", self.signal if gain == 1 else "")

    def equations(self) -> Iterator[Relation]:
        ahead = self.signal - self.lagged
        yield Equation("lag", self.lag * der(self.lagged), ahead)
        yield Equation(
            "lead", self.output, self.gain * (self.lagged + self.lead / self.lag * ahead)
        )


class TransferFunction(Block):
    """numerator(s)/denominator(s) · exp(−dead_time · s), which starts at rest.

    The coefficients run from the highest power of s down, as in NumPy, with s in 1/s.

        Σ a[k] · x[k] = signal(t − dead_time),   output = Σ b[k] · x[k],   x[k] = dᵏx[0]/dtᵏ

    States: `x[k]`. Parameters: `a[k]` and `b[k]` for each power k, and `dead_time` if given.
    """

    def __init__(
        self,
        name: str,
        signal: SX,
        *,
        numerator: Sequence[float],
        denominator: Sequence[float],
        dead_time: Value | None = None,
    ) -> None:
        super().__init__(name, signal)
        top, bottom = self._powers(numerator, "numerator"), self._powers(denominator, "denominator")
        if len(top) > len(bottom):
            raise ModelError(
                f"The numerator of `{name}` has a higher degree than its denominator, so it would "
                "differentiate its signal. Add a lag to the denominator."
            )
        self.b = [self.parameter(f"b[{k}]", value) for k, value in enumerate(top)]
        self.a = [self.parameter(f"a[{k}]", value) for k, value in enumerate(bottom)]
        self.dead_time = (
            None if dead_time is None else self.parameter("dead_time", dead_time, "s", low=0)
        )
        at_rest = self.signal / self.a[0] if bottom[0] else None
        self.x = [
            self.variable(f"x[{k}]", guess=None if k else at_rest) for k in range(len(bottom))
        ]
        self.output = self.variable("output")

    def equations(self) -> Iterator[Relation]:
        signal = self.signal if self.dead_time is None else delay(self.signal, self.dead_time)
        for k in range(1, len(self.x)):
            yield Equation(f"derivative[{k}]", der(self.x[k - 1]), self.x[k])
        yield Equation(
            "denominator", total([a * x for a, x in zip(self.a, self.x, strict=True)]), signal
        )
        yield Equation(
            "numerator", self.output, total([b * x for b, x in zip(self.b, self.x, strict=False)])
        )

    def _powers(self, coefficients: Sequence[float], argument: str) -> list[float]:
        given = [coefficients] if isinstance(coefficients, Real) else coefficients
        where = f"{self.name}.{argument}"
        rising = [to_si(value, "", where, difference=True) for value in given][::-1]
        while rising and not rising[-1]:
            rising.pop()
        if not rising:
            raise ModelError(
                f"The {argument} of `{self.name}` needs a coefficient that is not zero."
            )
        return rising
