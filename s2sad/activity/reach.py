"""What code could get at from some objects. It may run as it is only if all of that is constant."""

from __future__ import annotations

import contextvars
import functools
import gc
import sys
import types
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from s2sad.activity.hooks import Function, stands_in
from s2sad.activity.levels import NUMBERS, SCALARS, Level, is_inexact, owner, state, under, untracked
from s2sad.activity.origins import Origin, name_of, origin_of_class, origin_of_module, origin_of_scope
from s2sad.activity.refusals import refuse
from s2sad.trees import children, leaves, map_leaves

_INERT = frozenset(
    {int, bool, str, bytes, range, type(None), np.int64, np.bool_}
    | {types.ModuleType, types.CodeType, types.FrameType, types.TracebackType}
)


def numbers_within(roots: Iterable[Any]) -> Iterator[Any]:
    """The inexact scalars and the arrays that can be reached from `roots`."""
    for item in objects_within(roots):
        if isinstance(item, SCALARS) or isinstance(item, np.ndarray):
            yield item


def objects_within(roots: Iterable[Any]) -> Iterator[Any]:
    """Everything in containers, attributes, closures and iterators, and the globals that user code names."""
    pending, seen = list(roots), {}
    while pending:
        item = pending.pop()
        kind = type(item)
        if kind is float or kind is np.float64:
            yield item
        elif kind not in _INERT and id(item) not in seen:
            seen[id(item)] = item
            yield item
            pending += _referents(item)


def _referents(item: Any) -> Iterable[Any]:
    kind = type(item)
    if kind is list or kind is tuple:
        return () if len(item) > 32 and _INERT.issuperset(map(type, item)) else item
    if kind is types.FunctionType:
        own = [item.__closure__, item.__defaults__, item.__kwdefaults__, item.__dict__]
        return own + _named_globals(item) if origin_of_scope(item.__globals__) is Origin.USER else own
    if issubclass(kind, type):
        return [*vars(item).values(), *item.__bases__] if origin_of_class(item) is Origin.USER else ()
    if issubclass(kind, np.ndarray):
        held = [np.asarray(item).ravel().tolist()] if item.dtype.hasobject else []
        return held if kind is np.ndarray else held + gc.get_referents(item)
    if kind is np.flatiter:
        return [item.base]
    if kind is np.broadcast:
        return item.iters  # type: ignore[no-any-return]
    if kind is weakref.ref:
        return [item()]
    if kind in weakref.ProxyTypes:
        return [behind(item)]
    if kind is contextvars.ContextVar:
        return [item.get(None)]
    if issubclass(kind, Level | types.ModuleType):
        return ()
    if origin_of_class(kind) is Origin.NATIVE and hasattr(item, "primal"):
        return [item.primal]
    if kind is np.nditer:
        return item.operands  # type: ignore[no-any-return]
    return gc.get_referents(item)


def behind(proxy: Any) -> Any:
    """The object that a weak proxy stands for, or None if that is gone."""
    try:
        return proxy.__repr__.__self__
    except ReferenceError:
        return None


@functools.lru_cache(maxsize=4096)
def names_in(code: types.CodeType) -> frozenset[str]:
    """The globals and attributes that `code` mentions."""
    nested = (names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    spelled = (constant for constant in code.co_consts if type(constant) is str)
    return frozenset(code.co_names).union(spelled, *nested)


def _named_globals(function: types.FunctionType) -> list[Any]:
    return named_in(function.__globals__, names_in(function.__code__))


def named_in(scope: dict[str, Any], names: frozenset[str]) -> list[Any]:
    """The values of `names` in `scope`, and in those of the user's modules that are among them."""
    found, scopes = [], [scope, sys.modules]  # It may import them itself.
    for scope in scopes:  # noqa: B020
        for name in [name for name in names if name in scope]:
            found.append(value := scope[name])
            if type(value) is types.ModuleType and origin_of_module(value.__name__) is Origin.USER:
                if not any(vars(value) is known for known in scopes):
                    scopes.append(vars(value))
    return found


def reached(*roots: Any) -> Level | None:
    """The innermost level at which something within reach of `roots` is active."""
    innermost = state.level
    if innermost is None:
        return None
    if roots and innermost.holds(roots[0]):
        return innermost
    for root in roots:
        kind = type(root)
        if kind not in _INERT and kind not in NUMBERS and (kind is not np.ndarray or root.dtype.hasobject):
            break
    else:
        return owner(*roots)
    found = set()
    for number in numbers_within(roots):
        level = owner(number)
        if level is innermost:
            return level
        found.add(level)
    level = innermost
    while level is not None and level not in found:
        level = level.outer
    return level


def is_active(tree: Any) -> bool:
    """Whether anything within reach of `tree` carries a derivative, at any level."""
    return reached(tree) is not None


def inactive(tree: Any) -> Any:
    """`tree`, with a constant copy in place of each active leaf."""
    if state.level is None:
        return tree
    if children(tree) is None:
        return untracked(tree) if is_inexact(tree) and owner(tree) else tree
    return map_leaves(inactive, tree) if owner(*leaves(tree)) else tree


def detached(function: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Call `function` as plain Python with no level on. Its result passes no derivative."""
    return inactive(under(None, function, *args, **kwargs))


def without_rule(module: Any, names: str, advice: str) -> None:
    """Refuse functions whose source would mislead: a solver's iterates do not move as its result does."""

    def call(function: Function, /, *args: Any, **kwargs: Any) -> Any:
        if is_active((args, kwargs)):
            refuse(f"{name_of(function)} can reach an active value, and has no derivative rule.", advice)
        return detached(function, *args, **kwargs)

    for name in names.split():
        if hasattr(module, name):
            stands_in(getattr(module, name))(functools.partial(call, getattr(module, name)))
