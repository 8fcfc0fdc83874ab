"""The readings that a table offers: its columns, or in a historian's long table its tags."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowsheet.errors import ModelError, listing
from flowsheet.fitting.reading import words
from flowsheet.fitting.reading.cells import NUMBER, WORD, Column, Mask, Rows, groups
from flowsheet.fitting.reading.headings import Heading, measure_of, parsed
from flowsheet.fitting.reading.numerals import holds_numbers
from flowsheet.fitting.reading.table import Table, matches

_TAG = re.compile(r"(?=.*[A-Za-z])(?=.*[0-9.])[^\s]+")
_OPC_GOOD, _OPC_UNCERTAIN = 192, 64


class Channel(NamedTuple):
    """The cells at `place`, in some `rows` or all, timed by the column `clock`."""

    heading: Heading
    place: int
    clock: int | None
    rows: Rows | None = None


def columns_as_channels(table: Table, clocks: list[int]) -> list[Channel]:
    """Each column, timed by the nearest clock to its left."""
    channels = []
    for place, heading in enumerate(table.headings):
        clock = max((k for k in clocks if k <= place), default=clocks[0] if clocks else None)
        unnamed = not heading.name or words.VALUE.match(heading.name)
        tag = table.headings[place - 1]  # which may head both its times and its readings
        tagged = tag.text and not tag.is_time and not words.ABOUT_TIME.search(tag.text)
        if unnamed and tagged and clock == place - 1:
            heading = replace(tag, measure=heading.measure or tag.measure)
        channels.append(Channel(heading, place, clock))
    for k, channel in enumerate(channels[1:]):
        if (
            channel.heading.text
            and channel.heading.text == channels[k].heading.text
            and k in clocks
        ):
            channels[k] = channels[k]._replace(heading=Heading())
    return channels


def tags_as_channels(
    table: Table, clock: int, timing: Collection[int], wanted: Sequence[str | int]
) -> list[Channel] | None:
    """Each tag of a long table, whose rows are of tag, time and value. None for any other table."""
    others = [k for k in range(len(table.columns)) if k not in timing]
    names = {k: table.headings[k].name for k in others}
    numeric = [
        k for k in others if holds_numbers(table.columns[k]) and not words.TAG.match(names[k])
    ]
    numeric = [k for k in numeric if not words.QUALITY.search(names[k])]
    valued = [k for k in others if words.VALUE.match(names[k])]
    if len(valued or numeric) != 1:
        return None
    value = (valued or numeric)[0]
    asked = [key for key in wanted if isinstance(key, str) and not matches(table.headings, key)]
    unnamed = bool(valued) or not names[value]

    def merit(k: int) -> tuple[bool, bool, bool]:
        column = table.columns[k]
        if words.QUALITY.search(names[k]) or words.UNITS.match(names[k]) or k == value:
            return False, False, False
        wordy = 2 * column.count(WORD) > len(table.numbers)
        cells = [column.text(row) for row in range(min(len(table.numbers), 200))]
        few, like_tags = len(set(cells)) < len(cells), all(map(_TAG.fullmatch, cells))
        times = table.columns[clock].texts[:200]
        again = len({table.columns[clock].text(row) for row in range(len(times))}) <= 0.75 * len(
            times
        )
        return (
            wordy and any((column.texts == key).any() for key in asked),
            bool(words.TAG.match(names[k])) and (bool(valued) or (wordy and (again or like_tags))),
            wordy and few and unnamed and (again or (like_tags and not wanted)),
        )

    tag = max(others, key=merit)
    if not any(merit(tag)):
        return None
    stated = next((k for k in others if words.UNITS.match(names[k])), None)
    channels = []
    for text, rows in _by_text(table.columns[tag]).items():
        heading = parsed(text)
        if not heading.measure:
            heading = replace(heading, measure=table.headings[value].measure)
        if stated is not None:
            heading = _with_stated(heading, table.columns[stated].take(rows))
        channels.append(Channel(heading, value, clock, rows))
    if len(channels) == 1 and not asked:  # which may as well go by the heading of its values
        heading = channels[0].heading
        others_too = replace(heading, others=(table.headings[value].text, names[value]))
        return (
            None
            if any(isinstance(k, int) for k in wanted)
            else [channels[0]._replace(heading=others_too)]
        )
    return channels


def bad_quality(table: Table, channel: Channel) -> Mask:
    """The rows whose reading a column of qualities calls bad."""
    rated = [k for k, h in enumerate(table.headings) if words.QUALITY.search(h.text)]
    if channel.rows is None:  # in a wide table, a quality speaks of the column before it
        rated = [k for k in rated if k == channel.place + 1]
    bad = np.zeros(len(table.numbers), bool)
    for column in (table.columns[k] for k in rated):
        for text, rows in column.by_shape(WORD):
            bad[rows] |= text.lower().startswith("bad")
        if column.count(NUMBER) and (codes := _by_text(column)).keys() & {str(_OPC_GOOD)}:
            for text, rows in codes.items():
                bad[rows] |= text.isdecimal() and int(text) < _OPC_UNCERTAIN
    return bad


def _by_text(column: Column) -> dict[str, Rows]:
    """The rows of each text, in the order in which they first appear."""
    size = len(column.kinds)
    texts = column.texts.tolist() if column.typed is None else list(map(column.text, range(size)))
    codes = {text: k for k, text in enumerate(dict.fromkeys(texts))}
    found = groups(np.fromiter(map(codes.__getitem__, texts), np.intp, size))
    return {text: rows for text, rows in zip(codes, found, strict=True) if text}


def _with_stated(heading: Heading, measures: Column) -> Heading:
    texts = list(_by_text(measures))
    if len({measure_of(text) or text for text in texts}) > 1:
        raise ModelError(f"`{heading.text}` is in {listing(texts)}. Export it in one measure.")
    if not texts:
        return heading
    measure = measure_of(texts[0])
    return replace(heading, measure=measure or "", unread=texts[0] if measure is None else "")
