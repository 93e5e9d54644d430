"""Matrices that are built from vectors or blocks, and solves with them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from s2sad.activity import detached
from s2sad.registry import composite
from s2sad.rules.matrices import as_inexact
from s2sad.rules.perturbation import implicit, linear_map, snapshot, with_value


@composite(scipy.linalg.block_diag)
def block_diag(*arrs: Any) -> Any:
    blocks = [np.atleast_2d(block) for block in arrs]
    rows, columns, model = 0, 0, np.zeros((), bool)
    for block in blocks:
        rows, columns = rows + block.shape[-2], columns + block.shape[-1]
        model = model + np.zeros(block.shape[:-2], block.dtype)
    whole = np.zeros(np.shape(model) + (rows, columns), model.dtype)
    row, column = 0, 0
    for block in blocks:
        whole[..., row : row + block.shape[-2], column : column + block.shape[-1]] = block
        row, column = row + block.shape[-2], column + block.shape[-1]
    return whole


@composite(scipy.linalg.toeplitz)
def toeplitz(c: Any, r: Any = None) -> Any:
    c = np.atleast_1d(c)
    r = np.conjugate(c) if r is None else np.atleast_1d(r)
    lag = np.arange(c.shape[-1])[:, None] - np.arange(r.shape[-1])
    return np.where(lag >= 0, c[..., np.maximum(lag, 0)], r[..., np.maximum(-lag, 0)])


@composite(scipy.linalg.hankel)
def hankel(c: Any, r: Any = None) -> Any:
    c = np.ravel(c)
    r = np.zeros_like(c) if r is None else np.ravel(r)
    return np.concatenate([c, r[1:]])[np.arange(len(c))[:, None] + np.arange(len(r))]


@composite(scipy.linalg.circulant)
def circulant(c: Any) -> Any:
    c = np.atleast_1d(c)
    steps = np.arange(c.shape[-1])
    return c[..., (steps[:, None] - steps) % c.shape[-1]]


def _column_and_row(c_or_cr: Any) -> tuple[Any, Any]:
    c, r = c_or_cr if isinstance(c_or_cr, tuple) else (c_or_cr, np.conjugate(c_or_cr))
    return as_inexact(c), as_inexact(r)


def _toeplitz_product(c: Any, r: Any, x: Any) -> Any:
    """By embedding the matrix in a circulant one."""
    rows, n = c.shape[-1], c.shape[-1] + r.shape[-1] - 1
    wrapped = np.fft.fft(c, n) + np.fft.fft(
        np.concatenate([np.zeros_like(r, shape=(*r.shape[:-1], rows)), r[..., :0:-1]], -1)
    )
    product = np.fft.ifft(wrapped[..., None] * np.fft.fft(x, n, -2), axis=-2)[..., :rows, :]
    return product if np.result_type(c, r, x).kind == "c" else np.real(product)


@composite(scipy.linalg.matmul_toeplitz)
def matmul_toeplitz(c_or_cr: Any, x: Any, check_finite: bool = False, workers: Any = None) -> Any:
    value = detached(scipy.linalg.matmul_toeplitz, c_or_cr, x, check_finite)
    x = as_inexact(x)
    product = _toeplitz_product(*_column_and_row(c_or_cr), x[:, None] if x.ndim == 1 else x)
    return with_value(value, np.reshape(product, value.shape))


@composite(scipy.linalg.solve_toeplitz)
def solve_toeplitz(c_or_cr: Any, b: Any, check_finite: bool = True) -> Any:
    x, b = detached(scipy.linalg.solve_toeplitz, c_or_cr, b, check_finite), as_inexact(b)
    c, r = _column_and_row(c_or_cr)
    column, row = snapshot(c), snapshot(r)
    row[..., 0] = column[..., 0]

    def forward(change: Any) -> Any:
        return scipy.linalg.solve_toeplitz((column, row), change, False)

    def backward(change: Any) -> Any:
        return scipy.linalg.solve_toeplitz((np.conjugate(row), np.conjugate(column)), change, False)

    start, columns = (x[..., None], b[:, None]) if b.ndim == 1 else (x, b)
    solution = implicit(
        start, lambda x: _toeplitz_product(c, r, x) - columns, lambda d: linear_map(d, forward, backward)
    )
    return np.reshape(solution, x.shape)
