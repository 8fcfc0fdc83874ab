"""Put a report's sections on one page."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from html import escape
from pathlib import Path

from flowsheet.display.report.mathml import font_face
from flowsheet.display.report.sections import Study, remark
from flowsheet.errors import FlowsheetError, FlowsheetWarning
from flowsheet.measures import Restatement
from flowsheet.model import Model
from flowsheet.plant import Flowsheet

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="generator" content="flowsheet report">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
"""

_STYLE = """
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #1f2933;
  background: #fff; max-width: 68rem; margin: 2rem auto; padding: 0 1.5rem; }
h1 { margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 1.2rem; border-bottom: 1px solid #cbd2d9; margin: 2rem 0 .7rem; }
nav a { color: #1d5b94; margin-right: 1.1rem; text-decoration: none; display: inline-block; }
section > div { overflow-x: auto; }
table { border-collapse: collapse; margin: .4rem 0 1.1rem; font-size: 14px;
  font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; white-space: nowrap; }
th, td { padding: .12rem .65rem; white-space: nowrap; }
th { border-bottom: 1px solid #9aa5b1; font-weight: 600; }
tbody tr:nth-child(even) { background: #f5f7fa; }
#check td:last-child, #poles td:last-child { white-space: normal; }
math { font-family: "Report Math", math; font-size: 18px; padding: .25em 0; }
.equations tbody tr { background: none; }
.equations td { padding: .15rem 0; vertical-align: baseline; white-space: normal; }
.equations td:first-child { text-align: right; width: 1%; }
.equations td.words { text-align: left; color: #52606d; padding-top: .5rem; }
.remark { border-left: 3px solid #d1541c; background: #fdf3ee; padding: .4rem .8rem;
  white-space: pre-line; }
.long { max-height: 32rem; overflow: auto; border: 1px solid #cbd2d9; padding: 0 .6rem; }
summary { cursor: pointer; color: #1d5b94; }
#streams th { white-space: normal; }
svg, img { max-width: 100%; height: auto; }
@media print { nav { display: none; } h2 { break-after: avoid; } .long { max-height: none; } }
"""


def report_page(plant: Model | Flowsheet, measures: Sequence[str] = ()) -> str:
    """The page's HTML. A section that cannot be made says why, and the others stand."""
    study = Study(plant, Restatement(tuple(measures)).targets)
    makers = {"Diagram": study.diagram, "Check": study.check}
    if study.model:
        makers |= {"Equations": study.equations, "Recipe": study.recipe}
        makers |= {} if study.is_batch() else {"Steady state": study.steady_state}
    sections = _made(makers)
    if study.model and not study.is_batch() and study.has_point():
        makers = {
            "Streams": study.streams,
            "Linear model": study.linear_model,
            "Poles": study.poles,
            "Step responses": study.step_responses,
        }
        sections |= _made(makers)
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    font = font_face(sections["Equations"]) if "Equations" in sections else ""
    return "\n".join(
        [
            f"{_HEAD}<title>{escape(plant.name)}</title>",
            f"<style>{font}{_STYLE}</style></head><body><h1>{escape(plant.name)}</h1><nav>",
            *(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items()),
            "</nav>",
            *(
                f'<section id="{anchors[title]}"><h2>{title}</h2><div>{html}</div></section>'
                for title, html in sections.items()
            ),
            "</body></html>\n",
        ]
    )


def is_report(path: Path) -> bool:
    """Whether a file is a report that was written earlier."""
    if not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(len(_HEAD)) == _HEAD


def _made(makers: Mapping[str, Callable[[], str]]) -> dict[str, str]:
    return {title: html for title, make in makers.items() if (html := _guarded(make))}


def _guarded(make: Callable[[], str]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FlowsheetWarning)
        try:
            html = make()
        except FlowsheetError as error:
            html = remark(str(error))
    texts = (str(w.message) for w in caught if issubclass(w.category, FlowsheetWarning))
    return "".join(r for r in map(remark, dict.fromkeys(texts)) if r not in html) + html
