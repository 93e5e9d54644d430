"""`np.linalg`. Matrices are not symmetric, so that reading the wrong triangle shows."""

import numpy as np
from numpy import linalg as la

from rule_cases import Case, numbers, parts, signed
from s2sad import runtime
from s2sad.rules import linalg, perturbation, spectra

SQUARE = signed(3, 3) + np.diag([3.0, 4.0, 5.5])
STACK = signed(2, 3, 3) + np.diag([3.0, 4.0, 5.5])
SPIRAL = signed(3, 3, seed=1) / 2 + [[0, 2, 0], [-2, 0, 0], [0, 0, 1]]
TALL, WIDE, VECTOR = signed(4, 2), signed(2, 3), signed(3)
INSIDE = [
    *(linalg.log_det, linalg.det_sign, runtime.solve_triangle),
    *(perturbation.linear_map, perturbation.undefined, spectra.together),
]
"""What these rules are made of."""


def twisted(a):
    """A complex matrix."""
    return a + 0.3j * a[..., ::-1, :] ** 2


def each(results):
    return [parts(result) for result in results]


def turned(values):
    """A symmetric matrix with these eigenvalues."""
    q = la.qr(numbers(len(values), len(values)))[0]
    return q * values @ q.T


CASES = [
    Case(la.slogdet, STACK * [-1, 1, 1], covers=INSIDE),
    Case(lambda a: each(la.slogdet(twisted(a))), SQUARE),
    Case(lambda x: [la.norm(x, p) for p in (1, 2, 3, 0, -1, 0.5, np.inf, -np.inf)], VECTOR),
    Case(lambda x: [la.norm(x, p) for p in ("fro", "nuc", 1, -1, 2, -2, np.inf, -np.inf)], WIDE),
    Case(lambda x: (la.norm(x, axis=1), la.norm(x, 3, -1, True), la.norm(x, keepdims=True)), STACK),
    Case(lambda x: (la.norm(x, 1, (2, 0)), la.norm(x, 2, (2, 0), True)), STACK),
    Case(lambda x: (la.norm(twisted(x), axis=0), la.norm(twisted(x), "nuc")), WIDE),
    Case(la.norm, VECTOR, 2.0),
    Case(lambda x: la.norm(x, axis=1), np.array([[0.0, 1.0], [2.0, 0.0]])),
    Case(lambda x: la.norm(x, axis=1), np.array([[0.0, 0.0], [3.0, 4.0]]), gradient=[[[0, 0], [0.6, 0.8]]]),
    Case(lambda x: [la.norm(x, p) for p in (1, 3, 0.5, np.inf)], np.zeros(2), gradient=[[0.0, 0.0]]),
    Case(lambda x: (la.vector_norm(x), la.vector_norm(x, axis=(0, 2), ord=3, keepdims=True)), STACK),
    Case(lambda x: (la.matrix_norm(x), la.matrix_norm(x, ord=2, keepdims=True)), STACK),
    Case(lambda a: [la.cond(a, p) for p in (None, -2, 1, "fro")], STACK),
    Case(lambda a: [la.matrix_power(a / 4, n) for n in (0, 1, 2, 5, -3)], STACK),
    Case(lambda u, a, v: (la.multi_dot([u, a, a, v]), la.multi_dot([a, a.T, a])), VECTOR, SQUARE, numbers(3)),
    Case(lambda a, b: la.tensorsolve(a.reshape(2, 2, 4), b), signed(4, 4) + 3 * np.eye(4), numbers(2, 2)),
    Case(
        lambda a, b: la.tensorsolve(a.reshape(4, 2, 2), b, (0,)), signed(4, 4) + 3 * np.eye(4), numbers(2, 2)
    ),
    Case(lambda a: la.tensorinv(a.reshape(2, 2, 4)), signed(4, 4) + 3 * np.eye(4)),
    Case(lambda a: (la.eigh(a), la.eigh(a, "U")), STACK),
    Case(lambda a: (each(la.eigh(twisted(a))), each(la.eigh(twisted(a), "U"))), SQUARE),
    Case(lambda a: (la.eigvalsh(a), la.eigvalsh(a, UPLO="U")), STACK),
    Case(lambda a: each(la.eig(a)), numbers(3, 3) + np.diag([1.0, 3.0, 6.0])),
    Case(lambda a: each(la.eig(a)), SPIRAL),
    Case(lambda a: each(la.eig(twisted(a))), STACK),
    Case(lambda a: parts(la.eigvals(a)), np.stack([SPIRAL, SQUARE])),
    Case(la.svd, STACK),
    Case(lambda a: (la.svd(a, False), la.svd(a.T, False)), TALL),
    Case(lambda a: (la.svd(a), la.svd(a.T)), WIDE),
    Case(lambda a: (each(la.svd(twisted(a), False)), each(la.svd(twisted(a).T, False))), TALL),
    Case(lambda a: each(la.svd(twisted(a))), SQUARE),
    Case(lambda a: (la.svd(a, hermitian=True), la.svd(a, compute_uv=False, hermitian=True)), SPIRAL),
    Case(lambda a: (la.svdvals(a), la.svd(a.T, compute_uv=False)), TALL),
    Case(la.qr, STACK),
    Case(lambda a: (la.qr(a), la.qr(a.T), la.qr(a, "complete"), la.qr(a, "r")), TALL),
    Case(lambda a: each(la.qr(twisted(a), "complete")), TALL),
    Case(lambda a: (la.pinv(a), la.pinv(a.T), parts(la.pinv(twisted(a)))), TALL),
    Case(lambda a: (la.pinv(a, hermitian=True), la.pinv(a, rtol=None)), STACK),
    Case(lambda u, v: la.pinv(u @ v, 1e-10), TALL, WIDE),
    Case(lambda a: la.pinv(a, rcond=0.3), turned([0.2, 2.0, 2.0])),
    Case(la.lstsq, TALL, numbers(4)),
    Case(la.lstsq, WIDE, numbers(2, 2)),
    Case(lambda a, b: la.lstsq(a, b, 0.3)[0], turned([0.2, 1.0, 2.0]), VECTOR),
]
