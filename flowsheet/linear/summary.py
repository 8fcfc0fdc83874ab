"""How a linear model prints: its point, its matrices and its notes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from flowsheet.errors import listing
from flowsheet.show.tables import LARGEST_MATRIX, Cell, Grid, Page, matrix_grid, number

if TYPE_CHECKING:
    from flowsheet.linear.model import LinearModel

_MOST_ROWS = LARGEST_MATRIX[0]
# Printing must be quick, so a larger model is not analysed for it.
_MOST_ANALYSED = 150


def model_page(linear: LinearModel, most: tuple[int, int] = LARGEST_MATRIX) -> Page:
    """The quantities, the matrices, each cut to the shape `most`, and the notes of a model."""
    x, u, d, y = linear.states, linear.inputs, linear.disturbances, linear.outputs
    form = "dx/dt = A x + B u + Bd d,  y = C x + D u + Dd d"
    if not d:
        form = "dx/dt = A x + B u,  y = C x + D u"
    parts: list[str | Grid] = [
        f"Linear model in deviation variables, with time in {linear.time}:\n  {form}",
        _point_grid(linear),
    ]
    shapes = {"A": (x, x), "B": (x, u), "Bd": (x, d), "C": (y, x), "D": (y, u), "Dd": (y, d)}
    for name, (rows, columns) in shapes.items():
        if rows and columns:
            matrix = linear._sparse_matrix(name)
            nonzero = matrix.count_nonzero()
            parts.append(
                matrix_grid(name, matrix, rows, columns, most) if nonzero else f"{name} = 0"
            )
    return Page([*parts, "\n".join(_notes(linear))])


def _point_grid(linear: LinearModel) -> Grid:
    point, record = linear.point, linear._record
    kinds = ("state", "input", "disturbance", "output")
    groups = (record.states, linear.inputs, linear.disturbances, linear.outputs)
    rows: list[list[Cell]] = []
    for kind, names in zip(kinds, groups, strict=True):
        names = tuple(
            name for name in names if kind != "output" or name not in groups[0][:_MOST_ROWS]
        )
        for name in names[:_MOST_ROWS]:
            rows.append([kind, name, point[name], linear.scale(name, difference=False).label])
        if len(names) > _MOST_ROWS:
            rows.append([kind, f"… {len(names) - _MOST_ROWS} more", "", ""])
    return Grid("About the point", (), rows)


def _notes(linear: LinearModel) -> Iterator[str]:
    yield from linear._record.notes
    if linear.dead_times:
        delays = listing(linear.dead_times)
        if linear.pade:
            how = f"is a Padé approximation of order {linear.pade} in"
        else:
            how = "is left out (Padé order 0) of"
        yield f"The dead time of {delays} {how} the matrices, poles and zeros."
        yield "It is exact in responses, margins and `stable`."
    if len(linear.states) > _MOST_ANALYSED:
        return
    faults = {"observable": linear.unobservable_modes()} if linear.outputs else {}
    if linear.inputs:
        faults["controllable"] = linear.uncontrollable_modes()
    own = set(linear._record.states)
    for quality, found in faults.items():
        # Two equal dead times have Padé modes in common, which are no fault of the plant.
        if modes := [mode for mode in found if not own.isdisjoint(mode.states)]:
            poles = ", ".join(number(complex(mode.pole)) for mode in modes[:4])
            states = listing(state for mode in modes for state in mode.states)
            which = "modes" if len(modes) > 1 else "mode"
            yield f"Not {quality}: the {which} at {poles}{', …' * (len(modes) > 4)}, in {states}."
