"""Linear models and their analyses as tables."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.display.tables import Cell, Grid, Page, number, with_measure
from flowsheet.errors import listing

if TYPE_CHECKING:
    from flowsheet.analysis.linear.labelled import Labelled, Labels
    from flowsheet.analysis.linear.margins import Margins
    from flowsheet.analysis.linear.model import LinearModel
    from flowsheet.analysis.linear.modes import Modes
    from flowsheet.analysis.linear.transfer import TransferFunction

_MOST_ROWS = 24
_MOST_SHOWN = _MOST_ROWS, 12
# Printing must be quick, so a larger model is not analysed for it.
_MOST_ANALYSED = 150


def model_page(linear: LinearModel, most: tuple[int, int] = _MOST_SHOWN) -> Page:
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
                _matrix_grid(name, matrix, rows, columns, most) if nonzero else f"{name} = 0"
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


def _matrix_grid(
    title: str,
    matrix: Any,
    rows: Sequence[str],
    columns: Sequence[str],
    most: tuple[int, int] = _MOST_SHOWN,
) -> Grid:
    corner = matrix[: most[0], : most[1]]
    cells = (corner if isinstance(corner, np.ndarray) else corner.toarray()).tolist()
    if corner.shape != matrix.shape:
        shown = " × ".join(map(str, corner.shape))
        title += f" (the first {shown} of {len(rows)} × {len(columns)})"
    body = [[name, *row] for name, row in zip(rows, cells, strict=False)]
    return Grid(title, ["", *columns[: most[1]]], body)


def labelled_page(array: Labelled, labels: Labels) -> Page:
    """Gains by output and input, or a response with a column for each channel."""
    values = array.by_channel()
    outputs, inputs = (
        [with_measure(name, labels.measures.get(name, "")) for name in names]
        for names in (labels.outputs, labels.inputs)
    )
    if labels.along is None:
        return Page([_matrix_grid(labels.title, values, outputs, inputs), *labels.notes])
    channels = [f"{u} → {y}" for y in outputs for u in inputs]
    count = len(labels.along)
    places = np.unique(np.linspace(0, count - 1, min(count, 21)).astype(int))
    table = values.reshape(len(channels), count).T[places]
    grid = _matrix_grid(labels.title, table, [f"{labels.along[i]:.6g}" for i in places], channels)
    axis = with_measure(labels.axis, labels.time if labels.axis == "t" else f"rad/{labels.time}")
    title = grid.title + (f", at {len(places)} of {count} points" if len(places) < count else "")
    return Page([Grid(title, [axis, *grid.header[1:]], grid.rows), *labels.notes])


def modes_grid(modes: Modes) -> Grid:
    """One row for each real pole or complex pair."""
    rows: list[list[Cell]] = []
    for mode in modes:
        if mode.pole.imag >= 0:
            pole = f"{mode.pole.real:.6g}" + (f" ± {mode.pole.imag:.6g}j" if mode.pole.imag else "")
            figures = [float(f"{x:.5g}") for x in (mode.time_constant, mode.damping, mode.period)]
            states = ", ".join(mode.states[:4]) + ", …" * (len(mode.states) > 4)
            rows.append([pole, *figures[:2], figures[2] if mode.pole.imag else "", states])
    if len(rows) > 2 * _MOST_ROWS:
        rows[2 * _MOST_ROWS :] = [[f"… {len(rows) - 2 * _MOST_ROWS} more", "", "", "", ""]]
    time = modes.time
    header = [
        f"pole (1/{time})",
        f"time constant ({time})",
        "damping",
        f"period ({time})",
        "states",
    ]
    return Grid("Modes" if rows else "No modes", header, rows)


def margins_grid(margins: Margins) -> Grid:
    """The three margins, and where they are read."""

    def where(w: float | None) -> str:
        return "no crossover" if w is None else f"at {w:.6g} rad/{margins.time}"

    gain = f"{margins.gain:.6g}"
    if math.isfinite(margins.gain):
        gain += f" ({20 * math.log10(margins.gain):.3g} dB)"
    rows = [
        ["gain", gain, where(margins.phase_crossover)],
        ["phase", f"{margins.phase:.5g}°".replace("inf°", "inf"), where(margins.gain_crossover)],
        ["delay", f"{margins.delay:.6g} {margins.time}", ""],
    ]
    return Grid(f"Margins (the closed loop is {'' if margins.stable else 'un'}stable)", (), rows)


def transfer_text(function: TransferFunction) -> str:
    """Such as `12.8 exp(-1 s) / (16.7 s + 1)`."""
    above = [f"{function.gain:.6g}", *_factors(function.zeros)]
    if function.dead_time:
        above.append(f"exp(-{function.dead_time:.6g} s)")
    text, below = " ".join(above), _factors(function.poles)
    if below:
        text += f" / {below[0]}" if len(below) == 1 else f" / ({' '.join(below)})"
    if function.pade is not None:
        text += f"   [dead time as a Padé approximation of order {function.pade}]"
    return text


def _rejoined(roots: Any) -> Any:
    """The roots, with each cluster that rounding has made of a repeated one put back together."""
    roots = np.array(roots, complex)
    for root in roots[roots != 0]:
        near = abs(roots / root - 1) < 0.05
        shares = roots[near] / roots[near].mean()
        if np.allclose(np.poly(shares), np.poly(np.ones(len(shares))), rtol=1e-10, atol=0):
            mean = roots[near].mean()
            roots[near] = mean if abs(mean.imag) > 1e-10 * abs(mean) else mean.real
    return roots


def _factors(roots: Any) -> list[str]:
    factors, roots = [], _rejoined(roots)
    for root in sorted(roots[roots.imag >= 0], key=abs):
        if not root:
            factors.append("s")
        elif not root.imag:
            factors.append(f"({_term(-1 / root.real, 's')} + 1)")
        else:
            square, linear = abs(root) ** -2, -2 * (1 / root).real
            middle = f" {'+' if linear > 0 else '-'} {_term(abs(linear), 's')}" if linear else ""
            factors.append(f"({_term(square, 's^2')}{middle} + 1)")
    return [text if n == 1 else f"{text}^{n}" for text, n in Counter(factors).items()]


def _term(coefficient: float, power: str) -> str:
    text = f"{coefficient:.6g}"
    return {"1": power, "-1": f"-{power}"}.get(text, f"{text} {power}")
