"""What users ask of a run: names and expressions, which may hold integrals, and their ranges."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np
from casadi import SX

from flowsheet.compiler.dimensions import dimension_of
from flowsheet.compiler.ledger import placeholders
from flowsheet.compiler.names import adopt
from flowsheet.compiler.symbolic import Floats, Indices, evaluated, held_by, stack, substitute
from flowsheet.errors import ModelError
from flowsheet.language.expressions import HIDDEN, INTEGRAL, NAMED, as_expression
from flowsheet.language.quantity import amount
from flowsheet.measures import describe, to_si
from flowsheet.measures.convert import ABSOLUTE
from flowsheet.numeric.start import items, require_constant
from flowsheet.numeric.system import System
from flowsheet.show.spelling import printable
from flowsheet.simulation.schedule import refuse_fixed
from flowsheet.simulation.signals import Target
from flowsheet.steady.ranges import range_of


class Term(NamedTuple):
    """A name or an expression, which is output number `row` of the dynamics."""

    name: str
    measure: str
    row: int
    low: float = -np.inf
    high: float = np.inf

    def side(self, is_low: bool) -> str:
        """One end of its range, as an inequality."""
        sign = "=" if self.low == self.high else "≥" if is_low else "≤"
        value = amount(self.low if is_low else self.high, self.measure)
        return printable(f"`{self.name}` {sign} {value}")


class Terms:
    """Gathers the `outputs`, in the flat symbols and one symbol for each of the `integrands`."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.outputs: list[SX] = []
        self.integrals: list[SX] = []
        self.integrands: list[SX] = []

    def add(self, key: Any, where: str) -> Term:
        """One more output."""
        system = self._system
        if isinstance(key, str) or (
            isinstance(key, SX) and key.is_symbolic() and system.knows(key)
        ):
            self.outputs.append(adopt(system.flat, key, where))
            return Term(system.label(key), system.measure(key), len(self.outputs) - 1)
        expression, own = as_expression(key, where), len(self.integrals)
        for symbol, integrand, _ in placeholders(expression):
            if symbol.name() == INTEGRAL:
                self.integrands.append(self._adopt(integrand, f"An integrand in {where.lower()}"))
                self.integrals.append(SX.sym(f"integral({_written(self.integrands[-1])})"))
                expression = substitute(expression, symbol, self.integrals[-1])
        if mine := self.integrals[own:]:
            expression = substitute(expression, HIDDEN, 0)
        self.outputs.append(adopt(system.flat, expression, where, mine))
        name = _written(self.outputs[-1])
        return Term(name, self._measure(self.outputs[-1]), len(self.outputs) - 1)

    def limits(self, given: Mapping[Any, Any] | None, argument: str) -> list[Term]:
        """A mapping to ranges. In `final`, a value stands for a range of no width."""
        found = []
        for key, ends in items(given, argument):
            term = self.add(key, f"A key of `{argument}`")
            if argument == "final" and not isinstance(ends, tuple | list) and np.ndim(ends) == 0:
                ends = (to_si(ends, term.measure, term.name),) * 2
            low, high = range_of(term.name, term.measure, ends, open_ended=True)
            found.append(term._replace(low=low, high=high))
        return found

    def _adopt(self, integrand: SX, where: str) -> SX:
        if integrand.is_symbolic() and integrand.name().startswith(NAMED):
            return adopt(self._system.flat, integrand.name().removeprefix(NAMED), where)
        return adopt(self._system.flat, integrand, where)

    def _measure(self, expression: SX) -> str:
        """That in which its range is read: of its dimension, and perhaps a difference."""
        flat = self._system.flat
        symbols = casadi.symvar(expression)
        known = {flat.time.element_hash(): "s"}
        for k in held_by(stack([expression, *self.integrands]), flat.identities):
            known[flat.symbols[k].element_hash()] = flat.quantities[k].measure
        for symbol, integrand in zip(self.integrals, self.integrands, strict=True):
            known[symbol.element_hash()] = _described(integrand * flat.time, known)
        measure = _described(expression, known)
        if measure in ABSOLUTE:
            shift = np.array([float(known.get(s.element_hash()) == measure) for s in symbols])
            point = np.linspace(1, 2, len(symbols))
            before, after = evaluated(expression, stack(symbols), [point, point + shift])
            return f"delta_{measure}" if np.allclose(before, after) else measure
        return measure


def _written(expression: SX) -> str:
    """Without the brackets that CasADi puts round the whole."""
    text = str(expression)
    is_infix = expression.op() in (casadi.OP_ADD, casadi.OP_SUB, casadi.OP_MUL, casadi.OP_DIV)
    return text[1:-1] if is_infix and text.startswith("(") else text


def _described(expression: SX, known: Mapping[int, str]) -> str:
    measures = {
        s.element_hash(): known.get(s.element_hash(), "") for s in casadi.symvar(expression)
    }
    found = dimension_of(expression, measures)
    return describe(found) if isinstance(found, Mapping) and found else ""


class Manipulated:
    """The inputs in `over`: their `places` in the arguments, their ranges, and their `rates`."""

    def __init__(self, system: System, over: Any, rates: Any) -> None:
        self.terms: list[Term] = []
        places: list[int] = []
        for key, ends in items(over, "over"):
            place, name = require_constant(system, key, "in `over`"), system.label(key)
            refuse_fixed(system, place, name, "be in `over`")
            if place in places or place in system.held:
                raise ModelError(
                    f"`{name}` cannot be in `over`: it "
                    + ("is there twice." if place in places else "changes only at its events.")
                )
            low, high = range_of(name, system.measure(key), ends, open_ended=True)
            least, most = system.low[place - 1], system.high[place - 1]
            if low > most or high < least:
                system.members(place - 1)[0].checked(low if low > most else high)
            ends = max(low, least), min(high, most)
            self.terms.append(Term(name, system.measure(key), len(places), *ends))
            places.append(place)
        if not places:
            raise ModelError("`over` must name at least one input or parameter, with its range.")
        self.places: Indices = np.array(places, dtype=np.intp)
        self.names = [term.name for term in self.terms]
        self.low, self.high = np.array([(term.low, term.high) for term in self.terms]).T
        self.rates = np.full(len(places), np.inf)
        for key, rate in items(rates, "rates"):
            name, place = system.label(key), system.slot(key) + 1
            if place not in places:
                raise ModelError(f"`rates` limits the inputs in `over`, and `{name}` is not one.")
            k = places.index(place)
            self.rates[k] = Target(name, system.measure(key), 0).change(rate, "the rate", "s")
            if self.rates[k] <= 0:
                raise ModelError(f"The rate limit of `{name}` must be positive, not {rate!r}.")

    def within_reach(self, moves: Floats, before: Floats, dt: float) -> Floats:
        """The nearest rows of moves that keep to the rates, and above all to the ranges."""
        if np.isinf(self.rates).all():
            return np.asarray(np.clip(moves, self.low, self.high))
        moves = moves.copy()
        for move in moves:
            near = np.clip(move, before - self.rates * dt, before + self.rates * dt)
            move[:] = before = np.clip(near, self.low, self.high)
        return moves

    def rate_limit(self, k: int) -> str:
        """One input's, in words."""
        term = self.terms[k]
        rate = amount(self.rates[k], term.measure)
        return printable(f"`{term.name}` changes by at most {rate} per second")

    def touched(self, moves: Floats, before: Floats, dt: float, near: Floats) -> list[str]:
        """The ranges and rates that some moves come `near` to."""
        found = []
        changes = np.abs(np.diff(moves, axis=0, prepend=before[None])).max(axis=0)
        for k, term in enumerate(self.terms):
            found += [term.side(True)] * bool(moves[:, k].min() <= term.low + near[k])
            found += [term.side(False)] * bool(moves[:, k].max() >= term.high - near[k])
            found += [self.rate_limit(k)] * bool(changes[k] >= self.rates[k] * dt - near[k])
        return found


def count(value: Any, name: str, meaning: str) -> int:
    """A whole number of one or more."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise ModelError(f"`{name}` is {meaning}, a whole number from 1 up, but it is {value!r}.")
    return int(value)


def duration(value: Any, name: str) -> float:
    """A positive time in seconds."""
    if (seconds := to_si(value, "s", name)) <= 0:
        raise ModelError(f"`{name}` must be positive, but it is {seconds:g} s.")
    return seconds
