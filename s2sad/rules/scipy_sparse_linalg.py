"""`scipy.sparse.linalg`: direct and iterative solves, by the implicit function theorem."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.sparse.linalg as library
from scipy.sparse import csc_array, issparse

from s2sad.activity import detached, is_active, refuse
from s2sad.activity.reach import without_rule
from s2sad.registry import Function, composite
from s2sad.rules.matrices import as_inexact
from s2sad.rules.perturbation import implicit, linear_map


@composite(library.SuperLU.solve)
def _solve_factored(self: Any, rhs: Any, trans: str = "N") -> Any:
    def backward(bar: Any) -> Any:
        if trans == "T":
            return np.conjugate(self.solve(np.conjugate(bar)))
        return self.solve(bar, "H" if trans == "N" else "N")

    return linear_map(rhs, lambda b: self.solve(b, trans), backward)


class _Factors:
    """Stands for the `SuperLU` of a matrix that is active."""

    def __init__(self, matrix: Any, factors: Any) -> None:
        self._matrix, self._factors, self.shape = matrix.copy(), factors, factors.shape

    def solve(self, rhs: Any, trans: str = "N") -> Any:
        factors, matrix = self._factors, self._matrix
        matrix = matrix if trans == "N" else matrix.T if trans == "T" else matrix.T.conj()
        x = detached(factors.solve, rhs, trans)
        return implicit(x, lambda x: matrix @ x - rhs, lambda r: _solve_factored(factors, r, trans))

    def __getattr__(self, name: str) -> Any:
        if name in ("L", "U"):
            refuse("The sparse LU factors of an active matrix have no derivative rule.", "Use their solve().")
        return (
            getattr(self._factors, name)
            if name in ("nnz", "perm_c", "perm_r")
            else object.__getattribute__(self, name)
        )


@composite(library.splu)
def splu(A: Any, *args: Any, **options: Any) -> Any:
    return _Factors(A, detached(library.splu, A, *args, **options))


def _dense_right_side(b: Any) -> Any:
    if issparse(b):
        refuse("A sparse right-hand side has no derivative rule.", "Call toarray() on it.")
    return as_inexact(b)


@composite(library.spsolve)
def spsolve(A: Any, b: Any, permc_spec: Any = None, use_umfpack: bool = True) -> Any:
    b = _dense_right_side(b)
    b, dtype = b[:, 0] if b.shape[1:] == (1,) else b, np.promote_types(A.dtype, b.dtype)
    try:
        factors = detached(lambda: library.splu(csc_array(A, dtype=dtype, copy=True), permc_spec))
    except RuntimeError:
        refuse("This matrix is singular, so the solution has no derivative.")
    return _Factors(A, factors).solve(b) if is_active(A) else _solve_factored(factors, b)


@composite(library.spsolve_triangular)
def spsolve_triangular(
    A: Any,
    b: Any,
    lower: bool = True,
    overwrite_A: bool = False,
    overwrite_b: bool = False,
    unit_diagonal: bool = False,
) -> Any:
    if is_active(A):
        refuse("spsolve_triangular has no derivative by its matrix.", "Use spsolve.")
    fixed = detached(csc_array, A, copy=True)
    return linear_map(
        _dense_right_side(b),
        lambda r: library.spsolve_triangular(fixed, r, lower, unit_diagonal=unit_diagonal),
        lambda r: library.spsolve_triangular(fixed.T.conj(), r, not lower, unit_diagonal=unit_diagonal),
    )


def _iterative(solver: Function, hermitian: bool) -> Function:
    """The derivatives come from more solves by the same method, at the same relative tolerance."""

    def converged(operator: Any, b: Any, x0: Any = None, **options: Any) -> Any:
        x, info = solver(operator, b, x0, **options)
        if info != 0:
            refuse(f"{solver.__name__} did not converge (info={info}), so there is no derivative.")
        return np.array(x)

    def solve(A: Any, b: Any, x0: Any = None, *, rtol: float = 1e-5, M: Any = None, **options: Any) -> Any:
        if "shift" in options or is_active(options.get("callback")):
            refuse(f"{solver.__name__} has no derivative with 'shift', or with an active 'callback'.")
        if isinstance(A, library.LinearOperator) and is_active(A):
            refuse(f"{solver.__name__} has no derivative by a LinearOperator.", "Pass a matrix.")
        x = detached(converged, A, b, x0, rtol=rtol, M=M, **options)
        M = None if is_active(M) else M  # It does not change the solution.
        fixed = detached(lambda: library.aslinearoperator(A.copy() if hasattr(A, "copy") else A))
        again = {name: options[name] for name in ("maxiter", "restart") if name in options} | {"rtol": rtol}

        def inverse(operator: Any, preconditioner: Any, r: Any) -> Any:
            size = np.linalg.norm(r)  # The solvers' tests for a breakdown are absolute.
            return size * converged(operator, r / size, M=preconditioner, **again) if size > 0 else r * size

        forward = functools.partial(inverse, fixed, M)
        backward = forward if hermitian else functools.partial(inverse, fixed.H, None)
        return implicit(x, lambda x: A @ x - np.ravel(b), lambda r: linear_map(r, forward, backward)), 0

    return solve


for _name in ("cg", "minres", "gmres", "lgmres", "bicgstab"):
    composite(getattr(library, _name))(_iterative(getattr(library, _name), _name in ("cg", "minres")))

without_rule(
    library,
    "bicg cgs gcrotmk qmr tfqmr lsqr lsmr lobpcg eigs eigsh svds expm_multiply funm_multiply_krylov",
    "Use spsolve, cg or gmres, or the dense functions of scipy.linalg.",
)
