"""Differences, integrals, interpolation and convolution of sampled functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.registry import composite
from s2sad.rules.arrays.axes import (
    axes_in,
    axis_in,
    conjugated,
    inexact,
    kind,
    lined_up,
    operand,
    resized,
    span,
)


def _end(a: Any, axis: int, values: Any) -> Any:
    values = np.asarray(values)
    return np.broadcast_to(values, resized(a.shape, axis_in(a.ndim, axis), 1)) if values.ndim == 0 else values


def _steps(a: Any, axis: Any) -> Any:
    later, earlier = span(a, axis, 1, None), span(a, axis, None, -1)
    return later != earlier if kind(a) == "b" else later - earlier


@composite(np.diff)
def diff(a: Any, n: Any = 1, axis: Any = -1, prepend: Any = None, append: Any = None) -> Any:
    if n < 0:
        raise ValueError("the order of a difference must be non-negative")
    a = np.asarray(a)
    if n == 0:
        return a
    axis = axis if axis == -1 else axis_in(a.ndim, axis)  # The last needs no rank.
    if prepend is not None:
        a = np.concatenate((_end(a, axis, prepend), a), axis)
    if append is not None:
        a = np.concatenate((a, _end(a, axis, append)), axis)
    if n > 1:
        for _ in range(n - 1):
            a = _steps(a, axis)
    return _steps(a, axis)


@composite(np.ediff1d)
def ediff1d(ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    steps = diff(np.ravel(ary))
    parts = [
        np.ravel(np.asarray(part, steps.dtype)) for part in (to_begin, steps, to_end) if part is not None
    ]
    return np.concatenate(parts)


def _slopes_on_even_grid(f: Any, h: Any, edge_order: Any) -> Any:
    inner = (f[2:] - f[:-2]) / (2 * h)
    if edge_order == 1:
        return (f[1:2] - f[:1]) / h, inner, (f[-1:] - f[-2:-1]) / h
    first = (2 * f[1:2] - 1.5 * f[:1] - 0.5 * f[2:3]) / h
    return first, inner, (1.5 * f[-1:] - 2 * f[-2:-1] + 0.5 * f[-3:-2]) / h


def _slopes_at_points(f: Any, x: Any, edge_order: Any) -> Any:
    """Of the parabolas through three points. Each point has its own slope, even where the grid is even."""
    if x.ndim != 1 or len(x) != len(f):
        raise ValueError("distances must be scalars, or 1d and match the length of their dimension")
    h = lined_up(diff(inexact(x)), 0, f.ndim)
    chords = diff(f, 1, 0) / h
    bends = diff(chords, 1, 0) / (h[:-1] + h[1:])
    inner = chords[:-1] + bends * h[:-1]
    if edge_order == 1:
        return chords[:1], inner, chords[-1:]
    return chords[:1] - bends[:1] * h[:1], inner, chords[-1:] + bends[-1:] * h[-1:]


def _slopes(f: Any, axis: int, spacing: Any, edge_order: Any) -> Any:
    f = np.moveaxis(f, axis, 0)
    if len(f) <= edge_order:
        raise ValueError("at least (edge_order + 1) elements are required to calculate a gradient")
    if np.ndim(spacing) == 0:
        parts = _slopes_on_even_grid(f, spacing, edge_order)
    else:
        parts = _slopes_at_points(f, spacing, edge_order)
    return np.asarray(np.concatenate([np.moveaxis(part, 0, axis) for part in parts], axis), f.dtype)


@composite(np.gradient)
def gradient(f: Any, *varargs: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    f = inexact(f)
    axes = axes_in(f.ndim, axis)
    spacings = [operand(spacing) for spacing in varargs] if len(varargs) > 0 else [1.0]
    if len(spacings) == 1 and np.ndim(spacings[0]) == 0:
        spacings = spacings * len(axes)
    if len(spacings) != len(axes):
        raise TypeError("invalid number of arguments")
    if edge_order > 2:
        raise ValueError("'edge_order' greater than 2 not supported")
    slopes = [_slopes(f, axes[k], spacings[k], edge_order) for k in range(len(axes))]
    return slopes[0] if len(axes) == 1 else tuple(slopes)


def _widths(y: Any, x: Any, dx: Any, axis: Any) -> Any:
    """The distances between the samples of `y`, so that they broadcast against its intervals."""
    if x is None:
        return operand(dx)
    x = np.asarray(x)
    if axis == -1 or x.ndim > 1:
        return diff(x, 1, axis)
    return lined_up(diff(x), axis_in(y.ndim, axis), y.ndim)


def trapezia(y: Any, x: Any, dx: Any, axis: Any) -> Any:
    y = np.asarray(y)
    return _widths(y, x, dx, axis) * (span(y, axis, 1, None) + span(y, axis, None, -1)) / 2


@composite(np.trapezoid)
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: Any = -1) -> Any:
    return np.sum(trapezia(y, x, dx, axis), axis)


@composite(np.interp)
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    """At a knot the slope is that of the interval to its right; at the last knot, to its left."""
    x, xp, fp = np.asarray(x, float), np.asarray(xp, float), np.asarray(fp)
    fp = np.asarray(fp, complex if kind(fp) == "c" else float)
    if xp.ndim != 1 or fp.ndim != 1 or len(xp) != len(fp) or len(xp) == 0:
        raise ValueError("fp and xp must be vectors of the same length, and not empty")
    if period is not None:
        period, left, right = abs(period), None, None
        x, xp = x % period, xp % period
        order = np.argsort(xp)
        xp, fp = xp[order], fp[order]
        xp = np.concatenate((xp[-1:] - period, xp, xp[:1] + period))
        fp = np.concatenate((fp[-1:], fp, fp[:1]))
    above = np.minimum(np.maximum(np.searchsorted(xp, x, "right"), 1), len(xp) - 1)
    x0, x1, f0, f1 = xp[above - 1], xp[above], fp[above - 1], fp[above]
    line = (f1 - f0) / (x1 - x0 + (x1 == x0)) * (x - x0) + f0
    if np.any(np.isnan(line) | (x0 == x1)):
        # A knot keeps its value beside one that is not finite, and where the table ends with a jump.
        line = np.where(np.isnan(line) & ((x == x0) | ((f0 == f1) & (x == x))), f0, line)
        line = np.where((x == x1) & ((x0 == x1) | ~np.isfinite(f0)), f1, line)
    line = np.where(x < xp[0], fp[0] if left is None else left, line)
    return np.where(x > xp[-1], fp[-1] if right is None else right, line)[()]


def _full_convolution(long: Any, short: Any) -> Any:
    total = np.zeros(len(long) + len(short) - 1, np.result_type(long, short))
    for k in range(len(short)):
        total[k : k + len(long)] += short[k] * long
    return total


def _convolution(a: Any, v: Any, mode: Any, late: Any) -> Any:
    """Where the middle of the full result falls between two entries, `late` picks the second."""
    if a.ndim != 1 or v.ndim != 1 or len(a) == 0 or len(v) == 0:
        raise ValueError("the operands of a convolution must be vectors, and not empty")
    total = _full_convolution(a, v) if len(a) >= len(v) else _full_convolution(v, a)
    short, long = min(len(a), len(v)), max(len(a), len(v))
    if mode in ("full", 2):
        return total
    if mode in ("valid", 0):
        return total[short - 1 : long]
    if mode not in ("same", 1):
        raise ValueError("mode must be one of 'valid', 'same', or 'full'")
    start = (short - 1 + late) // 2
    return total[start : start + long]


@composite(np.convolve)
def convolve(a: Any, v: Any, mode: Any = "full") -> Any:
    return _convolution(np.atleast_1d(a), np.atleast_1d(v), mode, 0)


@composite(np.correlate)
def correlate(a: Any, v: Any, mode: Any = "valid") -> Any:
    a, v = np.asarray(a), np.asarray(v)
    return _convolution(a, conjugated(v[::-1]), mode, int(len(a) < len(v)))
