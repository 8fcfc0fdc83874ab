"""The names of a plant's relations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from sys import intern
from typing import Literal, NamedTuple, overload


class Label(NamedTuple):
    """A relation's name and unit. A "rate" defines what `der` stands for, and an "implied" balance
    is not solved.
    """

    name: str
    owner: str
    kind: Literal["equation", "balance", "implied", "link", "drive", "rate", "other"] = "other"
    reason: str = ""


class Labels(Sequence[Label]):
    """Labels that are spelled out only when they are read, as most never are.

    Each is a stem, which those of one unit or link share, and the ending of its name.
    """

    def __init__(self, labels: Iterable[Label] = ()) -> None:
        self.stems = [*labels]
        self._endings = [""] * len(self.stems)

    def append(self, stem: Label, ending: str = "") -> None:
        """Add one."""
        self.stems.append(stem)
        self._endings.append(intern(ending))

    def __len__(self) -> int:
        return len(self.stems)

    def __iter__(self) -> Iterator[Label]:
        return map(spelled, self.stems, self._endings)

    @overload
    def __getitem__(self, row: int) -> Label: ...
    @overload
    def __getitem__(self, row: slice) -> list[Label]: ...
    def __getitem__(self, row: int | slice) -> Label | list[Label]:
        if isinstance(row, slice):
            return [*map(spelled, self.stems[row], self._endings[row])]
        return spelled(self.stems[row], self._endings[row])


def spelled(stem: Label, ending: str) -> Label:
    """The whole label."""
    return Label(stem.name + ending, stem.owner, stem.kind, stem.reason) if ending else stem
