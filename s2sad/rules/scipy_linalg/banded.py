"""Banded solves, which never form the dense matrix. Entry (i, j) is stored at `ab[upper + i - j, j]`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from s2sad.activity import detached
from s2sad.registry import composite
from s2sad.rules.matrices import as_inexact
from s2sad.rules.perturbation import implicit, linear_map, snapshot, with_value


def _product(ab: Any, upper: int, x: Any) -> Any:
    n, product = x.shape[-2], np.zeros_like(x)
    for row in range(max(upper - n + 1, 0), min(ab.shape[-2], upper + n)):
        offset = upper - row
        first, stop = max(offset, 0), n + min(offset, 0)
        product[..., first - offset : stop - offset, :] += (
            ab[..., row, first:stop, None] * x[..., first:stop, :]
        )
    return product


def _adjoint(ab: Any, upper: int) -> Any:
    """The storage of the conjugate transpose."""
    rows = [np.roll(ab[..., row, :], row - upper, axis=-1) for row in range(ab.shape[-2])]
    return np.conjugate(np.stack(rows[::-1], axis=-2))


def _solution(x: Any, ab: Any, upper: int, b: Any) -> Any:
    """The constant solution `x`, with its derivatives."""
    if b.ndim == 1:
        return _solution(x[..., None], ab, upper, b[:, None])[..., 0]
    lower, fixed = ab.shape[-2] - upper - 1, snapshot(ab)

    def forward(r: Any) -> Any:
        return scipy.linalg.solve_banded((lower, upper), fixed, r, check_finite=False)

    def backward(r: Any) -> Any:
        return scipy.linalg.solve_banded((upper, lower), _adjoint(fixed, upper), r, check_finite=False)

    return implicit(x, lambda x: _product(ab, upper, x) - b, lambda r: linear_map(r, forward, backward))


@composite(scipy.linalg.solve_banded)
def solve_banded(
    l_and_u: Any,
    ab: Any,
    b: Any,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    x = detached(scipy.linalg.solve_banded, l_and_u, ab, b, check_finite=check_finite)
    return _solution(x, as_inexact(ab), l_and_u[1], as_inexact(b))


def _as_lower(ab: Any, lower: bool) -> Any:
    return as_inexact(ab) if lower else _adjoint(as_inexact(ab), np.shape(ab)[-2] - 1)


@composite(scipy.linalg.solveh_banded)
def solveh_banded(
    ab: Any,
    b: Any,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    lower: bool = False,
    check_finite: bool = True,
) -> Any:
    x = detached(scipy.linalg.solveh_banded, ab, b, lower=lower, check_finite=check_finite)
    half = _as_lower(ab, lower)
    rows = [_adjoint(half, 0)[..., :-1, :], np.real(half[..., :1, :]), half[..., 1:, :]]
    return _solution(x, np.concatenate(rows, axis=-2), half.shape[-2] - 1, as_inexact(b))


@composite(scipy.linalg.cholesky_banded)
def cholesky_banded(
    ab: Any, overwrite_ab: bool = False, lower: bool = False, check_finite: bool = True
) -> Any:
    value = detached(scipy.linalg.cholesky_banded, ab, lower=lower, check_finite=check_finite)
    factor = _as_lower(ab, lower).copy()
    width, n = factor.shape[-2:]
    for j in range(n):
        stop = min(width, n - j)
        pivot = np.sqrt(np.real(factor[..., :1, j]))
        column = factor[..., 1:stop, j] / pivot
        factor[..., :1, j], factor[..., 1:stop, j] = pivot, column
        for k in range(1, stop):
            factor[..., : stop - k, j + k] -= column[..., k - 1 :] * np.conjugate(column[..., k - 1, None])
    return with_value(value, factor if lower else _adjoint(factor, 0))


@composite(scipy.linalg.cho_solve_banded)
def cho_solve_banded(cb_and_lower: Any, b: Any, overwrite_b: bool = False, check_finite: bool = True) -> Any:
    factor, b = _as_lower(*cb_and_lower), as_inexact(b)
    width, columns = factor.shape[-2] - 1, b[:, None] if b.ndim == 1 else b
    halfway = solve_banded((width, 0), factor, columns, check_finite=check_finite)
    x = solve_banded((0, width), _adjoint(factor, 0), halfway, check_finite=False)
    return x[..., 0] if b.ndim == 1 else x
