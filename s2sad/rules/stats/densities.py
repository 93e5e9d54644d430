"""The common densities as straight-line formulas, so that a likelihood becomes one graph."""

from __future__ import annotations

import math
import types
from typing import Any

import numpy as np
from scipy import special, stats

from s2sad.registry import composite
from s2sad.rules.stats.internals import binomial_mass

LOG_ROOT_TAU = math.log(math.tau) / 2


def _standard(x: Any, loc: Any, scale: Any) -> Any:
    return (np.asarray(x, float) - loc) / scale


def _within(log_density: Any, outside: Any, valid: Any) -> Any:
    """As SciPy has it: no density outside the support, and NaN for parameters that are not valid."""
    return np.positive(np.where(valid, np.where(outside, -math.inf, log_density), math.nan))


def _positive(z: Any) -> Any:
    """Spares a formula the warnings of arguments that `_within` discards."""
    return np.where(z <= 0, 1.0, z)


def norm(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    z = _standard(x, loc, scale)
    return -0.5 * z**2 - (np.log(scale) + LOG_ROOT_TAU)


def cauchy(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return -2 * np.log(np.hypot(1.0, _standard(x, loc, scale))) - np.log(math.pi * scale)


def laplace(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return -np.abs(_standard(x, loc, scale)) - np.log(2 * scale)


def logistic(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    z = _standard(x, loc, scale)
    return special.log_expit(z) + special.log_expit(-z) - np.log(scale)


def t(x: Any, df: Any, loc: Any = 0, scale: Any = 1) -> Any:
    z, normal = _standard(x, loc, scale), np.isposinf(df)
    n = np.where(normal, 1.0, df)
    heavy = -(n + 1) / 2 * np.log1p(z * z / n) - special.betaln(n / 2, 0.5) - np.log(n) / 2
    return np.where(normal, -0.5 * z**2 - LOG_ROOT_TAU, heavy) - np.log(scale)


def expon(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
    z = _standard(x, loc, scale)
    return _within(-z - np.log(scale), z < 0, scale > 0)


def gamma(x: Any, a: Any, loc: Any = 0, scale: Any = 1) -> Any:
    z = _standard(x, loc, scale)
    log_density = special.xlogy(a - 1, z) - z - special.gammaln(a) - np.log(scale)
    return _within(log_density, z < 0, (a > 0) & (scale > 0))


def chi2(x: Any, df: Any, loc: Any = 0, scale: Any = 1) -> Any:
    return gamma(x, df / 2, loc, 2 * scale)


def beta(x: Any, a: Any, b: Any, loc: Any = 0, scale: Any = 1) -> Any:
    z = _standard(x, loc, scale)
    log_density = special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z) - special.betaln(a, b) - np.log(scale)
    return _within(log_density, (z < 0) | (z > 1), (a > 0) & (b > 0) & (scale > 0))


def lognorm(x: Any, s: Any, loc: Any = 0, scale: Any = 1) -> Any:
    z = _standard(x, loc, scale)
    log = np.log(_positive(z))
    return _within(norm(log, 0, s) - log - np.log(scale), z <= 0, (s > 0) & (scale > 0))


def _count(k: Any, loc: Any) -> Any:
    """The count, and where it is none. A mass function has no slope by it."""
    k = np.asarray(k, float) - loc
    whole = np.floor(k)
    return whole, (k < 0) | (whole < k)


def poisson(k: Any, mu: Any, loc: Any = 0) -> Any:
    k, outside = _count(k, loc)
    return _within(special.xlogy(k, mu) - mu - special.gammaln(k + 1), outside, mu >= 0)


def bernoulli(k: Any, p: Any, loc: Any = 0) -> Any:
    k, outside = _count(k, loc)
    return _within(special.xlogy(k, p) + special.xlog1py(1 - k, -p), outside | (k > 1), (p >= 0) & (p <= 1))


def _binomial_mass(k: Any, n: Any, p: Any, loc: Any = 0) -> Any:
    """SciPy clips a mass to [0, 1], which would halve its slope at p = 0 and 1."""
    k, outside = _count(k, loc)
    outside = outside | (k > n)
    mass = np.where(outside, 0.0, binomial_mass(np.where(outside, 0.0, k), n, p))
    return np.positive(np.where((n >= 0) & (np.floor(n) == n) & (p >= 0) & (p <= 1), mass, math.nan))


def _poisson_mass(k: Any, mu: Any, loc: Any = 0) -> Any:
    """At mu = 0 it goes by a power, since the logarithm has no slope there."""
    count, outside = _count(k, loc)
    end = (mu == 0) & ~outside
    count, rate = np.where(end, count, 0.0), np.where(end, mu, 0.0)
    edge = rate**count * np.exp(-rate - special.gammaln(count + 1))
    return np.positive(np.where(end, edge, np.exp(poisson(k, mu, loc))))


def _bernoulli_mass(k: Any, p: Any, loc: Any = 0) -> Any:
    return _binomial_mass(k, 1, p, loc)


def _exponentiated(log_density: Any) -> Any:
    def density(*args: Any, **kwargs: Any) -> Any:
        log = log_density(*args, **kwargs)
        return np.positive(np.where(log == -math.inf, 0.0, np.exp(log)))  # with slope 0 at infinite x

    return density


def _of_normal(function: Any, sign: int) -> Any:
    def distribution(x: Any, loc: Any = 0, scale: Any = 1) -> Any:
        end = np.isinf(x)  # as the outer edges of bins are
        z = np.where(end, x, _standard(np.where(end, 0.0, x), loc, scale))
        return np.positive(np.where(scale > 0, function(sign * z), math.nan))

    return distribution


def _operand(argument: Any) -> Any:
    return np.asarray(argument) if isinstance(argument, (list, tuple)) else argument


def _replace(method: Any, **formulas: Any) -> None:
    """Use these formulas, by distribution, and for the others a copy of `method`, which has no rule."""
    table = tuple((type(getattr(stats, name)), formula) for name, formula in formulas.items())
    original = types.FunctionType(
        method.__code__, method.__globals__, None, method.__defaults__, method.__closure__
    )

    @composite(method)
    def definition(self: Any, *args: Any, **kwargs: Any) -> Any:
        for kind, formula in table:
            if type(self) is kind:
                return formula(*[_operand(a) for a in args], **{k: _operand(a) for k, a in kwargs.items()})
        return original(self, *args, **kwargs)


_CONTINUOUS: tuple[Any, ...] = (norm, cauchy, laplace, logistic, t, expon, gamma, chi2, beta, lognorm)
_replace(stats.rv_continuous.logpdf, **{f.__name__: f for f in _CONTINUOUS})
_replace(stats.rv_continuous.pdf, **{f.__name__: _exponentiated(f) for f in _CONTINUOUS})
_replace(stats.rv_discrete.logpmf, poisson=poisson, bernoulli=bernoulli)
_replace(stats.rv_discrete.pmf, binom=_binomial_mass, bernoulli=_bernoulli_mass, poisson=_poisson_mass)
_replace(stats.rv_continuous.cdf, norm=_of_normal(special.ndtr, 1))
_replace(stats.rv_continuous.sf, norm=_of_normal(special.ndtr, -1))
_replace(stats.rv_continuous.logcdf, norm=_of_normal(special.log_ndtr, 1))
_replace(stats.rv_continuous.logsf, norm=_of_normal(special.log_ndtr, -1))
