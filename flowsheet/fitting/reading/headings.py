"""A column's name and its measure, from the rows above it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from flowsheet.fitting.reading import words
from flowsheet.measures.catalogue import read
from flowsheet.measures.grammar import Unreadable

_BRACKET = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}")
_DOTTED = re.compile(r"\w\.[^\W\d]\w*(?:\[[^\]]*\]|\.\w+)*$")
_NO_MEASURE = re.compile(
    r"[-–—]*|n/?a|none|unitless|dimensionless|counts?|ph|a\.? ?u\.?|arb\.?.*|rn|ts|#|0/1|on/off",
    re.I,
)
# pint would read PV as petavolts, and R1 as degrees Rankine.
_LABEL = re.compile(
    r"PV|SP|MV|CV|OP|PS|TC|RH|PT|FT|[\d\s.]+|(?!M[23]$|FT[23]$)[A-Z]+ ?\d+[A-Z]?|[a-zA-Z] [a-zA-Z]$"
    r"|(?![shdmgtlKCFWVALJNM])[a-zA-Z]|(?i:re|ref|set|at|as|am|pm|point|line|bit|pt|gas|mean|dry)"
)
_LIKE_A_MEASURE = re.compile(
    r"[°%‰^²³]|^deg|^[^\s/]{1,8} ?/ ?[^\s/]{1,8}(?:/\w+)?$"
    r"|^(?:[kKmM]*(?i:tons?|btu|bbl|gal|lb|bpd|scf\w?|s?lpm|sccm)|[NS]m3|ppt|mt|MT)$"
)
_CASED = (
    "kg hr min sec kW kWh kJ Pa kPa hPa MPa bar barg bara mbar mm cm ft mol kmol lb lbs gal mg "
    "ppm Hz mA atm mmHg day volts amps watts kilowatts newtons pascals joules liters litres "
    "meters metres grams kilograms inches feet gallons pounds"
)
_CAPITALS = {name.upper(): name for name in _CASED.split()}
_CYRILLIC = dict(
    pair.split("=")
    for pair in [
        "Вт=W",
        "кВт=kW",
        "МВт=MW",
        "Па=Pa",
        "кПа=kPa",
        "МПа=MPa",
        "бар=bar",
        "кг=kg",
        "т=t",
        "м=m",
        "мм=mm",
        "л=L",
        "ч=h",
        "мин=min",
        "с=s",
        "К=K",
        "моль=mol",
    ]
)
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"^(?:Â°|[?\ufffd*ø¡]|ï¿½|(?i:deg(?:rees?)?|grad|gr)[ ._]*)([CFK])$", r"°\1"),
        (r"^(?i:wt|mass|gew)[-. ]*%$", "% w/w"),
        (r"^(?i:vol)[-. ]*%$", "% v/v"),
        (r"^(?i:mole?)[-. ]*%$", "%"),
        (r"^°[Сс]$", "°C"),  # the Cyrillic letter
        (r"^°K$", "K"),
        (r"[а-яА-Я]+", lambda word: _CYRILLIC.get(word[0], word[0])),
        (r"Â(?=[°µ²³])", ""),
        (r"^% ?(?i:rh|r\.?f\.?|open|full|level|span)$|^(?i:rh) ?%$", "%"),
        (r"(?<=/)(?:H|S|D)\b|\bT(?=/)|\bM(?=[23²³]|/[SH]\b)|^G(?=/L)", lambda x: x[0].lower()),
        (r"^ML(?=/MIN)", "mL"),
        (r"^(m3|kg|[lL])_?(?:per_)?(h|hr|s|min)$|^(t|mol|mg|g)_(?:per_)?(h|s|L|l)$", r"\1\3/\2\4"),
    ]
]
# Without brackets, only what can be nothing else: the ends of `F_in` and `T_h` are no measures.
_UNMISTAKABLE = re.compile(
    r"""(?:^|[\s_,]+(?:in\ )?|(?=[°℃%]))(
        (?:°|º|(?i:deg)[ _]?)[CFcf]|[℃℉%]|\w{1,4}[²³]?/(?i:s|min|hr?|d|day|m?l|kg|mol|c?m[23²³]?)
      | (?i:celsius|fahrenheit|kelvin|[km]?pa|hpa|m?bar[ga]?|psi[ga]?|kwh?|rpm|gpm|lpm|pct|percent)
      | (?i:ppm)|mm|cm|kg|MW|mV|mA|(?:m3|kg|[lL])_?(?:per_)?(?:h|hr|min)
      | (?:m3|kg|L|mol|mg|g)_(?:per_)?[sL]
    )$""",
    re.VERBOSE,
)
_TEMPERATURE = re.compile(r"(?i:temp).*?[\s_]([CFKcf])$")
_LENGTH = re.compile(r"level|height|depth|length|position|diam|thick|width|rain|^[hHLxz]\b", re.I)
_DURATION = re.compile(r"^t\b|(?i:\b(?:tau|age|duration|period|delay|hrt|srt))|τ")


@dataclass(frozen=True)
class Heading:
    """`text` is as written, and `name` is that without its measure.

    `unread` is what stands where a measure would, and is not understood. `others` are further
    texts above the column, by which it may also be asked for.
    """

    text: str = ""
    name: str = ""
    measure: str = ""
    unread: str = ""
    others: tuple[str, ...] = ()

    @property
    def is_time(self) -> bool:
        """Whether the name says that this is the time, and nothing else."""
        name = _BRACKET.sub("", self.name).partition(",")[0].strip()
        span = name.lower() in words.SPANS and len(name) > 3
        return bool(name in ("t", "ts") or span or words.TIME.match(name))


def aside(heading: Heading) -> str:
    """What stands in brackets at the end of a heading, and was not taken for a measure."""
    found = re.search(r" [(\[]([^()\[\]]+)[)\]]$", heading.name)
    return found[1] if found else ""


@lru_cache(maxsize=4096)
def measure_of(text: str) -> str | None:
    """A measure as loggers spell it, in a spelling that is understood. None if it is not one."""
    text = text.strip()
    if found := _BRACKET.fullmatch(text):
        text = found[found.lastindex or 0].strip()
    if _NO_MEASURE.fullmatch(text):
        return ""
    if _LABEL.fullmatch(text) or len(text) > 30:
        return None
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)  # type: ignore[call-overload]
    for spelling in re.sub("[A-Za-z]+", _in_its_case, text), words.SPANS.get(text.lower(), "?"):
        with suppress(Unreadable):
            read(spelling, thermal=True)
            return spelling
    return None


def headings_of(rows: Sequence[Sequence[str]], main: int, width: int) -> list[Heading]:
    """The headings that are in row `main`, with what the rows around it add."""
    if not rows:
        return [Heading()] * width
    rows = [[" ".join(unicodedata.normalize("NFC", cell).split()) for cell in row] for row in rows]
    lettered = any(re.search(r"[(\[]B[)\]]", text) for text in rows[main])
    others = [(k, row) for k, row in enumerate(rows) if k != main]
    stated = next((row for k, row in others if is_measures(row, below=k > main)), None)
    above = rows[main - 1] if main and rows[main - 1] is not stated else [""] * width
    repeats = Counter(rows[main])
    headings, group = [], ""
    for k, text in enumerate(rows[main]):
        texts = tuple(row[k] for _, row in others if row[k] and row is not stated)
        group = above[k] or group
        if repeats[text] > 1 and text and group and not words.TIME.match(text):
            text, texts = f"{group} {text}", (*texts, text, group)
        heading = parsed(text or (texts[0] if texts else ""), lettered)
        if not heading.is_time and any(parsed(other).is_time for other in texts) and k == 0:
            heading = next(h for h in map(parsed, texts) if h.is_time)  # under "Tag name"
        for other in map(parsed, (row[k] for j, row in others if j > main and row is not stated)):
            if other.measure and not heading.measure and (heading.is_time or not other.is_time):
                heading = replace(heading, measure=other.measure)
        if stated and stated[k] and not words.UNITS.match(stated[k]):
            heading = _with_measure(heading, stated[k])
        headings.append(replace(heading, others=texts))
    return headings


def is_measures(row: Sequence[str], *, below: bool = True) -> bool:
    """Whether a row states measures. One above the headings must be labelled so."""
    cells = [cell for cell in row if cell]
    if len(cells) > 1 and words.UNITS.match(cells[0]) and not words.TIME.match(cells[1]):
        return any(measure_of(cell) is not None for cell in cells[1:])
    if not below or not cells or any(cell == "t" or words.TIME.match(cell) for cell in cells):
        return False
    known = [
        measure_of(cell) is not None or _BRACKET.fullmatch(cell) or _LIKE_A_MEASURE.search(cell)
        for cell in cells
        if cell not in ("Min", "Max") and not re.search("(?i)yy|hh|mm:", cell)
    ]
    return 2 * sum(map(bool, known)) >= max(len(known), 1)


@lru_cache(maxsize=4096)
def parsed(text: str, lettered: bool = False) -> Heading:
    """One cell as a heading. Among `lettered` ones, (A) and (C) are no amperes or degrees."""
    doubtful = Heading(text, text)
    for found in reversed(list(_BRACKET.finditer(text))):
        before, inside = text[: found.start()], found[found.lastindex or 0].strip()
        if (found[2] is not None and _DOTTED.search(before)) or before.endswith("der"):
            continue
        name = " ".join(f"{before.rstrip(' _,/')} {text[found.end() :]}".split()) or text
        heading = _with_measure(Heading(text, name), inside.removeprefix("in "))
        if heading.is_time and heading.unread:
            return heading
        if not heading.unread and not _is_label(inside, heading, lettered):
            return heading
        if not doubtful.unread and (_LIKE_A_MEASURE.search(inside) or inside in ("in", "min", "g")):
            doubtful = Heading(text, name, unread=inside)
    return _unbracketed(text) or doubtful


def _unbracketed(text: str) -> Heading | None:
    if _DOTTED.search(text) and not re.search(r"[\s/]", text):
        return None
    bare = _BRACKET.sub("", text).strip()
    if (span := words.SPANS.get(bare.lower())) and (len(bare) > 1 or bare == "s"):
        return Heading(text, text if len(bare) > 3 else "time", span)
    if found := re.fullmatch(r"(.+?)(?:[\s_,/.-]+(?:in[ _])?|(?<=[a-z])(?=[A-Z]))(\w+)", bare):
        stem, span = found[1], words.SPANS.get(found[2].lower())
        if span and (Heading(name=stem).is_time or words.ABOUT_TIME.search(stem)):
            return Heading(text, stem if Heading(name=stem).is_time else text, span)
    parts = re.fullmatch(r"(.+?)(?: / |, | in |/(?=[°%]|K$))(\S+)", bare)
    if parts and (measure := measure_of(parts[2])) and not _is_label(parts[2], Heading(), True):
        return Heading(text, parts[1], measure)
    if found := _UNMISTAKABLE.search(bare) or _TEMPERATURE.search(bare):
        stem = bare[: found.start(1)]
        measure = measure_of(found[1].upper() if len(found[1]) == 1 else found[1])
        if measure and not re.fullmatch("[^pP]_bar|.*_Pa", bare[:5] if len(stem) < 3 else ""):
            return Heading(text, text if stem.endswith("_") else stem.strip(" ,-") or text, measure)
    stem, _, below = bare.partition("/")  # a quantity over its measure, as in p/bar
    plausible = below in ("m", "W") or (len(below) > 1 and not below.isupper())
    if plausible and (measure := measure_of(below)) and below.lower() not in words.SPANS:
        return None if below == "in" else Heading(text, stem.strip() or text, measure)
    return None


def _with_measure(heading: Heading, text: str) -> Heading:
    span = words.SPANS.get(text.strip("()[] .").lower())
    if span and (heading.is_time or words.ABOUT_TIME.search(heading.name)):
        return replace(heading, measure=span, unread="")
    measure = measure_of(text)
    if measure is None or (_is_label(text, heading, False) and text[0] in "°dDg"):
        return heading if heading.measure else replace(heading, unread=text)
    return replace(heading, measure=measure or heading.measure, unread="")


def _is_label(text: str, heading: Heading, lettered: bool) -> bool:
    """Whether what could be a measure more likely tells this column from its neighbours."""
    name = heading.name
    if re.fullmatch(r"(?i)°|deg(?:rees?)?", text):  # of which scale?
        return not re.search(r"(?i)angle|dir|phase", name)
    if text == "g":
        return bool(re.search(r"(?i)accel|vibrat", name))
    if text == "in":
        return not _LENGTH.search(name)
    if text == "min":
        return not (heading.is_time or words.ABOUT_TIME.search(name) or _DURATION.search(name))
    if text in ("A", "C", "F") and not re.match(r"(?i).*temp|t\b|.*current", name):
        return lettered or bool(re.match(r"(?i)conc|[cxy]$", name))
    return False


def _in_its_case(word: re.Match[str]) -> str:
    """Historians write KG and KPA, and people Kg and kw. An M or an m may be meant as it is."""
    meant = _CAPITALS.get(word[0].upper(), word[0])
    return (
        meant
        if word[0].isupper() or word[0][0] not in "mM" or (len(meant) > 2 and meant != "MPa")
        else word[0]
    )
