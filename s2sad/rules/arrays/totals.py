"""Sums, products and extremes, with every keyword, and their running and NaN-skipping forms."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.registry import METHODS, composite
from s2sad.rules.arrays.axes import as_rows, axes_in, axis_in, kept, kind, resized
from s2sad.runtime import stop_gradient


def masked(a: Any, where: Any, fill: Any) -> Any:
    return a if where is True else np.where(np.broadcast_to(where, a.shape), a, fill)


def present(a: Any, where: Any) -> Any:
    """The entries that `where` selects and that are not NaN."""
    return ~np.isnan(a) if where is True else np.logical_and(~np.isnan(a), where)


def reduced_axes(a: Any, axis: Any) -> Any:
    """As a ufunc reads `axis`: it lets a scalar have an axis 0."""
    return () if a.ndim == 0 and axis in (0, -1) else axes_in(a.ndim, axis)


def _widened(a: Any, dtype: Any) -> Any:
    """`a` in the dtype in which NumPy accumulates it."""
    a = np.asarray(a, dtype)
    return np.asarray(a, int) if dtype is None and kind(a) in "bi" else a


@composite(np.sum)
def sum_(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: Any = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    a = _widened(a, dtype)
    total = np.sum(masked(a, where, 0), reduced_axes(a, axis), keepdims=bool(keepdims))
    return total if initial is None else total + np.asarray(initial, a.dtype)


def _product_of(rows: Any) -> Any:
    """Neighbours are multiplied in pairs. Nothing is divided, so every derivative is right at zeros."""
    product = np.sum(stop_gradient(rows[:0]), 0) + 1
    while len(rows) > 0:
        if len(rows) % 2 == 1:
            product = product * rows[-1]
        rows = rows[:-1:2] * rows[1::2]
    return product


@composite(np.prod)
def prod(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: Any = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    a = masked(_widened(a, dtype), where, 1)
    if axis is None and not keepdims:
        product = _product_of(np.ravel(a))
    else:
        axes = reduced_axes(a, axis)
        product = kept(_product_of(as_rows(a, axes)), axes, keepdims)
    return product if initial is None else product * np.asarray(initial, a.dtype)


def _extreme(reduce: Any, worst: float, a: Any, axis: Any, keepdims: Any, initial: Any, where: Any) -> Any:
    a = np.asarray(a)
    axes = reduced_axes(a, axis)
    if initial is None:
        if where is not True:
            raise ValueError("a maximum or minimum has no identity, so `where` needs `initial`")
        return reduce(a, axes, keepdims=bool(keepdims))
    initial = np.asarray(initial, a.dtype)
    rows = as_rows(masked(a, where, worst if kind(a) == "f" else initial), axes)
    rows = np.concatenate((rows, np.broadcast_to(initial, (1,) + rows.shape[1:])))
    return kept(reduce(rows, 0), axes, keepdims)


@composite(np.max, np.amax)
def max_(a: Any, axis: Any = None, *, keepdims: Any = False, initial: Any = None, where: Any = True) -> Any:
    return _extreme(np.max, -np.inf, a, axis, keepdims, initial, where)


@composite(np.min, np.amin)
def min_(a: Any, axis: Any = None, *, keepdims: Any = False, initial: Any = None, where: Any = True) -> Any:
    return _extreme(np.min, np.inf, a, axis, keepdims, initial, where)


@composite(np.ptp)
def ptp(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return np.max(a, axis, keepdims=keepdims) - np.min(a, axis, keepdims=keepdims)


# Running forms


def _running(a: Any, axis: Any, dtype: Any) -> Any:
    a = _widened(a, dtype)
    if axis is None:
        return np.ravel(a), 0
    a = np.atleast_1d(a)
    return a, axis_in(a.ndim, axis)


@composite(np.cumsum)
def cumsum(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    a, axis = _running(a, axis, dtype)
    return np.cumsum(a, axis)


@composite(np.cumprod)
def cumprod(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    """Each pass doubles the stretch that an entry covers. As in `prod`, nothing is divided."""
    a, axis = _running(a, axis, dtype)
    rows = np.moveaxis(a, axis, 0)
    covered = 1
    while covered < len(rows):
        rows = np.concatenate((rows[:covered], rows[covered:] * rows[:-covered]))
        covered = 2 * covered
    return np.moveaxis(rows, 0, axis).copy()


def _cumulative(running: Any, identity: int, x: Any, axis: Any, dtype: Any, include_initial: Any) -> Any:
    x = np.atleast_1d(x)
    if axis is None and x.ndim > 1:
        raise ValueError("an array of more than one dimension needs `axis`")
    axis = axis_in(x.ndim, 0 if axis is None else axis)
    result = running(x, axis, dtype)
    if not include_initial:
        return result
    return np.concatenate((np.full(resized(x.shape, axis, 1), identity, result.dtype), result), axis)


if hasattr(np, "cumulative_sum"):  # since NumPy 2.1

    @composite(np.cumulative_sum)
    def cumulative_sum(
        x: Any, /, *, axis: Any = None, dtype: Any = None, include_initial: Any = False
    ) -> Any:
        return _cumulative(np.cumsum, 0, x, axis, dtype, include_initial)

    @composite(np.cumulative_prod)
    def cumulative_prod(
        x: Any, /, *, axis: Any = None, dtype: Any = None, include_initial: Any = False
    ) -> Any:
        return _cumulative(np.cumprod, 1, x, axis, dtype, include_initial)


# Forms that skip NaN


def _filled(a: Any, fill: Any) -> Any:
    a = np.asarray(a)
    return np.where(np.isnan(a), fill, a)


@composite(np.nansum)
def nansum(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: Any = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    return sum_(_filled(a, 0), axis, dtype, keepdims=keepdims, initial=initial, where=where)


@composite(np.nanprod)
def nanprod(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: Any = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    return prod(_filled(a, 1), axis, dtype, keepdims=keepdims, initial=initial, where=where)


@composite(np.nancumsum)
def nancumsum(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return cumsum(_filled(a, 0), axis, dtype)


@composite(np.nancumprod)
def nancumprod(a: Any, axis: Any = None, dtype: Any = None) -> Any:
    return cumprod(_filled(a, 1), axis, dtype)


def _nan_extreme(
    reduce: Any, worst: float, a: Any, axis: Any, keepdims: Any, initial: Any, where: Any
) -> Any:
    a = np.asarray(a)
    if kind(a) != "f":
        return _extreme(reduce, worst, a, axis, keepdims, initial, where)
    best = _extreme(reduce, worst, _filled(a, worst), axis, keepdims, initial, where)
    if initial is not None:
        return best
    return np.where(np.all(np.isnan(a), axis, keepdims=keepdims), np.nan, best)[()]


@composite(np.nanmax)
def nanmax(a: Any, axis: Any = None, *, keepdims: Any = False, initial: Any = None, where: Any = True) -> Any:
    return _nan_extreme(np.max, -np.inf, a, axis, keepdims, initial, where)


@composite(np.nanmin)
def nanmin(a: Any, axis: Any = None, *, keepdims: Any = False, initial: Any = None, where: Any = True) -> Any:
    return _nan_extreme(np.min, np.inf, a, axis, keepdims, initial, where)


METHODS.update(prod=np.prod, cumprod=np.cumprod)
