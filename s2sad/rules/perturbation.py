"""Tools for rules that take a value from the library, and add its derivatives afterwards.

A variation is worth zero and carries derivatives, so a product of k variations shows only in derivatives
of order k or more. An iteration that gains one order at each step is therefore exact after `depth()` steps.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad.activity.levels import depth
from s2sad.activity.reach import detached, inactive
from s2sad.activity.refusals import call_chain
from s2sad.errors import DifferentiationError
from s2sad.registry import Function, adjoint, tangent
from s2sad.runtime import over


def snapshot(x: Any) -> Any:
    """`x` as a constant array, which later writes to `x` do not change."""
    return detached(np.array, x)


def variation(x: Any) -> Any:
    """Zero, with the derivatives of `x`."""
    return x - inactive(x)


def with_value(value: Any, model: Any) -> Any:
    """The constant `value`, with the derivatives of `model`, which equals it up to rounding."""
    change = variation(model)
    if not np.iscomplexobj(value):
        change = np.real(change)
    return value + np.asarray(change).astype(np.result_type(value))


def implicit(x: Any, residual: Function, solve: Function) -> Any:
    """The constant root `x` of `residual`, with the derivatives that keep it a root.

    `solve` applies the inverse of the Jacobian of `residual` at `x`, as a constant linear map.
    """
    for _ in range(depth()):
        x = x - solve(variation(residual(x)))
    return x


class MatrixMap:
    """The product with a stored matrix: a linear map whose zeros a sparse Jacobian can see."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    def __call__(self, x: Any) -> Any:
        return self.matrix @ x


def linear_map(x: Any, forward: Function, backward: Function) -> Any:
    """`forward(x)`, where that is linear and constant, and `backward` is its conjugate transpose."""
    return detached(forward, x)


@tangent(linear_map)
def _tangent_linear_map(x: Any, x_dot: Any, forward: Function, _: None, backward: Function, __: None) -> Any:
    return linear_map(x, forward, backward), linear_map(x_dot, forward, backward)


@adjoint(linear_map)
def _adjoint_linear_map(x: Any, forward: Function, backward: Function) -> Any:
    real = not np.iscomplexobj(x)

    def pullback(bar: Any) -> Any:
        x_bar = linear_map(bar, backward, forward)
        return np.real(x_bar) if real else x_bar, None, None

    return linear_map(x, forward, backward), pullback


def undefined(x: Any, mask: Any, cause: str) -> Any:
    """`x`, which has no derivative where `mask` is set. That matters only if those entries are used.

    Reverse mode knows whether they are, and refuses. Forward mode does not, and gives them NaN.
    """
    return x.copy()


def _nan_at(mask: Any, x: Any) -> Any:
    return np.where(mask, np.nan, 1.0).astype(np.finfo(x.dtype).dtype)


@tangent(undefined)
def _tangent_undefined(x: Any, x_dot: Any, mask: Any, _: None, cause: str, __: None) -> Any:
    return undefined(x, mask, cause), x_dot * _nan_at(mask, x)


@adjoint(undefined)
def _adjoint_undefined(x: Any, mask: Any, cause: str) -> Any:
    chain = call_chain()

    def pullback(bar: Any) -> Any:
        if np.any((bar != 0) & mask):
            raise DifferentiationError(cause, "", chain)
        return over(bar, _nan_at(mask, bar)), None, None

    return undefined(x, mask, cause), pullback
