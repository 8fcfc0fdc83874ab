"""From a table to `Data`: the readings that were asked for, on one clock."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from flowsheet.compiler.symbolic import Floats
from flowsheet.errors import ModelError, listing
from flowsheet.fitting.data import Data
from flowsheet.fitting.reading.cells import EMPTY, NUMBER, Rows
from flowsheet.fitting.reading.channels import (
    Channel,
    bad_quality,
    columns_as_channels,
    tags_as_channels,
)
from flowsheet.fitting.reading.clock import companions, counts_rows, is_guess, time_columns
from flowsheet.fitting.reading.headings import aside
from flowsheet.fitting.reading.numerals import (
    doubt_percentages,
    holds_numbers,
    is_percent,
    readings_of,
)
from flowsheet.fitting.reading.order import Series, in_order, note_lost_hour, on_one_clock
from flowsheet.fitting.reading.request import Pick, Request
from flowsheet.fitting.reading.table import Table, find, matches, named_rows
from flowsheet.fitting.reading.times import read_times
from flowsheet.measures.catalogue import read


class Selection:
    """A table's clocks and the channels that a request picks from it."""

    def __init__(self, table: Table, request: Request) -> None:
        self.table = table = replace(table, decimal=request.decimal or table.decimal)
        self.request = request
        keys = [pick.key for pick in request.columns.values()]
        if request.time is not None:
            self.clocks = [find(table.headings, request.time.key)]
        elif request.timed:
            taken = [matches(table.headings, k) if isinstance(k, str) else [k] for k in keys]
            self.clocks = time_columns(table, {place for places in taken for place in places})
        else:
            self.clocks = []
        timing = {k for clock in self.clocks for k in companions(table, clock).values()}
        tags = None
        if len(self.clocks) == 1:
            tags = tags_as_channels(table, self.clocks[0], timing, keys)
        self.is_long = tags is not None
        if tags:
            self._note_tags(tags)
        channels = tags or columns_as_channels(table, self.clocks)
        if request.columns:
            self.picked = self._asked(channels)
        else:
            if request.time is None and len(timing) == 1 and is_guess(table, self.clocks[0]):
                timing = set()  # so that a wrong guess loses no column
            if not table.headings[0].text and counts_rows(table, 0):
                timing.add(0)
            self.picked = self._all([c for c in channels if c.place not in timing])

    def data(self, name: str) -> Data:
        """Read what was picked."""
        table, notes = self.table, self.table.notes
        measures: dict[str, str] = {}
        if self.clocks:
            t, columns = on_one_clock(self._series(measures))
        else:
            t = None
            numeric = np.any([column.kinds == NUMBER for column in table.columns], axis=0)
            table.skip(np.flatnonzero(~numeric), "with no numbers")
            table = table.take(np.flatnonzero(numeric))
            columns = {key: self._readings(table, key, measures) for key in self.picked}
            if self.request.timed:
                notes.append(
                    "No column is plainly the time, so the rows have none. `time=` picks one."
                )
        # A column may have had its only numbers in rows that were skipped.
        kept = [key for key in self.picked if not np.isnan(columns[key]).all()]
        kept = kept if kept and not self.request.columns else list(self.picked)
        columns, measures = {k: columns[k] for k in kept}, {k: measures[k] for k in kept}
        data = Data(t, columns, measures=measures, notes=list(dict.fromkeys(notes)), name=name)
        texts = Counter(channel.heading.text for channel in self.picked.values())
        for key in kept if not self.request.columns else ():
            if texts[text := self.picked[key].heading.text] == 1 and text:
                data._aliases[text] = key
        return data

    def _note_tags(self, tags: list[Channel]) -> None:
        table, untagged = self.table, np.ones(len(self.table.numbers), bool)
        for tag in tags:
            untagged[tag.rows] = False
        names = listing(tag.heading.text for tag in tags)
        table.notes.append(f"It is a long table, of the tags {names}. Each keeps its own times.")
        table.skip(np.flatnonzero(untagged), "with no tag")

    def _asked(self, channels: list[Channel]) -> dict[str, Channel]:
        headings, picked = [channel.heading for channel in channels], {}
        for name, (key, measure) in self.request.columns.items():
            if self.is_long and not isinstance(key, str):
                tags = listing(heading.text for heading in headings)
                raise ModelError(f"It is a long table, so `{name}` needs a tag, of {tags}.")
            picked[name] = channels[find(headings, key, "tag" if self.is_long else "column")]
            if (heading := picked[name].heading).unread and not measure:
                raise ModelError(
                    f"The measure {heading.unread!r} of `{heading.text}` is not understood, or has "
                    "several meanings. Give one in `columns=`, as in "
                    f"{name!r}: ({key!r}, 'm^3/h'), with '1' for a plain number."
                )
        return picked

    def _all(self, channels: list[Channel]) -> dict[str, Channel]:
        table, picked, wordy = self.table, {}, []
        names = Counter(channel.heading.name for channel in channels)
        for channel in channels:
            heading, column = channel.heading, table.columns[channel.place]
            column = column if channel.rows is None else column.take(channel.rows)
            if not holds_numbers(column):
                if heading.text or column.kinds.any():
                    wordy.append(heading.text or str(channel.place))
                continue
            name = (heading.name if names[heading.name] == 1 else heading.text) or str(
                channel.place
            )
            if heading.unread:
                # Its measure stays in its name, lest a fit take it for a quantity in SI.
                name = name if heading.unread in name else f"{name} ({heading.unread})"
                table.notes.append(
                    f"{heading.unread!r} is not understood as a measure, so the numbers of "
                    f"`{name}` stand as they are."
                )
            picked[name if name not in picked else f"{name} #{channel.place}"] = channel
        if not picked:
            raise ModelError(
                "It has no column of numbers" + " beside the time." * bool(self.clocks)
            )
        if wordy:
            table.notes.append(f"Left out {listing(wordy)}, with no numbers.")
        return picked

    def _series(self, measures: dict[str, str]) -> list[Series]:
        """A series for each clock, or for each tag."""
        table, request = self.table, self.request
        given = request.time.measure if request.time else ""
        clocks = [k for k in self.clocks if any(c.clock == k for c in self.picked.values())]
        read = {k: read_times(table, k, given, request.dayfirst) for k in clocks}
        for clock in (k for k, (instants, _) in read.items() if np.isnan(instants.seconds).all()):
            raise ModelError(f"No row has a time in {table.label(clock)}. Pick one with `time=`.")
        starts = [
            min(zip(seconds[first], fractions[first], strict=True))
            for (seconds, fractions, _), stamped in read.values()
            if stamped and (first := seconds == np.nanmin(seconds)).any()
        ]
        whole, fraction = min(starts, default=(0.0, 0.0))
        parts = []
        for clock, (instants, _) in read.items():
            t = (instants.seconds - whole) + (instants.fractions - fraction)
            t = np.round(t, 9) if starts else t
            names = [name for name, channel in self.picked.items() if channel.clock == clock]
            timed = self._timed_rows(t, clock, names)
            place = companions(table, clock).get("clock", clock)
            for own in [[name] for name in names] if self.is_long else [names]:
                tagged = self.picked[own[0]].rows
                rows = timed if tagged is None else tagged[~np.isnan(t[tagged])]
                part = replace(table.take(rows), whole=table if self.is_long else None)
                values = np.array([self._readings(part, name, measures) for name in own])
                of = f" of `{self.picked[own[0]].heading.text}`" * self.is_long
                parts.append(in_order(Series(t[rows], own, values), part, place, of))
                if instants.local:
                    note_lost_hour(instants.seconds[rows], part, place)
        if len(clocks) > 1:
            table.notes.append(
                f"Each reading has the time to its left, of {len(clocks)} such columns."
            )
        return parts

    def _timed_rows(self, t: Floats, clock: int, names: list[str]) -> Rows:
        table, lacking = self.table, np.isnan(t)
        if len(self.clocks) > 1:  # whose columns end in different rows
            places = {clock, *(self.picked[name].place for name in names)}
            lacking = lacking & np.any([table.columns[k].kinds != EMPTY for k in places], axis=0)
        rows = np.flatnonzero(lacking)
        garbled = [row for row in rows[:1000] if table.columns[clock].text(row)[:1].isdigit()]
        if len(garbled) > min(len(t) // 4, 100) and len(garbled) > 1:
            raise ModelError(
                f"{table.cell(clock, garbled[0])} is not understood as a time, and nor are many "
                "others. Export the times in one form, such as 2026-01-31 23:59:00."
            )
        table.skip(rows, "with no time")
        return np.flatnonzero(~np.isnan(t))

    def _readings(self, table: Table, name: str, measures: dict[str, str]) -> Floats:
        channel = self.picked[name]
        heading, given = channel.heading, self.request.columns.get(name, Pick(name)).measure
        label = f"`{heading.text}`" if heading.text else f"Column {channel.place}"
        values, measures[name] = readings_of(table, channel.place, given or heading.measure, label)
        if np.isnan(values).all():
            if not len(values):
                raise ModelError(f"{label} has no row with a time.")
            filled = np.flatnonzero(table.columns[channel.place].kinds)
            such = (
                f", but cells such as {table.cell(channel.place, filled[0])}" if len(filled) else ""
            )
            if self.request.columns:
                raise ModelError(f"{label} has no numbers{such}.")
        if not given and is_percent(heading.measure):
            doubt_percentages(table, channel.place, values, label)
        if (
            given
            and heading.measure
            and read(given, thermal=True) != read(heading.measure, thermal=True)
        ):
            table.notes.append(f"Took {label} in {given}, as asked, and not in {heading.measure}.")
        if (bad := bad_quality(table, channel) & ~np.isnan(values)).any():
            rows = named_rows(table.numbers[bad])
            table.notes.append(f"{label} is of bad quality in {rows}, so it has gaps there.")
        if not measures[name] and not heading.unread and aside(heading):
            table.notes.append(f"{aside(heading)!r} is no measure, so {label} was taken as SI.")
        return np.where(bad, np.nan, values)
