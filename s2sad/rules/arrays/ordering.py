"""Sorting, and the statistics that are read off sorted data."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity import detached
from s2sad.registry import composite
from s2sad.rules.arrays.axes import as_rows, axes_in, flat_unless, inexact, operand


@composite(np.sort)
def sort(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None) -> Any:
    """Every kind of sort gives the same values."""
    a, axis = flat_unless(a, axis)
    return np.take_along_axis(a, np.argsort(a, axis, "stable"), axis)


@composite(np.partition)
def partition(a: Any, kth: Any, axis: Any = -1, kind: Any = "introselect") -> Any:
    """`argpartition` may order the two sides otherwise than `partition` does, so entries go by their rank."""
    a, axis = flat_unless(a, axis)
    ranks = np.argsort(np.argsort(detached(np.partition, a, kth, axis, kind), axis), axis)
    return np.take_along_axis(sort(a, axis), ranks, axis)


@composite(np.unique)
def unique(
    ar: Any,
    return_index: Any = False,
    return_inverse: Any = False,
    return_counts: Any = False,
    axis: Any = None,
    *,
    equal_nan: Any = True,
    sorted: Any = True,
) -> Any:
    ar = np.asarray(ar)
    _, first, *more = detached(np.unique, ar, True, return_inverse, return_counts, axis, equal_nan=equal_nan)
    values = np.take(ar, first, axis)
    extras = [first, *more] if return_index else more
    return (values, *extras) if extras else values


# Quantiles

_PLOTTING_POSITIONS = {
    "interpolated_inverted_cdf": (0.0, 1.0),
    "hazen": (0.5, 0.5),
    "weibull": (0.0, 0.0),
    "median_unbiased": (1 / 3, 1 / 3),
    "normal_unbiased": (3 / 8, 3 / 8),
}


def _position(q: Any, n: Any, method: str) -> Any:
    """Where the quantile lies among `n` sorted values, counted from 0."""
    linear = q * (n - 1)
    if method == "linear":
        return linear
    if method in ("lower", "higher", "midpoint"):
        below, above = np.floor(linear), np.ceil(linear)
        return below if method == "lower" else above if method == "higher" else (below + above) / 2
    if method == "nearest":
        return np.rint(linear)
    if method == "inverted_cdf":
        position = np.ceil(q * n) - 1
    elif method == "averaged_inverted_cdf":
        position = (np.ceil(q * n) - 1 + np.floor(q * n)) / 2
    elif method == "closest_observation":
        position = np.rint(q * n) - 1
    elif method in _PLOTTING_POSITIONS:
        alpha, beta = _PLOTTING_POSITIONS[method]
        position = q * (n + 1 - alpha - beta) + alpha - 1
    else:
        raise ValueError(f"{method!r} is not a valid method")
    return np.clip(position, 0, n - 1)


def _neighbours(rows: Any, count: Any, position: Any) -> Any:
    """The sorted values on both sides of each position, and how far it lies from the first to the second."""
    below = np.asarray(np.maximum(np.minimum(np.floor(position), count - 2), 0), np.intp)
    above = np.maximum(np.minimum(below + 1, count - 1), 0)
    others = tuple(
        [np.arange(rows.shape[k])[(...,) + (None,) * (rows.ndim - 1 - k)] for k in range(1, rows.ndim)]
    )
    return rows[(below,) + others], rows[(above,) + others], position - below


def _sorted_rows(a: Any, axes: Any) -> Any:
    """NaN sorts last, and one more row of it stands in where there are no values."""
    rows = sort(as_rows(inexact(a), axes), 0)
    return np.concatenate((rows, np.full((1,) + rows.shape[1:], np.nan, rows.dtype)))


def _quantile(a: Any, q: Any, axis: Any, method: str, keepdims: Any, skip_nan: bool) -> Any:
    a = np.asarray(a)
    axes = axes_in(a.ndim, axis)
    if not np.all((q >= 0) & (q <= 1)):
        raise ValueError("Quantiles must be in the range [0, 1], and percentiles in [0, 100]")
    rows = _sorted_rows(a, axes)
    count = np.sum(~np.isnan(rows), 0)
    position = _position(np.asarray(q, float)[(...,) + (None,) * (rows.ndim - 1)], count, method)
    low, high, share = _neighbours(rows, count, position)
    if method in ("lower", "higher", "nearest", "inverted_cdf", "closest_observation"):
        result = np.where(share == 0, low, high)
    else:
        share = np.asarray(share, np.result_type(rows, q))
        result = np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))
    result = result[()] if skip_nan else np.where(count < len(rows) - 1, np.nan, result)[()]
    return np.expand_dims(result, tuple([k + np.ndim(q) for k in axes])) if keepdims else result


def _median(a: Any, axis: Any, keepdims: Any, skip_nan: bool) -> Any:
    a = np.asarray(a)
    axes = axes_in(a.ndim, axis)
    rows = _sorted_rows(a, axes)
    count = np.sum(~np.isnan(rows), 0, keepdims=True)
    middle = (np.take_along_axis(rows, (count - 1) // 2, 0) + np.take_along_axis(rows, count // 2, 0)) / 2
    result = middle[0] if skip_nan else np.where(count < len(rows) - 1, np.nan, middle)[0]
    return np.expand_dims(result, axes) if keepdims else result


# `overwrite_input` permits NumPy to scramble the data, and does not oblige it to.


@composite(np.median)
def median(a: Any, axis: Any = None, *, overwrite_input: Any = False, keepdims: Any = False) -> Any:
    return _median(a, axis, keepdims, False)


@composite(np.nanmedian)
def nanmedian(a: Any, axis: Any = None, *, overwrite_input: Any = False, keepdims: Any = False) -> Any:
    return _median(a, axis, keepdims, True)


@composite(np.quantile)
def quantile(
    a: Any,
    q: Any,
    axis: Any = None,
    *,
    overwrite_input: Any = False,
    method: str = "linear",
    keepdims: Any = False,
) -> Any:
    return _quantile(a, operand(q), axis, method, keepdims, False)


@composite(np.nanquantile)
def nanquantile(
    a: Any,
    q: Any,
    axis: Any = None,
    *,
    overwrite_input: Any = False,
    method: str = "linear",
    keepdims: Any = False,
) -> Any:
    return _quantile(a, operand(q), axis, method, keepdims, True)


@composite(np.percentile)
def percentile(
    a: Any,
    q: Any,
    axis: Any = None,
    *,
    overwrite_input: Any = False,
    method: str = "linear",
    keepdims: Any = False,
) -> Any:
    return _quantile(a, operand(q) / 100, axis, method, keepdims, False)


@composite(np.nanpercentile)
def nanpercentile(
    a: Any,
    q: Any,
    axis: Any = None,
    *,
    overwrite_input: Any = False,
    method: str = "linear",
    keepdims: Any = False,
) -> Any:
    return _quantile(a, operand(q) / 100, axis, method, keepdims, True)
