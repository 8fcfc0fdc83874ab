"""The text of the function, with a few lines that integrate it."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain

import sympy

from flowsheet.compiler.symbolic import Floats
from flowsheet.display.code.function import Given, RateFunction, rate_function, wrong_at_the_start
from flowsheet.display.code.identifiers import harmless, identifiers, is_plain
from flowsheet.display.code.printers import Code, Matlab, Python, numeral
from flowsheet.display.equations import Expr
from flowsheet.display.equations.derive import TIME, Derived
from flowsheet.errors import ModelError, listing, warn
from flowsheet.numeric.system import System

WIDTH = 96
REGIME = (
    "These equations hold only in the usual regime: forward flow, no dry or overflowing vessel, no "
    "species used up, no saturated controller, outside any smoothing band. This is not checked."
)
CHOOSE = """
function value = choose(condition, if_true, if_false)
    if condition
        value = if_true;
    else
        value = if_false;
    end
end"""


def code(
    system: System, derived: Derived, language: str, args: Floats, *, has_regimes: bool
) -> str:
    """The file's text, with the parameters and the start that are in `args`."""
    writers = {"python": _python, "matlab": _matlab}
    if not isinstance(language, str) or language.lower() not in writers:
        raise ModelError(f"`code` writes 'python' or 'matlab', not {language!r}.")
    function = rate_function(system, derived, args)
    notes = [f"The state equations of {function.plant}: dx/dt = rates(t, x, u), in SI units."]
    notes += [REGIME] * has_regimes
    if system.flat.labels.doubts:
        notes.append("Nothing here checks that each correlation is within its range.")
    if has_regimes and (wrong := wrong_at_the_start(system, function, args)):
        notes.append(
            f"The start is outside the usual regime, and there the rates of {listing(wrong)} are "
            "not the plant's. Start elsewhere."
        )
        warn(f"{notes[-1]} Give `code` a `start`, such as `model.steady_state()`.")
    paragraphs = [_wrapped(harmless(note)) for note in notes]
    givens = (*function.states, *function.inputs, *function.parameters)
    symbols = [*(one.symbol for one in givens), *function.named]
    legal = identifiers(s.name for s in symbols)
    names = {s: legal[s.name] for s in symbols} | {TIME: "t"}
    return writers[language.lower()](function, derived.constants, names, _spaced(paragraphs))


def _python(
    function: RateFunction, order: Mapping[Expr, int], names: Mapping[Expr, str], notes: list[str]
) -> str:
    def assign(name: str, value: str) -> list[str]:
        if len(line := f"{name} = {value}") <= WIDTH:
            return [line]
        return [f"{name} = (", *_indented(_broken(value, WIDTH - 4)), ")"]

    printer = Python(order, names)
    body = _body(function, printer, assign, "#", lambda vector, k: f"{vector}[{k}]")
    rates = _row("return array([", (f"d_{names[x.symbol]}" for x in function.states), "])")
    special = printer.called & {"erf", "erfinv"}
    imports = [
        f"from numpy import {', '.join(sorted({'array'} | printer.called - special - {'abs'}))}"
    ]
    imports += [f"from scipy.special import {', '.join(sorted(special))}"] * bool(special)
    use = [
        "from scipy.integrate import solve_ivp",
        "",
        *_row("x0 = [", _values(function.states), "]"),
        *_row("u = [", _values(function.inputs), "]"),
        "t_span = [0, 100]  # s",
        'run = solve_ivp(rates, t_span, x0, args=(u,), method="Radau", rtol=1e-8, atol=1e-10)',
        "print(run.message, run.y[:, -1])",
    ]
    lines = ['"""', *notes, '"""', "", *imports, "", "", "def rates(t, x, u):"]
    lines += [*_indented([*body, *rates]), "", "", 'if __name__ == "__main__":', *_indented(use)]
    return "\n".join(lines) + "\n"


def _matlab(
    function: RateFunction, order: Mapping[Expr, int], names: Mapping[Expr, str], notes: list[str]
) -> str:
    def continued(lines: list[str]) -> list[str]:
        return " ...\n    ".join(line.strip() for line in lines).split("\n")

    def assign(name: str, value: str) -> list[str]:
        return continued(_broken(f"{name} = {value};", WIDTH - 8))

    def column(name: str, items: Iterable[str]) -> list[str]:
        return continued(_row(f"{name} = [", items, "];", "; "))

    printer = Matlab(order, names)
    body = _body(function, printer, assign, "%", lambda vector, k: f"{vector}({k + 1})")
    body += column("dxdt", (f"d_{names[x.symbol]}" for x in function.states))
    if any(map(_may_be_complex, [*function.named.values(), *function.rates])):
        reason = "A root, power or logarithm has no real value at t = %g."
        body += ["if ~isreal(dxdt)", f"    error('{reason}', t);", "end"]
    use = [
        *column("x0", _values(function.states)),
        *column("u", _values(function.inputs)),
        "options = odeset('RelTol', 1e-8, 'AbsTol', 1e-10, 'InitialSlope', rates(0, x0, u));",
        "[t, x] = ode15s(@(t, x) rates(t, x, u), [0, 100], x0, options);",
    ]
    manual = [*notes, "", "Save this as rates.m. To integrate it for 100 s:", "", *_indented(use)]
    lines = ["function dxdt = rates(t, x, u)", *(f"% {line}".rstrip() for line in manual), ""]
    return "\n".join(
        [*lines, *_indented(body), "end", *[CHOOSE] * ("choose" in printer.called), ""]
    )


def _body(
    function: RateFunction,
    printer: Code,
    assign: Callable[[str, str], list[str]],
    comment: str,
    element: Callable[[str, int], str],
) -> list[str]:
    names = printer.names

    def declared(givens: Sequence[Given], vector: str = "") -> Iterator[str]:
        for k, (symbol, value, measure) in enumerate(givens):
            source = element(vector, k) if vector else printer._digits(value)
            remarks = [measure] * (measure not in ("", "1"))
            remarks += [f"for {symbol.name}"] * (not is_plain(symbol.name, names[symbol]))
            remark = f"  {comment} {harmless(', '.join(remarks))}" if remarks else ""
            yield "".join(assign(names[symbol], source)) + remark

    def defined(lefts: Iterable[str], rights: Iterable[Expr]) -> Iterator[str]:
        for left, right in zip(lefts, rights, strict=True):
            yield from assign(left, printer.doprint(right))

    parts = {
        "Parameters": declared(function.parameters),
        "States": declared(function.states, "x"),
        "Inputs and disturbances": declared(function.inputs, "u"),
        "Intermediate quantities": defined(
            map(names.__getitem__, function.named), function.named.values()
        ),
        "Rates of change": defined(
            (f"d_{names[x.symbol]}" for x in function.states), function.rates
        ),
    }
    return _spaced(
        [f"{comment} {title}", *lines] for title, part in parts.items() if (lines := [*part])
    )


def _may_be_complex(expression: Expr) -> bool:
    partial = sympy.log, sympy.asin, sympy.acos, sympy.acosh, sympy.atanh
    return expression.has(*partial) or any(
        not p.exp.is_Integer for p in expression.atoms(sympy.Pow)
    )


def _values(givens: Iterable[Given]) -> Iterator[str]:
    return (numeral(one.value) for one in givens)


def _row(opening: str, items: Iterable[str], closing: str, joint: str = ", ") -> list[str]:
    text = opening + joint.join(items) + closing
    return _wrapped(text, "    ")


def _wrapped(text: str, indent: str = "") -> list[str]:
    """Broken at spaces alone, so that numbers and escapes stay whole."""
    return textwrap.wrap(
        text, WIDTH - 8, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _broken(text: str, width: int) -> list[str]:
    """In lines that start with a term's sign, and outside brackets where the terms allow it."""
    outer: list[list[str]] = []
    depth = 0
    for piece in re.split(r" (?=[-+] )", text):
        if not depth:
            outer.append([])
        outer[-1].append(piece)
        depth += piece.count("(") - piece.count(")")
    terms = (pieces if len(whole := " ".join(pieces)) > width else [whole] for pieces in outer)
    lines: list[str] = []
    for term in chain.from_iterable(terms):
        if lines and len(lines[-1]) + len(term) < width:
            lines[-1] += f" {term}"
        else:
            lines.append(term)
    return lines


def _indented(lines: Iterable[str]) -> list[str]:
    return [line and f"    {line}" for line in lines]


def _spaced(blocks: Iterable[list[str]]) -> list[str]:
    return [line for block in blocks for line in ("", *block)][1:]
