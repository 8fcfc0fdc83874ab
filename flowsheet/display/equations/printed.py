"""What `model.equations()` returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import sympy

from flowsheet.display.equations.convert import Expr
from flowsheet.display.equations.derive import Derived, derive, symbol
from flowsheet.display.equations.typeset import Latex, Text
from flowsheet.numeric.system import System

REGIME = (
    "In the usual regime: forward flow, no dry vessel, no saturation, outside any smoothing band."
)


class Printed(ABC):
    """What printed equations and matrices share."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._derived: Derived = system.cached("printed", None, lambda: derive(system))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._system,)

    @abstractmethod
    def latex(self) -> str:
        """The same as LaTeX, for display mathematics."""

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    @property
    def _notes(self) -> list[str]:
        has_regimes = self._system.ode.residuals.has_regimes or self._system.flat.labels.margins
        return [REGIME] if has_regimes else []

    def _aligned(self, lines: list[str]) -> str:
        lines += [rf"&\text{{{note}}}" for note in self._notes]
        return "\\begin{aligned}\n" + " \\\\[4pt]\n".join(lines) + "\n\\end{aligned}"

    def _text_printer(self) -> Text:
        return Text(self._derived.constants)

    def _latex_printer(self) -> Latex:
        return Latex(self._derived.constants, self._system.names)


class Equations(Printed):
    """The explicit state and output equations, as `str()`, `.latex()` and `.to_sympy()`."""

    def to_sympy(self) -> dict[str, Any]:
        """Each state's derivative, in states, inputs and parameters.

        What a loop leaves implicit, or a dead time puts out, stays a symbol: see `implicit()`.
        """
        rates = self._derived.rates
        return dict(
            zip(
                rates,
                map(plain_symbols, self._derived.spelled_out(list(rates.values()))),
                strict=True,
            )
        )

    def implicit(self) -> dict[str, Any]:
        """The unknowns that stay implicit. Together they make all these expressions zero."""
        derived = self._derived
        expressions = map(plain_symbols, derived.spelled_out(derived.implicit))
        return {unknown.name: e for unknown, e in zip(derived.torn, expressions, strict=True)}

    def __repr__(self) -> str:
        show, lines = self._text_printer().doprint, []
        for heading, rows in self._sections(show, "d({})/dt", "{} at t - {}", str):
            width = max(len(left) for left, _ in rows)
            indent = "  " if heading else ""
            block = [f"{indent}{left.ljust(width)} = {right}" for left, right in rows]
            lines.append("\n".join([heading, *block] if heading else block))
        return "\n\n".join([*lines, *self._notes]) or "This model has no states and no outputs."

    def latex(self) -> str:
        """The equations as an `aligned` block, for display mathematics."""
        show, lines = self._latex_printer().doprint, []
        delayed = r"\left. {} \right|_{{t - {}}}"
        for heading, rows in self._sections(
            show, r"\frac{{d{}}}{{dt}}", delayed, lambda name: show(symbol(name))
        ):
            if heading == "where":
                lines.append(r"&\text{where}")
            lines += [f"{left} &= {right}" for left, right in rows]
        return self._aligned(lines)

    def _sections(
        self, show: Any, rate: str, delayed: str, name: Any
    ) -> Iterator[tuple[str, list[tuple[str, str]]]]:
        derived = self._derived

        def enclosed(expression: Expr) -> str:
            return str(show(expression)) if expression.is_Atom else f"({show(expression)})"

        named = {s: e for s, e in derived.named.items() if derived.outputs.get(s.name) != s}
        outputs = {
            n: derived.named.get(e, e) if e == symbol(n) else e for n, e in derived.outputs.items()
        }
        unknowns = ", ".join(unknown.name for unknown in derived.torn)
        sections = {
            "": [(rate.format(name(n)), show(e)) for n, e in derived.rates.items()],
            "outputs": [(name(n), show(e)) for n, e in outputs.items() if e != symbol(n)],
            "where": [(show(s), show(e)) for s, e in named.items()]
            + [
                (show(s), delayed.format(*map(enclosed, pair)))
                for s, pair in derived.delayed.items()
            ],
            f"with {unknowns} implicit in": [("0", show(e)) for e in derived.implicit],
        }
        return ((heading, rows) for heading, rows in sections.items() if rows)


def plain_symbols(expression: Expr) -> Expr:
    """The expression in symbols with no assumptions, which equal those that users make."""
    return expression.xreplace({s: sympy.Symbol(s.name) for s in expression.free_symbols})
