"""Products of vectors and tensors that are not one matrix product."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.registry import METHODS, composite
from s2sad.rules.arrays.axes import axes_in, conjugated, count_over, seldom
from s2sad.rules.arrays.reshaping import with_rank


@composite(np.tensordot)
def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if not isinstance(axes, (tuple, list)) and np.ndim(axes) == 0:
        axes = tuple(range(-axes, 0)), tuple(range(axes))
    of_a, of_b = axes_in(a.ndim, axes[0]), axes_in(b.ndim, axes[1])
    if tuple([a.shape[k] for k in of_a]) != tuple([b.shape[k] for k in of_b]):
        raise ValueError("shape-mismatch for sum")
    rows = tuple([k for k in range(a.ndim) if k not in of_a])
    columns = tuple([k for k in range(b.ndim) if k not in of_b])
    left = np.reshape(np.transpose(a, rows + of_a), (count_over(a, rows), count_over(a, of_a)))
    right = np.reshape(np.transpose(b, of_b + columns), (count_over(b, of_b), count_over(b, columns)))
    return np.reshape(left @ right, tuple([a.shape[k] for k in rows] + [b.shape[k] for k in columns]))


@composite(np.inner)
def inner(a: Any, b: Any, /) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if a.ndim == 0 or b.ndim == 0:
        return a * b
    return a @ b.T if b.ndim <= 2 else tensordot(a, b, (-1, -1))


@composite(np.vdot)
def vdot(a: Any, b: Any, /) -> Any:
    return conjugated(np.ravel(a)) @ np.ravel(b)


@composite(np.vecdot)
def vecdot(x1: Any, x2: Any, /, *, axis: Any = -1, keepdims: Any = False) -> Any:
    a, b = np.moveaxis(np.asarray(x1), axis, -1), np.moveaxis(np.asarray(x2), axis, -1)
    if a.shape[-1] != b.shape[-1]:
        raise ValueError("the vectors of vecdot differ in length")
    total = np.sum(conjugated(a) * b, -1)
    return np.expand_dims(total, axis) if keepdims else total


if hasattr(np, "matvec"):  # since NumPy 2.2

    @composite(np.matvec)
    def matvec(x1: Any, x2: Any, /) -> Any:
        return (np.asarray(x1) @ np.asarray(x2)[..., None])[..., 0]

    @composite(np.vecmat)
    def vecmat(x1: Any, x2: Any, /) -> Any:
        return (conjugated(np.asarray(x1))[..., None, :] @ np.asarray(x2))[..., 0, :]


@composite(np.kron)
def kron(a: Any, b: Any) -> Any:
    rank = max(np.ndim(a), np.ndim(b))
    a, b = with_rank(a, rank), with_rank(b, rank)
    if rank == 0:
        return a * b
    blocks = a[(slice(None), None) * rank] * b[(None, slice(None)) * rank]
    return np.reshape(blocks, tuple([a.shape[k] * b.shape[k] for k in range(rank)]))


def _components(v: Any) -> Any:
    """A vector of two components lies in the plane z = 0."""
    if v.shape[-1] != 2 and v.shape[-1] != 3:
        raise ValueError("incompatible dimensions for cross product (dimension must be 2 or 3)")
    v = np.moveaxis(v, -1, 0)
    return v[0], v[1], v[2] if len(v) == 3 else np.zeros(v.shape[1:], v.dtype)[()]


@composite(np.cross)
def cross(a: Any, b: Any, axisa: Any = -1, axisb: Any = -1, axisc: Any = -1, axis: Any = None) -> Any:
    if axis is not None:
        axisa, axisb, axisc = axis, axis, axis
    a, b = np.moveaxis(np.asarray(a), axisa, -1), np.moveaxis(np.asarray(b), axisb, -1)
    ax, ay, az = _components(a)
    bx, by, bz = _components(b)
    z = ax * by - ay * bx
    if seldom(a.shape[-1] == 2 and b.shape[-1] == 2, "a cross product in the plane"):
        return z
    return np.stack((ay * bz - az * by, az * bx - ax * bz, z), axisc)


@composite(np.trace)
def trace(a: Any, offset: Any = 0, axis1: Any = 0, axis2: Any = 1, dtype: Any = None) -> Any:
    return np.sum(np.diagonal(np.asarray(a, dtype), offset, axis1, axis2), -1)


METHODS.update(trace=np.trace)
