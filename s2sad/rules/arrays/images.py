"""The filters of `scipy.ndimage`. SciPy builds the others, such as the Gaussian, on top of these."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from s2sad.activity import refuse
from s2sad.registry import composite
from s2sad.rules.arrays.axes import axes_in, conjugated
from s2sad.rules.arrays.padding import source_of
from s2sad.rules.arrays.stencils import correlated

_PAD_MODES: dict[str, Any] = {
    "reflect": "symmetric",
    "grid-mirror": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "grid-wrap": "wrap",
}


def _delivered(result: Any, a: Any, output: Any) -> Any:
    """`output` is an array to fill or a dtype. By default the result has the dtype of the input, `a`."""
    if isinstance(output, np.ndarray):
        output[...] = result
        return output
    if output is None:
        output = np.promote_types(a.dtype, np.complex64) if result.dtype.kind == "c" else a.dtype
    return np.array(result, output)


def _spread(a: Any, kernel: Any, axes: Any, origin: Any) -> Any:
    """A kernel for some axes as one for all, and how far it reaches on both sides of each."""
    kernel, axes = np.asarray(kernel), axes_in(a.ndim, axes)
    if kernel.ndim != len(axes) or kernel.size == 0:
        raise RuntimeError("the weights or the footprint do not match the axes to filter")
    origins = dict(zip(axes, np.broadcast_to(origin, len(axes)).tolist(), strict=True))
    kernel = np.expand_dims(kernel, tuple([k for k in range(a.ndim) if k not in axes]))
    return kernel, [
        (m // 2 + origins.get(k, 0), (m - 1) // 2 - origins.get(k, 0)) for k, m in enumerate(kernel.shape)
    ]


def _extended(a: Any, widths: Any, mode: str, cval: Any) -> Any:
    a = np.asarray(a, np.result_type(a, float))
    if mode in ("constant", "grid-constant") or a.size == 0:
        return np.pad(a, widths, constant_values=cval)
    if mode not in _PAD_MODES:
        raise RuntimeError("boundary mode not supported")
    return np.pad(a, widths, _PAD_MODES[mode])


def _filtered(
    a: Any, weights: Any, axes: Any, output: Any, mode: str, cval: Any, origin: Any, flip: bool
) -> Any:
    a = np.asarray(a)
    weights, widths = _spread(a, weights, axes, origin)
    if flip:
        weights, widths = np.flip(weights), [pair[::-1] for pair in widths]
    else:
        weights = conjugated(weights)
    return _delivered(correlated(_extended(a, widths, mode, cval), weights), a, output)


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


# Order statistics of neighbourhoods


def _neighbourhoods(a: Any, footprint: Any, axes: Any, mode: str, cval: Any, origin: Any) -> Any:
    """Along a last axis, the entries that the footprint covers around each one."""
    footprint, widths = _spread(a, footprint, axes, origin)
    return sliding_window_view(_extended(a, widths, mode, cval), footprint.shape)[..., footprint != 0]


def _extreme_filter(reduce: Any) -> Any:
    def extreme_filter(
        input: Any,
        size: Any,
        axis: Any = -1,
        output: Any = None,
        mode: str = "reflect",
        cval: Any = 0.0,
        origin: Any = 0,
    ) -> Any:
        a = np.asarray(input)
        return _delivered(reduce(_neighbourhoods(a, np.ones(size), axis, mode, cval, origin), -1), a, output)

    return extreme_filter


composite(ndimage.maximum_filter1d)(_extreme_filter(np.max))
composite(ndimage.minimum_filter1d)(_extreme_filter(np.min))


@composite(ndimage.rank_filter)
def rank_filter(
    input: Any,
    rank: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> Any:
    a = np.asarray(input)
    footprint = np.ones(np.broadcast_to(size, a.ndim)) if footprint is None else footprint
    ordered = np.sort(_neighbourhoods(a, footprint, None, mode, cval, origin))
    return _delivered(ordered[..., ordered.shape[-1] // 2 if rank is None else rank], a, output)


@composite(ndimage.median_filter)
def median_filter(
    input: Any,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: Any = 0.0,
    origin: Any = 0,
) -> Any:
    return rank_filter(input, None, size, footprint, output, mode, cval, origin)


# Interpolation


def _neighbours(x: Any, n: int, mode: str) -> Any:
    """Along one axis, the two samples around each coordinate, with their weights."""
    below = np.asarray(np.floor(x), np.intp)
    if mode == "constant":
        below = np.minimum(below, n - 2)
    pairs = [(below, 1 - (x - below)), (below + 1, x - below)]
    if mode in ("constant", "grid-constant"):
        return [(np.clip(k, 0, n - 1), weight * ((k >= 0) & (k < n))) for k, weight in pairs]
    return [(source_of(k, n, _PAD_MODES[mode]), weight) for k, weight in pairs]


@composite(ndimage.map_coordinates)
def map_coordinates(
    input: Any,
    coordinates: Any,
    output: Any = None,
    order: Any = 3,
    mode: str = "constant",
    cval: Any = 0.0,
    prefilter: Any = True,
) -> Any:
    if order != 1 or mode == "wrap":
        refuse(
            "map_coordinates has a derivative rule for order=1 alone, and none for mode='wrap'.",
            "Pass order=1, and 'grid-wrap' for periodic data. RectBivariateSpline is smooth, and has a rule.",
        )
    a = np.asarray(input)
    axes = list(zip(np.asarray(coordinates, float), a.shape, strict=True))
    result: Any = 0.0
    covered = 0.0
    for corner in itertools.product(*[_neighbours(x, n, mode) for x, n in axes]):
        index, weights = zip(*corner, strict=True)
        result, covered = result + math.prod(weights) * a[index], covered + math.prod(weights)
    if mode == "constant":
        result = np.where(np.any([(x < 0) | (x > n - 1) for x, n in axes], 0), cval, result)
    elif mode == "grid-constant":
        result = result + np.where(
            np.any([(x < 0) | (x >= n - 1) for x, n in axes], 0), (1 - covered) * cval, 0.0
        )
    return _delivered(result, a, output)
