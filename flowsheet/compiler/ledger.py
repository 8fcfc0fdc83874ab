"""The lists that grow while a plant is assembled."""

from __future__ import annotations

import json
from array import array
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import count
from typing import Any

import casadi
import numpy as np
from casadi import OP_IF_ELSE_ZERO, SX, depends_on, is_equal

from flowsheet.compiler.flat import Columns, Trigger
from flowsheet.compiler.graphs import components
from flowsheet.compiler.labels import Label, Labels, spelled
from flowsheet.compiler.positions import Positions
from flowsheet.compiler.symbolic import Indices, held_by, nodes, stack, substitute
from flowsheet.errors import ModelError, unknown_name, warn
from flowsheet.language.expressions import EVERY, HIDDEN, as_expression, unpack_placeholder
from flowsheet.language.formulas import SUFFIX
from flowsheet.language.network import check_drivable
from flowsheet.language.quantity import Quantity
from flowsheet.language.relations import Balance, Caution, Doubt, Equation, Limit, Relation, When
from flowsheet.language.unit import Alike, Shared, declarations

ZERO, ONE = ~0, ~1  # the references to the first two compounds
TRUTHS = {getattr(casadi, f"OP_{name}") for name in ("LT", "LE", "EQ", "NE", "NOT", "AND", "OR")}


class Ledger:
    """Takes declarations and relations one at a time, and checks each as it comes."""

    def __init__(self) -> None:
        self.quantities: list[Quantity] = []
        self.symbols: list[SX] = []
        self._column = SX(0, 1)
        self._where = Positions()
        self.objects: dict[int, int] = {}  # the same by `id`, which spares a call into CasADi
        # Most terms are plain symbols. Only the others, the compounds, need to be searched.
        self.compounds, self.users = [SX(0), SX(1)], [Label("", "")] * 2
        self.terms: Columns[list[int]] = Columns(*([] for _ in Columns._fields))
        self.equations = Labels()
        self.labels = Columns(*[self.equations] * 4, *(Labels() for _ in Columns._fields[4:]))
        self.triggers: list[Trigger] = []
        self.guessed: list[int] = []
        self._equalities = array("q")
        self.drives: dict[int, int] = {}
        self.alike: dict[int, Alike] = {}
        self.driving: dict[int, int] = {}  # what each quantity drives directly
        self.followed: dict[int, SX] = {}  # what each driven quantity follows
        self.sampled: dict[int, tuple[SX, SX]] = {}  # what each stands for, and its period

    @property
    def where(self) -> Positions:
        """The position of each symbol so far."""
        if (done := len(self._where)) < len(self.symbols):
            self._where.extend(self.symbols[done:])
        return self._where

    def find(self, expression: SX) -> int | None:
        """The position of the quantity, if the expression is nothing but its symbol."""
        found = self.objects.get(id(expression))
        return self.where.get(expression.element_hash()) if found is None else found

    def column(self) -> SX:
        """The symbols so far."""
        if (done := self._column.numel()) < len(self.symbols):
            self._column = stack([self._column, *self.symbols[done:]])
        return self._column

    def declare(self, owners: Iterable[tuple[str, Shared]]) -> None:
        """Take in all that some units, fluids or reactions have declared, each under its path."""
        taken = []
        for path, owner in owners:
            declared, offset = declarations(owner), len(self.symbols)
            prefix = path.removesuffix(owner.name)
            self.quantities += (
                [Quantity(prefix + q.name, path, *q[2:]) for q in declared.quantities]
                if prefix
                else declared.quantities
            )
            self.symbols += declared.symbols
            self.objects.update(zip(map(id, declared.symbols), count(offset)))
            taken.append((path, prefix, offset, declared))
        for path, prefix, offset, declared in taken:
            for formula in declared.formulas:
                name, arguments = prefix + formula.name + SUFFIX, json.dumps(formula.arguments)
                self.note("formulas", Label(name, path, reason=arguments), formula.definition)
            for position, guess in declared.guesses.items():
                self.guessed.append(offset + position)
                self.note("guesses", Label(self.quantities[offset + position].name, path), guess)
            for position, alike in declared.alike.items():
                self.alike[offset + position] = alike

    def add(self, quantity: Quantity, symbol: SX) -> None:
        """Take in a quantity that no unit declared."""
        self.objects[id(symbol)] = len(self.symbols)
        self.quantities.append(quantity)
        self.symbols.append(symbol)

    def drive(self, target: str | SX, expression: SX) -> None:
        """Turn a parameter into an unknown that equals an expression."""
        if isinstance(target, str):
            names = [quantity.name for quantity in self.quantities]
            if target not in names:
                raise unknown_name(target, names, "parameter or input")
            target = self.symbols[names.index(target)]
        if (index := self.find(target)) is None:
            raise not_in_plant(target.name(), "`drive`")
        quantity = self.quantities[index]
        check_drivable(quantity)
        self.quantities[index] = quantity._replace(kind="driven")
        if (source := self.find(expression)) is not None:
            self.driving.setdefault(source, index)
        self.followed[index] = expression
        self.drives[index] = len(self.equations)
        label = Label(f"drive({quantity.name})", quantity.owner, "drive")
        self.equation(label, ZERO, index, self.term(expression, label), ZERO)

    def state(self, owner: str, relations: Iterable[Relation]) -> None:
        """Take in a unit's relations."""
        names, stem = set(), Label(f"{owner}.", owner, "equation")
        for relation in relations:
            if not isinstance(relation, Relation):
                what = "a bare expression" if isinstance(relation, SX) else repr(relation)
                raise ModelError(
                    f"`{owner}` yields {what} from `equations()`. "
                    "Yield `Equation(name, lhs, rhs)`, `Balance(...)` or `When(...)`."
                )
            if not isinstance(relation.name, str):
                kind = type(relation).__name__
                raise ModelError(f"An `{kind}` of `{owner}` lacks its first argument, the name.")
            if isinstance(relation, Balance):
                if (name := f"{owner}.{relation.name}") in names:
                    raise ModelError(f"Two balances are named `{name}`. Give each its own name.")
                names.add(name)
            self._take(stem, relation)

    def link(self, owner: str, port: str, relations: Iterable[Relation]) -> None:
        """Take in the relations of a junction."""
        stem = Label(f"{owner}.{port}.", owner, "link")
        for relation in relations:
            self._take(stem, relation)

    def term(self, value: Any, label: Label) -> int:
        """A reference to an expression: a quantity's position, or ~k for the k-th compound."""
        if (found := self.objects.get(id(value))) is not None:
            return found
        if type(value) is int and value in (0, 1):
            return ONE if value else ZERO
        if type(value) is not SX or value.numel() != 1:
            value = as_expression(value, f"Each term of `{label.name}`")
        if (found := self.where.get(value.element_hash())) is not None:
            return found
        self.compounds.append(value)
        self.users.append(label)
        return ~(len(self.compounds) - 1)

    def equation(
        self,
        label: Label,
        holdup: int,
        inflow: int,
        outflow: int,
        generation: int,
        ending: str = "",
    ) -> None:
        """Add one row to the equations."""
        self.equations.append(label, ending)
        self.terms.holdups.append(holdup)
        self.terms.inflows.append(inflow)
        self.terms.outflows.append(outflow)
        self.terms.generations.append(generation)

    def note(self, family: str, label: Label, expression: Any) -> None:
        """Add one row to a family other than the equations."""
        getattr(self.labels, family).append(label)
        getattr(self.terms, family).append(self.term(expression, label))

    def equalities(self) -> Indices:
        """The equations that only equate two symbols, as (row, one, other)."""
        return np.array(self._equalities, dtype=np.intp).reshape(-1, 3)

    def facts(self) -> Equalities:
        """What the relations so far reveal."""
        return Equalities(self)

    def _take(self, stem: Label, relation: Relation) -> None:
        if isinstance(relation, Equation):
            lhs, rhs = self.objects.get(id(relation.lhs)), self.objects.get(id(relation.rhs))
            if lhs is None or rhs is None:
                label = spelled(stem, str(relation.name))
                lhs, rhs = self.term(relation.lhs, label), self.term(relation.rhs, label)
            if lhs >= 0 and rhs >= 0:
                self._equalities.extend((len(self.terms.inflows), lhs, rhs))
            self.equation(stem, ZERO, lhs, rhs, ZERO, str(relation.name))
            return
        name, owner, kind = f"{stem.name}{relation.name}", stem.owner, stem.kind
        if isinstance(relation, Balance):
            label = Label(name, owner, "implied" if relation.implied else "balance")
            terms = relation.holdup, relation.inflow, relation.outflow, relation.generation
            holdup, inflow, outflow, generation = [self.term(term, label) for term in terms]
            are_plain = min(holdup, inflow, outflow) >= 0 and generation == ZERO
            if are_plain and not self.quantities[holdup].is_unknown:
                self._equalities.extend((len(self.equations), inflow, outflow))
            self.equation(label, holdup, inflow, outflow, generation)
        elif isinstance(relation, When):
            self._event(Label(name, owner, reason=str(relation.says)), relation)
        elif isinstance(relation, Limit):
            if isinstance(margin := relation.margin, SX) and _is_truth(margin):
                warn(
                    f"The limit `{name}` never acts: it is given a condition, which cannot fall "
                    "below zero. Give its margin, as `h - 0.5` keeps `h` above 0.5."
                )
            self.note("margins", Label(name, owner, kind, relation.reason), relation.margin)
        elif isinstance(relation, Caution):
            self.note("cautions", Label(name, owner, reason=relation.reason), relation.condition)
        elif isinstance(relation, Doubt):
            self.note("doubts", Label(name, owner, reason=relation.reason), relation.condition)

    def _event(self, label: Label, event: When) -> None:
        if not isinstance(event.changes, Mapping):
            raise ModelError(
                f"The event `{label.name}` takes a mapping from symbols to new values."
            )
        targets = []
        for symbol, value in event.changes.items():
            index = self.find(symbol) if isinstance(symbol, SX) else None
            if index is None or self.quantities[index].kind not in ("held", "variable", "delayed"):
                raise ModelError(
                    f"The event `{label.name}` sets `{symbol}`. An event can set only the "
                    "symbol of a state, or of a value declared with `self.held`."
                )
            targets.append(index)
            self.note("resets", label, value)
        condition = as_expression(event.condition, f"Each term of `{label.name}`")
        condition, periods = self._clocks(label, condition)
        if event.continuous is not None:
            if not periods or not substitute(condition, HIDDEN, 0).is_symbolic():
                raise ModelError(
                    f"`{label.name}` is given `continuous`, so its condition must be `every(dt)`."
                )
            self._sample(label, targets, event.continuous, *periods.values())
        flags = bool(event.at_start), bool(event.listed), event.continuous is not None
        self.triggers.append(Trigger(label.name, tuple(targets), *flags, tuple(periods)))
        self.note("conditions", label, condition)

    def _clocks(self, label: Label, condition: SX) -> tuple[SX, dict[int, SX]]:
        """The condition with a held value of its own for each `every`, and the period of each."""
        periods: dict[int, SX] = {}
        for symbol, first, period in placeholders(condition):
            if symbol.name() == EVERY:
                name = f"{label.name}.tick"
                taken = sum(t.name == label.name and len(t.clocks) for t in self.triggers)
                name += f"[{taken + len(periods) + 1}]" if taken or periods else ""
                tick = SX.sym(name)
                periods[len(self.symbols)] = period
                self.add(Quantity(name, label.owner, "held", "1", value=0.0, listed=False), tick)
                self.note("periods", label, period)
                self.note("firsts", label, first)
                condition = substitute(condition, symbol, tick)
        return condition, periods

    def _sample(self, label: Label, targets: list[int], continuous: Any, period: SX) -> None:
        given = continuous.items() if isinstance(continuous, Mapping) else [(None, None)]
        standing = {self.find(s) if isinstance(s, SX) else None: value for s, value in given}
        held = [k for k in targets if not self.quantities[k].is_unknown]
        if standing.keys() != set(held) or self.sampled.keys() & held:
            raise ModelError(
                f"`continuous` of `{label.name}` must map each held value that the event sets, "
                "and that no other samples, to the expression that it stands for."
            )
        for k in held:
            quantity = self.quantities[k]
            value = as_expression(standing[k], f"What `{quantity.name}` stands for")
            if value.is_constant():
                self.quantities[k] = quantity._replace(value=float(value))
            else:
                self.quantities[k] = quantity._replace(kind="delayed")
                self.sampled[k] = value, period


class Equalities:
    """The `Facts` of a ledger, as it stands now. Each is worked out when it is first asked for."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._find = ledger, ledger.find
        self._pairs = ledger.equalities()
        self._margins, self._holdups = [*ledger.terms.margins], set(ledger.terms.holdups)
        stems = ledger.equations.stems
        self._are_links = np.array([label.kind == "link" for label in stems], dtype=bool)
        rows = zip(stems, ledger.terms.inflows, ledger.terms.outflows, strict=True)
        self._stated = {side for label, a, b in rows if label.kind == "equation" for side in (a, b)}

    def has_inertia(self, symbol: SX) -> bool:
        return self._group[self._position(symbol)] in self._held

    def same(self, a: SX, b: SX) -> bool:
        return self._within_unit[self._position(a)] == self._within_unit[self._position(b)]

    def never_negative(self, symbol: SX) -> bool:
        return self._group[self._position(symbol)] in self._never_negative

    def stated(self, symbol: SX) -> bool:
        return self._find(symbol) in self._stated

    def _position(self, symbol: SX) -> int:
        if (position := self._find(symbol)) is None:
            raise not_in_plant(str(symbol), "A link")
        return position

    def _groups(self, pairs: Indices) -> Sequence[int]:
        return components(len(self._ledger.symbols), pairs[:, 1:]).data  # which yields plain ints

    @cached_property
    def _group(self) -> Sequence[int]:
        return self._groups(self._pairs)

    @cached_property
    def _within_unit(self) -> Sequence[int]:
        return self._groups(self._pairs[~self._are_links[self._pairs[:, 0]]])

    @cached_property
    def _never_negative(self) -> set[int]:
        pairs = zip(self._group, self._ledger.quantities, strict=False)
        limited = {group for group, quantity in pairs if quantity.low >= 0}
        return limited | {self._group[k] for k in self._margins if k >= 0}

    @cached_property
    def _held(self) -> set[int]:
        ledger = self._ledger
        holdups = [ledger.symbols[k] if k >= 0 else ledger.compounds[~k] for k in self._holdups]
        return {self._group[k] for k in held_by(stack(holdups), ledger.where)}


def _is_truth(expression: SX) -> bool:
    return bool(expression.is_scalar(True)) and expression.op() in TRUTHS


def placeholders(expressions: SX) -> list[tuple[SX, SX, SX]]:
    """The symbol, argument and lag of each `der`, `delay` and `every` in some expressions."""
    if not depends_on(expressions, HIDDEN):
        return []
    branches = nodes(expressions, {OP_IF_ELSE_ZERO})
    return [unpack_placeholder(b) for b in branches if is_equal(b.dep(0), HIDDEN)]


def not_in_plant(name: str, user: str) -> ModelError:
    """The error for a symbol that no unit of the plant has declared."""
    owner, dot, _ = name.partition(".")
    if not dot:
        return ModelError(
            f"{user} uses the symbol `{name}`, which no unit declares. "
            "Declare it with `self.variable` or `self.parameter`."
        )
    return ModelError(
        f"{user} uses `{name}`, but that `{owner}` is not in the plant. Add it with `add` or "
        "`connect`; a fluid or a reaction must be an attribute of a unit that uses it."
    )
