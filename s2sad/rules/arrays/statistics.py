"""Means, spreads, covariances and weighted counts."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity import detached
from s2sad.registry import METHODS, composite, pure
from s2sad.rules.arrays.axes import axes_in, conjugated, count_over, entries, inexact, root, seldom, squared
from s2sad.rules.arrays.totals import masked, present
from s2sad.runtime import stop_gradient


def _average(terms: Any, axis: Any, keepdims: Any, where: Any, ddof: Any = None) -> Any:
    """The sum of the selected terms, over their number less `ddof`."""
    total = np.sum(masked(terms, where, 0), axis, keepdims=keepdims)
    if where is True and (ddof is None or isinstance(ddof, int)):
        count = np.size(terms) if axis is None else count_over(terms, entries(axis))
        return total / (count if ddof is None else max(count - ddof, 0))
    count = np.sum(np.broadcast_to(where, terms.shape), axis, keepdims=keepdims)
    return total / np.asarray(count if ddof is None else np.maximum(count - ddof, 0), total.dtype)


@composite(np.mean)
def mean_(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: Any = False, where: Any = True) -> Any:
    a = np.asarray(a, dtype)
    if a.dtype == np.float16:
        return np.asarray(_average(np.asarray(a, np.float32), axis, keepdims, where), np.float16)[()]
    result = _average(inexact(a), axis, keepdims, where)
    return result if dtype is None else np.asarray(result, dtype)[()]


@composite(np.var)
def var(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = None,
    keepdims: Any = False,
    where: Any = True,
    mean: Any = None,
    correction: Any = None,
) -> Any:
    a = inexact(np.asarray(a, dtype))
    centre = _average(a, axis, axis is not None, where) if mean is None else mean
    squares = squared(masked(a - centre, where, 0))
    return _average(squares, axis, keepdims, where, ddof if correction is None else correction)


@composite(np.std)
def std(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = None,
    keepdims: Any = False,
    where: Any = True,
    mean: Any = None,
    correction: Any = None,
) -> Any:
    return root(
        var(a, axis, dtype, ddof=ddof, keepdims=keepdims, where=where, mean=mean, correction=correction)
    )


@composite(np.nanmean)
def nanmean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: Any = False, where: Any = True) -> Any:
    return mean_(a, axis, dtype, keepdims=keepdims, where=present(a, where))


@composite(np.nanvar)
def nanvar(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = 0,
    keepdims: Any = False,
    where: Any = True,
    mean: Any = None,
    correction: Any = None,
) -> Any:
    where, ddof = present(a, where), ddof if correction is None else correction
    spread = var(a, axis, dtype, ddof=ddof, keepdims=keepdims, where=where, mean=mean)
    return np.where(np.sum(where, axis, keepdims=keepdims) > ddof, spread, np.nan)[()]


@composite(np.nanstd)
def nanstd(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = 0,
    keepdims: Any = False,
    where: Any = True,
    mean: Any = None,
    correction: Any = None,
) -> Any:
    ddof = ddof if correction is None else correction
    return root(nanvar(a, axis, dtype, ddof=ddof, keepdims=keepdims, where=where, mean=mean))


def _spread_over(weights: Any, a: Any, axis: Any) -> Any:
    """Weights that are shaped like `a`, or like its reduced axes, so that they broadcast against it."""
    axes = axes_in(a.ndim, axis)
    if weights.ndim == a.ndim and weights.shape == a.shape:
        return weights
    if weights.ndim != len(axes) or weights.shape != tuple([a.shape[k] for k in axes]):
        raise ValueError("the weights are shaped neither like the array nor like the axes to average")
    ordered = np.transpose(
        weights, tuple([j for k in range(a.ndim) for j in range(len(axes)) if axes[j] == k])
    )
    return ordered[tuple([slice(None) if k in axes else None for k in range(a.ndim)])]


@composite(np.average)
def average(
    a: Any, axis: Any = None, weights: Any = None, returned: Any = False, *, keepdims: Any = False
) -> Any:
    a = np.asanyarray(a)
    if weights is None:
        result = np.mean(a, axis, keepdims=keepdims)
        total = count_over(a, axes_in(a.ndim, axis))
    else:
        weights = _spread_over(np.asanyarray(weights), a, axis)
        terms = inexact(a) * weights
        total = np.sum(np.asarray(weights, terms.dtype), axis, keepdims=keepdims)
        if np.any(total == 0):
            raise ZeroDivisionError("Weights sum to zero, can't be normalized")
        result = np.sum(terms, axis, keepdims=keepdims) / total
    return (result, np.zeros_like(result) + total) if returned else result


def _variables(m: Any, y: Any, rowvar: Any, dtype: Any) -> Any:
    """A row for each variable."""
    m = np.asarray(m)
    if m.ndim > 2 or (y is not None and np.ndim(y) > 2):
        raise ValueError("the observations have more than 2 dimensions")
    rows = np.atleast_2d(m) if rowvar or m.ndim < 2 else m.T
    if y is not None:
        y = np.atleast_2d(y)
        rows = np.concatenate((rows, y if rowvar or len(y) == 1 else y.T))
    return np.asarray(rows, np.result_type(rows, float) if dtype is None else dtype)


def _covariance(rows: Any, ddof: Any, fweights: Any = None, aweights: Any = None) -> Any:
    if fweights is None and aweights is None:
        gaps = rows - np.mean(rows, 1, keepdims=True)
        return gaps @ conjugated(gaps).T / max(rows.shape[1] - ddof, 0)
    reliability = 1.0 if aweights is None else np.asarray(aweights, float)
    weights = reliability if fweights is None else reliability * np.asarray(fweights, float)
    if np.any(weights < 0):
        raise ValueError("the weights of a covariance cannot be negative")
    total = np.sum(weights)
    gaps = rows - (rows @ weights / total)[:, None]
    freedom = np.maximum(total - ddof * np.sum(weights * reliability) / total, 0.0)
    return gaps @ conjugated(gaps * weights).T / freedom


@composite(np.cov)
def cov(
    m: Any,
    y: Any = None,
    rowvar: Any = True,
    bias: Any = False,
    ddof: Any = None,
    fweights: Any = None,
    aweights: Any = None,
    *,
    dtype: Any = None,
) -> Any:
    ddof = (0 if bias else 1) if ddof is None else ddof
    c = _covariance(_variables(m, y, rowvar, dtype), ddof, fweights, aweights)
    return np.reshape(c, ()) if seldom(len(c) == 1, "the covariance of one variable") else c


@composite(np.corrcoef)
def corrcoef(x: Any, y: Any = None, rowvar: Any = True, *, dtype: Any = None) -> Any:
    c = _covariance(_variables(x, y, rowvar, dtype), 1)
    spread = np.sqrt(np.real(np.diag(c)))
    r = c / spread[:, None] / spread
    if r.dtype.kind != "c":
        # NumPy clips what rounding has pushed past 1, which is no kink.
        r = r + stop_gradient(np.clip(r, -1, 1) - r)
    return r[0, 0] if seldom(len(r) == 1, "the correlation of one variable") else r


def _tally(bins: Any, weights: Any, count: Any) -> Any:
    totals = np.zeros(count, weights.dtype)
    np.add.at(totals, bins, weights)
    return totals


@composite(np.bincount)
def bincount(x: Any, /, weights: Any = None, minlength: Any = 0) -> Any:
    x = np.asarray(x, np.intp)
    weights = np.ones(x.shape, np.intp) if weights is None else np.asarray(weights, float)
    if x.ndim != 1 or weights.shape != x.shape or np.any(x < 0):
        raise ValueError("bincount takes a vector of non-negative integers, and as many weights")
    return _tally(x, weights, max(np.max(x, initial=-1) + 1, minlength))


@composite(np.histogram_bin_edges)
def histogram_bin_edges(a: Any, bins: Any = 10, range: Any = None, weights: Any = None) -> Any:
    fixed = detached(np.histogram_bin_edges, a, bins, range, weights)
    if np.ndim(bins) == 1:
        return np.asarray(bins)
    if range is None and np.size(a) == 0:
        return fixed
    low, high = (np.min(a), np.max(a)) if range is None else range
    margin = 0.5 if low == high else 0.0
    moving = np.linspace(low - margin, high + margin, len(fixed), dtype=fixed.dtype)
    return fixed + (moving - stop_gradient(moving))


@composite(np.histogram)
def histogram(a: Any, bins: Any = 10, range: Any = None, density: Any = None, weights: Any = None) -> Any:
    """Counts are constant. Edges and weights are not, and a density depends on both."""
    edges = histogram_bin_edges(a, bins, range, weights)
    a = np.ravel(a)
    inside = (a >= edges[0]) & (a <= edges[-1])
    places = np.minimum(np.searchsorted(edges, a[inside], "right"), len(edges) - 1) - 1
    weights = np.ones(len(a), np.intp) if weights is None else np.ravel(weights)
    totals = _tally(places, weights[inside], len(edges) - 1)
    return (totals / np.asarray(np.diff(edges), float) / np.sum(totals) if density else totals), edges


pure(np.bincount)
METHODS.update(var=np.var, std=np.std)
