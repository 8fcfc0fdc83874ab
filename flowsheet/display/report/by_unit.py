"""A large plant's states and equations, arranged by the units that own them."""

from __future__ import annotations

import re
from collections import defaultdict
from html import escape

from flowsheet.display.equations.printed import Equations
from flowsheet.display.report.mathml import latex_rows, rows_html
from flowsheet.numeric.point import Point
from flowsheet.show.tables import Cell, Grid, with_measure

MOST_COLUMNS = 10
_STAGED = re.compile(r"(\w+)\[(\d+)(?:,(.*))?\]")  # as `X[3]` and `c[3,A]` are


def folded(summary: str, html: str, *, is_open: bool = False) -> str:
    """What a reader opens with a click."""
    return f"<details{' open' * is_open}><summary>{escape(summary)}</summary>{html}</details>"


def state_grids(point: Point) -> list[Grid]:
    """Units with the same states side by side, and a table of its stages for a unit with some."""
    plain: dict[str, dict[str, float]] = defaultdict(dict)
    staged: dict[str, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for name in point._system.state_names:
        unit, local = _parted(name)
        own = plain[unit]
        if stage := _STAGED.fullmatch(local):
            local, own = stage[1] + (f"[{stage[3]}]" if stage[3] else ""), staged[unit][stage[2]]
        own[with_measure(local, point.measure(name))] = float(f"{point[name]:.6g}")
    alike: dict[tuple[str, ...], dict[str, dict[str, float]]] = defaultdict(dict)
    for unit, values in plain.items():
        if values:
            alike[tuple(values)][unit] = values
    return [
        *(_grid("", units) for units in alike.values()),
        *(_grid(unit, stages) for unit, stages in staged.items()),
    ]


def equations_by_unit(equations: Equations) -> str:
    """Each unit's equations under its name, of which the first lie open, and then the rest."""
    printer, derived = equations._latex_printer(), equations._derived
    owners = {printer.rate(name): _parted(name)[0] for name in derived.rates}
    units: dict[str, list[str]] = {unit: [] for unit in owners.values()}
    owners |= {printer.doprint(symbol): _parted(symbol.name)[0] for symbol in derived.named}
    rest: list[str] = []
    for row in latex_rows(equations.latex()):
        left, is_definition, _ = row.partition(" &= ")
        units.get(owners.get(left, "") if is_definition else "", rest).append(row)
    parts = [
        folded(
            f"{unit}: {len(rows)} equation{'s' * (len(rows) != 1)}", rows_html(rows), is_open=not k
        )
        for k, (unit, rows) in enumerate(units.items())
    ]
    return "".join(parts) + rows_html(rest)


def _parted(name: str) -> tuple[str, str]:
    """The unit, and its own name for a quantity."""
    stem, bracket, index = name.partition("[")
    unit, _, local = stem.rpartition(".")
    return unit, local + bracket + index


def _grid(title: str, members: dict[str, dict[str, float]]) -> Grid:
    """A column for each member, unless they are too many."""
    quantities = list(dict.fromkeys(name for values in members.values() for name in values))
    cells: list[list[Cell]] = [["", *quantities]]
    cells += [[k, *(values.get(q, "") for q in quantities)] for k, values in members.items()]
    if len(members) <= MOST_COLUMNS:
        cells = [list(row) for row in zip(*cells, strict=True)]
    return Grid(title, [str(cell) for cell in cells[0]], cells[1:])
