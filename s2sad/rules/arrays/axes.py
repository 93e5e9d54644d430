"""What the definitions of array functions share. The compiler reads these as it reads the definitions."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.ir.builder import as_value
from s2sad.registry import constant, primitive


def axis_in(rank: int, axis: Any) -> Any:
    if axis < -rank or axis >= rank:
        raise np.exceptions.AxisError(axis, rank)
    return axis % rank


def axes_in(rank: int, axis: Any) -> Any:
    """One axis, several, or all for None, as a tuple that counts from the front."""
    if axis is None:
        return tuple(range(rank))
    return tuple([axis_in(rank, k) for k in entries(axis)])


def entries(option: Any) -> Any:
    """An option that is one int or a sequence of them, as a tuple."""
    if isinstance(option, (tuple, list, range)) or np.ndim(option) > 0:
        return tuple(option)
    return (option,)


def flat_unless(a: Any, axis: Any) -> Any:
    """The array and the axis to work on, where no axis means the flattened array."""
    a = np.asarray(a)
    return (np.ravel(a), 0) if axis is None else (a, axis_in(a.ndim, axis))


def along(a: Any, axis: int, index: Any) -> Any:
    """`a`, indexed on one axis."""
    if axis < 0:
        return a[(..., index) + (slice(None),) * (-1 - axis)]
    return a[(slice(None),) * axis + (index,)]


def span(a: Any, axis: int, start: Any, stop: Any, step: Any = None) -> Any:
    return along(a, axis, slice(start, stop, step))


def lined_up(vector: Any, axis: int, rank: int) -> Any:
    """A vector that broadcasts along `axis` of an array of this rank."""
    return vector if axis == rank - 1 else vector[(slice(None),) + (None,) * (rank - 1 - axis)]


def resized(shape: Any, axis: int, size: Any) -> Any:
    return shape[:axis] + (size,) + shape[axis + 1 :]


def count_over(a: Any, axes: Any) -> Any:
    count = a.shape[axes[0]] if len(axes) > 0 else 1
    for axis in axes[1:]:
        count = count * a.shape[axis]
    return count


def as_rows(a: Any, axes: Any) -> Any:
    """`a` with these axes merged into one, which comes first."""
    moved = np.transpose(a, axes + tuple([k for k in range(a.ndim) if k not in axes]))
    return moved if len(axes) == 1 else np.reshape(moved, (count_over(a, axes),) + moved.shape[len(axes) :])


def kept(result: Any, axes: Any, keepdims: Any) -> Any:
    """The result of a reduction, with its reduced axes back if the caller wants them."""
    return np.expand_dims(result, axes) if keepdims and len(axes) > 0 else result


def seldom(condition: Any, event: str) -> Any:
    """`condition`, under which NumPy's result has another rank. Compiled code may bet that it is false."""
    return condition


def operand(x: Any) -> Any:
    """An array, unless `x` is a Python number, which must not widen the float32 that it meets."""
    return x if isinstance(x, (int, float, complex)) else np.asarray(x)


def kind(a: Any) -> Any:
    """The letter for the kind of its dtype, which is known even where a real dtype is not."""
    return a.dtype.kind


constant(kind)
primitive(kind)(lambda a: as_value(a).number.kind)


def inexact(a: Any) -> Any:
    """An array of real or complex floats."""
    a = np.asarray(a)
    return a if kind(a) in "fc" else np.asarray(a, float)


def conjugated(a: Any) -> Any:
    return np.conjugate(a) if kind(a) == "c" else a


def squared(a: Any) -> Any:
    """The square of the modulus, which is smooth at 0."""
    return np.real(a) ** 2 + np.imag(a) ** 2 if kind(a) == "c" else a**2


def root(square: Any) -> Any:
    """The root of a sum of squares. Like a norm, it has slope 0 at 0."""
    return np.sqrt(square + (square == 0)) * (square != 0)
