"""The search for the best steady state as a nonlinear program, which IPOPT solves."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import casadi
import numpy as np
from casadi import DM, SX

from flowsheet.compiler.symbolic import Floats, holds, pick, stack, substitute
from flowsheet.errors import SolveError
from flowsheet.interrupts import interruptible
from flowsheet.language.quantity import amount
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.limits import Limits
from flowsheet.numeric.matrices import finite
from flowsheet.numeric.newton import is_root, newton
from flowsheet.numeric.system import System
from flowsheet.show.spelling import printable
from flowsheet.steady.equations import (
    is_isolated,
    is_steady_state,
    steady_equations,
    steady_search,
    steady_unknowns,
    violation,
)
from flowsheet.steady.inventories import Inventories, inventories
from flowsheet.steady.roots import LARGEST_TESTED, NO_STATES, other_states
from flowsheet.steady.solve import as_it_settles, search_steady_state

OPTIONS = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-11, "max_iter": 500, "bound_relax_factor": 0}
# A strong barrier can push the search onto a corner, such as a saturation, where it then sticks.
BARRIERS = 0.1, 1e-6
ACTIVE = 1e-7  # relative to a quantity's size


class Bound(NamedTuple):
    """One side of a range: sign · (quantity − value) ≥ 0."""

    name: str
    slot: int
    sign: int
    value: float

    def describe(self, system: System) -> str:
        """The bound as an inequality."""
        value = amount(self.value, system.measures[self.slot])
        return printable(f"`{self.name}` {'≥' if self.sign > 0 else '≤'} {value}")


class NonlinearProgram:
    """The nonlinear program, in unknowns and constraints of size one."""

    def __init__(
        self,
        system: System,
        args: Floats,
        places: list[int],
        ranges: list[Bound],
        demands: list[Bound],
    ) -> None:
        self._system, self._args, self._places = system, args, places
        self._ranges, self._demands = ranges, demands
        self._levels = inventories(system, args, places, with_levels=True)
        self._free = np.concatenate([places, steady_unknowns(system), system.torn])
        slots = system.slots_at(self._free)
        self._low, self._high = system.low[slots], system.high[slots]
        for bound in ranges:
            (self._low if bound.sign > 0 else self._high)[places.index(bound.slot + 1)] = (
                bound.value
            )
        margins = Limits.of(system).expressions
        moved = holds(margins, pick(system.ode.arguments, self._free))
        self._margins = pick(margins, np.flatnonzero(moved))
        self._gaps = stack(b.sign * (system.ode.slots[b.slot] - b.value) for b in demands)

    def starts(self) -> Iterator[Floats]:
        """Steady states, on every branch that is found, at the present values and in the ranges."""
        low, high = self._low[: len(self._places)], self._high[: len(self._places)]
        many = len(self._free) <= LARGEST_TESTED and np.isfinite(high - low).all()
        for share in (None, 0.5, 0.15, 0.85) if many else (None,):
            args = self._args.copy()
            args[self._places] = np.clip(
                args[self._places] if share is None else low + share * (high - low), low, high
            )
            with suppress(SolveError):
                args = search_steady_state(self._system, args, NO_STATES)
            yield args
            known = [args[self._free]]
            for other in (
                other_states(self._system, args, NO_STATES) if share in (None, 0.5) else ()
            ):
                if not any(np.allclose(other[self._free], seen, rtol=1e-5) for seen in known):
                    known.append(other[self._free])
                    yield other

    def outdoes(self, start: Floats, best: Floats, cost: ImplicitFunction) -> bool:
        """Whether a start is a better steady state than the best optimum, which is then none."""
        gain = float(cost(best)[0] - cost(start)[0])
        return (
            gain > 1e-6 * abs(cost(best)[0]) + 1e-12
            and is_steady_state(self._system, start)
            and not (self._missed(start) or violation(self._system, start))
        )

    def optima(self, cost: SX, starts: list[Floats], *, elastic: bool = False) -> list[Floats]:
        """The checked local optima. If `elastic`, the cost is how far the demands are missed."""
        found = self._optima(cost, starts, self._levels, elastic=elastic)
        if self._levels.drifts.numel() and (spilling := self._spilling(starts)):
            found += self._optima(cost, *spilling, elastic=elastic)
        return found

    def _spilling(self, starts: list[Floats]) -> tuple[list[Floats], Inventories] | None:
        """The starts at which a level has ended up full or dry, and their equations."""
        system, states = self._system, self._system.states
        steady = [args for args in starts if is_steady_state(system, args)]
        kept = steady_equations(system, kept=self._levels)
        search = system.search(states, self._args)
        if not (ended := [args for args in steady if not is_root(kept, args, search)]):
            return None
        slopes = abs(finite(system.rates.jacobian(ended[0], np.r_[states, self._places])))
        idle = np.flatnonzero(slopes.sum(axis=1) == 0)
        closed = inventories(system, self._args, self._places)
        rates = SX(closed.rates)
        if len(idle):
            rates[idle.tolist()] = pick(system.ode.arguments, states[idle]) - DM(
                ended[0][states[idle]]
            )
        return ended, Inventories(rates, closed.number + len(idle))

    def _optima(
        self, cost: SX, starts: list[Floats], kept: Inventories, *, elastic: bool
    ) -> list[Floats]:
        system, free, reference = self._system, self._free, starts[0]
        rest = steady_equations(system, kept=kept)
        widths = np.nan_to_num(self._high - self._low, posinf=0)
        sizes = np.maximum(system.search(free, reference).sizes, 0.1 * widths)
        sizes = np.maximum(sizes, np.abs(starts)[:, free].max(axis=0))

        def scaled(rows: SX) -> SX:
            kernel = system.kernel(rows)
            slopes = np.max(
                [abs(finite(kernel.jacobian(args, free))) @ sizes for args in starts], axis=0
            )
            return rows / DM(np.where(slopes, slopes, 1)) if rows.numel() else rows

        equalities = scaled(stack([kept.rates, kept.drifts, system.lag_gaps, system.ode.implicit]))
        misses = SX.sym("miss", self._gaps.numel() if elastic else 0)
        gaps = scaled(self._gaps) + misses if elastic else scaled(self._gaps)
        rows = stack(
            [
                casadi.sum1(misses) if elastic else scaled(cost),
                equalities,
                scaled(self._margins) + 1e-10,
                gaps,
            ]
        )
        unknowns, arguments = SX.sym("unknown", len(free)), SX(DM(self._args))
        arguments[free.tolist()] = unknowns * DM(sizes)
        rows = substitute(rows, system.ode.arguments, arguments)
        problem = {"x": stack([unknowns, misses]), "f": rows[0], "g": rows[1:, 0]}
        extra, found = np.zeros(misses.numel()), []
        bounds = {
            "lbx": np.r_[self._low / sizes, extra],
            "ubx": np.r_[self._high / sizes, extra + np.inf],
            "lbg": 0,
            "ubg": np.where(np.arange(rows.numel() - 1) < equalities.numel(), 0, np.inf),
        }

        @cache
        def solver(barrier: float) -> casadi.Function:
            options = OPTIONS | {"ipopt": IPOPT | {"mu_init": barrier}}
            return casadi.nlpsol("optimum", "ipopt", problem, options)

        for start in starts:
            for ipopt in map(solver, BARRIERS):
                with interruptible():
                    result = ipopt(x0=np.r_[start[free] / sizes, extra + 1], **bounds)
                args = start.copy()
                args[free] = result["x"].full().ravel()[: len(free)] * sizes
                is_optimum = ipopt.stats()["success"] and self._polish(args, sizes, rest)
                if is_optimum and (elastic or not self._missed(args)):
                    found.append(args)
                    break
        return found

    def active(self, args: Floats) -> list[str]:
        """The bounds, and the plant's own limits, that a point touches."""
        bounds = [*self._ranges, *self._demands]
        touched = [
            b for b, gap in zip(bounds, self._slack(args, bounds), strict=True) if abs(gap) < ACTIVE
        ]
        system, own = self._system, []
        values, typical = system.everything(args), system.scales(args).typical
        for sign, limits in (1, system.low), (-1, system.high):
            for slot in np.flatnonzero(np.abs(values - limits) < ACTIVE * typical).tolist():
                moves = np.isin(system.slot_function([slot]).used, self._free).any()
                if moves and all(bound.slot != slot for bound in touched):
                    own.append(Bound(system.name(slot), slot, sign, limits[slot]))
        return [bound.describe(system) for bound in touched + own]

    def explain(self, starts: list[Floats]) -> SolveError:
        """Why there is no optimum."""
        system = self._system
        for args in self.optima(SX(0), starts, elastic=True)[:1] if self._demands else ():
            if missed := self._missed(args):
                values = system.everything(args)
                best = (
                    f"`{b.name}` = {amount(values[b.slot], system.measures[b.slot])}"
                    for b in missed
                )
                conflict = [bound.describe(system) for bound in missed] + self.active(args)
                return SolveError(
                    f"The problem is infeasible: no steady state keeps to all of "
                    f"{', '.join(conflict)}. The nearest has {', '.join(best)}. "
                    "Relax one of these limits."
                )
        ranges = ", ".join(bound.describe(system) for bound in self._ranges) or "no limits"
        return SolveError(
            f"No optimum was found with {ranges}. Check that the plant has steady states there, "
            "and that the objective cannot improve without end."
        )

    def _polish(self, args: Floats, sizes: Floats, rest: ImplicitFunction) -> bool:
        """Put the choices exactly on the bounds that they touch, and solve the states afresh."""
        for bound, gap in zip(self._ranges, self._slack(args, self._ranges), strict=True):
            if gap < 1e-9:
                args[bound.slot + 1] = bound.value
        system = self._system
        search = steady_search(system, args)
        is_steady = newton(rest, args, search) and is_steady_state(system, args)
        if is_steady and not is_isolated(rest, args, search):
            try:  # the choices have closed the plant, and IPOPT has picked any inventory
                args[:] = as_it_settles(system, self._args, args)
            except SolveError:
                return False
        return (
            is_steady
            and (np.abs(args[self._free]) < 1e9 * sizes).all()
            and not violation(system, args)
        )

    def _slack(self, args: Floats, bounds: list[Bound]) -> list[float]:
        values, own = self._system.everything(args), self._system.scales(self._args).own
        return [b.sign * (values[b.slot] - b.value) / (abs(b.value) or own[b.slot]) for b in bounds]

    def _missed(self, args: Floats) -> list[Bound]:
        slack = self._slack(args, self._demands)
        return [bound for bound, gap in zip(self._demands, slack, strict=True) if gap < -ACTIVE]
