"""Functions of matrices. None goes through eigenvectors, so repeated eigenvalues do no harm."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg

from s2sad.activity import detached, is_active, refuse
from s2sad.registry import composite
from s2sad.rules.matrices import adjoint_of, as_inexact, identity_like
from s2sad.rules.perturbation import implicit, snapshot, with_value
from s2sad.rules.scipy_linalg.equations import sylvester_inverse
from s2sad.runtime import stop_gradient

_PADE = tuple(math.comb(13, k) / math.perm(26, k) for k in range(14))
"""The numerator of the [13/13] approximant of exp. Within `_REACH`, its derivatives are exact too."""
_REACH = 3.0


def _halvings(a: Any) -> Any:
    """For each matrix. Norms of powers ask for fewer than the norm itself, and each one costs accuracy."""
    size = np.max(np.sum(np.abs(a), -1, keepdims=True), -2, keepdims=True) + 1
    unit = a / size
    cube = unit @ unit @ unit
    fourth = np.max(np.sum(np.abs(cube @ unit), -1, keepdims=True), -2, keepdims=True) ** (1 / 4)
    third = np.max(np.sum(np.abs(cube), -1, keepdims=True), -2, keepdims=True) ** (1 / 3)
    count = np.ceil(np.log2(np.maximum(size * np.maximum(third, fourth) / _REACH, 1)))
    return np.where(np.isfinite(count), count, 0)


@composite(scipy.linalg.expm)
def expm(A: Any) -> Any:
    """By scaling and squaring."""
    a = np.atleast_2d(as_inexact(A))
    halvings = _halvings(stop_gradient(a))
    a = a / 2**halvings
    c, identity, a2 = _PADE, identity_like(a), a @ a
    a4 = a2 @ a2
    a6 = a4 @ a2
    even = a6 @ (c[12] * a6 + c[10] * a4 + c[8] * a2) + c[6] * a6 + c[4] * a4 + c[2] * a2 + identity
    odd = a @ (
        a6 @ (c[13] * a6 + c[11] * a4 + c[9] * a2) + c[7] * a6 + c[5] * a4 + c[3] * a2 + c[1] * identity
    )
    power = np.linalg.solve(even - odd, even + odd)
    for k in range(int(np.max(halvings))):
        power = power @ np.where(k < halvings, power, identity)
    return power


@composite(scipy.linalg.cosm)
def cosm(A: Any) -> Any:
    a = as_inexact(A)
    return (expm(1j * a) + expm(-1j * a)) / 2 if a.dtype.kind == "c" else np.real(expm(1j * a))


@composite(scipy.linalg.sinm)
def sinm(A: Any) -> Any:
    a = as_inexact(A)
    return (expm(1j * a) - expm(-1j * a)) / 2j if a.dtype.kind == "c" else np.imag(expm(1j * a))


@composite(scipy.linalg.coshm)
def coshm(A: Any) -> Any:
    return (expm(A) + expm(-as_inexact(A))) / 2


@composite(scipy.linalg.sinhm)
def sinhm(A: Any) -> Any:
    return (expm(A) - expm(-as_inexact(A))) / 2


@composite(scipy.linalg.tanm)
def tanm(A: Any) -> Any:
    return np.linalg.solve(cosm(A), sinm(A))


@composite(scipy.linalg.tanhm)
def tanhm(A: Any) -> Any:
    return np.linalg.solve(coshm(A), sinhm(A))


@composite(scipy.linalg.expm_frechet)
def expm_frechet(A: Any, E: Any, *, compute_expm: bool = True) -> Any:
    a, e = np.broadcast_arrays(as_inexact(A), as_inexact(E))
    n = a.shape[-1]
    both = expm(np.concatenate([np.concatenate([a, e], -1), np.concatenate([np.zeros_like(a), a], -1)], -2))
    return (both[..., :n, :n].copy(), both[..., :n, n:].copy()) if compute_expm else both[..., :n, n:]


@composite(scipy.linalg.sqrtm)
def sqrtm(A: Any) -> Any:
    a = np.atleast_2d(as_inexact(A))
    root = detached(scipy.linalg.sqrtm, a)
    cause = "This matrix is singular, so its square root has no finite derivative."
    if not np.all(np.isfinite(root)):
        refuse(cause)
    return implicit(root, lambda x: x @ x - a, sylvester_inverse(root, root, cause))


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@composite(scipy.linalg.logm)
def logm(A: Any) -> Any:
    """Square roots bring the matrix near the identity, where Gauss's rule integrates the resolvent."""
    a = np.atleast_2d(as_inexact(A))
    value, identity, roots = detached(scipy.linalg.logm, a), identity_like(a), 0
    while np.max(detached(np.linalg.norm, a - identity, 1, (-2, -1))) > 0.25:
        a, roots = sqrtm(a), roots + 1
    step = (a - identity)[..., None, :, :]
    terms = np.linalg.solve(identity + (_NODES[:, None, None] + 1) / 2 * step, step)
    model = 2.0 ** (roots - 1) * np.sum(_WEIGHTS[:, None, None] * terms, axis=-3)
    return _on_branch(value, model)


def _on_branch(value: Any, model: Any) -> Any:
    """At a negative eigenvalue rounding picks the branch, so two algorithms may disagree."""
    error = detached(lambda: np.max(np.abs(value - model)) / (np.max(np.abs(value)) + 1))
    if error > np.finfo(value.dtype).eps ** (1 / 3):
        refuse("This matrix lies on the branch cut of its logarithm, or is nearly singular.")
    return with_value(value, model)


@composite(scipy.linalg.fractional_matrix_power)
def fractional_matrix_power(A: Any, t: Any) -> Any:
    if not is_active(t) and t == int(t):
        return np.linalg.matrix_power(A, int(t))
    return _on_branch(detached(scipy.linalg.fractional_matrix_power, A, t), expm(t * logm(A)))


@composite(scipy.linalg.polar)
def polar(a: Any, side: str = "right") -> Any:
    a = as_inexact(a)
    unitary, positive = detached(scipy.linalg.polar, a, side)
    unitary = _nearest_unitary(a, unitary)
    return unitary, with_value(
        positive, adjoint_of(unitary) @ a if side == "right" else a @ adjoint_of(unitary)
    )


def _nearest_unitary(a: Any, u: Any) -> Any:
    """The constant polar factor `u`, with its derivatives."""
    if a.shape[-2] < a.shape[-1]:
        return adjoint_of(_nearest_unitary(adjoint_of(a), adjoint_of(u)))
    start = adjoint_of(u) @ snapshot(a)
    inverse = sylvester_inverse(
        start, start, "This matrix is singular, so its polar factor has no derivative."
    )
    positive = implicit(start, lambda p: p @ p - adjoint_of(a) @ a, inverse)
    return with_value(u, adjoint_of(np.linalg.solve(positive, adjoint_of(a))))


@composite(scipy.linalg.orthogonal_procrustes)
def orthogonal_procrustes(A: Any, B: Any, check_finite: bool = True) -> Any:
    rotation, scale = detached(scipy.linalg.orthogonal_procrustes, A, B, check_finite)
    cross = adjoint_of(as_inexact(A)) @ as_inexact(B)
    rotation = _nearest_unitary(cross, rotation)
    return rotation, with_value(scale, np.sum(np.conjugate(rotation) * cross, axis=(-2, -1)))
