"""Factorisations and triangular solutions. They go in blocks of rows, so that products do most of the work.

Whether a matrix is singular to working precision is for LAPACK to say, so such a matrix is refused.
"""

import math
from typing import Any

from s2sad.jit.support.memory import _at
from s2sad.jit.support.native import _called, _in_vectors, _one_by_one, _require
from s2sad.jit.support.products import _subtract_product

_BLOCK = 8


@_called
def _substitute(t: Any, down: int, across: int, b: Any, b_down: int, n: int, m: int, unit: bool) -> None:
    """Turn `b` into the solution for the lower triangle of `t`, whose diagonal may be `unit`."""
    for i in range(n):
        start, row = i & -_BLOCK, _at(b, i * b_down)
        if i == start and i:
            left = _at(t, i * down), down, across
            _subtract_product((min(_BLOCK, n - i), i, m), (row, b_down), left, (b, b_down, 1))
        for k in range(start, i):
            factor, known = t[i * down + k * across], _at(b, k * b_down)
            for j in range(m):
                row[j] -= factor * known[j]
                _in_vectors()
        if not unit:
            pivot = t[i * (down + across)]
            _require(abs(pivot) > 0.0)
            for j in range(m):
                row[j] /= pivot
                _in_vectors()


@_called
def _factorise(a: Any, order: Any, n: int, largest: float) -> float:
    """Turn `a` into L and U, and `order` into that of the rows. The sign of that permutation."""
    sign = 1.0
    for k in range(n):
        start, row = k & -_BLOCK, _at(a, k * n)
        stop, best = min(start + _BLOCK, n), k
        if k == start and k:
            _subtract_product((n - k, k, stop - k), (_at(row, k), n), (row, n, 1), (_at(a, k), n, 1))
        for i in range(k + 1, n):
            best = i if abs(a[i * n + k]) > abs(a[best * n + k]) else best
            _one_by_one()
        _require(abs(a[best * n + k]) > 1e-14 * largest)
        if best != k:
            sign, order[k], order[best] = -sign, order[best], order[k]
            for j in range(n):
                row[j], a[best * n + j] = a[best * n + j], row[j]
                _in_vectors()
        for i in range(k + 1, n):
            factor = a[i * n + k] = a[i * n + k] / row[k]
            for j in range(k + 1, stop):
                a[i * n + j] -= factor * row[j]
                _one_by_one()
        if k == stop - 1 and stop < n:
            top = _at(a, start * n)
            _subtract_product(
                (_BLOCK, start, n - stop), (_at(top, stop), n), (top, n, 1), (_at(a, stop), n, 1)
            )
            for i in range(start + 1, stop):
                for p in range(start, i):
                    factor = a[i * n + p]
                    for j in range(stop, n):
                        a[i * n + j] -= factor * a[p * n + j]
                        _in_vectors()
    return sign


@_called
def _cholesky(a: Any, n: int, diagonal: Any) -> None:
    """Turn the upper triangle of `a` into the transposed factor. What lies below it is lost."""
    for i in range(n):
        start, row = i & -_BLOCK, _at(a, i * n)
        if i == start and i:
            above = _at(a, i)
            _subtract_product((min(_BLOCK, n - i), i, n - i), (_at(row, i), n), (above, 1, n), (above, n, 1))
        for k in range(start, i):
            factor = a[k * n + i]
            for j in range(i, n):
                row[j] -= factor * a[k * n + j]
                _in_vectors()
        _require(row[i] > 1e-14 * abs(diagonal[i]))
        pivot = row[i] = math.sqrt(row[i])
        for j in range(i + 1, n):
            row[j] /= pivot
            _in_vectors()
