"""The linear filters of `scipy.ndimage`. Its Gaussian and derivative filters are built on these."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from s2sad.registry import composite
from s2sad.rules.arrays.axes import axes_in, conjugated
from s2sad.rules.arrays.stencils import correlated

_PAD_MODES: dict[str, Any] = {
    "reflect": "symmetric",
    "grid-mirror": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "grid-wrap": "wrap",
}


def _filtered(
    a: Any, weights: Any, axes: Any, output: Any, mode: str, cval: Any, origin: Any, flip: bool
) -> Any:
    a, weights = np.asarray(a), np.asarray(weights)
    axes = axes_in(a.ndim, axes)
    origins = dict(zip(axes, np.broadcast_to(origin, len(axes)).tolist(), strict=True))
    if weights.ndim != len(axes) or weights.size == 0:
        raise RuntimeError("the weights do not match the axes to filter")
    weights = np.expand_dims(weights, tuple([k for k in range(a.ndim) if k not in axes]))
    widths = [
        (m // 2 + origins.get(k, 0), (m - 1) // 2 - origins.get(k, 0)) for k, m in enumerate(weights.shape)
    ]
    if flip:
        weights, widths = np.flip(weights), [pair[::-1] for pair in widths]
    else:
        weights = conjugated(weights)
    wide = np.asarray(a, np.result_type(a, float))
    if mode in ("constant", "grid-constant"):
        result = correlated(np.pad(wide, widths, constant_values=cval), weights)
    elif mode in _PAD_MODES:
        result = correlated(np.pad(wide, widths, _PAD_MODES[mode]), weights) if a.size > 0 else wide
    else:
        raise RuntimeError("boundary mode not supported")
    if isinstance(output, np.ndarray):
        output[...] = result
        return output
    if output is None:
        output = np.promote_types(a.dtype, np.complex64) if result.dtype.kind == "c" else a.dtype
    return np.array(result, output)


@composite(ndimage.correlate1d)
def correlate1d(
    input: Any,
    weights: Any,
    axis: Any = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> Any:
    return _filtered(input, weights, axis, output, mode, cval, origin, False)


@composite(ndimage.convolve1d)
def convolve1d(
    input: Any,
    weights: Any,
    axis: Any = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> Any:
    return _filtered(input, weights, axis, output, mode, cval, origin, True)


@composite(ndimage.uniform_filter1d)
def uniform_filter1d(
    input: Any,
    size: Any,
    axis: Any = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> Any:
    return _filtered(input, np.full(size, 1 / size), axis, output, mode, cval, origin, False)


@composite(ndimage.correlate)
def correlate(
    input: Any,
    weights: Any,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    return _filtered(input, weights, axes, output, mode, cval, origin, False)


@composite(ndimage.convolve)
def convolve(
    input: Any,
    weights: Any,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Any:
    return _filtered(input, weights, axes, output, mode, cval, origin, True)
