"""Levels: which numbers and arrays are active, for each derivative that is being taken in this thread.

User code sees real floats and arrays, so activity goes by identity: of the object for a scalar, and of the
allocation for an array. Whatever only moves references therefore carries derivatives along for free.

Levels nest. An operation is handled by the innermost level at which an operand is active, and that level
does all its arithmetic `through` the levels outside it, which differentiate it in turn.
"""

from __future__ import annotations

import abc
import sys
import threading
from typing import Any, NoReturn

import numpy as np

from s2sad.activity.hooks import HOOKS, Function
from s2sad.activity.layout import Allocation, Array, may_repeat, root_of
from s2sad.activity.refusals import refuse

SCALARS = (float, complex, np.inexact)
NUMBERS = frozenset(
    {bool, int, float, complex, np.bool_}
    | {np.dtype(code).type for code in np.typecodes["AllInteger"] + np.typecodes["AllFloat"]}
)
"""The exact classes of plain numbers."""


class Level(abc.ABC):
    """One derivative in progress. Its abstract methods are called with the outer level current."""

    order = 1
    """How many derivatives it takes."""

    def __init__(self, outer: Level | None) -> None:
        self.outer = outer
        self.scalars: dict[int, tuple[Any, Any]] = {}
        """By identity, each active scalar (kept alive, so that the identity stays its own) and its shadow."""
        self.arrays: dict[int, Allocation] = {}
        self.overlapping: list[Array] = []
        """Arguments that shared memory in the caller but do not here, so that none of them may be written."""
        self.rules: list[Any] = []
        """The tangent rules that are running with their directions active at this level."""
        self.decide: Function | None = outer.decide if outer else None
        """If set, `decide(function, *args)` calls a piecewise constant function, and breaks its ties."""
        self._crowded = 1 << 14

    def holds(self, value: Any) -> bool:
        if isinstance(value, np.ndarray):
            root = value if value.base is None else root_of(value)
            return id(root) in self.arrays and value.dtype.kind in "fc"
        return id(value) in self.scalars

    def mark(self, scalar: Any, shadow: Any) -> None:
        scalars = self.scalars
        scalars[id(scalar)] = scalar, shadow
        if len(scalars) > self._crowded:
            # Two references are the table's and the argument's: nobody else can ever present that scalar.
            for key in [key for key, entry in scalars.items() if sys.getrefcount(entry[0]) <= 2]:
                del scalars[key]
            self._crowded = max(self._crowded, 2 * len(scalars))

    def allocation(self, array: Array) -> Allocation:
        """The allocation of `array`, which becomes active if it was not."""
        root = array if array.base is None else root_of(array)
        key, arrays = id(root), self.arrays
        found = arrays.get(key)
        if found is None:
            if root.dtype.kind not in "fc" or isinstance(root.base, memoryview):
                refuse(
                    "An active value is stored in memory that is also seen as records, integers or bytes.",
                    "Keep it in an ordinary array of floats.",
                )
            found = arrays[key] = Allocation(array, lambda _: arrays.pop(key, None))
            found.shadow = self.new_shadow(found)
        return found

    def close(self) -> None:
        self.scalars.clear()
        self.arrays.clear()

    def overlook(self) -> bool:
        """Give up on a call that has no derivative, and say so, if this level is only a check."""
        return False

    def select_by(self, *values: Any) -> None:  # noqa: B027
        """Note that something piecewise constant, such as a comparison, was computed from `values`."""

    def follow_rule(self, run: Function, function: Function, args: Any, kwargs: Any) -> Any:
        """The result of a call that `run` differentiates by a rule in plain Python."""
        return run()

    @abc.abstractmethod
    def new_shadow(self, allocation: Allocation) -> Any:
        """What to keep for an allocation that has been constant so far."""

    @abc.abstractmethod
    def apply(self, kernel: Any, args: tuple[Any, ...], active: tuple[bool, ...], known: Any = None) -> Any:
        """The value of a generated kernel. It is `known` if only the derivative raised at the first try."""

    @abc.abstractmethod
    def apply_to_scalars(self, kernel: Any, args: tuple[Any, ...], shadows: tuple[Any, ...]) -> Any:
        """A short cut for `apply`, given the shadows of the active numbers.

        The outermost level runs no hooks here, so it may be called with any level current.
        """

    @abc.abstractmethod
    def read(self, array: Array, index: Any, value: Any) -> None:
        """Note that `value` is a new copy of `array[index]`."""

    @abc.abstractmethod
    def write(self, array: Array, index: Any, value: Any, add: bool) -> None:
        """Note that `array[index] = value` was done, or with `add`, `np.add.at(array, index, value)`."""


class _State(threading.local):
    level: Level | None = None


state = _State()


def running() -> bool:
    """Whether some level is on in this thread."""
    return state.level is not None


def depth() -> int:
    """A bound on the order of the derivatives that are being taken."""
    count, level = 0, state.level
    while level is not None:
        count, level = count + level.order, level.outer
    return count


def owner(*values: Any) -> Level | None:
    """The innermost level at which one of these numbers or arrays is active."""
    level = state.level
    while level is not None:
        for value in values:
            if level.holds(value):
                return level
        level = level.outer
    return None


def under(level: Level | None, function: Function, /, *args: Any, **kwargs: Any) -> Any:
    """Call `function` with `level` current."""
    before, state.level = state.level, level
    try:
        return function(*args, **kwargs)
    finally:
        state.level = before


def through(function: Function) -> Function:
    """`function`, in the form that the current levels differentiate."""
    return function if state.level is None else HOOKS.link(function)


def is_inexact(value: Any) -> bool:
    """Whether `value` is a number or array that can carry a derivative."""
    return value.dtype.kind in "fc" if isinstance(value, np.ndarray) else isinstance(value, SCALARS)


def is_complex(value: Any) -> bool:
    return (
        value.dtype.kind == "c"
        if isinstance(value, np.ndarray)
        else isinstance(value, complex | np.complexfloating)
    )


def same_number(new: Any, old: Any) -> Any:
    """Give the scalar `new`, a conversion of `old`, the derivatives that `old` has."""
    level = state.level
    while level is not None:
        if entry := level.scalars.get(id(old)):
            level.mark(new, entry[1])
        level = level.outer
    return new


def share(level: Level, new: Any, old: Any) -> None:
    """Give `new` the derivative that `old`, of the same shape, has at `level`. The outer level is current."""
    if isinstance(new, np.ndarray):
        level.write(new, ..., old, False)
    elif isinstance(old, np.ndarray):
        level.read(old, (), new)
    else:
        level.mark(new, level.scalars[id(old)][1])


def untracked(value: Any) -> Any:
    """A copy of a number or array that is active nowhere."""
    if isinstance(value, np.ndarray):
        return value.copy("K")
    negated = -value  # Negation is exact, and the only sure way to a new object of the same type.
    return -negated


def fresh(value: Any) -> Any:
    """A copy of a number or array with an identity of its own, and its derivatives at the current levels."""
    copy = untracked(value)
    if not isinstance(value, np.ndarray):
        return same_number(copy, value)
    if owner(value):
        note_write(copy, ..., value)
    return copy


def note_read(array: Array, index: Any, value: Any) -> None:
    """Tell the levels that `value` is a new copy of `array[index]`."""
    level = innermost = state.level
    try:
        while level is not None:
            if level.holds(array):
                state.level = level.outer
                level.read(array, index, value)
            level = level.outer
    finally:
        state.level = innermost


def note_write(array: Array, index: Any, value: Any, add: bool = False) -> None:
    """Tell the levels that `array[index] = value` was done, or with `add`, `np.add.at`."""
    level = innermost = state.level
    try:
        while level is not None:
            if level.overlapping and any(np.shares_memory(array, each) for each in level.overlapping):
                refuse_overlap()
            if level.holds(array) or level.holds(value):
                state.level = level.outer
                level.write(array, index, value, add)
            level = level.outer
    finally:
        state.level = innermost


def refuse_overlap() -> NoReturn:
    refuse(
        "A differentiated argument overlaps another argument, and the function writes to one of them.",
        "Each differentiated array is a variable of its own. Pass a copy for one of the two.",
    )


def unshared(value: Any, args: tuple[Any, ...]) -> Any:
    """The result of a kernel as an object of its own: it may have returned an operand, or a constant."""
    if not isinstance(value, np.ndarray):
        return fresh(value)
    if value.base is not None and (may_repeat(value) or not value.flags.writeable):
        return fresh(value)
    root = root_of(value)
    for arg in args:
        if isinstance(arg, np.ndarray) and root_of(arg) is root:
            return fresh(value)
    return value
