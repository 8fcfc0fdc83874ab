"""Units, and the fluids and reactions that they share: the things that declare quantities."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar
from weakref import ref

from casadi import SX, evalf, substitute, symvar, vcat

from flowsheet.errors import ModelError, warn
from flowsheet.interrupts import interruptible
from flowsheet.language import owners
from flowsheet.language.calls import checked
from flowsheet.language.expressions import Expression
from flowsheet.language.formulas import SUFFIX, Formula, exactly
from flowsheet.language.port import Port
from flowsheet.language.quantity import Kind, Quantity
from flowsheet.language.relations import Relation
from flowsheet.language.symbols import Guarded, arm, explained
from flowsheet.measures import Value, describe, si_measure, to_si
from flowsheet.measures.convert import ABSOLUTE, stated_measure

P = TypeVar("P", bound=Port)


class Alike(NamedTuple):
    """The expression whose measure a quantity shares, and its fields as they were given."""

    expression: SX
    given: dict[str, Value]


class Declarations(Guarded):
    """What one owner has declared. It is kept apart so that a unit's attributes are its own."""

    shared: str | None = None  # the owner's name, unless it is a unit
    formulas: tuple[Formula, ...] = ()

    def __init__(self, shared: str | None = None) -> None:
        super().__init__()
        self.shared = shared
        self.quantities: list[Quantity] = []
        self.ports: dict[str, Port] = {}
        self.parent: Unit | None = None
        # By position: guesses that are expressions, and measures taken from another symbol.
        self.guesses: dict[int, SX] = {}
        self.alike: dict[int, Alike] = {}
        arm()

    def add(self, quantity: Quantity) -> SX:
        """Record a quantity and return its symbol."""
        name = quantity.name
        if name in self.names:
            raise ModelError(f"`{name}` is declared twice. Give each its own name.")
        symbol = SX.sym(name)
        self.names[name] = None
        self.quantities.append(quantity)
        self.symbols.append(symbol)
        if self.shared or name in owners.NOTED_NAMES:
            self._note(len(self.symbols) - 1)
        return symbol

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for position in range(len(self.symbols)):
            self._note(position)

    def _note(self, position: int) -> None:
        owner = owners.Owner(self.shared, self.quantities, ref(self)) if self.shared else None
        owners.note(self.symbols[position], owner, position)


class Shared:
    """A named set of parameters, such as a fluid or a reaction, that exists once in a plant.

    It is in a plant if an equation uses one of its symbols, or if a unit or a port holds it as an
    attribute.
    """

    @checked
    def __init__(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip():
            kind = type(self).__name__
            raise ModelError(f"The first argument of `{kind}` is its name, but it is {name!r}.")
        self.name = name
        self._declared = Declarations(None if isinstance(self, Unit) else name)

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            declare = checked(vars(cls)["__init__"])

            @functools.wraps(declare)
            def guarded(self: Shared, /, *args: Any, **options: Any) -> None:
                if type(self).__init__ is not guarded:  # a subclass's constructor stands guard
                    declare(self, *args, **options)
                    return
                with interruptible(), explained(f"`{type(self).__name__}`"):
                    declare(self, *args, **options)

            cls.__init__ = guarded  # type: ignore[assignment,method-assign]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    @checked
    def parameter(
        self,
        name: str,
        value: Value,
        measure: str | SX = "",
        *,
        low: Value | None = None,
        high: Value | None = None,
        positive: bool = False,
    ) -> SX:
        """A constant with a value. `positive` excludes zero, where `low=0` allows it.

        `measure` is an SI measure, or a symbol whose measure this quantity shares.
        """
        return self._declare("parameter", name, measure, value, low, high, positive=positive)

    @checked
    def formula(
        self, name: str, arguments: Sequence[str], body: Callable[..., Expression]
    ) -> Callable[..., SX]:
        """A function, such as a correlation, that prints by its name and is defined once below.

        `body` gets a symbol for each of the `arguments`. Its dimensions are not checked.
        """
        declared, tag = declarations(self), f"{self.name}.{name}{SUFFIX}"
        if isinstance(arguments, str) or not arguments:
            raise ModelError(f"`{self.name}.{name}` takes a list of arguments, such as ['T'].")
        quantity = Quantity(tag, self.name, "formula", value=1.0, listed=False)
        declared.formulas += (Formula(declared.add(quantity), arguments, body),)
        return declared.formulas[-1]

    def _measure_of(self, value: Value, name: str) -> str:
        """The SI measure that a value comes with, which is "" for a plain number."""
        stated = stated_measure(value, f"{self.name}.{name}")
        if stated is None:
            return ""
        measure = describe(dict(stated.dimension))
        return f"delta_{measure}" if stated.difference and measure in ABSOLUTE else measure

    def _remeasure(self, symbol: SX, value: Value, measure: str) -> None:
        """Give a parameter the measure that was not yet known when it was declared."""
        declared = declarations(self)
        position = [own.name() for own in declared.symbols].index(symbol.name())
        quantity = declared.quantities[position]
        number = quantity.checked(to_si(value, measure, quantity.name))
        declared.quantities[position] = quantity._replace(measure=measure, value=number)

    @staticmethod
    def _as_declared(expression: Expression) -> float | None:
        """An expression's value at the declared values, if it is in shared parameters alone."""
        result = SX(expression)
        for symbol in symvar(result):
            if (found := owners.find(symbol)) is None:
                return None
            result = substitute(result, symbol, SX(found[0].quantities[found[1]].value))
        return float(evalf(result))

    _exactly = staticmethod(exactly)

    def _at_own_values(self, expressions: SX) -> SX:
        """Expressions as numbers come from them, with this owner's parameters as declared."""
        declared = declarations(self)
        values = SX([quantity.value for quantity in declared.quantities])
        return substitute(exactly(expressions), vcat(declared.symbols), values)

    def _declare(
        self,
        kind: Kind,
        name: str,
        measure: str | SX,
        value: Value | None,
        low: Value | None,
        high: Value | None,
        *,
        positive: bool = False,
        guess: Value | Expression | None = None,
    ) -> SX:
        declared = declarations(self)
        name, position = f"{self.name}.{name}", len(declared.symbols)
        if isinstance(measure, SX):
            fields = {"value": value, "low": low, "high": high, "guess": guess}
            given = {k: v for k, v in fields.items() if not isinstance(v, SX | None)}
            declared.alike[position], measure = Alike(measure, given), ""
        si = si_measure(measure, name)
        if si in ABSOLUTE and low is None and not positive and _is_difference(value, name):
            # With no floor at zero, it may well be a difference that was declared loosely.
            warn(
                f"`{name}` is declared in {si}, which is absolute, but {value!r} is a difference. "
                f"It is taken as one. Declare it in 'delta_{si}' if that is meant."
            )
            si = measure = f"delta_{si}"
        if si != measure and isinstance(value, int | float) and value:
            warn(
                f"`{name}` is declared in {measure}, but plain numbers are SI: it is taken as "
                f"{value:g} {si}. Write '{value:g} {measure}' if that is meant."
            )
        if isinstance(guess, SX):
            declared.guesses[position], guess = guess, None
        floor = -math.inf if low is None else to_si(low, si, f"{name} (low)", infinite=True)
        quantity = Quantity(
            name,
            self.name,
            kind,
            si,
            max(floor, math.ulp(0)) if positive else floor,
            math.inf if high is None else to_si(high, si, f"{name} (high)", infinite=True),
            None if value is None and kind == "variable" else to_si(value, si, name),
            None if guess is None else to_si(guess, si, name),
        )
        if quantity.low > quantity.high:
            raise ModelError(f"The lower limit of `{name}` lies above its upper limit.")
        if quantity.value is not None:
            quantity.checked(quantity.value)
        return declared.add(quantity)


class Unit(Shared):
    """A piece of a plant. Declare its quantities and ports in `__init__`; relate them in
    `equations()`. `icon` names its symbol in a diagram.
    """

    icon: ClassVar[str] = ""
    _outlets_are_alike = False  # if they are, `connect` may take any that is free
    # The names of the relations in which moles set against kilograms are an error, not a caution.
    _on_one_basis: frozenset[str] = frozenset()

    @checked
    def input(
        self,
        name: str,
        value: Value,
        measure: str | SX = "",
        *,
        low: Value | None = None,
        high: Value | None = None,
        positive: bool = False,
    ) -> SX:
        """A parameter expected to move in operation: one degree of freedom."""
        return self._declare("input", name, measure, value, low, high, positive=positive)

    @checked
    def variable(
        self,
        name: str,
        measure: str | SX = "",
        *,
        start: Value | None = None,
        low: Value | None = None,
        high: Value | None = None,
        guess: Value | Expression | None = None,
    ) -> SX:
        """An unknown.

        `start` is an initial value for a variable in a holdup or under `der`, and a first guess
        for any other. `guess`, a number or an expression, stands in where there is no `start`,
        and gives way without complaint to any constraint.
        """
        return self._declare("variable", name, measure, start, low, high, guess=guess)

    @checked
    def held(self, name: str, start: Value, measure: str | SX = "") -> SX:
        """A value that changes only at events."""
        return self._declare("held", name, measure, start, None, None)

    def port(self, name: str, port: P) -> P:
        """A place where a stream or a heat flow attaches."""
        if not isinstance(port, Port):
            raise ModelError(f"`{self.name}.{name}` must be a port, such as `Inlet(fluid)`.")
        if hasattr(port, "unit"):
            raise ModelError(f"`{self.name}.{name}` is already `{port.path}`. Make a new port.")
        port.unit, port.name = self, name
        port.declare()
        declarations(self).ports[name] = port
        return port

    def equations(self) -> Iterable[Relation]:
        """Yield the unit's balances, equations and events."""
        return ()


def sharers(symbols: Iterable[SX]) -> list[Shared]:
    """Stand-ins for the fluids, reactions and the like that declared some of these symbols."""
    found = []
    for owner, own in owners.by_owner(symbols):
        stand_in, declared = Shared(owner.name), owner.declared()
        if not isinstance(declared, Declarations):  # it is gone, and so are its unused symbols
            declared = declarations(stand_in)
            declared.quantities += owner.quantities
            declared.names |= dict.fromkeys(quantity.name for quantity in owner.quantities)
            declared.symbols += [
                own[k] if k in own else SX.sym(quantity.name)
                for k, quantity in enumerate(owner.quantities)
            ]
        stand_in._declared = declared
        found.append(stand_in)
    return found


def _is_difference(value: Value | None, name: str) -> bool:
    stated = None if value is None else stated_measure(value, name)
    return stated is not None and stated.difference


def declarations(owner: Shared) -> Declarations:
    """What an owner has declared."""
    try:
        return owner._declared
    except AttributeError:
        kind = type(owner).__name__
        raise ModelError(f"`{kind}.__init__` must call `super().__init__(name)` first.") from None
