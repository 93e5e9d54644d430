"""The parts of `scipy.stats` that its source does not explain: compiled kernels, and one factorization.

These are private to SciPy. Where a version lacks one, what is built on it is refused like any unknown call.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special
from scipy.special import _ufuncs
from scipy.stats import _multivariate

from s2sad.activity import detached, refuse
from s2sad.registry import composite, constant
from s2sad.runtime import stop_gradient


def _kernel(definition: Any) -> Any:
    """Define the compiled function of the same name."""
    if hasattr(_ufuncs, definition.__name__):
        composite(getattr(_ufuncs, definition.__name__))(definition)
    return definition


@_kernel
def _beta_ppf(q: Any, a: Any, b: Any) -> Any:
    return special.betaincinv(a, b, q)


@_kernel
def _beta_pdf(x: Any, a: Any, b: Any) -> Any:
    return np.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b))


@_kernel
def _cauchy_ppf(q: Any, loc: Any, scale: Any) -> Any:
    upper = q > 0.5
    return loc + scale * np.where(upper, 1, -1) / np.tan(math.pi * np.where(upper, 1 - q, q))


@_kernel
def _cauchy_isf(q: Any, loc: Any, scale: Any) -> Any:
    return _cauchy_ppf(q, loc, -scale)


@_kernel
def _log1mexp(x: Any) -> Any:
    return np.where(x < -1, special.log1p(-np.exp(x)), special.xlogy(1, -np.expm1(x)))


@_kernel
def _skewnorm_cdf(x: Any, loc: Any, scale: Any, a: Any) -> Any:
    z = (x - loc) / scale
    return special.ndtr(z) - 2 * special.owens_t(z, a)


def _trials(log_count: Any, successes: Any, failures: Any, p: Any) -> Any:
    """The chance of these counts. At p = 0 and 1 it goes by powers, since logarithms have no slope there."""
    end = (p == 0) | (p == 1)
    inner, edge = np.where(end, 0.5, p), np.where(end, p, 0.0)
    inside = np.exp(log_count + successes * np.log(inner) + failures * np.log1p(-inner))
    return np.where(
        end, np.exp(np.minimum(log_count, 700)) * edge**successes * (1 - edge) ** failures, inside
    )


def binomial_mass(k: Any, n: Any, p: Any) -> Any:
    return _trials(-np.log1p(n) - special.betaln(k + 1, n - k + 1), k, n - k, p)


@_kernel
def _binom_pmf(k: Any, n: Any, p: Any) -> Any:
    return binomial_mass(k, n, p)


@_kernel
def _binom_cdf(k: Any, n: Any, p: Any) -> Any:
    return np.where(k < n, special.betaincc(k + 1, n - k, p), 1.0)


@_kernel
def _binom_sf(k: Any, n: Any, p: Any) -> Any:
    return np.where(k < n, special.betainc(k + 1, n - k, p), 0.0)


@_kernel
def _nbinom_pmf(k: Any, n: Any, p: Any) -> Any:
    return _trials(-np.log(n + k) - special.betaln(n, k + 1), n, k, p)


@_kernel
def _nbinom_cdf(k: Any, n: Any, p: Any) -> Any:
    return special.betainc(n, k + 1, p)


@_kernel
def _nbinom_sf(k: Any, n: Any, p: Any) -> Any:
    return special.betaincc(n, k + 1, p)


_COUNTS = ("_binom_ppf", "_binom_isf", "_nbinom_ppf", "_nbinom_isf")
constant(*(getattr(_ufuncs, name) for name in _COUNTS if hasattr(_ufuncs, name)))


def _whiten(self: Any, M: Any, cond: Any = None, rcond: Any = None, lower: Any = True, **checks: Any) -> None:
    """SciPy whitens a covariance by its eigenvectors, which have no derivative at a repeated eigenvalue.

    Any square root of the inverse gives the same densities, and Cholesky's is smooth.
    """
    matrix = np.asarray(M)
    detached(_multivariate._PSD.__init__, self, stop_gradient(matrix), cond, rcond, lower, **checks)
    if self.rank < len(matrix):
        refuse(
            "A density has no derivative by a singular covariance.", "Make the covariance positive definite."
        )
    factor = np.linalg.cholesky(matrix if lower else matrix.T)
    self._M, self.U, self.log_pdet = matrix, np.linalg.inv(factor).T, 2 * np.sum(np.log(np.diag(factor)))


if hasattr(_multivariate, "_PSD"):
    composite(_multivariate._PSD.__init__)(_whiten)
