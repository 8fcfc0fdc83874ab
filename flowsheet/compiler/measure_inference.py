"""Give each quantity that was declared like an expression that expression's measure."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

from casadi import OP_SUB, SX, symvar

from flowsheet.compiler.ledger import Ledger
from flowsheet.compiler.symbolic import stack, substitute
from flowsheet.compiler.zero_points import Probe
from flowsheet.errors import ModelError
from flowsheet.language.quantity import Quantity
from flowsheet.language.relations import Relation, When
from flowsheet.measures import Value, describe, to_si
from flowsheet.measures.convert import ABSOLUTE, stated_measure


def share_measures(ledger: Ledger, relations: Iterable[Iterable[Relation]]) -> None:
    """Settle those measures, and read again the values that were given as text."""
    likes = {index: alike.expression for index, alike in ledger.alike.items()}
    if compounds := [index for index, like in likes.items() if ledger.find(like) is None]:
        noise = stack(_noise(relations))  # a temperature with noise on it is still a temperature
        likes |= {index: substitute(likes[index], noise, 0) for index in compounds}
    # A symbol with no measure, as a controller's output, takes that of what it drives.
    outputs = {
        source
        for source in map(ledger.find, likes.values())
        if source is not None and source not in likes and not ledger.quantities[source].measure
    }
    likes |= {k: ledger.symbols[ledger.driving[k]] for k in outputs & ledger.driving.keys()}
    inference = _Inference(ledger, likes)
    for target, expression in ledger.followed.items():
        if ledger.find(expression) is None:
            for source in outputs.intersection(_held(ledger, expression)) - likes.keys():
                inference.through.setdefault(source, target)
    for index in likes:
        inference.settle(index)


def _noise(relations: Iterable[Iterable[Relation]]) -> Iterator[SX]:
    """The sampled values that stand for zero."""
    for relation in chain.from_iterable(relations):
        if isinstance(relation, When) and isinstance(relation.continuous, Mapping):
            for symbol, value in relation.continuous.items():
                is_zero = isinstance(value, int | float) and value == 0
                if is_zero and isinstance(symbol, SX) and symbol.is_symbolic():
                    yield symbol


class _Inference:
    """`likes` holds each quantity's model; `through`, what an output drives by an expression."""

    def __init__(self, ledger: Ledger, likes: dict[int, SX]) -> None:
        self._ledger, self._likes = ledger, likes
        self.through: dict[int, int] = {}
        self._begun: set[int] = set()
        # The measures, K or Pa, of which a quantity may be an absolute value or a difference.
        self._doubts: dict[int, set[str]] = {}

    def settle(self, first: int) -> None:
        """Settle a quantity after all that it waits for. A chain of blocks can be long."""
        pending = [(first, False)]
        while pending:
            index, is_ready = pending.pop()
            if is_ready:
                self._take(index, *self._infer(index))
            elif index not in self._begun and (index in self._likes or index in self.through):
                self._begun.add(index)
                pending += [(index, True), *((k, False) for k in self._awaited(index))]

    def _awaited(self, index: int) -> list[int]:
        if index in self._likes:
            return _held(self._ledger, self._likes[index])
        target = self.through[index]
        return [target, *_held(self._ledger, self._ledger.followed[target])]

    def _infer(self, index: int) -> tuple[str, set[str]]:
        ledger = self._ledger
        if index in self.through:
            return self._as_a_term(index, self.through[index])
        like = self._likes[index]
        inherited = {m for k in _held(ledger, like) for m in self._doubts.get(k, ())}
        if (measure := _plain_measure(ledger, like)) or ledger.find(like) is not None:
            return measure, inherited
        probe = Probe(ledger, like)
        measure = probe.measure()
        # A number in the expression may stand for a quantity, as 0.01 does for a gain in 1/K.
        if measure and not self._fits(index, measure):
            return "", set()
        return measure, inherited | probe.doubts

    def _as_a_term(self, index: int, target: int) -> tuple[str, set[str]]:
        """An output that is added to a temperature, to drive another, is a difference."""
        wanted = self._ledger.quantities[target].measure
        base = wanted.removeprefix("delta_")
        if base not in ABSOLUTE:
            return "", set()
        probe = Probe(self._ledger, self._ledger.followed[target])
        fitting = [m for m in (base, f"delta_{base}") if probe.measure({index: m}) == wanted]
        users = [k for k, like in self._likes.items() if self._ledger.find(like) == index]
        if len(fitting) == 1 and all(self._fits(k, base) for k in users):
            return fitting[0], set()
        return "", {base}

    def _fits(self, index: int, measure: str) -> bool:
        name, base = self._ledger.quantities[index].name, measure.removeprefix("delta_")
        stated = (stated_measure(value, name) for value in self._given(index).values())
        return all(one is None or describe(dict(one.dimension)) == base for one in stated)

    def _given(self, index: int) -> dict[str, Value]:
        return self._ledger.alike[index].given if index in self._ledger.alike else {}

    def _take(self, index: int, measure: str, doubts: set[str]) -> None:
        quantity, given = self._ledger.quantities[index], self._given(index)
        if measure:
            self._ledger.quantities[index] = _read_again(quantity, measure, given)
            return
        self._doubts[index] = doubts
        for value in given.values() if doubts else ():
            stated = stated_measure(value, quantity.name)
            if stated and stated.offset and (base := describe(dict(stated.dimension))) in doubts:
                change, whole = (
                    to_si(value, "", quantity.name, difference=flag) for flag in (True, False)
                )
                raise ModelError(
                    f"`{quantity.name}` cannot be {value!r}: it is ambiguous, since the expression "
                    f"that it goes with may be an absolute {ABSOLUTE[base][0]} or a difference. "
                    f"Write '{whole:g} {base}' for the one, or '{change:g} {base}' for the other."
                )


def _read_again(quantity: Quantity, measure: str, given: dict[str, Value]) -> Quantity:
    quantity = quantity._replace(measure=measure)
    for field, value in given.items():
        if stated_measure(value, quantity.name) is not None:
            number = to_si(value, measure, quantity.name, infinite=field in ("low", "high"))
            quantity = quantity._replace(**{field: number})  # type: ignore[arg-type]
    if quantity.value is not None:
        quantity.checked(quantity.value)
    return quantity


def _held(ledger: Ledger, expression: SX) -> list[int]:
    """The quantities in an expression."""
    if (index := ledger.find(expression)) is not None:
        return [index]
    return [k for k in map(ledger.find, symvar(expression)) if k is not None]


def _plain_measure(ledger: Ledger, expression: SX, depth: int = 8) -> str:
    """That of a quantity, or of the difference of two, in which 15 °C is 15 K."""
    if (index := ledger.find(expression)) is not None:
        return ledger.quantities[index].measure
    if not depth or not expression.is_scalar() or expression.op() != OP_SUB:
        return ""
    one, other = (_plain_measure(ledger, expression.dep(k), depth - 1) for k in (0, 1))
    if one != other:
        return ""
    return f"delta_{one}" if one in ABSOLUTE else one
