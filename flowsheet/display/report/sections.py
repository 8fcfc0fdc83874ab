"""The sections of a report, each as HTML."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import Any

from flowsheet.display.report.batch import one_pass
from flowsheet.display.report.by_unit import equations_by_unit, folded, state_grids
from flowsheet.display.report.mathml import equations_html
from flowsheet.errors import FlowsheetError, ModelError, listing
from flowsheet.linear.model import LinearModel
from flowsheet.linear.summary import model_page
from flowsheet.measures import restated
from flowsheet.model import Model
from flowsheet.numeric.point import Point
from flowsheet.plant import Flowsheet
from flowsheet.show.tables import Cell, Grid, Page, with_measure

MOST_ANALYSED = 500  # states; beyond, typesetting and dense algebra would take minutes
MOST_UNBOXED = 20  # states
MOST_SHOWN = 100  # rows and columns of a matrix
MOST_OUTPUTS, MOST_INPUTS = 6, 4


class Study:
    """A plant at its steady state, or at its start values if it has none."""

    def __init__(self, plant: Model | Flowsheet, measures: Sequence[str]) -> None:
        self.plant, self.measures = plant, measures
        self.model = plant if isinstance(plant, Model) else None
        if isinstance(plant, Flowsheet) and plant.check().ok:
            self.model = plant.compile()

    def diagram(self) -> str:
        return str(self.plant.diagram(self._point if self.model and self._is_steady else None))

    def check(self) -> str:
        return _with_code(self.plant.check()._repr_html_())

    def equations(self) -> str:
        equations = self._small_model("model.equations()").equations()
        return equations_by_unit(equations) if self._is_large else equations_html(equations.latex())

    def recipe(self) -> str:
        if not self._model._system.recipes:
            return ""
        run, is_through = one_pass(self._model)
        run = restated(run, *self.measures)
        names = self._model.outputs[:MOST_OUTPUTS]
        html = "" if is_through else remark("The recipe has not come to its end in this run.")
        html += run._repr_html_()
        panels = len({run.measure(name) for name in names})
        return html + (
            _picture(lambda ax: run.plot(*names, ax=ax), "Run", panels, 1) if names else ""
        )

    def is_batch(self) -> bool:
        """Whether it follows a recipe and never rests, so that a linear model would say nothing."""
        return bool(self._model._system.recipes) and not self._is_steady

    def has_point(self) -> bool:
        try:
            return bool(self._point)
        except FlowsheetError:
            return False

    def steady_state(self) -> str:
        if not self.has_point():
            return remark(str(self._steady))
        if self._is_steady:
            return self._by_unit() if self._is_large else self._point._repr_html_()
        table = self._boxed(self._point._repr_html_())
        return remark(f"{self._steady}\nWhat follows is at the start values.") + table

    def streams(self) -> str:
        links = [k for k in self._model._system.flat.sketch.links if k.kind == "stream"]
        if not links:
            return ""
        point, headings = self._point, dict[str, None]()
        carried: dict[str, dict[str, float]] = {f"{k.source}.{k.source_port}": {} for k in links}
        for name in point:
            stem, bracket, index = name.rpartition("[") if name[-1] == "]" else (name, "", "")
            port, _, quantity = stem.rpartition(".")
            if port in carried:
                heading = with_measure(quantity + bracket + index, point.measure(name))
                carried[port][heading], headings[heading] = float(f"{point[name]:.6g}"), None
        rows: list[list[Cell]] = [
            [port, link.target, *(values.get(heading, "") for heading in headings)]
            for link, (port, values) in zip(links, carried.items(), strict=True)
        ]
        table = Grid("", ["from", "to", *headings], rows).html()
        return self._boxed(table) if len(rows) > MOST_UNBOXED else table

    def linear_model(self) -> str:
        linear = self._linear
        # The point, which comes second, has a section of its own.
        form, _, *matrices, notes = model_page(linear, (MOST_SHOWN, MOST_SHOWN)).parts
        tables = self._boxed(Page([*map(_rounded, matrices)]).html())
        cautions = linear._record.notes
        html = "".join(map(remark, cautions)) + Page([form]).html()
        html += folded("The matrices", tables) if self._is_large else tables
        html += _with_code(Page([str(notes).removeprefix("\n".join(cautions)).strip()]).html())
        causes = linear.inputs + linear.disturbances
        if causes and linear.outputs and len(linear.states) <= MOST_ANALYSED:
            html += linear[:, causes].gain()._repr_html_() or ""
        return html

    def poles(self) -> str:
        self._small_model("linear.modes()")
        linear = self._linear
        if not linear.states:
            return "<p>The model has no states, and so no poles.</p>"
        table = self._boxed(linear.modes()._repr_html_())
        return table + _picture(lambda ax: linear.plot.poles(ax=ax), "Poles and zeros", 1, 1)

    def step_responses(self) -> str:
        self._small_model("linear.plot.step()")
        whole = self._linear
        if not (whole.outputs and whole.inputs + whole.disturbances):
            return (
                "<p>A step response needs an input and an output. "
                "Name them in <code>compile(inputs=[…], outputs=[…])</code>.</p>"
            )
        linear = first_channels(whole)
        shown = linear.outputs + linear.inputs
        others = [n for n in whole.outputs + whole.inputs + whole.disturbances if n not in shown]
        text = "The linear model's answer to a step of size 1 in each input and disturbance."
        text += f" Left out: {listing(others)}." if others else ""
        shape = len(linear.outputs), len(linear.inputs)
        picture = _picture(lambda ax: linear.plot.step(ax=ax), "Step responses", *shape)
        return f"<p>{escape(text)}</p>{picture}"

    @property
    def _model(self) -> Model:
        assert self.model
        return self.model

    @property
    def _is_large(self) -> bool:
        return len(self._model.states) > MOST_UNBOXED

    def _boxed(self, html: str) -> str:
        return f'<div class="long">{html}</div>' if self._is_large else html

    def _by_unit(self) -> str:
        """The steady state's inputs and outputs, and then its states unit by unit."""
        point, states = self._point, set(self._model.states)
        listed, *notes = point._table().parts
        assert isinstance(listed, Grid)
        rows = [row for row in listed.rows if row[0] in ("input", "disturbance", "output")]
        watched = [name for name in self._model.outputs if name in states][:MOST_UNBOXED]
        rows += [["output", name, point[name], point.measure(name)] for name in watched]
        grids = (
            self._boxed(grid.html()) if len(grid.rows) > MOST_UNBOXED else grid.html()
            for grid in state_grids(point)
        )
        return Page([replace(listed, rows=rows), *notes]).html() + "".join(grids)

    def _small_model(self, call: str) -> Model:
        if (count := len(self._model.states)) > MOST_ANALYSED:
            raise ModelError(f"With {count} states, this is too long for a report. Use `{call}`.")
        return self._model

    @cached_property
    def _steady(self) -> Point | FlowsheetError:
        try:
            return self._model.steady_state()
        except FlowsheetError as error:
            return error

    @property
    def _is_steady(self) -> bool:
        return isinstance(self._steady, Point)

    @cached_property
    def _point(self) -> Point:
        point = self._steady if isinstance(self._steady, Point) else self._model.evaluate()
        return restated(point, *self.measures)

    @cached_property
    def _linear(self) -> LinearModel:
        return restated(self._model.linearize(self._point), *self.measures)


def first_channels(linear: LinearModel) -> LinearModel:
    """As many channels as fit one figure, with the disturbances as inputs."""
    causes = linear.inputs + linear.disturbances
    return linear[linear.outputs[:MOST_OUTPUTS], causes[:MOST_INPUTS]]


def remark(text: str) -> str:
    """A paragraph that stands out."""
    return f'<p class="remark">{_with_code(escape(text))}</p>'


def _with_code(html: str) -> str:
    return re.sub(r"`([^`<]+)`", r"<code>\1</code>", html)


def _rounded(part: str | Grid) -> str | Grid:
    """A table that fits a page."""
    if isinstance(part, str):
        return part
    rows = [[float(f"{c:.5g}") if isinstance(c, float) else c for c in r] for r in part.rows]
    return replace(part, rows=rows)


def _picture(plot: Callable[[Any], object], title: str, rows: int, columns: int) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    file, size = io.BytesIO(), (max(6.0, 2.8 * columns), max(3.4, 1.9 * rows))
    # Text stays text, so that the browser finds a font for a name in any script.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "report", "font.size": 9}):
        figure = Figure(size, layout="constrained")
        plot(figure.subplots(rows, columns, sharex=True))
        figure.savefig(file, format="svg", metadata={"Date": None})
    data = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{title}" src="data:image/svg+xml;base64,{data}">'
