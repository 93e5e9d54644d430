"""Arrays that are put together from parts."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from s2sad.errors import NotStatic
from s2sad.ir import types
from s2sad.ir.builder import again, as_value, emit
from s2sad.ir.graph import Op, Primitive, Value, apply
from s2sad.ir.types import Form
from s2sad.registry import METHODS, primitive
from s2sad.rules.constants import call
from s2sad.rules.indexing import ALL, read, write
from s2sad.rules.shapes import (
    Adjoints,
    axis_of,
    cast,
    filled,
    moveaxis,
    ravel,
    shape_of,
    size_in,
    size_of,
    static,
    transpose,
    zero_like,
)
from s2sad.rules.spelling import holes


def _tangent(op: Op, *dots: Value | None) -> Value:
    return again(
        op, *(zero_like(x) if dot is None else dot for x, dot in zip(op.operands, dots, strict=True))
    )


def _spell_assemble(op: Op) -> str:
    rows = [f"_{k}" for k in range(len(op.operands))]
    for size in reversed(op.attrs["layout"]):
        rows = [f"[{', '.join(rows[k : k + size])}]" for k in range(0, len(rows), size)]
    return f"np.array({rows[0]})"


def _transpose_assemble(op: Op, bar: Value, adjoints: Adjoints) -> None:
    for part, index in zip(op.operands, itertools.product(*map(range, op.attrs["layout"])), strict=True):
        if adjoints.linear(part):
            adjoints.add(part, read(bar, [index]))


def _transpose_concatenate(op: Op, bar: Value, adjoints: Adjoints) -> None:
    axis, start = op.attrs["axis"], None
    for part in op.operands:
        size = size_in(adjoints.shape(part), axis)
        stop = size if start is None else start + size
        if adjoints.linear(part):
            adjoints.add(part, read(bar, [(ALL,) * axis + (slice(start, stop),)]))
        start = stop


ASSEMBLE = Primitive("assemble", _spell_assemble, _tangent, _transpose_assemble, cost=5)
CONCATENATE = Primitive(
    "concatenate",
    lambda op: f"np.concatenate(({holes(0, len(op.operands))},), axis={op.attrs['axis']})",
    _tangent,
    _transpose_concatenate,
    cost=5,
)


def _dtype(parts: list[Value]) -> Any:
    dtypes = {part.number.dtype for part in parts}
    if any(dtype is None for dtype in dtypes):
        return types.promote([part.number for part in parts])
    return np.result_type(*dtypes)


def as_array(data: Any) -> Value:
    """A value as it is, or the array that nested lists and tuples of values make."""
    if not isinstance(data, (list, tuple)):
        return as_value(data)
    layout, level = [], [data]
    while all(isinstance(node, (list, tuple)) and node and len(node) == len(level[0]) for node in level):
        layout.append(len(level[0]))
        level = [child for node in level for child in node]
    if not layout:
        return filled("zeros", 0, types.F64)
    parts = [as_array(node) for node in level]
    ranks = {part.rank for part in parts}
    if None in ranks:
        dims: types.Dims = types.symbol()
    elif len(ranks) == 1:
        dims = (*layout, *parts[0].sizes)
    else:
        raise NotStatic("an array of parts that differ in rank")
    return emit(ASSEMBLE, types.array(_dtype(parts), dims), *parts, layout=tuple(layout))


@primitive(np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.copy)
def array(object: Any, dtype: Any = None) -> Value:
    value = as_array(object)
    if dtype is None and value.number.dtype is None:
        return value if value.number.form is Form.ARRAY else cast(value, None, Form.ANY)
    return cast(value, value.number.dtype if dtype is None else dtype, Form.ARRAY)


@primitive(np.full)
def full(shape: Any, fill_value: Any, dtype: Any = None) -> Value:
    value = as_array(fill_value)
    return write(filled("zeros", shape, dtype or value.number.dtype), [], value)


@primitive(np.full_like)
def full_like(a: Value, fill_value: Any, dtype: Any = None) -> Value:
    if dtype is None and a.number.dtype is None:
        raise NotStatic("full_like of an array whose dtype is not known")
    return write(filled("zeros", shape_of(a), dtype or a.number.dtype), [], as_array(fill_value))


def _parts(arrays: Any) -> list[Value]:
    if not isinstance(arrays, (list, tuple)) or not arrays:
        raise NotStatic("the number of parts is known only at run time")
    return [as_array(part) for part in arrays]


@primitive(np.stack)
def stack(arrays: Any, axis: Any = 0) -> Value:
    stacked = arrays if isinstance(arrays, Value) and arrays.rank else as_array(_parts(arrays))
    return stacked if axis == 0 else moveaxis(stacked, 0, axis)


@primitive(np.concatenate)
def concatenate(arrays: Any, axis: Any = 0) -> Value:
    parts = _parts(arrays)
    if axis is None:
        parts, axis = [ravel(part) for part in parts], 0
    if any(part.rank is None for part in parts) and isinstance(axis, int) and axis >= 0:
        return emit(CONCATENATE, types.array(_dtype(parts), types.symbol()), *parts, axis=axis)
    axis = axis_of(parts[0], axis)
    if any(part.rank != parts[0].rank for part in parts):
        raise NotStatic("parts that differ in rank")
    sizes = [part.sizes[axis] for part in parts]
    dims = list(parts[0].sizes)
    dims[axis] = sum(sizes) if all(isinstance(n, int) for n in sizes) else types.symbol("sum", *sizes)
    return emit(CONCATENATE, types.array(_dtype(parts), tuple(dims)), *parts, axis=axis)


# NumPy returns the next two as read-only views. A gather counts as one that may share memory.


@primitive(np.diagonal)
def diagonal(a: Any, offset: Any = 0, axis1: Any = 0, axis2: Any = 1) -> Value:
    a, offset = as_array(a), static(offset)
    pair = [axis_of(a, axis1), axis_of(a, axis2)]
    a = transpose(a, [k for k in range(len(a.sizes)) if k not in pair] + pair)
    if offset:
        a = read(a, [(Ellipsis, slice(max(-offset, 0), None), slice(max(offset, 0), None))])
    rows, columns = size_of(a, -2), size_of(a, -1)
    steps = call(np.arange, rows if a.sizes[-2] == a.sizes[-1] else _least(rows, columns))
    return read(a, [(ALL,) * (len(a.sizes) - 2) + (steps, steps)])


def _least(a: Any, b: Any) -> Any:
    return min(a, b) if isinstance(a, int) and isinstance(b, int) else apply(np.minimum, a, b)


@primitive(sliding_window_view)
def windows(x: Any, window_shape: Any, axis: Any = None) -> Value:
    a, axis = as_array(x), static(axis)
    widths = window_shape if isinstance(window_shape, (tuple, list)) else (window_shape,)
    axes = range(len(a.sizes)) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    if len(widths) != len(axes) or any(as_value(width).rank != 0 for width in widths):
        raise NotStatic("windows that do not match the axes")
    for k, width in zip([axis_of(a, axis) for axis in axes], widths, strict=True):
        starts = read(call(np.arange, size_of(a, k) - width + 1), [(ALL, None)])
        a = moveaxis(read(a, [(ALL,) * k + (starts + call(np.arange, width),)]), k + 1, -1)
    return a


METHODS.update(diagonal=np.diagonal)
