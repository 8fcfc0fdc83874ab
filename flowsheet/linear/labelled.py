"""An array that knows the names of its outputs and inputs."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from flowsheet.errors import unknown_name
from flowsheet.linear.statespace import Array
from flowsheet.show.tables import Grid, Page, matrix_grid, with_measure

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Labels:
    """What an array holds. `axis` is "t" or "w" if it runs along time or frequency."""

    title: str
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    measures: dict[str, str] = field(default_factory=dict)
    time: str = "s"
    axis: str = ""
    along: Array | None = None
    notes: tuple[str, ...] = ()


class Labelled(np.ndarray[Any, Any]):
    """A NumPy array by output and input, and then by `.t` or `.w` if it is a response.

    A single channel has no axes for output and input. `array[output, input]` takes names too.
    Whatever is computed from the array is a plain one.
    """

    labels: Labels | None = None

    @classmethod
    def of(cls, values: Array, labels: Labels) -> Labelled:
        """Label an array whose first axes are for outputs and inputs."""
        single = values.shape[:2] == (1, 1)
        array = np.array(values[0, 0] if single else values).view(cls)
        array.labels = labels
        return array

    def __getattr__(self, name: str) -> Array:
        if self.labels and self.labels.along is not None and name == self.labels.axis:
            return self.labels.along
        raise AttributeError(f"This array has no attribute {name!r}.")

    def by_channel(self) -> Array:
        """The plain array, with axes for output and input even if there is one channel."""
        plain, labels = np.asarray(self), self.labels
        single = labels and len(labels.outputs) == len(labels.inputs) == 1
        return plain[None, None] if single else plain

    def __getitem__(self, key: Any) -> Any:
        plain = np.asarray(self)
        if not self.labels or not isinstance(key, tuple) or len(key) < 2:
            return plain[key]
        if not all(isinstance(part, str | int) for part in key[:2]):
            return plain[key]
        sides = (self.labels.outputs, "output"), (self.labels.inputs, "input")
        places = []
        for part, (names, what) in zip(key, sides, strict=False):
            if isinstance(part, str) and part not in names:
                raise unknown_name(part, names, what)
            places.append(names.index(part) if isinstance(part, str) else part)
        return self.by_channel()[(*places, *key[2:])]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __round__(self, digits: int | None = None) -> Any:
        return round(self.item(), digits)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.labels:
            return Labelled.of, (self.by_channel(), self.labels)
        return np.array, (np.asarray(self),)

    def to_pandas(self) -> pandas.DataFrame:
        """Outputs by inputs; for a response, a row for each time or frequency."""
        import pandas

        labels, values = self.labels, self.by_channel()
        if not labels:
            return pandas.DataFrame(values)
        if labels.along is None:
            return pandas.DataFrame(values, list(labels.outputs), list(labels.inputs))
        columns = pandas.MultiIndex.from_product(
            [list(labels.outputs), list(labels.inputs)], names=["output", "input"]
        )
        index = pandas.Index(labels.along, name=labels.axis)
        return pandas.DataFrame(values.reshape(len(columns), -1).T, index, columns)

    def __repr__(self) -> str:
        return _table(self, self.labels).text() if self.labels else repr(np.asarray(self))

    def __str__(self) -> str:
        return repr(self) if self.labels and self.ndim else str(np.asarray(self))

    def _repr_html_(self) -> str | None:
        return _table(self, self.labels).html() if self.labels else None


def _table(array: Labelled, labels: Labels) -> Page:
    """Gains by output and input, or a response with a column for each channel."""
    values = array.by_channel()
    outputs, inputs = (
        [with_measure(name, labels.measures.get(name, "")) for name in names]
        for names in (labels.outputs, labels.inputs)
    )
    if labels.along is None:
        return Page([matrix_grid(labels.title, values, outputs, inputs), *labels.notes])
    channels = [f"{u} → {y}" for y in outputs for u in inputs]
    count = len(labels.along)
    places = np.unique(np.linspace(0, count - 1, min(count, 21)).astype(int))
    table = values.reshape(len(channels), count).T[places]
    grid = matrix_grid(labels.title, table, [f"{labels.along[i]:.6g}" for i in places], channels)
    axis = with_measure(labels.axis, labels.time if labels.axis == "t" else f"rad/{labels.time}")
    title = grid.title + (f", at {len(places)} of {count} points" if len(places) < count else "")
    return Page([Grid(title, [axis, *grid.header[1:]], grid.rows), *labels.notes])
