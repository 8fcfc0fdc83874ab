"""The flowsheet: a plant that is put together, checked and compiled."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

from flowsheet.compiler.assemble import assemble
from flowsheet.compiler.flat import Flat
from flowsheet.compiler.names import name_of, several
from flowsheet.compiler.pipeline import collector_paused, compile_flat
from flowsheet.errors import FlowsheetError, ModelError, listing, warn
from flowsheet.language.calls import entry_points
from flowsheet.language.network import Network
from flowsheet.model import Key, Model
from flowsheet.numeric.check import (
    Check,
    check,
    compile_warnings,
    free_inputs,
    refuse_frozen_inputs,
)
from flowsheet.numeric.pickling import pack_beside, unpack_beside
from flowsheet.numeric.point import Point
from flowsheet.numeric.start import require_constant
from flowsheet.numeric.system import Interface, System
from flowsheet.show.spelling import printable

if TYPE_CHECKING:
    from flowsheet.display.diagram import Diagram

MOST_WARNINGS = 5


@entry_points
class Flowsheet(Network):
    """A plant. Join its units with `connect`, close its loops with `drive`, and `compile` it."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = str(name)

    def check(self) -> Check:
        """A report on the plant's structure, its problems and its cautions. It never raises."""
        return check(self.name, self._assemble)

    def compile(
        self,
        *,
        inputs: Iterable[Key] | None = None,
        disturbances: Iterable[Key] = (),
        outputs: Iterable[Key] | None = None,
        states: Iterable[Key] | None = None,
    ) -> Model:
        """The model of the plant as it stands.

        Any parameter can be an input or a disturbance, and any quantity an output. By default the
        inputs are those that nothing drives, and the outputs are the states.
        """
        with collector_paused():
            system = _system(self._assemble(), inputs, disturbances, outputs, states)
            for surprise in compile_warnings(system)[:MOST_WARNINGS]:
                warn(surprise)
        return Model(system)

    def diagram(self, point: Point | None = None) -> Diagram:
        """The flowsheet diagram as SVG, with a point's values if one is given."""
        from flowsheet.display.diagram.labels import plant_diagram

        return plant_diagram(self._assemble(), point)

    def __repr__(self) -> str:
        return printable(f"Flowsheet({self.name!r}) of {listing(self.graph)}")

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # In one piece, so that its units go on sharing their symbols.
        return unpack_beside, (None, pack_beside(None, self))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Unlike a pickle, a copy keeps the symbols, so the originals can still name its quantities.
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def _repr_svg_(self) -> str | None:
        try:
            return str(self.diagram())
        except FlowsheetError:  # a notebook then shows the plain text
            return None

    def _assemble(self) -> Flat:
        if not self.graph:
            raise ModelError(f"`{self.name}` has no units. Add some with `add` or `connect`.")
        return assemble(self.name, self)


def _system(
    flat: Flat,
    inputs: Iterable[Key] | None,
    disturbances: Iterable[Key],
    outputs: Iterable[Key] | None,
    states: Iterable[Key] | None,
) -> System:
    def named(keys: Iterable[Key], argument: str) -> tuple[str, ...]:
        names = tuple(name_of(flat, key) for key in several(keys))
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ModelError(f"`{argument}` names {listing(repeated)} twice.")
        return names

    upsets = named(disturbances, "disturbances")
    undriven = tuple(name for name in free_inputs(flat) if name not in upsets)
    handles = undriven if inputs is None else named(inputs, "inputs")
    if both := [name for name in handles if name in upsets]:
        raise ModelError(f"{listing(both)} cannot be both an input and a disturbance.")
    chosen = None if states is None else named(states, "states")
    shown = None if outputs is None else named(outputs, "outputs")
    system = System(compile_flat(flat, chosen), chosen)
    system.interface = Interface(handles, upsets, system.state_names if shown is None else shown)
    for name in handles + upsets:
        require_constant(system, name, "an input")
    refuse_frozen_inputs(system, handles + upsets)
    return system
