"""Jumps of an integrand. One that moves with a parameter adds a term that its slopes do not show."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.dynamic.callbacks import nudged
from s2sad.registry import Function

SUSPECTS = 16
"""How many of the steepest gaps between samples are searched. An adaptive solver crowds them at a jump."""

Samples = list[tuple[Any, Any]]
"""Points (the variable of integration, then any state), each with the integrand there."""


def moving_jump(
    function: Function, samples: Samples, sizes: tuple[int, int], level: Any, floor: Any = 0.0
) -> Any:
    """Where `function` has a jump that moves with its state or with what is active at `level`, or None.

    The samples may hold further entries, after the `sizes` that belong to `function`. Changes below a small
    part of `floor` are rounding.
    """
    if len(samples) < 2:
        return None
    points, values = (np.array([sample[k][:size] for sample in samples]) for k, size in enumerate(sizes))
    order = np.argsort(points[:, 0], kind="stable")
    order = order[np.all(np.isfinite(points[order]), axis=1) & np.all(np.isfinite(values[order]), axis=1)]
    points, values = points[order], values[order]
    scale = np.maximum(np.max(np.abs(values), axis=0, initial=1e-300), floor)
    gaps = np.max(np.abs(np.diff(values, axis=0)) / scale, axis=1, initial=0)
    widths = np.max(np.abs(np.diff(points, axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300), axis=1)
    steepness = np.where(gaps > 1e-6, gaps / np.maximum(widths, 1e-300), 0)

    def scaled(point: Any) -> Any:
        return function(point) / scale

    for k in np.argsort(-steepness)[: min(SUSPECTS, np.count_nonzero(steepness))]:
        try:
            with np.errstate(all="ignore"):
                ends = _narrowed(scaled, points[k], points[k + 1])
                if ends is not None and _moves(scaled, ends[0], ends[1], level):
                    return float(ends[0][0])
        except (ArithmeticError, ValueError):  # a pole, or a removable gap in the domain
            continue
    return None


def _gap(one: Any, other: Any) -> Any:
    return np.max(np.abs(one - other))


def _narrowed(function: Function, low: Any, high: Any) -> Any:
    """The two sides of a jump between these points, by bisection; None if the change is smooth."""
    at_low, at_high = function(low), function(high)
    first = _gap(at_low, at_high)
    for _ in range(50):
        middle = (low + high) / 2
        at_middle = function(middle)
        if _gap(at_low, at_middle) > _gap(at_middle, at_high):
            high, at_high = middle, at_middle
        else:
            low, at_low = middle, at_middle
        if not _gap(at_low, at_high) > first / 64:
            return None
    return low, high


def _moves(function: Function, low: Any, high: Any, level: Any) -> bool:
    before = _gap(function(low), function(high))
    step = 1e-7 * (np.abs(low) + 1) * np.random.default_rng(0).uniform(1, 2, len(low))
    step[0] = 0
    with nudged(level, function) as complete:
        return not (complete and _gap(function(low + step), function(high + step)) > before / 2)
