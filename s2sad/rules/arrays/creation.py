"""Ranges, grids and patterned matrices."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from s2sad.registry import composite
from s2sad.rules.arrays.axes import inexact, lined_up, operand


@composite(np.arange)
def arange(start: Any = None, stop: Any = None, step: Any = None, dtype: Any = None) -> Any:
    """The number of entries is constant, so the end of the range passes no derivative."""
    if stop is None:
        start, stop = 0, start
    start, step = 0 if start is None else start, 1 if step is None else step
    if dtype is None:
        dtype = (np.int64(0) + start + stop + step).dtype
    first, second = np.asarray(start, dtype), np.asarray(start + step, dtype)
    count = max(math.ceil((stop - start) / step), 0)
    return first + np.asarray(np.arange(count), dtype) * (second - first)


@composite(np.linspace)
def linspace(
    start: Any,
    stop: Any,
    num: Any = 50,
    endpoint: Any = True,
    retstep: Any = False,
    dtype: Any = None,
    axis: Any = 0,
) -> Any:
    if num < 0:
        raise ValueError("the number of samples must be non-negative")
    start, stop = operand(start), operand(stop)
    width = inexact(stop - start)
    intervals = num - 1 if endpoint else num
    step = width / max(intervals, 1)
    samples = lined_up(np.asarray(np.arange(num), width.dtype), 0, width.ndim + 1) * step + start
    if endpoint and num > 1:
        samples[-1] = stop
    samples = np.moveaxis(samples, 0, axis)
    if dtype is not None:
        samples = np.asarray(samples if np.dtype(dtype).kind in "fc" else np.floor(samples), dtype)
    return (samples, step if intervals > 0 else np.nan) if retstep else samples


@composite(np.logspace)
def logspace(
    start: Any,
    stop: Any,
    num: Any = 50,
    endpoint: Any = True,
    base: Any = 10.0,
    dtype: Any = None,
    axis: Any = 0,
) -> Any:
    base = operand(base)
    if np.ndim(base) > 0:
        start, stop, base = np.broadcast_arrays(start, stop, base)
    return np.asarray(np.moveaxis(base ** linspace(start, stop, num, endpoint), 0, axis), dtype)


@composite(np.geomspace)
def geomspace(
    start: Any, stop: Any, num: Any = 50, endpoint: Any = True, dtype: Any = None, axis: Any = 0
) -> Any:
    start, stop = np.asarray(start) * np.float64(1), np.asarray(stop) * np.float64(1)
    if np.any(start == 0) or np.any(stop == 0):
        raise ValueError("Geometric sequence cannot include zero")
    phase = start / np.abs(start) if start.dtype.kind == "c" else np.sign(start)
    samples = phase * 10.0 ** linspace(np.log10(start / phase), np.log10(stop / phase), num, endpoint)
    samples[:1] = start
    if endpoint and num > 1:
        samples[-1] = stop
    return np.asarray(np.moveaxis(samples, 0, axis), dtype)


@composite(np.meshgrid)
def meshgrid(*xi: Any, copy: Any = True, sparse: Any = False, indexing: str = "xy") -> Any:
    if indexing not in ("xy", "ij"):
        raise ValueError("Valid values for `indexing` are 'xy' and 'ij'.")
    rank = len(xi)
    axes = [1 - k if indexing == "xy" and rank > 1 and k < 2 else k for k in range(rank)]
    grids = [
        np.reshape(xi[k], tuple([np.size(xi[k]) if axis == axes[k] else 1 for axis in range(rank)]))
        for k in range(rank)
    ]
    if not sparse:
        grids = [np.broadcast_to(grid, tuple([np.size(xi[k]) for k in axes])) for grid in grids]
    return tuple([grid.copy() if copy else grid for grid in grids])


@composite(np.vander)
def vander(x: Any, N: Any = None, increasing: Any = False) -> Any:
    x = np.asarray(x)
    if x.ndim != 1:
        raise ValueError("x must be a one-dimensional array or sequence.")
    powers = np.arange(len(x) if N is None else N)
    return x[:, None] ** (powers if increasing else powers[::-1])


@composite(np.diagflat)
def diagflat(v: Any, k: Any = 0) -> Any:
    v = np.ravel(v)
    steps, size = np.arange(len(v)), len(v) if k == 0 else len(v) + abs(k)
    matrix = np.zeros((size, size), v.dtype)
    np.add.at(matrix, (steps if k >= 0 else steps - k, steps if k <= 0 else steps + k), v)
    return matrix


@composite(np.diag)
def diag(v: Any, k: Any = 0) -> Any:
    v = np.asarray(v)
    if v.ndim not in (1, 2):
        raise ValueError("Input must be 1- or 2-d.")
    return diagflat(v, k) if v.ndim == 1 else np.diagonal(v, k)


def _at_or_below(m: Any, k: Any) -> Any:
    return np.arange(m.shape[-min(m.ndim, 2)])[:, None] + k >= np.arange(m.shape[-1])


@composite(np.tril)
def tril(m: Any, k: Any = 0) -> Any:
    m = np.asarray(m)
    return np.where(_at_or_below(m, k), m, np.zeros((), m.dtype))


@composite(np.triu)
def triu(m: Any, k: Any = 0) -> Any:
    m = np.asarray(m)
    return np.where(_at_or_below(m, k - 1), np.zeros((), m.dtype), m)
