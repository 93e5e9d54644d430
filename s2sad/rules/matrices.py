"""The functions of `np.linalg` that are plain expressions: norms, powers and reshaped solves."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.registry import composite


def adjoint_of(a: Any) -> Any:
    """The conjugate transpose of each matrix."""
    return np.conjugate(np.swapaxes(a, -1, -2))


def as_inexact(a: Any) -> Any:
    a = np.asarray(a)
    return a if a.dtype.kind in "fc" else a.astype(float)


def identity_like(a: Any) -> Any:
    return np.eye(a.shape[-1], dtype=a.dtype)


def mirrored(a: Any, lower: bool, hermitian: bool = True) -> Any:
    """The Hermitian or symmetric matrix that one triangle of `a` stands for."""
    half, diagonal = np.tril(a, -1) if lower else np.triu(a, 1), np.tril(np.triu(a))
    if hermitian:
        return half + adjoint_of(half) + np.real(diagonal)
    return half + np.swapaxes(half, -1, -2) + diagonal


def squared(x: Any) -> Any:
    """The square of the modulus, with the curvature at 0 that `abs` would lose."""
    return np.real(np.conjugate(x) * x) if x.dtype.kind == "c" else x * x


def _root(total: Any, degree: Any) -> Any:
    """A root with slope 0 at 0."""
    zero = total == 0
    root = (
        np.sqrt(total + zero) if isinstance(degree, int) and degree == 2 else (total + zero) ** (1 / degree)
    )
    return root * ~zero


def _vector_norm(x: Any, ord: Any, axis: Any, keepdims: bool) -> Any:
    """An order of 1 or 2 that is a float takes the general form: it may be a variable too."""
    if isinstance(ord, str):
        raise ValueError(f"Invalid norm order '{ord}' for vectors")
    if ord is None or (isinstance(ord, int) and ord == 2):
        return _root(np.sum(squared(x), axis, keepdims=keepdims), 2)
    size = np.abs(x)
    if isinstance(ord, int) and ord == 1:
        return np.sum(size, axis, keepdims=keepdims)
    if ord == 0:
        return np.sum(np.sign(size), axis, keepdims=keepdims)
    if ord == np.inf:
        return _largest(size, axis, keepdims)
    if ord == -np.inf:
        return np.min(size, axis, keepdims=keepdims)
    if ord == 2:
        powers = squared(x) ** (ord / 2)
    elif ord > 1:
        powers = size**ord
    else:  # the power has no finite slope at 0, where that of `abs` is 0
        powers = np.where(size == 0, 0.0 if ord > 0 else np.inf, (size + (size == 0)) ** ord)
    return _root(np.sum(powers, axis, keepdims=keepdims), ord).astype(size.dtype)


def _largest(size: Any, axis: Any, keepdims: bool) -> Any:
    """The maximum of numbers that are not negative, which is 0 if there are none."""
    return np.max(size, axis, keepdims=keepdims) if size.size else np.sum(size, axis, keepdims=keepdims)


def _matrix_norm(x: Any, ord: Any, rows: int, columns: int) -> Any:
    """The result keeps both axes."""
    if ord is None or ord in ("f", "fro"):
        return _vector_norm(x, None, (rows, columns), True)
    if ord in ("nuc", 2, -2):
        values = np.linalg.svdvals(np.moveaxis(x, (rows, columns), (-2, -1)))
        chosen = _vector_norm(values, 1 if ord == "nuc" else ord * np.inf, -1, False)
        return np.expand_dims(chosen, (rows, columns))
    if ord not in (1, -1, np.inf, -np.inf):
        raise ValueError("Invalid norm order for matrices.")
    sums = np.sum(np.abs(x), rows if abs(ord) == 1 else columns, keepdims=True)
    return _largest(sums, (rows, columns), True) if ord > 0 else np.min(sums, (rows, columns), keepdims=True)


@composite(np.linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_inexact(x)
    if ord is None and axis is None:
        return _vector_norm(x, None, None, keepdims)
    axes = tuple(range(x.ndim)) if axis is None else axis if isinstance(axis, tuple) else (axis,)
    if len(axes) == 1:
        return _vector_norm(x, ord, axes[0], keepdims)
    if len(axes) != 2:
        raise ValueError("Improper number of dimensions to norm.")
    return np.sum(_matrix_norm(x, ord, axes[0], axes[1]), axes, keepdims=keepdims)


@composite(np.linalg.vector_norm)
def vector_norm(x: Any, /, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    return _vector_norm(as_inexact(x), ord, axis, keepdims)


@composite(np.linalg.matrix_norm)
def matrix_norm(x: Any, /, *, keepdims: bool = False, ord: Any = "fro") -> Any:
    return norm(x, ord, (-2, -1), keepdims)


@composite(np.linalg.cond)
def cond(x: Any, p: Any = None) -> Any:
    if p is None or p in (2, -2):
        values = np.linalg.svdvals(x)
        largest, least = np.max(values, -1), np.min(values, -1)
        return least / largest if p == -2 else largest / least
    return matrix_norm(x, ord=p) * matrix_norm(np.linalg.inv(x), ord=p)


@composite(np.linalg.matrix_power)
def matrix_power(a: Any, n: int) -> Any:
    a = np.asarray(a)
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise ValueError("Last 2 dimensions of the array must be square")
    if not isinstance(n, (int, np.integer)):
        raise TypeError("exponent must be an integer")
    if n == 0:
        return np.zeros_like(a) + identity_like(a)
    square = np.linalg.inv(a) if n < 0 else a
    power, left = square, abs(n) - 1
    while left > 0:
        if left % 2 == 1:
            power = power @ square
        left = left // 2
        if left > 0:
            square = square @ square
    return power


@composite(np.linalg.multi_dot)
def multi_dot(arrays: Any) -> Any:
    """From the end that is a vector, which is the cheap order."""
    if len(arrays) < 2:
        raise ValueError("Expecting at least two arrays.")
    from_right = np.ndim(arrays[-1]) == 1
    product = arrays[-1] if from_right else arrays[0]
    for factor in arrays[-2::-1] if from_right else arrays[1:]:
        product = np.dot(factor, product) if from_right else np.dot(product, factor)
    return product


@composite(np.linalg.tensorsolve)
def tensorsolve(a: Any, b: Any, axes: Any = None) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if axes is not None:
        a = np.moveaxis(a, axes, tuple(range(-len(axes), 0)))
    return np.reshape(np.linalg.solve(np.reshape(a, (b.size, -1)), np.ravel(b)), a.shape[b.ndim :])


@composite(np.linalg.tensorinv)
def tensorinv(a: Any, ind: int = 2) -> Any:
    a = np.asarray(a)
    if ind <= 0:
        raise ValueError("Invalid ind argument.")
    rows = 1
    for length in a.shape[:ind]:
        rows = rows * length
    return np.reshape(np.linalg.inv(np.reshape(a, (rows, -1))), a.shape[ind:] + a.shape[:ind])
