"""Why a plant has no steady state, or none that was found."""

from __future__ import annotations

import numpy as np

from flowsheet.compiler.symbolic import Floats, incidence, pick
from flowsheet.errors import SolveError
from flowsheet.language.quantity import amount
from flowsheet.linear.linearize import phase_notes
from flowsheet.numeric.balances import balance_rows, balance_terms
from flowsheet.numeric.effort import at_most
from flowsheet.numeric.limits import refuse_undefined
from flowsheet.numeric.newton import SearchSpace, attempt, newton, relative_residuals
from flowsheet.numeric.selection import better_states
from flowsheet.numeric.system import System
from flowsheet.steady.equations import steady_equations

RUNAWAY = 100  # times its size, by which a state has moved if nothing holds it
CURES = {  # by the name of the balance that does not close
    "volume": "match the flows, open or add a valve, add a controller",
    "momentum": "give the line some friction or a valve",
    "energy": "give the heat a way in and out",
    "species": "give the species a way in and out",
}


def no_steady_state(
    system: System, start: Floats, search: SearchSpace, reached: Floats
) -> SolveError:
    """Name the state that runs away, or else the one that stays furthest from rest.

    `reached` is where the plant went from its start.
    """
    equations, args, free = steady_equations(system), start.copy(), search.free
    refuse_undefined(
        system, system.everything(args), "At the start of the search for a steady state"
    )
    with at_most(1000):
        if not newton(equations, nearer := args.copy(), search):
            args = nearer
    gaps = relative_residuals(equations, args, search)
    is_stuck = ~abs(equations.jacobian(args, free)).sum(axis=1).astype(bool) & (gaps > 1e-9)
    moves = np.abs(reached - start)[free] / (np.abs(start[free]) + search.sizes)
    runs_away = moves.max() > RUNAWAY and attempt(equations, reached) is not None
    if is_stuck.any():
        worst = int(is_stuck.argmax())
    elif runs_away:
        worst, args = int(moves.argmax()), reached
    else:
        worst = int(gaps.argmax())
    slot = int(system.slots_at(free)[worst])
    name, measure = system.name(slot), system.measures[slot]
    rate = amount(equations(args)[worst], measure and f"{measure}/s")
    finding, cure = f"`{name}` keeps moving, at {rate}", "change what drives it"
    for terms in (balance_terms(system, args, n) for n in _balances_holding(system, slot)):
        if abs(terms.accumulation) > 1e-9 * max(
            map(abs, (terms.inflow, terms.outflow, terms.generation))
        ):
            finding = (
                f"the balance `{terms.name}` does not close. "
                f"Its net rate is {terms.accumulation:.6g} (inflow {terms.inflow:.6g}, "
                f"outflow {terms.outflow:.6g}, generation {terms.generation:.6g}), "
                f"so `{name}` moves at {rate}"
            )
            cure = CURES.get(terms.name.partition("[")[0].rpartition(".")[2], cure)
            break
    advice = better_states(system, args) or (
        f"Nothing in the plant makes it settle: {cure}, "
        "or solve for an input with `fix` and `free`."
        if is_stuck.any() or runs_away
        else "If there is one, give a `guess` near it. A simulation shows where the plant goes."
    )
    advice = " ".join([advice, *phase_notes(system, start)])
    return SolveError(f"No steady state was found: {finding}. {advice}")


def _balances_holding(system: System, slot: int) -> list[str]:
    flat = system.flat
    symbols = pick(flat.symbols, [flat.index[q.name] for q in system.members(slot)])
    rows = set(incidence(flat.expressions.holdups, symbols).nonzero()[0].tolist())
    return [name for name, row in balance_rows(system).items() if row in rows]
