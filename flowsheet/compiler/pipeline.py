"""The passes in their order."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from flowsheet.compiler.aliases import DAE, drop_aliases
from flowsheet.compiler.diagnose import diagnose, open_ports
from flowsheet.compiler.flat import Flat
from flowsheet.compiler.index import chain_rule, reduce_index, refuse_delayed_rates, with_rates
from flowsheet.compiler.names import find
from flowsheet.compiler.ode import ODE, emit
from flowsheet.compiler.solve import solve
from flowsheet.compiler.states import Constraints, choose_states, constraints
from flowsheet.errors import ModelError, listing


class IllPosedError(ModelError):
    """A plant whose structure has one or more faults."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return str(ModelError("\n".join(self.problems)))  # spelled as any other error is


@dataclass(frozen=True, eq=False)
class Compiled:
    """An ODE, with the constraints from which other states could be chosen."""

    ode: ODE
    constraints: Constraints

    def with_states(self, columns: tuple[int, ...]) -> Compiled:
        """The same plant in other states."""
        return _solved(self.constraints, columns)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Hold off Python's cycle collector, which would search a large plant again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def compile_flat(flat: Flat, states: Sequence[str] | None = None) -> Compiled:
    """From the flat DAE to the explicit ODE, in the states named or else the natural ones."""
    found, wanted = _reduced(flat, states or ())
    columns = choose_states(found, set(wanted))
    if states is not None:
        _refuse_other_states(found, columns, dict(zip(wanted, states, strict=True)))
        columns = tuple(wanted)
    return _solved(found, columns)


def recompile(
    flat: Flat, states: Sequence[str], orders: Sequence[int], *, chosen: bool
) -> Compiled:
    """The ODE in the very states of an earlier compile, which the user may have `chosen`.

    `der(x)` can name an unknown of its own, of order 0, or the derivative of `x`, of order 1.
    """
    found, _ = _reduced(flat, states if chosen else ())
    residuals = found.reduced.residuals
    columns = {(name, 0): residuals.dae.unknown_of(k) for name, k in flat.index.items()}
    columns |= {(residuals.name(k), order): k for k, (_, order) in enumerate(residuals.columns)}
    return _solved(found, tuple(columns[state] for state in zip(states, orders, strict=True)))


def _reduced(flat: Flat, states: Sequence[str]) -> tuple[Constraints, list[int]]:
    if problems := open_ports(flat):
        raise IllPosedError(*problems)
    dae = drop_aliases(flat)
    wanted = _wanted(dae, states)
    if undeclared := [k for k in wanted if not dae.unknowns[k].dynamic]:
        dae = with_rates(dae, undeclared)
    residuals = chain_rule(dae)
    if problems := diagnose(residuals):
        raise IllPosedError(*problems)
    reduced = reduce_index(residuals)
    refuse_delayed_rates(reduced)
    return constraints(reduced), wanted


def _solved(found: Constraints, states: tuple[int, ...]) -> Compiled:
    residuals = found.reduced.residuals
    return Compiled(emit(residuals, solve(residuals, states)), found)


def _wanted(dae: DAE, states: Sequence[str]) -> list[int]:
    wanted: dict[int, str] = {}
    for name in states:
        unknown = dae.unknown_of(find(dae.flat, name))
        if unknown < 0:
            raise ModelError(f"`{name}` cannot be a state: it is a parameter, not a variable.")
        if unknown in wanted:
            raise ModelError(
                f"`{wanted[unknown]}` and `{name}` cannot both be states: they are one variable."
            )
        wanted[unknown] = name
    return list(wanted)


def _refuse_other_states(
    found: Constraints, columns: tuple[int, ...], wanted: dict[int, str]
) -> None:
    if set(columns) == set(wanted):
        return
    residuals = found.reduced.residuals
    possible = [wanted.get(column) or residuals.name(column) for column in columns]
    tied = [name for unknown, name in wanted.items() if unknown not in columns]
    missing = [residuals.name(column) for column in columns if column not in wanted]
    reasons = []
    if tied:
        reasons.append(f"the other states and the inputs already determine {listing(tied)}")
    if missing:
        reasons.append(f"they leave {listing(missing)} undetermined")
    raise ModelError(
        f"{listing(wanted.values())} cannot be the states: {', and '.join(reasons)}. This plant "
        f"has {len(columns)}, and a choice that works is {listing(possible)}."
    )
