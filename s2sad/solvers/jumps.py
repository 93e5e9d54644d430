"""Jumps of an integrand. One that moves with a parameter adds a term that its slopes do not show."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.dynamic.callbacks import nudged
from s2sad.registry import Function

SUSPECTS = 16
"""How many of the most bent gaps between samples are searched. An adaptive solver crowds them at a jump."""

Samples = list[tuple[Any, Any]]
"""Points (the variable of integration, then any state), each with the integrand there."""


def moving_jump(
    function: Function, samples: Samples, sizes: tuple[int, int], level: Any, floor: Any = 0.0
) -> Any:
    """Where `function` has a jump that moves with its state or with what is active at `level`, or None.

    The samples may hold further entries, after the `sizes` that belong to `function`. Changes below a small
    part of `floor` are rounding.
    """
    if len(samples) <= 21:  # A solver that took so few saw nothing rough.
        return None
    points, values = (np.array([sample[k][:size] for sample in samples]) for k, size in enumerate(sizes))
    order = np.argsort(points[:, 0], kind="stable")
    order = order[np.all(np.isfinite(points[order]), axis=1) & np.all(np.isfinite(values[order]), axis=1)]
    points, values = points[order], values[order]
    scale = np.maximum(np.max(np.abs(values), axis=0, initial=1e-300), floor)
    widths = np.max(np.abs(np.diff(points, axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300), axis=1)

    def scaled(point: Any) -> Any:
        try:
            return function(point) / scale
        except (ArithmeticError, ValueError):  # a pole, or a removable gap in the domain
            return np.full(len(scale), np.nan)

    with np.errstate(all="ignore"):
        middles = np.reshape([scaled(point) for point in (points[:-1] + points[1:]) / 2], values[1:].shape)
        bends = _bend(values[:-1] / scale, middles, values[1:] / scale)
        curvature = np.where(bends > 1e-6, bends / np.maximum(widths, 1e-100) ** 2, 0)
        for k in np.argsort(-curvature)[: min(SUSPECTS, np.count_nonzero(curvature))]:
            ends = _narrowed(scaled, points[k], points[k + 1])
            if ends is not None and _moves(scaled, ends[0], ends[1], level):
                return float(ends[0][0])
    return None


def _gap(one: Any, other: Any) -> Any:
    return np.max(np.abs(one - other), axis=-1)


def _bend(low: Any, middle: Any, high: Any) -> Any:
    """A second difference. Across a jump it is the jump, whatever the slope around it."""
    return _gap(low + high, 2 * middle)


def _narrowed(function: Function, low: Any, high: Any) -> Any:
    """The two sides of a jump between these points, by bisection; None if the change is continuous."""
    values = [function(point) for point in (low, (low + high) / 2, high)]
    first = _bend(*values)
    for _ in range(48):
        middle = (low + high) / 2
        left = [values[0], function((low + middle) / 2), values[1]]
        right = [values[1], function((middle + high) / 2), values[2]]
        low, high, values = (low, middle, left) if _bend(*left) > _bend(*right) else (middle, high, right)
        if not _bend(*values) > first / 64:
            return None
        if np.all(np.abs(high - low) <= 1e-13 * np.abs(low)):
            break
    return low, high


def _moves(function: Function, low: Any, high: Any, level: Any) -> bool:
    before = _gap(function(low), function(high))
    step = 1e-7 * (np.abs(low) + 1) * np.random.default_rng(0).uniform(1, 2, len(low))
    step[0] = 0
    with nudged(level, function) as complete:
        return not (complete and _gap(function(low + step), function(high + step)) > before / 2)
