"""A compiled plant, ready for numbers.

Every function takes one vector `args` of arguments: time, the constants, the states, and the torn
unknowns of the loops. A *slot* is a place among the values of all constants and unknowns.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from casadi import SX

from flowsheet.compiler import graphs
from flowsheet.compiler.names import find, name_of, several
from flowsheet.compiler.ode import rate_columns
from flowsheet.compiler.pipeline import Compiled, collector_paused
from flowsheet.compiler.recipes import RecipeParts, recipes
from flowsheet.compiler.symbolic import (
    Floats,
    Indices,
    held_by,
    incidence,
    pick,
    positions,
    stack,
    substitute,
)
from flowsheet.language.quantity import Quantity
from flowsheet.numeric.implicit import ImplicitFunction
from flowsheet.numeric.kernel import Kernel
from flowsheet.numeric.loops import Loops
from flowsheet.numeric.newton import SearchSpace
from flowsheet.numeric.pickling import pack, unpack
from flowsheet.numeric.scales import NominalValues, Scales

T = TypeVar("T")
MOST_CACHED = {"tables": 8, "guesses": 4}  # these are large

NOTHING_TO_SHOW = (
    "This model has no states and no outputs. Name what it should show in `compile(outputs=[…])`."
)


class Interface(NamedTuple):
    """The names through which a model meets the outside."""

    inputs: tuple[str, ...] = ()
    disturbances: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


class System:
    """The layout of `args`, the names and limits of the slots, and functions built on demand.

    Its equations take sampling as a dead time. In a run, only the `dead_times` among what is
    `delayed` are that: the `sampled` ones, and the `stepwise` states, change only at events.
    """

    def __init__(
        self,
        compiled: Compiled,
        states: Sequence[str] | None = None,
        interface: Interface | None = None,
    ) -> None:
        self.compiled, self.ode = compiled, compiled.ode
        residuals, solution = self.ode.residuals, self.ode.solution
        self.dae, self.flat = residuals.dae, residuals.dae.flat
        self.constant_count = count = len(self.dae.constants)
        self.state_names = tuple(states or map(residuals.name, solution.states))
        self.interface = interface or Interface()
        columns = np.array([*solution.states, *self.ode.torn], dtype=np.intp)
        self.argument_slots = np.concatenate([np.arange(count), count + columns])
        self.position = np.zeros(count + len(residuals.columns), dtype=np.intp)  # 0 if computed
        self.position[self.argument_slots] = np.arange(1, len(self.argument_slots) + 1)
        self.states, self.torn = np.split(self.position[count + columns], [len(solution.states)])
        self.rate_slots = count + np.array(rate_columns(residuals, solution.states), dtype=np.intp)
        self.loops = [loop for loop in solution.loops if loop.torn]
        self.loop_of_torn = np.repeat(np.arange(len(self.loops)), [len(x.torn) for x in self.loops])

        constants = [self.flat.quantities[k] for k in self.dae.constants]
        self.delayed, self.held = (
            np.array([1 + k for k, q in enumerate(constants) if q.kind == kind], dtype=np.intp)
            for kind in ("delayed", "held")
        )
        stepping = self.places_of(k for e in self.flat.triggers if e.is_sampling for k in e.targets)
        self.sampled = np.intersect1d(self.delayed, stepping)
        self.stepwise = np.intersect1d(self.states, stepping)
        self.dead_times = np.setdiff1d(self.delayed, stepping)
        declared: list[Any] = [*constants, *self.dae.unknowns]
        rates = len(self.position) - len(declared)
        self.low = np.array([item.low for item in declared] + [-np.inf] * rates)
        self.high = np.array([item.high for item in declared] + [np.inf] * rates)
        self.measures = [item.measure for item in declared] + [""] * rates
        self.defaults = residuals.guesses()[np.concatenate([[0], 1 + self.argument_slots])]
        self._caches: dict[str, dict[Hashable, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return unpack, (System, self._packed, self.state_names, self.interface)

    def __deepcopy__(self, _: object) -> System:
        return self  # nothing in it ever changes

    def cached(self, family: str, key: Hashable, build: Callable[[], T]) -> T:
        """Something costly that depends only on the key. Each family keeps its latest few."""
        cache = self._caches.setdefault(family, {})
        if (found := cache.get(key)) is None:
            if len(cache) >= MOST_CACHED.get(family, 64):
                cache.pop(next(iter(cache)), None)
            with collector_paused():
                found = cache[key] = build()
        return found

    def slot(self, key: Any) -> int:
        """The slot of a name or a symbol."""
        if isinstance(key, str) and key not in self.flat.index and key in self.state_names:
            return int(self.slots_at(self.states)[self.state_names.index(key)])
        return int(self.dae.slots[find(self.flat, key)])

    def knows(self, key: Any) -> bool:
        """Whether a name or a symbol is one of this plant's."""
        if isinstance(key, str):
            return key in self.flat.index or key in self.state_names
        try:
            return self.slot(key) >= 0
        except KeyError:
            return False

    def label(self, key: Any) -> str:
        """The name of a name or a symbol."""
        return key if isinstance(key, str) else name_of(self.flat, key)

    def labels(self, keys: Iterable[Any]) -> Sequence[str]:
        """The names of some keys or lists of keys; with none, those of the outputs."""
        names = [self.label(key) for given in keys for key in several(given)]
        return names or self.interface.outputs

    def name(self, slot: int) -> str:
        """A slot's foremost name."""
        if slot < self.constant_count:
            return self.flat.quantities[self.dae.constants[slot]].name
        return self.ode.residuals.name(slot - self.constant_count)

    def members(self, slot: int) -> list[Quantity]:
        """The quantities that share a slot."""
        if slot < self.constant_count:
            return [self.flat.quantities[self.dae.constants[slot]]]
        unknowns = self.dae.unknowns[slot - self.constant_count : slot - self.constant_count + 1]
        return [self.flat.quantities[k] for unknown in unknowns for k in unknown.members]

    def measure(self, key: Any) -> str:
        """The measure of a name or a symbol."""
        return str(self.measures[self.slot(key)])

    def slots_at(self, places: Indices) -> Indices:
        """The slots of some arguments."""
        return self.argument_slots[places - 1]

    def places_of(self, quantities: Iterable[int]) -> Indices:
        """Where some of the flat DAE's quantities are among the arguments; 0 if computed."""
        return np.asarray(self.position[self.dae.slots[list(quantities)]])

    def arguments(self, t: float, values: Floats) -> Floats:
        """The vector `args`, from the values of all slots."""
        return np.concatenate([[t], values[self.argument_slots]])

    def inline(self, expressions: SX) -> SX:
        """Expressions in the flat quantities, rewritten in the arguments."""
        held = held_by(expressions, self.flat.identities)
        old = stack([self.flat.usual, pick(self.flat.symbols, held)])
        new = stack([0, pick(self.ode.slots, self.dae.slots[held])])
        return substitute(expressions, old, new)

    def kernel(self, expressions: SX) -> Kernel:
        """Expressions in the arguments as a function, which takes the torn unknowns as given."""
        return Kernel(expressions, self.ode.arguments, self.identities)

    def function(self, expressions: SX) -> ImplicitFunction:
        """Expressions in the arguments as a function, which solves the loops that it needs."""
        kernel = self.kernel(expressions)
        numbers = self.loops_behind(kernel.used)
        return ImplicitFunction(kernel, self.loop_set(numbers) if numbers else None)

    def slot_function(self, slots: Iterable[int]) -> ImplicitFunction:
        """The values of some slots."""
        key = tuple(slots)
        return self.cached("slots", key, lambda: self.function(pick(self.ode.slots, key)))

    def family(self, name: str) -> ImplicitFunction:
        """One family of the flat DAE's expressions, such as its "conditions" or its "lags"."""
        expressions = getattr(self.flat.expressions, name)
        return self.cached("families", name, lambda: self.function(self.inline(expressions)))

    def loops_behind(self, used: Indices) -> tuple[int, ...]:
        """The loops that some arguments are the roots of, and the loops that those need."""
        if not self.loops:
            return ()
        direct = self.loop_of_torn[np.isin(self.torn, used)].tolist()
        return tuple(sorted(graphs.reach(direct, self._loop_needs)))

    def loop_set(self, numbers: tuple[int, ...]) -> Loops:
        """The solver of some loops."""
        return self.cached("loops", numbers, lambda: Loops(self, numbers))

    def scales(self, args: Floats) -> Scales:
        """The size of each slot, near `args`."""
        return self.nominals.scales(self.argument_slots, args[1:])

    def search(self, free: Indices, args: Floats) -> SearchSpace:
        """The search for some arguments, near `args`."""
        slots = self.slots_at(free)
        return SearchSpace(free, self.low[slots], self.high[slots], self.scales(args).own[slots])

    @cached_property
    def rates(self) -> ImplicitFunction:
        """The derivatives of the states."""
        return self.function(self.ode.rates)

    @cached_property
    def everything(self) -> ImplicitFunction:
        """The values of all slots."""
        return self.function(self.ode.slots)

    @cached_property
    def lag_gaps(self) -> SX:
        """What goes into each dead time less what comes out, which is zero at rest."""
        return self.inline(self.flat.expressions.delayed) - pick(self.ode.arguments, self.delayed)

    @cached_property
    def guessed(self) -> Indices:
        """The place in `args` of each quantity whose guess is an expression; 0 if computed."""
        return self.places_of(self.flat.guessed)

    @cached_property
    def recipes(self) -> list[RecipeParts]:
        """The plant's recipes."""
        return recipes(self.flat)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names that a result lists."""
        listed = [quantity.name for quantity in self.flat.quantities if quantity.listed]
        synonyms = [n for n, k in self.flat.synonyms.items() if self.flat.quantities[k].listed]
        return tuple(
            dict.fromkeys([*listed, *synonyms, *self.state_names, *self.interface.outputs])
        )

    @cached_property
    def identities(self) -> dict[int, int]:
        """The place of each argument, by the identity of its symbol."""
        return positions(self.ode.arguments)

    @cached_property
    def _loop_needs(self) -> list[set[int]]:
        rows, columns = incidence(self.ode.implicit, pick(self.ode.arguments, self.torn)).nonzero()
        needs: list[set[int]] = [set() for _ in self.loops]
        for user, needed in zip(self.loop_of_torn[rows], self.loop_of_torn[columns], strict=True):
            needs[user].add(int(needed))
        return needs

    @cached_property
    def nominals(self) -> NominalValues:
        """What is known of the slots' sizes before any call."""
        declared = np.zeros(len(self.position))
        for slot, unknown in enumerate(self.dae.unknowns, self.constant_count):
            fallback = self.flat.quantities[unknown.members[0]].guess if unknown.members else 0
            declared[slot] = abs(unknown.guess or fallback or 0)
        # A rate is rounding at rest, which says nothing of its size.
        count = self.constant_count + len(self.dae.unknowns)
        declared[count:] = 1
        measures = self.measures[:count] + ["rate"] * (len(declared) - count)
        return NominalValues(measures, declared, self.constant_count)

    @cached_property
    def _packed(self) -> bytes:
        return pack(self.compiled)
