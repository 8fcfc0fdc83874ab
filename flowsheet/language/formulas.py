"""A named function, such as a vapour pressure, which prints by its name and is defined once.

For numbers, a call is its body written out. In the usual regime it is a mark that CasADi can
differentiate and the printer can read back: (Σ slot_k · argument_k)^tag. The tag is the formula's
own symbol, each slot is hypot(tag, k), and a derivative of order n has the exponent tag − n.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi
from casadi import SX

from flowsheet.errors import ModelError
from flowsheet.language.expressions import HIDDEN, USUAL, Expression, as_expression, usually

SUFFIX = "(…)"  # in the name of a tag, so that nobody takes it for the formula's value


class Formula:
    """`definition` is the body as it is printed, with the slots for its arguments."""

    def __init__(self, tag: SX, arguments: Sequence[str], body: Callable[..., Expression]) -> None:
        self.name, self.arguments, self._tag = tag.name().removesuffix(SUFFIX), [*arguments], tag
        self._symbols = SX.sym("argument", len(arguments))
        self._slots = casadi.hypot(tag, casadi.DM(range(1, len(arguments) + 1)))
        written = as_expression(body(*self._symbols.nonzeros()), f"The formula `{self.name}`")
        if casadi.depends_on(written, HIDDEN):
            raise ModelError(f"The formula `{self.name}` cannot hold `der`, `delay` or `every`.")
        self._exact = casadi.cse(exactly(written))
        self.definition = casadi.substitute(written, self._symbols, self._slots)

    def __call__(self, *arguments: Expression) -> SX:
        """Its value."""
        if len(arguments) != len(self.arguments):
            raise ModelError(
                f"The formula `{self.name}` takes ({', '.join(self.arguments)}), but got "
                f"{len(arguments)} arguments."
            )
        given = casadi.vcat([as_expression(a, f"An argument of `{self.name}`") for a in arguments])
        mark = casadi.dot(self._slots, given) ** self._tag
        return usually(mark, casadi.substitute(self._exact, self._symbols, given))


def exactly(expression: SX) -> SX:
    """An expression as numbers come from it, without what is only printed."""
    return casadi.substitute(expression, USUAL, SX(0))
