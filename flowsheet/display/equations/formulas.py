"""Named formulas in SymPy: read back from their marks, defined once, and written out on demand.

`flowsheet/language/formulas.py` says what a mark is.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import casadi
import sympy
from sympy.core.function import AppliedUndef

from flowsheet.compiler.flat import Flat
from flowsheet.display.equations import Expr
from flowsheet.language.formulas import SUFFIX


class Signature(NamedTuple):
    """A formula, or its derivative by the arguments `by`, and by `unread` more."""

    name: str
    arguments: tuple[str, ...]
    by: tuple[int, ...] = ()
    unread: int = 0

    def __call__(self, *arguments: Expr) -> Expr:
        """A call of it."""
        name = f"{self.name}{self.by}{self.unread}"  # by which SymPy sorts
        return sympy.Function(name, real=True, signature=self, fdiff=_slope)(*arguments)

    def derivative(self, argument: int) -> Signature:
        """By one more argument."""
        by = tuple(sorted([*self.by, argument]))
        return self._replace(by=by, unread=max(self.unread - 1, 0))


class Tag(sympy.Dummy):  # type: ignore[misc]
    """What a formula's own symbol is converted to. Its `slots` also name its arguments."""

    signature: Signature
    slots: list[Expr]


class Slot(sympy.Dummy):  # type: ignore[misc]
    """An argument's place in a mark."""

    tag: Tag


def tags(flat: Flat) -> dict[str, Tag]:
    """By the name of its quantity, in the order of the definitions."""
    found = {}
    for label in flat.labels.formulas:
        found[label.name] = tag = Tag(label.name)
        tag.signature = Signature(label.name.removesuffix(SUFFIX), (*json.loads(label.reason),))
        tag.slots = [Slot(name, real=True) for name in tag.signature.arguments]
        for slot in tag.slots:
            slot.tag = tag
    return found


def read_mark(operation: int, operands: Sequence[Expr]) -> Expr | None:
    """The result of an operation that is part of a mark, or of its derivative; else None."""
    if operation == casadi.OP_HYPOT and isinstance(operands[0], Tag):
        return operands[0].slots[int(operands[1]) - 1]
    if operation == casadi.OP_POW:
        shift, tag = operands[1].as_coeff_Add()
        if isinstance(tag, Tag):
            return tag.signature._replace(unread=int(-shift))(*map(operands[0].diff, tag.slots))
    if operation == casadi.OP_MUL:
        for one, other in operands, operands[::-1]:
            if isinstance(one.as_coeff_Add()[1], Tag):  # the factor that a power's slope has
                return other
            for tag in {slot.tag for slot in one.atoms(Slot)}:
                own = (c for c in calls([other]) if c.signature.name == tag.signature.name)
                if unread := [call for call in own if call.signature.unread]:
                    return sympy.Add(
                        *(
                            one.diff(slot) * other.xreplace({c: _slope(c, k) for c in unread})
                            for k, slot in enumerate(tag.slots, 1)
                        )
                    )
    return None


def calls(expressions: Iterable[Expr]) -> set[Expr]:
    """Those of formulas, within some expressions."""
    return {c for e in expressions for c in e.atoms(AppliedUndef) if hasattr(c, "signature")}


def shown_arguments(call: Expr) -> list[Expr]:
    """With `r.x[A], r.x[B]` as `r.x`, where the formula's own are `x[A], x[B]`."""
    shown: list[Expr] = []
    named = zip(call.signature.arguments, call.args, strict=True)
    for _, group in groupby(named, key=lambda pair: pair[0].partition("[")[0]):
        own, given = zip(*group, strict=True)
        ends = [name.partition("[")[2] for name in own]
        names = [getattr(argument, "name", "") for argument in given]
        stem = names[0].removesuffix(ends[0])
        if stem.endswith(("[", ",")) and names == [stem + end for end in ends]:
            given = (type(given[0])(stem[:-1] + "]" * (stem[-1] == ",")),)
        shown += given
    return shown


def definitions(bodies: dict[Tag, Expr], shown: Iterable[Expr]) -> dict[Expr, Expr]:
    """The formulas that some expressions need, each as a call in its own arguments."""
    needed, found = {call.signature.name for call in calls(shown)}, {}
    for tag, body in reversed(bodies.items()):  # each uses only earlier ones
        if tag.signature.name in needed:
            found[tag.signature(*tag.slots)] = body
            needed |= {call.signature.name for call in calls([body])}
    return dict(reversed(found.items()))


class Opener:
    """Puts the bodies of some formulas in the place of their calls, each distinct call once.

    With `names`, a call gives way to a symbol instead, which `lines` defines by earlier ones.
    """

    def __init__(self, defined: dict[Expr, Expr], *, names: bool = False) -> None:
        self._heads = {head.signature.name: (head.args, body) for head, body in defined.items()}
        self._names = names
        self._opened: dict[Expr, Expr] = {}
        self.lines: dict[Expr, Expr] = {}

    def __call__(self, expression: Expr) -> Expr:
        """An expression with no calls."""
        found = sorted(calls([expression]), key=sympy.default_sort_key) if self._heads else []
        return expression.xreplace({call: self._open(call) for call in found})

    def _open(self, call: Expr) -> Expr:
        if call not in self._opened:
            name, arguments, by, _ = call.signature
            slots, body = self._heads[name]
            for k in by:
                body = body.diff(slots[k])
            value = self(body.xreplace(dict(zip(slots, map(self, call.args), strict=True))))
            if self._names and not value.is_Atom:
                slope = "".join(f" by {arguments[k]}" for k in by)
                at = ", ".join(map(str, shown_arguments(call)))
                line = sympy.Symbol(f"{name}{slope} at {at}", real=True)
                self.lines[line], value = value, line
            self._opened[call] = value
        return self._opened[call]


def _slope(call: Expr, argindex: int = 1) -> Expr:
    return call.signature.derivative(argindex - 1)(*call.args)
