"""Lowers elementwise operations, shapes, reductions and the making of arrays."""

from __future__ import annotations

import itertools
import math
import operator
from typing import Any

import numpy as np

from s2sad.ir.graph import Op, Origin
from s2sad.ir.names import suggest
from s2sad.jit.arithmetic import operate
from s2sad.jit.context import Context, Lowered, Sizes, dtype_of, lowers
from s2sad.jit.emitter import LONGEST_AXIS, adding
from s2sad.jit.statements import Call, Store
from s2sad.jit.terms import (
    F64,
    FLAG,
    I64,
    ONE,
    ZERO,
    Apply,
    Array,
    Load,
    Size,
    Unsupported,
    counters,
    literal,
    product,
)
from s2sad.rules import joining, reductions, shapes

_POLYNOMIAL: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": lambda size: size * -1,
}
_BY_RECIPROCAL = {"divide": "{0} * {1}", "over": "_where({0} == 0.0, 0.0, {0} * {1})"}
_LARGEST_ANGLE = 1e9
"""Up to here, `_sine` reduces an angle exactly."""


def elementwise(cx: Context, op: Op) -> Array:
    arrays = [cx.array(value) for value in op.operands]
    name = op.primitive.name
    if name in _POLYNOMIAL and all(not array.shape and array.dtype == I64 for array in arrays):
        size = _POLYNOMIAL[name](*(Size.of(array.entry) for array in arrays))
        if cx.magnitude(size) < 2**63:
            return Array((), size)
    shape = cx.broadcast(*(array.shape for array in arrays))
    if name in ("sin", "cos") and shape and arrays[0].dtype.kind != "c":
        _refuse_any(cx, arrays[0], f"abs({{0}}) > {_LARGEST_ANGLE}")
    if name in _BY_RECIPROCAL and _divides_repeatedly(op, arrays, shape):
        _refuse_any(cx, arrays[1], "({0} != 0.0) & (abs({0}) < 1e-308)")
        reciprocal = cx.compute(Array(arrays[1].shape, Apply("1.0 / {0}", (arrays[1].entry,), F64, 12)))
        factors = tuple(cx.stretch(array, shape).entry for array in (arrays[0], reciprocal))
        return cx.compute(Array(shape, Apply(_BY_RECIPROCAL[name], factors, F64, 2)), op.result.name)
    entries = [cx.stretch(array, shape).entry for array in arrays]
    return cx.compute(Array(shape, operate(op, entries)), op.result.name)


def _divides_repeatedly(op: Op, arrays: list[Array], shape: Sizes) -> bool:
    """Whether a derivative divides by each entry many times. The user's own quotients keep their rounding."""
    repeats = sum(size != 1 for size in arrays[1].shape) < sum(size != 1 for size in shape)
    return repeats and op.origin is not Origin.USER and all(array.dtype == F64 for array in arrays)


def _refuse_any(cx: Context, array: Array, condition: str) -> None:
    """A check that leaves the loop over the entries free of branches."""
    flags = Array(array.shape, Apply(condition, (array.entry,), FLAG))
    cx.add(Call("_require(not {0})", (cx.reduce(flags, range(len(array.shape)), "unusual").entry,)))


# Shapes


@lowers(shapes.SHAPE)
def _shape(cx: Context, op: Op) -> Lowered:
    return cx.array(op.operands[0]).shape


@lowers(shapes.SIZE)
def _size(cx: Context, op: Op) -> Lowered:
    return Array((), cx.sizes(op.operands[0])[op.attrs["axis"]])


@lowers(shapes.PACK)
def _pack(cx: Context, op: Op) -> Lowered:
    return tuple(map(cx.size, op.operands))


def valid_shape(cx: Context, shape: Sizes) -> Sizes:
    for size in shape:
        cx.require_order(ZERO, size)
    return shape


@lowers(shapes.FILLED)
def _filled(cx: Context, op: Op) -> Lowered:
    fill = literal(op.attrs["fill"] == "ones", dtype_of(op.result))
    return Array(valid_shape(cx, cx.sizes(op.operands[0])), fill)


@lowers(shapes.BROADCAST)
def _broadcast(cx: Context, op: Op) -> Lowered:
    array, shape = cx.array(op.operands[0]), valid_shape(cx, cx.sizes(op.operands[1]))
    if len(array.shape) > len(shape):
        raise Unsupported("an array is broadcast to a lower rank")
    return cx.stretch(array, shape)


@lowers(shapes.UNBROADCAST)
def _unbroadcast(cx: Context, op: Op) -> Lowered:
    return unbroadcast(cx, cx.array(op.operands[0]), cx.sizes(op.operands[1]), op.result.name)


def unbroadcast(cx: Context, wide: Array, shape: Sizes, name: str) -> Array:
    extra = len(wide.shape) - len(shape)
    axes = [k for k, size in enumerate(wide.shape) if size != 1 and (k < extra or shape[k - extra] == 1)]
    summed = with_axes(cx.reduce(wide, axes, name), axes) if axes else wide
    for have, wanted in zip(summed.shape[::-1], shape[::-1], strict=False):
        cx.same(have, wanted)
    return cx.stretch(summed, shape)


def with_axes(array: Array, axes: list[int]) -> Array:
    """`array` with axes of length 1 at these places."""
    rank = len(array.shape) + len(axes)
    rest = iter(array.shape)
    shape = tuple(ONE if axis in axes else next(rest) for axis in range(rank))
    return Array(shape, array.at(*(index for k, index in enumerate(counters(shape)) if k not in axes)))


@lowers(shapes.TRANSPOSE)
def _transpose(cx: Context, op: Op) -> Lowered:
    return cx.array(op.operands[0]).transposed(op.attrs["axes"])


@lowers(shapes.RESHAPE)
def _reshape(cx: Context, op: Op) -> Lowered:
    array, wanted = cx.array(op.operands[0]), cx.sizes(op.operands[1])
    if list(wanted).count(Size.of(-1)) == 1:
        others = [size for size in wanted if size != -1]
        cx.require_order(ONE, product(others))
        missing = _quotient(cx, product(array.shape), product(others))
        wanted = tuple(missing if size == -1 else size for size in wanted)
    for size in valid_shape(cx, wanted):
        if cx.magnitude(size) > LONGEST_AXIS:
            cx.require_order(size, Size.of(LONGEST_AXIS))
    cx.same(product(array.shape), product(wanted))
    if [size for size in array.shape if size != 1] == [size for size in wanted if size != 1]:
        moving = (index for index in counters(wanted) if index != 0)
        return Array(wanted, array.at(*(ZERO if size == 1 else next(moving) for size in array.shape)))
    if not wanted or not array.shape:
        return cx.compute(Array(wanted, array.at(*[ZERO] * len(array.shape))), op.result.name)
    return Array.of(cx.alias(array.whole or cx.compute(array, op.result.name).buffer, wanted))


def _quotient(cx: Context, total: Size, divisor: Size) -> Size:
    if len(divisor.parts) == 1:
        ((factors, weight),) = divisor.parts.items()
        rest = total
        for atom in factors:
            rest = rest.slope(atom)
        exact = Size({key: value // weight for key, value in rest.parts.items()})
        if exact * divisor == total:
            return exact
    return cx.integer(Apply("{0} // {1}", (total, divisor), I64), "size", least=0)


@lowers(shapes.CAST, shapes.DETACH, shapes.COPY)
def _cast(cx: Context, op: Op) -> Lowered:
    array, dtype = cx.array(op.operands[0]), dtype_of(op.result)
    return array if array.dtype == dtype else cx.compute(array.converted(dtype), op.result.name)


# Reductions


def _reduced(cx: Context, op: Op) -> tuple[Array, list[int]]:
    array = cx.array(op.operands[0]).converted(dtype_of(op.result))
    return array, list(range(len(array.shape)) if op.attrs["axes"] is None else op.attrs["axes"])


@lowers(reductions.SUM)
def _sum(cx: Context, op: Op) -> Lowered:
    array, axes = _reduced(cx, op)
    return with_axes(cx.reduce(array, axes, suggest(op.result)), axes * op.attrs["keepdims"])


@lowers(reductions.MAX, reductions.MIN)
def _extreme(cx: Context, op: Op) -> Lowered:
    array, axes = _reduced(cx, op)
    result = extreme_of(cx, array, axes, op.primitive is reductions.MAX, suggest(op.result))
    return with_axes(result, axes * op.attrs["keepdims"])


def extreme_of(cx: Context, array: Array, axes: list[int], largest: bool, name: str) -> Array:
    for axis in axes:
        cx.require_order(ONE, array.shape[axis])
    if array.dtype.kind == "c":
        raise Unsupported("complex numbers are ordered")
    if array.dtype.kind == "b":
        return cx.reduce(array, axes, name, "{0} | {1}" if largest else "{0} & {1}", not largest)
    if array.dtype.kind in "iu":
        limits = np.iinfo(array.dtype)
        combine, start = ("max({0}, {1})", limits.min) if largest else ("min({0}, {1})", limits.max)
        return cx.reduce(array, axes, name, combine, start)
    combine = "_maximum({0}, {1})" if largest else "_minimum({0}, {1})"
    extremes = cx.reduce(array.converted(F64), axes, name, combine, -math.inf if largest else math.inf)
    return extremes if array.dtype == F64 else cx.compute(extremes.converted(array.dtype), name)


@lowers(reductions.CUMSUM)
def _cumsum(cx: Context, op: Op) -> Lowered:
    axis = op.attrs["axis"]
    sums = cx.compute(cx.array(op.operands[0]).converted(dtype_of(op.result)), suggest(op.result))
    extents = [size - int(k == axis) for k, size in enumerate(sums.shape)]
    before = counters(extents)
    target = sums.at(*(index + int(k == axis) for k, index in enumerate(before)))
    assert isinstance(target, Load)
    cx.nest(extents, Store(target, sums.at(*before), adding(sums.dtype)), ordered=True)
    return sums


# Arrays from parts


@lowers(joining.ASSEMBLE)
def _assemble(cx: Context, op: Op) -> Lowered:
    parts, layout = [cx.array(value) for value in op.operands], op.attrs["layout"]
    for part in parts[1:]:
        for a, b in zip(parts[0].shape, part.shape, strict=True):
            cx.same(a, b)
    inner = parts[0].shape
    whole = Array.of(cx.allocate(suggest(op.result), dtype_of(op.result), (*map(Size.of, layout), *inner)))
    for part, place in zip(parts, itertools.product(*map(range, layout)), strict=True):
        cx.assign(Array(inner, whole.at(*map(Size.of, place), *counters(inner))), part)
    return whole


@lowers(joining.CONCATENATE)
def _concatenate(cx: Context, op: Op) -> Lowered:
    parts, axis = [cx.array(value) for value in op.operands], op.attrs["axis"]
    shape = list(parts[0].shape)
    for part in parts[1:]:
        shape = [
            a + b if k == axis else cx.same(a, b)
            for k, (a, b) in enumerate(zip(shape, part.shape, strict=True))
        ]
    whole = Array.of(cx.allocate(suggest(op.result), dtype_of(op.result), shape))
    start = ZERO
    for part in parts:
        at = (index + start if k == axis else index for k, index in enumerate(counters(part.shape)))
        cx.assign(Array(part.shape, whole.at(*at)), part)
        start += part.shape[axis]
    return whole
