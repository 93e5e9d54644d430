"""Stand-ins for the built-in functions, and for those parts of the standard library that are written in C."""

from __future__ import annotations

import bisect
import builtins
import collections
import contextvars
import dataclasses
import functools
import heapq
import itertools
import math
import operator
import sys
import types
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.activity.hooks import HOOKS, Function, is_rewritten, methods_of, stands_in, transparent
from s2sad.activity.levels import NUMBERS, is_inexact, owner, state
from s2sad.activity.reach import inactive, is_active, named_in, names_in, reached
from s2sad.activity.refusals import current, refuse, refuse_call
from s2sad.dynamic.items import iterate
from s2sad.dynamic.linking import bound, link, special
from s2sad.dynamic.memory import as_scalar, is_plain
from s2sad.dynamic.native import call_free, call_native, check_source
from s2sad.dynamic.operators import is_users, truth
from s2sad.dynamic.rewrite import rewritten_text

transparent(
    *(callable, dir, globals, id, isinstance, issubclass, locals, super, type, vars, hash, range, slice),
    *(object, property, staticmethod, classmethod, builtins.__build_class__, sys._getframe, sys.exc_info),
    *(operator.is_, operator.is_not, operator.itemgetter, operator.attrgetter, operator.methodcaller),
    *(operator.index, operator.length_hint, operator.concat, operator.countOf, operator.indexOf),
    *(weakref.ref, weakref.proxy),
    *(types.SimpleNamespace, types.MethodType, types.MappingProxyType, types.FunctionType, types.CellType),
    *(functools.partial, functools.update_wrapper, functools.lru_cache, functools.cache, functools.wraps),
    *(functools._lru_cache_wrapper, itertools.repeat, dataclasses.fields, dataclasses.field),
    *(dataclasses.is_dataclass, dataclasses.dataclass, vars(dataclasses)["_process_class"]),
    *(heapq.heappush, heapq.heappop, heapq.heapify, heapq.heapreplace, heapq.heappushpop),
    *(bisect.bisect_left, bisect.bisect_right, bisect.insort_left, bisect.insort_right),
    *methods_of(weakref.ref, "__call__"),
    *methods_of(functools.partial, "__new__ __reduce__ __setstate__"),
    *methods_of(functools._lru_cache_wrapper, "cache_info cache_clear"),
    *methods_of(contextvars.ContextVar),
    *(each for kind in vars(builtins).values() if isinstance(kind, type) and issubclass(kind, BaseException)
      for each in methods_of(kind, "__new__ __init__ with_traceback add_note")),
)  # fmt: skip


_BUILT_IN = NUMBERS | {list, tuple, dict, str, np.ndarray}


def _decider() -> Function | None:
    return None if state.level is None else state.level.decide


def _by_method(function: Function, name: str) -> None:
    """A built-in function that gives a constant for numbers, and calls a method of other objects."""

    def call(value: Any = 0, /, *args: Any, **kwargs: Any) -> Any:
        method = None if type(value) in _BUILT_IN else special(type(value), name)
        if method and is_users(method):
            return bound(method, value)(*args, *kwargs.values())
        decide = _decider()
        result = decide(function, value, *args, **kwargs) if decide else function(value, *args, **kwargs)
        return result if type(result) is int else inactive(result)

    stands_in(function)(call)


for _function in (len, int, round, math.floor, math.ceil, math.trunc):
    _by_method(_function, f"__{_function.__name__}__")


def _conversion(kind: type) -> None:
    """`float`, `complex` or one of NumPy's classes of inexact scalars."""
    name = "__complex__" if issubclass(kind, complex | np.complexfloating) else "__float__"

    def convert(*args: Any, **kwargs: Any) -> Any:
        if len(args) == 1 and not kwargs and is_plain(value := args[0]) and not np.ndim(value):
            return as_scalar(kind(value), value)
        if not reached(*args, *kwargs.values()):
            return call_free(kind, args, kwargs)
        if kind is complex and (len(args) == 2 or kwargs):
            parts = {"real": 0.0, "imag": 0.0, **dict(zip(("real", "imag"), args, strict=False)), **kwargs}
            return HOOKS.Add(convert(parts["real"]), HOOKS.Mult(1j, convert(parts["imag"])))
        method = special(type(args[0]), name) or special(type(args[0]), "__float__")
        if type(method) is types.FunctionType:
            return convert(bound(method, args[0])())
        if issubclass(kind, np.generic):
            return HOOKS.get_item(link(np.array)(*args, kind), ())
        return as_scalar(kind(*args), args[0]) if is_plain(args[0]) else call_native(kind, *args)

    stands_in(kind)(convert)


for _kind in NUMBERS:
    if issubclass(_kind, float | complex | np.inexact):
        _conversion(_kind)
    elif issubclass(_kind, np.generic):
        transparent(_kind)


@stands_in(runtime.stop_gradient)
def _stop_gradient(x: Any) -> Any:
    if is_active(result := inactive(x)):
        refuse(
            f"stop_gradient cannot look inside a {type(x).__name__}.",
            "Apply it to numbers and arrays, or to tuples, lists, dicts and dataclasses of them.",
        )
    return result


# Functions of functions


@stands_in(sum)
def _sum(items: Any, /, start: Any = 0) -> Any:
    return functools.reduce(HOOKS.Add, iterate(items), start)


class _Ranked:
    """A key whose comparisons are linked."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __lt__(self, other: _Ranked) -> bool:
        return bool(truth(HOOKS.Lt(self.value, other.value)))

    def __gt__(self, other: _Ranked) -> bool:
        return bool(truth(HOOKS.Gt(self.value, other.value)))


def _ranking(key: Any) -> Function:
    if key is None:
        return _Ranked
    linked = link(key)
    return lambda item: _Ranked(linked(item))


def _extreme(function: Function, *args: Any, key: Any = None, **kwargs: Any) -> Any:
    if (
        len(args) == 2
        and key is None
        and not kwargs
        and type(args[0]) in NUMBERS
        and type(args[1]) in NUMBERS
        and not _decider()
    ):
        if state.level is not None:
            state.level.select_by(*args)
        return function(*args)
    return function(*([iterate(args[0])] if len(args) == 1 else args), key=_ranking(key), **kwargs)


stands_in(min)(functools.partial(_extreme, min))
stands_in(max)(functools.partial(_extreme, max))


@stands_in(list.sort)
def _sort(items: list[Any], /, *, key: Any = None, reverse: bool = False) -> None:
    plain = (
        key is None and not _decider() and all(type(item) in NUMBERS or type(item) is str for item in items)
    )
    list.sort(items, key=None if plain else _ranking(key), reverse=reverse)


@stands_in(sorted)
def _sorted(source: Any, /, **options: Any) -> list[Any]:
    _sort(items := list(iterate(source)), **options)
    return items


@stands_in(functools.cmp_to_key)
def _cmp_to_key(mycmp: Function) -> Any:
    return functools.cmp_to_key(link(mycmp))


transparent(*methods_of(type(functools.cmp_to_key(max))))


def _mapping(kind: Any) -> None:
    stands_in(kind)(lambda function, *parts, **options: kind(link(function), *map(iterate, parts), **options))


for _kind in (map, filter, itertools.filterfalse, itertools.takewhile, itertools.dropwhile):
    _mapping(_kind)


@stands_in(functools.reduce)
def _reduce(function: Function, items: Any, *initial: Any) -> Any:
    return functools.reduce(link(function), iterate(items), *initial)


@stands_in(itertools.starmap)
def _starmap(function: Function, items: Any) -> Any:
    return itertools.starmap(link(function), map(iterate, iterate(items)))


@stands_in(itertools.accumulate)
def _accumulate(iterable: Any, func: Any = None, *, initial: Any = None) -> Any:
    return itertools.accumulate(iterate(iterable), link(func or operator.add), initial=initial)


@stands_in(itertools.groupby)
def _groupby(iterable: Any, key: Any = None) -> Any:
    return itertools.groupby(iterate(iterable), key and link(key))


@stands_in(itertools.count)
def _count(start: Any = 0, step: Any = 1) -> Iterator[Any]:
    if not owner(start, step):
        return itertools.count(start, step)
    return itertools.accumulate(itertools.repeat(step), HOOKS.Add, initial=start)


@stands_in(operator.call)
def _call(function: Function, /, *args: Any, **kwargs: Any) -> Any:
    return link(function)(*args, **kwargs)


@stands_in(vars(collections)["_count_elements"])
def _count_elements(counts: Any, items: Any) -> None:
    for item in iterate(items):
        counts[item] = HOOKS.Add(counts.get(item, 0), 1)


# Copies and caches


def _reduce_for_copy(method: Function, instance: Any, *args: Any) -> Any:
    """How `copy` takes an object apart. That makes new numbers of numbers, and calls the user's methods."""
    kind = type(instance)
    hooks = (
        special(kind, name) for name in ("__reduce__", "__getstate__", "__getnewargs__", "__getnewargs_ex__")
    )
    if is_inexact(instance) and owner(instance):
        refuse_call(method)
    if is_users(custom := next(hooks)):
        return bound(custom, instance)()
    if type(custom) is not types.FunctionType and custom.__objclass__.__module__ not in _REDUCIBLE:
        return call_native(method, instance, *args)
    parts = method(instance, *args)
    if is_users(custom := next(hooks)) and is_active(instance) and len(parts) > 2:
        return (*parts[:2], bound(custom, instance)(), *parts[3:])
    return parts


_REDUCIBLE = ("builtins", "collections", "functools", "types")
stands_in(object.__reduce_ex__)(functools.partial(_reduce_for_copy, object.__reduce_ex__))


def _memo_key(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_memo_key, value))
    return (_memo_key, id(value)) if owner(value) else value


@stands_in(vars(functools._lru_cache_wrapper)["__call__"])
def _call_cached(cached: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Results that carry derivatives are remembered apart, by the identity of the active arguments."""
    if current.journal is None or not is_active((cached.__wrapped__, args, kwargs)):
        return cached(*args, **kwargs)
    key, memos = (cached, state.level, _memo_key((args, tuple(kwargs.items())))), current.journal.memos
    if key not in memos:
        memos[key] = link(cached.__wrapped__)(*args, **kwargs), args, kwargs
    return memos[key][0]


# Code that is given as text


def _evaluating(function: Function, mode: str) -> None:
    def call(source: Any, /, globals: Any = None, locals: Any = None, **kwargs: Any) -> Any:
        if globals is None:
            frame = sys._getframe(1)
            globals, locals = frame.f_globals, frame.f_locals if locals is None else locals
        if not isinstance(source, types.CodeType):
            check_source(source)
            source = rewritten_text(source, mode)
        elif not is_rewritten(source):
            if is_active([named_in(dict(scope), names_in(source)) for scope in (globals, locals or {})]):
                refuse(
                    f"{mode} is given compiled code that can reach an active value.",
                    "Pass it the text of the code instead, or define a function.",
                )
        return function(source, globals, locals, **kwargs)

    stands_in(function)(call)


_evaluating(eval, "eval")
_evaluating(exec, "exec")
