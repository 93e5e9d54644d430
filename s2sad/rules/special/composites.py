"""The functions of `scipy.special` that are made of others."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from s2sad.registry import composite
from s2sad.runtime import stop_gradient, times


def _peak(a: Any, axis: Any) -> Any:
    """What to subtract before `exp`. The result does not depend on it."""
    top = np.max(stop_gradient(a.real if np.iscomplexobj(a) else a), axis=axis, keepdims=True)
    return np.where(np.isfinite(top), top, 0)


@composite(special.logsumexp)
def logsumexp(
    a: Any, axis: Any = None, b: Any = None, keepdims: Any = False, return_sign: Any = False
) -> Any:
    a = np.asarray(a)
    if b is None:
        peak = _peak(a, axis)
        terms = np.exp(a - peak)
    else:
        b = np.asarray(b)
        peak = _peak(np.where(b == 0, -math.inf, a), axis)
        terms = times(b, np.exp(a - peak))
    total = np.sum(terms, axis=axis, keepdims=keepdims)
    shift = peak if keepdims else np.sum(peak, axis=axis)
    if return_sign:
        return np.log(np.abs(total)) + shift, np.sign(total)
    return np.log(total) + shift


@composite(special.softmax)
def softmax(x: Any, axis: Any = None) -> Any:
    x = np.asarray(x)
    weights = np.exp(x - np.max(stop_gradient(x), axis=axis, keepdims=True))
    return weights / np.sum(weights, axis=axis, keepdims=True)


@composite(special.log_softmax)
def log_softmax(x: Any, axis: Any = None) -> Any:
    x = np.asarray(x)
    shifted = x - _peak(x, axis)
    return shifted - np.log(np.sum(np.exp(shifted), axis=axis, keepdims=True))


@composite(special.softplus)
def softplus(x: Any) -> Any:
    return np.logaddexp(0, x)


@composite(special.multigammaln)
def multigammaln(a: Any, d: Any) -> Any:
    a = np.asarray(a)
    if np.any(a <= (d - 1) / 2):
        raise ValueError("multigammaln needs a > (d - 1) / 2")
    total = d * (d - 1) / 4 * np.log(math.pi)
    for k in range(d):
        total = total + special.gammaln(a - k / 2)
    return total


@composite(special.voigt_profile)
def voigt_profile(x: Any, sigma: Any, gamma: Any, /) -> Any:
    x, sharp = np.asarray(x), np.equal(sigma, 0)
    width = math.sqrt(2) * np.where(sharp, 1, sigma)
    smooth = np.real(special.wofz((x + 1j * gamma) / width)) / (math.sqrt(math.pi) * width)
    # Without a Gaussian part it is a Lorentzian, which the heat equation carries to small sigma.
    pole = 1j / np.where(sharp, x + 1j * gamma, 1)
    return np.positive(np.where(sharp, np.real(pole - sigma * sigma * pole**3) / math.pi, smooth))


def _box_cox_of_log(log: Any, lmbda: Any) -> Any:
    lmbda = np.asarray(lmbda) if isinstance(lmbda, (list, tuple)) else lmbda
    edge = np.isinf(log)
    inner = np.where(edge, 0, log)
    limit = np.where(times(lmbda, log) < 0, -1 / (lmbda + (lmbda == 0)), log)
    return np.positive(np.where(edge, limit, inner * special.exprel(lmbda * inner)))


def _log_of_inverse_box_cox(y: Any, lmbda: Any) -> Any:
    return y / special.exprel(np.log1p(np.multiply(lmbda, y)))


@composite(special.boxcox)
def boxcox(x: Any, lmbda: Any, /) -> Any:
    return _box_cox_of_log(np.log(x), lmbda)


@composite(special.boxcox1p)
def boxcox1p(x: Any, lmbda: Any, /) -> Any:
    return _box_cox_of_log(np.log1p(x), lmbda)


@composite(special.inv_boxcox)
def inv_boxcox(y: Any, lmbda: Any, /) -> Any:
    return np.exp(_log_of_inverse_box_cox(y, lmbda))


@composite(special.inv_boxcox1p)
def inv_boxcox1p(y: Any, lmbda: Any, /) -> Any:
    return np.expm1(_log_of_inverse_box_cox(y, lmbda))


@composite(special.chdtr)
def chdtr(v: Any, x: Any, /) -> Any:
    return special.gammainc(v / 2, x / 2)


@composite(special.chdtrc)
def chdtrc(v: Any, x: Any, /) -> Any:
    return special.gammaincc(v / 2, x / 2)


@composite(special.chdtri)
def chdtri(v: Any, p: Any, /) -> Any:
    return 2 * special.gammainccinv(v / 2, p)


@composite(special.pdtr)
def pdtr(k: Any, m: Any, /) -> Any:
    return special.gammaincc(np.floor(k) + 1, m)


@composite(special.pdtrc)
def pdtrc(k: Any, m: Any, /) -> Any:
    return special.gammainc(np.floor(k) + 1, m)


@composite(special.fdtr)
def fdtr(dfn: Any, dfd: Any, x: Any, /) -> Any:
    return special.betainc(dfn / 2, dfd / 2, dfn * x / (dfn * x + dfd))


@composite(special.fdtrc)
def fdtrc(dfn: Any, dfd: Any, x: Any, /) -> Any:
    return special.betainc(dfd / 2, dfn / 2, dfd / (dfn * x + dfd))


@composite(special.fdtri)
def fdtri(dfn: Any, dfd: Any, p: Any, /) -> Any:
    return dfd * special.betaincinv(dfn / 2, dfd / 2, p) / (dfn * special.betainccinv(dfd / 2, dfn / 2, p))
