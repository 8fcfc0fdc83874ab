"""Writes the picture. It has no style sheet and no ids, so that a page can hold many."""

from __future__ import annotations

from html import escape
from itertools import pairwise

from flowsheet.display.diagram.figures import Figure
from flowsheet.display.diagram.geometry import (
    LINE_HEIGHT,
    NAME_SIZE,
    VALUE_SIZE,
    Box,
    Point,
    Text,
    around,
    set_text,
    spanning,
    visible,
)
from flowsheet.display.diagram.routing import points_along
from flowsheet.language.sketch import Link

_INK, _VALUE_INK = "#1f2933", "#1d5b94"
_COLOURS = {"stream": _INK, "heat": "#d1541c", "signal": "#6b4fa8"}
_STROKES = {
    "stream": 'stroke-width="1.6"',
    "heat": 'stroke-width="1.6"',
    "signal": 'stroke-width="1.3" stroke-dasharray="5 4"',
}


def render(name: str, figures: list[Figure], lines: dict[Link, list[Point]]) -> str:
    boxes = [box.moved(figure.x, figure.y) for figure in figures for box in figure.solids]
    boxes += [spanning(a, b) for line in lines.values() for a, b in pairwise(line)]
    page = around(boxes or [Box(0, 0, 0, 0)]).grown(20)
    width, height = page.right - page.left, page.bottom - page.top
    upright = {
        point
        for line in lines.values()
        for a, b in pairwise(line)
        if a[0] == b[0]
        for point in list(points_along(a, b))[1:-1]
    }
    junctions = {point for line in lines.values() for point in line}
    crossed = upright - junctions
    return "\n".join(
        [
            # The classes keep a notebook from typesetting what lies between two $ signs.
            '<svg xmlns="http://www.w3.org/2000/svg" class="tex2jax_ignore mathjax_ignore" '
            f'role="img" viewBox="{page.left} {page.top} {width} {height}" '
            f'width="{width}" height="{height}" font-family="Helvetica, Arial, sans-serif" '
            f'color="{_INK}" stroke-linecap="round" stroke-linejoin="round">',
            f"<title>{_escaped(name)}</title>",
            # Its own paper keeps the picture legible on a dark page.
            f'<rect x="{page.left}" y="{page.top}" width="{width}" height="{height}" rx="8" '
            'fill="#fff"/>',
            *(_link(link, line, crossed) for link, line in lines.items()),
            *map(_figure, figures),
            "</svg>\n",
        ]
    )


def _figure(figure: Figure) -> str:
    parts = []
    texts = list(figure.texts)
    for item, symbol in figure.parts.items():
        parts.append(
            f'<g class="unit" stroke="{_INK}" stroke-width="1.6">'
            f"<title>{_escaped(f'{item.name} ({item.kind})')}</title>{symbol.art}</g>"
        )
        if symbol.inside:
            texts.append(set_text(symbol.inside, (0, 0), (0, 0)))
    content = "".join([*parts, *map(_text, texts)])
    return f'<g transform="translate({figure.x} {figure.y})">{content}</g>'


def _text(text: Text) -> str:
    left, top, right, _ = text.box
    anchor, x = (("start", left), ("middle", (left + right) // 2), ("end", right))[text.flush + 1]
    return "".join(
        f'<text x="{x}" y="{top + LINE_HEIGHT * n + 11}" text-anchor="{anchor}" '
        f'font-size="{NAME_SIZE if line.is_name else VALUE_SIZE}" '
        f'fill="{_INK if line.is_name else _VALUE_INK}">{_escaped(line.text)}</text>'
        for n, line in enumerate(text.lines)
    )


def _link(link: Link, line: list[Point], crossed: set[Point]) -> str:
    colour = _COLOURS[link.kind]
    joint = "↔" if link.kind == "heat" else "→"
    title = f"{link.source}.{link.source_port} {joint} {link.target}.{link.target_port}"
    # Heat may flow either way.
    tips = [line[-2:], line[1::-1]] if link.kind == "heat" else [line[-2:]]
    heads = "".join(f'<polygon points="{_arrowhead(*tip)}" fill="{colour}"/>' for tip in tips)
    outline = _outline(line, crossed, wavy=link.kind == "heat")
    return (
        f'<g class="{link.kind}"><title>{_escaped(title)}</title>'
        f'<path d="{outline}" fill="none" stroke="{colour}" {_STROKES[link.kind]}/>{heads}</g>'
    )


def _outline(line: list[Point], crossed: set[Point], *, wavy: bool) -> str:
    """A level line hops over each upright one that it crosses."""
    moves = [f"M{line[0][0]} {line[0][1]}"]
    for a, b in pairwise(line):
        dx, dy = _way(a, b)
        for x, y in list(points_along(a, b))[1:-1]:
            at_an_end = any(abs(x - p) + abs(y - q) < 20 for p, q in (line[0], line[-1]))
            if dx and (x, y) in crossed:
                moves.append(f"L{x - 5 * dx} {y}a5 5 0 0 {int(dx > 0)} {10 * dx} 0")
            elif wavy and not at_an_end:
                moves.append(
                    f"L{x - 5 * dx} {y - 5 * dy}q{2.5 * dx + 6 * dy} {2.5 * dy + 6 * dx} "
                    f"{5 * dx} {5 * dy}t{5 * dx} {5 * dy}"
                )
        moves.append(f"L{b[0]} {b[1]}")
    return "".join(moves)


def _arrowhead(before: Point, tip: Point) -> str:
    dx, dy = _way(before, tip)
    x, y = tip[0] - 10 * dx, tip[1] - 10 * dy
    return f"{tip[0]},{tip[1]} {x + 4 * dy},{y + 4 * dx} {x - 4 * dy},{y - 4 * dx}"


def _way(a: Point, b: Point) -> Point:
    return (b[0] > a[0]) - (b[0] < a[0]), (b[1] > a[1]) - (b[1] < a[1])


def _escaped(text: str) -> str:
    return escape(visible(text), quote=False)
