"""What every call from a user's program gets: named mistakes, and a Ctrl-C that is not lost."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from flowsheet.errors import ArgumentError, listing, unknown_name
from flowsheet.interrupts import interruptible

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)


def checked_arguments(cls: C) -> C:
    """Make a class and its public methods answer an unknown argument with the nearest known one.

    Units, fluids, reactions and ports do so by themselves.
    """
    for name, member in list(vars(cls).items()):
        if inspect.isfunction(member) and (name == "__init__" or not name.startswith("_")):
            setattr(cls, name, checked(member))
    return cls


def entry_points(cls: C) -> C:
    """Check the arguments of a class's public methods, and let no interrupt be lost in them."""
    for name, member in list(vars(checked_arguments(cls)).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(cls, name, _interruptible(member))
    return cls


def _interruptible(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(*args: Any, **options: Any) -> Any:
        with interruptible():
            return method(*args, **options)

    return call


def checked(method: F) -> F:
    """The method, with an `ArgumentError` for a call that does not fit its signature."""

    @functools.wraps(method)
    def call(self: Any, /, *args: Any, **options: Any) -> Any:
        try:
            return method(self, *args, **options)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:  # from within the method
                raise
            raise _misfit(type(self), method, args, options, error) from None

    return cast(F, call)


def _misfit(
    owner: type,
    method: Callable[..., Any],
    args: tuple[Any, ...],
    options: dict[str, Any],
    error: TypeError,
) -> ArgumentError:
    name = method.__name__
    callee = owner.__name__ if name == "__init__" else f"{owner.__name__}.{name}"
    own = _parameters(method)
    # A subclass that hands its `**options` on takes its own arguments too.
    outer = _parameters(getattr(owner, name))
    hands_on = any(p.kind is p.VAR_KEYWORD for p in outer)
    named = [p for p in (outer + own if hands_on else own) if p.kind not in _STARRED]
    known = [p.name for p in named]
    if not any(p.kind is p.VAR_KEYWORD for p in own):
        for option in options:
            if option not in known:
                advice = str(unknown_name(option, known, "argument")).partition("`. ")[2]
                return ArgumentError(f"`{callee}` has no argument `{option}`. {advice}")
    by_position = [p.name for p in own if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if len(args) > len(by_position) and not any(p.kind is p.VAR_POSITIONAL for p in own):
        by_name = [p.name for p in named if p.kind is p.KEYWORD_ONLY]
        return ArgumentError(
            f"`{callee}` takes {listing(by_position)} by position, but got {len(args)} values."
            + (f" Give the others by name: {listing(by_name, last='or')}." if by_name else "")
        )
    given = {*by_position[: len(args)], *options}
    needed = [p.name for p in own if p.default is p.empty and p.kind not in _STARRED]
    if missing := [name for name in needed if name not in given]:
        return ArgumentError(f"`{callee}` needs {listing(missing)}.")
    return ArgumentError(f"`{callee}` {str(error).partition('() ')[2] or error}.")


_STARRED = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD


def _parameters(method: Callable[..., Any]) -> list[inspect.Parameter]:
    return list(inspect.signature(method).parameters.values())[1:]
