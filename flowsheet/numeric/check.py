"""The report on a plant's structure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from flowsheet.compiler.dimensions import mismatches
from flowsheet.compiler.flat import Flat
from flowsheet.compiler.names import find
from flowsheet.compiler.pipeline import IllPosedError, compile_flat
from flowsheet.compiler.structure import (
    describe_loop,
    differential_index,
    refuse_frozen,
    removed_states,
)
from flowsheet.errors import FlowsheetError, ModelError, listing
from flowsheet.numeric.start import initial
from flowsheet.numeric.system import System
from flowsheet.show.tables import (
    Cell,
    Grid,
    Page,
    Tabulated,
    bullets,
)

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False)
class Check(Tabulated):
    """What `check()` found. `index` is None if the structure is at fault.

    `removed` says which would-be states a constraint removed, and why.
    """

    name: str
    variables: int = 0
    equations: int = 0
    free_inputs: tuple[str, ...] = ()
    index: int | None = None
    states: tuple[str, ...] = ()
    loops: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the plant compiles."""
        return not self.problems

    @property
    def degrees_of_freedom(self) -> int:
        """The number of inputs that nothing drives."""
        return len(self.free_inputs)

    def to_pandas(self) -> pd.Series[Any]:
        """The findings by name."""
        import pandas as pd

        return pd.Series(
            {"ok": self.ok, "degrees_of_freedom": self.degrees_of_freedom, **vars(self)}
        )

    def _table(self) -> Page:
        """A plant's structure, its problems and its cautions."""
        verdict = "well posed" if self.ok else "does not compile"
        freedom = f"{self.degrees_of_freedom}: {listing(self.free_inputs)}"
        rows: list[list[Cell]] = [
            ["variables", str(self.variables)],
            ["equations", str(self.equations)],
            ["degrees of freedom", freedom if self.free_inputs else "0"],
        ]
        if self.index is not None:
            rows += [
                ["differential index", str(self.index)],
                ["states", f"{len(self.states)}: {listing(self.states)}" if self.states else "0"],
                ["algebraic loops", str(len(self.loops))],
            ]
        sections = {
            "Problems": self.problems,
            "Cautions": self.cautions,
            "Removed by constraints": [
                t for t in self.removed if not any(c.startswith(t) for c in self.cautions)
            ],
            "Loops": self.loops,
        }
        lists = (bullets(title, texts) for title, texts in sections.items())
        return Page([Grid(f"{self.name}: {verdict}", [], rows), *lists])


def check(name: str, assemble: Callable[[], Flat], compiled: System | None = None) -> Check:
    """Examine a plant, or the model that was compiled from it. Faults are reported, not raised."""
    report = Check(name)
    try:
        flat = assemble()
        report.free_inputs = free_inputs(flat)
        # What is not listed serves the engine, and comes with an equation of its own.
        listed = [quantity.listed for quantity in flat.quantities if quantity.is_unknown]
        solved = sum(label.kind != "implied" for label in flat.equations.stems)
        report.variables, report.equations = sum(listed), solved - listed.count(False)
        report.cautions += mismatches(flat)
        system = compiled or System(compile_flat(flat))
        report.index, report.states = differential_index(system.compiled), system.state_names
        report.loops = [describe_loop(system.compiled, loop) for loop in system.ode.solution.loops]
        report.removed = [removed.text for removed in removed_states(system.compiled)]
        report.cautions[:0] = compile_warnings(system)
        if compiled is None:
            refuse_frozen_inputs(system, report.free_inputs)
    except IllPosedError as error:
        report.problems += error.problems
    except FlowsheetError as error:
        report.problems.append(str(error))
    return report


def free_inputs(flat: Flat) -> tuple[str, ...]:
    """The inputs that nothing drives."""
    return tuple(quantity.name for quantity in flat.quantities if quantity.kind == "input")


def refuse_frozen_inputs(system: System, names: tuple[str, ...]) -> None:
    """Refuse an input that would have to be differentiated."""
    for name in names:
        try:
            refuse_frozen(system.compiled, name, find(system.flat, name), "be an input")
        except ModelError as error:
            raise ModelError(
                f"{error} Until then, leave it out of `compile(inputs=[…])`."
            ) from None


def compile_warnings(system: System) -> list[str]:
    """What a user must hear of even without asking: pinned levels, and contradictory starts."""
    removed = list(removed_states(system.compiled))
    found = [f"{state.text} {state.advice}" for state in removed if state.advice]
    if any(system.dae.unknowns[state.column].start is not None for state in removed):
        try:
            initial(system, {})
        except FlowsheetError as error:
            found.append(str(error))
    return found
