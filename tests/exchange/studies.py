"""One result of each kind, from small plants with closed forms, in the first release's names."""

import numpy as np

from flowsheet import (
    Balance,
    Equation,
    Flowsheet,
    Pulse,
    Ramp,
    Sine,
    SolveError,
    Step,
    Table,
    Unit,
    When,
    delay,
    der,
)


class Lag(Unit):
    """dx/dt = u − 2 x from x = 0, so x = u (1 − exp(−2 t)) / 2, which must stay below 10."""

    def __init__(self, name):
        super().__init__(name)
        self.u = self.input("u", 6, "m/s")
        self.x = self.variable("x", "m", start=0, high=10)

    def equations(self):
        yield Balance("store", self.x, inflow=self.u, outflow=2 * self.x)


class Clock(Unit):
    """x = t, with an event at x = 1, a dead time of 0.5, and the loop root³ + root = 5 x."""

    def __init__(self, name):
        super().__init__(name)
        self.x, self.rung = self.variable("x", start=0), self.held("rung", 0)
        self.late, self.root = self.variable("late"), self.variable("root", start=1)

    def equations(self):
        yield Equation("tick", der(self.x), 1)
        yield Equation("late", self.late, delay(self.x, 0.5))
        yield Equation("cubic", self.root**3 + self.root, 5 * self.x)
        yield When("ring", self.x > 1, {self.rung: self.rung + 1})


class Pendulum(Unit):
    """On a rod of length 1, from the horizontal, so that a run must change its states."""

    def __init__(self, name):
        super().__init__(name)
        self.x, self.y = self.variable("x", start=1), self.variable("y", start=0)
        self.u, self.v = self.variable("u", start=0), self.variable("v", start=0)
        self.pull = self.variable("pull")

    def equations(self):
        yield Equation("x", der(self.x), self.u)
        yield Equation("y", der(self.y), self.v)
        yield Equation("u", der(self.u), -self.pull * self.x)
        yield Equation("v", der(self.v), -self.pull * self.y - 9.81)
        yield Equation("rod", self.x**2 + self.y**2, 1)


class Swing(Unit):
    """The same pendulum, written with second derivatives."""

    def __init__(self, name):
        super().__init__(name)
        self.x, self.y = self.variable("x", start=0.6), self.variable("y", start=-0.8)
        self.pull = self.variable("pull")

    def equations(self):
        yield Equation("x", der(der(self.x)), -self.pull * self.x)
        yield Equation("y", der(der(self.y)), -self.pull * self.y - 9.81)
        yield Equation("rod", self.x**2 + self.y**2, 1)


class Process(Unit):
    """y/u = 2 exp(−s)/(10 s + 1), and z/u = 1/(10 s + 1)."""

    def __init__(self, name):
        super().__init__(name)
        self.u, self.z, self.y = self.input("u", 0), self.variable("z", start=0), self.variable("y")

    def equations(self):
        yield Equation("lag", 10 * der(self.z), self.u - self.z)
        yield Equation("late", self.y, 2 * delay(self.z, 1))


def compiled(unit, **options):
    plant = Flowsheet("plant")
    plant.add(unit)
    return plant.compile(**options)


def raised(kind, call):
    try:
        call()
    except kind as error:
        error.__context__ = None
        return error.with_traceback(None)
    raise AssertionError("It did not fail.")


def second_order():
    model, times = compiled(Swing("bob")), [0, 0.5, 1]
    high = model.simulate(times, start={"bob.x": 0.96, "bob.y": -0.28})
    return model, model.check(), model.simulate(times), high


def results():
    lag = Lag("lag")
    model, clock = compiled(lag), compiled(Clock("clock"))
    point = model.steady_state()
    run = model.simulate(np.linspace(0, 5, 11), start=point, inputs={"lag.u": Step(at=1, by=2)})
    process = compiled(Process("p"), outputs=["p.y", "p.z"])
    both = process.linearize(process.steady_state())
    channel, stepper = both["p.y", "p.u"], clock.stepper()
    stepper.step(1.25)
    return {
        "model": model,
        "point": point,
        "optimum": model.optimize(maximize="lag.x", over={"lag.u": (0, 8)}).to("cm"),
        "run": run,
        "stopped": model.simulate([0, 0.1, 5], until=lag.x > 1.5).to("ms", "mm"),
        "clock": {"model": clock, "run": clock.simulate([0, 0.75, 2]), "stepper": stepper},
        "pendulum": compiled(Pendulum("bob")).simulate([0, 0.3, 0.6, 1]),
        "branch": model.continuation("lag.u", (6, 6.5)),
        "linear": model.linearize(point, sparse=True).to("min"),
        "equations": [model.equations(), model.jacobians()],
        "check": model.check(),
        "diagram": model.diagram(point),
        "errors": [
            raised(SolveError, lambda: model.simulate([0, 0.1, 5], values={"lag.u": 40})),
            raised(KeyError, lambda: point["lag.y"]),
            raised(ZeroDivisionError, lambda: 1 / 0),
        ],
        "terms": {
            "audit": run.balances(),
            "balance": point.balance("lag.store"),
            "performance": run.performance("lag.x", 4, since=1),
        },
        "analyses": {
            "gain": both.gain(),
            "step": channel.step([0, 1, 11]),
            "response": channel.frequency_response([0.1]),
            "modes": model.linearize(point).modes(),
            "margins": channel.margins(),
            "ultimate": channel.ultimate(),
            "fopdt": channel.fopdt(),
            "settings": channel.tune(),
            "function": channel.transfer_function(),
            "functions": both.transfer_function(),
        },
        "settings": {
            "signal": Step(at=1, to="2 m/s") + Ramp(at=2, slope=1, end=3) + Pulse(4, width=1, by=5),
            "sine": Sine(amplitude=1, period=4),
            "table": Table([0, 2], ["1 m/s", "300 cm/s"], hold=True),
            "plain": [None, True, 1 + 2j, float("inf"), {1, 2}, range(3), np.float64(0.5), b"\x00"],
        },
    }
