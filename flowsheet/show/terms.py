"""The base of the small results that are a few named numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

from flowsheet.errors import unknown_name
from flowsheet.show.tables import Grid

if TYPE_CHECKING:
    import pandas as pd


class Terms(Mapping[str, float]):
    """A record of numbers that can be read as attributes or by name."""

    def _numbers(self) -> dict[str, float]:
        return {k: x for k, x in asdict(self).items() if k != "name"}  # type: ignore[call-overload]

    def __getitem__(self, term: str) -> float:
        if term not in (numbers := self._numbers()):
            raise unknown_name(str(term), numbers, "term")
        return numbers[term]

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers())

    def __len__(self) -> int:
        return len(self._numbers())

    def to_pandas(self) -> pd.Series[float]:
        """The numbers by name."""
        import pandas as pd

        return pd.Series(self._numbers(), dtype=float)

    def _repr_html_(self) -> str:
        return Grid(getattr(self, "name", ""), (), list(self._numbers().items())).html()
