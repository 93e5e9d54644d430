"""What all ufuncs share: their keywords and their methods. Each definition takes the ufunc first."""

from __future__ import annotations

import types
from typing import Any

import numpy as np

from s2sad.registry import composite, lookup


def unbound(function: Any, args: Any, kwargs: Any) -> tuple[Any, Any] | None:
    """For a bound method, or a ufunc with options, the function in its class and the instance."""
    if type(function) is np.ufunc:
        return (np.ufunc.__call__, function) if kwargs or len(args) > function.nin else None
    if type(function) is types.MethodType and lookup(function.__func__):
        return function.__func__, function.__self__
    if type(function) is types.BuiltinMethodType and type(function.__self__) is np.ufunc:
        return getattr(np.ufunc, function.__name__), function.__self__
    return None


def _delivered(result: Any, out: Any, casting: Any = "same_kind") -> Any:
    target = out[0] if isinstance(out, tuple) else out
    if target is None:
        return result
    if not np.can_cast(result.dtype, target.dtype, casting):
        raise TypeError("the result of the ufunc cannot be cast to the dtype of out")
    target[...] = result
    return target


def _masked(ufunc: Any, inputs: Any, out: Any, where: Any) -> Any:
    # What is masked out is often outside the domain, and must not even warn.
    inputs = [np.where(where, x, True) if np.ndim(x) else x for x in inputs]
    results = ufunc(*inputs) if ufunc.nout > 1 else (ufunc(*inputs),)
    return [np.where(where, y, False if old is None else old) for y, old in zip(results, out, strict=True)]


@composite(np.ufunc.__call__)
def call(
    ufunc: Any, *args: Any, out: Any = None, where: Any = True, dtype: Any = None, casting: Any = "same_kind"
) -> Any:
    inputs = [x if dtype is None else np.asarray(x, dtype) for x in args[: ufunc.nin]]
    if len(args) > ufunc.nin:
        out = args[ufunc.nin :]
    if not isinstance(out, tuple):
        out = (out,) * ufunc.nout
    if where is not True:
        results = _masked(ufunc, inputs, out, where)
    else:
        results = ufunc(*inputs) if ufunc.nout > 1 else (ufunc(*inputs),)
    if ufunc.nout == 1:
        return _delivered(results[0], out, casting)
    return tuple([_delivered(result, target, casting) for result, target in zip(results, out, strict=True)])


@composite(np.ufunc.outer)
def outer(ufunc: Any, a: Any, b: Any, /, **options: Any) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    return ufunc(a[(Ellipsis,) + (None,) * b.ndim], b, **options)


_REDUCTIONS: tuple[tuple[Any, Any], ...] = (
    (np.add, np.sum),
    (np.multiply, np.prod),
    (np.maximum, np.max),
    (np.minimum, np.min),
    (np.fmax, np.nanmax),
    (np.fmin, np.nanmin),
)


@composite(np.ufunc.reduce)
def reduce(
    ufunc: Any,
    array: Any,
    axis: Any = 0,
    dtype: Any = None,
    out: Any = None,
    keepdims: Any = False,
    **options: Any,
) -> Any:
    array = np.asarray(array, dtype)
    if array.ndim == 0:
        axis = None
    for known, reduction in _REDUCTIONS:
        if ufunc is known:
            return _delivered(reduction(array, axis=axis, keepdims=keepdims, **options), out)
    axes = tuple(range(array.ndim)) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    total = _fold(ufunc, array, axes, **options)
    return _delivered(np.expand_dims(total, axes) if keepdims else total, out)


def _fold(ufunc: Any, array: Any, axes: Any, initial: Any = None, where: Any = True) -> Any:
    front = tuple(range(len(axes)))
    moved = np.moveaxis(array, axes, front)
    shape = (int(np.prod(moved.shape[: len(axes)])), *moved.shape[len(axes) :])
    rows = moved.reshape(shape)
    chosen = np.moveaxis(np.broadcast_to(where, array.shape), axes, front).reshape(shape)
    start = ufunc.identity if initial is None else initial
    if start is None and (where is not True or not len(rows)):
        raise ValueError("this reduction has no identity, so it needs an initial value")
    total = rows[0] if start is None else np.full(shape[1:], start, rows.dtype)
    for k in range(start is None, len(rows)):
        total = np.where(chosen[k], ufunc(total, rows[k]), total)
    return np.positive(total)


@composite(np.ufunc.accumulate)
def accumulate(ufunc: Any, array: Any, axis: Any = 0, dtype: Any = None, out: Any = None) -> Any:
    array = np.asarray(array, dtype)
    if ufunc is np.add:
        return _delivered(np.cumsum(array, axis), out)
    running = np.moveaxis(array, axis, 0).copy()
    for k in range(1, len(running)):
        running[k] = ufunc(running[k - 1], running[k])
    return _delivered(np.moveaxis(running, 0, axis), out)


@composite(np.ufunc.reduceat)
def reduceat(ufunc: Any, array: Any, indices: Any, axis: Any = 0, dtype: Any = None, out: Any = None) -> Any:
    rows, starts = np.moveaxis(np.asarray(array, dtype), axis, 0), list(indices)
    if any(not 0 <= start < len(rows) for start in starts):
        raise IndexError("an index of reduceat is out of bounds")
    stops = [*starts[1:], len(rows)]
    totals = [
        ufunc.reduce(rows[start : max(stop, start + 1)]) for start, stop in zip(starts, stops, strict=True)
    ]
    return _delivered(np.stack(totals, axis), out)


@composite(np.ufunc.at)
def at(ufunc: Any, a: Any, indices: Any, b: Any = None, /) -> None:
    places = np.arange(a.size).reshape(a.shape)[indices]
    operands = () if b is None else (np.broadcast_to(b, np.shape(places)).ravel(),)
    for k, place in enumerate(np.ravel(places)):
        entry = np.unravel_index(place, a.shape)
        a[entry] = ufunc(a[entry], *[operand[k] for operand in operands])
