"""The decompositions of `np.linalg`, and what is solved with them."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity.reach import detached, inactive, is_active
from s2sad.activity.refusals import refuse
from s2sad.registry import composite
from s2sad.rules import spectra
from s2sad.rules.matrices import adjoint_of, as_inexact, identity_like, mirrored, squared
from s2sad.rules.perturbation import undefined, variation, with_value
from s2sad.runtime import solve_triangle


@composite(np.linalg.eigh)
def eigh(a: Any, UPLO: str = "L") -> Any:
    found, lower = detached(np.linalg.eigh, a, UPLO), UPLO.upper() == "L"
    return type(found)(*spectra.hermitian_pairs(mirrored(as_inexact(a), lower), found[0], found[1], lower))


@composite(np.linalg.eigvalsh)
def eigvalsh(a: Any, UPLO: str = "L") -> Any:
    w, v = detached(np.linalg.eigh, a, UPLO)
    return spectra.hermitian_values(mirrored(as_inexact(a), UPLO.upper() == "L"), w, v)


@composite(np.linalg.eig)
def eig(a: Any) -> Any:
    found = detached(np.linalg.eig, a)
    return type(found)(*spectra.general_pairs(as_inexact(a), *found))


@composite(np.linalg.eigvals)
def eigvals(a: Any) -> Any:
    return in_order_of(detached(np.linalg.eigvals, a), as_inexact(a))


def in_order_of(values: Any, a: Any) -> Any:
    """The eigenvalues of `a`. LAPACK may order them otherwise when it is asked for vectors too."""
    w, v = detached(np.linalg.eig, a)
    order = detached(_matching, values, w)
    return with_value(values, np.take_along_axis(spectra.general_values(a, w, v), order, -1))


def _matching(wanted: Any, given: Any) -> Any:
    """For each entry of `wanted`, the position of the nearest in `given` that is not taken yet."""
    distances = np.abs(wanted[..., :, None] - given[..., None, :])
    order = np.zeros(wanted.shape, np.intp)
    for k in range(wanted.shape[-1]):
        order[..., k] = np.argmin(distances[..., k, :], axis=-1)
        np.put_along_axis(distances, order[..., k, None, None], np.inf, -1)
    return order


@composite(np.linalg.svdvals)
def svdvals(x: Any, /) -> Any:
    return spectra.singular_values(as_inexact(x), *detached(np.linalg.svd, x, False))


@composite(np.linalg.svd)
def svd(a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False) -> Any:
    matrix = mirrored(as_inexact(a), True) if hermitian else as_inexact(a)
    if not compute_uv:
        return svdvals(matrix)
    found = detached(np.linalg.svd, a, full_matrices, True, hermitian)
    return type(found)(*spectra.singular_triples(matrix, *found))


def qr_factors(a: Any, q: Any, r: Any) -> tuple[Any, Any]:
    """A complete or a reduced QR decomposition, from the constant one that LAPACK made."""
    rank = min(a.shape[-2:])
    thin, square = q[..., :rank], r[..., :rank, :rank]
    pivots = np.abs(np.diagonal(square, 0, -2, -1))
    if np.any(pivots <= 10 * np.finfo(r.dtype).eps * np.linalg.norm(square, axis=-2)):
        refuse(
            "The columns of this matrix are linearly dependent, so its QR factors have no derivative.",
            "Use np.linalg.lstsq or np.linalg.pinv, which allow for that.",
        )
    # These columns are orthonormal up to their variation, so a Cholesky factor restores them without loss.
    moved = adjoint_of(thin) + solve_triangle(adjoint_of(square), adjoint_of(variation(a[..., :rank])), True)
    thin = with_value(
        thin, adjoint_of(solve_triangle(np.linalg.cholesky(moved @ adjoint_of(moved)), moved, True))
    )
    q = thin if q.shape[-1] == rank else np.concatenate([thin, _complement(thin, q[..., rank:])], axis=-1)
    upper = np.triu(adjoint_of(thin) @ a)
    blank = np.zeros_like(r[..., rank:, :])
    return q, with_value(r, np.concatenate([upper, blank], axis=-2))


def _complement(thin: Any, rest: Any) -> Any:
    """The further columns of a product of Householder reflections, which its leading ones determine."""
    rank = thin.shape[-1]
    kernel = np.eye(thin.shape[-2], rank, dtype=thin.dtype) - thin
    top = adjoint_of(kernel[..., :rank, :])
    skipped = np.any(np.linalg.svdvals(inactive(top)) < np.sqrt(np.finfo(thin.dtype).eps), axis=-1)
    skipped = skipped[..., None, None]
    weights = np.linalg.solve(np.where(skipped, identity_like(top), top), adjoint_of(thin[..., rank:, :]))
    rest = with_value(rest, kernel @ weights)
    cause = "The last columns of a complete Q jump at this matrix, a column of which is reduced already."
    return undefined(rest, skipped, cause) if np.any(skipped) else rest


@composite(np.linalg.qr)
def qr(a: Any, mode: str = "reduced") -> Any:
    if mode not in ("reduced", "complete", "r"):
        refuse(f"numpy.linalg.qr has no derivative with mode={mode!r}.", "Use 'reduced', 'complete' or 'r'.")
    found = detached(np.linalg.qr, a, "reduced" if mode == "r" else mode)
    q, r = qr_factors(as_inexact(a), *found)
    return r if mode == "r" else type(found)(q, r)


def pseudo_inverse(a: Any, atol: Any, rtol: Any) -> Any:
    """The pseudo-inverse, for which singular values up to `atol + rtol * largest` count as 0."""
    u, s, vh = detached(np.linalg.svd, a, False)
    kept = s > np.asarray(inactive(atol))[..., None] + np.asarray(inactive(rtol))[..., None] * s[..., :1]
    inverse = adjoint_of(vh) * (kept / np.where(kept, s, 1))[..., None, :] @ adjoint_of(u)
    if not is_active(a) or not a.size:
        return inverse
    if a.shape[-2] < a.shape[-1]:
        return adjoint_of(pseudo_inverse(adjoint_of(a), atol, rtol))
    # For any bases of the leading singular subspaces, the pseudo-inverse is right (left* a right)^-1 left*.
    right = spectra.leading_subspace(a, u, s, vh, kept)
    safe = np.where(kept, s, 1)[..., None, :]
    image = (u * s[..., None, :]) @ (vh @ variation(right)) + variation(a) @ right
    left = (u + image / safe) * kept[..., None, :]
    gram = adjoint_of(left) @ left + identity_like(vh) * ~kept[..., None, :]
    return with_value(inverse, (right / safe) @ np.linalg.solve(gram, adjoint_of(left)))


_UNSET: Any = object()


@composite(np.linalg.pinv)
def pinv(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = _UNSET) -> Any:
    a = mirrored(as_inexact(a), True) if hermitian else as_inexact(a)
    if rcond is not None and rtol is not _UNSET:
        raise ValueError("`rtol` and `rcond` can't be both set.")
    if rcond is None:
        rcond = 1e-15 if rtol is _UNSET else default_cutoff(a) if rtol is None else rtol
    return pseudo_inverse(a, 0.0, rcond)


def default_cutoff(a: Any) -> Any:
    return max(a.shape[-2:]) * np.finfo(a.dtype).eps


def least_squares(a: Any, b: Any, found: Any) -> Any:
    """What either library's `lstsq` returns, from its constant result."""
    a, b = as_inexact(a), as_inexact(b)
    x, residuals, rank, s = found
    if not a.size:
        return tuple(found)
    values = np.linalg.svdvals(inactive(a))
    padded = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
    padded = np.broadcast_to(padded, np.shape(rank) + padded.shape[-1:])
    edge = np.take_along_axis(padded, np.maximum(np.asarray(rank)[..., None] + np.array([-1, 0]), 0), -1)
    columns = b[:, None] if b.ndim == 1 else b
    # This cut-off lies between the last singular value that the library kept and the next.
    solution = pseudo_inverse(a, np.mean(edge, axis=-1), 0.0) @ columns
    if np.size(residuals):
        misfit = np.sum(squared(columns - a @ solution), axis=-2)
        residuals = with_value(residuals, np.reshape(misfit, np.shape(residuals)))
    if np.asarray(s).dtype.kind == "f" and is_active(a):  # The driver gelsy finds none.
        s = with_value(s, np.broadcast_to(svdvals(a), s.shape))
    return type(found)((with_value(x, np.reshape(solution, x.shape)), residuals, rank, s))


@composite(np.linalg.lstsq)
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    return least_squares(a, b, detached(np.linalg.lstsq, a, b, rcond))
