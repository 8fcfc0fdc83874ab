"""One test of a plant, and the arguments of a fit in plain names and SI."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from casadi import SX

from flowsheet.compiler.names import several
from flowsheet.errors import ModelError
from flowsheet.fitting.data import Data
from flowsheet.language.calls import checked_arguments
from flowsheet.measures import to_si
from flowsheet.numeric.point import Point
from flowsheet.numeric.start import items, read, read_constants, require_constant
from flowsheet.numeric.system import System
from flowsheet.steady.ranges import read_range


@checked_arguments
@dataclass(frozen=True, eq=False)
class Experiment:
    """Data with a `start` and `values` of their own, which go before those given to `fit`."""

    data: Data
    _: KW_ONLY
    start: Any = None
    values: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.data, Data):
            raise ModelError(
                f"A fit takes `Data`, and not a `{type(self.data).__name__}`. "
                "`read_data` makes it from a file or a DataFrame."
            )
        _check_start(self.start)
        items(self.values, "values")


class Request(NamedTuple):
    """What `Model.fit` was asked. `sigma` is "equal", or holds those that are known."""

    experiments: list[Experiment]
    free: dict[str, tuple[float, float]]
    start: Any
    values: dict[str, float]
    sigma: str | dict[str, float]
    hold: bool
    steady: bool


class Unknown(NamedTuple):
    """A free `quantity` in some `experiments`, which the result lists under `name`."""

    name: str
    quantity: str
    ends: tuple[float, float]
    experiments: tuple[int, ...]


def read_request(
    system: System,
    data: Any,
    free: Any,
    start: Any,
    values: Any,
    sigma: Any,
    hold: Any,
    steady: Any,
) -> Request:
    """Check the arguments of `Model.fit`."""
    for name, flag in ("hold", hold), ("steady", steady):
        if flag not in (True, False):
            raise ModelError(f"`{name}` is True or False, but it is {flag!r}.")
    given = list(data) if isinstance(data, list | tuple) else [data]
    if not given:
        raise ModelError("A fit needs data, but the list is empty.")
    experiments = [
        Experiment(one.data, start=_start(system, one.start), values=_values(system, one.values))
        for one in (x if isinstance(x, Experiment) else Experiment(x) for x in given)
    ]
    columns = dict.fromkeys(name for one in experiments for name in one.data)
    for name in columns:
        try:
            system.slot(name)
        except KeyError as error:
            raise type(error)(
                f"The data's column `{name}` is nothing in the plant. {error} Pick the columns, "
                "and give them the plant's names, with `read_data(…, columns={name: heading})`."
            ) from None
    measured = [name for name in columns if not is_driver(system, name)]
    return Request(
        experiments,
        _free(system, free, list(columns), steady),
        _start(system, start),
        _values(system, values),
        _sigma(system, sigma, measured),
        bool(hold),
        bool(steady),
    )


def is_driver(system: System, name: str) -> bool:
    """Whether a column of this name drives the plant. Any other is a measurement."""
    slot = system.slot(name)
    return slot < system.constant_count and system.members(slot)[0].kind in ("input", "parameter")


def unknowns(system: System, request: Request) -> list[Unknown]:
    """The experiments share a free name, but for those that give it a value of their own."""
    found, count = [], len(request.experiments)
    for name, ends in request.free.items():
        quantity = system.name(system.slot(name))
        is_state = system.slot(name) >= system.constant_count
        own = [
            k
            for k, experiment in enumerate(request.experiments)
            if count > 1 and _gives(experiment, quantity, is_state)
        ]
        if sharing := tuple(k for k in range(count) if k not in own):
            found.append(Unknown(name, quantity, ends, sharing))
        found += [Unknown(f"{name} (experiment {k + 1})", quantity, ends, (k,)) for k in own]
    return found


def _gives(experiment: Experiment, quantity: str, is_state: bool) -> bool:
    start = experiment.start
    if isinstance(start, dict | Point) and is_state:
        return quantity in start
    return quantity in (experiment.values or {})


def _check_start(start: Any) -> None:
    if not (start is None or hasattr(start, "items") or (type(start), start) == (str, "steady")):
        raise ModelError(
            f"`start` is a point, a mapping such as {{'tank.h': 1}}, or \"steady\", not {start!r}."
        )


def _start(system: System, start: Any) -> Any:
    _check_start(start)
    if start is None or isinstance(start, str | Point):
        return start
    return {system.name(slot): value for slot, value in read(system, start, "start").items()}


def _values(system: System, values: Any) -> dict[str, float]:
    return {system.name(slot): value for slot, value in read_constants(system, values).items()}


def _free(
    system: System, free: Any, columns: list[str], steady: bool
) -> dict[str, tuple[float, float]]:
    if isinstance(free, Mapping):
        pairs = list(free.items())
    else:
        keys = several(free) if isinstance(free, Iterable | SX) else []
        pairs = [(key, None) for key in keys]
    if not pairs:
        raise ModelError(
            f"`free` lists the names to fit, or maps them to `(low, high)`, but it is {free!r}."
        )
    driven = {system.slot(name) for name in columns if is_driver(system, name)}
    ranges, names = {}, dict[int, str]()
    for key, ends in pairs:
        slot, name = system.slot(key), system.label(key)
        if system.position[slot] not in system.states:
            require_constant(system, key, "free")
        elif steady:
            raise ModelError(
                f"`{name}` is a state, and a steady state has no start value to fit. "
                "Free parameters alone, or leave out `steady=True`."
            )
        if slot in driven:
            raise ModelError(
                f"`{name}` is free, but a column of the data sets it too. Leave it out of `free`, "
                "or pick the columns with `read_data(…, columns=)`."
            )
        if slot in names:
            also = "" if names[slot] == name else f", as `{names[slot]}` is the same quantity"
            raise ModelError(f"`{name}` is in `free` twice{also}.")
        names[slot] = name
        low, high = read_range(system, key, (None, None) if ends is None else ends, open_ended=True)
        ranges[name] = max(low, float(system.low[slot])), min(high, float(system.high[slot]))
        if ranges[name][0] >= ranges[name][1]:
            raise ModelError(
                f"The range of `{name}`, from {low:g} to {high:g}, leaves it no room within its "
                f"limits, {system.low[slot]:g} and {system.high[slot]:g}. To hold it at a value, "
                "give that in `values=`."
            )
    return ranges


def _sigma(system: System, sigma: Any, measured: list[str]) -> str | dict[str, float]:
    if sigma is None:
        return {}
    if isinstance(sigma, str) and sigma.isalpha():
        if sigma == "equal":
            return sigma
        raise ModelError(f'`sigma` is a number, a mapping by name, or "equal", not {sigma!r}.')
    known: dict[str, float] = {}
    for key, value in sigma.items() if hasattr(sigma, "items") else [(n, sigma) for n in measured]:
        slot, name = system.slot(key), system.label(key)
        if not (columns := [column for column in measured if system.slot(column) == slot]):
            raise ModelError(f"`sigma` names `{name}`, which is no measurement in the data.")
        number = to_si(value, system.measure(key), f"sigma of {name}", difference=True)
        if number <= 0:
            raise ModelError(f"`sigma` must be positive, but for `{name}` it is {value!r}.")
        known |= dict.fromkeys(columns, number)
    return known
