"""A run's events and phases for a reader: as rows of a table, and as marks on a plot."""

from __future__ import annotations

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
SHADES = ("#ffffff", "#dfe7f0", "#f6ecd9", "#e2efe0", "#f1e2ea", "#e8e8e8")
LETTERS_ACROSS = 85  # that fit the width of a panel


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
) -> Iterator[tuple[int, float, float]]:
    """Each phase that took some of the time shown: its number from 0, its beginning and its end."""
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


def _shade(
    panels: Sequence[Any], names: Sequence[str], spans: list[tuple[int, float, float]], whole: float
) -> None:
    for panel in panels:
        for phase, began, ended in spans:
            shade = SHADES[1 + phase % (len(SHADES) - 1)]
            panel.axvspan(began, ended, color=shade, linewidth=0, zorder=-1)
    # A name stands over its band, where it clears the names before it. Short phases go first.
    taken: list[tuple[float, float]] = []
    seen: Counter[int] = Counter()
    order = [(seen.update([span[0]]) or seen[span[0]], span) for span in spans]
    labels = {}
    for _, (phase, began, ended) in sorted(order):
        middle, half = (began + ended) / 2, (len(names[phase]) + 1) / LETTERS_ACROSS * whole / 2
        if all(abs(middle - other) > half + width for other, width in taken):
            taken.append((middle, half))
            labels[middle] = plain(names[phase])
    above = panels[0].secondary_xaxis("top")
    above.set_xticks(list(labels), list(labels.values()), fontsize="small")
    above.tick_params(length=0)
