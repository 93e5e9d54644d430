"""Eigenvalues, singular values and QR factors, with SciPy's own signs and order."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from s2sad.activity import detached, refuse
from s2sad.activity.reach import inactive
from s2sad.registry import composite
from s2sad.rules import factorizations, spectra
from s2sad.rules.matrices import adjoint_of, as_inexact, identity_like, mirrored
from s2sad.rules.perturbation import with_value
from s2sad.rules.scipy_linalg.solves import checked
from s2sad.runtime import solve_triangle


def _standard_form(a: Any, b: Any, lower: bool, kind: int) -> tuple[Any, Any]:
    """A Hermitian matrix with the eigenvalues of the pencil, and the map from its eigenvectors to those."""
    a = mirrored(as_inexact(a), lower)
    if b is None:
        return a, None
    factor = np.linalg.cholesky(mirrored(as_inexact(b), lower))
    inverse = solve_triangle(factor, identity_like(factor), True)
    matrix = inverse @ a @ adjoint_of(inverse) if kind == 1 else adjoint_of(factor) @ a @ factor
    return matrix, factor if kind == 3 else adjoint_of(inverse)


def _hermitian(matrix: Any, basis: Any, found: Any, start: Any, lower: bool) -> Any:
    """The derivatives of the constant result `found`, which covers the eigenvalues from `start` on."""
    only_values = isinstance(found, np.ndarray)
    values = found if only_values else found[0]
    w, v = detached(np.linalg.eigh, matrix, "L" if lower else "U")
    first = np.sum(w <= start[0], axis=-1, keepdims=True) if isinstance(start, tuple) else start
    chosen = np.broadcast_to(first + np.arange(values.shape[-1]), values.shape)
    if only_values:
        return with_value(values, np.take_along_axis(spectra.hermitian_values(matrix, w, v), chosen, -1))
    w, v = spectra.hermitian_pairs(matrix, w, v, lower, basis)
    v = np.take_along_axis(v, chosen[..., None, :], -1)
    signs = np.sign(np.sum(np.conjugate(inactive(v)) * found[1], axis=-2, keepdims=True))
    return with_value(values, np.take_along_axis(w, chosen, -1)), with_value(
        found[1], v * (signs + (signs == 0))
    )


def _eigh(a: Any, b: Any, lower: bool, kind: int, by_index: Any, by_value: Any, **options: Any) -> Any:
    options |= {"lower": lower, "type": kind, "subset_by_index": by_index, "subset_by_value": by_value}
    found = detached(scipy.linalg.eigh, a, b, **options)
    start = tuple(by_value) if by_value is not None else 0 if by_index is None else int(by_index[0])
    return _hermitian(*_standard_form(a, b, lower, kind), found, start, lower)


@composite(scipy.linalg.eigh)
def eigh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    type: int = 1,
    check_finite: bool = True,
    subset_by_index: Any = None,
    subset_by_value: Any = None,
    driver: Any = None,
) -> Any:
    options = {"eigvals_only": eigvals_only, "check_finite": check_finite, "driver": driver}
    return _eigh(a, b, lower, type, subset_by_index, subset_by_value, **options)


@composite(scipy.linalg.eigvalsh)
def eigvalsh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    type: int = 1,
    check_finite: bool = True,
    subset_by_index: Any = None,
    subset_by_value: Any = None,
    driver: Any = None,
) -> Any:
    if b is None and subset_by_index is None and subset_by_value is None:
        return np.linalg.eigvalsh(checked(a, check_finite), "L" if lower else "U")
    options = {"eigvals_only": True, "check_finite": check_finite, "driver": driver}
    return _eigh(a, b, lower, type, subset_by_index, subset_by_value, **options)


@composite(scipy.linalg.eigh_tridiagonal)
def eigh_tridiagonal(
    d: Any,
    e: Any,
    eigvals_only: bool = False,
    select: Any = "a",
    select_range: Any = None,
    check_finite: bool = True,
    tol: float = 0.0,
    lapack_driver: str = "auto",
) -> Any:
    options = eigvals_only, select, select_range, check_finite, tol, lapack_driver
    found = detached(scipy.linalg.eigh_tridiagonal, d, e, *options)
    d, e = as_inexact(d), as_inexact(e)
    n = d.shape[-1]
    below = np.concatenate([e, np.zeros_like(e, shape=(*e.shape[:-1], 1))], axis=-1)
    half = d[..., None, :] * np.eye(n, dtype=d.dtype) + below[..., None, :] * np.eye(n, k=-1, dtype=e.dtype)
    choice = {0: "a", 1: "v", 2: "i"}.get(select) or select[0].lower()
    start = 0 if choice == "a" else tuple(select_range) if choice == "v" else int(select_range[0])
    return _hermitian(mirrored(half, True), None, found, start, True)


@composite(scipy.linalg.eigvalsh_tridiagonal)
def eigvalsh_tridiagonal(
    d: Any,
    e: Any,
    select: Any = "a",
    select_range: Any = None,
    check_finite: bool = True,
    tol: float = 0.0,
    lapack_driver: str = "auto",
) -> Any:
    return eigh_tridiagonal(d, e, True, select, select_range, check_finite, tol, lapack_driver)


def _quotient(a: Any, b: Any, values: Any) -> Any:
    if not np.all(np.isfinite(values)):
        refuse("This pencil has an infinite eigenvalue, which has no derivative.", "Exchange a and b.")
    return as_inexact(a) if b is None else np.linalg.solve(b, a)


@composite(scipy.linalg.eigvals)
def eigvals(a: Any, b: Any = None, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    values = detached(scipy.linalg.eigvals, a, b, check_finite=check_finite)
    return factorizations.in_order_of(values, _quotient(a, b, values))


@composite(scipy.linalg.eig)
def eig(
    a: Any,
    b: Any = None,
    left: bool = False,
    right: bool = True,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    if not left and not right:
        return eigvals(a, b, check_finite=check_finite)
    w, on_left, on_right = detached(scipy.linalg.eig, a, b, True, True, check_finite=check_finite)
    if b is not None and np.iscomplexobj(on_right):
        refuse(
            "The phase of a complex eigenvector of a pencil is arbitrary, so it has no derivative.",
            "Use eigvals, or the eigenvectors of np.linalg.solve(b, a).",
        )
    vectors, real = [], not np.iscomplexobj(on_right)
    if left:
        flipped = _quotient(adjoint_of(as_inexact(a)), None if b is None else adjoint_of(as_inexact(b)), w)
        vectors.append(spectra.general_pairs(flipped, np.real(w) if real else np.conjugate(w), on_left)[1])
    values, on_right = spectra.general_pairs(_quotient(a, b, w), np.real(w) if real else w, on_right)
    return with_value(w, values), *vectors, *[on_right] * right


@composite(scipy.linalg.svd)
def svd(
    a: Any,
    full_matrices: bool = True,
    compute_uv: bool = True,
    overwrite_a: bool = False,
    check_finite: bool = True,
    lapack_driver: str = "gesdd",
) -> Any:
    found = detached(
        scipy.linalg.svd, a, full_matrices and compute_uv, True, False, check_finite, lapack_driver
    )
    return (spectra.singular_triples if compute_uv else spectra.singular_values)(as_inexact(a), *found)


@composite(scipy.linalg.svdvals)
def svdvals(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return np.linalg.svdvals(checked(a, check_finite))


@composite(scipy.linalg.qr)
def qr(
    a: Any,
    overwrite_a: bool = False,
    lwork: Any = None,
    mode: str = "full",
    pivoting: bool = False,
    check_finite: bool = True,
) -> Any:
    if mode == "raw":
        refuse("scipy.linalg.qr has no derivative with mode='raw'.", "Use 'full', 'economic' or 'r'.")
    q, r, *order = detached(
        scipy.linalg.qr, a, False, lwork, "full" if mode == "r" else mode, pivoting, check_finite
    )
    a = np.take_along_axis(as_inexact(a), order[0][..., None, :], -1) if pivoting else as_inexact(a)
    q, r = factorizations.qr_factors(a, q, r)
    return (r, *order) if mode == "r" else (q, r, *order)


def _pseudo_inverse(a: Any, atol: Any, rtol: Any, found: Any) -> Any:
    rtol = factorizations.default_cutoff(a) if rtol is None else rtol
    model = factorizations.pseudo_inverse(a, atol or 0.0, rtol)
    return (
        with_value(found, model) if isinstance(found, np.ndarray) else (with_value(found[0], model), found[1])
    )


@composite(scipy.linalg.pinv)
def pinv(
    a: Any, *, atol: Any = None, rtol: Any = None, return_rank: bool = False, check_finite: bool = True
) -> Any:
    found = detached(
        scipy.linalg.pinv, a, atol=atol, rtol=rtol, return_rank=return_rank, check_finite=check_finite
    )
    return _pseudo_inverse(as_inexact(a), atol, rtol, found)


@composite(scipy.linalg.pinvh)
def pinvh(
    a: Any,
    atol: Any = None,
    rtol: Any = None,
    lower: bool = True,
    return_rank: bool = False,
    check_finite: bool = True,
) -> Any:
    found = detached(scipy.linalg.pinvh, a, atol, rtol, lower, return_rank, check_finite)
    return _pseudo_inverse(mirrored(as_inexact(a), lower), atol, rtol, found)


@composite(scipy.linalg.lstsq)
def lstsq(
    a: Any,
    b: Any,
    cond: Any = None,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    lapack_driver: Any = None,
) -> Any:
    found = detached(scipy.linalg.lstsq, a, b, cond, False, False, check_finite, lapack_driver)
    return factorizations.least_squares(a, b, found)
