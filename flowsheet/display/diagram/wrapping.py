"""A picture too wide for a page is cut into rows, as a line of text is."""

from __future__ import annotations

from bisect import bisect_right
from itertools import accumulate, pairwise

from flowsheet.display.diagram.figures import Figure
from flowsheet.display.diagram.geometry import around
from flowsheet.display.diagram.orientation import Orientation
from flowsheet.display.diagram.placement import GAP

ROW = 1400  # the width at which the smallest text can still be read on a page
SLACK = 200  # so much more is better than a row for one last figure, or a cut through more lines
MOST_CUT = 4  # lines; more of them, carried from row to row, could not be followed


def wrap(orientation: Orientation, figures: dict[str, Figure]) -> None:
    """Move the figures of a wide picture into rows, each of which reads from the left."""
    columns = _columns(figures)
    boxes = [
        around(figures[n].extent.moved(figures[n].x, figures[n].y) for n in c) for c in columns
    ]
    crossing = _crossings(orientation, columns)
    starts = [0]
    while boxes and boxes[-1].right - (left := boxes[starts[-1]].left) > ROW + SLACK:
        half, full, most = (
            bisect_right(boxes, left + width, key=lambda box: box.right)
            for width in (ROW // 2, ROW, ROW + SLACK)
        )
        cuts = range(max(half, starts[-1] + 1), len(boxes))
        fitting = sorted(range(cuts.start, most + 1), key=lambda k: (crossing[k], abs(k - full)))
        cut = next((k for k in (*fitting, *cuts) if crossing[k] <= MOST_CUT), None)
        if cut is None:
            break
        starts.append(cut)
    if len(starts) == 1:
        return
    bottom = 0
    for first, last in pairwise([*starts, len(columns)]):
        row = around(boxes[first:last])
        drop = bottom + GAP * (2 + crossing[first]) - row.top
        for name in (name for column in columns[first:last] for name in column):
            figures[name].x -= row.left
            figures[name].y += drop
        bottom = row.bottom + drop


def _columns(figures: dict[str, Figure]) -> list[list[str]]:
    """The figures from left to right, in the groups that no upright cut can part."""
    columns: list[list[str]] = []
    right = 0
    for name, figure in sorted(figures.items(), key=lambda pair: pair[1].x + pair[1].extent.left):
        extent = figure.extent.moved(figure.x, 0)
        if not columns or extent.left >= right:
            columns.append([])
            right = extent.right
        columns[-1].append(name)
        right = max(right, extent.right)
    return columns


def _crossings(orientation: Orientation, columns: list[list[str]]) -> list[int]:
    """How many lines a cut to the left of each column would cross."""
    place = {name: k for k, column in enumerate(columns) for name in column}
    changes = [0] * (len(columns) + 1)
    for link in orientation.links:
        left, right = sorted(place[orientation.figure(end)] for end in (link.source, link.target))
        changes[left + 1] += 1
        changes[right + 1] -= 1
    return list(accumulate(changes))
