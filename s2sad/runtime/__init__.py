"""The few helpers that generated code calls.

Each needs NumPy and the other helpers alone, because its source is written into emitted modules.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.runtime.arguments import (  # noqa: F401
    require_apart,
    take_array,
    take_cotangents,
    take_entries,
    take_like,
    take_number,
    take_real,
)


def unbroadcast(adjoint: Any, shape: Any) -> Any:
    """Sum `adjoint` over the axes along which an array of this shape was broadcast."""
    wide = adjoint.shape if isinstance(adjoint, np.ndarray) else ()
    if wide == shape:
        return adjoint
    if not shape:
        return np.sum(adjoint)
    extra = len(wide) - len(shape)
    if extra < 0:  # an assignment drops leading axes of length 1
        return np.reshape(unbroadcast(adjoint, shape[-extra:]), shape)
    axes = [k for k in range(len(wide)) if k < extra or shape[k - extra] != wide[k]]
    return np.reshape(np.sum(adjoint, axis=tuple(axes)), shape)


def is_ordinary(factor: Any) -> Any:
    """Whether no entry is 0, infinite or NaN."""
    if not isinstance(factor, np.ndarray):
        return 0 < abs(factor) < np.inf
    return np.count_nonzero(np.isfinite(factor)) == np.count_nonzero(factor != 0) == factor.size


def times(a: Any, b: Any) -> Any:
    """A product that is 0 where either factor is, even if the other is not finite."""
    if isinstance(a, float) and isinstance(b, float):
        return a * b if a and b else 0.0
    ranks = getattr(a, "ndim", 0), getattr(b, "ndim", 0)
    if ranks[0] != ranks[1] and is_ordinary(a if ranks[0] < ranks[1] else b):
        return a * b
    with np.errstate(invalid="ignore"):
        product = a * b
    return np.where((a == 0) | (b == 0), 0, product)[()] if np.isnan(product).any() else product


def over(derivative: Any, divisor: Any) -> Any:
    """A quotient that is 0 where `derivative` is, even if `divisor` is 0 or NaN."""
    if isinstance(derivative, float) and isinstance(divisor, float) and (divisor or not derivative):
        return derivative / divisor if derivative else 0.0
    if getattr(derivative, "ndim", 0) > getattr(divisor, "ndim", 0) and is_ordinary(divisor):
        return derivative / divisor
    with np.errstate(invalid="ignore"):
        quotient = np.divide(derivative, divisor)
    return np.where(derivative == 0, 0, quotient)[()] if np.isnan(quotient).any() else quotient


def as_real(x: Any) -> Any:
    """A number as a float, and anything else as an array of floats."""
    if isinstance(x, (int, float)):
        return float(x)
    x = np.asarray(x)
    return x if x.dtype.kind == "f" else x.astype(float, casting="same_kind")


def own(x: Any) -> Any:
    """`x` in memory of its own."""
    return x.copy() if isinstance(x, np.ndarray) else x


def remake(cls: Any, **fields: Any) -> Any:
    """An instance of a dataclass with these fields, whatever its constructor would check or derive."""
    instance = object.__new__(cls)
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
    return instance


def matmul_left(adjoint: Any, b: Any, shape: Any) -> Any:
    """The adjoint of `a` in `a @ b`, for any ranks; `shape` is that of `a`."""
    if np.ndim(b) == 1:
        return np.multiply.outer(adjoint, b)
    if len(shape) == 1:
        return unbroadcast((b @ adjoint[..., None])[..., 0], shape)
    return unbroadcast(adjoint @ np.swapaxes(b, -1, -2), shape)


def matmul_right(adjoint: Any, a: Any, shape: Any) -> Any:
    """The adjoint of `b` in `a @ b`, for any ranks; `shape` is that of `b`."""
    if len(shape) == 1:
        return np.tensordot(adjoint, a, np.ndim(adjoint))
    if np.ndim(a) == 1:
        return a[:, None] * adjoint[..., None, :]
    return unbroadcast(np.swapaxes(a, -1, -2) @ adjoint, shape)


def dot_left(adjoint: Any, b: Any, shape: Any) -> Any:
    """The adjoint of `a` in `np.dot(a, b)`, for any ranks; `shape` is that of `a`."""
    if not shape or np.ndim(b) == 0:
        return unbroadcast(adjoint * b, shape)
    return np.tensordot(adjoint, np.moveaxis(b, max(np.ndim(b) - 2, 0), -1), np.ndim(b) - 1)


def dot_right(adjoint: Any, a: Any, shape: Any) -> Any:
    """The adjoint of `b` in `np.dot(a, b)`, for any ranks; `shape` is that of `b`."""
    if not shape or np.ndim(a) == 0:
        return unbroadcast(adjoint * a, shape)
    shared = np.tensordot(np.moveaxis(a, -1, 0), adjoint, np.ndim(a) - 1)
    return np.moveaxis(shared, 0, max(len(shape) - 2, 0))


def add_rows(array: Any, index: Any, rows: Any) -> None:
    """`np.add.at(array, index, rows)` for a matrix, by way of NumPy's much faster loop for vectors."""
    width = array.shape[1]
    if rows.size < 200 or rows.shape != (len(index), width) or not array.flags.c_contiguous:
        np.add.at(array, index, rows)
    else:
        entries = index.astype(np.intp)[:, None] * width + np.arange(width)
        np.add.at(array.reshape(-1), entries.reshape(-1), rows.reshape(-1))


def last_writes(shape: Any, index: Any) -> Any:
    """Which of the writes `a[index] = ...` survive, where the index names an entry more than once."""
    writer = np.empty(shape, np.intp)
    order = np.arange(np.size(writer[index])).reshape(np.shape(writer[index]))
    writer[index] = order
    return writer[index] == order


def solve_triangle(a: Any, b: Any, lower: bool) -> Any:
    """`np.linalg.solve` by substitution, for a matrix whose other triangle holds zeros."""
    if np.ndim(b) == 1:
        return solve_triangle(a, b[:, None], lower)[..., 0]
    half = a.shape[-1] // 2
    if half < 24 or a.shape[-1] != b.shape[-2]:  # LAPACK does not pivot in an upper triangle
        order = slice(None, None, -1 if lower else 1)
        return np.ascontiguousarray(np.linalg.solve(a[..., order, order], b[..., order, :])[..., order, :])
    first, second = (slice(half), slice(half, None))[:: 1 if lower else -1]
    known = solve_triangle(a[..., first, first], b[..., first, :], lower)
    rest = solve_triangle(a[..., second, second], b[..., second, :] - a[..., second, first] @ known, lower)
    return np.concatenate((known, rest) if lower else (rest, known), axis=-2)


def resolution(values: Any) -> Any:
    """The distance below which two eigenvalues or singular values may differ by rounding alone."""
    return 50 * np.finfo(values.dtype).eps * np.max(np.abs(values), axis=-1, keepdims=True, initial=0)


def eigenpairs(a: Any, uplo: Any, distinct: bool) -> Any:
    """The eigenvalues of a symmetric matrix in a row, above its eigenvectors."""
    w, v = np.linalg.eigh(a, uplo)
    if distinct and np.any(np.diff(w) <= resolution(w)):
        raise ZeroDivisionError("this derivative divides by the gaps between eigenvalues, and one is 0")
    return np.concatenate([w[..., None, :], v], axis=-2)


def singular_triples(a: Any, distinct: bool) -> Any:
    """The singular values in a row, above the left and then the right singular vectors."""
    u, s, vh = np.linalg.svd(a, full_matrices=False)
    if distinct and np.any(-np.diff(s, append=0) <= resolution(s)):
        raise ZeroDivisionError("this derivative divides by the singular values and their gaps, and one is 0")
    return np.concatenate([s[..., None, :], u, np.swapaxes(vh, -1, -2)], axis=-2)


def cofactors(a: Any) -> Any:
    """The cofactor matrix, which is the gradient of the determinant, of singular matrices too."""
    determinant = np.linalg.det(a)
    if a.ndim == 2 and a.size and abs(determinant) > 1e-10 * np.vdot(a, a).real ** (len(a) / 2):
        return determinant * np.linalg.inv(a).T
    if np.all(np.abs(determinant) > 1e-10 * np.prod(np.linalg.norm(a, axis=-1), axis=-1)):
        return determinant[..., None, None] * np.swapaxes(np.linalg.inv(a), -1, -2)
    if not np.all(np.isfinite(a)):
        return a * np.nan
    u, s, vh = np.linalg.svd(a)
    others = np.prod(np.where(np.eye(a.shape[-1], dtype=bool), 1, s[..., None, :]), axis=-1)
    sign = np.linalg.det(u) * np.linalg.det(vh)
    return sign[..., None, None] * np.conj((u * others[..., None, :]) @ vh)


def cofactors_tangent(a: Any, direction: Any) -> Any:
    """The derivative of `cofactors` at `a` along `direction`, at singular matrices too."""
    u, s, vh = np.linalg.svd(a)
    turned = np.conj(np.swapaxes(u, -1, -2)) @ direction @ np.conj(np.swapaxes(vh, -1, -2))
    eye = np.eye(a.shape[-1], dtype=bool)
    others = ~eye * np.prod(np.where(eye[:, None] | eye, 1, s[..., None, None, :]), axis=-1)
    diagonal = others @ np.diagonal(turned, axis1=-2, axis2=-1)[..., None]
    inner = eye * diagonal - others * np.swapaxes(turned, -1, -2)
    sign = np.linalg.det(u) * np.linalg.det(vh)
    return sign[..., None, None] * (np.conj(u) @ inner @ np.conj(vh))


def require_memory(size: int, what: str, advice: str) -> None:
    """Refuse to take `size` bytes where the system says that it has fewer to give."""
    if size < 1 << 26:
        return
    for path, label, unit in (("/proc/meminfo", "MemAvailable:", 1024), ("/sys/fs/cgroup/memory.max", "", 1)):
        try:
            with open(path) as file:
                free = int(file.read().split(label or None)[bool(label)].split()[0]) * unit
        except (OSError, ValueError, IndexError):
            continue
        if size > free:
            raise MemoryError(f"There is no room for {what}: it takes {size / 1e9:,.1f} GB. {advice}")


def new_matrix(rows: int, columns: int, dtype: Any) -> Any:
    """Zeros. A system may promise more memory than it has, and end the process that then uses it."""
    what = f"a dense matrix of {rows:,} by {columns:,}"
    advice = "Pass sparse=True if most of its entries are 0, or take products with hvp, jvp or vjp."
    require_memory(int(rows) * int(columns) * np.dtype(dtype).itemsize, what, advice)
    # Until one large block has been freed, glibc gives the temporaries of each call back to the system, and
    # to fault them in again doubles the time of a small matrix.
    np.empty(1 << 22, np.uint8)
    try:
        return np.zeros((rows, columns), dtype)
    except MemoryError:
        raise MemoryError(f"There is no room for {what}. {advice}") from None


def stop_gradient(x: Any) -> Any:
    """Return `x`, and pass no derivative."""
    return x


def polygamma(order: int, x: float) -> float:
    """Derivative `order + 1` of `math.lgamma` at a number."""
    x, total, sign = float(x), 0.0, 1.0 if order % 2 else -1.0
    factorial = 1.0
    for k in range(2, order + 1):
        factorial *= k
    if order == 0 and x < -20:
        x, total = 1 - x, np.pi / np.tan(np.pi * (x % 1))
    elif x < -1e6:
        return np.nan
    while x < 20:
        total += x ** -(order + 1)
        x += 1
    # The Euler-Maclaurin formula gives the rest of the sum.
    total += (x**-order / order if order else -np.log(x)) + x ** -(order + 1) / 2
    term, k = (order + 1) * x ** -(order + 2) / 2, 2
    for bernoulli in (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6):
        total += bernoulli * term
        term *= (order + k) * (order + k + 1) / ((k + 1) * (k + 2) * x * x)
        k += 2
    return float(sign * factorial * total)


def random_signs(generator: Any, shape: Any) -> Any:
    """Independent draws of -1.0 and 1.0, at one random bit for each."""
    if not shape:
        return np.float64(1.0 if generator.random() < 0.5 else -1.0)
    signs = np.empty(shape)
    words = generator.integers(0, 2**64, signs.size // 64 + 1, np.uint64)
    signs.reshape(-1)[:] = 1 - 2 * np.unpackbits(words.view(np.uint8), count=signs.size).view(np.int8)
    return signs


def random_normals(generator: Any, shape: Any) -> Any:
    return generator.standard_normal(shape)[()]


def joint_ranks(*arrays: Any) -> Any:
    """Stand-ins for the entries of some arrays, in the same order, but with ties broken by their tangents.

    Each array is followed by its tangent. A NaN stays NaN.
    """
    values = np.concatenate([np.ravel(x) for x in arrays[::2]])
    pairs = zip(arrays[::2], arrays[1::2], strict=True)
    tangents = np.concatenate([np.broadcast_to(dot, np.shape(x)).ravel() for x, dot in pairs])
    order = np.lexsort((tangents, values))
    values, tangents, ranks = values[order], tangents[order], np.zeros(order.size)
    ranks[order[1:]] = np.cumsum((values[1:] != values[:-1]) | (tangents[1:] != tangents[:-1]))
    ranks[order[np.isnan(values)]] = np.nan
    parts = np.split(ranks, np.cumsum([np.size(x) for x in arrays[::2]])[:-1])
    return [part.reshape(np.shape(x)) for part, x in zip(parts, arrays[::2], strict=True)]
