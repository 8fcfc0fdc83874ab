"""From lines of text to a sheet, whatever parts their cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from flowsheet.fitting.reading import words
from flowsheet.fitting.reading.cells import NUMBER, STAMP, Column, Sheet, kind

_SEPARATORS = "\t", ";", ",", "|", " "
_LONGEST_CELL, _BLOCK = 20, 200  # lines
_CONTROLS = re.compile("\x1b\\[[0-9;]*m|[\0\x1a\ufeff]")
_MONITOR = re.compile(r"^(\d\d:\d\d:\d\d[.:]\d+) -> ?", re.MULTILINE)  # Arduino's serial monitor
_LABELLED = re.compile(
    r"([^\W\d][\w .()\[\]/°%-]{0,40}?) ?[:=]\s*"
    r"([-+]?\d[\d.:]*(?:[eE][-+]?\d+)?(?: ?[^\s,;:=|]{1,6}(?=$|[,;|\t]|\s+[^\s:=]))?|nan)"
)
_SPACED_CELL = re.compile(
    r""" "[^"]*" | (?:\d[\d./-]{5,}\d|\d\d?[- ][A-Za-z]{3}[- ]\d{2,4})\ \d\d?:\S+(?:\ [AP]M\b)?
    | \S+(?:\ [AP]M\b|\ [(\[][^)\]]*[)\]](?!\ [(\[]))? """,
    re.VERBOSE,
)


def sheet_of_text(text: str) -> Sheet:
    """The cells of CSV, TSV, or a logger's lines."""
    if any(mark in text for mark in "\x1b\0\x1a\ufeff"):
        text = _CONTROLS.sub("", text)
    text = re.sub("\r+\n", "\n", text).replace("\r", "\n") if "\r" in text else text
    lines = text.split("\n")
    sample = _sample(lines)
    if labelled := _labelled(lines, sample):
        return labelled
    if all(re.fullmatch(r'"(?:[^"]|"")*"', line) for line in sample) and len(sample) > 1:
        inner = [line[1:-1].replace('""', '"') for line in lines]
        if re.search(r"[,;\t]", inner[0]):  # CSV that a spreadsheet held in its first column
            lines, sample = inner, _sample(inner)
    bare = [_MONITOR.sub("", line) for line in sample]
    separator = max(_SEPARATORS, key=lambda mark: _merit(bare, mark))
    if bare != sample:
        width = _usual_width(bare, separator)
        lines = [_unmonitored(line, separator, width) for line in lines]
        sample = _sample(lines)
    if separator == "\t" and _is_padded_with_tabs(sample):
        lines = [re.sub("\t+", "\t", line) for line in lines]
        sample = _sample(lines)
    width = _usual_width(sample, separator)
    numbers = np.arange(1, len(lines) + 1)
    if '"' in text and separator != " " and any(line.count('"') % 2 for line in lines):
        lines, starts = _records(lines, separator, width)
        numbers = np.array(starts)
    sheet = Sheet.of(_split(lines, separator, width))
    sheet.numbers, sheet.separator = numbers, separator
    _complete_labview(sheet, lines)
    return sheet


def _sample(lines: list[str]) -> list[str]:
    some = lines[:60] + lines[60 :: len(lines) // 60 + 1]
    return [line[:5000] for line in some if line.strip()]


def _is_value(cell: str) -> bool:
    return kind(cell) in (NUMBER, STAMP)


def _merit(sample: list[str], separator: str) -> float:
    """How much of the text a separator turns into numbers and times."""
    merit = 0.0
    for row in _split(sample, separator, 0):
        cells = [cell for cell in Column.of(row[:12]).texts.tolist() if cell]
        if len(cells) > 1:
            # A cell that holds a likelier separator is a sign that this one is wrong.
            whole = not any(mark in cell for cell in cells for mark in "\t;" if mark != separator)
            share = sum(len(cell) for cell in cells if _is_value(cell)) / sum(map(len, cells))
            merit += share * (1 if whole else 0.5)
    return merit * (0.7 if separator == " " else 1)


def _unmonitored(line: str, separator: str, width: int) -> str:
    """The monitor's stamp as a first cell. It stamps the sketch's headings too."""
    if not (found := _MONITOR.match(line)):
        return line
    rest = line[found.end() :]
    cells = next(_split([rest], separator, width))
    if any(_is_value(cell.strip()) for cell in cells):
        return f"{found[1]}{separator}{rest}"
    return f"time{separator}{rest}" if len(cells) == width else rest


def _is_padded_with_tabs(sample: list[str]) -> bool:
    """Whether headings and numbers are as many in each line, but not in the same places."""
    rows = [line.rstrip().split("\t") for line in sample if "\t" in line.strip()]
    counts = {len([cell for cell in row if cell.strip()]) for row in rows}
    headed = bool(rows) and not any(_is_value(cell.strip()) for cell in rows[0])
    lined_up = len({len(row) for row in rows}) == 1
    return headed and len(counts) == 1 and not lined_up and all(row[0] for row in rows)


def _usual_width(sample: list[str], separator: str) -> int:
    """The width of the rows that hold most of the values."""
    counts = Counter[int]()
    for row in _split(sample, separator, 0):
        counts[len(row)] += sum(_is_value(cell.strip()) for cell in row[:12])
    return max(counts, key=counts.__getitem__, default=1)


def _split(lines: list[str], separator: str, width: int) -> Iterator[Sequence[str]]:
    if separator == " ":
        yield from (_spaced(line, width) for line in lines)
        return
    for start in range(0, len(lines), _BLOCK):
        block = lines[start : start + _BLOCK]
        if '"' not in "".join(block) or max(map(len, block)) > csv.field_size_limit():
            yield from [line.split(separator) for line in block]
        elif len(rows := _quoted(block, separator)) == len(block):
            yield from rows
        else:  # a quote was left open
            yield from (_quoted([line], separator)[0] for line in block)


def _quoted(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:  # the open quote made a cell that is too long
        return []


def _spaced(line: str, width: int) -> list[str]:
    """A space may also stand inside a heading, a time stamp or a word such as `I/O Timeout`."""
    line = line.strip().removeprefix("# ")
    if len(cells := line.split()) == width and ":" not in line and '"' not in line:
        return cells
    if len(cells := re.split(r"\s{2,}|\t", line)) != width or width < 2:
        cells = _SPACED_CELL.findall(line)
    if len(cells) == width + 1 and words.TIME.match(both := " ".join(cells[:2])):
        cells[:2] = [both]  # "Date Time", above a stamp
    if len(cells) > width > 1 and any(map(_is_value, cells)):
        runs = [(is_value, list(run)) for is_value, run in groupby(cells, _is_value)]
        joined = [cell for is_value, run in runs for cell in (run if is_value else [" ".join(run)])]
        cells = joined if len(joined) == width else cells
    return [cell.strip('"') for cell in cells]


def _records(lines: list[str], separator: str, width: int) -> tuple[list[str], list[int]]:
    """Lines joined where a quoted cell spans them, and the number of each one's first.

    A quote that nobody closed must not swallow the rows after it.
    """
    records, starts, k = [], [], 0
    while k < len(lines):
        end = k + 1
        if lines[k].count('"') % 2:
            for last in range(k + 1, min(k + _LONGEST_CELL * width, len(lines))):
                cells = lines[last].split(separator)
                if '"' not in lines[last] and len(cells) >= width and any(map(_is_value, cells)):
                    break
                if (joined := " ".join(lines[k : last + 1])).count('"') % 2 == 0:
                    end = last + 1 if _is_well_quoted(joined, separator) else end
                    break
        records.append(" ".join(lines[k:end]))
        starts.append(k + 1)
        k = end
    return records, starts


def _is_well_quoted(line: str, separator: str) -> bool:
    cell = rf'(?: *"(?:[^"]|"")*+" *|[^"{separator}]*+)'
    return bool(re.fullmatch(f"{cell}(?:[{separator}]{cell})*", line))


def _labelled(lines: list[str], sample: list[str]) -> Sheet | None:
    """Lines such as `T: 21.5, Q: 40`, in which each number follows its name."""

    def cells(line: str) -> dict[str, str]:
        if ":" not in line and "=" not in line:
            return {}
        start = re.match(r"[\[\d][\d\s:./T\]-]*?(?= ->|[,;\t]| +[^\W\d])", line)
        rest = line[start.end() :] if start else line
        if re.search(r"\d", _LABELLED.sub("", rest)):
            return {}
        found = {label.strip(): value for label, value in _LABELLED.findall(rest)}
        return {"time": start[0]} | found if start and found else found

    counts = Counter(label for line in sample[-20:] if len(line) < 500 for label in cells(line))
    if max(counts.values(), default=0) < max(len(sample[-20:]) / 2, 2):
        return None
    rows = [cells(line) for line in lines]
    counts = Counter(label for row in rows for label in row)
    labels = [label for label, count in counts.items() if count > 1]
    body = (
        [row.get(label, "") for label in labels] if row.keys() & labels else [line]
        for row, line in zip(rows, lines, strict=True)
    )
    return Sheet.of([labels, *body], first=0)


def _complete_labview(sheet: Sheet, lines: list[str]) -> None:
    """A LabVIEW file declares its decimal mark, and may give an interval in place of its times."""
    if not lines[0].startswith("LabVIEW Measurement") or len(sheet.columns) < 2:
        return
    first, second = sheet.columns[:2]
    keys = first.texts[:200].tolist()
    if "Decimal_Separator" in keys:
        sheet.decimal = second.text(keys.index("Decimal_Separator"))
    untimed = (first.shapes == 0) & (second.kinds == NUMBER)
    if "Delta_X" in keys and untimed.any() and not first.count(NUMBER):
        intervals = {cell for cell in sheet.row(keys.index("Delta_X"))[1:] if cell}
        if len(intervals) == 1 and kind(interval := intervals.pop()) == NUMBER:
            step = float(interval.replace(",", "."))
            times = np.where(untimed, (np.cumsum(untimed) - 1) * step, np.nan)
            sheet.columns[0] = Column(first.texts, first.shapes, first.examples, times)
            sheet.notes.append(f"The rows were taken to be {step:g} s apart, as `Delta_X` says.")
