"""The matrices of a linear model with their names and measures: to read, pick, restate, export."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.sparse import csr_array, diags_array

from flowsheet.errors import ModelError, UnknownNameError, listing, unknown_name
from flowsheet.language.calls import checked_arguments
from flowsheet.linear import export
from flowsheet.linear.delay_system import DelaySystem
from flowsheet.linear.record import Linearization
from flowsheet.measures import Restatement, Scale

if TYPE_CHECKING:
    import pandas


@checked_arguments
@dataclass(frozen=True, eq=False, repr=False)
class NamedMatrices:
    """The half of `LinearModel` that holds the model; the other half analyses it."""

    _record: Linearization
    _: KW_ONLY
    sparse: bool = False
    pade: int = 3
    resolve: Callable[[Any], str] | None = None
    _restatement: Restatement = field(default_factory=Restatement)

    def __post_init__(self) -> None:
        if not isinstance(self.pade, Integral) or self.pade < 0:
            raise ModelError(
                f"`pade` is the order of an approximation, and cannot be {self.pade!r}. "
                "Give a whole number such as 3, or 0 to leave dead times out of the matrices."
            )

    def __getstate__(self) -> dict[str, Any]:
        # Cached arrays would come back writable.
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The model's own states, and then those that stand in for dead times."""
        extra = (f"{name}.pade[{i}]" for name in self.dead_times for i in range(self.pade))
        return (*self._record.states, *extra)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the columns of B and D."""
        return self._record.inputs

    @property
    def disturbances(self) -> tuple[str, ...]:
        """The names of the columns of Bd and Dd."""
        return self._record.disturbances

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the rows of C, D and Dd."""
        return self._record.outputs

    @property
    def time(self) -> str:
        """The measure of time. Frequencies are in radians for each such unit."""
        return self._restatement.time.label

    @property
    def dead_times(self) -> Mapping[str, float]:
        """The length of each dead time that has any."""
        factor = self._restatement.time.factor
        return {name: tau * factor for name, tau in self._record.delays.items() if tau}

    @property
    def point(self) -> Mapping[str, float]:
        """The values from which the states, inputs, disturbances and outputs deviate."""
        record = self._record
        names = (*record.states, *record.inputs, *record.disturbances, *record.outputs)
        scales = {name: self.scale(name, difference=False) for name in names}
        return {name: record.point[name] * s.factor + s.offset for name, s in scales.items()}

    def scale(self, name: str, *, difference: bool = True) -> Scale:
        """How a quantity's deviation, or else its value, is restated from SI."""
        return self._restatement.scale(self._record.measures.get(name, ""), difference=difference)

    @property
    def A(self) -> Any:
        """How the states move the states."""
        return self._matrix("A")

    @property
    def B(self) -> Any:
        """How the inputs move the states."""
        return self._matrix("B")

    @property
    def Bd(self) -> Any:
        """How the disturbances move the states."""
        return self._matrix("Bd")

    @property
    def C(self) -> Any:
        """How the states show in the outputs."""
        return self._matrix("C")

    @property
    def D(self) -> Any:
        """How the inputs show in the outputs at once."""
        return self._matrix("D")

    @property
    def Dd(self) -> Any:
        """How the disturbances show in the outputs at once."""
        return self._matrix("Dd")

    def __getitem__(self, key: tuple[Any, Any]) -> Self:
        """`linear[output, input]`: a channel, or several if lists are given.

        All the states stay. A disturbance that is picked becomes an input of the result.
        """
        if not isinstance(key, tuple) or len(key) != 2:
            raise ModelError(
                "Pick a channel as `linear[output, input]`, with lists for several. The outputs "
                f"are {listing(self.outputs)}; the inputs are {listing(self.inputs)}."
            )
        sources = self.inputs + self.disturbances
        rows = self._places(key[0], self.outputs, "output")
        columns = self._places(
            key[1], self.inputs if isinstance(key[1], slice) else sources, "input"
        )
        picked = self._si.pick(rows, columns)
        names: dict[str, Any] = {
            "outputs": tuple(self.outputs[i] for i in rows),
            "inputs": tuple(sources[j] for j in columns),
        }
        record = replace(self._record, B=picked.B, C=picked.C, D=picked.D, disturbances=(), **names)
        return replace(self, _record=record)

    def to(self, *measures: str) -> Self:
        """The same model with every quantity of these dimensions, time too, restated in them."""
        among = self._record.measures.items()
        return replace(self, _restatement=self._restatement.also(*measures, among=among))

    def to_control(self) -> Any:
        """A python-control system, with inputs and then disturbances, and `_` for each dot."""
        return export.to_control(self, self._rational.dense())

    def to_scipy(self) -> Any:
        """A `scipy.signal.StateSpace`, with the inputs and then the disturbances."""
        from scipy.signal import StateSpace

        return StateSpace(*self._rational.dense())

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write the six matrices, their names and the measure of time to a `.mat` file."""
        export.to_mat(self, path)

    def to_pandas(self) -> pandas.DataFrame:
        """The table [A B Bd; C D Dd]. The row of a state reads `der(name)`."""
        return export.to_pandas(self, self._rational.dense())

    @cached_property
    def _si(self) -> DelaySystem:
        return self._record.matrices()

    @cached_property
    def _exact(self) -> DelaySystem:
        """The model in the measures shown, with inputs and then disturbances."""
        si, time = self._si, self._restatement.time.factor

        def scaling(names: tuple[str, ...], extra: int, power: int) -> Any:
            factors = [self.scale(name).factor for name in names] + [1.0] * extra
            return diags_array(np.array(factors) ** power, shape=(len(factors),) * 2)

        if self._restatement.targets:
            states, k = self._record.states, len(si.delays)
            rates, per_state = scaling(states, 0, 1) / time, scaling(states, 0, -1)
            y, per_u = scaling(self.outputs, k, 1), scaling(self.inputs + self.disturbances, k, -1)
            products = (
                rates @ si.A @ per_state,
                rates @ si.B @ per_u,
                y @ si.C @ per_state,
                y @ si.D @ per_u,
            )
            A, B, C, D = map(csr_array, products)
            si = DelaySystem(A, B, C, D, tuple(tau * time for tau in si.delays))
        return si.without_instant_delays()

    @cached_property
    def _rational(self) -> DelaySystem:
        return self._exact.rational(self.pade)

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        return {}

    def _sparse_matrix(self, name: str) -> csr_array:
        matrix, count = getattr(self._rational, name[0]), len(self.inputs)
        if name in ("A", "C"):
            return matrix.copy()
        return matrix[:, count:] if name.endswith("d") else matrix[:, :count]

    def _matrix(self, name: str) -> Any:
        if self.sparse:  # A sparse array cannot be locked, so each caller gets a copy.
            return self._sparse_matrix(name)
        if name not in self._arrays:
            self._arrays[name] = self._sparse_matrix(name).toarray()
            self._arrays[name].flags.writeable = False
        return self._arrays[name].view()

    def _places(self, key: Any, known: tuple[str, ...], what: str) -> list[int]:
        """Where the names, symbols or places in `key` stand among those known."""
        if isinstance(key, slice):
            return list(range(len(known)))[key]
        places = []
        for one in key if isinstance(key, list | tuple) else [key]:
            if isinstance(one, Integral) and -len(known) <= int(one) < len(known):
                places.append(int(one) % len(known))
                continue
            name = (
                self.resolve(one) if self.resolve and not isinstance(one, str | int) else str(one)
            )
            if name not in known and what == "output" and name in self._record.states:
                raise UnknownNameError(
                    f"`{name}` is a state but no output. Name it in `compile(outputs=[…])`, "
                    f"or pick {listing(known, last='or')}."
                )
            if name not in known:
                raise unknown_name(name, known, what)
            places.append(known.index(name))
        if not places or len(set(places)) < len(places):
            raise ModelError(f"Pick at least one {what}, and each only once, of {listing(known)}.")
        return places
