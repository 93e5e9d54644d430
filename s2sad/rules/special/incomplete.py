"""The incomplete gamma and beta functions, Student's distribution function, and their inverses.

By the upper limit, the slope is a density. By a shape parameter it has no closed form: it is the integral
over one tail of the density times its score. That is written out as a quadrature, in a variable in which the
density is log-concave, so that higher derivatives follow from it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from s2sad.rules.constants import call
from s2sad.rules.elementwise import elementwise
from s2sad.rules.indexing import read
from s2sad.rules.joining import array
from s2sad.rules.shapes import detach

Slope = Callable[..., Any]
STEP = 1 / 16


def _column(x: Any) -> Any:
    return read(array(x), [(Ellipsis, None)])


def _tail(start: Any, slope: Any, curvature: Any, integrand: Slope, *parameters: Any) -> Any:
    """The integral up to `start` of something whose whole integral is 0, taken over the lighter tail.

    `slope` and `curvature` are those of the log of the density at `start`; they tell how fast it falls.
    """
    side = np.where(slope > 0, -1.0, 1.0)
    width = detach(side / (abs(slope) + np.sqrt(curvature))).named("width", False)
    grid: Any = call(np.linspace, -4.0, 10.0, round(14 / STEP) + 1)
    nodes = np.exp(grid - np.exp(-grid)).named("nodes", False)
    weights = (STEP * nodes * (1 + np.exp(-grid))).named("weights", False)
    return -width * (integrand(_column(start) + _column(width) * nodes, *map(_column, parameters)) @ weights)


def _gamma_density(a: Any, x: Any) -> Any:
    return np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a))


def _gamma_by_shape(a: Any, x: Any) -> Any:
    def integrand(u: Any, a: Any) -> Any:
        u = np.minimum(u, 100.0)  # beyond, the density is 0 and exp would overflow
        return np.exp(a * u - np.exp(u) - special.gammaln(a)) * (u - special.psi(a))

    end = np.equal(x, 0) | np.isinf(x)
    x = np.where(end, 1.0, x)
    return np.where(end, 0.0, _tail(np.log(x), a - x, x, integrand, a))


def _beta_density(a: Any, b: Any, x: Any) -> Any:
    return np.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b))


def _beta_by_shape(a: Any, b: Any, x: Any, sign: float) -> Any:
    """By `a`. With a sign of -1, the same for the mirror image, in which x stands for 1 - x."""

    def integrand(u: Any, a: Any, b: Any) -> Any:
        log = special.log_expit(u)
        density = np.exp(a * log + b * special.log_expit(-u) - special.betaln(a, b))
        return density * (log - special.psi(a) + special.psi(a + b))

    end = np.equal(x, 0) | np.equal(x, 1)
    start = sign * special.logit(np.where(end, 0.5, x))
    x, rest = special.expit(start), special.expit(-start)
    return np.where(end, 0.0, sign * _tail(start, a * rest - b * x, (a + b) * x * rest, integrand, a, b))


def _student_density(df: Any, t: Any) -> Any:
    return np.exp(-(df + 1) / 2 * np.log1p(t * t / df) - special.betaln(df / 2, 0.5)) / np.sqrt(df)


def _student_by_shape(df: Any, t: Any) -> Any:
    def integrand(u: Any, df: Any) -> Any:
        log_cosh = np.logaddexp(u, -u) - math.log(2)
        density = np.exp(-df * log_cosh - special.betaln(df / 2, 0.5))
        return density * ((special.psi(df / 2 + 0.5) - special.psi(df / 2)) / 2 - log_cosh)

    end = np.isinf(t)
    t = np.where(end, 0.0, t)
    start = np.arcsinh(t / np.sqrt(df))
    inside = _tail(start, -df * np.tanh(start), df * df / (df + t * t), integrand, df)
    return np.where(end, 0.0, inside - _student_density(df, t) * t / (2 * df))


def _distribution(function: Any, inverse: Any, sign: int, density: Slope, *by_shapes: Slope) -> None:
    """A distribution function (its complement, if `sign` is -1) of shapes and x, with its inverse in x."""

    def direct(slope: Slope) -> Slope:
        return lambda d, *args: d * (sign * slope(*args[:-1]))

    def implicit(slope: Slope) -> Slope:
        return lambda d, *args: -(d * (slope(*args[:-2], args[-1]) / density(*args[:-2], args[-1])))

    elementwise(function, *map(direct, (*by_shapes, density)), cost=100)
    elementwise(
        inverse,
        *map(implicit, by_shapes),
        lambda d, *args: d / (sign * density(*args[:-2], args[-1])),
        cost=100,
    )


_BETA = (
    _beta_density,
    lambda a, b, x: _beta_by_shape(a, b, x, 1.0),
    lambda a, b, x: _beta_by_shape(b, a, x, -1.0),
)
_distribution(special.gammainc, special.gammaincinv, 1, _gamma_density, _gamma_by_shape)
_distribution(special.gammaincc, special.gammainccinv, -1, _gamma_density, _gamma_by_shape)
_distribution(special.betainc, special.betaincinv, 1, *_BETA)
_distribution(special.betaincc, special.betainccinv, -1, *_BETA)
_distribution(special.stdtr, special.stdtrit, 1, _student_density, _student_by_shape)
