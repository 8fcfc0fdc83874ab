"""Where in a sheet the table is: below titles, headings and measures, and between remarks."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from flowsheet.errors import ModelError, warn
from flowsheet.fitting.reading import words
from flowsheet.fitting.reading.cells import EMPTY, NUMBER, STAMP, WORD, Mask, Rows, Sheet
from flowsheet.fitting.reading.headings import headings_of, is_measures, parsed
from flowsheet.fitting.reading.table import Table, named_rows

_MOST_ABOVE = 200  # rows that are searched for headings
_FEW = 3  # rows of numbers, as in a block of settings above the table
_COMMENT = re.compile(r"(?:#|//|%)(?![A-Z/0]+[!?]?$|#)")  # but not #DIV/0! or #N/A


def table_of(sheet: Sheet) -> Table | None:
    """The table in a sheet, or None if it has no numbers."""
    while sheet.columns and not sheet.columns[0].kinds.any():
        lengths = None if sheet.lengths is None else sheet.lengths - 1
        sheet = replace(sheet, columns=sheet.columns[1:], lengths=lengths)
    if not any(column.count(NUMBER) or column.count(STAMP) > 1 for column in sheet.columns):
        return None
    return _Layout(sheet).table()


class _Layout:
    """Finds the table by its usual row. The `anchor` is that row's time, or its first number."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.kinds = np.column_stack([column.kinds for column in sheet.columns])
        self.filled = self.kinds != EMPTY
        self.values = self.filled & (self.kinds != WORD)
        labview = np.flatnonzero(sheet.columns[0].texts[:_MOST_ABOVE] == "X_Value")
        top = int(labview[0]) if len(labview) and self.values[labview[0] :].any() else 0
        usual = self._usual_row(top)
        self.anchor = int(np.argmax(usual == (STAMP if STAMP in usual else NUMBER)))
        self.anchored = self.kinds[:, self.anchor] == usual[self.anchor]
        self.anchored[:top] = False
        self.is_usual = self.anchored & (self.kinds == usual).all(axis=1)
        self.used = self.values[self.anchored].any(axis=0)
        beside = self.used & (np.arange(len(usual)) != self.anchor)
        self.beside = beside if beside.any() else self.used
        self.is_data = self.anchored & self.values[:, self.beside].any(axis=1)

    def table(self) -> Table:
        sheet = self.sheet
        first, head, end = self._bounds()
        main = self._main(head)
        rows = [self._texts(row) for row in head]
        if head:
            rows[main] = self._aligned(rows[main], head[main], first, end)
        headings = headings_of(rows, main, len(sheet.columns))
        about = sheet.separator, sheet.decimal, sheet.name, sheet.notes
        table = Table(headings, sheet.columns, sheet.numbers, *about)

        top = max(head) + 1 if head else first
        unused = [row for row in head if row != head[main] and not is_measures(self._texts(row))]
        above = np.setdiff1d(np.flatnonzero(self.filled[:top].any(axis=1)), head)
        table.skip(np.union1d(above, unused).astype(np.intp), "above the table")
        if not head:
            table.notes.append("The table has no headings, so its columns go by their positions.")
        body = np.arange(top, end)
        body = body[: np.flatnonzero(self.filled[body].any(axis=1))[-1] + 1]
        body = _without(table, body, ~self.filled[body].any(axis=1), "with nothing in it")
        body = _without(table, body, self._are_remarks(body, rows), "with no data")
        return table.take(self._whole_rows(table, body, head[main] if head else None))

    def _usual_row(self, top: int) -> np.ndarray:
        """The kinds of the cells in the rows that hold most of the values."""
        rows = top + np.flatnonzero(self.values[top:].any(axis=1))
        sample = self.kinds[rows[:: len(rows) // 2000 + 1]]
        counts = Counter(row.tobytes() for row in sample[::-1])  # of equals, the later wins

        def weight(row: bytes) -> float:
            labelled = row.lstrip(bytes([EMPTY]))[0] == WORD  # as settings and totals are
            return counts[row] * (row.count(NUMBER) + row.count(STAMP)) ** 2 / (1 + 3 * labelled)

        return np.frombuffer(max(counts, key=weight), np.int8)

    def _bounds(self) -> tuple[int, list[int], int]:
        """The first row of data, the rows of its headings, and the row after its last."""
        data = np.flatnonzero(self.is_data)
        first = int(data[0])
        if self._counts_columns(first):
            return first + 1, [first], len(self.kinds)
        head = self._head(first)
        wordy = (self.kinds[:, self.beside] == WORD).any(axis=1) & ~self.values.any(axis=1)
        known = [self._texts(row) for row in head]
        for row in (first + np.flatnonzero(wordy[first : data[-1]])).tolist():
            if row < first or (texts := self._texts(row)) in known or not self._is_head(row):
                continue
            timed = any(map(_names_time, known))
            apart = not self.filled[row - 1].any() or not self.is_usual[first:row].any()
            again = any(texts[self.anchor] in other for other in known)
            if not (
                (_names_time(texts) and (apart or again or not timed)) or (apart and not timed)
            ):
                continue
            before, after = self.is_data[first:row].sum(), self.is_data[row:].sum()
            if self.is_usual[first:row].any() and (before > _FEW or after <= before or timed):
                rest = named_rows(self.sheet.numbers[row : data[-1] + 1])
                self.sheet.notes.append(f"Skipped {rest}: a second table, under other headings.")
                warn(self.sheet.notes[-1])
                return first, head, row
            first = int(data[np.searchsorted(data, row)])
            head = self._head(first)
            known = [self._texts(row) for row in head]
        while not head and first and self.values[first - 1].any() and self._is_full(first - 1):
            first -= 1
        return first, head, len(self.kinds)

    def _counts_columns(self, row: int) -> bool:
        """Whether a row is the 0, 1, 2, … that pandas writes for columns with no names."""
        texts = [text for text in self._texts(row) if text]
        counted = texts == [str(k) for k in range(len(texts))] and len(texts) > 1
        return counted and row == 0 < len(self.kinds) - 1 and all("." in t for t in self._texts(1))

    def _is_full(self, row: int) -> bool:
        return bool(self.filled[row, self.used].all())

    def _is_head(self, row: int) -> bool:
        if self.anchored[row]:
            return False
        if self.sheet.separator == " " and self.sheet.lengths is not None:
            usual = self.sheet.lengths[np.argmax(self.is_usual)]
            if self.sheet.lengths[row] not in (usual, usual - 1):
                return False
        kinds, texts = self.kinds[row, self.beside], self._texts(row)
        if _names_time(texts) and (kinds != EMPTY).any() and STAMP not in kinds:
            return True
        named = np.count_nonzero(kinds == WORD)
        if not named:
            return not texts[self.anchor] and [*filter(None, texts)] == [
                *map(str, range(len(kinds)))
            ]
        if self.values[row].sum() >= max(named, 1) and not _names_time(texts):
            return False
        return bool(2 * named >= len(kinds) or is_measures(texts))

    def _head(self, first: int) -> list[int]:
        """The rows of words that stand together above the data, and any labelled as measures."""
        head: list[int] = []
        above = range(first - 1, max(first - _MOST_ABOVE, 0) - 1, -1)
        timed = next((k for k in above if _names_time(self._texts(k)) and self._is_head(k)), first)
        for row in above:
            if self._is_head(row):
                head.append(row)
            elif any(_names_time(self._texts(k)) for k in head):
                if self.filled[row].sum() > 1 and not self.values[row].any() and row + 1 in head:
                    head.append(row)  # the names of groups of columns
                break
            elif not self.filled[row].any() and row < timed and self._has_names(head):
                break
        labelled = [row for row in above if is_measures(self._texts(row), below=False)]
        return sorted({*head, *labelled[:1]}) if head else []

    def _has_names(self, head: list[int]) -> bool:
        return not all(is_measures(self._texts(row)) for row in head)

    def _main(self, head: list[int]) -> int:
        """Which of the rows above the data has the columns' names."""

        def merit(k: int) -> tuple[int, ...]:
            texts = self._texts(head[k])
            names = {text for text, used in zip(texts, self.beside, strict=True) if used and text}
            varied = len(names) >= min(2, self.beside.sum()) and not all(
                map(words.VALUE.match, names)
            )
            count = np.count_nonzero(self.filled[head[k], self.used])
            # Of two that are alike, tags stand above descriptions, and a title above two names.
            place = -k if self.used.sum() > 2 else k
            measures = is_measures(texts, below=k > 0)
            varied = varied or self.beside.sum() == 1
            full = 3 * self.filled[head[k], self.beside].sum() > 2 * self.beside.sum()
            return not measures, bool(varied), bool(full), _names_time(texts), int(count), place

        return max(range(len(head)), key=merit, default=0)

    def _aligned(self, texts: list[str], row: int, first: int, end: int) -> list[str]:
        """R and pandas may write no heading for the first column, which numbers the rows."""
        lengths = self.sheet.lengths
        if lengths is None or self.sheet.separator == "" or lengths[row] != lengths[first] - 1:
            return texts
        rows = first + np.flatnonzero(self.is_data[first:end])[:100]
        labels = [self.sheet.columns[0].text(k) for k in rows]
        counted = any(labels == [str(k + one) for k in range(len(rows))] for one in (0, 1))
        shifted = counted and self.filled[rows, lengths[row]].all() and self.sheet.separator != ","
        if shifted and (self.sheet.separator == " " or self._second_is_time(texts, rows)):
            return ["", *texts[:-1]]
        if self.sheet.separator == " ":
            raise ModelError(
                f"Row {self.sheet.numbers[row]} has {lengths[row]} headings for {lengths[first]} "
                "columns, and spaces do not show which has none. Give each column a heading."
            )
        return texts

    def _second_is_time(self, texts: list[str], rows: Rows) -> bool:
        return not parsed(texts[0]).is_time or bool((self.kinds[rows, 1] == STAMP).all())

    def _are_remarks(self, body: Rows, head: list[list[str]]) -> Mask:
        """Comments, totals, and the headings over again."""
        remarks = np.zeros(len(body), bool)
        first = self.sheet.columns[0].take(body)
        labels = 2 * first.count(WORD) > len(body)
        for text, rows in first.by_shape(WORD):
            closing = words.SUMMARY.match(text) and rows[0] >= len(body) - 10 and len(rows) == 1
            remarks[rows] = bool(closing or (_COMMENT.match(text) and not labels))
        for k in np.flatnonzero(~self.anchored[body] & self.filled[body, self.anchor]):
            if any(
                row[self.anchor] == self.sheet.columns[self.anchor].text(body[k]) for row in head
            ):
                remarks[k] |= self._texts(body[k]) in head
        return remarks

    def _whole_rows(self, table: Table, body: Rows, heading: int | None) -> Rows:
        """In text, a row with too many cells or too few may have its numbers in wrong columns."""
        lengths, separator = self.sheet.lengths, self.sheet.separator
        if lengths is None or not separator or not (data := body[self.is_data[body]]).size:
            return body
        usual = int(np.bincount(lengths[data]).argmax())
        if separator == " ":
            ragged = (lengths[body] != usual) & self.values[body].any(axis=1)
            remarked = (lengths[body] > usual) & ~self.values[body, usual:].any(axis=1)
            remarked &= self.values[body][:, self.used & (np.arange(len(self.used)) < usual)].all(1)
            return _without(table, body, ragged & ~remarked, f"without the usual {usual} cells")
        width = usual if heading is None else int(lengths[heading])
        spilt = data[(self.kinds[data, width:] == NUMBER).any(axis=1)]
        if len(spilt) and (separator == "," or width >= usual):
            raise ModelError(
                f"Row {table.numbers[spilt[0]]} has {lengths[spilt[0]]} cells, where "
                f"{'the others have' if heading is None else 'the headings are'} {width}, so its "
                "numbers may be in the wrong columns. If a number holds a comma, save the file "
                "with semicolons or quotes. Otherwise mend the row, or give each column a heading."
            )
        last = body[-1]
        if last == len(lengths) - 1 and lengths[last] < lengths[data[:-1]].min(initial=usual):
            return _without(table, body, body == last, "which is cut off")
        return body

    def _texts(self, row: int) -> list[str]:
        first, *rest = self.sheet.row(row)
        return [re.sub(r"^(?:#|//)+ *(?=\w)|^% (?=\w)|^;", "", first), *rest]


def _names_time(texts: list[str]) -> bool:
    return any(text not in words.SPANS and parsed(text).is_time for text in texts[:50] if text)


def _without(table: Table, rows: Rows, dropped: Mask, why: str) -> Rows:
    table.skip(rows[dropped], why if dropped.sum() < 2 else why.replace(" it", " them"))
    return rows[~dropped]
