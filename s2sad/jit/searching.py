"""Lowers the calls that look for positions in sorted data, on which interpolation and quantiles rest."""

from __future__ import annotations

import numpy as np

from s2sad.ir.graph import Const, Op, is_const
from s2sad.jit.context import Context
from s2sad.jit.statements import Call
from s2sad.jit.terms import I64, ONE, Array, Buffer, Size, Unsupported, product


def _buffer(cx: Context, array: Array, name: str) -> Buffer:
    if array.dtype.kind == "c":
        raise Unsupported("the order of complex numbers has no compiled form")
    return array.whole or cx.compute(array, name).buffer


def searchsorted(cx: Context, op: Op) -> Array:
    table, keys, *side = op.operands
    if side and not is_const(side[0], "left", "right"):
        raise Unsupported("np.searchsorted has no compiled form for this side")
    entries, wanted = cx.array(table), cx.array(keys)
    dtype = np.result_type(entries.dtype, wanted.dtype)
    shape = wanted.shape or (ONE,)  # A buffer of rank 0 is a variable, which has no address.
    sources = (
        _buffer(cx, entries.converted(dtype), "table"),
        _buffer(cx, Array(shape, wanted.converted(dtype).entry), "keys"),
    )
    places, right = cx.allocate("places", I64, shape), bool(side) and is_const(side[0], "right")
    template = f"_search({{0}}, {{1}}, np.int64({{3}}), {{2}}, np.int64({{4}}), {right})"
    cx.add(Call(template, (places, *sources, entries.shape[0], product(shape)), (places,)))
    return Array.of(places) if wanted.shape else Array((), Array.of(places).at(Size.of(0)))


def argsort(cx: Context, op: Op) -> Array:
    """Only a stable sort says where equal entries go."""
    array, (axis, kind) = cx.array(op.operands[0]), op.operands[1:]
    if not is_const(kind, "stable") or not isinstance(axis, Const) or axis.value is None:
        raise Unsupported("np.argsort has a compiled form for stable sorts along a fixed axis alone")
    rank = len(array.shape)
    axes = [*(k for k in range(rank) if k != axis.value % rank), axis.value % rank]
    rows = array.transposed(axes)
    keys, order = _buffer(cx, rows, "keys"), cx.allocate("order", I64, rows.shape)
    sizes = product(rows.shape[:-1]), rows.shape[-1]
    cx.add(Call("_order({0}, {1}, np.int64({2}), np.int64({3}))", (order, keys, *sizes), (order,)))
    return Array.of(order).transposed([axes.index(k) for k in range(rank)])
