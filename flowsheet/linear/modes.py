"""The modes of a model, and those of them that its inputs cannot move or its outputs see."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from flowsheet.linear.statespace import (
    CANCELLED,
    Array,
    StateSpace,
    add_product,
    blocks,
    without_noise,
)
from flowsheet.show.tables import Cell, Grid, Tabulated

if TYPE_CHECKING:
    import pandas

_MOST_LISTED = 48


@dataclass(frozen=True)
class Mode:
    """A pole, and the states that take part in it, the chief one first."""

    pole: complex
    states: tuple[str, ...]

    @property
    def time_constant(self) -> float:
        """The time to decay by a factor e: negative if the mode grows, infinite if it persists."""
        return -1 / self.pole.real if self.pole.real else math.inf

    @property
    def damping(self) -> float:
        """The damping ratio: 1 for a real decay, and 0 on the imaginary axis."""
        return -self.pole.real / abs(self.pole) if self.pole.real else 0.0

    @property
    def period(self) -> float:
        """The time of one swing, infinite if the mode does not oscillate."""
        return 2 * math.pi / abs(self.pole.imag) if self.pole.imag else math.inf


class Modes(Tabulated, tuple[Mode, ...]):
    """Modes, the slowest to decay first. They print as a table."""

    time = "s"

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each mode."""
        import pandas

        columns = ["pole", "time_constant", "damping", "period", "states"]
        return pandas.DataFrame({name: [getattr(mode, name) for mode in self] for name in columns})

    def _table(self) -> Grid:
        """One row for each real pole or complex pair."""
        rows: list[list[Cell]] = []
        for mode in self:
            if mode.pole.imag >= 0:
                pole = f"{mode.pole.real:.6g}" + (
                    f" ± {mode.pole.imag:.6g}j" if mode.pole.imag else ""
                )
                figures = [
                    float(f"{x:.5g}") for x in (mode.time_constant, mode.damping, mode.period)
                ]
                states = ", ".join(mode.states[:4]) + ", …" * (len(mode.states) > 4)
                rows.append([pole, *figures[:2], figures[2] if mode.pole.imag else "", states])
        if len(rows) > _MOST_LISTED:
            rows[_MOST_LISTED:] = [[f"… {len(rows) - _MOST_LISTED} more", "", "", "", ""]]
        time = self.time
        header = [
            f"pole (1/{time})",
            f"time constant ({time})",
            "damping",
            f"period ({time})",
            "states",
        ]
        return Grid("Modes" if rows else "No modes", header, rows)


def modes(A: Array | csr_array, names: Sequence[str], time: str) -> Modes:
    """Every mode of A."""
    found = [Mode(pole, tuple(names[i] for i in states)) for pole, states in _participation(A)]
    return _slowest_first(found, time)


def unreached_modes(model: StateSpace, names: Sequence[str], time: str) -> Modes:
    """The modes that no input moves. Those that no output sees are the dual's."""
    split = _split(model.balanced())
    found = []
    for pole, rows in _participation(split.unreached):
        states = dict.fromkeys(
            names[int(i)] for row in rows for i in np.flatnonzero(split.mix[row])
        )
        found.append(Mode(pole, tuple(states)))
    return _slowest_first(found, time)


def minimal(model: StateSpace) -> StateSpace:
    """The part of a model that its inputs move and its outputs see."""
    reached = _split(model.balanced()).reached
    return _split(reached.dual().balanced()).reached.dual()


def _slowest_first(found: list[Mode], time: str) -> Modes:
    ordered = Modes(sorted(found, key=lambda mode: (-mode.pole.real, -mode.pole.imag)))
    ordered.time = time
    return ordered


def _participation(A: Array | csr_array) -> Iterator[tuple[complex, Array]]:
    """Each pole, with the states whose participation factor is a tenth of the largest or more."""
    for states, block in blocks(A):
        poles, left, right = scipy.linalg.eig(block, left=True)
        for pole, shares in zip(without_noise(poles, block), abs(left * right).T, strict=True):
            order = np.argsort(-shares, kind="stable")
            chief = order[shares[order] >= 0.1 * shares.max()]
            yield (complex(pole) if pole.imag else float(pole.real)), states[chief]


class _Split(NamedTuple):
    """A model's controllable part, and the matrix of the rest, whose states are `mix` @ x."""

    reached: StateSpace
    unreached: Array
    mix: Array


def _split(model: StateSpace) -> _Split:
    """Each test is blind where the other is sharp, so the one that finds more is believed."""
    return max(_staircase(model), _by_eigenvectors(model), key=lambda split: len(split.unreached))


def _staircase(model: StateSpace) -> _Split:
    """The controllability staircase by Gaussian elimination, which copes with repeated poles."""
    A, B, C = (np.array(matrix, float) for matrix in model[:3])
    mix = np.eye(len(A))
    unreached = np.ones(len(A), bool)
    # These are views, so that a column is read as it stands when its turn comes.
    columns = list(B.T)
    for column in columns:
        rows = np.flatnonzero(unreached & (column != 0))
        if not len(rows):
            continue
        pivot = rows[np.argmax(abs(column[rows]))]
        rows = rows[rows != pivot]
        ratios = column[rows, None] / column[pivot]
        for matrix in (A, B, mix):
            matrix[rows] = add_product(matrix[rows], -ratios, matrix[[pivot]])
        for matrix in (A, C):
            matrix[:, [pivot]] = add_product(matrix[:, [pivot]], matrix[:, rows], ratios)
        unreached[pivot] = False
        columns.append(A[:, pivot])
    kept = ~unreached
    reached = StateSpace(A[kept][:, kept], B[kept], C[:, kept], model.D)
    return _Split(reached if unreached.any() else model, A[unreached][:, unreached], mix[unreached])


def _by_eigenvectors(model: StateSpace) -> _Split:
    """Hautus's test, for the hidden modes that a long staircase loses in its own rounding."""
    A, B, C, D = model
    poles, left = np.linalg.eig(A.T)
    terms = abs(left.T) @ abs(B)
    hidden = (abs(left.T @ B) <= CANCELLED * terms).all(axis=1) & terms.any(axis=1)
    mix = np.vstack(
        [left.T[hidden & (poles.imag >= 0)].real, left.T[hidden & (poles.imag > 0)].imag]
    )
    # Nearly parallel eigenvectors belong to repeated poles, which are left to the staircase.
    if not len(mix) or np.linalg.cond(mix) > 1e6:
        return _Split(model, np.empty((0, 0)), mix[:0])
    order = scipy.linalg.qr(mix, mode="r", pivoting=True)[1]
    gone, kept = order[: len(mix)], order[len(mix) :]
    mix = np.linalg.solve(mix[:, gone], mix)
    mix[abs(mix) < CANCELLED] = 0
    A_kept, C_kept = (add_product(M[:, kept], M[:, gone], -mix[:, kept]) for M in (A[kept], C))
    return _Split(StateSpace(A_kept, B[kept], C_kept, D), mix @ A[:, gone], mix)
