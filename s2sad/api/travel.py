"""Pickling derivatives.

`pickle` names a function, and the receiver imports it. cloudpickle sends its bytecode, which is not enough
here: the text of the function and of all that it may call goes along, and so do their rules.
"""

from __future__ import annotations

import dataclasses
import functools
import gc
import importlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from s2sad import registry
from s2sad.activity.origins import Origin, name_of, origin_of_class, origin_of_module
from s2sad.api.custom import jvp_rule, vjp_rule
from s2sad.frontend import source

_MADE_ANEW = ("primal", "_root", "__signature__", "_defaults", "_key", "_shape", "_recursive")
"""The attributes that follow from the function."""


def _sends_code() -> bool:
    """Whether the running pickler can send functions whole. It has no other way of saying so."""
    frame = inspect.currentframe()
    while frame is not None:
        if {"cloudpickle", "dill"} & set(str(frame.f_globals.get("__name__")).split(".")):
            return True
        frame = frame.f_back
    return False


def _is_users(thing: Any) -> bool:
    return origin_of_module(str(getattr(thing, "__module__", None))) is Origin.USER


def _rules_of(function: Any) -> dict[str, Any]:
    rule = registry.RULES.get(id(function))
    given = {"jvp": rule.jvp, "vjp": rule.vjp} if rule else {}
    return {kind: each for kind, each in given.items() if each and _is_users(each)}


def _named_by(function: FunctionType) -> list[Any]:
    """The globals that a function names, and the members of modules that it may."""
    names = {name for code in source.nested(function.__code__) for name in code.co_names}
    found, scopes, seen = [], [function.__globals__], set[int]()
    for scope in scopes:
        found += (members := [scope[name] for name in names if name in scope])
        modules = {
            id(each): each for each in members if isinstance(each, ModuleType) and id(each) not in seen
        }
        seen.update(modules)
        scopes += map(vars, modules.values())
    return found


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, FunctionType):
        held = [thing.__closure__, thing.__defaults__, thing.__kwdefaults__, vars(thing)]
        return held + _named_by(thing) * (
            origin_of_module(str(thing.__globals__.get("__name__"))) is Origin.USER
        )
    if isinstance(thing, type):
        return [*vars(thing).values(), *thing.__bases__] if origin_of_class(thing) is Origin.USER else []
    if isinstance(thing, ModuleType):
        return []
    if origin_of_class(type(thing)) is Origin.NATIVE and hasattr(thing, "primal"):
        return [thing.primal, thing._options]
    return gc.get_referents(thing)


def _reachable(derivative: Any) -> Iterator[Any]:
    """The callables that a derivative may come to call."""
    pending, seen = [derivative], {}
    while pending:
        thing = pending.pop()
        if type(thing) not in (float, int, str) and id(thing) not in seen:
            seen[id(thing)] = thing
            pending += [*_parts(thing), *_rules_of(thing).values()]
            if callable(thing):
                yield thing


def _is_installed(function: FunctionType) -> bool:
    return "-packages" in function.__code__.co_filename and "<" not in function.__qualname__


def _decorated(module: str, path: str) -> Any:
    """The function beneath the derivative that bears its name."""
    return functools.reduce(getattr, path.split("."), importlib.import_module(module))._root


@dataclasses.dataclass
class _Decorated:
    """Pickles as a function whose name has gone to its derivative."""

    function: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _decorated, (self.function.__module__, self.function.__qualname__)


def _by_name(function: Any) -> Any:
    found: Any = sys.modules.get(getattr(function, "__module__", ""))
    for part in getattr(function, "__qualname__", "?").split("."):
        found = getattr(found, part, None)
    return _Decorated(function) if getattr(found, "_root", None) is function else function


def packed(derivative: Any) -> dict[str, Any]:
    """What a pickle holds of a derivative. Compiled code stays behind."""
    kind = type(derivative)
    own = {
        name: value
        for name, value in vars(derivative).items()
        if name != "_entries" and not isinstance(getattr(kind, name, None), functools.cached_property)
    }
    callables = list(_reachable(derivative))
    rules = [(each, mode, rule) for each in callables for mode, rule in _rules_of(each).items()]
    if _sends_code():
        written = [
            f for f in callables if isinstance(f, FunctionType) and _is_users(f) and not _is_installed(f)
        ]
        texts = {(f.__code__.co_filename, text) for f in written if (text := source.text_of(f.__code__))}
        return {"own": own, "texts": sorted(texts), "rules": rules}
    return {
        "own": {name: value for name, value in own.items() if name not in _MADE_ANEW},
        "primal": _by_name(derivative.primal),
        "imports": sorted({(rule.__module__, name_of(each), mode) for each, mode, rule in rules}),
    }


def unpack(state: dict[str, Any]) -> None:
    """Make the texts and the rules that came with a derivative known in this process."""
    for name, text in state.get("texts", ()):
        source.receive(name, text)
    for function, mode, rule in state.get("rules", ()):
        if _rules_of(function).get(mode) is not rule:
            (jvp_rule if mode == "jvp" else vjp_rule)(function)(rule)
    for module, name, mode in state.get("imports", ()):
        importlib.import_module(module)
        known = (rule.function for rule in list(registry.RULES.values()) if mode in _rules_of(rule.function))
        if name not in map(name_of, known):
            raise pickle.UnpicklingError(
                f"This derivative needs the {mode}_rule of {name}, which importing {module} does not give. "
                "Define the rule at the top of a module, or send the derivative with cloudpickle."
            )
