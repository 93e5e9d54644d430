"""Subscripts, iteration and unpacking, and the containers that Python has built in."""

from __future__ import annotations

import collections
import functools
import itertools
import operator
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from s2sad.activity.hooks import HOOKS, Function, hook, is_rewritten, methods_of, stands_in, transparent
from s2sad.activity.levels import NUMBERS, SCALARS, owner, state
from s2sad.activity.reach import numbers_within
from s2sad.activity.refusals import STOP_GRADIENT, refuse
from s2sad.dynamic.linking import bound, link, special
from s2sad.dynamic.memory import as_array, load, store
from s2sad.dynamic.native import call_native

_SEQUENCES = frozenset({list, tuple, str, range, bytes, collections.deque})
_TABLES: list[dict[Any, Any]] = [{}, collections.OrderedDict()]
_PARTS: list[Any] = [part for table in _TABLES for part in (table.keys(), table.values(), table.items())]
_VIEWS = [*map(type, _PARTS)]
_SETS = [set, frozenset]
_MAPPINGS = [dict, collections.OrderedDict, collections.defaultdict, types.MappingProxyType]
_EMPTY: list[Any] = [[], (), "", range(0), collections.deque()]
_LAZY = [map, filter, zip, enumerate, reversed, *(k for k in vars(itertools).values() if isinstance(k, type))]
_ITERATORS = {
    *(type(way(each)) for each in [*_PARTS, *_EMPTY] for way in (iter, reversed)),
    type(iter(set())),
    type(iter(int, 0)),
    *_LAZY,
}
_MOVING = frozenset({*_SEQUENCES, *_VIEWS, *_SETS, *_MAPPINGS, *_ITERATORS})
"""Classes whose iteration only hands over references. Linked code makes the lazy ones from linked parts."""

_kind: Any
for _kind in _MOVING | {slice, types.SimpleNamespace}:
    if _kind.__module__ in ("builtins", "collections", "itertools", "types"):
        transparent(*methods_of(_kind, "__iter__ __next__" if _kind in _LAZY else ""))


# Subscripts


@hook
@stands_in(operator.getitem)
def get_item(container: Any, index: Any) -> Any:
    kind = type(container)
    if kind is np.ndarray:
        return load(container, index)
    if kind in _SEQUENCES or (kind is dict and type(index) in (str, int)):
        return container[index]
    method = special(kind, "__getitem__")
    return container[index] if method is None else bound(method, container)(index)


@hook
def assign_item(value: Any, container: Any, index: Any) -> None:
    """`container[index] = value`, with its parts in the order in which Python evaluates them."""
    kind = type(container)
    if kind is np.ndarray:
        store(container, index, value)
    elif kind is dict or (kind is list and type(index) is int):
        container[index] = value
    elif (method := special(kind, "__setitem__")) is None:
        container[index] = value
    else:
        bound(method, container)(index, value)


@stands_in(operator.delitem)
def delete_item(container: Any, index: Any) -> None:
    method = special(type(container), "__delitem__")
    if method is None:
        del container[index]
    bound(method, container)(index)


stands_in(operator.setitem)(lambda container, index, value: assign_item(value, container, index))
stands_in(np.ndarray.__getitem__)(load)
stands_in(np.ndarray.__setitem__)(store)
stands_in(*methods_of(np.generic, "__getitem__"))(lambda number, index: load(as_array(number), index))


@stands_in(list.__setitem__)
def _set_in_list(items: list[Any], index: Any, value: Any) -> None:
    list.__setitem__(items, index, iterate(value) if isinstance(index, slice) else value)


@hook
class Items:
    """Stands for a container as the target of an assignment or deletion."""

    __slots__ = ("container",)

    def __init__(self, container: Any) -> None:
        self.container = container

    def __getitem__(self, index: Any) -> Any:
        return get_item(self.container, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        assign_item(value, self.container, index)

    def __delitem__(self, index: Any) -> None:
        delete_item(self.container, index)


@hook
def fetch(target: Any, key: Any) -> tuple[Any, Any, Any]:
    """The first half of an augmented assignment, which comes before its right side is evaluated."""
    return target, key, target[key]


@hook
def update(place: tuple[Any, Any, Any], operation: str, operand: Any) -> None:
    target, key, old = place
    new = getattr(HOOKS, operation)(old, operand)
    container = getattr(target, "container", None)
    if not (
        new is old and type(container) is type(new) is np.ndarray and np.may_share_memory(new, container)
    ):
        target[key] = new


# Dicts


class _Probe:
    """Finds the very key that a dict holds, among those that are equal."""

    __array_ufunc__ = None  # or NumPy's numbers would compare a copy of themselves

    def __init__(self, key: Any) -> None:
        self.key = self.found = key

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: Any) -> bool:
        if same := other is self.key or bool(other == self.key):
            self.found = other
        return same


def _differ(one: Any, other: Any) -> bool:
    if isinstance(one, tuple) and isinstance(other, tuple):
        return any(map(_differ, one, other))
    return one is not other and owner(one, other) is not None


def _look_up(method: Function, table: Any, key: Any, *default: Any) -> Any:
    """Equal numbers may have different derivatives, so what was stored for one is not valid for another."""
    if isinstance(key, (*SCALARS, tuple)) and state.level is not None:
        probe = _Probe(key)
        if dict.__contains__(table, probe) and _differ(key, probe.found):
            if any(True for _ in numbers_within([dict.__getitem__(table, key)])):
                refuse(
                    "A dict is looked up by an active number, and holds numbers for an equal one. "
                    "Their derivative by this key is not known.",
                    "Compute the value again instead of remembering it. " + STOP_GRADIENT,
                )
    if method is dict.__getitem__ and type(table) is not dict and not dict.__contains__(table, key):
        if (missing := special(type(table), "__missing__")) is not None:
            return bound(missing, table)(key)
    return method(table, key, *default)


for _method in [m for kind in _MAPPINGS[:2] for m in methods_of(kind, "__getitem__ get pop setdefault")]:
    stands_in(_method)(functools.partial(_look_up, _method))


@stands_in(collections.defaultdict.__missing__)
def _missing(table: Any, key: Any) -> Any:
    if table.default_factory is None:
        raise KeyError(key)
    assign_item(value := link(table.default_factory)(), table, key)
    return value


@hook
def mapping(source: Any) -> Any:
    """What `**source` may unpack natively."""
    if isinstance(source, dict) or not hasattr(source, "keys"):
        return source
    return {key: get_item(source, key) for key in iterate(link(source.keys)())}


def entries(source: Any) -> Any:
    """What `dict(source)` may read natively."""
    return mapping(source) if hasattr(source, "keys") else unpack_each(iterate(source), (None, None))


# Iteration


@hook
def iterate(source: Any) -> Any:
    """An iterable with the items of `source`, which native code may run through."""
    if type(source) in _MOVING or state.level is None:
        return source
    if type(source) is np.ndarray and (source.ndim != 1 or source.dtype.kind not in "fc"):
        return source
    if special(type(source), "__iter__") is None and special(type(source), "__getitem__") is None:
        return source
    iterator = get_iterator(source)
    if type(iterator) in _ITERATORS or _is_linked(iterator):
        return iterator
    return _stepped(iterator)


def _is_linked(iterator: Any) -> bool:
    if type(iterator) is not types.GeneratorType:
        return False
    return is_rewritten(iterator.gi_code) or iterator.gi_code.co_filename == __file__


def _stepped(iterator: Any) -> Iterator[Any]:
    step = bound(special(type(iterator), "__next__"), iterator)
    while True:
        try:
            item = step()
        except StopIteration as stop:
            return stop.value  # type: ignore[no-any-return]
        yield item


@stands_in(iter)
def get_iterator(source: Any, *sentinel: Any) -> Any:
    if sentinel:
        return iter(link(source), *sentinel)
    method = special(type(source), "__iter__")
    if method is not None:
        return bound(method, source)()
    return (
        _by_index(source)
        if special(type(source), "__getitem__") and type(source) not in NUMBERS
        else iter(source)
    )


def _by_index(source: Any) -> Iterator[Any]:
    for index in itertools.count():
        try:
            item = get_item(source, index)
        except (IndexError, StopIteration):
            return
        yield item


@stands_in(np.ndarray.__iter__)
def _iterate_array(array: Any) -> Iterator[Any]:
    if array.ndim != 1:
        return np.ndarray.__iter__(array)
    return map(functools.partial(load, array), range(len(array)))


@stands_in(next)
def _next(iterator: Any, *default: Any) -> Any:
    method = special(type(iterator), "__next__")
    if method is None:
        return next(iterator, *default)
    try:
        return bound(method, iterator)()
    except StopIteration:
        if not default:
            raise
    return default[0]


@stands_in(reversed)
def _reversed(source: Any) -> Any:
    if (method := special(type(source), "__reversed__")) is not None:
        return bound(method, source)()
    if type(source) in _SEQUENCES or not hasattr(type(source), "__getitem__"):
        return reversed(source)
    return map(functools.partial(get_item, source), reversed(range(link(len)(source))))


def _resume(method: Function, generator: Any, *args: Any) -> Any:
    return method(generator, *args) if _is_linked(generator) else call_native(method, generator, *args)


transparent(*methods_of(types.GeneratorType, "__iter__ close"))
for _method in methods_of(types.GeneratorType, "__next__ send throw"):
    stands_in(_method)(functools.partial(_resume, _method))


@hook
def unpack(source: Any, shape: Any) -> Any:
    """What a target of this shape may unpack natively."""
    if shape is None:
        return source
    if not any(type(part) is tuple for part in shape):
        return iterate(source)
    starred = "*" in shape
    items = list(itertools.islice(iterate(source), None if starred else len(shape) + 1))
    if len(items) >= len(shape) - starred:
        for k, part in enumerate(shape):
            if type(part) is tuple:
                place = k - len(shape) if "*" in shape[:k] else k
                items[place] = unpack(items[place], part)
    return items


@hook
def unpack_each(items: Iterable[Any], shape: Any) -> Iterator[Any]:
    return map(unpack, items, itertools.repeat(shape))


# Constructors and methods that take iterables, which would read arrays behind our back


_CONSUMERS = """__init__ __iadd__ extend extendleft update union join
    intersection intersection_update symmetric_difference symmetric_difference_update"""


def _consuming(function: Function, prepare: Function, start: int, stop: int | None = None) -> None:
    def call(*args: Any, **kwargs: Any) -> Any:
        if "iterable" in kwargs and prepare is iterate:
            kwargs["iterable"] = iterate(kwargs["iterable"])
        end = len(args) if stop is None else stop
        return function(*args[:start], *map(prepare, args[start:end]), *args[end:], **kwargs)

    stands_in(function)(call)


for _kind in (list, tuple, set, frozenset, collections.deque, enumerate, any, all):
    _consuming(_kind, iterate, 0, 1)
for _kind in (dict, collections.OrderedDict):
    _consuming(_kind, entries, 0, 1)
for _kind in (list, tuple, set, frozenset, collections.deque, str):
    for _method in methods_of(_kind, _CONSUMERS):
        _consuming(_method, iterate, 1, 2 if _kind is collections.deque else None)
for _kind in _MAPPINGS[:2]:
    for _method in methods_of(_kind, "__init__ __ior__ update"):
        _consuming(_method, entries, 1)
    _consuming(vars(_kind)["fromkeys"], iterate, 1, 2)
for _method in (tuple.__new__, frozenset.__new__):
    _consuming(_method, iterate, 1, 2)
for _method in (collections.defaultdict, collections.defaultdict.__init__):
    _consuming(_method, entries, 1 if isinstance(_method, type) else 2)
for _kind in (zip, itertools.chain, itertools.product, itertools.zip_longest, itertools.compress):
    _consuming(_kind, iterate, 0)
for (
    _name
) in "cycle islice tee pairwise permutations combinations combinations_with_replacement batched".split():
    if hasattr(itertools, _name):
        _consuming(getattr(itertools, _name), iterate, 0, 1)
_consuming(vars(itertools.chain)["from_iterable"], lambda parts: map(iterate, iterate(parts)), 1)
