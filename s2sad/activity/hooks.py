"""The functions that rewritten code calls.

Rewritten code holds `HOOKS` as a constant, not under a name, so nothing can collide with the user's names
or show in their globals. The modules that implement the operations fill it in.
"""

from __future__ import annotations

from collections.abc import Callable
from types import CodeType, ModuleType
from typing import Any, TypeVar

Function = Callable[..., Any]
F = TypeVar("F", bound=Function)

HOOKS: Any = ModuleType("s2sad_hooks")

STAND_INS: dict[int, Function] = {}
"""By the identity of a built-in or library function, what linked code calls in its place."""

_alive: list[Any] = []


def hook(function: F) -> F:
    """Make `function` available to rewritten code."""
    setattr(HOOKS, function.__name__, function)
    return function


def stands_in(*originals: Any) -> Callable[[F], F]:
    """Register what is called instead of `originals`. It must also work when nothing is active."""

    def register(function: F) -> F:
        _alive.extend(originals)
        STAND_INS.update({id(original): function for original in originals})
        return function

    return register


def transparent(*functions: Any) -> None:
    """Declare that `functions` only move references or look at them, so that they can run as they are."""
    for function in functions:
        stands_in(function)(function)


def methods_of(kind: type, names: str = "") -> list[Any]:
    """The methods with these names that `kind` itself defines; without names, all of them."""
    return [each for name, each in vars(kind).items() if callable(each) and name in (names.split() or [name])]


def is_rewritten(code: CodeType) -> bool:
    return bool(code.co_consts) and code.co_consts[-1] is HOOKS
