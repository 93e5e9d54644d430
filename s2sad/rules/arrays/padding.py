"""`np.pad`, in each of its modes."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.registry import composite
from s2sad.rules.arrays.axes import along, lined_up, resized, span

_STATISTICS = {"maximum": np.max, "minimum": np.min, "mean": np.mean, "median": np.median}


def _pair(option: Any, rank: int, axis: int) -> Any:
    """What an option says of both ends of one axis."""
    if isinstance(option, dict):
        return _pair(option.get(axis, option.get(axis - rank, 0)), 1, 0)
    if isinstance(option, (tuple, list)):
        if np.ndim(option[0]) > 0:
            option = option[0 if len(option) == 1 else axis]
        return option[0], option[-1]
    if np.ndim(option) == 0:
        return option, option
    pairs = np.broadcast_to(option, (rank, 2))
    return pairs[axis, 0], pairs[axis, 1]


def _period(n: Any, mode: str) -> Any:
    """Of `n` entries that are mirrored again and again."""
    return 2 * n if mode == "symmetric" else max(2 * n - 2, 1)


def source_of(places: Any, n: Any, mode: str) -> Any:
    """Which of `n` entries stands at each place, before, among or after them."""
    if mode == "edge":
        return np.minimum(np.maximum(places, 0), n - 1)
    if mode == "wrap":
        return places % n
    phase = places % _period(n, mode)
    return np.where(phase < n, phase, (2 * n - 1 if mode == "symmetric" else 2 * n - 2) - phase)


def _continued(a: Any, axis: int, places: Any, mode: str, reflect_type: str) -> Any:
    """The entries at these places outside the array."""
    n = a.shape[axis]
    copies = along(a, axis, source_of(places, n, mode))
    if reflect_type != "odd" or mode in ("edge", "wrap"):
        return copies
    places, period = lined_up(places, axis, a.ndim), _period(n, mode)
    first, last = span(a, axis, None, 1), span(a, axis, -1, None)
    drift = 2 * np.asarray(places // period, a.dtype) * (last - first)
    return np.where(places % period < n, copies, 2 * last - copies) + drift


def _statistic(part: Any, axis: int, mode: str) -> Any:
    value = _STATISTICS[mode](part, axis, keepdims=True)  # type: ignore[operator]
    return value if part.dtype.kind in "fc" else np.rint(value)


def _ramp(a: Any, axis: int, edge: int, end: Any, width: Any) -> Any:
    """From `end` towards the first or the last entry."""
    return np.linspace(end, along(a, axis, edge), width, endpoint=False, dtype=a.dtype, axis=axis)


def _margin(a: Any, axis: int, width: Any, fill: Any) -> Any:
    return np.broadcast_to(np.asarray(fill, a.dtype), resized(a.shape, axis, width))


@composite(np.pad)
def pad(
    array: Any,
    pad_width: Any,
    mode: Any = "constant",
    *,
    constant_values: Any = 0,
    end_values: Any = 0,
    stat_length: Any = None,
    reflect_type: str = "even",
) -> Any:
    a = np.asarray(array)
    for axis in range(a.ndim):
        before, after = _pair(pad_width, a.ndim, axis)
        if before < 0 or after < 0:
            raise ValueError("index can't contain negative values")
        if mode in ("edge", "wrap", "reflect", "symmetric"):
            left = _continued(a, axis, np.arange(before) - before, mode, reflect_type)
            right = _continued(a, axis, np.arange(after) + a.shape[axis], mode, reflect_type)
        elif mode in ("constant", "empty"):
            left, right = _pair(constant_values, a.ndim, axis)
        elif mode == "linear_ramp":
            left, right = _pair(end_values, a.ndim, axis)
            left, right = _ramp(a, axis, 0, left, before), np.flip(_ramp(a, axis, -1, right, after), axis)
        elif mode in _STATISTICS:
            left, right = _pair(a.shape[axis] if stat_length is None else stat_length, a.ndim, axis)
            left = _statistic(span(a, axis, None, left), axis, mode)
            right = _statistic(span(a, axis, -right, None), axis, mode)
        elif callable(mode):
            return _padded_by(mode, array, pad_width)
        else:
            raise ValueError(f"mode '{mode}' is not supported")
        a = np.concatenate((_margin(a, axis, before, left), a, _margin(a, axis, after, right)), axis)
    return a if a.ndim > 0 else a.copy()


def _padded_by(function: Any, array: Any, pad_width: Any) -> Any:
    """The user's function fills the ends of each line in place."""
    padded = pad(array, pad_width)
    for axis in range(padded.ndim):
        lines = np.moveaxis(padded, axis, -1)
        for index in np.ndindex(lines.shape[:-1]):
            function(lines[index], np.array(_pair(pad_width, padded.ndim, axis)), axis, {})
    return padded
