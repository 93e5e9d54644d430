"""Derivatives of eigenvalues, singular values and their vectors, by perturbation theory.

Each function takes a matrix with the constant decomposition that the library made of it, so that signs and
order stay the library's. Vectors that share a value are not mixed with each other, which keeps every
other vector exact; their own derivatives are marked as undefined at the very end.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity.levels import depth
from s2sad.activity.reach import detached, inactive
from s2sad.activity.refusals import call_chain, refuse
from s2sad.errors import DifferentiationError
from s2sad.registry import adjoint, tangent
from s2sad.rules.matrices import adjoint_of, identity_like, squared
from s2sad.rules.perturbation import undefined, variation, with_value
from s2sad.runtime import over, resolution, times

_ADVICE = (
    "For a function of the matrix use scipy.linalg.expm, logm, sqrtm or polar, which are smooth there; "
    "for the values alone use eigvalsh, eigvals or svdvals."
)
_TIED = (
    "The result uses a vector of a repeated eigenvalue or singular value, or one of several that span a "
    f"null space. Such a vector has no derivative.\n{_ADVICE}"
)


def _ties(values: Any) -> Any:
    """For each pair of values whether they are the same one, or equal."""
    return np.abs(values[..., None, :] - values[..., :, None]) <= resolution(values)[..., None]


def _repeated(tied: Any) -> Any:
    return np.sum(tied, axis=-1) > 1


def _perturbed(values: Any, change: Any, tied: Any) -> tuple[Any, Any]:
    """The variation of the eigenvalues of `diag(values) + change`, and its eigenvectors, not normalized."""
    identity = identity_like(change)
    inverse_gaps = ~tied / np.where(tied, 1, values[..., None, :] - values[..., :, None])
    image, mixing = change, change * inverse_gaps
    for _ in range(depth() - 1):
        image = change + change @ mixing
        mixing = (image - mixing @ (image * tied)) * inverse_gaps
    shift = np.diagonal(image, 0, -2, -1)
    if depth() > 1 and np.any(_repeated(tied)):
        # The second-order term of a repeated value divides by a gap of 0.
        coupling = image * (tied & (identity == 0))
        shift = shift + np.sum(times(over(coupling, np.nan), np.swapaxes(coupling, -1, -2)), axis=-1)
    return shift, identity + mixing


def _lengths(vectors: Any) -> Any:
    return np.sqrt(np.sum(squared(vectors), axis=-2, keepdims=True))


def _phase(z: Any) -> Any:
    """One, with the derivatives of the phase of `z`."""
    start = inactive(z)
    ratio = 1 + variation(z) * ((start != 0) / np.where(start == 0, 1, start))
    return ratio / np.abs(ratio)


def _normalized(vectors: Any, row: int) -> Any:
    """Columns of length 1. LAPACK also keeps one row of complex ones real."""
    unit = vectors / _lengths(vectors)
    return unit / _phase(unit[..., row, None, :]) if np.iscomplexobj(unit) else unit


def together(values: Any, tied: Any) -> Any:
    """`values`, of which those that are tied have to be used alike.

    A function such as `v @ diag(log(w)) @ v.T` at the identity depends on which vector belongs to which
    value. Its vectors get the adjoint 0 there, so only the adjoints of its values give it away.
    """
    return values.copy()


@tangent(together)
def _tangent_together(values: Any, values_dot: Any, tied: Any, _: None) -> Any:
    return together(values, tied), values_dot


@adjoint(together)
def _adjoint_together(values: Any, tied: Any) -> Any:
    chain = call_chain()

    def pullback(bar: Any) -> Any:
        if detached(_differ, bar, tied):
            cause = "The result tells apart the copies of a repeated eigenvalue or singular value."
            raise DifferentiationError(cause, _ADVICE, chain)
        return bar, None

    return together(values, tied), pullback


def _differ(bar: Any, tied: Any) -> Any:
    spread = np.abs(bar[..., None, :] - bar[..., :, None]) * tied
    return np.any(spread > np.sqrt(np.finfo(bar.dtype).eps) * np.max(np.abs(bar)))


def _checked_values(values: Any, tied: Any) -> Any:
    return together(values, tied) if np.any(_repeated(tied)) else values


def _checked_vectors(vectors: Any, lost: Any) -> Any:
    return undefined(vectors, lost[..., None, :], _TIED) if np.any(lost) else vectors


def hermitian_values(a: Any, w: Any, v: Any) -> Any:
    """The eigenvalues of a Hermitian matrix."""
    return with_value(w, _perturbed(w, adjoint_of(v) @ variation(a) @ v, _ties(w))[0])


def hermitian_pairs(a: Any, w: Any, v: Any, lower: bool, basis: Any = None) -> tuple[Any, Any]:
    """The eigenvalues and eigenvectors of a Hermitian matrix; the vectors are multiplied by `basis`."""
    tied = _ties(w)
    shift, mixed = _perturbed(w, adjoint_of(v) @ variation(a) @ v, tied)
    vectors = with_value(v, _normalized(v @ mixed, 0 if lower else -1)) if v.size else v
    vectors = vectors if basis is None else basis @ vectors
    return _checked_values(with_value(w, shift), tied), _checked_vectors(vectors, _repeated(tied))


def _in_eigenbasis(a: Any, v: Any) -> Any:
    if v.size and np.any(np.linalg.cond(v) * np.finfo(v.dtype).eps ** 0.75 > 1):
        refuse("The matrix is defective, so its eigenvalues have no finite derivative.", _ADVICE)
    return np.linalg.inv(v) @ variation(a) @ v


def general_values(a: Any, w: Any, v: Any) -> Any:
    """The eigenvalues of any matrix with a full set of eigenvectors."""
    return with_value(w, _perturbed(w, _in_eigenbasis(a, v), _ties(w))[0])


def general_pairs(a: Any, w: Any, v: Any) -> tuple[Any, Any]:
    """As `general_values`, with right eigenvectors of length 1 whose largest entry stays real."""
    tied = _ties(w)
    shift, mixed = _perturbed(w, _in_eigenbasis(a, v), tied)
    vectors = v @ mixed
    vectors = vectors / _lengths(vectors)
    if np.iscomplexobj(v) and v.size:
        largest = np.argmax(np.abs(v) * (np.imag(v) == 0), axis=-2, keepdims=True)
        vectors = vectors / _phase(np.take_along_axis(vectors, largest, -2))
    values = _checked_values(with_value(w, shift), tied)
    return values, _checked_vectors(with_value(v, vectors), _repeated(tied))


def _gram(change: Any, u: Any, s: Any, v: Any, tied: Any) -> tuple[Any, Any]:
    """The singular values and right singular vectors, from the Gram matrix in the basis `v`.

    Only the variation of that matrix is formed, so no accuracy is lost to squaring.
    """
    top = np.where(s[..., :1] == 0, 1, s[..., :1])
    scaled, moved = s / top, change @ v / top[..., None]
    half = scaled[..., None] * (adjoint_of(u) @ moved)
    gram = half + adjoint_of(half)
    if depth() > 1:
        gram = gram + adjoint_of(moved) @ moved
    shift, mixed = _perturbed(scaled**2, gram, tied)
    zero = scaled**2 == 0  # the slope is 0 there, as that of `abs` is
    return with_value(s, np.sqrt(scaled**2 + zero + np.real(shift)) * (top * ~zero)), v @ mixed


def singular_values(a: Any, u: Any, s: Any, vh: Any) -> Any:
    """The singular values, from a reduced decomposition."""
    if a.shape[-2] < a.shape[-1]:
        return singular_values(adjoint_of(a), adjoint_of(vh), s, adjoint_of(u))
    return _gram(variation(a), u, s, adjoint_of(vh), _ties(s))[0]


def singular_triples(a: Any, u: Any, s: Any, vh: Any) -> tuple[Any, Any, Any]:
    """A full or a reduced singular value decomposition."""
    rows, columns = a.shape[-2:]
    if not a.size:
        return u, s, vh
    if rows < columns:
        right, values, left = singular_triples(adjoint_of(a), adjoint_of(vh), s, adjoint_of(u))
        return adjoint_of(left), values, adjoint_of(right)
    change, tied, v, thin = variation(a), _ties(s), adjoint_of(vh), u[..., :columns]
    values, right = _gram(change, thin, s, v, tied)
    right, lost = _normalized(right, 0), _repeated(tied)
    null = s <= resolution(s)
    if rows == columns:
        left = _gram(adjoint_of(change), v, s, u, tied)[1]
        left, lost_left = left / _lengths(left), lost
        if np.iscomplexobj(a):
            left = left * _phase(np.sum(np.conjugate(left) * (a @ right), axis=-2, keepdims=True))
            lost_left = lost | null
    else:
        left = (thin * s[..., None, :]) @ (vh @ right) + change @ right
        left, lost_left = left / (values + null)[..., None, :], lost | null
    left = with_value(thin, left)
    if u.shape[-1] > columns:
        left, lost_left = _completed(left, lost_left, u[..., columns:], np.any(null, axis=-1, keepdims=True))
    vh = adjoint_of(_checked_vectors(with_value(v, right), lost))
    return _checked_vectors(left, lost_left), _checked_values(values, tied), vh


def _completed(thin: Any, lost: Any, rest: Any, deficient: Any) -> tuple[Any, Any]:
    """Add the columns that span the null space. The matrix determines them only if they are one, and real."""
    several = rest.shape[-1] > 1 or np.iscomplexobj(rest)
    if not several:
        across = adjoint_of(thin)
        normal = rest - thin @ np.linalg.solve(across @ thin, across @ rest)
        rest = with_value(rest, normal / _lengths(normal))
    free = np.broadcast_to(deficient | several, (*lost.shape[:-1], rest.shape[-1]))
    return np.concatenate([thin, rest], axis=-1), np.concatenate([lost, free], axis=-1)


def leading_subspace(a: Any, u: Any, s: Any, vh: Any, kept: Any) -> Any:
    """For a matrix that is not wide, a basis of the `kept` right singular vectors; zeros elsewhere."""
    if np.all(kept):
        return adjoint_of(vh)
    sides = kept[..., None, :] == kept[..., :, None]
    return _gram(variation(a), u, s, adjoint_of(vh), sides)[1] * kept[..., None, :]
