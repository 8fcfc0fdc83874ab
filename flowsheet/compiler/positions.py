"""Where each symbol stands in a column."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from casadi import SX


class Positions(Mapping[int, int]):
    """By a symbol's identity. Most are in sorted arrays, a seventh the size of a dict."""

    def __init__(self, symbols: Iterable[SX] = ()) -> None:
        self._identities, self._places = array("Q"), array("q")
        self._count = 0
        self._recent: dict[int, int] = {}
        self.extend(symbols)

    def extend(self, symbols: Iterable[SX]) -> None:
        """Add the symbols that follow."""
        fresh, first = np.fromiter(map(SX.element_hash, symbols), np.uint64), self._count
        self._count += len(fresh)
        if len(fresh) < 1000:
            self._recent.update(zip(fresh.tolist(), range(first, first + len(fresh)), strict=True))
            return
        identities = np.concatenate([np.asarray(self._identities), fresh])
        places = np.concatenate([np.asarray(self._places), first + np.arange(len(fresh))])
        order = np.argsort(identities)
        self._identities = array("Q", identities[order].tobytes())
        self._places = array("q", places[order].astype(np.int64).tobytes())

    def get(self, identity: int, default: Any = None) -> int | Any:
        k = bisect_left(self._identities, identity)
        if k < len(self._places) and self._identities[k] == identity:
            return self._places[k]
        return self._recent.get(identity, default)

    def __getitem__(self, identity: int) -> int:
        if (found := self.get(identity)) is None:
            raise KeyError(identity)
        return int(found)

    def __iter__(self) -> Iterator[int]:
        yield from self._identities
        yield from self._recent

    def __len__(self) -> int:
        return self._count
