"""Where an array lies in its allocation, so that its shadow can lie at the same place in another."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds

Array = np.ndarray[Any, Any]
_BASIC = (int, slice, np.integer, type(None), type(...))


def root_of(array: Array) -> Array:
    """The array that stands for the allocation which `array` looks into."""
    base: Any = array.base
    while base is not None:
        if isinstance(base, np.ndarray):
            array = base
        # Stride tricks and memory views put another object between a view and its array.
        base = base.obj if isinstance(base, memoryview) else getattr(base, "base", None)
    return array


def address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


def outline(array: Array) -> Array:
    """Read-only zeros with the shape and dtype of `array`, which take no memory."""
    return _outline(array.shape, array.dtype)


@functools.lru_cache(maxsize=1024)
def _outline(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    return np.broadcast_to(np.zeros((), dtype), shape)


class Window(NamedTuple):
    """The geometry of a view. Offset and strides count bytes."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    strides: tuple[int, ...]

    def on(self, buffer: Array) -> Array:
        if 0 in self.shape:
            return np.zeros(self.shape, self.dtype)
        return np.ndarray(self.shape, self.dtype, buffer, self.offset, self.strides)

    def positions(self) -> Array:
        """The index of each element in a flat buffer of this dtype."""
        steps = (
            index * stride
            for index, stride in zip(np.indices(self.shape, sparse=True), self.strides, strict=True)
        )
        return np.asarray(sum(steps, self.offset) // self.dtype.itemsize)


def may_repeat(view: Array | Window) -> bool:
    """Whether two indices may name one element, as in a broadcast or a sliding window."""
    extent = view.dtype.itemsize
    for stride, length in sorted(zip(map(abs, view.strides), view.shape, strict=True)):
        if length > 1 and stride < extent:
            return 0 not in view.shape
        extent += stride * max(length - 1, 0)
    return False


class Allocation:
    """The memory behind some active arrays. It does not keep them alive."""

    __slots__ = ("dtype", "masked", "root", "shadow", "size", "start", "view", "whole")

    def __init__(self, array: Array, forget: Callable[[Any], Any]) -> None:
        root = root_of(array)
        self.root = weakref.ref(root, forget)
        self.dtype = root.dtype
        self.shadow: Any = None
        """What the level keeps for it: a buffer of tangents, or the slot of an adjoint."""
        self.masked = False
        """Its tangents may hold zeros that stand for constants, and must win over an infinite slope."""
        self.view: Any = None
        """The level's counterpart of the whole array, kept because it is asked for so often."""
        self.start: int | None = None
        self.whole: Window | None = None
        if root.base is None:
            span = root.nbytes
            self.whole = Window(root.shape, root.dtype, 0, root.strides)
        else:
            self.start, end = byte_bounds(root)
            span = end - self.start
        self.size = -(-span // self.dtype.itemsize)

    def window(self, array: Array) -> Window:
        """The place of `array`; the very object `whole` if it covers the allocation as its root does."""
        whole = self.whole
        if (
            whole
            and array.shape == whole.shape
            and array.strides == whole.strides
            and array.dtype == whole.dtype
        ):
            return whole
        if self.start is None:
            self.start = address(root_of(array))
        return Window(array.shape, array.dtype, address(array) - self.start, array.strides)

    def zeros(self) -> Array:
        return np.zeros(self.size, self.dtype)


def is_basic(index: Any) -> bool:
    """Whether `index` is free of arrays and lists, so that it names no element twice and cannot change."""
    if type(index) is tuple:
        return all(map(is_basic, index))
    return isinstance(index, _BASIC)


def frozen(index: Any) -> Any:
    """`index` as it is now, whatever is written to its parts later."""
    if type(index) is int or index is Ellipsis:
        return index
    if isinstance(index, tuple):
        return tuple(map(frozen, index))
    if isinstance(index, slice):
        parts = index.start, index.stop, index.step
        return slice(*(None if part is None else part.__index__() for part in parts))
    if is_basic(index):
        return index
    if not isinstance(index, np.ndarray) and hasattr(index, "__index__"):
        return index.__index__()
    copy = np.array(index)
    return copy if copy.size or copy.dtype == bool else copy.astype(np.intp)
