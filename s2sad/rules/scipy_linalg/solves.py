"""Dense solves, and the factorizations that serve them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from s2sad.activity import detached, refuse
from s2sad.registry import composite
from s2sad.rules.matrices import adjoint_of, as_inexact, identity_like, mirrored
from s2sad.rules.perturbation import implicit, snapshot
from s2sad.runtime import solve_triangle, stop_gradient


def checked(a: Any, check_finite: bool) -> Any:
    a = as_inexact(a)
    if check_finite and not np.all(np.isfinite(a)):
        raise ValueError("array must not contain infs or NaNs")
    return a


def _triangle(a: Any, lower: bool, unit_diagonal: bool = False) -> Any:
    if unit_diagonal:
        return (np.tril(a, -1) if lower else np.triu(a, 1)) + identity_like(a)
    return np.tril(a) if lower else np.triu(a)


def _as_assumed(a: Any, assume_a: Any, lower: bool) -> Any:
    """The matrix that the entries which SciPy reads stand for."""
    if assume_a is None or assume_a in ("general", "gen", "banded"):
        return a
    if assume_a in ("symmetric", "sym"):
        return mirrored(a, lower, False)
    if assume_a in ("hermitian", "her", "positive definite", "pos"):
        return mirrored(a, lower)
    if assume_a in ("lower triangular", "upper triangular"):
        return _triangle(a, assume_a == "lower triangular")
    if assume_a in ("diagonal", "tridiagonal"):
        width = 0 if assume_a == "diagonal" else 1
        return np.tril(np.triu(a, -width), width)
    raise ValueError(f"{assume_a} is not a recognized matrix structure")


def _solve_factored(factor: Any, b: Any) -> Any:
    """Solve with a lower Cholesky factor."""
    columns = b[:, None] if b.ndim == 1 else b
    x = solve_triangle(adjoint_of(factor), solve_triangle(factor, columns, True), False)
    return x[..., 0] if b.ndim == 1 else x


@composite(scipy.linalg.solve)
def solve(
    a: Any,
    b: Any,
    lower: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    assume_a: Any = None,
    transposed: bool = False,
) -> Any:
    a = _as_assumed(np.atleast_2d(checked(a, check_finite)), assume_a, lower)
    b = np.atleast_1d(checked(b, check_finite))
    a = np.swapaxes(a, -1, -2) if transposed else a
    if assume_a in ("positive definite", "pos"):
        return _solve_factored(np.linalg.cholesky(a), b)
    return np.linalg.solve(a, b)


@composite(scipy.linalg.inv)
def inv(
    a: Any, overwrite_a: bool = False, check_finite: bool = True, *, assume_a: Any = None, lower: bool = False
) -> Any:
    a = checked(a, check_finite)
    if assume_a == "pos":
        return solve(a, identity_like(a), lower, check_finite=False, assume_a="pos")
    return np.linalg.inv(_as_assumed(a, assume_a, lower))


@composite(scipy.linalg.det)
def det(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    """SciPy returns double precision for any input."""
    a = checked(a, check_finite)
    return np.linalg.det(a.astype(complex if a.dtype.kind == "c" else float))


@composite(scipy.linalg.norm)
def norm(a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, check_finite: bool = True) -> Any:
    a = checked(a, check_finite)
    if a.ndim != 1 or axis is not None or keepdims or not (ord is None or ord == 2):
        return np.linalg.norm(a, ord, axis, keepdims)
    largest = np.linalg.norm(stop_gradient(a), np.inf)  # BLAS scales too, so that no square overflows.
    scale = np.where((largest > 0) & (largest < np.inf), largest, 1)
    return scale * np.linalg.norm(a / scale, ord)


def _solve_triangular(triangle: Any, b: Any, trans: Any, lower: bool) -> Any:
    if trans in (0, "N"):
        return solve_triangle(triangle, b, lower)
    if trans not in (1, "T", 2, "C"):
        raise ValueError("trans has to be 0, 1, 2, 'N', 'T' or 'C'")
    flipped = np.swapaxes(triangle, -1, -2) if trans in (1, "T") else adjoint_of(triangle)
    return solve_triangle(flipped, b, not lower)


@composite(scipy.linalg.solve_triangular)
def solve_triangular(
    a: Any,
    b: Any,
    trans: Any = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    triangle = _triangle(checked(a, check_finite), lower, unit_diagonal)
    return _solve_triangular(triangle, checked(b, check_finite), trans, lower)


@composite(scipy.linalg.cholesky)
def cholesky(a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return np.linalg.cholesky(np.atleast_2d(checked(a, check_finite)), upper=not lower)


_KEEPS_TRIANGLE = bool(scipy.linalg.cho_factor(np.array([[2.0, 1.0], [1.0, 2.0]]))[0][1, 0])
"""Before SciPy 1.18, `cho_factor` leaves the other triangle as it was. Since then it holds zeros."""


@composite(scipy.linalg.cho_factor)
def cho_factor(a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    a = np.atleast_2d(checked(a, check_finite))
    factor = np.linalg.cholesky(a, upper=not lower)
    if _KEEPS_TRIANGLE:
        factor = factor + (np.triu(a, 1) if lower else np.tril(a, -1))
    flag = np.full(a.shape[:-2], lower) if a.ndim > 2 else lower
    return factor, flag


@composite(scipy.linalg.cho_solve)
def cho_solve(c_and_lower: Any, b: Any, overwrite_b: bool = False, check_finite: bool = True) -> Any:
    c, lower = c_and_lower
    c = checked(c, check_finite)
    return _solve_factored(np.tril(c) if lower else adjoint_of(np.triu(c)), checked(b, check_finite))


def _packed_factors(a: Any, packed: Any) -> Any:
    """The constant LU factors of `a`, which needs no pivoting, with their derivatives."""
    rows, columns = a.shape[-2:]
    rank = min(rows, columns)
    if np.any(np.diagonal(packed, 0, -2, -1) == 0):
        refuse(
            "This matrix is singular, so its LU factors have no derivative.", "For a determinant, use det."
        )

    def residual(factors: Any) -> Any:
        lower, upper = _unpacked(factors)
        return lower @ upper - a

    lower, upper = _unpacked(packed)
    left = np.tril(lower @ np.eye(rank, rows, dtype=packed.dtype), -1) + np.eye(rows, dtype=packed.dtype)
    right = np.eye(columns, rank, dtype=packed.dtype) @ upper
    right[..., rank:, rank:] = np.eye(columns - rank)

    def solve(change: Any) -> Any:
        halfway = adjoint_of(solve_triangle(left, change, True))
        inner = adjoint_of(solve_triangle(adjoint_of(right), halfway, True))
        return left @ np.tril(inner, -1) + np.triu(inner) @ right

    return implicit(packed, residual, solve)


def _unpacked(packed: Any) -> tuple[Any, Any]:
    rank = min(packed.shape[-2:])
    unit = np.eye(packed.shape[-2], rank, dtype=packed.dtype)
    return np.tril(packed[..., :rank], -1) + unit, np.triu(packed[..., :rank, :])


def _row_order(pivots: Any, rows: int) -> Any:
    """The order in which LAPACK's interchanges leave the rows."""
    order = np.empty((*pivots.shape[:-1], rows), np.intp)
    for index in np.ndindex(pivots.shape[:-1]):
        current = list(range(rows))
        for k, other in enumerate(pivots[index].tolist()):
            current[k], current[other] = current[other], current[k]
        order[index] = current
    return order


def _take_rows(a: Any, order: Any) -> Any:
    batch = np.broadcast_shapes(a.shape[:-2], order.shape[:-1])
    order = np.broadcast_to(order, batch + order.shape[-1:])
    return np.take_along_axis(np.broadcast_to(a, batch + a.shape[-2:]), order[..., None], -2)


@composite(scipy.linalg.lu_factor)
def lu_factor(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    a = as_inexact(a)
    packed, pivots = detached(scipy.linalg.lu_factor, a, check_finite=check_finite)
    return _packed_factors(_take_rows(a, detached(_row_order, pivots, a.shape[-2])), packed), pivots


@composite(scipy.linalg.lu)
def lu(
    a: Any,
    permute_l: bool = False,
    overwrite_a: bool = False,
    check_finite: bool = True,
    p_indices: bool = False,
) -> Any:
    a = as_inexact(a)
    packed, pivots = lu_factor(a, check_finite=check_finite)
    lower, upper = _unpacked(packed)
    places = np.argsort(detached(_row_order, pivots, a.shape[-2]), axis=-1)
    if permute_l:
        return _take_rows(lower, places), upper
    permutation = places.astype(np.int32) if p_indices else np.eye(a.shape[-2], dtype=a.real.dtype)[places]
    return permutation, lower, upper


@composite(scipy.linalg.lu_solve)
def lu_solve(
    lu_and_piv: Any, b: Any, trans: int = 0, overwrite_b: bool = False, check_finite: bool = True
) -> Any:
    packed, b = as_inexact(lu_and_piv[0]), checked(b, check_finite)
    order = detached(_row_order, snapshot(lu_and_piv[1]), packed.shape[-1])
    (lower, upper), x = _unpacked(packed), b[:, None] if b.ndim == 1 else b
    if x.shape[-2] != packed.shape[-1]:
        raise ValueError(f"Shapes of lu {packed.shape} and b {b.shape} are incompatible")
    if trans == 0:
        x = solve_triangle(upper, solve_triangle(lower, _take_rows(x, order), True), False)
    else:
        x = _solve_triangular(lower, _solve_triangular(upper, x, trans, False), trans, True)
        x = _take_rows(x, np.argsort(order, axis=-1))
    return x[..., 0] if b.ndim == 1 else x
