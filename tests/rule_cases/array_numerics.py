"""Calculus on samples, tensor products and polynomials."""

import numpy as np
from numpy.polynomial import (
    Chebyshev,
    chebyshev,
    hermite,
    hermite_e,
    laguerre,
    legendre,
    polynomial,
    polyutils,
)

from rule_cases import Case, numbers, parts, signed
from s2sad.rules.arrays.polynomials import roots_of

V, W, U = signed(3), signed(3, seed=1), signed(5)
M, SQUARE, T = signed(2, 3), signed(3, 3), signed(2, 3, 2)
GRID = np.array([0.02, 0.45, 0.93, 1.55, 2.3])
MODES = "full", "same", "valid"


def raised_diagonal(a):
    b = a * a
    np.einsum("ii->i", b)[:] += a[0]
    return b


CASES = [
    Case(lambda a: (np.diff(a), np.diff(a, 2), np.diff(a, axis=0, prepend=a[0, 0], append=a)), M),
    Case(lambda a, x: np.ediff1d(a, to_end=x, to_begin=[x, 1.0]), M, 0.6),
    Case(lambda a, h: (np.gradient(a), np.gradient(a, h, axis=1, edge_order=2)), M, 0.6),
    Case(lambda y, x: (np.gradient(y, x), np.gradient(y, x, edge_order=2)), U, GRID),
    Case(np.gradient, U, np.arange(5.0)),
    Case(lambda a, x, h: (np.trapezoid(a, x), np.trapezoid(a, dx=h, axis=0)), M, V, 0.6),
    Case(np.interp, 2 * U, GRID, U),
    Case(lambda x, y, edge: np.interp(x, GRID, y, left=edge, right=2 * edge), 3 * M, U, 0.6),
    Case(lambda x, y, period: np.interp(x, GRID, y, period=period), 5 * V, U, 2.7),
    Case(lambda x: np.interp(x, [0, 1, 2], [0, 3, 5]), np.arange(3.0), gradient=[[3.0, 2.0, 2.0]]),
    Case(lambda a, b: [np.convolve(b, a, mode) for mode in MODES], U, V[:2]),
    Case(lambda a, b: (np.correlate(a, b), np.correlate(b, a, "same")), U, V[:2]),
    Case(lambda a, b, v: np.einsum("ij,jk,k->i", a, b, v, optimize=True), M, SQUARE, V),
    Case(lambda a, t: (np.einsum("ii", a), np.einsum("iji->j", t), np.einsum("ii,jik", a, t)), SQUARE, T),
    Case(lambda a, b: (np.einsum("...ij,...kj", a, b), np.einsum("abc,dbe->adce", a, b)), T[:1], T),
    Case(lambda a, b: (np.einsum("ij,jk", a, b), np.einsum("ij,kj->j", a, b)), M[:, :1], SQUARE),
    Case(lambda a, v: np.einsum(a, [..., 1], v, [1], [...]), M, V),
    Case(raised_diagonal, SQUARE),
    Case(lambda a, t: (np.tensordot(a, t, ([0, 1], [2, 1])), np.tensordot(t, a, 1)), M, T),
    Case(lambda a, t: (np.inner(a, a), np.inner(a.T, t), np.inner(a[0, 0], a)), M, T),
    Case(lambda a, b: parts(np.vdot(a + 1j * b, b - 2j * a)), V, W),
    Case(lambda a, v: (np.vecdot(a, v), np.vecdot(a, a, axis=0), np.kron(a, v)), M, V),
    Case(lambda v, a: (np.cross(v, a), np.cross(a.T, v, axis=0)), V, M),
    Case(lambda a: (np.trace(a), a.trace(-1, 1, 2)), T),
    Case(lambda p, x: (np.polyval(p, x), np.polyval([1, 2, 3], x[0, 0])), V, M),
    Case(lambda p, q: (np.polyadd(p, q), np.polysub(p, q), np.polymul(p, q), np.polydiv(q, p)), V, U),
    Case(lambda p: (np.polyder(p, 2), np.polyint(p, k=p[0]), np.poly(p)), U),
    Case(lambda x, y: np.polyfit(x, y, 2), GRID, U),
    Case(lambda p: np.sort(np.roots(p)), np.array([1.0, -4.1, 0.6]), covers=[roots_of]),
    Case(lambda p: np.sort(np.roots(p)), np.array([1.0, -4.1, 0.0])),
    Case(lambda p: np.sort(np.abs(np.roots(p))), np.array([1.0, 0.6, 3.0, 1.4])),
    Case(lambda p, x: (np.poly1d(p) * np.poly1d(p, True) + x).deriv()(x), V, 0.6),
    Case(lambda x, c: (polynomial.polyval(x, c), chebyshev.chebval(x, c), legendre.legval(x, c)), M, U),
    Case(lambda x, c: (hermite.hermval(x, c), hermite_e.hermeval(x, c), laguerre.lagval(x, c)), V, SQUARE),
    Case(
        lambda c, x: (Chebyshev(c, domain=[0, x]) ** 2).deriv()(x / 3),
        numbers(3),
        1.4,
        covers=[polyutils.trimseq],
    ),
]
if hasattr(np, "matvec"):
    CASES.append(Case(lambda t, v: (np.matvec(t, v[:2]), np.vecmat(v, t)), T, V))
