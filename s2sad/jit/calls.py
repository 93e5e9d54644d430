"""Lowers the library calls that need no derivative: ranges, patterns, tests and positions."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from s2sad.ir.graph import Const, Op, Value
from s2sad.ir.names import suggest
from s2sad.jit.arrays import extreme_of, valid_shape, with_axes
from s2sad.jit.context import Context, Lowered, dtype_of, lowers
from s2sad.jit.indexing import count_steps, where_true
from s2sad.jit.statements import Call
from s2sad.jit.terms import (
    F64,
    FLAG,
    I64,
    ONE,
    ZERO,
    Apply,
    Array,
    Buffer,
    Counter,
    Size,
    Unsupported,
    convert,
    counters,
    position,
    product,
)
from s2sad.rules import constants

_CALLS: dict[Any, Callable[..., Array]] = {}
"""Each takes the context, the function, and the arguments of the call: values, and tuples of them."""


def _call_of(*functions: Any) -> Callable[[Callable[..., Array]], Callable[..., Array]]:
    def register(rule: Callable[..., Array]) -> Callable[..., Array]:
        _CALLS.update(dict.fromkeys(functions, rule))
        return rule

    return register


@lowers(constants.CALL, constants.CONSTANT_CALL)
def _call(cx: Context, op: Op) -> Lowered:
    function, call = op.attrs["function"], ast.parse(op.attrs["source"], mode="eval").body
    assert isinstance(call, ast.Call)

    def argument(node: ast.expr) -> Any:
        if isinstance(node, ast.Tuple):
            return tuple(map(argument, node.elts))
        if not isinstance(node, ast.Name) or not node.id.startswith("_"):
            raise TypeError
        return op.operands[int(node.id[1:])]

    try:
        rule = _CALLS[function]
        keywords = {str(each.arg): argument(each.value) for each in call.keywords if each.arg != "dtype"}
        bound = inspect.signature(rule).bind(cx, function, *map(argument, call.args), **keywords)
    except (KeyError, TypeError):
        raise Unsupported(f"this call of {ast.unparse(call.func)} has no compiled form") from None
    result = rule(*bound.args, **bound.kwargs).converted(dtype_of(op.result))
    lazy = isinstance(result.entry, Size) or (result.whole is not None and len(result.shape) > 0)
    return result if lazy else cx.compute(result, suggest(op.result))


def _fixed(option: Any) -> Any:
    if isinstance(option, tuple):
        return tuple(map(_fixed, option))
    if isinstance(option, Value) and not isinstance(option, Const):
        raise Unsupported("an option of this call is known only at run time")
    return option.value if isinstance(option, Const) else option


def _axes(array: Array, axis: Any) -> list[int]:
    axis, rank = _fixed(axis), len(array.shape)
    return list(range(rank)) if axis is None else sorted(int(k) % rank for k in np.atleast_1d(axis))


# Ranges and patterns


@_call_of(np.arange)
def _arange(cx: Context, _: Any, first: Value, second: Any = None, third: Any = None, /) -> Array:
    start, stop = (ZERO, cx.size(first)) if second is None else (cx.size(first), cx.size(second))
    step = 1 if third is None else _fixed(third)
    if not isinstance(step, int) or not step:
        raise Unsupported("np.arange is compiled for whole steps only")
    for end in (start, stop):
        if cx.magnitude(end) > 2**60:
            cx.require(Apply("({0} > -(2**60)) & ({0} < 2**60)", (end,), FLAG))
    length = count_steps(cx, (stop - start) * (step // abs(step)), Size.of(abs(step)))
    return Array((length,), start + counters([length])[0] * step)


@_call_of(np.eye, np.identity, np.tri)
def _pattern(cx: Context, function: Any, N: Value, M: Any = None, k: Any = None) -> Array:
    same = M is None or (isinstance(M, Const) and M.value is None)
    shape = valid_shape(cx, (cx.size(N), cx.size(N if same else M)))
    row, column = counters(shape)
    formula = "{0} >= {1}" if function is np.tri else "{0} == {1}"
    return Array(shape, Apply(formula, (row if k is None else row + cx.size(k), column), FLAG))


@_call_of(np.linspace)
def _linspace(cx: Context, _: Any, start: Value, stop: Value, num: Any = None, endpoint: Any = True) -> Array:
    ends, count = [cx.array(start), cx.array(stop)], Size.of(50) if num is None else cx.size(num)
    if any(end.shape or end.dtype not in (F64, I64) for end in ends):
        raise Unsupported("np.linspace is compiled for real numbers in double precision only")
    cx.require_order(Size.of(2), count)
    formula = "_where({0} == {1}, {3}, {0} * (({3} - {2}) / {1}) + {2})"
    steps = count - int(bool(_fixed(endpoint)))
    return Array(
        (count,), Apply(formula, (Counter(0), steps, *(convert(e.entry, F64) for e in ends)), F64, 3)
    )


# Tests


@_call_of(np.any, np.all, np.count_nonzero)
def _truth(cx: Context, function: Any, a: Value, axis: Any = None, *, keepdims: Any = False) -> Array:
    flags = cx.array(a).converted(FLAG)
    axes, every = _axes(flags, axis), function is np.all
    if function is np.count_nonzero:
        result = cx.reduce(flags.converted(I64), axes, "count")
    else:
        result = cx.reduce(flags, axes, "holds", "{0} & {1}" if every else "{0} | {1}", every)
    return with_axes(result, axes * bool(_fixed(keepdims)))


@_call_of(np.isclose, np.allclose)
def _close(cx: Context, function: Any, a: Value, b: Value, rtol: Any = None, atol: Any = None) -> Array:
    arrays = [cx.array(value) for value in (a, b, Const(1e-5) if rtol is None else rtol)]
    arrays.append(cx.array(Const(1e-8) if atol is None else atol))
    if any(array.dtype not in (F64, I64) for array in arrays):
        raise Unsupported("closeness is compiled for real numbers in double precision only")
    shape = cx.broadcast(*(array.shape for array in arrays))
    entries = tuple(convert(cx.stretch(array, shape).entry, F64) for array in arrays)
    formula = "((abs({0} - {1}) <= {3} + {2} * abs({1})) & (abs({1}) < math.inf)) | ({0} == {1})"
    close = Array(shape, Apply(formula, entries, FLAG, 6))
    return (
        close if function is np.isclose else cx.reduce(close, range(len(shape)), "close", "{0} & {1}", True)
    )


@_call_of(round, np.round, np.around)
def _round(cx: Context, _: Any, a: Value, /) -> Array:
    array = cx.array(a)
    if array.dtype.kind != "f":
        raise Unsupported("rounding is compiled for floats only")
    return Array(array.shape, Apply("np.rint({0})", (array.entry,), array.dtype))


# Positions


@_call_of(np.argmax, np.argmin)
def _extreme_place(cx: Context, function: Any, a: Value, axis: Any = None, *, keepdims: Any = False) -> Array:
    """The first place of the extreme, or of a NaN."""
    array = cx.array(a)
    axes, index = _axes(array, axis), counters(array.shape)
    best = cx.stretch(
        with_axes(extreme_of(cx, array, axes, function is np.argmax, "best"), axes), array.shape
    )
    place = position([array.shape[k] for k in axes], [index[k] for k in axes])
    wins = "({0} == {1})" + " | math.isnan({0})" * (array.dtype.kind == "f")
    places = Apply(f"_where({wins}, {{2}}, 2**62)", (array.entry, best.entry, place), I64)
    first = cx.reduce(Array(array.shape, places), axes, "place", "min({0}, {1})", 2**62)
    return with_axes(first, axes * bool(_fixed(keepdims)))


@_call_of(np.flatnonzero)
def _flatnonzero(cx: Context, _: Any, a: Value) -> Array:
    flags = cx.array(a).converted(FLAG)
    if not flags.shape:
        raise Unsupported("np.flatnonzero is compiled for arrays only")
    places = where_true(cx, flags)
    return cx.compute(
        Array(places[0].shape, position(flags.shape, [Size.of(p.entry) for p in places])), "places"
    )


def _comparable(cx: Context, array: Array, name: str) -> Buffer:
    if array.dtype.kind == "c":
        raise Unsupported("the order of complex numbers has no compiled form")
    return array.whole or cx.compute(array, name).buffer


@_call_of(np.searchsorted)
def _searchsorted(cx: Context, _: Any, a: Value, v: Value, side: Any = "left") -> Array:
    entries, wanted = cx.array(a), cx.array(v)
    dtype = np.result_type(entries.dtype, wanted.dtype)
    shape = wanted.shape or (ONE,)  # A buffer of rank 0 is a variable, which has no address.
    table = _comparable(cx, entries.converted(dtype), "table")
    keys = _comparable(cx, Array(shape, wanted.converted(dtype).entry), "keys")
    places, right = cx.allocate("places", I64, shape), _fixed(side) == "right"
    template = f"_search({{0}}, {{1}}, np.int64({{3}}), {{2}}, np.int64({{4}}), {right})"
    cx.add(Call(template, (places, table, keys, entries.shape[0], product(shape)), (places,)))
    return Array.of(places) if wanted.shape else Array((), Array.of(places).at(ZERO))


@_call_of(np.argsort)
def _argsort(cx: Context, _: Any, a: Value, axis: Any = -1, kind: Any = None) -> Array:
    """Only a stable sort says where equal entries go."""
    array = cx.array(a)
    if _fixed(kind) != "stable" or _fixed(axis) is None or not array.shape:
        raise Unsupported("np.argsort is compiled for stable sorts along a fixed axis only")
    along = _axes(array, axis)
    axes = [k for k in range(len(array.shape)) if k not in along] + along
    rows = array.transposed(axes)
    keys, order = _comparable(cx, rows, "keys"), cx.allocate("order", I64, rows.shape)
    sizes = product(rows.shape[:-1]), rows.shape[-1]
    cx.add(Call("_order({0}, {1}, np.int64({2}), np.int64({3}))", (order, keys, *sizes), (order,)))
    return Array.of(order).transposed([axes.index(k) for k in range(len(axes))])
