"""The elementwise functions of `scipy.special`, by family. Some larger families have their own files."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from s2sad.ir.graph import Value, apply
from s2sad.registry import entry, primitive
from s2sad.rules.elementwise import elementwise, over, power_by_base, power_by_exponent, times
from s2sad.rules.ufuncs import DEGREE, ERF_SLOPE, LN2, LN10, erf_tangent

UNKNOWN: Any = NotImplemented
ROOT_TAU = math.sqrt(math.tau)
psi = special.psi

# Elementary

elementwise(special.exp2, lambda d, x, y: d * (LN2 * y))
elementwise(special.exp10, lambda d, x, y: d * (LN10 * y))
elementwise(special.expm1, lambda d, x, y: d * np.exp(x))
elementwise(special.log1p, lambda d, x, y: d / (1 + x))
elementwise(special.cosm1, lambda d, x, y: -(d * np.sin(x)))
elementwise(special.cbrt, lambda d, x, y: d / (3 * y * y))
elementwise(special.powm1, power_by_base, lambda d, x, y, z: power_by_exponent(d, x, y, x**y))
elementwise(special.sindg, lambda d, x, y: d * (DEGREE * special.cosdg(x)))
elementwise(special.cosdg, lambda d, x, y: -(d * (DEGREE * special.sindg(x))))
elementwise(special.tandg, lambda d, x, y: d * (DEGREE * (1 + y * y)))
elementwise(special.cotdg, lambda d, x, y: -(d * (DEGREE * (1 + y * y))))
elementwise(special.round)

# Logistic functions, entropies and losses

elementwise(special.expit, lambda d, x, y: d * (y * special.expit(-x)))
elementwise(special.log_expit, lambda d, x, y: d * special.expit(-x))
elementwise(special.logit, lambda d, x, y: d / (x * (1 - x)))
elementwise(
    special.xlogy, lambda d, x, y, z: times(d, special.xlogy(1, y)), lambda d, x, y, z: d * over(x, y)
)
elementwise(
    special.xlog1py, lambda d, x, y, z: times(d, special.log1p(y)), lambda d, x, y, z: d * over(x, 1 + y)
)
elementwise(special.entr, lambda d, x, y: -times(d, 1 + special.xlogy(1, x)))
elementwise(
    special.rel_entr,
    lambda d, x, y, z: times(d, 1 + special.xlogy(1, over(x, y))),
    lambda d, x, y, z: -(d * over(x, y)),
)
elementwise(
    special.kl_div,
    lambda d, x, y, z: times(d, special.xlogy(1, over(x, y))),
    lambda d, x, y, z: d * (1 - over(x, y)),
)
elementwise(
    special.huber,
    lambda d, delta, r, z: d * np.maximum(abs(r) - delta, 0.0),
    lambda d, delta, r, z: d * np.minimum(np.maximum(r, -delta), delta),
)
elementwise(
    special.pseudo_huber,
    lambda d, delta, r, z: d * (z / delta * (1 - delta / np.hypot(delta, r))),
    lambda d, delta, r, z: d * (delta * r / np.hypot(delta, r)),
)

# Error functions


def _normal(x: Any) -> Any:
    return np.exp(-0.5 * x * x) / ROOT_TAU


def _normal_hazard(x: Any) -> Any:
    """The normal density over its distribution function, both of which underflow in the lower tail."""
    tail = np.real(x) < -5
    scaled = special.erfcx(np.where(tail, x, 0.0) / -math.sqrt(2))
    return np.where(tail, 2 / ROOT_TAU / scaled, _normal(x) / special.ndtr(np.where(tail, 0.0, x)))


def _faddeeva_slope(z: Any, w: Any, asymptote: Any, square: Any) -> Any:
    """`asymptote - 2 z w`. Far out the two cancel, and the series in 1 / `square` takes over."""
    far, plain = abs(z) > 100, asymptote - 2 * z * w
    u = 0.5 / np.where(far, square, 1.0)
    series = -asymptote * u * (1 + 3 * u * (1 + 5 * u * (1 + 7 * u)))
    return np.where(far & (abs(plain - series) < 1e-12), series, plain)


elementwise(special.erf, erf_tangent)
elementwise(special.erfc, lambda d, x, y: -erf_tangent(d, x, y))
elementwise(special.erfi, lambda d, x, y: d * (ERF_SLOPE * np.exp(x * x)))
elementwise(special.erfcx, lambda d, x, y: -(d * _faddeeva_slope(x, y, ERF_SLOPE, -x * x)))
elementwise(special.dawsn, lambda d, x, y: d * _faddeeva_slope(x, y, 1.0, x * x))
elementwise(special.wofz, lambda d, x, y: d * _faddeeva_slope(x, y, ERF_SLOPE * 1j, x * x))
elementwise(special.erfinv, lambda d, x, y: d * (np.exp(y * y) / ERF_SLOPE))
elementwise(special.erfcinv, lambda d, x, y: -(d * (np.exp(y * y) / ERF_SLOPE)))
elementwise(special.ndtr, lambda d, x, y: d * _normal(x))
elementwise(special.ndtri, lambda d, x, y: d / _normal(y))
elementwise(special.log_ndtr, lambda d, x, y: d * _normal_hazard(x))
elementwise(special.ndtri_exp, lambda d, x, y: d / _normal_hazard(y))
elementwise(
    special.owens_t,
    lambda d, h, a, z: -(d * (_normal(h) * special.erf(a * h / math.sqrt(2)) / 2)),
    lambda d, h, a, z: d * (np.exp(-0.5 * h * h * (1 + a * a)) / (math.tau * (1 + a * a))),
)

# Gamma and beta functions


def _reciprocal_gamma_slope(x: Any, y: Any) -> Any:
    """By reflection on the left, where the poles of psi meet the zeros of the function."""
    left = np.real(x) < 0.25
    mirror, turn = np.where(left, 1 - x, 1.0), math.pi * x
    reflected = special.gamma(mirror) * (np.cos(turn) - psi(mirror) * np.sin(turn) / math.pi)
    return np.where(left, reflected, -y * psi(np.where(left, 1.0, x)))


elementwise(special.gamma, lambda d, x, y: d * (y * psi(x)))
elementwise(special.gammaln, lambda d, x, y: d * psi(x), also=(special.loggamma,))
elementwise(special.rgamma, lambda d, x, y: d * _reciprocal_gamma_slope(x, y))
elementwise(special.gammasgn)
elementwise(psi, lambda d, x, y: d * apply(special.zeta, 2, x))
elementwise(special.polygamma, UNKNOWN, lambda d, n, x, y: d * apply(special.polygamma, n + 1, x))
elementwise(special.zeta, UNKNOWN, lambda d, s, q, y: -(d * (s * apply(special.zeta, s + 1, q))))
elementwise(
    special.beta,
    lambda d, a, b, y: d * (y * (psi(a) - psi(a + b))),
    lambda d, a, b, y: d * (y * (psi(b) - psi(a + b))),
)
elementwise(
    special.betaln, lambda d, a, b, y: d * (psi(a) - psi(a + b)), lambda d, a, b, y: d * (psi(b) - psi(a + b))
)
elementwise(
    special.binom,
    lambda d, n, k, y: d * (y * (psi(n + 1) - psi(n - k + 1))),
    lambda d, n, k, y: d * (y * (psi(n - k + 1) - psi(k + 1))),
)
elementwise(
    special.poch,
    lambda d, x, m, y: d * (y * (psi(x + m) - psi(x))),
    lambda d, x, m, y: d * (y * psi(x + m)),
)

# Exponential integrals and Lambert's function

elementwise(special.exp1, lambda d, x, y: -(d * (np.exp(-x) / x)))
elementwise(special.expi, lambda d, x, y: d * (np.exp(x) / x))
elementwise(
    special.expn,
    None,
    lambda d, n, x, y: (
        -(d * np.where(n < 1, y * (1 + np.reciprocal(x)), special.expn(np.maximum(n - 1, 0), x)))
    ),
)
elementwise(special.spence, lambda d, x, y: -(d / special.exprel(np.log(x))))
elementwise(special.exprel, lambda d, x, y: d * (special.hyp1f1(2.0, 3.0, x) / 2))
elementwise(special.wrightomega, lambda d, x, y: d * (y / (1 + y)))
elementwise(special.lambertw, lambda d, z, k, tol, w: d * (np.exp(-w) / (1 + w)), None, None)
_lambertw: Any = entry(special.lambertw).primitive


@primitive(special.lambertw)
def lambertw(z: Any, k: Any = 0, tol: Any = 1e-8) -> Value:
    return _lambertw(z, k, tol)  # type: ignore[no-any-return]


# Hypergeometric functions and orthogonal polynomials

elementwise(special.hyp0f1, UNKNOWN, lambda d, b, x, y: d * (special.hyp0f1(b + 1, x) / b))
elementwise(
    special.hyp1f1, UNKNOWN, UNKNOWN, lambda d, a, b, x, y: d * times(a / b, special.hyp1f1(a + 1, b + 1, x))
)
elementwise(
    special.hyp2f1,
    UNKNOWN,
    UNKNOWN,
    UNKNOWN,
    lambda d, a, b, c, x, y: d * times(a * b / c, special.hyp2f1(a + 1, b + 1, c + 1, x)),
)
elementwise(
    special.hyperu, UNKNOWN, UNKNOWN, lambda d, a, b, x, y: -(d * (a * special.hyperu(a + 1, b + 1, x)))
)


def _polynomial(function: Any, slope: Any) -> None:
    """`slope` takes the degree, the parameters and x. It is 0 at degree 0, whatever degree -1 gives."""

    def by_x(d: Any, n: Any, *rest: Any) -> Any:
        return d * np.where(np.equal(n, 0), 0.0, slope(n, *rest[:-1]))

    elementwise(function, *[UNKNOWN] * (function.nin - 1), by_x)


def _jacobi_slope(n: Any, a: Any, b: Any, x: Any) -> Any:
    return (n + a + b + 1) / 2 * special.eval_jacobi(n - 1, a + 1, b + 1, x)


_polynomial(special.eval_jacobi, _jacobi_slope)
_polynomial(special.eval_legendre, lambda n, x: _jacobi_slope(n, 0.0, 0.0, x))
_polynomial(special.eval_gegenbauer, lambda n, a, x: 2 * a * special.eval_gegenbauer(n - 1, a + 1, x))
_polynomial(special.eval_chebyt, lambda n, x: n * special.eval_chebyu(n - 1, x))
_polynomial(special.eval_chebyu, lambda n, x: 2 * special.eval_gegenbauer(n - 1, 2.0, x))
_polynomial(special.eval_hermite, lambda n, x: 2 * n * special.eval_hermite(abs(n - 1), x))
_polynomial(special.eval_hermitenorm, lambda n, x: n * special.eval_hermitenorm(abs(n - 1), x))
_polynomial(special.eval_laguerre, lambda n, x: -special.eval_genlaguerre(n - 1, 1.0, x))
_polynomial(special.eval_genlaguerre, lambda n, a, x: -special.eval_genlaguerre(n - 1, a + 1, x))
