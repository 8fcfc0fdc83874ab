"""What a call of `read_data` asks for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

from flowsheet.errors import ModelError
from flowsheet.measures.convert import column_measure
from flowsheet.measures.dimensions import shown


class Pick(NamedTuple):
    """A heading or a position, and the measure that the user gives it, if any."""

    key: str | int
    measure: str = ""


@dataclass(frozen=True)
class Request:
    """No `columns` stands for all. Rows that are not `timed` need no time."""

    columns: dict[str, Pick]
    time: Pick | None
    timed: bool
    sheet: str | int | None
    dayfirst: bool | None
    decimal: str

    @classmethod
    def of(cls, columns: Any, time: Any, sheet: Any, dayfirst: Any, decimal: Any) -> Request:
        """The arguments, checked."""
        if columns is not None and not (isinstance(columns, Mapping) and columns):
            raise ModelError(
                "`columns` maps the plant's names to headings, as in {'tank.T': 'TI-101'}, "
                f"so it cannot be {shown(columns)}."
            )
        if sheet is not None and not _is_key(sheet):
            raise ModelError(f"`sheet` is a name or a position from 0, and not {shown(sheet)}.")
        if dayfirst not in (None, True, False):
            raise ModelError(f"`dayfirst` is True or False, and not {shown(dayfirst)}.")
        if decimal not in (None, ".", ","):
            raise ModelError(f"`decimal` is '.' or ',', and not {shown(decimal)}.")
        picks = {str(name): _pick(given, str(name)) for name, given in (columns or {}).items()}
        clock = None if time is None or time is False else _pick(time, "time")
        return cls(picks, clock, time is not False, sheet, dayfirst, decimal or "")

    @property
    def headings(self) -> list[str]:
        """The headings that are asked for."""
        picks = [*self.columns.values(), *filter(None, [self.time])]
        return [pick.key for pick in picks if isinstance(pick.key, str)]


def _is_key(key: Any) -> bool:
    return isinstance(key, str | Integral) and not isinstance(key, bool)


def _pick(given: Any, name: str) -> Pick:
    key, measure = given if isinstance(given, tuple | list) and len(given) == 2 else (given, "")
    if not _is_key(key):
        raise ModelError(
            f"`{name}` takes a heading or a position from 0, alone or with a measure, as in "
            f"('TI-101', 'degC'). It cannot be {shown(given)}."
        )
    column_measure(measure, name)
    return Pick(key if isinstance(key, str) else int(key), measure or "")
