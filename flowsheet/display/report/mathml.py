"""Equations as MathML, which a browser typesets with no script, and the font that it needs."""

from __future__ import annotations

import base64
import io
import re
import string
from html import escape, unescape
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element

# Marks the start of a user's name. The printer lets no unprintable character into one.
_NAME = "\ue000"
# A browser sets a letter in italics by swapping it for one of these.
_ITALICS = (0x210E, *range(0x1D434, 0x1D468), *range(0x1D6E2, 0x1D71C))


def equations_html(latex: str) -> str:
    """An `aligned` block as a table."""
    return rows_html(latex_rows(latex))


def latex_rows(latex: str) -> list[str]:
    """The lines of an `aligned` block."""
    body = latex.removeprefix("\\begin{aligned}").removesuffix("\\end{aligned}")
    return [*filter(None, map(str.strip, body.split("\\\\[4pt]")))]


def rows_html(lines: list[str]) -> str:
    """Such lines as a table, in which a long sum wraps between its terms."""
    rows = []
    for line in lines:
        if line.startswith("&"):
            rows.append(f'<tr><td colspan="2" class="words">{_sentence(line[1:])}</td></tr>')
            continue
        left, _, right = line.partition(" &")
        terms = "<wbr>".join(map(_math, _terms(_parsed(re.sub("^:=", "≔", right)))))
        rows.append(f"<tr><td>{_math(_parsed(left))}</td><td>{terms}</td></tr>")
    return f'<table class="equations">{"".join(rows)}</table>'


def font_face(text: str) -> str:
    """CSS that embeds the part of STIX Two Math, under the Open Font License, that a text uses.

    Without a mathematical font a browser cannot stretch a bracket or a root, and many have none.
    """
    from fontTools import subset  # type: ignore[import-untyped]
    from fontTools.ttLib import TTFont  # type: ignore[import-untyped]

    spec = find_spec("ziamath")
    fonts = Path(spec.origin).parent.glob("fonts/STIXTwoMath*") if spec and spec.origin else ()
    if (path := next(iter(fonts), None)) is None:
        return ""
    font, file = TTFont(path, recalcTimestamp=False, recalcBBoxes=False), io.BytesIO()
    options = subset.Options(layout_features=[], hinting=False, name_IDs=["*"])
    options.drop_tables += ["GSUB", "GPOS", "FFTM"]
    cutter = subset.Subsetter(options)
    cutter.populate(unicodes=_ITALICS, text=f"{text}{string.printable}√")
    cutter.subset(font)
    font.flavor = "woff"
    font.save(file)
    data = base64.b64encode(file.getvalue()).decode()
    return f'@font-face {{ font-family: "Report Math"; src: url(data:font/woff;base64,{data}); }}'


def _sentence(latex: str) -> str:
    """Words alone can wrap. Among formulas they are typeset with them."""
    if words := re.fullmatch(r"\\text\{([^{}]*)\}", latex):
        return escape(words[1])
    return _math(_parsed(latex))


def _parsed(latex: str) -> list[Element]:
    latex = latex.replace(r"{d\mathrm{", r"{d\,\mathrm{")
    (row,) = convert_to_element(latex.replace(r"\mathrm{", rf"\mathrm{{\text{{{_NAME}}}"))
    for element in row.iter():
        # The converter leaves character references in its text, for a serializer that is unsafe.
        element.text = element.text and unescape(element.text)
        if element.text == "≔":  # which it takes for a letter
            element.tag = "mo"
    for element in list(row.iter("mrow"))[1:]:
        if len(element) and element[0].text == _NAME:
            name = "".join(element.itertext())[1:].replace("∧", "^")
            element.clear()
            element.tag, element.text, element.attrib = "mi", name, {"mathvariant": "normal"}
    for group in row.iter("mrow"):
        for before, sign in pairwise(group):
            if sign.text == "−" and (before.text in ("=", "≔") or before.get("form") == "prefix"):
                sign.set("form", "prefix")
    return list(row)


def _terms(elements: list[Element]) -> list[list[Element]]:
    terms: list[list[Element]] = []
    for place, element in enumerate(elements):
        if not place or (place > 1 and element.tag == "mo" and element.text in ("+", "−")):
            element.set("form", "infix")
            terms.append([])
        terms[-1].append(element)
    return terms


def _math(elements: list[Element]) -> str:
    math = Element("math", displaystyle="true")
    math.extend(elements)
    return tostring(math, encoding="unicode", short_empty_elements=False)
