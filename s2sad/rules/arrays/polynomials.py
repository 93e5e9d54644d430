"""Polynomials whose coefficients run from the highest power down."""

from __future__ import annotations

from typing import Any

import numpy as np

from s2sad import runtime
from s2sad.activity import is_active, refuse
from s2sad.registry import composite, tangent
from s2sad.rules.arrays.axes import inexact


def _drop_highest(coefficients: Any) -> None:
    if is_active(coefficients):
        refuse(
            "NumPy lowers the degree of this polynomial because its highest coefficient is 0, "
            "and the derivative by that coefficient would be lost.",
            "Keep the coefficients in an array: polyval, polyadd, polyder and convolve drop none.",
        )


def trimmed(p: Any, tolerance: float = 0.0) -> Any:
    """Without the leading coefficients that are 0, but for the last."""
    if len(p) > 1 and abs(p[0]) <= tolerance:
        _drop_highest(p)
        return trimmed(p[1:], tolerance)
    return p


def _like(result: Any, *inputs: Any) -> Any:
    for p in inputs:
        if isinstance(p, np.poly1d):
            return np.poly1d(result)
    return result


@composite(np.poly1d)
def poly1d(c_or_r: Any, r: Any = False, variable: Any = None) -> Any:
    if not r and not isinstance(c_or_r, np.poly1d) and np.ndim(c_or_r) <= 1:
        c_or_r = np.atleast_1d(c_or_r)
        if len(c_or_r) > 0 and c_or_r[0] == 0:
            _drop_highest(c_or_r)
    polynomial = object.__new__(np.poly1d)
    np.poly1d.__init__(polynomial, c_or_r, r, variable)
    return polynomial


@composite(np.polyval)
def polyval(p: Any, x: Any) -> Any:
    p = np.asarray(p)
    if isinstance(x, np.poly1d):
        y, p = np.poly1d(p[:1]), p[1:]
    else:
        x = np.asanyarray(x)
        y = np.zeros_like(x)
    for k in range(len(p)):
        y = y * x + p[k]
    return y


def _aligned(p: Any, other: Any) -> Any:
    p = np.atleast_1d(p)
    return np.concatenate((np.zeros(max(np.size(other) - len(p), 0), p.dtype), p))


@composite(np.polyadd)
def polyadd(a1: Any, a2: Any) -> Any:
    return _like(_aligned(a1, a2) + _aligned(a2, a1), a1, a2)


@composite(np.polysub)
def polysub(a1: Any, a2: Any) -> Any:
    return _like(_aligned(a1, a2) - _aligned(a2, a1), a1, a2)


@composite(np.polymul)
def polymul(a1: Any, a2: Any) -> Any:
    return _like(np.convolve(trimmed(np.atleast_1d(a1)), trimmed(np.atleast_1d(a2))), a1, a2)


@composite(np.polydiv)
def polydiv(u: Any, v: Any) -> Any:
    divisor = inexact(np.atleast_1d(v))
    rest = np.atleast_1d(u) * np.ones(1, divisor.dtype)
    quotient = np.zeros(max(len(rest) - len(divisor) + 1, 1), rest.dtype)
    for k in range(len(rest) - len(divisor) + 1):
        quotient[k] = rest[0] / divisor[0]
        rest[: len(divisor)] -= quotient[k] * divisor
        rest = rest[1:]
    rest = trimmed(rest, 1e-8) if len(rest) > 0 else np.zeros(1, rest.dtype)
    return _like(quotient, u, v), _like(rest, u, v)


@composite(np.polyder)
def polyder(p: Any, m: Any = 1) -> Any:
    if m < 0:
        raise ValueError("Order of derivative must be positive (see polyint)")
    c = np.asarray(p)
    for _ in range(int(m)):
        c = c[:-1] * np.arange(len(c) - 1, 0, -1)
    return _like(c, p)


def roots_of(p: Any) -> Any:
    return np.roots(p)


@tangent(roots_of)
def _(p: Any, p_dot: Any) -> Any:
    """By the implicit function theorem, which also holds for the coefficients that NumPy strips as 0."""
    found = roots_of(p)
    slope = np.asarray(np.polyval(np.polyder(p), found), found.dtype)
    return found, runtime.over(-np.polyval(p_dot, found), slope)


@composite(np.roots)
def roots(p: Any) -> Any:
    return roots_of(np.atleast_1d(p))
