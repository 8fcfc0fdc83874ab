"""What `model.equations()` returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flowsheet.display.code.listing import code
from flowsheet.display.equations import Expr
from flowsheet.display.equations.convert import plain_symbols
from flowsheet.display.equations.derive import Derived, derive, symbol
from flowsheet.display.equations.events import Section, event_sections, phase_in_words
from flowsheet.display.equations.formulas import Opener
from flowsheet.display.equations.latex import Latex
from flowsheet.display.equations.text import Text
from flowsheet.numeric.point import start_arguments
from flowsheet.numeric.system import NOTHING_TO_SHOW, System
from flowsheet.show.spelling import printable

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
        printer = Text(self._derived.constants)
        printer.solved = self._derived.torn
        return printer

    def _latex_printer(self) -> Latex:
        return Latex(self._derived.constants, self._system.names)


class Equations(Printed):
    """The state and output equations, as `str()`, `.latex()`, `.to_sympy()` and `.code()`."""

    def to_sympy(self) -> dict[str, Any]:
        """Each state's derivative, in states, inputs and parameters.

        What a loop leaves implicit, or a dead time puts out, stays a symbol: see `implicit()`.
        So does a held value.
        """
        rates = self._derived.rates
        return dict(zip(rates, self._plain([*rates.values()]), strict=True))

    def implicit(self) -> dict[str, Any]:
        """The unknowns that stay implicit. Together they make all these expressions zero."""
        derived = self._derived
        expressions = self._plain(derived.implicit)
        return {unknown.name: e for unknown, e in zip(derived.torn, expressions, strict=True)}

    def code(
        self,
        language: str,
        *,
        start: Mapping[Any, Any] | None = None,
        values: Mapping[Any, Any] | None = None,
    ) -> str:
        """The text of a function `rates(t, x, u)` that stands alone, in "python" or "matlab".

        x follows `model.states`, and u lists the inputs and then the disturbances, all in SI.
        The parameters have their `values`, and the lines that integrate it set out from `start`.
        """
        args = start_arguments(self._system, start, values, strict=False)
        derived = self._derived.without_formulas()
        return code(self._system, derived, language, args, has_regimes=bool(self._notes))

    def _plain(self, expressions: list[Expr]) -> list[Expr]:
        opener = Opener(self._derived.formulas)
        return [plain_symbols(opener(e)) for e in self._derived.spelled_out(expressions)]

    def __repr__(self) -> str:
        lines = []
        for heading, rows in self._sections(self._text_printer()):
            width = max((len(left) for left, _, _ in rows), default=0)
            indent = "  " if heading else ""
            block = [f"{indent}{left.ljust(width)} {sign} {right}" for left, sign, right in rows]
            lines.append("\n".join([heading, *block] if heading else block))
        return printable("\n\n".join([*lines, *self._notes])) if lines else NOTHING_TO_SHOW

    def latex(self) -> str:
        """The equations as an `aligned` block, for display mathematics."""
        lines = []
        for heading, rows in self._sections(self._latex_printer()):
            if heading and heading != r"\text{outputs}":
                lines.append(f"&{heading}")
            lines += [f"{left} &{sign} {right}" for left, sign, right in rows]
        return self._aligned(lines)

    def _sections(self, printer: Text | Latex) -> Iterator[Section]:
        system, derived, words = self._system, self._derived, printer.words

        def show(expression: Expr) -> str:
            return phase_in_words(system, expression, printer) or str(printer.doprint(expression))

        # What changes only at its samples stands with its event.
        sampled = set(map(system.name, system.slots_at(np.r_[system.sampled, system.stepwise])))
        delayed = {s: pair for s, pair in derived.delayed.items() if s.name not in sampled}
        # Where x′ is itself a state, or is left implicit, `dx/dt = x′` would say nothing.
        rates = {n: e for n, e in derived.rates.items() if e != symbol(f"der({n})")}
        named = {s: e for s, e in derived.named.items() if derived.outputs.get(s.name) != s}
        outputs = {
            symbol(n): derived.named.get(e, e) if e == symbol(n) else e
            for n, e in derived.outputs.items()
        }
        unknowns = ", ".join(map(show, derived.torn))
        sections = {
            "": [(printer.rate(n), "=", show(e)) for n, e in rates.items() if n not in sampled],
            words("outputs"): [(show(s), "=", show(e)) for s, e in outputs.items() if e != s],
            words("where"): [(show(s), "=", show(e)) for s, e in named.items()]
            + [(show(s), "=", printer.delayed(*pair)) for s, pair in delayed.items()],
            words("with ") + unknowns + words(" implicit in"): [
                ("0", "=", show(e)) for e in derived.implicit
            ],
            words("with the formulas"): [
                (show(head), "=", show(body)) for head, body in derived.formulas.items()
            ],
        }
        yield from ((heading, rows) for heading, rows in sections.items() if rows)
        yield from event_sections(system, derived, printer)
