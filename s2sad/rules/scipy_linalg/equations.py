"""Sylvester, Lyapunov and Riccati equations, by the implicit function theorem."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.linalg

from s2sad.activity import detached, refuse
from s2sad.registry import Function, composite
from s2sad.rules.matrices import adjoint_of, as_inexact
from s2sad.rules.perturbation import implicit, linear_map, snapshot


def _inverse(solver: Function, *matrices: Any) -> Function:
    """`solver` as a constant linear map of its last argument. Adjoint matrices give its adjoint."""

    def solve(given: Any, right: Any) -> Any:
        dtype = np.result_type(right, *given)
        return solver(*(matrix.astype(dtype) for matrix in (*given, right))).astype(dtype)

    fixed = [snapshot(matrix) for matrix in matrices]
    forward = functools.partial(solve, fixed)
    backward = functools.partial(solve, [adjoint_of(matrix) for matrix in fixed])
    return lambda right: linear_map(right, forward, backward)


def sylvester_inverse(a: Any, b: Any, cause: str = "This equation has no unique solution.") -> Function:
    """The inverse of the constant map from x to `a @ x + x @ b`."""
    left, right = detached(np.linalg.eigvals, a)[..., :, None], detached(np.linalg.eigvals, b)[..., None, :]
    sums = np.abs(left + right)
    scale = np.max(np.abs(left) + np.abs(right), axis=(-2, -1), keepdims=True, initial=0)
    if np.any(sums <= np.finfo(sums.dtype).eps * scale):
        refuse(cause)
    return _inverse(scipy.linalg.solve_sylvester, a, b)


def _matrices(*given: Any) -> list[Any]:
    return [np.atleast_2d(as_inexact(matrix)) for matrix in given]


@composite(scipy.linalg.solve_sylvester)
def solve_sylvester(a: Any, b: Any, q: Any) -> Any:
    x = detached(scipy.linalg.solve_sylvester, a, b, q)
    a, b, q = _matrices(a, b, q)
    return implicit(x, lambda x: a @ x + x @ b - q, sylvester_inverse(a, b))


@composite(scipy.linalg.solve_continuous_lyapunov)
def solve_continuous_lyapunov(a: Any, q: Any) -> Any:
    a, q = _matrices(a, q)
    x = detached(scipy.linalg.solve_continuous_lyapunov, a, q)
    return implicit(x, lambda x: a @ x + x @ adjoint_of(a) - q, sylvester_inverse(a, adjoint_of(a)))


@composite(scipy.linalg.solve_discrete_lyapunov)
def solve_discrete_lyapunov(a: Any, q: Any, method: Any = None) -> Any:
    solver = functools.partial(scipy.linalg.solve_discrete_lyapunov, method=method)
    x = detached(solver, a, q)
    a, q = _matrices(a, q)
    return implicit(x, lambda x: x - a @ x @ adjoint_of(a) - q, _inverse(solver, a))


def _riccati_terms(a: Any, b: Any, q: Any, r: Any, e: Any, s: Any) -> list[Any]:
    """SciPy insists on Hermitian weights, so only the Hermitian part of their variation counts."""
    if e is not None:
        refuse(
            "A Riccati equation has no derivative with the keyword 'e'.", "Solve with e for a and b first."
        )
    a, b, q, r, s = _matrices(a, b, q, r, np.zeros_like(b) if s is None else s)
    return [a, b, (q + adjoint_of(q)) / 2, (r + adjoint_of(r)) / 2, s]


@composite(scipy.linalg.solve_continuous_are)
def solve_continuous_are(
    a: Any, b: Any, q: Any, r: Any, e: Any = None, s: Any = None, balanced: bool = True
) -> Any:
    x = detached(scipy.linalg.solve_continuous_are, a, b, q, r, e, s, balanced)
    a, b, q, r, s = _riccati_terms(a, b, q, r, e, s)

    def gain(x: Any) -> Any:
        return np.linalg.solve(r, adjoint_of(b) @ x + adjoint_of(s))

    def residual(x: Any) -> Any:
        return adjoint_of(a) @ x + x @ a - (x @ b + s) @ gain(x) + q

    closed = detached(lambda: a - b @ gain(x))
    return implicit(x, residual, sylvester_inverse(adjoint_of(closed), closed))


@composite(scipy.linalg.solve_discrete_are)
def solve_discrete_are(
    a: Any, b: Any, q: Any, r: Any, e: Any = None, s: Any = None, balanced: bool = True
) -> Any:
    x = detached(scipy.linalg.solve_discrete_are, a, b, q, r, e, s, balanced)
    a, b, q, r, s = _riccati_terms(a, b, q, r, e, s)

    def gain(x: Any) -> Any:
        return np.linalg.solve(r + adjoint_of(b) @ x @ b, adjoint_of(b) @ x @ a + adjoint_of(s))

    def residual(x: Any) -> Any:
        return x - adjoint_of(a) @ x @ a + (adjoint_of(a) @ x @ b + s) @ gain(x) - q

    closed = detached(lambda: a - b @ gain(x))
    return implicit(x, residual, _inverse(scipy.linalg.solve_discrete_lyapunov, adjoint_of(closed)))
