"""A run's events and phases for a reader: as rows of a table, and as marks on a plot."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from flowsheet.compiler.recipes import RecipeParts
from flowsheet.compiler.symbolic import Floats
from flowsheet.numeric.system import System
from flowsheet.show.axes import plain
from flowsheet.show.tables import Cell
from flowsheet.simulation.record import Event

MOST_TICKS_SHOWN = 10
MOST_LINES, MOST_BANDS = 40, 200
SHADES = ("#dfe7f0", "#f6ecd9", "#e2efe0", "#f1e2ea", "#dcefef", "#e8e8e8", "#f5f3d5", "#e7e1f3")
MOST_LINES_OF_NAMES = 3
LETTERS_ACROSS = 65  # that fit the width of a panel

Span = tuple[int, float, float]  # a phase's number from 0, its beginning and its end


def event_rows(system: System, events: Sequence[Event]) -> list[list[Cell]]:
    """A row for each event, but only one for all the ticks of a clock."""
    counts, rows = _frequent(system, events), list[list[Cell]]()
    for event in events:
        if event.name not in counts:
            rows.append([event.t, event.text])
        elif number := counts[event.name]:
            rows.append([event.t, f"{event.text}, and {number - 1:,} more ticks"])
            counts[event.name] = 0
    return rows


def mark_events(
    panels: Sequence[Any], system: System, first: Floats, events: Sequence[Event], t: Floats
) -> None:
    """Shade and name the phases of the first recipe, and draw a line at each other event."""
    hidden = set(_frequent(system, events))
    for recipe in system.recipes[:1]:
        hidden |= {system.flat.triggers[k].name for k in recipe.events}
        if len(spans := list(_spans(system, recipe, first, events, t))) <= MOST_BANDS:
            _shade(panels, recipe.phases, spans, t[-1] - t[0])
    others = [event.t for event in events if event.name not in hidden]
    for panel in panels:
        for time in others if len(others) <= MOST_LINES else ():
            panel.axvline(time, color="0.8", linewidth=0.7, zorder=0)


def _frequent(system: System, events: Sequence[Event]) -> dict[str, int]:
    clocked = {event.name for event in system.flat.triggers if event.clocks}
    counts = Counter(event.name for event in events if event.name in clocked)
    return {name: number for name, number in counts.items() if number > MOST_TICKS_SHOWN}


def _spans(
    system: System, recipe: RecipeParts, first: Floats, events: Sequence[Event], t: Floats
) -> Iterator[Span]:
    """Each phase that took some of the time shown."""
    ending = {system.flat.triggers[k].name: number for number, k in enumerate(recipe.events)}
    phase, began = int(first[system.places_of([recipe.phase])[0]]) - 1, t[0]
    for event in events:
        if (ended := ending.get(event.name)) is not None:
            if event.t > began:
                yield ended, began, event.t
            following = system.flat.expressions.resets[_phase_row(system, recipe, ended)]
            phase, began = int(following) - 1, max(began, event.t)
    if 0 <= phase < len(recipe.phases) and t[-1] > began:
        yield phase, began, t[-1]


def _phase_row(system: System, recipe: RecipeParts, ended: int) -> int:
    events, k = system.flat.triggers, recipe.events[ended]
    return sum(len(event.targets) for event in events[:k]) + events[k].targets.index(recipe.phase)


def _shade(panels: Sequence[Any], names: Sequence[str], spans: list[Span], whole: float) -> None:
    for panel in panels:
        for phase, began, ended in spans:
            panel.axvspan(began, ended, color=SHADES[phase % len(SHADES)], linewidth=0, zorder=-1)
    labels = dict(_labels(names, spans, whole))
    above = panels[0].secondary_xaxis("top")
    above.set_xticks(list(labels), list(labels.values()), fontsize="small")
    above.tick_params(length=0)


def _labels(names: Sequence[str], spans: list[Span], whole: float) -> Iterator[tuple[float, str]]:
    """Each name over its band, in the lowest line where it clears the names before it."""
    ends = [-math.inf] * MOST_LINES_OF_NAMES
    for phase, began, ended in spans:
        middle, half = (began + ended) / 2, (len(names[phase]) + 1) / LETTERS_ACROSS * whole / 2
        line = next((k for k, end in enumerate(ends) if end < middle - half), None)
        if line is not None:
            ends[line] = middle + half
            yield middle, plain(names[phase]) + "\n" * line
