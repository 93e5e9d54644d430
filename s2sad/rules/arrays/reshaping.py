"""Views in another shape or order, and the parts of an array."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.registry import composite
from s2sad.rules.arrays.axes import axes_in, axis_in, span

# The primitives of these take arrays and numbers, and no lists.
composite(np.ndim)(lambda a: np.asarray(a).ndim)
composite(np.shape)(lambda a: np.asarray(a).shape)
composite(np.size)(lambda a, axis=None: np.size(np.asarray(a), axis))
composite(np.ravel)(lambda a: np.ravel(np.asarray(a)))
composite(np.reshape)(lambda a, shape: np.reshape(np.asarray(a), shape))
composite(np.transpose)(lambda a, axes=None: np.transpose(np.asarray(a), axes))
composite(np.broadcast_to)(lambda array, shape: np.broadcast_to(np.asarray(array), shape))


def with_rank(a: Any, rank: int) -> Any:
    """`a` with leading axes of length 1, if it has fewer than `rank`."""
    a = np.asanyarray(a)
    return a if a.ndim >= rank else a[(None,) * (rank - a.ndim)]


def as_volume(a: Any) -> Any:
    a = with_rank(a, 2)
    return a[..., None] if a.ndim == 2 else a


def _one_or_all(arrays: list[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else tuple(arrays)


@composite(np.atleast_1d)
def atleast_1d(*arys: Any) -> Any:
    return _one_or_all([with_rank(a, 1) for a in arys])


@composite(np.atleast_2d)
def atleast_2d(*arys: Any) -> Any:
    return _one_or_all([with_rank(a, 2) for a in arys])


@composite(np.atleast_3d)
def atleast_3d(*arys: Any) -> Any:
    return _one_or_all([as_volume(a) for a in arys])


def broadcast_shape(arrays: Any) -> Any:
    """The shape that these arrays have together, by arithmetic that keeps the rank static."""
    rank = max([a.ndim for a in arrays])
    shape = with_rank(arrays[0], rank).shape
    for a in arrays[1:]:
        sizes = with_rank(a, rank).shape
        shape = tuple([sizes[k] if shape[k] == 1 else shape[k] for k in range(rank)])
    return shape


@composite(np.broadcast_arrays)
def broadcast_arrays(*args: Any, subok: Any = False) -> Any:
    """An array that has the full shape stays writable."""
    arrays = [np.asanyarray(a) if subok else np.asarray(a) for a in args]
    shape = broadcast_shape(arrays)
    return tuple([a if a.shape == shape else np.broadcast_to(a, shape) for a in arrays])


@composite(np.flip)
def flip(m: Any, axis: Any = None) -> Any:
    m = np.asarray(m)
    axes = axes_in(m.ndim, axis)
    return m[tuple([slice(None, None, -1 if k in axes else None) for k in range(m.ndim)])]


@composite(np.flipud)
def flipud(m: Any) -> Any:
    return flip(m, 0)


@composite(np.fliplr)
def fliplr(m: Any) -> Any:
    return flip(m, 1)


@composite(np.rot90)
def rot90(m: Any, k: Any = 1, axes: Any = (0, 1)) -> Any:
    m = np.asarray(m)
    first, second = axes_in(m.ndim, axes)
    if first == second:
        raise ValueError("Axes must be different.")
    if k % 2 == 0:
        return m[:] if k % 4 == 0 else flip(m, (first, second))
    return np.swapaxes(flip(m, second) if k % 4 == 1 else flip(m, first), first, second)


@composite(np.rollaxis)
def rollaxis(a: Any, axis: Any, start: Any = 0) -> Any:
    axis = axis_in(a.ndim, axis)
    start = start if start == a.ndim else axis_in(a.ndim, start)
    return np.moveaxis(a, axis, start - 1 if axis < start else start)


@composite(np.matrix_transpose)
def matrix_transpose(x: Any, /) -> Any:
    return np.swapaxes(np.asarray(x), -1, -2)


@composite(np.array_split)
def array_split(ary: Any, indices_or_sections: Any, axis: Any = 0) -> Any:
    ary = np.asarray(ary)
    axis = axis_in(ary.ndim, axis)
    if isinstance(indices_or_sections, (tuple, list)) or np.ndim(indices_or_sections) > 0:
        cuts = list(indices_or_sections)
    else:
        sections = int(indices_or_sections)
        if sections <= 0:
            raise ValueError("number sections must be larger than 0.")
        each, extra = ary.shape[axis] // sections, ary.shape[axis] % sections
        cuts = [k * each + min(k, extra) for k in range(1, sections)]
    bounds = [None, *cuts, None]
    return [span(ary, axis, bounds[k], bounds[k + 1]) for k in range(len(cuts) + 1)]


@composite(np.split)
def split(ary: Any, indices_or_sections: Any, axis: Any = 0) -> Any:
    if not isinstance(indices_or_sections, (tuple, list)) and np.ndim(indices_or_sections) == 0:
        if np.shape(ary)[axis] % indices_or_sections != 0:
            raise ValueError("array split does not result in an equal division")
    return array_split(ary, indices_or_sections, axis)


@composite(np.hsplit)
def hsplit(ary: Any, indices_or_sections: Any) -> Any:
    return split(ary, indices_or_sections, 1 if np.ndim(ary) > 1 else 0)


@composite(np.vsplit)
def vsplit(ary: Any, indices_or_sections: Any) -> Any:
    return split(ary, indices_or_sections, 0)


@composite(np.dsplit)
def dsplit(ary: Any, indices_or_sections: Any) -> Any:
    return split(ary, indices_or_sections, 2)
