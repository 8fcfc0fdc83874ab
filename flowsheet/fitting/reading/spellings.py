"""Which parts of a cell's text are a number, or a date and a time of day."""

from __future__ import annotations

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from flowsheet.fitting.reading import words
from flowsheet.fitting.reading.headings import measure_of

Span = tuple[int, int]

_LONGEST = 80
_DIGITS = r"""(?:
    (?P<both>\d{1,3}[.,]\d{3})(?![\d.,eEdD])
  | (?P<whole>\d+|\d{1,3}(?:[ '’]\d{3})+)(?:(?P<mark>[.,])\d*)?
  | (?P<bare>[.,])\d+
  | (?P<point>\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d*)?)
  | (?P<comma>\d{1,3}(?:\.\d{3})+(?:,\d*)?)
)(?:[eEdD][-+]?\d+)?"""
_NUMBER = re.compile(
    rf"""(?:="|')?(?:(?P<bracket>\()|(?P<sign>[-+])\ ?)?(?P<digits>{_DIGITS})
    (?(bracket)\)|(?P<minus>-)?)"?\ ?(?P<measure>(?:[%°‰]|[^\W\d_]).{{0,11}})?""",
    re.VERBOSE,
)
_CLOCK = re.compile(
    r"""(?<![\d:])(?P<h>\d+)\ ?[:時时시h]\ ?(?P<m>\d\d?)
        (?:(?:[:分분]\ ?)(?P<s>\d\d?)(?:[.,:](?P<f>\d+))?[秒초]?|[.,](?P<tenths>\d+)|[分분])?""",
    re.VERBOSE,
)
_DOTTED_CLOCK = re.compile(
    r"(?<=\d{2}[ T_])(?P<h>\d\d?)[.-](?P<m>\d\d)(?:[.-](?P<s>\d\d)(?:[.,](?P<f>\d+))?)?$"
)
_PACKED_CLOCK = re.compile(
    r"(?<=^\d{8}[ T_-])(?P<h>\d\d)(?P<m>\d\d)(?:(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?"
)
# SAS and web servers join the year to the clock with a colon: 01JAN2026:08:30:00.
_JOINED_YEAR = re.compile(r"(\d[-/]?[A-Za-z]{3}[-/]?\d\d(?:\d\d)?):(?=\d\d?:\d\d)")
_OFFSET = re.compile(r" ?(?:UTC|GMT)?(?P<sign>[-+])(?P<h>\d\d?)(?::?(?P<m>\d\d))?(?: [A-Z]{3,4})?$")
_HALF_DAY = re.compile(r"(?<![^\W\d])(?:([ap])\.? ?m\b\.?)|(午前|上午|오전)|(午後|下午|오후)", re.I)
_DAYS = re.compile(r"(\d+) ?(?:days?|d),? *\+?")
_FILLERS = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|de|of|at|um|uhr|г|klo?)\b|(?<=\d)(?:st|nd|rd|th)\b"
    r"|(?<=\d)T(?= )|[年月日년월일]",
    re.IGNORECASE,
)


class Numeral(NamedTuple):
    """Where the digits stand. `mark` is the decimal mark that they prove, if they prove one.

    The `doubtful` mark of 1,234 or 1.234 may part thousands or decimals.
    """

    digits: Span
    sign: int
    mark: str
    doubtful: str
    measure: str


class Stamp(NamedTuple):
    """Where the fields of a time stand: `date` as written, and `clock` by h, m, s and f."""

    date: tuple[Span, ...]
    month: int
    days: Span | None
    clock: dict[str, Span]
    half_day: str
    zone: float | None
    offset: tuple[int, Span, Span | None] | None


@lru_cache(maxsize=4096)
def numeral(text: str) -> Numeral | None:
    """The number in a cell. All cells with digits in the same places have the same."""
    # The digits are masked, since one cell stands for all of its shape.
    found = _NUMBER.fullmatch(re.sub("[0-9]", "9", text)) if len(text) <= _LONGEST else None
    if not found:
        return None
    measure = measure_of(text[slice(*found.span("measure"))]) if found["measure"] else ""
    if measure is None:
        return None
    doubtful = found["both"][-4] if found["both"] else ""
    mark = found["mark"] or found["bare"] or ("." if found["point"] else "," * bool(found["comma"]))
    negative = found["bracket"] or found["minus"] or found["sign"] == "-"
    return Numeral(found.span("digits"), -1 if negative else 1, mark, doubtful, measure)


@lru_cache(maxsize=4096)
def stamp(text: str) -> Stamp | None:
    """The date, the time of day or the duration in a cell, as for `numeral`."""
    if len(text) > _LONGEST or not re.search("[0-9]", text):
        return None
    rest = re.sub(r"""^[\['"#]|[\]'"#]$""", " ", text).rstrip()
    rest = _JOINED_YEAR.sub(r"\1 ", rest)
    clock: dict[str, Span] = {}
    half_day, zone, offset = "", None, None
    if found := _CLOCK.search(rest) or _PACKED_CLOCK.search(rest) or _DOTTED_CLOCK.search(rest):
        clock = {name: found.span(name) for name, digits in found.groupdict().items() if digits}
        if "tenths" in clock:  # as a spreadsheet shows minutes and seconds
            clock = {"m": clock["h"], "s": clock["m"], "f": clock["tenths"]}
        end, rest = found.end(), _blanked(rest, found)
        if half := _HALF_DAY.search(rest):
            half_day, rest = (half[1] or ("a" if half[2] else "p")).lower(), _blanked(rest, half)
        if shift := _OFFSET.search(rest, end):
            minutes = shift.span("m") if shift["m"] else None
            offset = (-1 if shift["sign"] == "-" else 1, shift.span("h"), minutes)
            rest = _blanked(rest, shift)
        for name in re.compile(r"\b[A-Z]{1,4}\b").finditer(rest, end):
            if name[0] in words.ZONES:
                zone, rest = words.ZONES[name[0]], _blanked(rest, name)
        if (days := _DAYS.fullmatch(rest)) or not rest.strip():
            return Stamp((), 0, days.span(1) if days else None, clock, half_day, zone, offset)
    date = _date(_FILLERS.sub(lambda filler: " " * len(filler[0]), rest), bool(clock))
    return date and Stamp(*date, None, clock, half_day, zone, offset)


def _date(text: str, has_clock: bool) -> tuple[tuple[Span, ...], int] | None:
    if re.search(r"[^\w\s,./:-]", text):
        return None
    spans = [found.span() for found in re.finditer("[0-9]+", text)]
    sizes = [end - start for start, end in spans]
    names = re.findall(r"[^\W\d_]+", text.lower())
    if not names and sizes == [8] and has_clock:
        start = spans[0][0]
        return ((start, start + 4), (start + 4, start + 6), (start + 6, start + 8)), 0
    if not set(sizes) <= {1, 2, 4} or sizes.count(4) > 1 or len(names) > 2:
        return None
    if names:
        starts = [start for start in words.MONTHS if names[-1].startswith(start)]
        if starts and (len(spans) == 2 or (has_clock and sizes in ([1], [2]))):
            return tuple(spans), words.MONTHS[max(starts, key=len)]
        if not (has_clock and len(names) == 1 and len(names[0]) <= 3):  # a weekday, as in German
            return None
    if len(spans) == 3 and sizes[1] < 4 and "," not in text[spans[0][0] : spans[2][1]]:
        marks = {text[one[1] : other[0]].strip() for one, other in pairwise(spans)}
        if len(marks) == 1 and (marks != {""} or 4 in sizes):
            return tuple(spans), 0
    return (tuple(spans), 0) if has_clock and len(spans) == 2 and 4 not in sizes else None


def _blanked(text: str, found: re.Match[str]) -> str:
    return text[: found.start()] + " " * len(found[0]) + text[found.end() :]
