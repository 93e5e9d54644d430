"""Rules of the user's own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from s2sad import registry
from s2sad.errors import InterfaceError

F = TypeVar("F", bound=Callable[..., Any])


def _rule(field: str, function: Any) -> Callable[[F], F]:
    if not callable(function):
        raise InterfaceError(f"{field}_rule takes the function that the rule is for, not {function!r:.60}.")

    def register(rule: F) -> F:
        registry.lookup(function)  # the library's own rule has to load first, to be replaced
        setattr(registry.entry(function), field, rule)
        registry.revision[0] += 1
        return rule

    return register


def jvp_rule(function: Callable[..., Any]) -> Callable[[F], F]:
    """Decorates the derivative of `function`, which then serves both modes and all orders.

    The rule takes each parameter followed by its direction, and returns the value and its tangent.
    """
    return _rule("jvp", function)


def vjp_rule(function: Callable[..., Any]) -> Callable[[F], F]:
    """Decorates the reverse-mode derivative of `function`.

    The rule takes the parameters, and returns the value and a pullback that gives one entry for each.
    """
    return _rule("vjp", function)
