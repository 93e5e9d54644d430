"""The effects of a callback that a library's solver calls.

The solver runs as plain Python. The numbers that the callback leaves behind are then marked as having no
derivative, so that none passes for a constant. What the further calls for the derivative change is undone.
"""

from __future__ import annotations

import contextlib
import operator
import sys
import threading
import types
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from s2sad.activity.hooks import Function
from s2sad.activity.levels import SCALARS, Level, is_inexact, same_number, state, through, under, untracked
from s2sad.activity.origins import Origin, origin_of_class, origin_of_scope
from s2sad.activity.reach import detached, inactive, names_in, numbers_within, objects_within
from s2sad.rules.perturbation import undefined
from s2sad.trees import map_leaves, rebuild

_LEFT_BEHIND = (
    "The result uses a number that the callback of a solver stored on its way, which has no derivative.\n"
    "Compute it again from what the solver returns."
)
_WORKING = "The result uses working data of a solver, such as its own Jacobian, which has no derivative."
_ABSENT = object()
_Member = types.MemberDescriptorType


class _Slots:
    """What a list, a dict, an object, a closure cell or the named globals hold at one moment."""

    def __init__(self, holder: Any, names: frozenset[str] | None = None) -> None:
        self.holder, self.names = holder, names
        self.content = self.now()

    def now(self) -> dict[Any, Any]:
        holder = self.holder
        if isinstance(holder, types.CellType):
            with contextlib.suppress(ValueError):
                return {0: holder.cell_contents}
            return {}
        if isinstance(holder, list | deque):
            return dict(enumerate(holder))
        if not isinstance(holder, dict):
            members = [
                m for kind in type(holder).__mro__ for m in vars(kind).values() if isinstance(m, _Member)
            ]
            return {member: member.__get__(holder) for member in members if hasattr(holder, member.__name__)}
        return (
            dict(holder)
            if self.names is None
            else {name: holder[name] for name in self.names & holder.keys()}
        )

    def changed(self) -> list[Any]:
        now = self.now()
        return [
            key for key in now | self.content if now.get(key, _ABSENT) is not self.content.get(key, _ABSENT)
        ]

    def put(self, key: Any, value: Any) -> None:
        if isinstance(self.holder, types.CellType):
            self.holder.cell_contents = value
        elif isinstance(key, _Member):
            key.__delete__(self.holder) if value is _ABSENT else key.__set__(self.holder, value)
        elif value is _ABSENT:
            del self.holder[key]
        else:
            self.holder[key] = value

    def restore(self, keep_close: bool = False) -> None:
        if isinstance(self.holder, list | deque) and len(self.holder) != len(self.content):
            self.holder.clear()
            self.holder.extend(self.content.values())
        now = self.now()
        for key in self.changed():
            if not (keep_close and _close(now.get(key), self.content.get(key))):
                self.put(key, self.content.get(key, _ABSENT))


def _close(new: Any, old: Any) -> bool:
    """Whether both hold the same numbers, up to a solver's tolerance."""
    news, olds = ([n for n in numbers_within([tree]) if is_inexact(n)] for tree in (new, old))
    return len(news) == len(olds) > 0 and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-6, atol=0)
        for a, b in zip(news, olds, strict=True)
    )


def _slots_within(objects: list[Any]) -> Iterator[_Slots]:
    for item in objects:
        if isinstance(item, list | deque | dict | types.CellType):
            yield _Slots(item)
        elif isinstance(item, types.FunctionType):
            if origin_of_scope(item.__globals__) is Origin.USER:
                yield from (_Slots(item.__globals__, names_in(item.__code__)), _Slots(vars(item)))
        elif origin_of_class(type(item)) is Origin.USER or isinstance(item, types.SimpleNamespace):
            if isinstance(getattr(item, "__dict__", None), dict):
                yield _Slots(vars(item))
            if hasattr(item, "__slots__") and not isinstance(item, tuple):
                yield _Slots(item)


def _literals(code: types.CodeType) -> Iterator[Any]:
    for constant in code.co_consts:
        yield from _literals(constant) if isinstance(constant, types.CodeType) else numbers_within([constant])


class _Moment:
    """All that is within reach of a callback, at one moment."""

    def __init__(self, roots: Any) -> None:
        objects = list(objects_within(roots))
        literals = [
            n for item in objects if isinstance(item, types.FunctionType) for n in _literals(item.__code__)
        ]
        self.scalars = {id(item): item for item in objects + literals if isinstance(item, SCALARS)}
        arrays = [item for item in objects if type(item) is np.ndarray and item.dtype.kind in "biufc"]
        self.arrays = {id(array): (array, array.copy()) for array in arrays if array.flags.writeable}
        self.slots = list(_slots_within(objects))

    def written(self, array: Any) -> Any:
        """Which entries of `array` are new since this moment."""
        if id(array) not in self.arrays:
            return np.ones(array.shape, bool)
        before = self.arrays[id(array)][1]
        return (array != before) & ((array == array) | (before == before))


def _without_derivative(array: Any, mask: Any, cause: str) -> Any:
    copy, level = through(np.array)(array), state.level
    while level is not None:
        under(level.outer, level.allocation, copy)
        level = level.outer
    return through(undefined)(copy, mask, cause)


def no_derivative(tree: Any, cause: str = _WORKING) -> Any:
    """A copy of `tree` whose numbers are refused if the result depends on them."""

    def mark(leaf: Any) -> Any:
        if not is_inexact(leaf):
            return leaf
        marked = _without_derivative(leaf, True, cause)
        return marked if isinstance(leaf, np.ndarray) else same_number(untracked(leaf), _item(marked, ()))

    return map_leaves(mark, tree)


def _item(array: Any, index: Any) -> Any:
    return through(operator.getitem)(array, index)


class _Muted:
    """Standard output without what one thread prints."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._thread = stream, threading.get_ident()

    def write(self, text: str) -> Any:
        return len(text) if threading.get_ident() == self._thread else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class Callbacks:
    """One run of a solver. `reach` holds its callbacks and their arguments."""

    def __init__(self, *reach: Any) -> None:
        self._reach = reach
        self._before: _Moment | None = None
        self._holders: list[_Slots] = []
        self._written: list[tuple[Any, Any]] = []

    def solve(self, solver: Function, function: Function, /, *args: Any, **kwargs: Any) -> Any:
        """The constant result of `solver(function, ...)`.

        The first call of `function` is differentiated, so that what it caches has its derivatives.
        """
        level = state.level

        def watched(*given: Any, **named: Any) -> Any:
            if self._before is not None:
                return function(*given, **named)
            value = under(level, lambda: inactive(through(function)(*given, **named)))
            self._before = _Moment(self._reach)
            return value

        watched.__wrapped__ = function  # type: ignore[attr-defined]  # A solver may read the signature.
        result = detached(solver, watched, *args, **kwargs)
        if self._before is not None:
            self._disown(self._before)
        return result

    def _disown(self, before: _Moment) -> None:
        after = _Moment(self._reach)
        self._holders = [slots for slots in before.slots if slots.changed()]
        for key, scalar in after.scalars.items():
            if key not in before.scalars:
                same_number(scalar, no_derivative(scalar, _LEFT_BEHIND))
        for array, content in after.arrays.values():
            if np.any(mask := before.written(array)):
                self._written.append((array, mask))
                _put_back(array, content, mask)

    def again(self, function: Function, /, *args: Any, ends_at_solution: bool = False) -> Any:
        """Call `function`, which calls the callbacks some more.

        If its last call is at the solution, what that stores in place of the solver's last call stays.
        """
        changed = [_Slots(slots.holder, slots.names) for slots in self._holders]
        written = [(array, array.copy(), mask) for array, mask in self._written]
        try:
            with contextlib.redirect_stdout(_Muted(sys.stdout)):
                result = through(function)(*args)
        finally:
            for slots in changed:
                slots.restore(ends_at_solution)
        for array, copy, mask in written:
            if not (ends_at_solution and _close(array, copy)):
                _put_back(array, copy, mask)
        return result


def _put_back(array: Any, content: Any, mask: Any) -> None:
    marked = _without_derivative(content, mask, _LEFT_BEHIND) if is_inexact(array) else content
    through(operator.setitem)(array, mask, _item(marked, mask))


@contextlib.contextmanager
def nudged(level: Level, *roots: Any) -> Iterator[bool]:
    """Move each number within reach of `roots` that is active at `level` a little, for a while.

    Yields whether all of them could be moved.
    """
    objects = list(objects_within(roots))
    active = [item for item in objects if is_inexact(item) and level.holds(item)]
    steps = np.random.default_rng(0)

    def moved(number: Any) -> Any:
        return number + 1e-7 * (abs(number) + (number == 0)) * steps.uniform(1, 2, np.shape(number) or None)

    twins = {id(number): type(number)(moved(number)) for number in active if isinstance(number, SCALARS)}
    arrays = [(array, array.copy()) for array in active if id(array) not in twins]
    slots = list(_slots_within(objects))

    def twin(value: Any) -> Any:
        if isinstance(value, tuple) and any(id(number) in twins for number in numbers_within([value])):
            return rebuild(value, map(twin, value))
        return twins.get(id(value), value)

    try:
        for each in slots:
            for key, value in each.content.items():
                if (new := twin(value)) is not value:
                    each.put(key, new)
        for array, copy in arrays:
            if array.flags.writeable:
                array[...] = moved(copy)
        stuck = any(id(number) in twins for number in numbers_within(roots))
        yield not stuck and all(array.flags.writeable for array, _ in arrays)
    finally:
        for each in slots:
            each.restore()
        for array, copy in arrays:
            if array.flags.writeable:
                array[...] = copy
