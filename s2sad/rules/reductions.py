"""Sums, extremes and running sums along axes."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import again, emit
from s2sad.ir.graph import Memory, Op, Primitive, Value, apply
from s2sad.ir.types import Form
from s2sad.registry import METHODS, primitive
from s2sad.rules.elementwise import times
from s2sad.rules.indexing import ALL, expand_dims, read
from s2sad.rules.joining import as_array
from s2sad.rules.shapes import Adjoints, axis_of, broadcast_to, linear, ravel, size, size_of, static

RESTORE = Primitive(
    "restore",
    lambda op: f"np.expand_dims(_0, {op.attrs['axes']})",
    linear,
    lambda op, bar, adjoints: adjoints.add(op.operands[0], total(bar, op.attrs["axes"])),
    memory=Memory.VIEW,
    cost=0,
)
"""Puts reduced axes back into an array of unknown rank."""


def _spell(op: Op) -> str:
    axes = op.attrs["axes"]
    options = [] if axes is None else [f"axis={axes[0] if len(axes) == 1 else axes}"]
    options += ["keepdims=True"] * op.attrs["keepdims"]
    if op.operands[0].number.form is Form.ARRAY:
        return f"_0.{op.primitive.name}({', '.join(options)})"
    return f"np.{op.primitive.name}({', '.join(['_0', *options])})"


def _restored(reduced: Value, op: Op) -> Value:
    """`reduced`, shaped like the result of `op`, in a shape that broadcasts against its operand."""
    axes = op.attrs["axes"]
    if op.attrs["keepdims"] or axes is None:
        return reduced
    if reduced.rank is None:
        return emit(RESTORE, types.array(reduced.number.dtype, types.symbol()), reduced, axes=axes)
    return reduced if axes == tuple(range(len(axes))) else expand_dims(reduced, axes)


def _transpose_sum(op: Op, bar: Value, adjoints: Adjoints) -> None:
    adjoints.add(op.operands[0], broadcast_to(_restored(bar, op), adjoints.shape(op.operands[0])))


def _tangent_extreme(op: Op, dot: Value) -> Value:
    axes = op.attrs["axes"]
    winners = apply(np.equal, op.operands[0], _restored(op.result, op)).named("winners", False)
    share = winners / total(winners, axes, keepdims=axes is not None)
    return total(times(share, dot), axes, keepdims=op.attrs["keepdims"])


SUM = Primitive("sum", _spell, linear, _transpose_sum)
MAX = Primitive("max", _spell, _tangent_extreme)
MIN = Primitive("min", _spell, _tangent_extreme)


def _axes(a: Value, axis: Any) -> tuple[int, ...] | None:
    """The reduced axes in order; None for all of them."""
    axis = static(axis)
    if axis is None:
        return None
    axes = axis if isinstance(axis, tuple) else (axis,)
    if a.rank is None:
        return axes
    axes = tuple(sorted(axis_of(a, axis) for axis in axes))
    return None if axes == tuple(range(a.rank)) else axes


def _reduce(made: Primitive, a: Any, axis: Any = None, *, keepdims: Any = False) -> Value:
    a, keepdims = as_array(a), bool(static(keepdims))
    axes = _axes(a, axis)
    if a.rank is None:
        dims: types.Dims = () if axes is None and not keepdims else types.symbol()
    else:
        reduced = range(a.rank) if axes is None else axes
        dims = tuple(1 if k in reduced else n for k, n in enumerate(a.sizes) if keepdims or k not in reduced)
    dtype = _summed(a) if made is SUM else a.number.dtype
    return emit(made, types.computed(dtype, dims), a, axes=axes, keepdims=keepdims)


def _summed(a: Value) -> Any:
    return None if a.number.dtype is None else np.sum(np.ones(1, a.number.dtype)).dtype


total: Callable[..., Value] = primitive(np.sum)(functools.partial(_reduce, SUM))
primitive(np.max, np.amax)(functools.partial(_reduce, MAX))
primitive(np.min, np.amin)(functools.partial(_reduce, MIN))


@primitive(np.mean)
def mean(a: Any, axis: Any = None, *, keepdims: Any = False) -> Value:
    a = as_array(a)
    if a.number.dtype == np.float16:
        raise NotStatic("NumPy takes the mean of float16 in a wider type")
    axes = _axes(a, axis)
    count = size(a) if axes is None else functools.reduce(operator.mul, [size_of(a, k) for k in axes] or [1])
    quotient: Value = total(a, axis, keepdims=keepdims) / count
    return quotient


def _transpose_cumsum(op: Op, bar: Value, adjoints: Adjoints) -> None:
    backwards = [(ALL,) * op.attrs["axis"] + (slice(None, None, -1),)]
    adjoints.add(op.operands[0], read(again(op, read(bar, backwards)), backwards))


CUMSUM = Primitive("cumsum", lambda op: f"np.cumsum(_0, axis={op.attrs['axis']})", linear, _transpose_cumsum)


@primitive(np.cumsum)
def cumsum(a: Any, axis: Any = None) -> Value:
    a = ravel(as_array(a)) if axis is None else as_array(a)
    return emit(CUMSUM, types.array(_summed(a), a.dims), a, axis=axis_of(a, 0 if axis is None else axis))


METHODS.update(sum=np.sum, max=np.max, min=np.min, mean=np.mean, cumsum=np.cumsum)
