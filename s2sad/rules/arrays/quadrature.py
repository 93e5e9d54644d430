"""SciPy's integrals of sampled functions."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate

from s2sad.registry import composite
from s2sad.rules.arrays.axes import axis_in, inexact, resized
from s2sad.rules.arrays.calculus import trapezia, trapezoid

composite(integrate.trapezoid)(trapezoid)


@composite(integrate.cumulative_trapezoid)
def cumulative_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: Any = -1, initial: Any = None) -> Any:
    totals = np.cumsum(trapezia(y, x, dx, axis), axis)
    if initial is None:
        return totals
    if initial != 0:
        raise ValueError("`initial` must be `None` or `0`.")
    start = np.zeros(resized(totals.shape, axis_in(totals.ndim, axis), 1), totals.dtype)
    return np.concatenate((start, totals), axis)


def _ratio(a: Any, b: Any) -> Any:
    """0 where samples coincide."""
    return a / (b + (b == 0)) * (b != 0)


@composite(integrate.simpson)
def simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: Any = -1) -> Any:
    """A parabola over each pair of intervals. One that is left over takes that of the last three samples."""
    y = np.moveaxis(inexact(y), axis, -1)
    n = y.shape[-1]
    if x is None:
        h = np.full(max(n - 1, 0), dx, y.dtype)
    else:
        x = np.asarray(x, float)
        h = np.diff(x if x.ndim == 1 else np.moveaxis(x, axis, -1))
    if h.shape[-1] != n - 1:
        raise ValueError("If given, length of x along axis must be the same as y.")
    if n == 2:
        return h[..., 0] * (y[..., 0] + y[..., 1]) / 2
    p, q = h[..., :-1:2], h[..., 1::2]
    ends = (2 - _ratio(q, p)) * y[..., :-2:2] + (2 - _ratio(p, q)) * y[..., 2::2]
    total = np.sum((p + q) / 6 * (ends + _ratio((p + q) ** 2, p * q) * y[..., 1:-1:2]), -1)
    if n % 2 == 1:
        return total
    p, q = h[..., -2], h[..., -1]
    last = _ratio(2 * q + 3 * p, p + q) * y[..., -1] + _ratio(q + 3 * p, p) * y[..., -2]
    return total + q / 6 * (last - _ratio(q * q, p * (p + q)) * y[..., -3])
