"""What `model.jacobians()` returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import sympy

from flowsheet.display.equations import Expr
from flowsheet.display.equations.convert import plain_symbols
from flowsheet.display.equations.derive import symbol
from flowsheet.display.equations.formulas import Opener, calls
from flowsheet.display.equations.printed import Printed
from flowsheet.display.equations.tidy import tidy
from flowsheet.numeric.system import System
from flowsheet.show.spelling import printable

LAPLACE = sympy.Symbol("s")
LARGEST_TIDIED = 100  # operations with formulas in them, beyond which multiplying out never ends
MOST_COLUMNS = 4  # beyond this, a typeset matrix is wider than a page, so its entries are listed


class Jacobians(Printed):
    """`A`, `B`, `Bd`, `C`, `D` and `Dd` as SymPy matrices, in the symbols of `to_sympy()`.

    A path through a dead time carries the factor exp(−τ s).
    """

    def __init__(self, system: System) -> None:
        super().__init__(system)
        derived, interface = self._derived, system.interface
        causes = [
            symbol(n) for n in (*system.state_names, *interface.inputs, *interface.disturbances)
        ]
        effects = derived.spelled_out([*derived.rates.values(), *derived.outputs.values()])
        whole = _derivatives(effects, causes)
        gaps = [
            entering * sympy.exp(-lag * LAPLACE) - s
            for s, (entering, lag) in derived.delayed.items()
        ]
        if hidden := [*derived.torn, *derived.delayed]:
            ties = derived.spelled_out([*derived.implicit, *gaps])
            moves = _derivatives(ties, hidden).LUsolve(-_derivatives(ties, causes))
            whole += _derivatives(effects, hidden) * moves
        self._whole = whole.applyfunc(lambda entry: entry and _tidied(entry))
        opener = Opener(derived.formulas)
        self._rows = system.state_names, interface.outputs
        self._columns = system.state_names, interface.inputs, interface.disturbances
        self.A, self.B, self.Bd, self.C, self.D, self.Dd = (
            plain_symbols(sympy.Matrix(matrix).applyfunc(opener))
            for _, matrix, _, _ in self._blocks()
        )

    def __repr__(self) -> str:
        show, parts = self._text_printer().doprint, []
        for name, matrix, rows, columns in self._blocks():
            entries = {
                f"{name}[{rows[i]}, {columns[j]}]": e
                for (i, j), e in sorted(matrix.todok().items())
            }
            width = max(map(len, entries), default=0)
            lines = [f"{place.ljust(width)} = {show(entry)}" for place, entry in entries.items()]
            if rows and columns:
                parts.append("\n".join(lines) or f"{name} = 0")
        parts.append(" ".join(["All other entries are 0.", *self._notes]))
        return printable("\n\n".join(parts))

    def latex(self) -> str:
        """The matrices as an `aligned` block, for display mathematics."""
        show, lines = self._latex_printer().doprint, []
        for name, matrix, rows, columns in self._blocks():
            head = name[0] + "_d" * (len(name) > 1)
            if len(columns) > MOST_COLUMNS:
                entries = sorted(matrix.todok().items())
                lines += [f"({head})_{{{i + 1},{j + 1}}} &= {show(e)}" for (i, j), e in entries]
            elif rows and columns:
                body = r" \\ ".join(" & ".join(map(show, row)) for row in matrix.tolist())
                lines.append(rf"{head} &= \begin{{bmatrix}} {body} \end{{bmatrix}}")
        return self._aligned(lines)

    def to_sympy(self) -> dict[str, Any]:
        """The six matrices by name."""
        return {name: getattr(self, name) for name, *_ in self._blocks()}

    @property
    def _notes(self) -> list[str]:
        return super()._notes + ["The model's equations define the formulas."] * bool(
            self._derived.formulas
        )

    def _blocks(self) -> Iterator[tuple[str, Any, Sequence[str], Sequence[str]]]:
        top = 0
        for names, rows in zip((("A", "B", "Bd"), ("C", "D", "Dd")), self._rows, strict=True):
            left = 0
            for name, columns in zip(names, self._columns, strict=True):
                yield (
                    name,
                    self._whole[top : top + len(rows), left : left + len(columns)],
                    rows,
                    columns,
                )
                left += len(columns)
            top += len(rows)


def _tidied(entry: Expr) -> Expr:
    is_unwieldy = calls([entry]) and sympy.count_ops(entry) > LARGEST_TIDIED
    return entry if is_unwieldy else tidy(entry)


def _derivatives(expressions: Sequence[Expr], symbols: Sequence[Expr]) -> Any:
    column_of = {s: j for j, s in enumerate(symbols)}
    entries = {
        (i, column_of[s]): _between_jumps(expression.diff(s))
        for i, expression in enumerate(expressions)
        for s in expression.free_symbols & column_of.keys()
    }
    return sympy.SparseMatrix(len(expressions), len(symbols), entries)


def _between_jumps(slope: Expr) -> Expr:
    """A step, such as `sign` or `floor`, has no slope but where it jumps."""
    steps = slope.atoms(sympy.DiracDelta, sympy.Subs, sympy.Derivative)
    flat = [s for s in steps if s.has(sympy.DiracDelta, sympy.floor, sympy.ceiling, sympy.sign)]
    return slope.xreplace(dict.fromkeys(flat, sympy.S.Zero))
