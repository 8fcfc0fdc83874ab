"""The state equations in SymPy, with the quantities that the units named kept by name."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import sympy
from casadi import SX

from flowsheet.compiler import graphs
from flowsheet.compiler.solve import Solution, solve
from flowsheet.compiler.states import EXTENSIVE
from flowsheet.compiler.symbolic import incidence, pick, scalars, stack, substitute
from flowsheet.display.equations import Expr
from flowsheet.display.equations.convert import to_bodies, to_conditions, to_sympy
from flowsheet.display.equations.formulas import Opener, definitions, tags
from flowsheet.display.equations.tidy import tidy
from flowsheet.errors import ModelError
from flowsheet.numeric.system import System

LARGEST_INLINED = 40  # operations, beyond which a stream's quantity is given its own line
MOST_REPEATED = 12  # uses, beyond which a flow that is a sum is given its own line
LARGEST_SPELLED = 10**6  # operations, beyond which SymPy would never finish
TIME = sympy.Symbol("t", real=True)


class Reset(NamedTuple):
    """A `When`, with the new value of each quantity that it sets."""

    number: int  # among the plant's events
    name: str
    condition: Expr
    changes: dict[Expr, Expr]
    at_start: bool
    clocks: dict[Expr, tuple[Expr, Expr]]  # the period and the first time of each `every`
    says: str


@dataclass(frozen=True)
class Derived:
    """`named` defines each intermediate quantity by earlier ones; `implicit` fixes `torn`."""

    rates: dict[str, Expr]
    outputs: dict[str, Expr]
    named: dict[Expr, Expr]
    torn: list[Expr]
    implicit: list[Expr]
    delayed: dict[Expr, tuple[Expr, Expr]]  # what goes into each dead time, and its length
    constants: dict[Expr, int]  # in the order of their declaration
    resets: list[Reset]
    held: dict[Expr, Expr]  # the first value of each
    formulas: dict[Expr, Expr]  # the body of each that is called, by a call in its own arguments

    def spelled_out(self, expressions: list[Expr]) -> list[Expr]:
        """The expressions with each named quantity replaced by what it stands for."""
        sizes: dict[Expr, int] = {}
        full: dict[Expr, Expr] = {}
        for symbol, definition in self.named.items():
            sizes[symbol] = sum(sizes.get(e, 1) for e in sympy.preorder_traversal(definition))
            if sizes[symbol] > LARGEST_SPELLED:
                raise ModelError(
                    f"Written out in the states, `{symbol}` would have millions of terms. Use "
                    "`model.linearize` or `model.to_casadi()`, which share what repeats."
                )
            full[symbol] = definition.xreplace(full)
        return [expression.xreplace(full) for expression in expressions]

    def without_formulas(self) -> Derived:
        """With a named quantity for each call of a formula, in the rates and in `named`."""
        opener = Opener(self.formulas, names=True)
        for name, definition in self.named.items():
            opener.lines[name] = opener(definition)
        rates = {state: opener(rate) for state, rate in self.rates.items()}
        return replace(self, rates=rates, named=opener.lines, formulas={})


def symbol(name: str) -> Expr:
    """A quantity's symbol. It is real, so that |x| has a plain derivative."""
    return sympy.Symbol(name, real=True)


def derive(system: System) -> Derived:
    """The equations of the usual regime that the states and the outputs need."""
    residuals, flat, count = system.ode.residuals, system.flat, system.constant_count
    solution = _usual_solution(system)
    state_slots = system.slots_at(system.states).tolist()
    names = dict(zip(state_slots, system.state_names, strict=True))
    slots = [symbol(names.get(slot) or system.name(slot)) for slot in range(len(system.position))]
    marks = tags(flat)
    for name, tag in marks.items():
        slots[system.slot(name)] = tag
    all_symbols = stack([system.dae.constant_symbols, residuals.symbols])
    by_identity = {s.element_hash(): slots[k] for k, s in enumerate(scalars(all_symbols))}
    by_identity[flat.time.element_hash()] = TIME

    def in_slots(*families: SX) -> SX:
        new = stack([1, pick(all_symbols, system.dae.slots)])
        return substitute(stack(families), stack([flat.usual, flat.symbols]), new)

    lagged = in_slots(flat.expressions.delayed, flat.expressions.lags)
    conditions, changes = in_slots(flat.expressions.conditions), in_slots(flat.expressions.resets)
    output_slots = [system.slot(name) for name in system.interface.outputs]
    wanted = [
        *system.rate_slots.tolist(),
        *output_slots,
        *incidence(lagged, all_symbols).indices.tolist(),
    ]
    timing = in_slots(flat.expressions.periods, flat.expressions.firsts)
    of_events = incidence(stack([conditions, changes]), all_symbols).indices.tolist()
    needed = _needed(system, solution, [k - count for k in wanted + of_events if k >= count])
    rows = [k for k, column in enumerate(solution.defined) if column in needed]
    torn = [column for loop in solution.loops for column in loop.torn]
    open_rows = [k for k, column in enumerate(torn) if column in needed]

    # Such as the pressure that a pump's curve gives at a known flow.
    turned_round = {loop.columns[0] for loop in solution.loops if len(loop.columns) == 1}
    turned_round -= {slot - count for slot in system.rate_slots.tolist()}
    inlined: dict[Expr, Expr] = {}
    named: dict[Expr, Expr] = {}
    readers = Counter(incidence(pick(solution.definitions, rows), all_symbols).indices.tolist())
    for row, raw in zip(rows, to_sympy(pick(solution.definitions, rows), by_identity), strict=True):
        slot, definition = count + solution.defined[row], raw.xreplace(inlined)
        is_shared = definition.is_Add and readers[slot] > MOST_REPEATED
        if (
            _keeps_its_name(system, slot, definition)
            or solution.defined[row] in turned_round
            or (is_shared and system.measures[slot] == "m^3/s")
        ):
            named[slots[slot]] = tidy(definition)
        else:
            inlined[slots[slot]] = definition

    # A named sum, such as a mixer's total flow, then cancels against its spelled-out twin.
    by_reciprocal = {1 / total: name for name, total in named.items() if total.is_Add}
    reciprocals = {name: reciprocal for reciprocal, name in by_reciprocal.items()}

    def final(expression: Expr, subject: Expr = None) -> Expr:
        whole = expression.xreplace(inlined)
        cancelling = {reciprocals[s]: 1 / s for s in whole.free_symbols & reciprocals.keys()}
        return tidy(whole.xreplace(cancelling), subject)

    rates = {
        n: final(slots[r], symbol(n))
        for n, r in zip(system.state_names, system.rate_slots, strict=True)
    }
    outputs = {
        n: final(slots[slot])
        for n, slot in zip(system.interface.outputs, output_slots, strict=True)
    }
    implicit = [final(e) for e in to_sympy(pick(solution.implicit, open_rows), by_identity)]
    lags = [final(e) for e in to_sympy(lagged, by_identity)]
    channels = [slots[slot] for slot in system.slots_at(system.delayed)]
    delayed = {s: (lags[k], lags[len(channels) + k]) for k, s in enumerate(channels)}

    resets, values = [], iter(to_sympy(changes, by_identity))
    ticks = [slots[system.dae.slots[k]] for event in flat.triggers for k in event.clocks]
    times = to_sympy(timing, by_identity)
    clocks = {tick: (times[k], times[len(ticks) + k]) for k, tick in enumerate(ticks)}
    for number, condition in enumerate(to_conditions(conditions, by_identity)):
        event, says = flat.triggers[number], flat.labels.conditions[number].reason
        own = {tick: clocks[tick] for tick in (slots[system.dae.slots[k]] for k in event.clocks)}
        targets = [slots[system.dae.slots[k]] for k in event.targets]
        raw = islice(values, len(targets))
        # What is told in words, as a random draw is, need not be tidy, and may be large.
        new = {
            s: e.xreplace(inlined) if says else final(e) for s, e in zip(targets, raw, strict=True)
        }
        condition = condition.xreplace(
            {r: r.func(final(r.lhs), final(r.rhs)) for r in condition.atoms(sympy.Rel)}
        )
        if condition is not sympy.false:  # as a safeguard's is, in the usual regime
            resets.append(Reset(number, event.name, condition, new, event.at_start, own, says))

    shown = [*rates.values(), *outputs.values(), *implicit, *lags]
    shown += [e for reset in resets for e in (reset.condition, *reset.changes.values())]
    uses = Counter(s for e in shown for s in e.free_symbols)
    for name in reversed(list(named)):  # what cancelled needs no line
        if uses[name]:
            uses.update(named[name].free_symbols)
        else:
            del named[name]
    constants = {slots[k]: k for k in range(count)}
    firsts = ((slots[place - 1], system.defaults[place]) for place in system.held)
    bodies = to_bodies(in_slots(flat.expressions.formulas), by_identity)
    return Derived(
        rates,
        outputs,
        named,
        [slots[count + torn[k]] for k in open_rows],
        implicit,
        delayed,
        constants,
        resets,
        {s: sympy.Float(value) for s, value in firsts if uses[s]},
        definitions(dict(zip(marks.values(), bodies, strict=True)), [*shown, *named.values()]),
    )


def _usual_solution(system: System) -> Solution:
    residuals, exact = system.ode.residuals, system.ode.solution
    try:
        return (
            solve(residuals, exact.states, usual=True)
            if residuals.has_regimes or exact.loops
            else exact
        )
    except ModelError:  # the usual regime alone does not determine everything
        return exact


def _needed(system: System, solution: Solution, columns: list[int]) -> set[int]:
    symbols = system.ode.residuals.symbols
    needs: list[list[int]] = [[] for _ in system.ode.residuals.columns]
    torn = [column for loop in solution.loops for column in loop.torn]
    held = graphs.adjacency(incidence(stack([solution.definitions, solution.implicit]), symbols))
    for column, sources in zip([*solution.defined, *torn], held, strict=True):
        needs[column] += sources
    for loop in solution.loops:
        for column in loop.torn:
            needs[column] += loop.torn
    return graphs.reach(columns, needs)


def _keeps_its_name(system: System, slot: int, definition: Expr) -> bool:
    members = system.members(slot)
    if definition.is_Mul and any(member.kind == "driven" for member in members):
        phases = (f"{r.name}.during[{phase}]" for r in system.recipes for phase in r.phases)
        if definition.has(*map(symbol, phases)):  # a balance keeps the flow that a recipe switches
            return True
    if definition.as_coeff_Mul()[1].is_Atom or slot in system.rate_slots:
        return False
    if any(member.listed and not member.on_port for member in members):
        # A holdup such as V = A h must be able to cancel against its factors.
        return not (system.measures[slot] in EXTENSIVE and not definition.has(sympy.Add))
    return bool(sympy.count_ops(definition) > LARGEST_INLINED)
