"""Lowers elementwise operations, shapes, reductions and the making of arrays."""

from __future__ import annotations

import itertools
import math
import operator
from typing import Any

import numpy as np

from s2sad.ir.graph import Const, Op
from s2sad.ir.names import suggest
from s2sad.jit.arithmetic import operate
from s2sad.jit.context import Context, Lowered, Sizes, dtype_of, lowers
from s2sad.jit.emitter import LONGEST_AXIS, adding
from s2sad.jit.searching import argsort, searchsorted
from s2sad.jit.statements import Call, Store
from s2sad.jit.terms import (
    F64,
    FLAG,
    I64,
    ONE,
    ZERO,
    Apply,
    Array,
    Counter,
    Load,
    Size,
    Unsupported,
    convert,
    counters,
    literal,
    product,
)
from s2sad.rules import constants, joining, reductions, shapes

_POLYNOMIAL: dict[str, Any] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "negative": lambda size: size * -1,
}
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
    entries = [cx.stretch(array, shape).entry for array in arrays]
    if name in ("sin", "cos") and shape and entries[0].dtype.kind != "c":
        far = Array(shape, Apply(f"abs({{0}}) > {_LARGEST_ANGLE}", (entries[0],), FLAG))
        cx.add(Call("_require(not {0})", (cx.reduce(far, range(len(shape)), "too_far").entry,)))
    return cx.compute(Array(shape, operate(op, entries)), op.result.name)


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


def _valid(cx: Context, shape: Sizes) -> Sizes:
    for size in shape:
        cx.require_order(ZERO, size)
    return shape


@lowers(shapes.FILLED)
def _filled(cx: Context, op: Op) -> Lowered:
    fill = literal(op.attrs["fill"] == "ones", dtype_of(op.result))
    return Array(_valid(cx, cx.sizes(op.operands[0])), fill)


@lowers(shapes.BROADCAST)
def _broadcast(cx: Context, op: Op) -> Lowered:
    array, shape = cx.array(op.operands[0]), _valid(cx, cx.sizes(op.operands[1]))
    if len(array.shape) > len(shape):
        raise Unsupported("an array is broadcast to a lower rank")
    return cx.stretch(array, shape)


@lowers(shapes.UNBROADCAST)
def _unbroadcast(cx: Context, op: Op) -> Lowered:
    return unbroadcast(cx, cx.array(op.operands[0]), cx.sizes(op.operands[1]), op.result.name)


def unbroadcast(cx: Context, wide: Array, shape: Sizes, name: str) -> Array:
    extra = len(wide.shape) - len(shape)
    axes = [k for k, size in enumerate(wide.shape) if size != 1 and (k < extra or shape[k - extra] == 1)]
    summed = _with_axes(cx.reduce(wide, axes, name), axes) if axes else wide
    for have, wanted in zip(summed.shape[::-1], shape[::-1], strict=False):
        cx.same(have, wanted)
    return cx.stretch(summed, shape)


def _with_axes(array: Array, axes: list[int]) -> Array:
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
    for size in _valid(cx, wanted):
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
    return _with_axes(cx.reduce(array, axes, suggest(op.result)), axes * op.attrs["keepdims"])


@lowers(reductions.MAX, reductions.MIN)
def _extreme(cx: Context, op: Op) -> Lowered:
    array, axes = _reduced(cx, op)
    result = _extreme_of(cx, array, axes, op.primitive is reductions.MAX, suggest(op.result))
    return _with_axes(result, axes * op.attrs["keepdims"])


def _extreme_of(cx: Context, array: Array, axes: list[int], largest: bool, name: str) -> Array:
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


# Calls without a derivative


@lowers(constants.CALL, constants.CONSTANT_CALL)
def _call(cx: Context, op: Op) -> Lowered:
    function, source = op.attrs["function"], op.attrs["source"]
    plain = source.partition("(")[2] == ", ".join(f"_{k}" for k in range(len(op.operands))) + ")"
    rule = _CALLS.get((function, len(op.operands))) if plain else None
    if rule is None:
        raise Unsupported(f"{source.partition('(')[0]} has no compiled form")
    result = rule(cx, op).converted(dtype_of(op.result))
    return result if isinstance(result.entry, Size) else cx.compute(result, suggest(op.result))


def _arange(cx: Context, op: Op) -> Array:
    start, stop = [ZERO, *map(cx.size, op.operands)][-2:]
    length = stop - start
    if not cx.is_nonnegative(length):
        length = cx.integer(
            Apply("max(_exact_subtract({0}, {1}), 0)", (stop, start), I64, 1, True), "size", 0
        )
    return Array((length,), start + counters([length])[0])


def _pattern(cx: Context, op: Op) -> Array:
    shape = _valid(cx, (cx.size(op.operands[0]),) * 2)
    return Array(
        shape, Apply("{0} >= {1}" if op.attrs["function"] is np.tri else "{0} == {1}", counters(shape), FLAG)
    )


def _linspace(cx: Context, op: Op) -> Array:
    start, stop = (cx.array(value) for value in op.operands[:2])
    count = cx.size(op.operands[2])
    if start.shape or stop.shape or dtype_of(op.result) != np.float64:
        raise Unsupported("np.linspace has no compiled form for these arguments")
    cx.require_order(Size.of(2), count)
    ends = [convert(end.entry, dtype_of(op.result)) for end in (start, stop)]
    formula = "_where({0} == {1}, {3}, {0} * (({3} - {2}) / {1}) + {2})"
    return Array((count,), Apply(formula, (Counter(0), count - 1, *ends), ends[0].dtype, 3))


def _truth(cx: Context, op: Op) -> Array:
    flags, function = cx.array(op.operands[0]).converted(FLAG), op.attrs["function"]
    axes = range(len(flags.shape))
    if function is np.count_nonzero:
        return cx.reduce(flags.converted(I64), axes, "count")
    return cx.reduce(
        flags, axes, "holds", "{0} & {1}" if function is np.all else "{0} | {1}", function is np.all
    )


def _position(cx: Context, op: Op) -> Array:
    """The first place of the extreme, or of a NaN."""
    array = cx.array(op.operands[0])
    axes = list(range(len(array.shape)))
    best = _extreme_of(cx, array, axes, op.attrs["function"] is np.argmax, "best")
    place = sum(
        (index * product(array.shape[k + 1 :]) for k, index in enumerate(counters(array.shape))), ZERO
    )
    formula = f"_where(({{0}} == {{1}}) | math.isnan({{0}}), {{2}}, {2**62})"
    places = Array(array.shape, Apply(formula, (array.entry, best.entry, place), I64))
    return cx.reduce(places, axes, "place", "min({0}, {1})", 2**62)


def _round(cx: Context, op: Op) -> Array:
    array = cx.array(op.operands[0])
    if array.dtype.kind != "f" or isinstance(op.operands[0], Const):
        raise Unsupported("round has no compiled form for this argument")
    return Array(array.shape, Apply("np.rint({0})", (array.entry,), array.dtype))


_CALLS: dict[tuple[Any, int], Any] = {
    **{(np.arange, count): _arange for count in (1, 2)},
    **{(function, 1): _pattern for function in (np.eye, np.identity, np.tri)},
    **{(function, 1): _truth for function in (np.any, np.all, np.count_nonzero)},
    **{(function, 1): _position for function in (np.argmax, np.argmin)},
    **{(function, 1): _round for function in (round, np.round, np.around)},
    (np.linspace, 3): _linspace,
    **{(np.searchsorted, count): searchsorted for count in (2, 3)},
    (np.argsort, 3): argsort,
}
