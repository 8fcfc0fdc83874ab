"""Events, sampling and recipes, in words that a reader can follow."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from flowsheet.compiler.recipes import RecipeParts
from flowsheet.display.equations import Expr
from flowsheet.display.equations.derive import TIME, Derived, Reset, symbol
from flowsheet.display.equations.latex import Latex
from flowsheet.display.equations.text import Text
from flowsheet.numeric.system import System

Row = tuple[str, str, str]  # the left side, the sign and the right side
Section = tuple[str, list[Row]]


def event_sections(system: System, derived: Derived, printer: Text | Latex) -> Iterator[Section]:
    """A section for the held values, for each recipe, and for each other event."""
    show, triggers = printer.doprint, system.flat.triggers
    resets = {reset.number: reset for reset in derived.resets}
    told = [k for recipe in system.recipes for k in (recipe.phase, recipe.began)]
    told += [k for event in triggers for k in event.clocks]
    told += [k for event in triggers if event.is_sampling for k in event.targets]
    untold = derived.held.keys() - {_symbol(system, k) for k in told}
    untold -= {symbol(f"{recipe.name}.cycles") for recipe in system.recipes}
    if held := [(show(s), "=", show(e)) for s, e in derived.held.items() if s in untold]:
        yield printer.words("held between events, and at first"), held
    for recipe in system.recipes:
        yield _recipe(system, recipe, [resets.pop(k, None) for k in recipe.events], printer)
    for reset in resets.values():
        yield _event(reset, triggers[reset.number].is_sampling, printer)


def phase_in_words(system: System, definition: Expr, printer: Text | Latex) -> str:
    """A recipe's `during`, as "1 during fill, else 0". Nothing for any other definition."""
    for recipe in system.recipes:
        phase = _symbol(system, recipe.phase)
        for number, name in enumerate(recipe.phases if definition.has(phase) else (), 1):
            if definition == sympy.Piecewise((1, sympy.Eq(phase, number)), (0, True)):
                return printer.words("1 during ") + printer.label(name) + printer.words(", else 0")
    return ""


def _symbol(system: System, quantity: int) -> Expr:
    return symbol(system.name(system.dae.slots[quantity]))


def _event(reset: Reset, is_sampling: bool, printer: Text | Latex) -> Section:
    show, words = printer.doprint, printer.words

    def time(value: Expr) -> str:
        return str(show(value)) + (words(" s") if value.is_number else "")

    heading, rows = printer.label(reset.name) + words(": "), list[Row]()
    times = {
        tick: words("every ") + time(dt) + (words(" from t = ") + time(first) if first != 0 else "")
        for tick, (dt, first) in reset.clocks.items()
    }
    between = dict.fromkeys(times, sympy.S.Zero)
    at_ticks = {reset.condition.xreplace(between | {tick: sympy.S.One}) for tick in times}
    if len(at_ticks) == 1 and reset.condition.xreplace(between) is sympy.false:
        heading += words(" and ").join(times.values())
        heading += "" if sympy.true in at_ticks else words(", if ") + show(*at_ticks)
    else:
        heading += words("when ") + show(reset.condition)
        heading += words(", even at the start") if reset.at_start else ""
        rows += [(show(tick), "=", words("1 for an instant, ") + t) for tick, t in times.items()]
    if reset.says:
        return heading + words(", ") + printer.label(reset.says), rows
    heading += words(", and held in between") if is_sampling else ""
    return heading, rows + [(show(s), ":=", show(e)) for s, e in reset.changes.items()]


def _recipe(
    system: System, recipe: RecipeParts, ends: list[Reset | None], printer: Text | Latex
) -> Section:
    show, words = printer.doprint, printer.words
    phase, began = _symbol(system, recipe.phase), _symbol(system, recipe.began)
    rows, repeats = [], False
    for number, (name, end) in enumerate(zip(recipe.phases, [*ends, None], strict=False), 1):
        condition = end.condition.xreplace({phase: sympy.S(number)}) if end else sympy.false
        repeats = end is not None and end.changes[phase] == 1
        lasts = symbol(f"{recipe.name}.lasts[{name}]")
        timers = [r for r in condition.atoms(sympy.Rel) if r.free_symbols == {began, lasts, TIME}]
        until = condition.xreplace(dict.fromkeys(timers, sympy.false))
        course = [] if until is sympy.false else [words("until ") + show(until)]
        course += [words("for ") + show(lasts)] if timers else []
        text = words(", but at most ").join(course) or words("from then on")
        rows.append((words(f"{number}. ") + printer.label(name), ":", text))
    heading = printer.label(recipe.name) + words(" goes through these phases")
    return heading + words(", again and again" if repeats else ", once"), rows
