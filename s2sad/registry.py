"""What is known about each library function, found by the function's identity."""

from __future__ import annotations

import dataclasses
import importlib
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Function = Callable[..., Any]
F = TypeVar("F", bound=Function)


@dataclasses.dataclass
class Rule:
    """The ways to differentiate one function. A call takes the first that fits, in this order."""

    function: Any
    jvp: Function | None = None
    """Takes each parameter followed by its direction; returns the value and its tangent."""
    vjp: Function | None = None
    """Takes the parameters; returns the value and a pullback, which gives one entry for each."""
    constant: bool = False
    """The result is piecewise constant in the arguments, so it passes no derivative."""
    primitive: Function | None = None
    """Adds the call to a graph. It fits the calls that bind to its signature."""
    composite: Function | None = None
    """A plain Python definition in terms of other functions, which is differentiated instead."""
    pure: bool = False
    """It has no effects, and the rank and dtype of its result do not depend on sizes or values."""


RULES: dict[int, Rule] = {}
METHODS: dict[str, Function] = {}
"""For each method of arrays and NumPy scalars, the function that takes the array first."""

_waiting: dict[str, list[str]] = {}
_loading = threading.RLock()
revision = [0]
"""Counts the user's changes to the rules; compiled derivatives are stale once it moves."""


def entry(function: Any) -> Rule:
    """The rule of `function`, made empty if it has none."""
    return RULES.setdefault(id(function), Rule(function))


def lookup(function: Any) -> Rule | None:
    """The rule of `function`, if it has one."""
    rule = RULES.get(id(function))
    if rule is None and not _waiting.keys().isdisjoint(sys.modules.keys()):
        load_imported()
        return RULES.get(id(function))
    return rule


def when_imported(library: str, rules: str) -> None:
    """Load the module `rules` once the user's program has imported `library`."""
    _waiting.setdefault(library, []).append(rules)


def load_imported() -> None:
    with _loading:
        for library in [name for name in _waiting if name in sys.modules]:
            for rules in _waiting.get(library, ()):
                importlib.import_module(rules)
            _waiting.pop(library, None)


def _setter(field: str, functions: tuple[Any, ...]) -> Callable[[F], F]:
    def register(definition: F) -> F:
        for function in functions:
            setattr(entry(function), field, definition)
        return definition

    return register


def primitive(*functions: Any) -> Callable[[F], F]:
    """Register how calls of `functions` enter a graph."""
    return _setter("primitive", functions)


def composite(*functions: Any) -> Callable[[F], F]:
    """Register a plain Python definition of `functions`. A keyword that it lacks is refused by name."""
    return _setter("composite", functions)


def tangent(*functions: Any) -> Callable[[F], F]:
    """Register a plain Python tangent rule, in the form that `s2sad.jvp_rule` takes."""
    return _setter("jvp", functions)


def adjoint(*functions: Any) -> Callable[[F], F]:
    """Register a plain Python pullback, in the form that `s2sad.vjp_rule` takes."""
    return _setter("vjp", functions)


def constant(*functions: Any) -> None:
    """Declare that `functions` pass no derivative."""
    for function in functions:
        entry(function).constant = True


def pure(*functions: Any) -> None:
    """Declare that calls of `functions` that need no derivative may stand in a graph as written."""
    for function in functions:
        entry(function).pure = True
