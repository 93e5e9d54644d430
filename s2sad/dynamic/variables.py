"""Trees of values on their way into a level and out of it."""

from __future__ import annotations

import collections
import itertools
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from s2sad.activity.layout import Array, address, may_repeat, root_of
from s2sad.activity.levels import Level, fresh, is_inexact, owner, refuse_overlap, through
from s2sad.dynamic.memory import is_foreign, refuse_foreign, store
from s2sad.trees import as_variable, children, is_real, leaves, map_leaves, refill


def copied(tree: Any) -> Any:
    """`tree` in containers and memory of its own, with its derivatives at the current levels."""
    return map_leaves(
        lambda leaf: fresh(leaf) if is_inexact(leaf) or isinstance(leaf, np.ndarray) else leaf, tree
    )


def zero_direction(tree: Any) -> Any:
    """Zeros for the leaves of `tree` that are taken as numbers, and None for the others."""

    def zero(leaf: Any) -> Any:
        if not is_inexact(leaf):
            return None
        return np.zeros(leaf.shape, leaf.dtype) if isinstance(leaf, np.ndarray) else type(leaf)(0)

    return map_leaves(zero, as_variable(tree))


def _twin(array: Array) -> Array:
    """A copy with the same strides, so that `ravel` and its kin give a view exactly where they did."""
    if array.flags.forc or may_repeat(array):
        twin: Array = fresh(np.asarray(array))
        return twin
    start, end = byte_bounds(array)
    buffer = np.zeros(-(-(end - start) // array.itemsize), array.dtype)
    twin = np.ndarray(array.shape, array.dtype, buffer, address(array) - start, array.strides)
    store(twin, ..., array)
    return twin


class Arguments:
    """The arguments of one call: copies of the variables, and the means to put all others back."""

    def __init__(self, args: tuple[Any, ...], kwargs: dict[str, Any], wrt: tuple[int, ...]) -> None:
        self.values = list(args)
        self._before: list[tuple[Any, Any]] = []
        """Each mutable object that the function is given, with a copy of its contents."""
        for position in wrt:
            self.values[position] = map_leaves(self._variable, through(as_variable)(args[position]))
        others = [arg for position, arg in enumerate(args) if position not in wrt]
        others += [leaf for k in wrt for leaf in leaves(self.values[k]) if not isinstance(leaf, np.ndarray)]
        constants = list(_mutables([*others, *kwargs.values()]))
        for item in constants:
            if not isinstance(item, np.ndarray) or item.flags.writeable:
                self._before.append((item, _contents(item)))
        twins = [
            pair
            for position in dict.fromkeys(wrt)
            for pair in zip(_nodes(args[position]), _nodes(self.values[position]), strict=True)
            if _is_mutable(pair[0])
        ]
        self._shared = [(item, _contents(item)) for item in _overlapping(twins, constants)]

    def _variable(self, leaf: Any) -> Any:
        if is_foreign(leaf):
            refuse_foreign(leaf)
        if isinstance(leaf, np.ndarray):
            return _twin(leaf) if is_real(leaf) else fresh(leaf)
        return fresh(leaf) if is_real(leaf) else leaf

    def watch(self, level: Level) -> None:
        level.overlapping = [item for item, _ in self._shared if isinstance(item, np.ndarray)]

    def check(self) -> None:
        if any(_has_changed(item, contents) for item, contents in self._shared):
            refuse_overlap()

    def restore(self) -> None:
        for item, contents in self._before:
            if isinstance(item, np.ndarray):
                if item.shape != contents.shape:
                    item.shape = contents.shape
                if item.flags.writeable and (owner(item) or _has_changed(item, contents)):
                    store(item, ..., contents)
            elif _has_changed(item, contents):
                refill(item, contents)


def _nodes(tree: Any) -> Any:
    yield tree
    for _, child in children(tree) or ():
        yield from _nodes(child)


def _is_mutable(item: Any) -> bool:
    if isinstance(item, np.ndarray | list | dict | set | collections.deque):
        return not is_foreign(item)
    return hasattr(type(item), "__dataclass_fields__")


def _mutables(roots: list[Any]) -> Any:
    seen = set()
    while roots:
        item = roots.pop()
        if not isinstance(item, float | int | str) and id(item) not in seen:
            seen.add(id(item))
            if _is_mutable(item):
                yield item
            if isinstance(item, list | tuple | collections.deque):
                roots += item
            else:
                roots += [child for _, child in children(item) or ()]


def _contents(item: Any) -> Any:
    if isinstance(item, np.ndarray):
        return fresh(np.asarray(item))
    if isinstance(item, list | set | collections.deque):
        return list(item)
    return [*itertools.chain.from_iterable(children(item) or ())]


def _has_changed(item: Any, contents: Any) -> bool:
    if isinstance(item, np.ndarray):
        if item.size > 4096 and item.dtype.kind in "biuf" and item.itemsize <= 8:
            bits = f"u{item.itemsize}"
            return not np.array_equal(item.view(bits), contents.view(bits))
        return bool(item.tobytes() != contents.tobytes())
    now = _contents(item)
    return len(now) != len(contents) or any(new is not old for new, old in zip(now, contents, strict=True))


def _overlapping(twins: list[tuple[Any, Any]], constants: list[Any]) -> list[Any]:
    """Those of the objects that the function sees which were joined to a variable in the caller."""
    groups = collections.defaultdict(list)
    for given, seen in [*twins, *((item, item) for item in constants)]:
        groups[id(root_of(given) if isinstance(given, np.ndarray) else given)].append((given, seen))
    found = {}
    for group in (group for group in groups.values() if len(group) > 1):
        spans = [byte_bounds(given) if isinstance(given, np.ndarray) else (0, 1) for given, _ in group]
        open_: list[int] = []
        for k in sorted(range(len(group)), key=spans.__getitem__):
            open_ = [j for j in open_ if spans[j][1] > spans[k][0]]
            for (one, twin), (other, seen) in ((group[j], group[k]) for j in open_):
                if (one is not twin or other is not seen) and (one is other or np.shares_memory(one, other)):
                    found.update({id(twin): twin, id(seen): seen})
            open_.append(k)
    return list(found.values())


def real_leaves(tree: Any) -> list[Any]:
    return [leaf for leaf in leaves(tree) if is_real(leaf)]
