"""`scipy.linalg`."""

import numpy as np
from scipy import linalg as la

from rule_cases import Case, numbers, parts, signed
from rule_cases.linalg import SPIRAL, SQUARE, STACK, TALL, VECTOR, WIDE, each, turned, twisted

COLUMNS = signed(3, 2)
MASS = numbers(3, 3) / 4 + np.eye(3)
BANDS = signed(4, 5) + [[0], [4], [0], [0]]
STRUCTURES = "gen", "sym", "her", "pos", "diagonal", "tridiagonal", "upper triangular", "lower triangular"


def riccati(solver, a, b, q, r, s):
    return solver(a, b, q @ q.T, r @ r.T + np.eye(2), s=s / 5)


def banded_cholesky(ab, b, lower):
    factor = la.cholesky_banded(ab, lower=lower)
    return parts(factor), parts(la.cho_solve_banded((factor, lower), b))


CASES = [
    Case(la.solve, STACK, VECTOR),
    Case(lambda a, b: [la.solve(a, b, assume_a=kind) for kind in STRUCTURES], SQUARE, COLUMNS),
    Case(
        lambda a, b: [la.solve(a, b, True, assume_a=k, transposed=True) for k in STRUCTURES], SQUARE, VECTOR
    ),
    Case(lambda a, b: each([la.solve(twisted(a), b, assume_a=k) for k in ("sym", "her")]), SQUARE, VECTOR),
    Case(lambda a: (la.inv(a), la.inv(a, assume_a="pos", lower=True), la.inv(a, assume_a="sym")), STACK),
    Case(la.det, STACK),
    Case(la.norm, np.array([3e200, -4e200]), gradient=[[0.6, -0.8]]),
    Case(lambda a: (la.norm(a), la.norm(a[0]), la.norm(a, 1), la.norm(a, 3, 0, True)), WIDE),
    Case(lambda a, b: (la.solve_triangular(a, b), la.solve_triangular(a, b, "T", True, True)), STACK, VECTOR),
    Case(lambda a, b: each([la.solve_triangular(twisted(a), b, t) for t in (0, 1, 2)]), SQUARE, COLUMNS),
    Case(lambda a: (la.cholesky(a), la.cholesky(a, lower=True)), STACK),
    Case(lambda a, b: (la.cho_factor(a), la.cho_solve(la.cho_factor(a, True), b)), SQUARE, VECTOR),
    Case(lambda a, b: parts(la.cho_solve((twisted(a), False), b)), STACK, COLUMNS),
    Case(lambda a: (la.lu_factor(a), la.lu(a, p_indices=True)), STACK[:, [1, 2, 0]]),
    Case(lambda a: (la.lu(a), la.lu(a.T), la.lu(a, permute_l=True)), TALL),
    Case(lambda a, b: each([la.lu_solve(la.lu_factor(twisted(a)), b, t) for t in (0, 1, 2)]), SPIRAL, VECTOR),
    Case(lambda a, b: la.lu_solve(la.lu_factor(a), b), STACK[:, [1, 2, 0]], COLUMNS),
    Case(lambda ab, b: la.solve_banded((2, 1), ab, b), BANDS, numbers(5)),
    Case(lambda ab, b: parts(la.solve_banded((2, 1), ab + 0.2j * ab**2, b)), BANDS, numbers(2, 5, 2)),
    Case(
        lambda ab, b: (la.solveh_banded(ab[:2], b), la.solveh_banded(ab[1:], b, lower=True)),
        BANDS,
        numbers(5),
    ),
    Case(lambda ab, b: banded_cholesky(ab[1:] + [[0], [0.3j], [0]], b, True), BANDS, numbers(5)),
    Case(lambda ab, b: banded_cholesky(ab[:2], b, False), BANDS, numbers(5, 2)),
    Case(la.block_diag, WIDE, 0.7, VECTOR, STACK),
    Case(lambda c, r: (la.toeplitz(c), la.toeplitz(c, r), la.hankel(c), la.hankel(c, r)), VECTOR, numbers(4)),
    Case(lambda c: (la.circulant(c), la.companion(c)), WIDE),
    Case(lambda c, r, x: la.matmul_toeplitz((c, r), x), numbers(4), VECTOR, COLUMNS),
    Case(
        lambda c, r, b: (la.solve_toeplitz((c, r), b), la.solve_toeplitz(c, b)), SQUARE[0], VECTOR, numbers(3)
    ),
    Case(la.solve_sylvester, SQUARE, MASS[:2, :2], COLUMNS),
    Case(lambda a, q: parts(la.solve_continuous_lyapunov(twisted(a), twisted(q))), SQUARE, MASS),
    Case(la.solve_discrete_lyapunov, STACK / 8, MASS),
    *(
        Case(
            lambda *x, f=solver: riccati(f, *x),
            SPIRAL,
            COLUMNS,
            MASS,
            numbers(2, 2),
            COLUMNS,
            covers=[solver],
        )
        for solver in (la.solve_continuous_are, la.solve_discrete_are)
    ),
    Case(la.expm, np.stack([SPIRAL / 100, 4 * SPIRAL])),
    Case(la.expm, np.zeros((2, 2))),
    Case(la.expm, np.array([[0.0, 30.0], [0.0, 0.0]])),
    Case(lambda a: (la.cosm(a), la.sinm(a), la.tanm(a), la.coshm(a), la.sinhm(a), la.tanhm(a)), SPIRAL / 2),
    Case(la.expm_frechet, SPIRAL, MASS),
    Case(lambda a: (la.sqrtm(a), la.logm(a)), SPIRAL),
    Case(lambda a: (la.sqrtm(a), la.logm(a)), np.eye(2)),
    Case(lambda a, t: (la.fractional_matrix_power(a, t), la.fractional_matrix_power(a, 2)), SQUARE, 0.4),
    Case(lambda a: (la.polar(a), la.polar(a.T), la.polar(a, "left")), TALL),
    Case(la.polar, np.eye(3)),
    Case(la.orthogonal_procrustes, TALL, numbers(4, 2)),
    Case(lambda a: (la.eigh(a)[1] ** 2, la.eigh(a, lower=False, driver="ev"), la.eigvalsh(a)), STACK),
    Case(lambda a, b: [la.eigh(a, b, type=kind) for kind in (1, 2, 3)], SQUARE, MASS),
    Case(
        lambda a, b: (each(la.eigh(twisted(a), driver="evd")), each(la.eigh(twisted(a), b, lower=False))),
        SQUARE,
        MASS,
    ),
    Case(lambda a: (la.eigh(a, subset_by_index=(1, 2)), la.eigvalsh(a, subset_by_value=(4, 9))), SQUARE),
    Case(lambda a: la.eigh(a, subset_by_index=(2, 2))[1] ** 2, turned([1.0, 1.0, 3.0])),
    Case(
        lambda d, e: (la.eigh_tridiagonal(d, e), la.eigvalsh_tridiagonal(d, e, "i", (1, 2))),
        VECTOR,
        numbers(2),
    ),
    Case(lambda a: each(la.eig(a, left=True)), SPIRAL),
    Case(lambda a, b: each(la.eig(a, b, left=True)), MASS + np.diag([1.0, 3.0, 6.0]), MASS.T),
    Case(lambda a, b: (parts(la.eigvals(a)), parts(la.eigvals(a, b))), SPIRAL, MASS),
    Case(lambda a: (la.svd(a), la.svd(a, False, lapack_driver="gesvd"), la.svdvals(a)), WIDE),
    Case(lambda a: (la.qr(a), la.qr(a, mode="r"), la.qr(a.T, mode="economic", pivoting=True)), TALL),
    Case(
        lambda a: (la.pinv(a), la.pinv(a, atol=0.5, return_rank=True), la.pinvh(a)), turned([0.2, 1.0, 2.0])
    ),
    Case(la.lstsq, TALL, numbers(4)),
    Case(lambda a, b: la.lstsq(a, b, lapack_driver="gelsy")[0], STACK, COLUMNS),
]
