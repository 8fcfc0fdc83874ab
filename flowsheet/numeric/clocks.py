"""The clocks of `every` as numbers: when they tick, and in which order those that tick together."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from casadi import SX

from flowsheet.compiler import graphs
from flowsheet.compiler.symbolic import Floats, Indices, held_by, pick, stack
from flowsheet.errors import ModelError, listing
from flowsheet.numeric.conditions import changes
from flowsheet.numeric.system import System

SAME_TIME = 4e-15  # the share by which two times may differ through rounding; as in the core
MOST_TICKS = 1e9


class Clocks:
    """Each clock has an event among `events`, and raises one of the `places` as it ticks."""

    def __init__(self, system: System) -> None:
        self._system, triggers = system, system.flat.triggers
        self.events = [k for k, event in enumerate(triggers) for _ in event.clocks]
        self.places = system.places_of(k for event in triggers for k in event.clocks)

    @classmethod
    def of(cls, system: System) -> Clocks:
        """A system's own."""
        return system.cached("clocks", None, lambda: cls(system))

    @cached_property
    def timing(self) -> Indices:
        """The places of the parameters that say when they tick."""
        if not self.events:
            return self.places
        system = self._system
        return np.union1d(system.family("periods").used, system.family("firsts").used)

    def unstarted(self, args: Floats) -> Floats:
        """For each clock its first time, its period, and the count of its ticks, which is 0."""
        if not self.events:
            return np.zeros((0, 3))
        system = self._system
        moving = np.r_[0, system.states, system.torn, system.held, system.delayed]
        for place in np.intersect1d(self.timing, moving)[:1].tolist():
            name = system.name(system.argument_slots[place - 1]) if place else "TIME"
            raise ModelError(
                f"`every` ticks at fixed times, so it cannot read `{name}`. Give it numbers or "
                "parameters."
            )
        firsts, periods = system.family("firsts")(args), system.family("periods")(args)
        are_sound = (periods > 0) & (firsts >= 0) & np.isfinite(periods + firsts)
        for k in np.flatnonzero(~are_sound).tolist():
            raise ModelError(
                f"`{self._name(k)}` cannot tick every {periods[k]:g} s from t = {firsts[k]:g} s. "
                "The period must be positive, and the first time not negative."
            )
        return np.column_stack([firsts, periods, np.zeros(len(firsts))])

    def count(self, ticks: Floats, end: float) -> float:
        """How often they tick up to a time. More than any run could take is refused."""
        firsts, periods, done = ticks.reshape(-1, 3).T
        counts = np.maximum((end - firsts) / periods + 1 - done, 0)
        for k in np.flatnonzero(counts > MOST_TICKS)[:1]:
            raise ModelError(
                f"`{self._name(k)}` would tick {counts[k]:.3g} times, once every {periods[k]:g} s "
                f"until t = {end:g} s. Give it a longer period, or ask for a shorter run."
            )
        return float(counts.sum())

    def turns(self) -> list[int]:
        """For each clock, a number that is higher than those of the events that it reads.

        Round a loop, what is read by name comes before what is read through `drive`, and that
        before what is read through equipment or a dead time. Events that read one another alike
        act at once.
        """
        import networkx as nx

        if len(events := dict.fromkeys(self.events)) < 2:
            return [0] * len(self.events)
        setters: dict[int, list[int]] = {}
        for k in events:
            for place in self._set_by(k):
                setters.setdefault(place, []).append(k)
        reads = {k: self._read_by(k) for k in events}
        order: Any = nx.DiGraph()
        order.add_nodes_from(events)
        for tier in zip(*reads.values(), strict=True):
            edges = [
                (source, k)
                for k, places in zip(events, tier, strict=True)
                for place in places.tolist()
                for source in setters.get(place, ())
            ]
            circles = nx.strongly_connected_components(nx.DiGraph([*order.edges, *edges]))
            circle = {k: number for number, members in enumerate(circles) for k in members}
            order.add_edges_from((a, b) for a, b in edges if circle[a] != circle[b])
        turn = {k: n for n, group in enumerate(nx.topological_generations(order)) for k in group}
        return [turn[k] for k in self.events]

    def unseen(self, args: Floats | None = None) -> list[str]:
        """The events that act on the plant at each tick, and give nothing continuous to stand for
        that. With `args`, only those that would change something there.
        """
        system, found = self._system, []
        for k in dict.fromkeys(self.events):
            event = system.flat.triggers[k]
            if event.is_sampling or not np.isin(self._set_by(k), self._felt).any():
                continue
            if args is not None:
                new, ticking = changes(system, args, [k]), args.copy()
                ticking[self.places] = 1
                old = system.slot_function(new)(args)
                if not system.family("conditions")(ticking)[k] or np.allclose(
                    [*new.values()], old, rtol=1e-8, atol=0
                ):
                    continue
            found.append(event.name)
        return found

    @cached_property
    def _felt(self) -> Indices:
        system = self._system
        felt = system.function(stack([system.ode.rates, system.lag_gaps])).used
        return np.union1d(felt, system.states)

    def _name(self, clock: int) -> str:
        return self._system.flat.triggers[self.events[clock]].name

    def _set_by(self, event: int) -> list[int]:
        system = self._system
        slots = system.dae.slots[list(system.flat.triggers[event].targets)].tolist()
        computed = [slot for slot in slots if not system.position[slot]]
        moved = (
            np.intersect1d(system.slot_function(computed).used, system.states) if computed else ()
        )
        return [int(place) for place in (*system.position[slots], *moved) if place]

    def _read_by(self, event: int) -> tuple[Indices, ...]:
        """The places that an event reads: by name, through `drive`, at once, and in the end."""
        system, flat = self._system, self._system.flat
        ends = accumulate((len(event.targets) for event in flat.triggers), initial=0)
        rows = range(*list(pairwise(ends))[event])
        read = stack([flat.expressions.conditions[event], pick(flat.expressions.resets, rows)])
        named = held_by(read, flat.identities)
        at_once = self._used(read)
        late = np.flatnonzero(np.isin(system.delayed, np.intersect1d(at_once, system.dead_times)))
        return (
            system.places_of(named),
            system.places_of(graphs.reach(named, self._drivers)),
            at_once,
            self._used(pick(flat.expressions.delayed, late)),
        )

    def _used(self, expressions: SX) -> Indices:
        return self._system.function(self._system.inline(expressions)).used

    @cached_property
    def _drivers(self) -> list[list[int]]:
        flat = self._system.flat
        drivers: list[list[int]] = [[] for _ in flat.quantities]
        for k, row in flat.drives.items():
            drivers[k] = held_by(flat.expressions.outflows[row], flat.identities)
        return drivers


def unseen_advice(names: Iterable[str], result: str) -> str:
    """The warning that a result leaves out some events that come at every tick."""
    return (
        f"{result} leaves out {listing(names)}, which acts on the plant at every tick. Say what it "
        "stands for with `When(…, continuous=…)`, or simulate."
    )
