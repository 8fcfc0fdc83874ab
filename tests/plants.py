"""Small plants and helpers that several test files use."""

from decimal import Decimal

import casadi
import numpy as np
from pytest import approx

from flowsheet import Equation, Flowsheet, Unit, der
from flowsheet.compiler import nodes
from units import Liquid

RHO_G = 1000 * 9.80665
AIR = 101325


def digits(text):
    """A figure that must be met to within one in its last digit."""
    return approx(float(text), abs=10.0 ** Decimal(text).as_tuple().exponent, rel=0)


class Sketchpad(Unit):
    """A unit from a function that yields its relations. Other keywords are variables' starts."""

    def __init__(self, relations, name="u", *, inputs=None, parameters=None, held=None, **starts):
        super().__init__(name)
        self._relations = relations
        for declare, given in (self.input, inputs), (self.parameter, parameters), (self.held, held):
            for label, value in (given or {}).items():
                setattr(self, label, declare(label, value))
        for label, start in starts.items():
            options = start if isinstance(start, dict) else {"start": start}
            setattr(self, label, self.variable(label, **options))

    def equations(self):
        return self._relations(self)


def alone(unit):
    plant = Flowsheet("test")
    plant.add(unit)
    return plant


def sketched(relations, **options):
    return alone(Sketchpad(relations, **options))


def line(*units):
    plant = Flowsheet("test")
    plant.connect(*units)
    return plant


def water():
    return Liquid("water")


def brine():
    return Liquid("brine", ["salt"], heat_capacity=4000)


def lag(tau=1.0, start=0.0, u=0.0):
    """tau dx/dt = u − x."""
    return sketched(
        lambda s: [Equation("lag", s.tau * der(s.x), s.u - s.x)],
        inputs={"u": u},
        parameters={"tau": tau},
        x=start,
    )


def cascade_rates(x, stages, feed_c=1000, feed_T=350, coolant_T=300):
    """The cascade's equations, written by hand, for x = (all c, all T, all Tj)."""
    c, T, Tj = np.reshape(x, (3, stages))
    V, Vj, UA = 0.3 / stages, 0.06 / stages, 3000 / stages
    r = 1.2e9 * np.exp(-8750 / T) * c
    return np.concatenate(
        [
            0.002 / V * (np.r_[feed_c, c[:-1]] - c) - r,
            0.002 / V * (np.r_[feed_T, T[:-1]] - T) + (5e4 * r + UA / V * (Tj - T)) / 239e3,
            0.001 / Vj * (np.r_[Tj[1:], coolant_T] - Tj) + UA / Vj * (T - Tj) / 4184e3,
        ]
    )


def cascade_names(stages):
    return [n.format(i + 1) for n in ("r{}.c[A]", "r{}.T", "j{}.T") for i in range(stages)]


def every_operation():
    """Two symbols, and each operation of a scalar expression on them."""
    x, y = casadi.SX.sym("x"), casadi.SX.sym("y")
    found = [casadi.SX.unary(nodes.CASADI_CODES[name], x) for name in nodes.UNARY]
    found += [casadi.SX.binary(nodes.CASADI_CODES[n], x, y) for n in nodes.BINARY if n != "printme"]
    return casadi.vertcat(x, y), casadi.vcat(found)
